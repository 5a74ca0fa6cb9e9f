"""Compiled twins for the isotropic total variation of a real two-dimensional image."""

import math

import numpy as np

from ..operators._checks import Array
from ..operators._jit import kernel

_RATE = 0.3  # one row's differences have a squared norm below 6, so any rate below 1/3 converges


@kernel
def ascend_variation(x: Array, multipliers: Array, step: float, sweeps: int) -> None:
    """Projected ascent on the dual of step·TV(z) + ½‖z − v‖², a row at a time, in place.

    Keeps real x = v − ∇ᵀ·multipliers. `multipliers` is shaped like the gradient: (2, rows, columns).
    """
    rows, columns = x.shape
    rate, bound = x.dtype.type(_RATE), x.dtype.type(step)
    slope, sideways = np.zeros(columns, x.dtype), np.zeros(columns + 1, x.dtype)
    downward = np.zeros(columns, x.dtype)
    # Each sweep follows two rows behind the one before, while those are still in the cache.
    for front in range(rows + 2 * (sweeps - 1)):
        for i in range(front, front - 2 * sweeps, -2):
            if not 0 <= i < rows:
                continue
            here, below, down, right = x[i], x[min(i + 1, rows - 1)], multipliers[0, i], multipliers[1, i]
            for j in range(columns - 1):
                slope[j] = here[j + 1] - here[j]
            for j in range(columns):
                a, b = down[j] + rate * (below[j] - here[j]), right[j] + rate * slope[j]
                length = math.sqrt(a * a + b * b)
                factor = bound / (length if length > bound else bound)
                downward[j], sideways[j + 1] = a * factor - down[j], b * factor - right[j]
                down[j], right[j] = a * factor, b * factor
            for j in range(columns):
                here[j] += sideways[j + 1] - sideways[j] + downward[j]
            for j in range(columns):
                below[j] -= downward[j]


@kernel
def variation(x: Array) -> float:
    """Σ |∇x|."""
    total = 0.0
    for i in range(len(x)):
        here, below = x[i], x[min(i + 1, len(x) - 1)]
        row = abs(below[-1] - here[-1])
        for j in range(len(here) - 1):
            a, b = below[j] - here[j], here[j + 1] - here[j]
            row += math.sqrt(a * a + b * b)
        total += row
    return total
