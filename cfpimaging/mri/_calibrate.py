"""What can be had from a scan without iterating: coil maps, and the zero-filled image."""

import dataclasses
import math

import numpy as np
from numpy.typing import ArrayLike

from ..operators._checks import Array, Shape, finite_array, squared_norm
from ._coils import compression_matrix, mixed, whitening_matrix
from ._espirit import espirit
from ._scan import Scan, as_scan


def zero_filled(
    kspace: ArrayLike,
    mask: ArrayLike | None = None,
    trajectory: ArrayLike | None = None,
    shape: Shape | None = None,
    unit: str | None = None,
) -> Array:
    """The magnitude image with the missing samples taken as zero: the coils' root sum of squares.

    Samples off the grid are gridded, with `density_compensation`. The parameters are those of `reconstruct`.
    """
    return np.linalg.norm(as_scan(kspace, mask, trajectory, shape, unit).coil_images(), axis=0)


def coil_maps(
    kspace: ArrayLike,
    mask: ArrayLike | None = None,
    trajectory: ArrayLike | None = None,
    shape: Shape | None = None,
    unit: str | None = None,
) -> Array:
    """The coils' sensitivities by ESPIRiT, as (coil, *image shape).

    They have unit length at each pixel and are zero well outside the object. They carry the image's
    smooth phase. One coil gets a map of ones. The parameters are those of `reconstruct`.
    """
    return _maps(as_scan(kspace, mask, trajectory, shape, unit))


def calibrated(
    scan: Scan, maps: Array | None, noise: ArrayLike | None, coils: int | None
) -> tuple[Scan, Array, float]:
    """The scan in whitened, virtual coils; their maps; and the norm of the data that compression dropped."""
    samples, count = scan.samples, len(scan.samples)
    matrix = None
    if noise is not None:
        noise = np.atleast_2d(finite_array(noise, "noise"))
        if len(noise) != count:
            raise ValueError(
                f"noise must be one number, or samples of shape ({count}, n) for the {count} coils of kspace; "
                f"got shape {noise.shape}"
            )
        matrix = whitening_matrix(noise)
        samples = mixed(matrix, samples)
    lost = 0.0
    if coils is not None or maps is None:
        compression = compression_matrix(samples, coils)
        if len(compression) < count:
            fewer = mixed(compression, samples)
            lost = math.sqrt(squared_norm(samples - mixed(compression.conj().T, fewer)))
            samples, matrix = fewer, compression if matrix is None else compression @ matrix
    scan = dataclasses.replace(scan, samples=samples)
    if maps is None:
        return scan, _maps(scan), lost
    maps = maps.reshape(count, *scan.shape).astype(samples.dtype, copy=False)
    if not maps.any():
        raise ValueError("maps must not be zero everywhere; leave them out to have them estimated")
    return scan, maps if matrix is None else mixed(matrix, maps), lost


def _maps(scan: Scan) -> Array:
    if len(scan.samples) == 1:
        return np.ones((1, *scan.shape), scan.samples.dtype)
    return espirit(*scan.calibration(), scan.shape)
