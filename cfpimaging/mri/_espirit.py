"""Coil maps from the middle of k-space (Uecker and others, "ESPIRiT", 2014).

Patches of the calibration data lie in a small subspace. In image space, the projection onto it is a
small matrix at each pixel, whose leading eigenvector holds the sensitivities. Those matrices vary slowly,
so they are formed only on a coarse grid: time and memory hardly grow with the image.
"""

import functools
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._core.checks import Array, Shape, in_precision

_NARROWEST = 6  # samples of fully sampled centre, on every axis
_THRESHOLD = 0.02  # singular values below this share of the largest are noise
_CROP = 0.8  # an eigenvalue below this means no signal
_POWER_STEPS = 16


def cartesian_calibration(kspace: Array, region: tuple[slice, ...]) -> tuple[Array, Shape]:
    """The fully sampled centre, and where zero frequency lies in it."""
    data, grid = kspace[:, *region], kspace.shape[1:]
    if any(have < min(_NARROWEST, size) for have, size in zip(data.shape[1:], grid, strict=True)):
        raise ValueError(
            f"coil maps need a fully sampled centre of k-space, at least {_NARROWEST} samples wide on every "
            f"axis and best 16 or more, but the centre here is {'×'.join(map(str, data.shape[1:]))}; "
            f"give maps, or include the calibration lines, with zero frequency at index n // 2"
        )
    return data, tuple(n // 2 - part.start for n, part in zip(grid, region, strict=True))


def espirit(data: Array, origin: Shape, shape: Shape) -> Array:
    """Maps of unit length at each pixel, and zero outside the object, from calibration `data`.

    They take on the phase of the low-resolution image, which leaves the unknown nearly real.
    """
    if not data.any():
        raise ValueError("coil maps need signal in the centre of k-space, but it is zero there; give maps")
    data = data / abs(data).max()
    coarse = tuple(min(n, 48 if len(shape) < 3 else 24) for n in shape)
    matrices = _pixel_matrices(data, coarse)
    vectors = _low_resolution(data, origin, coarse)
    brightness = _length(vectors)
    for _ in range(_POWER_STEPS):
        vectors = (matrices * vectors).sum(axis=1)
        eigenvalue = _length(vectors)
        vectors *= 1 / np.maximum(eigenvalue, 1e-15)
    # Scant or noisy calibration data lower the eigenvalue; what is plainly bright stays in any case.
    signal = np.maximum(eigenvalue / _CROP, brightness / (0.1 * brightness.max()))
    stretch = [_interpolation(old, new) for old, new in zip(coarse, shape, strict=True)]
    maps = _along_axes(stretch, vectors)
    maps *= (_along_axes(stretch, np.minimum(signal, 1.25)) > 1) / np.maximum(_length(maps), 1e-15)
    return maps


def _pixel_matrices(data: Array, grid: Shape) -> Array:
    """The projection onto the signal's subspace, as (coil, coil, *grid)."""
    coils, *sizes = data.shape
    kernel = tuple(min(5 if len(sizes) < 3 else 4, size // 3 + 1) for size in sizes)
    patches = sliding_window_view(data, kernel, tuple(range(1, data.ndim)))
    rows = np.moveaxis(patches, 0, len(sizes)).reshape(-1, coils * math.prod(kernel))
    basis = _leading_subspace(rows.T)
    projection = (basis @ basis.conj().T).reshape(coils, *kernel, coils, *kernel)
    projection = np.moveaxis(projection, data.ndim, 1)
    # Only the offset between two places in a patch matters.
    offsets = np.zeros((coils, coils, *(2 * k - 1 for k in kernel)), data.dtype)
    for place in np.ndindex(kernel):
        window = (slice(k - 1 - p, 2 * k - 1 - p) for k, p in zip(kernel, place, strict=True))
        offsets[:, :, *window] += projection[..., *place]
    waves = [_waves(n, np.arange(1 - k, k)) / k for n, k in zip(grid, kernel, strict=True)]
    return _along_axes(waves, offsets)


def _leading_subspace(columns: Array) -> Array:
    """An orthonormal basis of the left singular vectors above the threshold, from the smaller Gram matrix."""
    tall = columns.shape[0] > columns.shape[1]
    power, vectors = np.linalg.eigh(columns.conj().T @ columns if tall else columns @ columns.conj().T)
    kept = power > _THRESHOLD**2 * power[-1]
    return columns @ (vectors[:, kept] / np.sqrt(power[kept])) if tall else vectors[:, kept]


def _low_resolution(data: Array, origin: Shape, grid: Shape) -> Array:
    """The coil images that `data` gives under a Hann window."""
    matrices = []
    for size, zero, n in zip(data.shape[1:], origin, grid, strict=True):
        window = np.hanning(size + 2)[1:-1]
        matrices.append(_waves(n, np.arange(size) - zero) * window)
    return _along_axes(matrices, data)


def _waves(n: int, frequencies: Array) -> Array:
    return np.exp(2j * np.pi * np.outer(np.arange(n) - n // 2, frequencies) / n)


@functools.lru_cache(16)
def _interpolation(old: int, new: int) -> Array:
    """The matrix of periodic cubic (Catmull–Rom) interpolation from `old` to `new` pixels."""
    places = (np.arange(new) - new // 2) * old / new + old // 2
    d = abs((places[:, None] - np.arange(old) + old / 2) % old - old / 2)
    return np.where(d < 1, (1.5 * d - 2.5) * d**2 + 1, np.where(d < 2, -0.5 * (d - 1) * (d - 2) ** 2, 0))


def _along_axes(matrices: list[Array], values: Array) -> Array:
    """One matrix applied along each of the last axes."""
    first = values.ndim - len(matrices)
    for matrix in matrices:
        values = np.tensordot(values, in_precision(matrix, values.dtype), (first, 1))
    return values


def _length(vectors: Array) -> Array:
    return np.sqrt((abs(vectors) ** 2).sum(axis=0))
