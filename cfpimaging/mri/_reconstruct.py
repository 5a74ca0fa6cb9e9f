"""From k-space to image: calibrate, assemble the sets, and follow the path."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.blas import one_blas_thread
from .._core.checks import Array, Shape, choice, finite_array, integer, norm, number
from .._core.machine import in_bytes, memory
from .._core.progress import Progress
from ..engine._problem import pose
from ..engine._result import Result, Status
from ..engine._stopping import State
from ..engine._verdict import INTERRUPTED, without_x0
from ..operators._multicoil import MultiCoil
from ..sets._constraint import Constraint
from ..sets._data import Residual
from ..sets._function import ConvexFunction
from ..sets._proximal import as_function
from ..sets._variation import TotalVariation
from ._calibrate import calibrated
from ._path import Ended, Path, approach, descend, misfit, search
from ._prior import AdaptiveWavelet, sparser_wavelet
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
    tol: float = 1e-3,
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
    maps : array, (coil, y, x) or (coil, z, y, x), optional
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
        ``result.strength`` of a neighbouring slice, in the units of the data. It skips the search.
    coils : int, optional
        How many virtual coils to keep. By default as `compression_matrix` chooses; all if `maps` are given.
    max_iter : int, optional
        The most iterations, those of the search included: by default 1000.
    tol : float
        The run has converged when every constraint holds within this, and an iteration changes the
        image by less than this share.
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
    if noise is not None and np.ndim(noise) == 0:
        level, noise = number(noise, "noise", at_least=0), None
    else:
        level = None
    radius = None if radius is None else number(radius, "radius", at_least=0)
    strength = None if strength is None else number(strength, "strength", above=0)
    settings = {"a noise level": level, "radius": radius, "strength": strength}
    if len(given := [name for name, value in settings.items() if value is not None]) > 1:
        raise ValueError(f"{' and '.join(given)} each say how closely to fit the data; give only one")
    strength = strength if level is None else _STRENGTH_PER_NOISE * level
    max_iter = _MAX_ITER if max_iter is None else integer(max_iter, "max_iter", at_least=0)
    tol, seed = number(tol, "tol", above=0), integer(seed, "seed", at_least=0)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the state, got {callback!r}")
    function = _as_prior(prior)
    maps = None if maps is None else finite_array(maps, "maps")
    scan = as_scan(kspace, mask, trajectory, shape, unit, maps)
    _require_memory(scan, len(scan.samples) if maps is not None and coils is None else 8)
    blank = np.zeros(scan.shape, scan.samples.dtype)
    problem = pose(constraints, None, minimize=function or TotalVariation(), shape=scan.shape)
    others = list(problem.constraints)

    with one_blas_thread(), contextlib.closing(Progress(progress, max_iter)) as bar:
        scan, maps, lost = calibrated(scan, maps, noise, coils)
        A = MultiCoil(maps, scan.encoding())
        data, maps = Residual(A, scan.samples, 0.0), None
        start, brightness = _first_image(data)
        # The path needs projections and proximal maps. What has none joins in the last solve only.
        quick = [constraint for constraint in others if constraint._split(blank) is not None]
        slow = function if function is not None and function._splits(blank) is None else None
        adapt, pull = _path_prior(None if slow else function, start, brightness)
        scale = brightness * A._norm  # the brightness, in the units of the data
        path = Path(start, adapt, scale * A._norm / pull, quick, max_iter, tol, callback, bar, began)
        inner = None if radius is None else math.sqrt(max(radius**2 - lost**2, 0))
        error, ending = None, None
        try:
            if inner is not None:
                path.move(data, approach(path, data, inner))
            elif strength is not None:
                path.move(data, descend(path, data, strength / scale), rough=False)
            else:
                best, error = _search(path, scan, A, scale, seed)
                path.move(data, best, rough=False)
        except Ended:
            ending, path.max_iter = path.result, 0  # the last solve only measures
        except KeyboardInterrupt:  # between two solves
            if path.result is None:
                raise
            ending = dataclasses.replace(path.result, status=Status.STOPPED, _reason=INTERRUPTED)
            path.max_iter = 0
        inner = misfit(data, path.x) if inner is None else inner
        result = path.finish(Residual(A, data.y, inner), others, slow)

    details = {
        "radius": math.hypot(inner, lost) if radius is None else radius,
        "held_out_error": error,
        "strength": path.strength * scale,
    }
    status, message = _verdict(result, ending, radius)
    return dataclasses.replace(result, status=status, message=message, details=details, _memory=None)


def _as_prior(prior: Any) -> ConvexFunction | None:
    """None stands for the wavelet prior, which needs an image to be made."""
    if not isinstance(prior, str):
        return as_function(prior, "prior")
    return TotalVariation() if choice(prior, "prior", ("wavelet", "tv")) == "tv" else None


def _require_memory(scan: Scan, coils: int) -> None:
    """Refuse what cannot fit. The count of image-sized arrays is a little below what was measured."""
    arrays = 6 * min(coils, len(scan.samples)) + (60 if len(scan.shape) > 2 else 30)
    needed = arrays * math.prod(scan.shape) * scan.samples.itemsize
    if needed > memory():
        raise ValueError(
            f"an image of shape {scan.shape} needs about {in_bytes(needed)}, more than the "
            f"{in_bytes(memory())} of memory here; use complex64 or fewer coils, or go slice by slice"
        )


def _first_image(data: Residual) -> tuple[Array, float]:
    """The zero-filled image, and its brightness."""
    start = data.A._adjoint_of(data.y) / data.A._norm**2
    if not start.any():
        raise ValueError("maps must be non-zero where the coils see signal, but they explain none of kspace")
    return start, float(np.percentile(abs(start), 99) or abs(start).max())


def _path_prior(
    function: ConvexFunction | None, start: Array, brightness: float
) -> tuple[Callable[[Array], ConvexFunction], float]:
    """The prior for a given image, and how hard it pulls on a pixel, which puts all priors on one scale."""
    if function is None:
        # Aliasing and noise in the first image would mislead the choice of wavelet.
        return lambda x: AdaptiveWavelet(x, brightness, "db2" if x is start else sparser_wavelet(x)), 1.0
    return lambda x: function, norm(function._call("subgradient", start)) / math.sqrt(start.size) or 1.0


def _search(path: Path, scan: Scan, A: MultiCoil, scale: float, seed: int) -> tuple[float, float]:
    held = scan.held_out(np.random.default_rng(seed))
    test, training = (
        Residual(A._with_encoding(scan.encoding(part)), scan.samples[:, part], 0.0) for part in (held, ~held)
    )
    size = norm(test.y) or norm(scan.samples)
    return search(path, training, lambda x: misfit(test, x) / size, scale)


def _verdict(result: Result, ending: Result | None, radius: float | None) -> tuple[Status, str]:
    """The engine's word, with advice that fits this function. `ending` is a run cut short on the path."""
    if ending is not None and ending.status is Status.STOPPED:
        return Status.STOPPED, f"{ending._reason}, before the image settled."
    if result.status is Status.CONVERGED or result.status is Status.STOPPED:
        return result.status, result.message
    message = without_x0(result.message)
    if radius is not None and ending is None and next(iter(result.violations.values())) > 0:
        message += f" Noise may keep every image further than radius={radius:g} from the data: leave it out."
    return result.status, message
