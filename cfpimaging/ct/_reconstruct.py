"""From a sinogram to an image."""

import copy
import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Shape, as_list, integer, number
from .._core.estimates import roughness
from ..engine import Result, State, Status
from ..fitting import fit
from ..sets import Constraint, NonNegative, Region, TotalVariation, as_constraint
from ._center import centered
from ._geometry import Geometry
from ._sinogram import (
    checked_sinogram,
    checked_weights,
    grid_shape,
    image_shape,
    looks_like_counts,
    merge_repeats,
    strength_for,
)

_MAX_ITER = 300
_MOSTLY_NOISE = 0.7  # a known noise that is this share of the sinogram's roughness accounts for it
_ADVICE = "In CT, check the centre and the angles; or the views may be too few for this object."
_COUNTS = (
    "The sinogram is brightest beside the object, as counts are; if it holds counts, turn them into line "
    "integrals with ct.prepare."
)


def reconstruct(
    sinogram: ArrayLike,
    geometry: Geometry,
    size: int | tuple[int, int] | None = None,
    *,
    noise: float | None = None,
    weights: ArrayLike | None = None,
    constraints: Iterable[Constraint] | Constraint = (),
    strength: float | None = None,
    max_iter: int | None = None,
    tol: float = 1e-3,
    callback: Callable[[State], Any] | None = None,
    progress: bool | None = None,
    seed: int = 0,
    outliers: bool = True,
) -> Result:
    """The non-negative image of least total variation that fits the sinogram as closely as it deserves.

    How closely is found by holding out an eighth of the views and predicting them.

    Parameters
    ----------
    sinogram : array
        Line integrals, shaped (angle, column). NaN marks a ray to leave out.
    geometry : ParallelBeam or FanBeam
    size : int or (int, int), optional
        Pixels a side, by default the number of columns. It sets the field of view, not the pixel.
    noise : float, optional
        The standard deviation of a ray of weight 1. The data are fitted no closer than it
        allows. If it accounts for the sinogram's roughness, there is no search.
    weights : array, optional
        Each ray's inverse variance, up to a common factor; see `noise_weights`.
    constraints : list of sets
        What else is known of the image, such as a `Support` or a `Box`.
    strength : float, optional
        The `strength` of an earlier result, for a similar slice. Larger is smoother. It skips the search.
    max_iter : int, optional
        The most passes over the views in one fit; by default 300.
    tol : float
        The relative violation, and change in one pass, to allow.
    callback, progress
        As for `solve`. The callback follows the last fit, which uses all views.
    seed : int
        Picks the views to hold out.
    outliers : bool
        Leave out wild rays, such as zingers, as `cfpimaging.fit` does.

    Returns
    -------
    Result
        As from `cfpimaging.fit`, with these details too: `center`; `pixel`, a pixel's side; and
        `rays_left_out`, those that were NaN or had weight 0.
    """
    data = checked_sinogram(sinogram, geometry)
    shape = image_shape(size, data)
    weights = checked_weights(weights, data)
    constraints = _checked_constraints(constraints, shape)
    if noise is not None and strength is not None:
        raise ValueError("give noise= or strength=, not both: each decides how closely the data are fitted")
    noise = None if noise is None else number(noise, "noise", at_least=0)
    strength = None if strength is None else number(strength, "strength", above=0)
    max_iter = _MAX_ITER if max_iter is None else integer(max_iter, "max_iter")
    tol, seed = number(tol, "tol", at_least=0), integer(seed, "seed", at_least=0)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the state, got {callback!r}")

    data[weights == 0] = np.nan
    left_out = int(np.isnan(data).sum())
    data, weights, geometry, repeats = merge_repeats(data, weights, centered(data, geometry))
    grid = grid_shape(data, geometry, shape)
    window = tuple(slice((n - m) // 2, (n + m) // 2) for n, m in zip(grid, shape, strict=True))
    A, roots = geometry.projector(data.shape[1], grid), np.sqrt(weights)
    fitted = functools.partial(
        fit,
        A,
        data,
        TotalVariation(),
        [NonNegative(), *_placed(constraints, grid, window)],
        weights=weights,
        outliers=outliers,
        max_iter=max_iter,
        tol=tol,
        callback=None if callback is None else _windowed(callback, window),
        count_search=False,
        progress=progress,
        seed=seed,
    )
    least = 0.0
    if noise is not None:
        noise /= repeats**0.5
        least = strength_for(
            noise, geometry.projector(data.shape[1], grid, weights=roots), np.nan_to_num(data) * roots
        )
        # If the sinogram is much rougher, the rest is detail, and only a search can tell what of it to keep.
        strength = least if noise >= _MOSTLY_NOISE * roughness(data, roots) else None
    result = fitted(strength=strength)
    if result.status is not Status.STOPPED and result.strength < least:
        result = fitted(strength=least)

    message, warnings = result.message, dict(result.warnings)
    if "misfit" in warnings:
        warnings["misfit"] += f" {_ADVICE}"
    if looks_like_counts(data):
        message, warnings["counts"] = f"{message} The sinogram may hold counts.", _COUNTS
    details = {
        "center": geometry.center,
        "pixel": geometry.pixel,
        **result.details,
        "rays_left_out": left_out,
    }
    return dataclasses.replace(
        result, x=result.x[window].copy(), message=message, details=details, warnings=warnings
    )


def _checked_constraints(constraints: Any, shape: Shape) -> list[Constraint]:
    listed = [as_constraint(item) for item in as_list(constraints)]
    for constraint in listed:
        if constraint.shape and tuple(constraint.shape) not in (shape, (shape[0] * shape[1],)):
            raise ValueError(
                f"{constraint.name} is for images of shape {constraint.shape}, "
                f"but the image is {shape}; set size="
            )
    return listed


def _placed(constraints: list[Constraint], grid: Shape, window: tuple[slice, ...]) -> list[Constraint]:
    """The constraints, made to act on the window of a grid that may be larger than the image."""
    mask = np.zeros(grid, bool)
    mask[window] = True
    return constraints if mask.all() else [Region(mask, each).named(each.name) for each in constraints]


def _windowed(callback: Callable[[State], Any], window: tuple[slice, ...]) -> Callable[[State], Any]:
    def call(state: State) -> Any:
        state = copy.copy(state)
        state.x = state.x[window]
        return callback(state)

    return call
