"""From k-space to image: calibrate, build the operator, and fit."""

import dataclasses
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.blas import one_blas_thread
from .._core.checks import Array, Shape, as_list, at_most_one_closeness, choice, finite_array, number, rms
from .._core.estimates import LEAST_NOISE
from .._core.machine import in_bytes, memory
from ..engine import Result, State, Status
from ..fitting import fit
from ..operators import MultiCoil
from ..sets import Constraint, ConvexFunction, TotalVariation, as_constraint, as_function
from ._calibrate import calibrated
from ._prior import wavelet_prior
from ._scan import Scan, as_scan

_MAX_ITER = 1000
_STRENGTH_PER_NOISE = 0.3  # the best strength is 0.15 to 0.5 times the noise of a sample
_ADVICE = (
    "In MRI, check the order of the coils in kspace and maps, that zero frequency lies at n // 2, and the "
    "trajectory and its unit."
)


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
    outliers: bool = True,
) -> Result:
    """Of the images that explain the data to within a radius, find the one that the prior likes best.

    Unless `radius`, `strength` or a noise level says otherwise, an eighth of the samples is held out, and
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
    outliers : bool
        Leave out wild samples, such as spikes, as `cfpimaging.fit` does.

    Returns
    -------
    Result
        As from `cfpimaging.fit`, with the complex image as `x`.
    """
    if noise is not None and np.ndim(noise) == 0:
        level, noise = number(noise, "noise", at_least=0), None
    else:
        level = None
    radius = None if radius is None else number(radius, "radius", at_least=0)
    strength = None if strength is None else number(strength, "strength", above=0)
    at_most_one_closeness({"a noise level": level, "radius": radius, "strength": strength})
    function, others = _as_prior(prior), [as_constraint(item) for item in as_list(constraints)]
    maps = None if maps is None else finite_array(maps, "maps")
    scan = as_scan(kspace, mask, trajectory, shape, unit, maps)
    _require_memory(scan, len(scan.samples) if maps is not None and coils is None else 8)

    with one_blas_thread():
        scan, maps, lost = calibrated(scan, maps, noise, coils)
        A, maps = MultiCoil(maps, scan.encoding), None
    if level is not None:
        strength = _STRENGTH_PER_NOISE * max(level, LEAST_NOISE * rms(scan.samples))
    weight = _weight_per_strength(A, scan.samples, function)
    result = fit(
        A,
        scan.samples,
        function,
        others,
        radius=None if radius is None else math.sqrt(max(radius**2 - lost**2, 0)),
        strength=None if strength is None else strength * weight,
        outliers=outliers,
        max_iter=_MAX_ITER if max_iter is None else max_iter,
        tol=number(tol, "tol", above=0),
        callback=callback,
        progress=progress,
        seed=seed,
    )

    details = result.details | {
        "strength": result.strength and result.strength / weight,
        "radius": math.hypot(result.radius, lost) if radius is None else radius,
    }
    message = result.message
    if radius is not None and result.status not in (Status.CONVERGED, Status.STOPPED):
        message += f" Try it without radius={radius:g}."
    advice = {
        key: f"{result.warnings[key]} {_ADVICE}" for key in ("misfit", "noise") if key in result.warnings
    }
    return dataclasses.replace(result, message=message, details=details, warnings=result.warnings | advice)


def _as_prior(prior: Any) -> ConvexFunction:
    if not isinstance(prior, str):
        return as_function(prior, "prior")
    return TotalVariation() if choice(prior, "prior", ("wavelet", "tv")) == "tv" else wavelet_prior


def _weight_per_strength(A: MultiCoil, samples: Array, prior: ConvexFunction) -> float:
    """Here a strength is in the units of the data, whatever the scale of the maps and of the prior."""
    if prior is wavelet_prior or not A.spectral_norm:
        return A.spectral_norm or 1.0
    zero_filled = A.rmatvec(samples.ravel()).reshape(A.dims) / A.spectral_norm**2
    return A.spectral_norm / (rms(prior._call("subgradient", zero_filled)) or 1.0)


def _require_memory(scan: Scan, coils: int) -> None:
    """Refuse what cannot fit. The count of image-sized arrays is a little below what was measured."""
    arrays = 6 * min(coils, len(scan.samples)) + (60 if len(scan.shape) > 2 else 30)
    needed = arrays * math.prod(scan.shape) * scan.samples.itemsize
    if needed > memory():
        raise ValueError(
            f"an image of shape {scan.shape} needs about {in_bytes(needed)}, more than the "
            f"{in_bytes(memory())} of memory here; use complex64 or fewer coils, or go slice by slice"
        )
