"""Total variation, and the compiled update of `Splitting` for it in two dimensions."""

import copy
import functools
import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, Shape, as_list, checked_spacing, floating, number
from .._core.jit import kernel
from ..operators import Gradient, RowOperator
from ._differences import checked_channel_axis, over_channels, periodic_gradient
from ._norms import Norm
from ._piece import Split, fitted
from ._transformed import Chain
from ._variation_descent import ascend_variation, suits_kernels, variation


class TotalVariation(Norm):
    """``Σ |∇x|`` over the pixels: small for an image that is flat in patches.

    ∇ takes forward differences along each axis, and none across the image's border.

    Parameters
    ----------
    isotropic : bool
        ``|∇x|`` is the Euclidean length; if False, the sum of the differences' magnitudes.
    axes : int or tuple of int, optional
        Along which to take differences; by default all but the channels'. For a series (frame, y, x),
        ``axes=0`` is the variation in time, and ``axes=(1, 2)`` that within the frames.
    spacing : tuple of float, optional
        The size of a voxel along each of those axes. The differences are divided by it.
    channel_axis : int, optional
        That of the colours, or other channels. ``|∇x|`` then spans them all, so they share their edges.
    chroma : float
        A factor on how the channels differ from their mean. About 2 suits a photograph, whose hue changes
        far less than its brightness.
    transform : operator, optional
        Applied to the image first, as to pick one of two unknown images.

    References
    ----------
    Rudin, Osher and Fatemi, "Nonlinear Total Variation Based Noise Removal Algorithms", 1992.

    Condat and Mosaddegh, "Joint Demosaicking and Denoising by Total Variation Minimization", 2012.

    Examples
    --------
    >>> from cfpimaging import sets
    >>> image = [[0, 3], [4, 4]]
    >>> sets.TotalVariation()(image), sets.TotalVariation(axes=1)(image)
    (6.0, 3.0)
    """

    # An instance has these only if they are given, so that those in stored runs stay the same.
    spacing: tuple[float, ...] | None = None
    channel_axis: int | None = None
    chroma = 1.0

    def __init__(
        self,
        isotropic: bool = True,
        *,
        axes: int | Sequence[int] | None = None,
        spacing: Sequence[float] | None = None,
        channel_axis: int | None = None,
        chroma: float = 1.0,
        transform: Any = None,
    ) -> None:
        super().__init__(transform)
        if np.ndim(isotropic) or hasattr(isotropic, "matvec"):
            raise TypeError("isotropic must be True or False; give an operator as transform=")
        self.isotropic = bool(isotropic)
        self.axes = None if axes is None else tuple(as_list(axes))
        if self.axes is not None and not all(isinstance(axis, numbers.Integral) for axis in self.axes):
            raise TypeError(f"axes must be an integer or several, got {axes!r}")
        if spacing is not None:
            self.spacing = checked_spacing(spacing)
        if channel_axis is not None:
            self.channel_axis = checked_channel_axis(channel_axis)
            self.chroma = number(chroma, "chroma", above=0)
        elif chroma != 1:
            raise ValueError("chroma needs channel_axis")

    def value(self, x: ArrayLike) -> float:
        x = floating(x)
        if self._suits_kernels(x) and x.dtype.kind != "c" and self.weights is None:
            return variation(x, self._gradient(x.shape))
        return super().value(x)

    def _suits_kernels(self, x: Array) -> bool:
        return self.isotropic and self.transform is None and self.channel_axis is None and suits_kernels(x)

    def _wants_axes(self) -> bool:
        return self.transform is None

    def _with_channels(self, axis: int) -> "TotalVariation":
        if self.channel_axis is not None or self.transform is not None:
            return self
        twin = copy.copy(self)
        vars(twin).pop("_identity", None)  # it is another function, to a run that is continued
        twin.channel_axis = checked_channel_axis(axis)
        return twin

    def _spans_all_axes(self) -> bool:
        return self.axes is self.spacing is self.channel_axis is self.transform is None

    def _gradient(self, shape: Shape) -> Gradient:
        return periodic_gradient(shape, self.axes, self.spacing, self.channel_axis, self.chroma)

    def _operator(self, x: Array) -> RowOperator:
        if self.transform is None:
            return self._gradient(x.shape)
        return Chain(self._gradient(self.transform.dimsd), self.transform)

    def _magnitudes(self, v: Array) -> Array:
        if not self.isotropic and self.channel_axis is None:
            return self._without_border(abs(v))
        squares = self._without_border(v.real**2 + v.imag**2 if v.dtype.kind == "c" else v * v)
        return np.sqrt(over_channels(squares.sum(axis=0) if self.isotropic else squares, self._channels(v)))

    def _channels(self, v: Array) -> int | None:
        """Their axis, counted from the end, where it is the same in the image and in its differences."""
        return None if self.channel_axis is None else self.channel_axis % (v.ndim - 1) - (v.ndim - 1)

    def _rescaled(self, v: Array, factors: Array) -> Array:
        return self._without_border(v * factors)

    def _without_border(self, v: Array) -> Array:
        """Set to zero, in place, the differences that wrap around from the last pixel to the first."""
        for axis, differences in zip(self._gradient(v.shape[1:]).axes, v, strict=True):
            differences.swapaxes(0, axis)[-1] = 0
        return v

    def as_splits(self, x: Array) -> list[Split]:
        (split,) = super().as_splits(x)
        is_plain = self.isotropic and self.weights is self.spacing is self.transform is None
        if is_plain and x.ndim == 2 and self._gradient(x.shape).axes == (0, 1):
            split = split._replace(fused=_update)
        if self._suits_kernels(x):
            weights = None if self.weights is None else fitted(self.weights, x, "weights")
            ascent = functools.partial(ascend_variation, gradient=split.operator, weights=weights)
            split = split._replace(ascent=ascent)
        return [split]


@kernel
def _square(value: Any) -> Any:
    return value.real * value.real + value.imag * value.imag


@kernel
def _update(
    step: float, penalty: float, relaxation: float, x: Array, z: Array, u: Array, total: Array
) -> tuple[float, float, float, float]:
    """`Split.fused` for the isotropic total variation of a plane, a row at a time.

    Each loop over a row does one thing, so that the compiler can use vectors for it. dz, du, zz and uu are
    the row's part of the four sums that are returned: ‖Δz‖², ‖Δu‖², ‖z‖² and ‖u‖².
    """
    rows, columns = x.shape
    real = x.real.dtype.type
    threshold, weight, gamma, one, zero = real(step), real(penalty), real(relaxation), real(1), real(0)
    down, right, shrinkage = (
        np.empty(columns, x.dtype),
        np.empty(columns, x.dtype),
        np.empty(columns, x.dtype),
    )
    counts_right = np.ones(columns, x.real.dtype)  # 0 where a difference wraps around the border
    counts_right[-1] = 0
    sums = np.zeros(4)
    for i in range(rows):
        here, below, counts_down = x[i], x[(i + 1) % rows], one if i + 1 < rows else zero
        z0, z1, u0, u1 = z[0, i], z[1, i], u[0, i], u[1, i]
        # The point to shrink: z + u, moved toward the gradient by the relaxation.
        for j in range(columns - 1):
            right[j] = here[j + 1]
        right[-1] = here[0]
        for j in range(columns):
            down[j] = z0[j] + u0[j] + gamma * (below[j] - here[j] - z0[j])
        for j in range(columns):
            right[j] = z1[j] + u1[j] + gamma * (right[j] - here[j] - z1[j])
        # The share of it that soft thresholding takes away is the new u, and the rest is the new z.
        for j in range(columns):
            length = math.sqrt(counts_down * _square(down[j]) + counts_right[j] * _square(right[j]))
            shrinkage[j] = threshold / max(length, threshold)
        dz = du = zz = uu = zero
        for j in range(columns):
            dual = counts_down * shrinkage[j].real * down[j]
            primal = down[j] - dual
            dz, du = dz + _square(primal - z0[j]), du + _square(dual - u0[j])
            zz, uu = zz + _square(primal), uu + _square(dual)
            z0[j], u0[j], down[j] = primal, dual, weight * (primal - dual)
        for j in range(columns):
            dual = counts_right[j] * shrinkage[j].real * right[j]
            primal = right[j] - dual
            dz, du = dz + _square(primal - z1[j]), du + _square(dual - u1[j])
            zz, uu = zz + _square(primal), uu + _square(dual)
            z1[j], u1[j], right[j] = primal, dual, weight * (primal - dual)
        sums[0], sums[1], sums[2], sums[3] = sums[0] + dz, sums[1] + du, sums[2] + zz, sums[3] + uu
        # `down` and `right` now hold penalty · (z − u). Add the gradient's adjoint of that to `total`.
        target = total[i]
        target[0] += right[-1] - right[0] - down[0]
        for j in range(columns - 1):
            target[j + 1] += right[j] - right[j + 1] - down[j + 1]
        target = total[(i + 1) % rows]
        for j in range(columns):
            target[j] += down[j]
    return sums[0], sums[1], sums[2], sums[3]
