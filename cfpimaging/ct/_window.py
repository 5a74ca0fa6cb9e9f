"""The user's sets and prior on a grid that is larger than the user's image, which is a window in it."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pylops import Restriction

from .._core.advice import setting
from .._core.checks import Array, Shape, floating
from ..operators import as_operator
from ..pipeline import Options
from ..sets import Constraint, ConvexFunction, Region, Split, TotalVariation

Window = tuple[slice, ...]


def centred(whole: int, side: int) -> slice:
    return slice((whole - side) // 2, (whole + side) // 2)


def check_shapes(options: Options, shape: Shape) -> None:
    """Refuse sets and priors for other images. A set may also speak of each slice of a volume."""
    for each in (options["prior"], *options["constraints"]):
        allowed = [shape, (math.prod(shape),)]
        allowed += [shape[1:]] if len(shape) == 3 and each is not options["prior"] else []
        if (own := getattr(each, "shape", None)) and tuple(own) not in allowed:
            raise ValueError(
                f"{each.name} is for shape {own}, but the image is {shape}; set " + setting("size")
            )


def placed(constraint: Constraint, grid: Shape, window: Window) -> Constraint:
    mask = np.zeros(grid, bool)
    mask[window] = True
    return constraint if mask.all() else Region(mask, constraint).named(constraint.name)


def prior_on(prior: Any, grid: Shape, window: Window) -> ConvexFunction:
    """A prior that has no shape of its own holds for the whole grid."""
    if isinstance(prior, str):
        return TotalVariation()
    fits = not prior.shape or math.prod(prior.shape) == math.prod(grid)
    return prior if fits else _Within(prior, grid, window)


class _Within(ConvexFunction):
    """f(x[window])."""

    def __init__(self, f: ConvexFunction, grid: Shape, window: Window) -> None:
        self._f, self._window, self.shape, self.name, self._rounds = f, window, grid, f.name, f._rounds

    def value(self, x: ArrayLike) -> float:
        return self._f(floating(x)[self._window])

    def subgradient(self, x: ArrayLike) -> Array:
        slopes = np.zeros_like(x := floating(x))
        slopes[self._window] = self._f._call("subgradient", x[self._window].copy())
        return slopes

    def _adapted(self, image: Array | None) -> ConvexFunction:
        f = self._f._adapted(None if image is None else image[self._window])
        return self if f is self._f else _Within(f, self.shape or (), self._window)

    def as_splits(self, x: Array) -> list[Split] | None:
        if (splits := self._f.as_splits(inner := x[self._window].copy())) is None:
            return None
        pixels = np.arange(x.size).reshape(x.shape)[self._window].ravel()
        cut = Restriction(x.size, pixels, dtype=x.dtype.name)

        def behind_the_cut(split: Split) -> Split:
            shape = inner.shape if split.operator is None else split.operator.dimsd
            operator = as_operator(cut if split.operator is None else split.operator @ cut)
            return Split(operator, lambda v, step: split.prox(v.reshape(shape), step).reshape(v.shape))

        return list(map(behind_the_cut, splits))
