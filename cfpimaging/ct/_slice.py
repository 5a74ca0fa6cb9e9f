"""One slice: its corrected sinogram is put to `fit`, and the image is examined."""

import dataclasses
import functools
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array
from .._core.estimates import TOL
from ..engine import Evidence, Result, Status
from ..fitting import misfit_in
from ..operators import RowOperator
from ..operators._slice_theorem import FourierProjector
from ..pipeline import Options
from ..sets import NonNegative
from ._angles import merge_repeats, same_angles
from ._corrections import CORRECTIONS
from ._dense import has_even_weights, is_dense
from ._doubts import CHECK, doubts
from ._geometry import Geometry
from ._options import MAX_ITER
from ._patch import search_patch
from ._scan import Views, direct
from ._shadow import grid_shape, shadow_of
from ._sinogram import checked_sinogram, checked_weights, corrections_of, image_shape, require_room
from ._slice_fbp import slice_fbp
from ._window import centred, check_shapes, placed, prior_on

_IMAGES = 16  # that a fit holds at its peak


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class Slice(Views):
    weights: Array
    #: The rays that were NaN or had no weight before any correction.
    missing: Array
    #: Whether we made the line integrals from counts. If so, they cannot be counts.
    is_prepared: bool = False

    @classmethod
    def of(cls, sinogram: ArrayLike, geometry: Geometry, weights: Any, options: Options) -> Self:
        data = checked_sinogram(sinogram, geometry)
        shape = image_shape(options["size"], data)
        require_room(shape, data.dtype, 1 if options.get("fbp") else _IMAGES)
        check_shapes(options, shape)
        weights = checked_weights(weights, data)
        data[weights == 0] = np.nan
        steps = *options["corrections"], *CORRECTIONS
        own: Any = {"missing": weights == 0, "_steps": steps, "_corrections": corrections_of(sinogram)}
        return cls(
            options=options | {"geometry": geometry}, data=data, weights=weights, geometry=geometry, **own
        )

    @functools.cached_property
    def _merged(self) -> "_Merged":
        weights = self.weights * ~np.isnan(self.data)
        data, weights, geometry, repeats = merge_repeats(self.data, weights, self.geometry)
        shape = image_shape(self.options["size"], data)
        grid = grid_shape(data if self.options["nonnegative"] else abs(data), geometry, shape)
        require_room(grid, data.dtype, _IMAGES)
        noise = self.options["noise"]
        options = self.options | {"noise": noise and noise / repeats**0.5}  # repeats are averaged
        return _Merged(options=options, data=data, weights=weights, geometry=geometry, shape=shape, grid=grid)

    def _fitted(self) -> Result:
        if self.options.get("fbp"):
            shape = image_shape(self.options["size"], self.data)
            return direct(slice_fbp(self.data, self.geometry, shape, self.options["filter"]))
        return self._merged._fitted()

    def _diagnosed(self, result: Result) -> Result:
        details = {"center": self.geometry.center, "pixel": self.geometry.pixel} | result.details
        if result.evidence is None:
            return dataclasses.replace(result, details=details)
        scan = self._merged
        warnings = doubts(scan, scan.shape, result, self._findings["Axis"]["is_own"])
        if self.is_prepared:  # a slice of air can look like counts
            warnings.pop("counts", None)
        # The fit had the views sorted and merged.
        evidence, views = result.evidence, same_angles(self.geometry, scan.geometry)
        is_used = (views >= 0)[:, None]
        wild = evidence.outliers[views] & is_used | np.isnan(self.data) & ~self.missing
        evidence = Evidence(evidence.residual[views] * is_used, wild, evidence.trials)
        if "misfit" in warnings:
            warnings["misfit"] = (
                misfit_in(dataclasses.replace(result, evidence=evidence), ["view", "column"]) + CHECK
            )
        return dataclasses.replace(
            result,
            x=result.x[scan.window].copy(),
            message=result.message + " The sinogram may hold counts." * ("counts" in warnings),
            details=details | {"rays_left_out": int(self.missing.sum())},
            warnings=warnings,
            evidence=evidence,
        )


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class _Merged(Views):
    """One view for each angle, in order. Its images are on the whole grid."""

    weights: Array
    #: Of the image that is asked for; and of the one that is solved for, which holds all of the object.
    shape: tuple[int, int]
    grid: tuple[int, int]

    @property
    def window(self) -> tuple[slice, ...]:
        """Where the image lies on the grid."""
        return tuple(map(centred, self.grid, self.shape))

    @functools.cached_property
    def is_dense(self) -> bool:
        """Whether the quick way for many parallel views is open. It needs all of the object in all views."""
        if not is_dense(self.geometry, self.data.shape[1]) or not has_even_weights(self.weights):
            return False
        shadow = shadow_of(self.data if self.options["nonnegative"] else abs(self.data))
        return not shadow[:, [0, -1]].any()

    def _at(self, strength: float | None) -> Result:
        scan = self.geometry
        if not self.is_dense:
            return self._fit_with(scan.projector(self.data.shape[1], self.grid), strength, None)
        A = FourierProjector(self.grid, self.data.shape[1], scan.radians, scan._centers, scan.pixel)
        x0 = slice_fbp(self.data, scan, self.grid, "hann")
        if strength is not None:
            return self._fit_with(A, strength, x0)
        # One step gives an image from which a patch can be cut.
        rough = self._fit_with(A, self._strength_for(None), x0, callback=None, max_iter=1, outliers=None)
        if rough.status is Status.STOPPED:
            return rough
        searched = search_patch(rough, self.weights, scan, self.options["nonnegative"], self.options["seed"])
        if searched.status is Status.STOPPED:
            return dataclasses.replace(searched, x=rough.x, evidence=rough.evidence)
        result = self._fit_with(A, searched.strength, rough.x)
        assert searched.evidence is not None and result.evidence is not None  # noqa: PT018
        evidence = dataclasses.replace(result.evidence, trials=searched.evidence.trials)
        details = result.details | {"held_out_error": searched.held_out_error}
        return dataclasses.replace(result, details=details, evidence=evidence)

    def _fit_with(self, A: RowOperator, strength: float | None, x0: Array | None, **changes: Any) -> Result:
        options, where = self.options, (self.grid, self.window)
        own = [placed(each, *where) for each in options["constraints"]]
        sets, prior = [NonNegative()] * options["nonnegative"] + own, prior_on(options["prior"], *where)
        settings = {"weights": self.weights, "strength": strength, "x0": x0, "count_search": False}
        settings["max_iter"] = options["max_iter"] or MAX_ITER
        settings["tol"] = TOL if options["tol"] is None else options["tol"]
        return self._fit(A, self.data, prior, sets, lambda x: x[self.window], **settings | changes)
