"""Forward differences."""

import functools
from collections.abc import Sequence

import numpy as np

from .._core.checks import Array, Shape, as_list, as_shape, checked_spacing, integer
from ._base import RowOperator


class Gradient(RowOperator):
    """Forward differences along each axis: ``(A @ x)[i] = roll(x, -1, axes[i]) - x``.

    Parameters
    ----------
    shape : tuple of int
        Of the image. The result has shape ``(len(axes), *shape)``.
    periodic : bool
        Keep the difference between the last and the first pixel of an axis. By default it is zero.
    axes : int or tuple of int, optional
        Along which to take differences; by default all.
    spacing : tuple of float, optional
        The distance from one pixel to the next along each of `axes`. The differences are divided by it.

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging.operators import Gradient
    >>> (Gradient((2, 3), axes=-1) @ np.array([[0, 1, 4], [2, 2, 0]])).tolist()
    [[[1.0, 3.0, 0.0], [0.0, -2.0, 0.0]]]
    """

    _cheap_rows = _one_unit = True
    spacing: tuple[float, ...] | None = None

    def __init__(
        self,
        shape: Shape,
        periodic: bool = False,
        *,
        axes: int | Sequence[int] | None = None,
        spacing: Sequence[float] | None = None,
    ) -> None:
        dims = as_shape(shape)
        self.axes = counted_axes(axes, len(dims))
        super().__init__(dims, (len(self.axes), *dims), np.float64)
        self.periodic = bool(periodic)
        if spacing is not None:
            self.spacing = checked_spacing(spacing)
            if len(self.spacing) != len(self.axes):
                raise ValueError(
                    f"spacing must have a length for each of the axes {self.axes}, got {spacing}"
                )

    @property
    def _lengths(self) -> tuple[float, ...]:
        return self.spacing or (1.0,) * len(self.axes)

    def _per_length(self, y: Array) -> Array:
        if self.spacing is None:
            return y
        return y / np.array(self.spacing, y.real.dtype).reshape(-1, *[1] * len(self.dims))

    def _forward(self, x: Array) -> Array:
        result = np.empty(self.dimsd, x.dtype)
        for axis, differences in zip(self.axes, result, strict=True):
            source, target = x.swapaxes(0, axis), differences.swapaxes(0, axis)
            np.subtract(source[1:], source[:-1], out=target[:-1])
            target[-1] = source[0] - source[-1] if self.periodic else 0
        return self._per_length(result)

    def _adjoint_of(self, y: Array) -> Array:
        result = np.zeros(self.dims, y.dtype)
        for axis, differences in zip(self.axes, self._per_length(y), strict=True):
            source, target = differences.swapaxes(0, axis), result.swapaxes(0, axis)
            target[1:] += source[:-1]
            target[:-1] -= source[:-1]
            if self.periodic:
                target[0] += source[-1]
                target[-1] -= source[-1]
        return result

    def _row(self, i: int) -> Array:
        which, *place = np.unravel_index(i, self.dimsd)
        axis, row = self.axes[which], np.zeros(self.dims)
        if self.periodic or place[axis] + 1 < self.dims[axis]:
            row[tuple(place)] = -1
            place[axis] = (place[axis] + 1) % self.dims[axis]
            row[tuple(place)] += 1
        return row / self._lengths[which]

    def _row_norms(self) -> Array:
        norms = np.full(self.dimsd, np.sqrt(2))
        for axis, lengths in zip(self.axes, norms, strict=True):
            if self.dims[axis] == 1 or not self.periodic:
                lengths.swapaxes(0, axis)[-1] = 0
        return self._per_length(norms)

    def fourier_gram(self) -> Array | None:
        if not self.periodic:
            return None
        along = [np.zeros(n) for n in self.dims]
        for axis, length in zip(self.axes, self._lengths, strict=True):
            along[axis] = (2 * np.sin(np.pi * np.fft.fftfreq(self.dims[axis])) / length) ** 2
        return functools.reduce(np.add.outer, along)


def counted_axes(axes: int | Sequence[int] | None, ndim: int) -> Shape:
    """`axes` counted from 0, in the order given."""
    if axes is None:
        return tuple(range(ndim))
    listed = [integer(axis, "each of axes", at_least=-ndim) for axis in as_list(axes)]
    counted = tuple(axis % ndim for axis in listed)
    if not listed or max(listed) >= ndim or len(set(counted)) < len(counted):
        raise ValueError(
            f"axes must be one or more different axes of the {ndim} that the image has, got {axes}"
        )
    return counted
