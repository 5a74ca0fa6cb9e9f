"""From a sinogram to an image."""

import copy
import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Shape, integer, norm, number
from ..engine._problem import as_list
from ..engine._result import Result, Status
from ..engine._stopping import State
from ..engine._verdict import without_x0
from ..sets._constraint import Constraint
from ..sets._proximal import as_constraint
from ..sets._transformed import Region
from ._center import centered
from ._fit import Fit
from ._geometry import Geometry
from ._search import Choice, choose
from ._sinogram import (
    checked_sinogram,
    checked_weights,
    grid_shape,
    image_shape,
    looks_like_counts,
    merge_repeats,
    noise_level,
)

_TOL = 1e-3
_POOR_FIT = 0.1  # of the data, and well above the noise
_MAX_ITER, _SEARCH_ITER = 300, 60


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
    tol: float = _TOL,
    callback: Callable[[State], Any] | None = None,
    progress: bool | None = None,
    seed: int = 0,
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

    Returns
    -------
    Result
        With these details: `center`; `pixel`, a pixel's side; `strength`; `radius`, the norm of the
        weighted residual; `misfit`, the same relative to the data; `held_out_error`, the relative error
        on the held-out views, or None without a search; and `rays_left_out`.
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
    roots = np.sqrt(weights)
    fit = Fit(
        geometry.projector(data.shape[1], grid, weights=roots),
        np.nan_to_num(data) * roots,
        _placed(constraints, grid, window),
    )

    roughness = noise_level(data, roots)
    if strength is None:
        known = None if noise is None else noise / repeats**0.5
        limits = {"max_iter": min(max_iter, _SEARCH_ITER), "progress": progress and None}
        choice = choose(fit, roughness, known, seed, **limits)
    else:
        choice = Choice(strength)
    result = choice.start
    if result is None or result.status is not Status.STOPPED:
        options = {"max_iter": max_iter, "tol": tol, "progress": progress}
        result, radius = fit.finish(choice.strength, result, callback=_windowed(callback, window), **options)
    else:
        radius = fit.misfit(result.x)

    details = {
        "center": geometry.center,
        "pixel": geometry.pixel,
        "strength": choice.strength,
        "radius": radius,
        "misfit": radius / (norm(fit.y) or 1.0),
        "held_out_error": choice.held_out_error,
        "rays_left_out": left_out,
    }
    poor_fit = radius > max(_POOR_FIT * norm(fit.y), 3 * roughness * data.size**0.5)
    message = _message(result, poor_fit, looks_like_counts(data))
    return dataclasses.replace(
        result, x=result.x[window].copy(), message=message, details=details, _memory=None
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


def _windowed(callback: Callable[[State], Any] | None, window: tuple[slice, ...]) -> Any:
    def call(state: State) -> Any:
        state = copy.copy(state)
        state.x = state.x[window]
        return callback and callback(state)

    return callback and call


def _message(result: Result, poor_fit: bool, counts: bool) -> str:
    """The engine's message in this function's terms."""
    message = without_x0(result.message)
    if poor_fit and result.status is not Status.STOPPED:
        message += (
            " But the image explains the data poorly: check the centre, the angles and your constraints, "
            "and that the sinogram holds line integrals, not counts. If all is right, the views may "
            "be too few for this object; a smaller strength then shows more of it."
        )
    elif counts:
        message += (
            " But the sinogram is brightest beside the object, as counts are; "
            "if it holds counts, turn them into line integrals with ct.prepare."
        )
    return message
