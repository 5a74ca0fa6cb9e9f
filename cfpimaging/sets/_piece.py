"""What sets and functions have in common: a name, hints about the image, and a split form."""

import copy
import functools
import math
import uuid
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from .._core.checks import Array, Shape, in_precision
from ..operators._base import RowOperator


class Split(NamedTuple):
    """A set or function written as g(operator · x), where g has a cheap proximal map."""

    #: None is the identity.
    operator: RowOperator | None
    #: (v, step) → argmin step·g(z) + ½‖z − v‖². For a set, the projection. Never writes to v.
    prox: Callable[[Array, float], Array]
    #: v → a step at which `prox` changes v by a fair part of its size. Functions only.
    step: Callable[[Array], float] | None = None
    #: The one point of the set, if g is the indicator of a point.
    target: Array | None = None
    #: A compiled twin of `engine._terms.Term.update`.
    fused: Callable[..., tuple[float, float, float, float]] | None = None
    #: A compiled twin of `engine._corrections.Correction.apply`.
    ascent: Callable[..., None] | None = None


class Piece:
    """The base of sets and functions."""

    #: The image's shape, if this piece knows it.
    shape: Shape | None = None
    # Stored arrays vote on the image's dtype. Measured data outrank the rest on precision.
    _dtype: np.dtype | None = None
    _measured = False

    @functools.cached_property
    def name(self) -> str:
        """What results call it."""
        return type(self).__name__

    def named(self, name: str) -> Self:
        """A copy that results call `name`."""
        if not isinstance(name, str) or not name:
            raise TypeError(f"name must be a non-empty string, got {name!r}")
        twin = copy.copy(self)
        vars(twin)["name"] = name
        return twin

    def __repr__(self) -> str:
        return f"<{self.name}>"

    @functools.cached_property
    def _identity(self) -> uuid.UUID:
        """Tells a continued run whether it has met this very piece before. Survives pickling."""
        return uuid.uuid4()

    def _call(self, method: str, x: Array, *arguments: Any) -> Array:
        """An image from one of our methods; a user's gets a copy to work on, and is checked."""
        function = getattr(self, method)
        if getattr(function, "__module__", "").startswith("cfpimaging."):
            return function(x, *arguments)
        return self._checked_image(function(x.copy(), *arguments), x, method)

    def _checked_image(self, result: Any, x: Array, method: str) -> Array:
        image = np.asarray(result)
        if image.dtype.kind not in "biufc":
            raise TypeError(f"{self.name}.{method} must return an array, got {type(result).__name__}")
        if image.shape != x.shape:
            raise ValueError(f"{self.name}.{method} must return the shape of x, {x.shape}; got {image.shape}")
        if not np.isfinite(image).all():
            raise ValueError(f"{self.name}.{method} returned NaN or infinity; is it dividing by zero?")
        return in_precision(image, x.dtype)

    def _checked_number(self, result: Any) -> float:
        value = np.asarray(result)
        if value.size != 1 or value.dtype.kind not in "iuf":
            came = f"{value.dtype} of shape {value.shape}" if value.dtype.kind != "O" else repr(result)
            raise TypeError(f"{self.name}.value must return one real number, got {came}")
        if not math.isfinite(value.item()):
            raise ValueError(f"{self.name}.value must be finite everywhere, but returned {value.item()}")
        return float(value.item())


def fit(array: Array, x: Array, name: str) -> Array:
    """A stored array in the precision of `x`, and in its shape or one that broadcasts to it."""
    if array.shape == x.shape and array.dtype is x.dtype:
        return array
    if array.size == x.size and 1 in (array.ndim, x.ndim):
        array = array.reshape(x.shape)
    elif array.shape != x.shape and (
        array.ndim > x.ndim
        or any(a not in (1, b) for a, b in zip(array.shape[::-1], x.shape[::-1], strict=False))
    ):
        raise ValueError(f"{name} has shape {array.shape}, which does not fit an array of shape {x.shape}")
    return array if array.dtype == bool else in_precision(array, x.dtype)


def forward(operator: RowOperator | None, x: Array) -> Array:
    """operator · x, shaped like the operator's data. None is the identity."""
    return x if operator is None else operator._matvec(x).reshape(operator.dimsd)


def adjoint(operator: RowOperator | None, v: Array, shape: Shape) -> Array:
    """operatorᴴ · v, in the given shape."""
    return (v if operator is None else operator._rmatvec(v)).reshape(shape)
