"""One slice: its corrected sinogram is put to `fit`, and the image is examined."""

import dataclasses
import functools
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, squared_norm
from .._core.estimates import roughness
from ..engine import Evidence, Result, Status
from ..operators import RowOperator
from ..operators._slice_theorem import FourierProjector
from ..pipeline import Options
from ..sets import NonNegative, TotalVariation
from ._angles import merge_repeats, same_angles
from ._center import is_limited
from ._corrections import CORRECTIONS
from ._dense import has_even_weights, is_dense
from ._doubts import doubts
from ._geometry import Geometry
from ._options import MAX_ITER
from ._patch import search_patch
from ._scan import Views, direct
from ._shadow import grid_shape, shadow_of
from ._sinogram import (
    MOSTLY_NOISE,
    checked_sinogram,
    checked_weights,
    image_shape,
    require_room,
    strength_for,
)
from ._slice_fbp import slice_fbp
from ._window import check_shapes, placed, prior_on

_TOL = 1e-3
_IMAGES = 16  # that a fit holds at its peak
_ROUGH_STEPS = 1  # for the image from which a dense scan's patch is cut
#: Columns. The residual shows only a small part of a centre's error, since the image takes in the rest. From
#: the first figure on, another centre is tried at the second; and the centre moves no further than the third.
_SHOWS_SHIFT, _TRIAL_SHIFT, _MOST_SHIFT = 0.005, 0.3, 2.0
_LEAST_SHIFT = 0.15  # less is within what the pixels' own coarseness makes of it
_WORTHWHILE = 0.01  # the share by which the objective must fall; more iterations alone give less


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
        return cls(
            options=options, _steps=steps, data=data, weights=weights, geometry=geometry, missing=weights == 0
        )

    @functools.cached_property
    def _merged(self) -> "_Merged":
        weights = self.weights * ~np.isnan(self.data)
        data, weights, geometry, repeats = merge_repeats(self.data, weights, self.geometry)
        shape = image_shape(self.options["size"], data)
        grid = grid_shape(data if self.options["nonnegative"] else abs(data), geometry, shape)
        require_room(grid, data.dtype, _IMAGES)
        given: dict[str, Any] = {
            "options": self.options,
            "data": data,
            "weights": weights,
            "geometry": geometry,
        }
        return _Merged(**given, repeats=repeats, shape=shape, grid=grid)

    def _fitted(self) -> Result:
        if self.options.get("fbp"):
            shape = image_shape(self.options["size"], self.data)
            x = slice_fbp(self.data, self.geometry, shape, self.options["filter"])
            return direct(x, {"center": self.geometry.center})
        scan, result = self._merged, self._merged._fitted()
        if self._findings["Axis"]["is_own"] and result.status is Status.CONVERGED:
            scan, result = scan.recentered(result)
        return dataclasses.replace(result, details={"center": scan.geometry.center} | result.details)

    def _diagnosed(self, result: Result) -> Result:
        details = {"center": result.center, "pixel": self.geometry.pixel} | result.details
        if result.evidence is None:
            return dataclasses.replace(result, details=details)
        scan = self._merged._but(geometry=self._merged.geometry.with_center(result.center))
        warnings = doubts(scan, scan.shape, result, self._findings["Axis"]["is_own"])
        if self.is_prepared:  # a slice of air can look like counts
            warnings.pop("counts", None)
        # The fit had the views sorted and merged.
        evidence, views = result.evidence, same_angles(self.geometry.radians, scan.geometry.radians)
        is_used = (views >= 0)[:, None]
        wild = evidence.outliers[views] & is_used | np.isnan(self.data) & ~self.missing
        return dataclasses.replace(
            result,
            x=result.x[scan.window].copy(),
            message=result.message + " The sinogram may hold counts." * ("counts" in warnings),
            details=details | {"rays_left_out": int(self.missing.sum())},
            warnings=warnings,
            evidence=Evidence(evidence.residual[views] * is_used, wild, evidence.trials),
        )


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class _Merged(Views):
    """One view for each angle, in order. Its images are on the whole grid."""

    weights: Array
    #: How many of the user's views each stands for, on average.
    repeats: float
    #: Of the image that is asked for; and of the one that is solved for, which holds all of the object.
    shape: tuple[int, int]
    grid: tuple[int, int]

    @property
    def window(self) -> tuple[slice, ...]:
        """Where the image lies on the grid."""
        return tuple(slice((n - m) // 2, (n + m) // 2) for n, m in zip(self.grid, self.shape, strict=True))

    @functools.cached_property
    def is_dense(self) -> bool:
        """Whether the quick way for many parallel views is open. It needs all of the object in all views."""
        if not is_dense(self.geometry, self.data.shape[1]) or not has_even_weights(self.weights):
            return False
        shadow = shadow_of(self.data if self.options["nonnegative"] else abs(self.data))
        return not shadow[:, [0, -1]].any()

    def _fitted(self) -> Result:
        noise, strength, least = self.options["noise"], self.options["strength"], 0.0
        if noise is not None:
            noise, roots = noise / self.repeats**0.5, np.sqrt(self.weights)
            weighted = self.geometry.projector(self.data.shape[1], self.grid, weights=roots)
            least = strength_for(noise, weighted, np.nan_to_num(self.data) * roots)
            # If the sinogram is much rougher, the rest is detail, and only a search can tell what to keep.
            strength = least if noise >= MOSTLY_NOISE * roughness(self.data, roots) else None
        result = self._at(strength)
        if result.status is not Status.STOPPED and result.strength < least:
            result = self._at(least)
        return result

    def recentered(self, result: Result) -> tuple[Self, Result]:
        """The centre at which the residual shows no shift, by a secant step; and the image there."""
        if abs(shift := self._shift_in(result)) < _SHOWS_SHIFT or is_limited(self.geometry.radians):
            return self, result
        step = float(np.copysign(_TRIAL_SHIFT, shift))
        trial = self._moved(step)
        tried = trial._at(result.strength, result.x, callback=None)
        if tried.status is Status.STOPPED:
            return self, tried
        # The share of the shift that this step removed; all of it should go at step / gone.
        gone = (shift - trial._shift_in(tried)) / shift
        if gone <= 0 or not _LEAST_SHIFT < abs(step / gone) < _MOST_SHIFT:
            return self, result
        moved = self._moved(step / gone)
        nearer = tried if abs(step / gone - step) < abs(step / gone) else result
        again = moved._at(result.strength, nearer.x)
        if again.status is not Status.STOPPED and _objective(again) > (1 - _WORTHWHILE) * _objective(result):
            return self, result
        return moved, _with_search_of(result, again)

    def _moved(self, columns: float) -> Self:
        assert self.geometry.center is not None
        return dataclasses.replace(
            self, geometry=self.geometry.with_center(round(self.geometry.center + columns, 2))
        )

    def _shift_in(self, result: Result) -> float:
        """By how many columns the image's views must move to fit the data best."""
        assert result.evidence is not None
        residual, roots = result.evidence.residual, np.sqrt(self.weights)
        model = self.data - residual / np.where(residual != 0, roots, np.nan)
        slopes = np.nan_to_num(np.gradient(model, axis=1)) * roots
        return -float(np.vdot(slopes, residual)) / (squared_norm(slopes) or np.inf)

    def _at(self, strength: float | None, x0: Array | None = None, **changes: Any) -> Result:
        if not self.is_dense:
            A: RowOperator = self.geometry.projector(self.data.shape[1], self.grid)
            return self._fit_with(A, strength, x0, **changes)
        assert self.geometry.center is not None
        scan = self.geometry
        A = FourierProjector(self.grid, self.data.shape[1], scan.radians, self.geometry.center, scan.pixel)
        if x0 is None:
            x0 = slice_fbp(self.data, scan, self.grid, "hann")
        if strength is not None:
            return self._fit_with(A, strength, x0, **changes)
        roots = np.sqrt(self.weights)
        guess = strength_for(roughness(self.data, roots), A.weighted(roots), np.nan_to_num(self.data) * roots)
        rough = self._fit_with(A, guess, x0, callback=None, max_iter=_ROUGH_STEPS, outliers=False)
        if rough.status is Status.STOPPED:
            return rough
        searched = search_patch(rough, self.weights, scan, self.options["nonnegative"], self.options["seed"])
        if searched.status is Status.STOPPED:
            return dataclasses.replace(searched, x=rough.x, evidence=rough.evidence)
        return _with_search_of(searched, self._fit_with(A, searched.strength, rough.x))

    def _fit_with(self, A: RowOperator, strength: float | None, x0: Array | None, **changes: Any) -> Result:
        options, where = self.options, (self.grid, self.window)
        sets = [NonNegative()] * options["nonnegative"] + [
            placed(each, *where) for each in options["constraints"]
        ]
        settings = {"weights": self.weights, "strength": strength, "x0": x0, "count_search": False}
        settings |= {
            "max_iter": options["max_iter"] or MAX_ITER,
            "tol": _TOL if options["tol"] is None else options["tol"],
        }
        prior = prior_on(options["prior"], *where)
        return self._fit(A, self.data, prior, sets, lambda x: x[self.window], **settings | changes)


def _objective(result: Result) -> float:
    return float(result.radius**2 / 2 + result.strength * TotalVariation()(result.x))


def _with_search_of(first: Result, later: Result) -> Result:
    """`later`, which took its strength from `first`, with what the search for it found."""
    assert first.evidence is not None and later.evidence is not None  # noqa: PT018
    return dataclasses.replace(
        later,
        details=later.details | {"held_out_error": first.held_out_error},
        evidence=dataclasses.replace(later.evidence, trials=first.evidence.trials),
    )
