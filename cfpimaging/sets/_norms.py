"""Norms that are sums of magnitudes: of entries, of groups, of singular values."""

import copy
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, finite_array, floating, norm, squared_norm
from .._core.estimates import bright
from ..operators import RowOperator, as_operator
from ._function import ConvexFunction
from ._piece import Split, adjoint, fitted, forward
from ._simple import Ball
from ._thresholds import simplex_threshold

_SVD_ROUNDINGS = 16  # units in the last place of the largest singular value: below this, one is only noise
_SMOOTHER = 0.05  # the steps in a photograph, over those in white noise that is as bright


class Norm(ConvexFunction):
    """Σ w·|v|, over the magnitudes |v| of v = transform·x.

    A subclass says what the magnitudes are and how to rescale them. Value, subgradient, proximal map
    and the projection onto a ball all follow from that.
    """

    _least = 0.0

    def __init__(self, transform: Any = None, weights: ArrayLike | None = None) -> None:
        self.transform = None if transform is None else as_operator(transform, "transform")
        self.shape = None if self.transform is None else self.transform.dims
        self.weights = None if weights is None else finite_array(weights, "weights", real=True)
        if self.weights is not None and (self.weights.min() < 0 or not self.weights.any()):
            raise ValueError(f"weights must be at least 0 and not all 0; the least is {self.weights.min():g}")

    def _operator(self, x: Array) -> RowOperator | None:
        """The transform for images like `x`. None is the identity."""
        return self.transform

    def _magnitudes(self, v: Array) -> Array:
        """What the norm adds up, given the coefficients `v`."""
        raise NotImplementedError

    def _rescaled(self, v: Array, factors: Array) -> Array:
        """`v` with each magnitude multiplied by its factor, and without what the norm does not count."""
        return v * factors

    def _weights(self, magnitudes: Array) -> Array:
        return fitted(np.ones(()) if self.weights is None else self.weights, magnitudes, "weights")

    def _total(self, magnitudes: Array) -> float:
        weighted = magnitudes if self.weights is None else magnitudes * self._weights(magnitudes)
        return float(weighted.sum(dtype=float))

    def value(self, x: ArrayLike) -> float:
        x = floating(x)
        return self._total(self._magnitudes(forward(self._operator(x), x)))

    def subgradient(self, x: ArrayLike) -> Array:
        x = floating(x)
        operator = self._operator(x)
        v = forward(operator, x)
        magnitudes = self._magnitudes(v)
        # Below this, the quotient could overflow; 0 is a subgradient there to the same accuracy.
        nonzero = np.where(magnitudes > np.finfo(x.dtype).tiny ** 0.75, magnitudes, np.inf)
        return adjoint(operator, self._rescaled(v, self._weights(magnitudes) / nonzero), x.shape)

    def _shrunk(self, v: Array, magnitudes: Array, step: float) -> Array:
        """Soft thresholding: `v` with each magnitude lowered by `step` times its weight, but not below 0."""
        thresholds = step * self._weights(magnitudes)
        floor = np.maximum(thresholds, np.finfo(v.dtype).tiny)
        return v - self._rescaled(v, thresholds / np.maximum(magnitudes, floor))

    def _prox(self, v: Array, step: float) -> Array:
        return self._shrunk(v, self._magnitudes(v), step)

    def _onto_ball(self, v: Array, bound: float) -> Array:
        """The projection onto a norm's ball is the soft thresholding that just reaches it."""
        magnitudes = self._magnitudes(v)
        if self._total(magnitudes) <= bound:
            return v.copy()
        weights = None if self.weights is None else self._weights(magnitudes)
        return self._shrunk(v, magnitudes, simplex_threshold(magnitudes, bound, weights))

    def _step(self, v: Array) -> float:
        """The step that would shrink a magnitude of average size to zero."""
        magnitudes = self._magnitudes(v)
        return self._total(magnitudes) / (magnitudes.size * float(np.mean(self._weights(magnitudes) ** 2)))

    def as_splits(self, x: Array) -> list[Split]:
        return [Split(self._operator(x), self._prox, self._step)]

    def _reweighted(self, image: Array, knee: float) -> ConvexFunction:
        magnitudes = self._magnitudes(forward(self._operator(image), image))
        knee = knee * bright(magnitudes) or 1.0  # for an image of zeros, any will do
        twin = copy.copy(self)
        vars(twin).pop("_identity", None)  # it is another function, to a run that is continued
        twin.weights = self._weights(magnitudes) * knee / (magnitudes + knee)
        return twin

    def _is_sound(self) -> bool:
        return self.transform is None or self.transform._adjoint_holds

    def _level_split(self, x: Array, bound: float) -> Split:
        return Split(self._operator(x), lambda v, step: self._onto_ball(v, bound))

    def _level_reach(self, x: Array, bound: float) -> float:
        operator = self._operator(x)
        least = 1.0 if self.weights is None else float(self.weights.min())
        bounded = least > 0 and (operator is None or operator.orthonormal_columns)
        return norm(x) + bound / least if bounded else math.inf


class L1(Norm):
    """``Σ w·|transform·x|``: small for an image that is sparse after the transform.

    Parameters
    ----------
    transform : operator, optional
        By default the pixels themselves count.
    weights : float or array, optional
        One for each coefficient, at least 0.

    References
    ----------
    Chen, Donoho and Saunders, "Atomic Decomposition by Basis Pursuit", 1998.

    Examples
    --------
    >>> from cfpimaging import sets
    >>> sets.L1()([3, -1, 0])
    4.0
    >>> (sets.L1() <= 1).project([3, -1, 0]).tolist()
    [1.0, 0.0, 0.0]
    """

    def _magnitudes(self, v: Array) -> Array:
        return abs(v)


class GroupL1(Norm):
    """Σ w·‖group‖₂, over groups of transform·x: small when whole groups vanish together.

    Parameters
    ----------
    groups : array of int, optional
        The group of each coefficient, numbered from 0.
    axis : int, optional
        Instead of `groups`: the coefficients along this axis form a group.
    transform : operator, optional
        By default the pixels themselves count.
    weights : float or array, optional
        One for each group, at least 0.

    References
    ----------
    Yuan and Lin, "Model Selection and Estimation in Regression with Grouped Variables", 2006.

    Examples
    --------
    >>> from cfpimaging import sets
    >>> sets.GroupL1([0, 0, 1])([3, 4, -2])  # 5 + 2
    7.0
    """

    def __init__(
        self,
        groups: ArrayLike | None = None,
        *,
        axis: int | None = None,
        transform: Any = None,
        weights: ArrayLike | None = None,
    ) -> None:
        super().__init__(transform, weights)
        if (groups is None) == (axis is None):
            raise TypeError("GroupL1 needs exactly one of groups (a label for each entry) and axis")
        self.axis = axis
        self.groups = None if groups is None else np.array(groups)
        if self.groups is not None and (self.groups.dtype.kind not in "iu" or self.groups.min() < 0):
            raise ValueError(f"groups must be integer labels from 0 up, got {self.groups.dtype} values")

    def _magnitudes(self, v: Array) -> Array:
        squares = abs(v) ** 2
        if self.groups is None:
            return np.asarray(np.sqrt(squares.sum(self.axis)))
        if self.groups.size != v.size:
            raise ValueError(
                f"groups must label all {v.size} coefficients, but has {self.groups.size} labels"
            )
        return np.sqrt(np.bincount(self.groups.ravel(), squares.ravel())).astype(squares.dtype)

    def _rescaled(self, v: Array, factors: Array) -> Array:
        if self.groups is None:
            return v * np.expand_dims(factors, self.axis or 0)
        return v * factors[self.groups].reshape(v.shape)


class NuclearNorm(Norm):
    """The sum of the singular values: small for an image of low rank.

    The matrix has a row for each index of the first axis, so a series of frames goes in as
    (frame, y, x). A first axis of length 1, as is left by picking one of two unknowns, does not count.

    Parameters
    ----------
    transform : operator, optional
        Applied to the image first.

    References
    ----------
    Recht, Fazel and Parrilo, "Guaranteed Minimum-Rank Solutions of Linear Matrix Equations via Nuclear Norm
    Minimization", 2010.

    Examples
    --------
    >>> from cfpimaging import sets
    >>> round(sets.NuclearNorm()([[3, 4], [6, 8]]) ** 2, 6)  # at rank 1, this is the sum of the squares
    125.0
    """

    def __init__(self, transform: Any = None) -> None:
        super().__init__(transform)

    _reweighted = ConvexFunction._reweighted  # weights that fall as the values rise would not be convex

    def _magnitudes(self, v: Array) -> Array:
        if v.ndim < 2:
            raise ValueError(f"NuclearNorm needs two or more axes, got shape {v.shape}; give solve a shape")
        return np.linalg.svd(_as_matrix(v), compute_uv=False)

    def _rescaled(self, v: Array, factors: Array) -> Array:
        left, values, right = np.linalg.svd(_as_matrix(v), full_matrices=False)
        # This SVD and that of `_magnitudes` differ by rounding, which a tiny singular value must not magnify.
        noise = _SVD_ROUNDINGS * np.finfo(v.dtype).eps * values[0]
        scaled = np.where(values > noise, values * factors, 0)
        return ((left * scaled) @ right).reshape(v.shape)


def _as_matrix(v: Array) -> Array:
    return v.reshape(v.shape[v.ndim > 2 and len(v) == 1], -1)


class Quadratic(ConvexFunction):
    """``½‖transform·x‖²``: Tikhonov's regularization. It keeps a fit linear in the data, and blurs edges.

    Parameters
    ----------
    transform : operator, optional
        Such as `operators.Gradient`, for a smooth image. By default the pixels themselves count.

    References
    ----------
    Tikhonov and Arsenin, "Solutions of Ill-Posed Problems", 1977.

    Examples
    --------
    >>> from cfpimaging import sets
    >>> sets.Quadratic()([3, 4]), (sets.Quadratic() <= 0.5).project([3, 4]).round(6).tolist()
    (12.5, [0.6, 0.8])
    """

    _least = 0.0

    def __init__(self, transform: Any = None) -> None:
        self.transform = None if transform is None else as_operator(transform, "transform")
        self.shape = None if self.transform is None else self.transform.dims
        self._usual_slope = 1.0 if transform is None else _SMOOTHER

    def value(self, x: ArrayLike) -> float:
        return squared_norm(forward(self.transform, floating(x))) / 2

    def subgradient(self, x: ArrayLike) -> Array:
        x = floating(x)
        return adjoint(self.transform, forward(self.transform, x), x.shape).copy()

    def as_splits(self, x: Array) -> list[Split]:
        return [Split(self.transform, lambda v, step: v / (1 + step), lambda v: 1.0)]

    def _level_split(self, x: Array, bound: float) -> Split:
        return Split(self.transform, Ball(0.0, math.sqrt(2 * bound))._plain_split().prox)

    def _is_sound(self) -> bool:
        return self.transform is None or self.transform._adjoint_holds
