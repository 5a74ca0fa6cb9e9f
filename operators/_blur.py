"""Blur and binning: each sample is a weighted sum over a small window of the image."""

import functools
import math
from collections.abc import Sequence

import numpy as np
import scipy.fft
import scipy.sparse
from numpy.typing import ArrayLike

from .._core import fft
from .._core.checks import Array, Shape, as_list, as_shape, finite_array, in_precision, integer, norm
from ._base import RowOperator
from ._matrix import Matrix


class _Windows(RowOperator):
    """The rows of an operator whose `window` of weights moves on by `strides` from one sample to the next."""

    _cheap_rows = True

    def __init__(self, shape: Shape, window: Array, strides: Shape) -> None:
        dims = tuple(
            (n - 1) * step + size for n, step, size in zip(shape, strides, window.shape, strict=True)
        )
        super().__init__(dims, shape, window.dtype)
        self._window, self._strides = window, strides

    def _rows(self, indices: Array) -> RowOperator:
        corners = np.multiply(np.unravel_index(indices, self.dimsd), np.reshape(self._strides, (-1, 1)))
        taps = np.nonzero(self._window)
        columns = np.add.outer(*(np.ravel_multi_index(own, self.dims) for own in (tuple(corners), taps)))
        starts = np.arange(0, columns.size + 1, columns.shape[1])
        entries = np.tile(self._window[taps], len(indices)), columns.ravel(), starts
        return Matrix(scipy.sparse.csr_array(entries, (len(indices), self.shape[1])), self.dims)

    def _row(self, i: int) -> Array:
        return self._rows(np.array([i]))._row(0)

    def _row_norms(self) -> Array:
        return np.full(self.shape[0], norm(self._window))

    def _stored_rows(self, indices: Array) -> RowOperator:
        return self._rows(indices)

    @property
    def _entries_a_row(self) -> int:
        return self._window.size


class Blur(_Windows):
    """Convolution with a point-spread function, of a scene that goes on beyond the frame.

    Light from just outside reaches the photograph's border. So the image is larger by the kernel's reach,
    and nothing is assumed of its margin. `crop` cuts that off again.

    Parameters
    ----------
    shape : tuple of int
        Of the photograph, or of the stack.
    kernel : array
        What a point becomes, with its centre at ``size // 2``. It has as many axes as `shape`: for the same
        blur in each channel of a colour picture, give ``kernel[..., None]``.

    References
    ----------
    Almeida and Figueiredo, "Deconvolving Images With Unknown Boundaries Using the Alternating Direction
    Method of Multipliers", 2013.

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging.operators import Blur
    >>> A = Blur(3, [0.25, 0.5, 0.25])
    >>> scene = np.array([8.0, 0.0, 0.0, 4.0, 0.0])
    >>> (A @ scene).round(6).tolist(), A.crop(scene).tolist()
    ([2.0, 1.0, 2.0], [0.0, 0.0, 4.0])
    """

    def __init__(self, shape: int | Shape, kernel: ArrayLike) -> None:
        shape, self.kernel = as_shape(shape), finite_array(kernel, "kernel")
        if self.kernel.ndim != len(shape):
            raise ValueError(
                f"kernel must have an axis for each of shape {shape}, got {self.kernel.shape}; "
                "along channels or frames give it a length of 1, as in kernel[..., None]"
            )
        if not self.kernel.any():
            raise ValueError(f"kernel must not be all zeros, or empty; got shape {self.kernel.shape}")
        self.kernel.flags.writeable = False
        super().__init__(shape, np.flip(self.kernel), (1,) * len(shape))
        self._axes = tuple(axis for axis, size in enumerate(self.kernel.shape) if size > 1) or (0,)
        # The convolution wraps around only in the samples that are not taken, so it needs no more room.
        self._padded = tuple(
            scipy.fft.next_fast_len(n, real=True) if axis in self._axes else n
            for axis, n in enumerate(self.dims)
        )
        self._scene = tuple(map(slice, self.dims))
        self._frame = tuple(slice(size - 1, n) for size, n in zip(self.kernel.shape, self.dims, strict=True))

    def crop(self, x: ArrayLike) -> Array:
        """The part of the image `x` that lies within the photograph's frame."""
        if np.shape(x) not in (self.dims, self.shape[1:]):
            raise ValueError(f"x must have the image's shape, {self.dims}; got {np.shape(x)}")
        starts = [(size - 1) // 2 for size in self.kernel.shape]
        return np.reshape(x, self.dims)[*map(slice, starts, np.add(starts, self.dimsd))]

    @functools.cached_property
    def _responses(self) -> dict[np.dtype, tuple[Array, Array]]:
        """By the image's dtype: the kernel's spectrum, and its conjugate for the adjoint."""
        return {}

    def _filtered(self, values: Array, source: tuple[slice, ...], is_adjoint: bool) -> Array:
        padded = fft.empty(self._padded, self._data_dtype(values.dtype))
        padded.fill(0)
        padded[source], is_real = values, padded.dtype.kind != "c"
        if padded.dtype not in self._responses:
            sides = [self._padded[axis] for axis in self._axes]
            response = (scipy.fft.rfftn if is_real else scipy.fft.fftn)(self.kernel, sides, self._axes)
            response = in_precision(response / math.prod(sides), padded.dtype)
            self._responses[padded.dtype] = response, response.conj()
        spectrum = (fft.rfftn if is_real else fft.fftn)(padded, self._axes)
        spectrum *= self._responses[padded.dtype][is_adjoint]
        return fft.irfftn(spectrum, self._padded, self._axes) if is_real else fft.ifftn(spectrum, self._axes)

    def _forward(self, x: Array) -> Array:
        return self._filtered(x, self._scene, False)[self._frame]

    def _adjoint_of(self, y: Array) -> Array:
        return self._filtered(y, self._frame, True)[self._scene]


class Binning(_Windows):
    """The mean over each block of pixels, as a coarser sensor takes it.

    For super-resolution, put a blur before it: ``B @ Blur(B.dims, kernel)``.

    Parameters
    ----------
    shape : tuple of int
        Of the photograph. The image is `factor` times as large.
    factor : int or tuple of int
        The side of a block: for all axes, or for each. Give 1 for channels.

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging.operators import Binning
    >>> (Binning((1, 2), 2) @ np.array([[1.0, 3.0, 0.0, 0.0], [1.0, 3.0, 0.0, 4.0]])).tolist()
    [[2.0, 1.0]]
    """

    well_conditioned = True

    def __init__(self, shape: int | Shape, factor: int | Sequence[int]) -> None:
        shape, factors = as_shape(shape), [integer(each, "factor") for each in as_list(factor)]
        if len(factors) not in (1, len(shape)):
            raise ValueError(f"factor must be one number, or one for each axis of {shape}; got {factor}")
        self.factor = tuple(factors * (len(shape) // len(factors)))
        super().__init__(shape, np.full(self.factor, 1 / math.prod(self.factor)), self.factor)

    def _forward(self, x: Array) -> Array:
        for axis, size in enumerate(self.factor):
            parts = (x[(slice(None),) * axis + (slice(first, None, size),)] for first in range(size))
            x = functools.reduce(np.add, parts)
        return x / self._window.size

    def _adjoint_of(self, y: Array) -> Array:
        y = y / self._window.size
        for axis, size in enumerate(self.factor):
            y = y.repeat(size, axis)
        return y
