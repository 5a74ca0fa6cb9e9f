"""The compiled twin of `WaveletNorm._shrink`, for a plane and four taps.

The details of a row are made, clipped and filtered back along the row while they are in the nearest
cache, so no band is ever stored. Images are (part, row, column), the parts being real and imaginary.
Rows that are filtered along carry a margin on both sides, filled from their other end.
"""

import math

import numpy as np

from .._core.checks import Array
from .._core.jit import kernel
from .._core.lanes import MARGIN, lane_count, larger, load, root, store


@kernel
def shrink_plane(x: Array, weights: Array, step: float, taps: Array) -> None:
    """x ← x − Wᴴ·clip(W x, step·weights). `weights` has three bands a level, and one more."""
    levels, (_, rows, columns) = len(weights) // 3, x.shape
    width = -(-columns // MARGIN) * MARGIN
    margin = max(2**levels, 16)
    lines = np.zeros((10, 2 * margin + width), x.dtype)
    # The coarse band and its successor; then each level's pull on its two halves down the columns.
    planes = np.empty((2 + 2 * levels, 2, rows, width), x.dtype)
    planes[0, :, :, columns:] = 0
    for part, row in np.ndindex(2, rows):
        source, target = x[part, row], planes[0, part, row]
        for j in range(columns):
            target[j] = source[j]
    for level in range(levels):
        _analyse(planes, lines, margin, weights, step, taps, level, level % 2)
    for level in range(levels - 1, -1, -1):
        _synthesise(planes, lines, margin, columns, taps, level, level < levels - 1)
    for part, row in np.ndindex(2, rows):
        source, target = planes[0, part, row], x[part, row]
        for j in range(columns):
            target[j] -= source[j]


@kernel
def _four(array: Array, places: tuple[int, int, int, int], offset: int):  # type: ignore[no-untyped-def]
    a, b, c, d = places
    return load(array, a + offset), load(array, b + offset), load(array, c + offset), load(array, d + offset)


@kernel
def _dot(values, taps):  # type: ignore[no-untyped-def]
    return values[0] * taps[0] + values[1] * taps[1] + values[2] * taps[2] + values[3] * taps[3]


@kernel
def _rows_near(row: int, gap: int, rows: int, width: int) -> tuple[int, int, int, int]:
    return (row - gap) % rows * width, row * width, (row + gap) % rows * width, (row + 2 * gap) % rows * width


@kernel
def _wrap(lines: Array, margin: int, columns: int, reach: int) -> None:
    for line in range(len(lines)):
        for k in range(reach):
            lines[line, margin - 1 - k] = lines[line, margin + columns - 1 - k]
            lines[line, margin + columns + k] = lines[line, margin + k]


@kernel
def _analyse(
    planes: Array,
    lines: Array,
    margin: int,
    weights: Array,
    step: float,
    taps: Array,
    level: int,
    source: int,
) -> None:
    _, _, rows, width = planes.shape
    columns, gap, lanes = weights.shape[2], 2**level, lane_count(planes)
    line, part = lines.shape[1], rows * width
    low = taps[0, 0], taps[0, 1], taps[0, 2], taps[0, 3]
    high = taps[1, 0], taps[1, 1], taps[1, 2], taps[1, 3]
    along = margin - gap, margin, margin + gap, margin + 2 * gap
    back = margin + gap, margin, margin - gap, margin - 2 * gap
    tiny = math.sqrt(np.finfo(planes.dtype).tiny)
    for row in range(rows):
        # Lines 0, 1: low down the columns, in two parts. Lines 2, 3: high.
        down = _rows_near(row, gap, rows, width)
        for p in range(2):
            for j in range(0, columns, lanes):
                values = _four(planes, down, (2 * source + p) * part + j)
                store(lines, p * line + margin + j, _dot(values, low))
                store(lines, (2 + p) * line + margin + j, _dot(values, high))
        _wrap(lines[:4], margin, columns, 2 * gap)
        # Lines 4 to 9: the three clipped details.
        for band in range(3):
            half, filter_ = (0 if band == 0 else 2 * line), (low if band == 1 else high)
            # A vector that overruns its row of weights is harmless: the coarse band's lie behind them all.
            start = ((3 * level + band) * rows + row) * columns
            for j in range(0, columns, lanes):
                re = _dot(_four(lines, along, half + j), filter_)
                im = _dot(_four(lines, along, half + line + j), filter_)
                limit = load(weights, start + j) * step
                factor = limit / larger(root(re * re + im * im) + tiny, limit)
                store(lines, (4 + 2 * band) * line + margin + j, re * factor)
                store(lines, (5 + 2 * band) * line + margin + j, im * factor)
        _wrap(lines[4:], margin, columns, 2 * gap)
        for p in range(2):
            for j in range(0, columns, lanes):
                at, here = p * part + row * width + j, p * line + j
                store(planes, 2 * (1 - source) * part + at, _dot(_four(lines, along, here), low))
                store(planes, (4 + 4 * level) * part + at, _dot(_four(lines, back, 4 * line + here), high))
                both = _dot(_four(lines, back, 6 * line + here), low)
                both = both + _dot(_four(lines, back, 8 * line + here), high)
                store(planes, (6 + 4 * level) * part + at, both)


@kernel
def _synthesise(
    planes: Array, lines: Array, margin: int, columns: int, taps: Array, level: int, has_coarser: bool
) -> None:
    """Plane 0 holds the coarser levels' pull on this level's coarse band, and gets that on its input."""
    _, _, rows, width = planes.shape
    gap, lanes, part = 2**level, lane_count(planes), rows * width
    low = taps[0, 0], taps[0, 1], taps[0, 2], taps[0, 3]
    high = taps[1, 0], taps[1, 1], taps[1, 2], taps[1, 3]
    back = margin + gap, margin, margin - gap, margin - 2 * gap
    for p in range(2):
        lows, highs = (4 + 4 * level + p) * part, (6 + 4 * level + p) * part
        for row in range(rows if has_coarser else 0):
            for j in range(0, columns, lanes):
                store(lines, margin + j, load(planes, p * part + row * width + j))
            _wrap(lines[:1], margin, columns, 2 * gap)
            for j in range(0, columns, lanes):
                at = lows + row * width + j
                store(planes, at, load(planes, at) + _dot(_four(lines, back, j), low))
        for row in range(rows):
            up = _rows_near(row, -gap, rows, width)
            for j in range(0, columns, lanes):
                pull = _dot(_four(planes, up, lows + j), low) + _dot(_four(planes, up, highs + j), high)
                store(planes, p * part + row * width + j, pull)
