"""One level of the orthogonal wavelet transform along one axis, compiled."""

import numpy as np

from ..._core.checks import Array, real_dtype
from ..._core.jit import kernel


def transform(block: Array, filters: Array, axis: int, *, adjoint: bool) -> None:
    """Replace `block` by its coarse half and then its details; or undo that. An odd last sample is coarse."""
    real = real_dtype(block.dtype)
    if block.ndim == 2 and axis == 1:  # to transpose would take longer than to filter
        half, taps = block.shape[1] // 2, filters.shape[1]
        phases, bands = np.empty((2, half + taps // 2), block.dtype), np.empty((2, half), block.dtype)
        places = (np.arange(phases.size) + 1 - taps // 2) % max(2 * half, 1)
        buffers = phases, bands, phases.view(real), bands.view(real)
        if half:
            _filter_rows(block, *buffers, places, filters.astype(real), adjoint)
        return
    block = block.swapaxes(0, axis)
    source, target = np.array(block, order="C"), np.zeros(block.shape, block.dtype)
    old, new = (array.reshape(len(block), -1).view(real) for array in (source, target))
    _filter(old, new, filters.astype(real), adjoint)
    block[...] = target


@kernel
def _filter(old: Array, new: Array, filters: Array, adjoint: bool) -> None:
    """Add to `new` the filtered `old`, down the rows and with periodic edges."""
    half, taps = len(old) // 2, filters.shape[1]
    if len(old) % 2:
        new[-1 if adjoint else half] = old[half if adjoint else -1]
    for i, k, band in np.ndindex(half, taps, 2):
        sample, coefficient = (2 * i + k + 1 - taps // 2) % (2 * half), i + band * (len(old) - half)
        source, target = (old[coefficient], new[sample]) if adjoint else (old[sample], new[coefficient])
        tap = filters[band, k]
        for j in range(len(target)):
            target[j] += tap * source[j]


@kernel
def _filter_rows(
    block: Array,
    phases: Array,
    bands: Array,
    phase_parts: Array,
    band_parts: Array,
    places: Array,
    filters: Array,
    adjoint: bool,
) -> None:
    """In place along each row, by way of its even and odd samples, taken from the periodic `places`.

    The `parts` are the same memory as `phases` and `bands`, seen as real numbers.
    """
    length, half = block.shape[1], bands.shape[1]
    width = band_parts.shape[1]
    for row in block:
        odd_one = row[half if adjoint else -1]
        if adjoint:
            phases[:] = 0
            for i in range(half):
                bands[0, i], bands[1, i] = row[i], row[length - half + i]
        else:
            bands[:] = 0
            for i in range(phases.shape[1]):
                phases[0, i], phases[1, i] = row[places[2 * i]], row[places[2 * i + 1]]
        for k, band in np.ndindex(filters.shape[1], 2):
            samples, tap = phase_parts[k % 2, k // 2 * (width // half) :], filters[band, k]
            source, target = (band_parts[band], samples) if adjoint else (samples, band_parts[band])
            for j in range(width):
                target[j] += tap * source[j]
        if adjoint:
            row[:] = 0
            for i in range(phases.shape[1]):
                row[places[2 * i]] += phases[0, i]
                row[places[2 * i + 1]] += phases[1, i]
        else:
            for i in range(half):
                row[i], row[length - half + i] = bands[0, i], bands[1, i]
        if length % 2:
            row[-1 if adjoint else half] = odd_one
