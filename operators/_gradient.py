"""Forward differences."""

import functools

import numpy as np

from .._core.checks import Array, Shape, as_shape
from ._base import RowOperator


class Gradient(RowOperator):
    """Forward differences along every axis: ``(A @ x)[a] = roll(x, -1, a) - x``.

    Parameters
    ----------
    shape : tuple of int
        Of the image. The result has shape ``(len(shape), *shape)``.
    periodic : bool
        Keep the difference between the last and the first pixel of an axis. By default it is zero.
    """

    _cheap_rows = _one_unit = True

    def __init__(self, shape: Shape, periodic: bool = False) -> None:
        dims = as_shape(shape)
        super().__init__(dims, (len(dims), *dims), np.float64)
        self.periodic = bool(periodic)

    def _forward(self, x: Array) -> Array:
        result = np.empty(self.dimsd, x.dtype)
        for axis in range(x.ndim):
            source, target = x.swapaxes(0, axis), result[axis].swapaxes(0, axis)
            np.subtract(source[1:], source[:-1], out=target[:-1])
            target[-1] = source[0] - source[-1] if self.periodic else 0
        return result

    def _adjoint_of(self, y: Array) -> Array:
        result = np.zeros(self.dims, y.dtype)
        for axis in range(result.ndim):
            source, target = y[axis].swapaxes(0, axis), result.swapaxes(0, axis)
            target[1:] += source[:-1]
            target[:-1] -= source[:-1]
            if self.periodic:
                target[0] += source[-1]
                target[-1] -= source[-1]
        return result

    def _row(self, i: int) -> Array:
        axis, *place = np.unravel_index(i, self.dimsd)
        row = np.zeros(self.dims)
        if self.periodic or place[axis] + 1 < self.dims[axis]:
            row[tuple(place)] = -1
            place[axis] = (place[axis] + 1) % self.dims[axis]
            row[tuple(place)] += 1
        return row

    def _row_norms(self) -> Array:
        norms = np.full(self.dimsd, np.sqrt(2))
        for axis, size in enumerate(self.dims):
            if size == 1 or not self.periodic:
                norms[axis].swapaxes(0, axis)[-1] = 0
        return norms

    def fourier_gram(self) -> Array | None:
        if not self.periodic:
            return None
        return functools.reduce(np.add.outer, [4 * np.sin(np.pi * np.arange(n) / n) ** 2 for n in self.dims])
