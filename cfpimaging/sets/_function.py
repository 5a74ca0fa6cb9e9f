"""Convex functions, their sums, and their level sets."""

import math
import sys
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, floating, fraction, number
from ._constraint import Constraint
from ._piece import Piece, Split, adjoint, forward
from ._thresholds import project_by_prox


class ConvexFunction(Piece):
    """The base of all functions of the image.

    ``f(x)`` is its value, ``f <= bound`` is a set, and ``solve(..., minimize=f)`` ranks by it.
    ``f + g`` and ``2 * f`` are functions again. A subclass defines ``value(x)`` and ``subgradient(x)``.

    Attributes
    ----------
    name : str
        What results call the function; by default the name of its class.
    shape : tuple of int or None
        The image's shape, if the function knows it.

    Examples
    --------
    >>> from cfpimaging import sets
    >>> f = sets.L1() + 2 * sets.TotalVariation()
    >>> f([1, 4, 2])  # 7 + 2 · 5
    17.0
    >>> (f <= 20).value([1, 4, 2])  # not above 0, so the image lies in the set
    -3.0
    """

    __array_ufunc__ = None  # so that a NumPy scalar on the left leaves the operation to us

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        _let_pyproximal_defer()
        return super().__new__(cls)

    def value(self, x: Array) -> float:
        """f(x)."""
        raise NotImplementedError(f"{self.name} must define value(x)")

    def subgradient(self, x: Array) -> Array:
        """A g with f(z) ≥ f(x) + Re⟨g, z − x⟩ for every z."""
        raise NotImplementedError(f"{self.name} must define subgradient(x)")

    def __call__(self, x: ArrayLike) -> float:
        return self._checked_number(self.value(floating(x).copy()))

    def __le__(self, bound: float) -> Constraint:
        return LevelSet(self, bound)

    def __ge__(self, bound: float) -> Constraint:
        raise TypeError(f"{self.name} >= bound is not a convex set; only {self.name} <= bound is")

    def __add__(self, other: Any) -> "ConvexFunction":
        from ._proximal import as_function  # late, since that file imports this one

        return Sum([(1.0, self), (1.0, as_function(other, "each term of a sum"))])

    def __mul__(self, factor: float) -> "ConvexFunction":
        return Sum([(number(factor, f"the factor of {self.name}", above=0), self)])

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "ConvexFunction":
        return self * (1 / number(divisor, f"the divisor of {self.name}", above=0))

    def __radd__(self, other: Any) -> "ConvexFunction":
        return self if isinstance(other, int) and other == 0 else self + other  # `sum` begins with 0

    def __lt__(self, bound: float) -> Constraint:
        raise TypeError(f"{self.name} < bound is not a closed set; write {self.name} <= bound")

    # What a function can do, for images like x.

    #: No value is below this.
    _least = -math.inf

    #: How many times the function is adapted to the last image. 0 for one that is convex as it stands.
    _rounds = 0

    #: The length of its gradient at a usual image, over that at white noise of the same size.
    _usual_slope = 1.0

    #: False for a denoiser, which only stands in for a proximal map.
    _has_value = True

    def as_splits(self, x: Array) -> list[Split] | None:
        """The function as a sum of terms with proximal maps, for images like `x`; or None.

        It earns every method for ``minimize=`` but the slow search over level sets.
        """
        return None

    def _adapted(self, image: Array | None) -> "ConvexFunction":
        """The convex function for the round that follows `image`; for None, that of the first round."""
        return self

    def _with_channels(self, axis: int) -> "ConvexFunction":
        """The function for an image that has channels along this axis."""
        return self

    def _spans_all_axes(self) -> bool:
        """Whether it smooths along every axis, since it was not told along which."""
        return False

    def _reweighted(self, image: Array, knee: float) -> "ConvexFunction":
        """The function with less weight on what is large in `image`, as `Reweighted` describes."""
        raise TypeError(f"Reweighted needs L1, GroupL1, TotalVariation or a sum of those; got {self.name}")

    def _level_split(self, x: Array, bound: float) -> Split | None:
        """The set {f ≤ bound} as a `Split`. By default it has one only if f itself has a proximal map."""
        splits = self.as_splits(x)
        if splits is None or len(splits) > 1 or splits[0].operator is not None:
            return None
        prox = splits[0].prox
        return Split(None, lambda v, step: project_by_prox(v, self, prox, bound))

    def _level_reach(self, x: Array, bound: float) -> float:
        """No point of {f ≤ bound} is further from `x` than this."""
        return math.inf


def _let_pyproximal_defer() -> None:
    """Make ``their_function + ours`` reach our `__radd__`: their `__add__` raises where it should defer."""
    base = getattr(sys.modules.get("pyproximal"), "ProxOperator", None)
    if base is not None and base.__add__.__module__ != __name__:
        add = base.__add__
        base.__add__ = lambda f, g: NotImplemented if isinstance(g, ConvexFunction) else add(f, g)


class Function(ConvexFunction):
    """Your own convex function.

    Parameters
    ----------
    value : callable
        ``value(x)`` gives a real number. `x` arrives shaped like the image.
    subgradient : callable
        ``subgradient(x)`` gives an array like `x`: the gradient, wherever there is one.
    prox : callable, optional
        ``prox(x, step)`` gives the minimiser of step·f(z) + ½‖z − x‖². It makes ``minimize=`` much
        quicker, and the projection onto ``f <= bound`` exact.
    name : str, optional
        What results call it.

    References
    ----------
    Parikh and Boyd, "Proximal Algorithms", 2014.

    Examples
    --------
    >>> from cfpimaging import sets
    >>> energy = sets.Function(lambda x: x @ x, lambda x: 2 * x, lambda x, step: x / (1 + 2 * step))
    >>> energy([3, 4]), (energy <= 1).project([3, 4]).round(6).tolist()
    (25.0, [0.6, 0.8])
    """

    def __init__(
        self,
        value: Callable[[Array], float],
        subgradient: Callable[[Array], Array],
        prox: Callable[[Array, float], Array] | None = None,
        name: str = "Function",
    ) -> None:
        for label, given in (("value", value), ("subgradient", subgradient), ("prox", prox or value)):
            if not callable(given):
                raise TypeError(f"{label} must be a function of x, got {type(given).__name__}")
        self._value, self._subgradient, self._prox, self.name = value, subgradient, prox, name

    def value(self, x: ArrayLike) -> float:
        return self._checked_number(self._value(floating(x).copy()))

    def subgradient(self, x: ArrayLike) -> Array:
        x = floating(x)
        return self._checked_image(self._subgradient(x.copy()), x, "subgradient")

    def as_splits(self, x: Array) -> list[Split] | None:
        prox = self._prox
        if prox is None:
            return None
        return [Split(None, lambda v, step: self._checked_image(prox(v.copy(), step), v, "prox"))]


class Sum(ConvexFunction):
    """Σ factor · function."""

    def __init__(self, terms: list[tuple[float, ConvexFunction]]) -> None:
        self._terms = terms
        self.name = " + ".join(f.name if factor == 1 else f"{factor:g} * ({f.name})" for factor, f in terms)
        self.shape = max((f.shape for _, f in terms if f.shape), key=len, default=None)
        self._least = sum(factor * f._least for factor, f in terms)
        self._rounds = max(f._rounds for _, f in terms)

    def _adapted(self, image: Array | None) -> ConvexFunction:
        return Sum([(factor, f._adapted(image)) for factor, f in self._terms]) if self._rounds else self

    def _with_channels(self, axis: int) -> ConvexFunction:
        return Sum([(factor, f._with_channels(axis)) for factor, f in self._terms])

    def _spans_all_axes(self) -> bool:
        return any(f._spans_all_axes() for _, f in self._terms)

    def _reweighted(self, image: Array, knee: float) -> ConvexFunction:
        return Sum([(factor, f._reweighted(image, knee)) for factor, f in self._terms])

    @property
    def _has_value(self) -> bool:  # type: ignore[override]
        return all(f._has_value for _, f in self._terms)

    def _is_sound(self) -> bool:
        return all(f._is_sound() for _, f in self._terms)

    def _wants_axes(self) -> bool:
        return any(f._wants_axes() for _, f in self._terms)

    def value(self, x: Array) -> float:
        return sum(factor * f(x) for factor, f in self._terms)

    def subgradient(self, x: Array) -> Array:
        return np.asarray(sum(factor * f._call("subgradient", floating(x)) for factor, f in self._terms))

    def as_splits(self, x: Array) -> list[Split] | None:
        splits = []
        for factor, f in self._terms:
            own = f.as_splits(x)
            if own is None:
                return None
            splits += [_scaled(split, factor) for split in own]
        return splits


def _scaled(split: Split, factor: float) -> Split:
    """The split of factor·g. Its proximal map is that of g, with a step `factor` times as long."""
    prox, step, fused, ascent = split.prox, split.step, split.fused, split.ascent
    return split._replace(
        prox=lambda v, size: prox(v, factor * size),
        step=None if step is None else lambda v: step(v) / factor,
        fused=None if fused is None else lambda size, *rest: fused(factor * size, *rest),
        ascent=None if ascent is None else lambda size, *rest: ascent(factor * size, *rest),
    )


class LevelSet(Constraint):
    """{x: function(x) ≤ bound}. Made by ``function <= bound``."""

    def __init__(self, function: ConvexFunction, bound: float) -> None:
        if function._rounds or not function._has_value:
            raise TypeError(f"{function.name} is not convex, so it bounds no set; pass it as minimize=")
        self.function, self.name, self.shape = function, function.name, function.shape
        self.bound = number(bound, f"the bound on {function.name}", at_least=function._least)

    def value(self, x: ArrayLike) -> float:
        return self.function(x) - self.bound

    def subgradient(self, x: ArrayLike) -> Array:
        return self.function._call("subgradient", floating(x))

    def project(self, x: ArrayLike) -> Array:
        x = floating(x)
        split = self.as_split(x)
        if split is None or not self._is_exact(x):
            return super().project(x)
        v = forward(split.operator, x)
        nearest = split.prox(v, 1.0)
        return nearest if split.operator is None else x + adjoint(split.operator, nearest - v, x.shape)

    def _is_exact(self, x: Array) -> bool:
        split = self.as_split(x)
        return split is not None and (split.operator is None or split.operator.orthonormal_rows)

    def as_split(self, x: Array) -> Split | None:
        return self.function._level_split(x, self.bound)

    def _violation(self, x: Array, scale: float) -> float:
        excess = self.value(x)
        if excess <= 0:
            return 0.0
        # Either measure alone can be fooled: by a large constant in f, or by a long subgradient.
        of_bound = fraction(excess, abs(self.bound)) if self.bound else 0.0
        return max(of_bound, super()._violation(x, scale))

    def _is_sound(self) -> bool:
        return self.function._is_sound()

    def _wants_axes(self) -> bool:
        return self.function._wants_axes()

    def _reach(self, x: Array) -> float:
        return self.function._level_reach(x, self.bound)
