"""Whatever the user calls an operator, as one of ours."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pylops
import scipy.sparse

from .._core.checks import Array, complex_dtype, floating, in_precision, squared_norm
from ._base import Probed, RowOperator
from ._matrix import Matrix


def as_operator(A: Any, name: str = "A") -> RowOperator:
    """`A` as a `RowOperator`: one of ours, a PyLops or SciPy operator, an array or a sparse matrix."""
    if isinstance(A, RowOperator):
        return A
    if type(A) is pylops.MatrixMult and A.A.shape == A.shape:
        A = A.A
    if all(hasattr(A, attribute) for attribute in ("matvec", "rmatvec", "shape")):
        return _Foreign(A)
    if not (scipy.sparse.issparse(A) or isinstance(A, list | tuple) or hasattr(A, "__array__")):
        raise TypeError(
            f"{name} must be a PyLops or SciPy operator, an array or a sparse matrix; got {type(A).__name__}"
        )
    matrix = Matrix(A)
    if not np.isfinite(matrix.row_norms()).all():
        row = np.argmin(np.isfinite(matrix.row_norms()))
        raise ValueError(f"{name} must be finite, but row {row} holds NaN or infinity")
    return matrix


class _Foreign(Probed):
    """An operator known only by its products. A row costs an adjoint."""

    _cheap_rows = False

    def __init__(self, operator: Any) -> None:
        m, n = operator.shape
        self._operator = operator
        dtype = floating(np.zeros(0, getattr(operator, "dtype", float))).dtype
        # The dtype of a PyLops operator is only a label, so see what it makes of real input.
        if np.iscomplexobj(operator.matvec(np.ones(n, dtype))):
            dtype = complex_dtype(dtype)
        super().__init__(
            tuple(getattr(operator, "dims", (n,))), tuple(getattr(operator, "dimsd", (m,))), dtype
        )

    def _apply(self, product: Callable[[Array], Array], vector: Array) -> Array:
        def once(part: Array) -> Array:
            # A copy in the operator's own dtype: some write to their input, and some return it.
            copy = part.astype(np.result_type(part, self.dtype)).ravel()
            return in_precision(floating(product(copy), "the operator's result"), vector.dtype)

        if vector.dtype.kind == "c" and self.dtype.kind != "c":  # many real operators drop imaginary parts
            return once(vector.real) + 1j * once(vector.imag)
        return once(vector)

    def _forward(self, x: Array) -> Array:
        return self._apply(self._operator.matvec, x)

    def _adjoint_of(self, y: Array) -> Array:
        try:
            return self._apply(self._operator.rmatvec, y)
        except NotImplementedError as error:
            raise TypeError("the operator must have an adjoint, but its rmatvec is not defined") from error

    @functools.cached_property
    def _adjoint_holds(self) -> bool:  # type: ignore[override]
        x = np.random.default_rng(0).standard_normal(2 * self.shape[1]).view(complex)
        y = self._matvec(x)
        return abs(np.vdot(self._rmatvec(y), x) - squared_norm(y)) <= 1e-4 * squared_norm(y)

    def _row(self, i: int) -> Array:
        return self._rmatvec(np.eye(1, self.shape[0], i)[0]).conj()
