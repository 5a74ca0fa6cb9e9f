"""Compiled cyclic passes over stored rows. `RowOperator._sweep` says what they compute."""

from typing import Any

from numba import types
from numba.extending import overload

from ._checks import Array
from ._jit import kernel


def _like(value: Any, x: Array) -> Any:
    """`value`, without its imaginary part if `x` is real. Exists only in compiled code."""
    raise NotImplementedError


@overload(_like)
def _compile_like(value: Any, x: Any) -> Any:
    def keep(value: Any, x: Any) -> Any:
        return value

    def drop(value: Any, x: Any) -> Any:
        return value.real

    return keep if isinstance(x.dtype, types.Complex) else drop


@kernel
def _miss(product: Any, lower: Any, upper: Any, equality: bool) -> Any:
    if equality:
        return product - lower
    return product.real - min(max(product.real, lower.real), upper.real)


@kernel
def sweep_dense(
    matrix: Array, inverse: Array, x: Array, lower: Array, upper: Array, equality: bool, order: Array
) -> float:
    """`inverse` holds relaxation / ‖row‖², or 0 for a row of zeros. Returns Σ inverse·|miss|²."""
    total = 0.0
    zero = matrix.dtype.type(0) * x.dtype.type(0)
    step, last = zero, matrix[order[0]]
    for i in order:
        row, product = matrix[i], zero
        if step == 0:
            for j in range(x.size):
                product += row[j] * x[j]
        else:
            # The last row's update rides on this row's product, so x is read once a row.
            for j in range(x.size):
                value = x[j] - _like(step * last[j].conjugate(), x)
                x[j] = value
                product += row[j] * value
        miss = _miss(product, lower[i], upper[i], equality)
        step, last = zero + miss * inverse[i], row
        total += (step * miss.conjugate()).real
    for j in range(x.size):
        x[j] -= _like(step * last[j].conjugate(), x)
    return total


@kernel
def sweep_sparse(
    matrix: tuple[Array, Array, Array],
    inverse: Array,
    x: Array,
    lower: Array,
    upper: Array,
    equality: bool,
    order: Array,
) -> float:
    """As `sweep_dense`, for the (data, indices, indptr) of a CSR matrix."""
    values, columns, starts = matrix
    total = 0.0
    for i in order:
        product = values.dtype.type(0) * x.dtype.type(0)
        for k in range(starts[i], starts[i + 1]):
            product += values[k] * x[columns[k]]
        miss = _miss(product, lower[i], upper[i], equality)
        step = miss * inverse[i]
        if step != 0:
            total += (step * miss.conjugate()).real
            for k in range(starts[i], starts[i + 1]):
                x[columns[k]] -= _like(step * values[k].conjugate(), x)
    return total


@kernel
def squared_row_norms(matrix: Array, out: Array) -> None:
    for i in range(matrix.shape[0]):
        total = 0.0
        for j in range(matrix.shape[1]):
            real, imaginary = 0.0 + matrix[i, j].real, 0.0 + matrix[i, j].imag
            total += real * real + imaginary * imaginary
        out[i] = total
