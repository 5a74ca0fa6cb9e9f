"""Compiled twins for the isotropic total variation of a real two-dimensional image."""

import math

import numpy as np

from .._core.checks import Array
from .._core.jit import kernel
from .._core.lanes import lane_count, larger, load, root, store

_RATE = 0.3  # one row's differences have a squared norm below 6, so any rate below 1/3 converges


@kernel
def ascend_variation(step: float, x: Array, multipliers: Array, sweeps: int) -> None:
    """Projected ascent on the dual of step·TV(z) + ½‖z − v‖², a row at a time, in place.

    Keeps real x = v − ∇ᵀ·multipliers. Both are C-ordered, and `multipliers` is (2, rows, columns).
    """
    rows, columns = x.shape
    rate, bound = x.dtype.type(_RATE), x.dtype.type(step)
    lanes, size = lane_count(x), x.size
    whole = (columns - 1) // lanes * lanes
    sideways, downward = np.zeros(columns + 1, x.dtype), np.zeros(columns, x.dtype)
    # Each sweep follows two rows behind the one before, while those are still in the cache.
    for front in range(rows + 2 * (sweeps - 1)):
        for i in range(front, front - 2 * sweeps, -2):
            if not 0 <= i < rows:
                continue
            after = min(i + 1, rows - 1)
            for j in range(0, whole, lanes):
                at, under = i * columns + j, after * columns + j
                here, below = load(x, at), load(x, under)
                down, right = load(multipliers, at), load(multipliers, size + at)
                a, b = down + rate * (below - here), right + rate * (load(x, at + 1) - here)
                factor = bound / larger(root(a * a + b * b), bound)
                a, b = a * factor, b * factor
                store(multipliers, at, a)
                store(multipliers, size + at, b)
                store(downward, j, a - down)
                store(sideways, j + 1, b - right)
                store(x, under, below - (a - down))
            for j in range(whole, columns):  # the same, for the pixels that fill no vector
                p = multipliers[0, i, j] + rate * (x[after, j] - x[i, j])
                q = multipliers[1, i, j] + rate * (x[i, min(j + 1, columns - 1)] - x[i, j])
                shrink = bound / max(math.sqrt(p * p + q * q), bound)
                downward[j], sideways[j + 1] = (
                    p * shrink - multipliers[0, i, j],
                    q * shrink - multipliers[1, i, j],
                )
                multipliers[0, i, j], multipliers[1, i, j] = p * shrink, q * shrink
                x[after, j] -= downward[j]
            for j in range(0, whole, lanes):
                change = load(sideways, j + 1) - load(sideways, j) + load(downward, j)
                store(x, i * columns + j, load(x, i * columns + j) + change)
            for j in range(whole, columns):
                x[i, j] += sideways[j + 1] - sideways[j] + downward[j]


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
