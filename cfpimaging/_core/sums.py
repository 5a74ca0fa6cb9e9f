"""The sum of squares of a long vector, without BLAS."""

from .checks import Array
from .jit import kernel


@kernel
def sum_of_squares(values: Array) -> float:
    total = 0.0
    for start in range(0, values.size, 1024):  # short runs keep single precision accurate
        run, part = values[start : start + 1024], values.dtype.type(0)
        for i in range(run.size):
            part += run[i] * run[i]
        total += part
    return total
