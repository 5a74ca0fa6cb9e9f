"""From k-space to image: calibrate, assemble the sets, and follow the path."""

import dataclasses
import math
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..engine._accelerated import Accelerated
from ..engine._problem import as_list, pose
from ..engine._progress import Progress
from ..engine._result import Result, Status
from ..engine._stopping import State
from ..operators._checks import Array, Shape, choice, finite_array, integer, norm, number
from ..operators._multicoil import MultiCoil
from ..sets._constraint import Constraint
from ..sets._data import Residual
from ..sets._function import ConvexFunction
from ..sets._proximal import as_function
from ..sets._variation import TotalVariation
from ._calibrate import calibrated
from ._path import TOLERANCE, Ended, Path, approach, descend, misfit, search
from ._prior import AdaptiveWavelet
from ._scan import Scan, as_scan

_MAX_ITER = 1000
_STRENGTH_PER_NOISE = 0.3


def reconstruct(
    kspace: ArrayLike,
    mask: ArrayLike | None = None,
    trajectory: ArrayLike | None = None,
    maps: ArrayLike | None = None,
    *,
    shape: Shape | None = None,
    unit: str | None = None,
    noise: float | ArrayLike | None = None,
    radius: float | None = None,
    prior: str | ConvexFunction = "wavelet",
    constraints: Iterable[Constraint] | Constraint = (),
    strength: float | None = None,
    coils: int | None = None,
    max_iter: int | None = None,
    callback: Callable[[State], Any] | None = None,
    progress: bool | None = None,
    seed: int = 0,
) -> Result:
    """Of the images that explain the data to within a radius, find the one that the prior likes best.

    Unless `radius`, `strength` or a noise level says otherwise, a tenth of the samples is held out, and
    the fit that predicts them best sets the radius. The final image uses all the samples.

    Parameters
    ----------
    kspace : array
        On the grid: (ky, kx), (coil, ky, kx) or (coil, kz, ky, kx), with zero frequency at ``n // 2``.
        Off the grid: (coil, spoke, sample), or any other shape that matches `trajectory`.
    mask : array of bool, optional
        Which samples were measured, shaped like one coil's k-space. By default those that are not zero.
    trajectory : array, (spoke, sample, 2), optional
        Where samples off the grid lie, in the order of the image's axes.
    maps : array, (coil, *image shape), optional
        The coils' sensitivities. By default ESPIRiT finds them from the centre of k-space.
    shape : (int, int), optional
        Of the image, for samples off the grid. By default what `maps` or the trajectory imply.
    unit : {"cycles", "radians", "grid"}, optional
        Of the trajectory: ±0.5 (the default), ±π or ±N/2.
    noise : float or array, optional
        The standard deviation of one complex sample, which sets the strength; or samples of noise
        alone, as (coil, sample), with which the coils are whitened.
    radius : float, optional
        The misfit ‖A x − y‖ to allow, over all coils. Off the grid, it is weighted by sampling density.
    prior : "wavelet", "tv" or a function from `cfpimaging.sets`
        What to minimise.
    constraints : list of sets
        What else you know of the image.
    strength : float, optional
        ``result.strength`` of a like scan or a neighbouring slice. It skips the search.
    coils : int, optional
        How many virtual coils to keep. By default as `compression_matrix` chooses; all if `maps` are given.
    max_iter : int, optional
        The most iterations, those of the search included: by default 1000.
    callback, progress
        As for `cfpimaging.solve`.
    seed : int
        Chooses the held-out samples.

    Returns
    -------
    Result
        `x` is the complex image. `radius` and `strength` say where the fit ended. `held_out_error` is
        the relative error on the held-out samples, their noise included; None if there was no search.
    """
    began = time.perf_counter()
    level = number(noise, "noise", at_least=0) if noise is not None and np.ndim(noise) == 0 else None  # type: ignore[arg-type]
    radius = None if radius is None else number(radius, "radius", at_least=0)
    strength = None if strength is None else number(strength, "strength", above=0)
    settings = {"a noise level": level, "radius": radius, "strength": strength}
    if len(given := [name for name, value in settings.items() if value is not None]) > 1:
        raise ValueError(f"{' and '.join(given)} each say how closely to fit the data; give only one")
    max_iter = _MAX_ITER if max_iter is None else integer(max_iter, "max_iter", at_least=0)
    rng = np.random.default_rng(integer(seed, "seed", at_least=0))
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the state, got {callback!r}")
    function = _as_prior(prior)
    maps = None if maps is None else finite_array(maps, "maps")
    scan = as_scan(kspace, mask, trajectory, shape, unit, maps)
    blank = np.zeros(scan.shape, scan.samples.dtype)
    problem = pose(as_list(constraints), blank, minimize=function or TotalVariation())
    scan, maps, lost = calibrated(scan, maps, None if level is not None else noise, coils)

    data = _data_set(scan, maps)
    start = data.A._adjoint_of(data.y) / data.A._norm**2
    brightness = float(np.percentile(abs(start), 99) or abs(start).max())
    if not brightness:
        raise ValueError("maps must be non-zero where the coils see signal, but they explain none of kspace")
    # The quick method needs projections and proximal maps. What has none joins in the last solve only.
    quick = [c for c in problem.constraints if c._split(problem.start) is not None]
    guide = function if function is not None and function._splits(problem.start) is not None else None
    pull = 1.0 if guide is None else norm(guide._call("subgradient", start)) / math.sqrt(start.size) or 1.0
    path = Path(
        start,
        lambda x: guide or AdaptiveWavelet(x, brightness),
        brightness * data.A._norm**2 / pull,
        quick,
        max_iter,
        callback,
        Progress(progress, max_iter),
        lambda: time.perf_counter() - began,
    )
    inner = None if radius is None else math.sqrt(max(radius**2 - lost**2, 0))
    error = None
    try:
        if inner is not None:
            strength = approach(path, data, inner)
        elif level is None and strength is None:
            strength, error = _searched(path, scan, maps, scan.held_out(rng))
        else:
            strength = strength or _strength_for(level or 0.0, data, brightness)
            descend(path, data, strength)
        x = path.move(data, strength, rough=inner is not None).x
        inner = misfit(data, x) if inner is None else inner
        is_quick = len(quick) == len(problem.constraints) and guide is function
        path.function = function or path.function
        ball = Residual(data.A, data.y, inner)
        result = path.run([ball, *problem.constraints], Accelerated() if is_quick else None, TOLERANCE)
        if is_quick and result._memory and result._memory[1]:
            path.strength = result._memory[1]["weight"] / path.unit
    except Ended:
        assert path.result is not None
        result = path.result
    finally:
        path.bar.close()
    if radius is None:
        radius = math.hypot(misfit(data, result.x) if inner is None else inner, lost)
    details = {
        "radius": radius,
        "held_out_error": error,
        "strength": path.strength,
        "errors": getattr(path, "errors", None),
    }
    return dataclasses.replace(result, details=details, _memory=None)


def _as_prior(prior: Any) -> ConvexFunction | None:
    """None stands for the wavelet prior, which needs an image to be made."""
    if not isinstance(prior, str):
        return as_function(prior, "prior")
    return TotalVariation() if choice(prior, "prior", ("wavelet", "tv")) == "tv" else None


def _data_set(scan: Scan, maps: Array, chosen: Array | None = None) -> Residual:
    """The images that match the chosen samples exactly: the path's far end."""
    samples = scan.samples if chosen is None else scan.samples[:, chosen]
    return Residual(MultiCoil(maps, scan.encoding(chosen)), samples, 0.0)


def _searched(path: Path, scan: Scan, maps: Array, held: Array) -> tuple[float, float]:
    test = _data_set(scan, maps, held)
    size = norm(test.y) or 1.0
    return search(path, _data_set(scan, maps, ~held), lambda x: misfit(test, x) / size)


def _strength_for(noise: float, data: Residual, brightness: float) -> float:
    return max(_STRENGTH_PER_NOISE * noise / (brightness * data.A._norm), 1e-5)
