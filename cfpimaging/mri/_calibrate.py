"""What can be had from a scan without iterating: coil maps, and the zero-filled image."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, Shape, finite_array, norm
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
    """The coils' sensitivities by ESPIRiT, as (coil, y, x) or (coil, z, y, x).

    They have unit length at each pixel and are zero well outside the object. They carry the image's
    smooth phase. One coil gets a map of ones. The parameters are those of `reconstruct`.
    """
    return _maps(as_scan(kspace, mask, trajectory, shape, unit))


def calibrated(
    scan: Scan, maps: Array | None, noise: ArrayLike | None, coils: int | None
) -> tuple[Scan, Array, float]:
    """The scan in whitened, virtual coils; their maps; and the norm of the data that compression dropped."""
    samples, count = scan.samples, len(scan.samples)
    whitening, compression, lost = np.eye(count), np.eye(count), 0.0
    if noise is not None:
        noise = np.atleast_2d(finite_array(noise, "noise"))
        if len(noise) != count:
            raise ValueError(
                f"noise must be one number, or samples of shape ({count}, n) for the {count} coils of "
                f"kspace; got shape {noise.shape}"
            )
        whitening = whitening_matrix(noise)
        samples = mixed(whitening, samples)
    if coils is not None or maps is None:
        matrix = compression_matrix(samples, coils)
        if len(matrix) < count:
            compression, fewer = matrix, mixed(matrix, samples)
            samples, lost = fewer, norm(samples - mixed(matrix.conj().T, fewer))
    scan = dataclasses.replace(scan, samples=samples)
    if maps is not None:
        if not maps.any():
            raise ValueError("maps must not be zero everywhere; leave them out to have them estimated")
        maps = maps.reshape(count, *scan.shape).astype(samples.dtype, copy=False)
        return scan, mixed(compression @ whitening, maps), lost
    maps = _maps(scan)
    if noise is not None:
        # Unit length in the scanner's own coils, so that whitening leaves the image's shading as it was.
        unmixed = mixed(np.linalg.pinv(whitening, 1e-4) @ compression.conj().T, maps)
        maps /= np.maximum(np.linalg.norm(unmixed, axis=0), 1e-6)
    return scan, maps, lost


def _maps(scan: Scan) -> Array:
    if len(scan.samples) == 1:
        return np.ones((1, *scan.shape), scan.samples.dtype)
    return espirit(*scan.calibration(), scan.shape)
