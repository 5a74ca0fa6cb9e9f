"""The gradient that the variations are built on, with voxels of any size and with channels."""

import functools
import numbers
from typing import Any

import numpy as np

from .._core.checks import Array, Shape
from ..operators import Gradient


def checked_channel_axis(axis: Any) -> int:
    if not isinstance(axis, numbers.Integral) or isinstance(axis, bool):
        raise TypeError(f"channel_axis must be an integer, such as -1 for the last axis; got {axis!r}")
    return int(axis)


def over_channels(values: Array, axis: int | None) -> Array:
    """Their sum, which broadcasts to `values`. NumPy's own is slow along a short last axis."""
    if axis is None:
        return values
    return np.expand_dims(functools.reduce(np.add, np.moveaxis(values, axis, 0)), axis)


@functools.lru_cache(16)
def periodic_gradient(
    shape: Shape,
    axes: Shape | None,
    spacing: tuple[float, ...] | None,
    channels: int | None,
    chroma: float = 1,
) -> Gradient:
    """It is diagonal in Fourier space. Those who use it do not count its terms across the border."""
    if channels is None:
        return Gradient(shape, True, axes=axes, spacing=spacing)
    if not -len(shape) <= channels < len(shape) or len(shape) < 2:
        raise ValueError(f"channel_axis must be one of an image's several axes; got {channels} for {shape}")
    channels %= len(shape)
    others = tuple(axis for axis in range(len(shape)) if axis != channels)
    gradient = _OfColours(shape, True, axes=others if axes is None else axes, spacing=spacing)
    if channels in gradient.axes:
        raise ValueError(f"axes must not include channel_axis, {channels}; got {axes}")
    gradient.channels, gradient.chroma = channels, chroma
    return gradient


class _OfColours(Gradient):
    """Of an image whose channels differ from their mean `chroma` times as much."""

    channels: int
    chroma: float

    def _mixed(self, x: Array) -> Array:
        if self.chroma == 1:
            return x
        share = (1 - self.chroma) / self.dims[self.channels]
        return np.asarray(self.chroma * x + share * over_channels(x, self.channels))

    def _forward(self, x: Array) -> Array:
        return super()._forward(self._mixed(x))

    def _adjoint_of(self, y: Array) -> Array:
        return self._mixed(super()._adjoint_of(y))

    def _row(self, i: int) -> Array:
        return self._mixed(super()._row(i))

    def _row_norms(self) -> Array:
        count = self.dims[self.channels]
        return np.asarray(super()._row_norms() * np.sqrt((1 + (count - 1) * self.chroma**2) / count))

    def fourier_gram(self) -> Array:
        gram = np.array(super().fourier_gram())
        np.moveaxis(gram, self.channels, 0)[1:] *= self.chroma**2  # the mean is their zero frequency
        return gram
