"""The sum of squares of a long vector, without BLAS."""

from .checks import Array
from .jit import kernel

_RUN = 1024  # terms summed at a time: short runs keep single precision accurate


@kernel
def sum_of_squares(values: Array) -> float:
    total = 0.0
    for start in range(0, values.size, _RUN):
        run, part = values[start : start + _RUN], values.dtype.type(0)
        for i in range(run.size):
            part += run[i] * run[i]
        total += part
    return total
