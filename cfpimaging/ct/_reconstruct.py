"""From a sinogram to an image."""

import copy
import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..engine._problem import as_list
from ..engine._result import Result, Status
from ..engine._stopping import State
from ..operators._checks import Array, Shape, as_shape, finite_array, integer, norm, number
from ..operators._threads import share
from ..sets._constraint import Constraint
from ..sets._proximal import as_constraint
from ..sets._transformed import Region
from ._center import centered
from ._fit import Fit, strength_for_noise
from ._geometry import Geometry
from ._search import Choice, choose
from ._sinogram import checked_sinogram, grid_shape, merge_repeats, noise_level

_TOL = 2e-3
_MAX_ITER = 300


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
        The standard deviation of a ray of weight 1. It sets the strength, with no search.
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
    shape = as_shape(data.shape[1] if size is None else size, "size", ndim=2)
    weights = _checked_weights(weights, data)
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
    A = geometry.projector(data.shape[1], grid, weights=roots)
    fit = Fit(A, np.nan_to_num(data) * roots, _placed(constraints, grid, window))

    if strength is not None:
        choice = Choice(strength)
    elif noise is not None:
        choice = Choice(strength_for_noise(noise / repeats**0.5, fit.y, weights, geometry.pixel))
    else:
        noise = noise_level(data, roots)
        baseline = strength_for_noise(noise, fit.y, weights, geometry.pixel)
        choice = choose(fit, baseline, noise, seed, max_iter=min(max_iter, 60), progress=progress and None)
    result = choice.start
    if result is None or result.status is not Status.STOPPED:
        options = {"max_iter": max_iter, "tol": tol, "progress": progress}
        result = fit.run(choice.strength, result, callback=_windowed(callback, window), **options)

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
    return dataclasses.replace(
        result, x=result.x[window].copy(), message=_message(result), details=details, _memory=None
    )


def reconstruct_slices(
    sinograms: ArrayLike,
    geometry: Geometry,
    size: int | tuple[int, int] | None = None,
    *,
    strength: float | None = None,
    weights: ArrayLike | None = None,
    **options: Any,
) -> list[Result]:
    """`reconstruct` for each slice of a stack, with one centre and one strength, on all cores.

    With both given, a slice's image depends neither on the other slices nor on the number of threads.
    Otherwise they are found on the slice that attenuates most.

    Parameters
    ----------
    sinograms : array
        Shaped (angle, slice, column).
    geometry, size, strength, weights, **options
        As for `reconstruct`.
    """
    data = checked_sinogram(sinograms, geometry, axes=(3,))
    factors = _checked_weights(weights, data)
    geometry = centered(data, geometry)
    options["progress"] = False

    def one(index: int, strength: float | None) -> Result:
        result = reconstruct(
            data[:, index], geometry, size, strength=strength, weights=factors[:, index], **options
        )
        if result.message.startswith("interrupted"):
            raise KeyboardInterrupt
        return result

    if strength is None and options.get("noise") is None:
        strength = one(int(np.argmax(np.nansum(data, axis=(0, 2)))), None).strength
    queue = list(range(data.shape[1]))[::-1]
    results: dict[int, Result] = {}

    def work(start: int, stop: int) -> None:
        # Slices differ in their number of passes, so each thread takes the next that is waiting.
        try:
            while (index := _next(queue)) is not None:
                results[index] = one(index, strength)
        finally:
            queue.clear()

    share(work, data.shape[1])
    return [results[index] for index in range(data.shape[1])]


def _next(queue: list[int]) -> int | None:
    try:
        return queue.pop()
    except IndexError:
        return None


def _checked_weights(weights: ArrayLike | None, data: Array) -> Array:
    """Shaped like `data`, and 0 where it is NaN."""
    array = finite_array(1.0 if weights is None else weights, "weights", real=True).astype(data.dtype)
    fits = array.ndim <= data.ndim and all(
        n in (1, m) for n, m in zip(array.shape[::-1], data.shape[::-1], strict=False)
    )
    if not fits:
        raise ValueError(f"weights must have the sinogram's shape, {data.shape}, got {array.shape}")
    if array.min() < 0:
        raise ValueError(f"weights must be at least 0, but the least is {array.min():g}")
    array = array * ~np.isnan(data)
    if not array.any(axis=(0, -1)).all():
        raise ValueError("weights must leave some usable ray in each slice, but are 0 on all of them")
    return array


def _checked_constraints(constraints: Any, shape: Shape) -> list[Constraint]:
    listed = [as_constraint(item) for item in as_list(constraints)]
    for constraint in listed:
        if constraint.shape and tuple(constraint.shape) not in (shape, (shape[0] * shape[1],)):
            raise ValueError(
                f"{constraint.name} is for images of shape {constraint.shape}, but the image is {shape}; set size="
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


def _message(result: Result) -> str:
    return result.message.replace("To go on, pass this result as x0.", "Raise max_iter.").replace(
        "minimize= has", "the image has"
    )
