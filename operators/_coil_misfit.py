"""The gradient of the multi-coil Cartesian misfit, in one pass a coil.

It is Aᴴ(A x − y), with three savings. A coil's image stays in cache from its map to its FFTs and
back. The centring shifts are moved onto the data, once. And an axis along which the mask does not
change, such as the readout, is never transformed: the data are brought to image space along it.
"""

import functools
import math

import numpy as np
import scipy.fft

from . import _fft
from ._checks import Array, complex_dtype, real_dtype
from ._jit import kernel
from ._threads import share


class CartesianMisfit:
    """Call it with x for Aᴴ(A x − y) and ‖A x − y‖², where A is ``MultiCoil(maps, MaskedFourier(mask))``."""

    def __init__(self, maps: Array, mask: Array, y: Array, grain: int) -> None:
        dtype, self._grain = complex_dtype(y.dtype), grain
        varying = [axis for axis in range(mask.ndim) if np.diff(mask, axis=axis).any()]
        constant = [axis for axis in range(mask.ndim) if axis not in varying]
        # FFTs are quickest along the last axes, and the one that factors worst gains most from it.
        self._order = constant + sorted(varying, key=lambda axis: _largest_factor(mask.shape[axis]))
        self._axes = tuple(range(len(constant), mask.ndim))
        self._size = math.prod(mask.shape[axis] for axis in varying)

        grid = np.zeros(maps.shape, dtype)
        grid[:, mask] = y
        with_coils = [0, *(axis + 1 for axis in self._order)]
        grid = np.fft.ifftshift(grid.transpose(with_coils), range(1, grid.ndim))
        if constant:
            plain = range(1, len(constant) + 1)
            grid = np.fft.fftshift(scipy.fft.ifftn(grid, axes=plain, norm="ortho", overwrite_x=True), plain)
        # Moving the image's origin from n // 2 to 0 turns each sample by a phase.
        turns = sum(np.ix_(*(np.arange(n) * (n // 2) % n / n for n in grid.shape[1 + len(constant) :])))
        grid *= (math.sqrt(self._size) * np.exp(-2j * np.pi * np.asarray(turns))).astype(dtype)
        self._data = np.ascontiguousarray(grid).reshape(len(maps), -1).view(real_dtype(dtype))
        kept = np.fft.ifftshift(mask.transpose(self._order)).ravel()
        self._kept = np.repeat(kept, 2).astype(real_dtype(dtype))
        self._maps = np.array(maps.transpose(with_coils), dtype, order="C").reshape(len(maps), -1)

    def __call__(self, x: Array) -> tuple[Array, float]:
        x = np.array(x.transpose(self._order), self._maps.dtype, order="C")
        parts = share(functools.partial(self._some_coils, x), len(self._maps), grain=self._grain)
        gradient = functools.reduce(np.add, (part[0] for part in parts))
        square = self._size * sum(part[1] for part in parts)
        return np.ascontiguousarray(gradient.transpose(np.argsort(self._order))), square

    def _some_coils(self, x: Array, start: int, stop: int) -> tuple[Array, float]:
        total, square = np.zeros(x.shape, x.dtype), 0.0
        image = _fft.empty(x.shape, x.dtype)
        spectrum = _fft.empty(x.shape, x.dtype) if self._axes else image
        pixels, samples = image.ravel(), spectrum.ravel().view(self._kept.dtype)
        scale = self._kept.dtype.type(1 / self._size)
        for coil in range(start, stop):
            np.multiply(self._maps[coil], x.ravel(), out=pixels)
            if self._axes:
                _fft.fftn(image, self._axes, spectrum)
            square += _subtract(samples, self._kept, self._data[coil], scale)
            if self._axes:
                _fft.ifftn(spectrum, self._axes, image)
            _add_conjugate_product(total.ravel(), self._maps[coil], pixels)
        return total, square


def _largest_factor(n: int) -> int:
    factor = 2
    while factor * factor <= n:
        n, factor = (n // factor, factor) if n % factor == 0 else (n, factor + 1)
    return n


@kernel
def _subtract(samples: Array, kept: Array, data: Array, scale: float) -> float:
    """samples ← scale · (kept · samples − data). Returns their sum of squares."""
    square = 0.0
    for i in range(len(samples)):
        samples[i] = scale * (kept[i] * samples[i] - data[i])
        square += np.float64(samples[i]) ** 2
    return square


@kernel
def _add_conjugate_product(total: Array, a: Array, b: Array) -> None:
    for i in range(len(total)):
        total[i] += a[i].conjugate() * b[i]
