"""One slab: a coarse volume is fitted first, and then the fine box within it."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.advice import setting
from ..._core.checks import Array, Shape
from ...engine import Evidence, Result
from ...fitting import Guess, exceeds_noise, misfit_in
from ...operators import RowOperator
from ...sets import TotalVariation
from .._corrections.hardening import hardening_in
from .._doubts import CHECK, negative_in
from .._options import MAX_ITER
from .._preview import binned, quick_strength
from .._scan import direct
from .._sinogram import densest_slice
from .._window import centred, prior_on
from ._fdk import fdk
from ._geometry import ConeBeam
from ._layout import COARSE, Layout, Slab
from ._overview import ConeViews
from ._sets import Sets

_TOL = 2e-3  # the volume is then within about 1 % of where it would end; 1e-3 takes nearly twice as long

Box = tuple[slice, ...]


@dataclass(eq=False, repr=False, kw_only=True)
class SlabViews(ConeViews):
    """The rows that see a slab. Its result's evidence and counts are of the slab's own rows alone."""

    layout: Layout
    slab: Slab
    #: The rays that were NaN before any correction.
    missing: Array
    #: What the survey found of the whole scan: its "details", "trials" and whether it "is_offset".
    whole: dict[str, Any]

    def operator(self) -> RowOperator:
        return self._projector((len(self.slab.coarse), *self.slab.grid), self.slab.coarse.start)

    def _projector(self, shape: Shape, first: int) -> RowOperator:
        """For the slices of this `shape` that begin with the volume's slice `first`."""
        geometry, middle = self.geometry._from_row(self.slab.rows.start), (self.layout.shape[0] - 1) / 2
        return geometry._projector(self.data.shape[1:], shape, center_slice=middle - first)

    def _fitted(self) -> Result:
        if not self.options.get("fbp"):
            return super()._fitted()
        (count, *plane), slices = self.layout.shape, self.slab.slices
        geometry, middle = self.geometry._from_row(self.slab.rows.start), (count - 1) / 2 - slices.start
        shape, is_offset = (len(slices), *plane), self.whole["is_offset"]
        return direct(fdk(self.data, geometry, shape, middle, self.options["filter"], is_offset))

    def _at(self, strength: float | None) -> Result:
        views, weights, layout, slab, options = self.data, self.weights, self.layout, self.slab, self.options
        geometry, sets = self.geometry._from_row(slab.rows.start), Sets(options, layout.shape)
        if np.isnan(views).any():
            weights = np.isfinite(views) * (views.dtype.type(1) if weights is None else weights)
            views = np.nan_to_num(views)
        if weights is not None and not weights.any():
            raise ValueError(f"rows {slab.rows[0]} to {slab.rows[-1]} have no usable ray")
        place = ((layout.shape[0] - 1) / 2 - slab.coarse.start + 0.5) / COARSE - 0.5
        coarse = _coarse_volume(views, weights, geometry, slab, place, sets)
        fine, wanted = _box(slab, slab.fine, slab.box), _box(slab, slab.slices, layout.shape[1:])
        outside = coarse.copy()
        outside[tuple(slice(part.start // COARSE, part.stop // COARSE) for part in fine)] = 0
        if outside.any():
            voxel = COARSE * geometry.pixel
            around = geometry._projector(views.shape[1:], coarse.shape, center_slice=place, pixel=voxel)
            views = views - around @ outside
        A = self._projector((len(slab.fine), *slab.box), slab.fine.start)
        in_volume = functools.partial(_pasted, coarse, fine, wanted)
        where = (A.dims, _within(fine, wanted)[0])
        result = self._fit(
            A,
            views,
            prior_on(options["prior"], *where),
            sets.on(*where),
            in_volume,
            weights=weights,
            strength=strength,
            max_iter=options["max_iter"] or MAX_ITER,
            tol=_TOL if options["tol"] is None else options["tol"],
            count_search=False,
            # The coarse volume has seen the views that a search holds out.
            x0=None if strength is None else _refined(coarse, fine),
        )
        return replace(result, x=in_volume(result.x))

    def _diagnosed(self, result: Result) -> Result:
        slices, rows, first = self.slab.slices, self.layout.own_rows(self.slab.slices), self.slab.rows.start
        own = slice(rows.start - first, rows.stop - first)
        details: Any = {"pixel": self.geometry.pixel, "rays_left_out": int(self.missing[:, own].sum())}
        details |= {"slices": (slices.start, slices.stop), "rows": (rows.start, rows.stop)}
        wild, evidence = self.left_out()[:, own], result.evidence
        if evidence is not None:
            wild = wild | evidence.outliers[:, own]
            trials = dict(self.whole["trials"]) or evidence.trials
            evidence = Evidence(evidence.residual[:, own], wild, trials)
        corrections = {key: value for key, value in result.corrections.items() if key != "outliers"}
        corrections |= {"outliers": int(wild.sum())} if wild.any() else {}
        details, warnings = result.details | self.whole["details"] | details, dict(result.warnings)
        if "misfit" in warnings:
            warnings["misfit"] = (
                misfit_in(result, ["view", "", "column"])
                + (
                    f"{CHECK} For a cone beam, check the distances and the pitch too; and that the axis runs "
                    "down the views. If it lies horizontally, swap their rows and columns, as "
                )
                + (setting("axes", "angle,column,row") + " does.")
            )
        return replace(result, details=details, corrections=corrections, warnings=warnings, evidence=evidence)

    def left_out(self) -> Array:
        """The rays that the corrections took for outliers. Bad views are listed by themselves."""
        wild = np.isnan(self.data) & ~self.missing
        wild[self._corrections.get("views", [])] = False
        return wild


class ProbeViews(SlabViews):
    """A few rows, on which the strength is searched for. Its warnings are those that hold for all rows."""

    def _diagnosed(self, result: Result) -> Result:
        assert result.evidence is not None
        warnings = {key: advice for key, advice in result.warnings.items() if key in ("search", "noise")}
        sinogram, fan = self._fullest()
        if self.options["nonnegative"] and exceeds_noise(result.evidence.residual):
            warnings |= negative_in(sinogram, fan)
        if not warnings and self.options["hardening"] is False:
            row = self.rows[densest_slice(abs(self.data))] - self.geometry.center_row
            height = round(row + (self.layout.shape[0] - 1) / 2)
            warnings |= hardening_in(sinogram, fan, result.x[height - self.slab.slices.start])
        return replace(result, warnings=warnings)


def _coarse_volume(
    views: Array, weights: Array | None, geometry: ConeBeam, slab: Slab, center_slice: float, sets: Sets
) -> Array:
    """From binned views. A binned ray is the mean of the usable ones in it."""

    def coarsened(values: Array) -> Array:
        spare = [(0, 0), *((0, -size % COARSE) for size in values.shape[1:])]
        return binned(np.pad(values, spare, "edge"), COARSE, COARSE)

    scan, data, used = geometry._resampled(np.arange(len(views)), COARSE), coarsened(views), None
    if weights is not None:
        shares = coarsened((weights > 0).astype(views.dtype))
        used = (shares > 0).astype(views.dtype)
        data = coarsened(views * (weights > 0)) / np.where(used, shares, 1)
    shape = tuple(size // COARSE for size in (len(slab.coarse), *slab.grid))
    A = scan._projector(data.shape[1:], shape, center_slice=center_slice, weights=used)
    return Guess(A, data, TotalVariation(), sets.everywhere, quick_strength(data, scan)).fit().x


def _box(slab: Slab, slices: range, plane: Shape) -> Box:
    """Where these slices of a centred `plane` lie in the coarse grid, in fine voxels."""
    across = map(centred, slab.grid, plane)
    return slice(slices.start - slab.coarse.start, slices.stop - slab.coarse.start), *across


def _within(first: Box, second: Box) -> tuple[Box, Box]:
    """What two boxes share, as seen from each."""
    starts = [max(a.start, b.start) for a, b in zip(first, second, strict=True)]
    stops = [max(min(a.stop, b.stop), start) for a, b, start in zip(first, second, starts, strict=True)]

    def seen_from(box: Box) -> Box:
        return tuple(
            slice(a - own.start, b - own.start) for a, b, own in zip(starts, stops, box, strict=True)
        )

    return seen_from(first), seen_from(second)


def _refined(coarse: Array, box: Box) -> Array:
    """The fine voxels of `box`, by linear interpolation."""
    for axis in (2, 1, 0):
        last = coarse.shape[axis] - 1
        places = ((np.arange(box[axis].start, box[axis].stop) + 0.5) / COARSE - 0.5).clip(0, last)
        below = places.astype(int)
        shares = (places - below).astype(coarse.dtype).reshape(-1, *[1] * (2 - axis))
        steps = np.diff(coarse, axis=axis, append=0).astype(coarse.dtype).take(below, axis)
        steps *= shares
        coarse = np.add(steps, coarse.take(below, axis), out=steps)
    return coarse


def _pasted(coarse: Array, fine: Box, wanted: Box, x: Array) -> Array:
    """The voxels that are `wanted`: those of `x` in the `fine` box, and the coarse volume's around it."""
    volume, (source, target) = _refined(coarse, wanted), _within(fine, wanted)
    volume[target] = x[source]
    return volume
