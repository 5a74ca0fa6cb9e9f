"""The isotropic total variation along any axes of an image or a volume, compiled: its value and its ascent.

`TotalVariation` and the engine's `Corrections` have the plain forms, and a test holds them equal.

The kernels see three axes, (plane, row, column), and a complex pixel as two neighbouring real numbers.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from .._core.checks import Array, real_dtype
from .._core.jit import kernel
from .._core.lanes import VECTOR_BYTES, lane_count, larger, load, ramp, rearrangement, root, smaller, store
from .._core.threads import share
from ..operators import Gradient

#: Over the squared norm of one row's differences, any rate below 2 converges.
_RATE = 1.8
#: What each axis adds to that squared norm. Only along the row do the differences share pixels.
_CURVATURES = 2, 2, 4
_CHUNK = 8  # planes that are swept together. It is fixed, so that threads change no bit of the result
_LAG = 2  # rows by which each sweep follows the one before, while those are still in the cache
_THREAD_WORTH = 100_000  # pixels that repay waking a thread

_other_part = rearrangement(lambda lane, count: lane ^ 1)
# Each pixel's neighbour, at the end of a row: the last pixel is its own.
_next_real = rearrangement(lambda lane, count: min(lane + 1, count - 1))
_next_complex = rearrangement(lambda lane, count: lane + 2 if lane + 2 < count else lane)


def suits_kernels(x: Array) -> bool:
    """Whether `x` has two or three axes, and rows that fill a vector."""
    return x.ndim in (2, 3) and x.shape[-1] * x.itemsize >= VECTOR_BYTES


def ascend_variation(
    step: float, x: Array, multipliers: Array, sweeps: int, *, gradient: Any, weights: Array | None
) -> None:
    """Projected ascent on the dual of step·TV(z) + ½‖z − v‖², a row at a time, in place.

    Keeps x = v − ∇ᵀ·multipliers. Both are C-ordered, and `multipliers` has an image for each of the
    `gradient`'s axes.
    """
    real, parts = real_dtype(x.dtype), 2 if x.dtype.kind == "c" else 1
    volume = x.view(real).reshape(-1, x.shape[-2], x.shape[-1] * parts)
    # Where each of the three axes has its multipliers, or −1.
    axes, gains = gradient.axes, _gains(gradient, real)
    starts = tuple(axes.index(a) * volume.size if a in axes else -1 for a in range(x.ndim - 3, x.ndim))
    rate = _RATE / float(np.dot(_CURVATURES, np.square(gains)))
    bounds = np.zeros(0, real)
    if weights is not None:
        bounds = np.repeat(np.broadcast_to(weights, x.shape), parts).astype(real, copy=False)
    flat = multipliers.view(real).ravel()
    ascend = partial(_ascend, volume, flat, starts, gains, parts, bounds, step, rate, sweeps)

    def take(firsts: range, start: int, stop: int) -> None:
        for first in firsts[start:stop]:
            ascend(first, min(first + _CHUNK, len(volume)))

    # A chunk writes to the plane after it too, so every other chunk waits.
    for offset in (0, _CHUNK):
        firsts = range(offset, len(volume), 2 * _CHUNK)
        share(partial(take, firsts), len(firsts), grain=_THREAD_WORTH // (_CHUNK * volume[0].size) + 1)


@kernel
def _ascend(
    x: Array,
    multipliers: Array,
    starts: tuple[int, int, int],
    gains: tuple[float, float, float],
    parts: int,
    weights: Array,
    step: float,
    rate: float,
    sweeps: int,
    first: int,
    last: int,
) -> None:
    """All sweeps over the planes from `first` to `last`. `weights` are empty, or one for each number.

    For each pixel, the multipliers move by `rate` times the gradient, and are cut back to the length
    step · weight. Then `x` takes the adjoint of their change. `back`, `down` and `right` are the old
    multipliers along the three axes, and a, b and c are first the new ones and then the changes.
    """
    planes, rows, width = x.shape
    lanes, real = lane_count(x), x.dtype.type
    tiny, zero = real(np.finfo(x.dtype).tiny), ramp(x) * 0
    paces, limit = (
        (real(rate) * gains[0], real(rate) * gains[1], real(rate) * gains[2]),
        max(real(step), tiny),
    )
    # A row's last vector ends with the row, and so may overlap the one before. It goes first, and moves
    # only the numbers that are its own.
    final = width - lanes
    overlap = -width % lanes
    its_own = smaller(larger(ramp(x) + (1 - overlap), 0), 1)  # 0 in the first `overlap` lanes, and then 1
    # The row itself changes only once all its differences are taken. Nothing lies before its first pixel.
    across, along = np.zeros(width, real), np.zeros(width + parts, real)
    of_planes, of_rows, of_columns = starts
    for front in range(rows + _LAG * (sweeps - 1)):
        for row in range(front, front - _LAG * sweeps, -_LAG):
            if not 0 <= row < rows:
                continue
            for plane in range(first, last):
                origin = (plane * rows + row) * width
                # To the next plane and the next row. The last is its own neighbour, so it differs by 0.
                behind, below = rows * width * (plane + 1 < planes), width * (row + 1 < rows)
                for column in range(-lanes, final, lanes):  # below 0 stands for the last vector
                    j = final if column < 0 else column
                    at = origin + j
                    here = load(x, at)
                    back = down = right = a = b = c = zero
                    if of_planes >= 0:
                        back = load(multipliers, of_planes + at)
                        a = back + paces[0] * (load(x, at + behind) - here)
                    if of_rows >= 0:
                        down = load(multipliers, of_rows + at)
                        b = down + paces[1] * (load(x, at + below) - here)
                    if of_columns >= 0:
                        if column >= 0:
                            ahead = load(x, at + parts)
                        else:
                            ahead = _next_real(here) if parts == 1 else _next_complex(here)
                        right = load(multipliers, of_columns + at)
                        c = right + paces[2] * (ahead - here)
                    square = a * a + b * b + c * c
                    if parts == 2:
                        square = square + _other_part(square)
                    bound = larger(load(weights, at) * limit, tiny) if weights.size else zero + limit
                    factor = bound / larger(root(square), bound)
                    a, b, c = a * factor - back, b * factor - down, c * factor - right
                    if column < 0:
                        a, b, c = a * its_own, b * its_own, c * its_own
                    if of_planes >= 0:
                        store(multipliers, of_planes + at, back + a)
                        a = a * gains[0]
                        store(x, at + behind, load(x, at + behind) - a)
                    if of_rows >= 0:
                        store(multipliers, of_rows + at, down + b)
                        b = b * gains[1]
                        store(x, at + below, load(x, at + below) - b)
                    if of_columns >= 0:
                        store(multipliers, of_columns + at, right + c)
                    store(across, j, a + b)
                    store(along, j + parts, c * gains[2])
                for column in range(-lanes, final, lanes):
                    j = final if column < 0 else column
                    change = load(across, j) + load(along, j + parts) - load(along, j)
                    store(x, origin + j, load(x, origin + j) + (change * its_own if column < 0 else change))


def _gains(gradient: Gradient, dtype: np.dtype) -> tuple[Any, ...]:
    """The factor on the differences along each of the kernels' three axes; 0 if none are taken."""
    lengths, ndim = dict(zip(gradient.axes, gradient._lengths, strict=True)), len(gradient.dims)
    return tuple(dtype.type(1 / lengths.get(axis, math.inf)) for axis in range(ndim - 3, ndim))


def variation(x: Array, gradient: Gradient) -> float:
    """Σ |∇x| of a real image."""
    return float(_variation(np.ascontiguousarray(x).reshape(-1, *x.shape[-2:]), _gains(gradient, x.dtype)))


@kernel
def _variation(x: Array, gains: tuple[float, float, float]) -> float:
    planes, rows, columns = x.shape
    total = 0.0
    for plane in range(planes):
        for row in range(rows):
            here = x[plane, row]
            behind, below = x[min(plane + 1, planes - 1), row], x[plane, min(row + 1, rows - 1)]
            part = math.hypot(gains[0] * (behind[-1] - here[-1]), gains[1] * (below[-1] - here[-1]))
            for j in range(columns - 1):
                a, b, c = behind[j] - here[j], below[j] - here[j], here[j + 1] - here[j]
                part += math.sqrt((gains[0] * a) ** 2 + (gains[1] * b) ** 2 + (gains[2] * c) ** 2)
            total += part
    return total
