"""The coarse grid on which coil maps are found, and the small matrices that lead to it and from it."""

import functools

import numpy as np

from .._core.checks import Array, Shape, in_precision

_SIDE_OF_PLANE, _SIDE_OF_VOLUME = 48, 24  # pixels


def coarse_shape(shape: Shape) -> Shape:
    side = _SIDE_OF_VOLUME if len(shape) > 2 else _SIDE_OF_PLANE
    return tuple(min(n, side) for n in shape)


def fourier_matrix(n: int, frequencies: Array) -> Array:
    """A column for each frequency: its wave over `n` pixels."""
    return np.exp(2j * np.pi * np.outer(np.arange(n) - n // 2, frequencies) / n)


@functools.lru_cache(16)
def interpolation(old: int, new: int) -> Array:
    """The matrix of periodic cubic (Catmull–Rom) interpolation from `old` to `new` pixels."""
    places = (np.arange(new) - new // 2) * old / new + old // 2
    apart = abs((places[:, None] - np.arange(old) + old / 2) % old - old / 2)
    near, far = (1.5 * apart - 2.5) * apart**2 + 1, -0.5 * (apart - 1) * (apart - 2) ** 2
    return np.select([apart < 1, apart < 2], [near, far])


def along_axes(matrices: list[Array], values: Array) -> Array:
    """One matrix applied along each of the last axes."""
    first = values.ndim - len(matrices)
    for matrix in matrices:
        values = np.tensordot(values, in_precision(matrix, values.dtype), (first, 1))
    return values


def resampled(maps: Array, shape: Shape) -> Array:
    """`maps`, as (set, coil, ...), at the pixels of an image of `shape`."""
    sizes = zip(shape, maps.shape[2:], strict=True)
    return maps[:, :, *np.ix_(*((np.arange(m) - m // 2) * n // m + n // 2 for m, n in sizes))]
