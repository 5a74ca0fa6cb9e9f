"""Stored matrices, dense or sparse, as row operators."""

from typing import Any

import numpy as np
import scipy.sparse

from ._base import Probed, RowOperator
from ._checks import Array, Shape, floating, in_precision, real_dtype
from ._sweeps import squared_row_norms, sweep_dense, sweep_sparse


class Matrix(Probed):
    """An array or a SciPy sparse matrix. A C-ordered array is used in place, and never written to."""

    def __init__(self, matrix: Any, dims: Shape | None = None, dimsd: Shape | None = None) -> None:
        self.sparse = scipy.sparse.issparse(matrix)
        if not self.sparse:
            matrix = floating(matrix, "A")
        if matrix.ndim != 2 or 0 in matrix.shape:
            raise ValueError(f"A must be a matrix with rows and columns, got shape {matrix.shape}")
        if self.sparse:
            matrix = scipy.sparse.csr_array(
                matrix, dtype=floating(np.zeros(0, matrix.dtype)).dtype, copy=True
            )
            matrix.sum_duplicates()
        self.matrix: Any = matrix if self.sparse else np.ascontiguousarray(matrix)
        super().__init__(dims or matrix.shape[1:], dimsd or matrix.shape[:1], matrix.dtype)
        self._by_precision = {real_dtype(self.dtype): self.matrix}

    def _in(self, dtype: np.dtype) -> Any:
        precision = real_dtype(dtype)
        if precision not in self._by_precision:
            self._by_precision[precision] = in_precision(self.matrix, precision)
        return self._by_precision[precision]

    def _forward(self, x: Array) -> Array:
        return product(self._in(x.dtype), x.ravel())

    def _adjoint_of(self, y: Array) -> Array:
        return product(self._in(y.dtype).T, y.ravel().conj()).conj()

    def _row(self, i: int) -> Array:
        return self._dense_rows(np.array([i]))[0]

    def _dense_rows(self, indices: Array) -> Array:
        return self.matrix[indices].toarray() if self.sparse else self.matrix[indices]

    def _rows(self, indices: Array) -> RowOperator:
        return Matrix(self.matrix[indices], self.dims)

    def _row_norms(self) -> Array:
        if self.sparse:
            return np.sqrt(abs(self.matrix).astype(float).power(2).sum(axis=1))
        squares = np.empty(self.shape[0])
        squared_row_norms(self.matrix, squares)
        return np.sqrt(squares)

    def _stored(self) -> Any:
        return self.matrix

    def _sweep(self, x: Array, lower: Array, upper: Array, relaxation: float, order: Array) -> float:
        matrix, squares = self._in(x.dtype), self.row_norms() ** 2
        inverse = (relaxation / np.where(squares > 0, squares, np.inf)).astype(x.real.dtype)
        sweep = sweep_sparse if self.sparse else sweep_dense
        entries = (matrix.data, matrix.indices, matrix.indptr) if self.sparse else matrix
        return sweep(entries, inverse, x, lower, upper, lower is upper, order) / relaxation


def product(matrix: Any, vector: Array) -> Array:
    """matrix @ vector, without the complex copy of a real matrix that NumPy would make."""
    if matrix.dtype.kind != "c" and vector.dtype.kind == "c":
        return matrix @ vector.real.copy() + 1j * (matrix @ vector.imag.copy())
    return matrix @ vector
