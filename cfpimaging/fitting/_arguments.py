"""The data, the weights and the groups that `fit` is given, checked and in one form."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
import pylops
from numpy.typing import ArrayLike

from .._core.checks import Array, Shape, as_shape, choice, finite_array, floating
from ..operators import RowOperator, as_operator
from ._likelihood import LIKELIHOODS, Likelihood


def operator_of(A: Any, y: ArrayLike, shape: Shape | None) -> RowOperator:
    """None is the identity, and a pair of functions are an operator and its adjoint."""
    if A is not None and not (isinstance(A, tuple | list) and len(A) == 2 and all(map(callable, A))):
        return as_operator(A)
    data = np.nan_to_num(floating(np.ma.filled(y, 0), "y"), posinf=0, neginf=0)
    forward, adjoint = (np.asarray, np.asarray) if A is None else A
    image = floating(adjoint(data.copy()), "the result of A's second function, its adjoint,")
    dims = image.shape if shape is None else as_shape(shape)
    if (found := np.size(forward(image.reshape(dims).copy()))) != data.size:
        raise ValueError(f"A's first function must give the {data.size} values of y, but gave {found}")

    def flat(function: Callable[[Array], Array], takes: Shape) -> Callable[[Array], Array]:
        return lambda values: np.ravel(function(values.reshape(takes)))

    products = flat(forward, dims), flat(adjoint, data.shape)
    operator = pylops.FunctionOperator(*products, data.size, image.size, dtype=image.dtype.name)
    operator.dims, operator.dimsd = dims, data.shape
    return as_operator(operator)


def checked_data(A: RowOperator, y: ArrayLike, weights: ArrayLike | None) -> tuple[Array, Array | None]:
    """The data, with 0 for those that are left out; and the roots of their weights, if they have any."""
    values, roots = floating(np.ma.filled(y, 0) if np.ma.isMaskedArray(y) else y, "y"), None
    if weights is not None:
        given = finite_array(weights, "weights", real=True)
        if given.shape == (len(A._data_sets),) and len(given) > 1:
            given = given.repeat(A._data_sets)
        given = _per_sample(given, "weights", A, y)
        if given.min() < 0 or not given.any():
            raise ValueError(f"weights must be at least 0 and not all 0; the least is {given.min():g}")
        roots = np.sqrt(given)
    if values.size != A.shape[0]:
        return A.as_data(values), None  # which says so
    if np.ma.is_masked(y):
        roots = ~np.ma.getmaskarray(np.ma.asarray(y)).reshape(A.dimsd) * (1.0 if roots is None else roots)
        if not roots.any():
            raise ValueError("y must have a sample that is not masked, but has none")
    if roots is not None:
        values = np.where(roots.reshape(values.shape) > 0, values, 0)
    if bad := np.count_nonzero(~np.isfinite(values)):
        raise ValueError(
            f"y must be finite, but holds NaN or infinity at {bad} of {values.size} places; "
            "to leave those out, give weights=np.isfinite(y)"
        )
    return A.as_data(values), roots


def checked_likelihood(name: str | None, y: Array, for_squares: dict[str, Any]) -> Likelihood | None:
    """`for_squares` has the arguments that only least squares takes."""
    likelihood = None if name is None else LIKELIHOODS[choice(name, "likelihood", list(LIKELIHOODS))]
    if likelihood and (given := [key for key, value in for_squares.items() if value is not None]):
        raise ValueError(f'{given[0]}= is for least squares, and not for likelihood="{name}"; leave it out')
    if name == "poisson" and (np.iscomplexobj(y) or y.min() < 0):
        came = f"dtype {y.dtype}" if np.iscomplexobj(y) else f"{y.min():g}"
        raise ValueError(f'likelihood="poisson" needs counts, with no background taken off; y has {came}')
    return likelihood


def _per_sample(values: Array, name: str, A: RowOperator, y: ArrayLike) -> Array:
    """One value for each sample, shaped like the data of `A`."""
    if values.size == A.shape[0]:
        return A.as_data(values, name)
    for layout in (A.dimsd, np.shape(y)):
        with contextlib.suppress(ValueError):
            return np.broadcast_to(values, layout).reshape(A.dimsd)
    raise ValueError(f"{name} must have the data's shape, {A.dimsd}, or broadcast to it; got {values.shape}")


def checked_groups(groups: ArrayLike, A: RowOperator, y: ArrayLike) -> Array:
    """Labels from 0 up in the same order, and −1 for those that were negative."""
    labels = _per_sample(finite_array(groups, "groups", real=True), "groups", A, y)
    return np.where(labels < 0, -1, np.unique(labels, return_inverse=True)[1].reshape(labels.shape))
