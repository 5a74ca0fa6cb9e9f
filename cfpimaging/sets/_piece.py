"""What sets and functions have in common: a name, hints about the image, and a split form."""

import copy
import functools
import math
import uuid
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from .._core.checks import Array, Shape, in_precision, like
from ..operators import RowOperator


class Split(NamedTuple):
    """A set or function written as g(operator · x), where g has a cheap proximal map.

    Parameters
    ----------
    operator : RowOperator or None
        None is the identity.
    prox : callable
        (v, step) → the z with the least step·g(z) + ½‖z − v‖². For a set, the projection. It never
        writes to v.
    step : callable, optional
        v → a step at which `prox` changes v by a fair part of its size. Functions only.
    target : array, optional
        The one point of the set, if it has only one.
    fused : callable, optional
        (step, penalty, relaxation, x, z, u, total) → (‖Δz‖², ‖Δu‖², ‖z‖², ‖u‖²). It does what `Splitting`
        does for this term in an iteration, in place and in one compiled trip over the image.
    ascent : callable, optional
        (step, x, multipliers, sweeps) → None. It takes `sweeps` steps toward the proximal map of the whole
        g(operator · x), in place, and keeps x + operatorᴴ · multipliers as it is.
    is_exact : bool
        False if `prox` is only near a proximal map. Methods then take less momentum when they swing.

    Examples
    --------
    The total variation is a sum of magnitudes behind the gradient, and its `prox` shrinks them.

    >>> import numpy as np
    >>> from cfpimaging import sets
    >>> x = np.array([0.0, 5.0, 5.0])
    >>> (split,) = sets.TotalVariation().as_splits(x)
    >>> split.prox(split.forward(x), 1.0)[0, :2].tolist()
    [4.0, 0.0]
    """

    operator: RowOperator | None
    prox: Callable[[Array, float], Array]
    step: Callable[[Array], float] | None = None
    target: Array | None = None
    fused: Callable[..., tuple[float, float, float, float]] | None = None
    ascent: Callable[..., None] | None = None
    is_exact: bool = True

    def forward(self, x: Array) -> Array:
        """operator · x, shaped like the operator's data."""
        return forward(self.operator, x)

    def adjoint(self, v: Array, x: Array) -> Array:
        """operatorᴴ · v, in the shape and dtype of the image `x`."""
        return like(adjoint(self.operator, v, x.shape), x)

    def zeros(self, x: Array) -> Array:
        """Zeros like `forward(x)`."""
        if self.operator is None:
            return np.zeros_like(x)
        return np.zeros(self.operator.dimsd, self.operator._data_dtype(x.dtype))

    @property
    def gain(self) -> float:
        """The operator's norm; 1 if it is the identity, or zero."""
        return 1.0 if self.operator is None else self.operator.spectral_norm or 1.0


class Piece:
    """The base of sets and functions."""

    #: The image's shape, if this piece knows it.
    shape: Shape | None = None
    #: The dtype of the arrays that it holds. Without a start, `solve` takes the image's dtype from these.
    _dtype: np.dtype | None = None
    #: True if those arrays are measured data, whose precision counts before that of any others.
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

    def _is_sound(self) -> bool:
        """False if an operator's adjoint is wrong, so that no proof and no optimum may rest on this piece."""
        return True

    def _wants_axes(self) -> bool:
        """Whether it would treat a flattened image differently."""
        return False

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


def fitted(array: Array, x: Array, name: str) -> Array:
    """A stored array in the precision of `x`, and in its shape or one that broadcasts to it."""
    if array.shape == x.shape and array.dtype is x.dtype:
        return array
    if array.size == x.size and 1 in (array.ndim, x.ndim):  # one of the two is the other, flattened
        array = array.reshape(x.shape)
    elif array.shape != x.shape and not _broadcasts(array.shape, x.shape):
        raise ValueError(f"{name} has shape {array.shape}, which does not fit an array of shape {x.shape}")
    return array if array.dtype == bool else in_precision(array, x.dtype)


def _broadcasts(shape: Shape, target: Shape) -> bool:
    from_the_last = zip(shape[::-1], target[::-1], strict=False)
    return len(shape) <= len(target) and all(size in (1, wanted) for size, wanted in from_the_last)


def forward(operator: RowOperator | None, x: Array) -> Array:
    """operator · x, shaped like the operator's data. None is the identity."""
    return x if operator is None else operator._matvec(x).reshape(operator.dimsd)


def adjoint(operator: RowOperator | None, v: Array, shape: Shape) -> Array:
    """operatorᴴ · v, in the given shape."""
    return (v if operator is None else operator._rmatvec(v)).reshape(shape)
