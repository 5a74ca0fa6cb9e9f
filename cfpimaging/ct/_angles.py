"""The angles of a scan: those that repeat, and the arc that each stands for."""

import numpy as np

from .._core.checks import Array
from ._geometry import Geometry

_OPEN = 2.5  # a gap so many times as wide as any other is where the scan ends, and not a view that is missing


def merge_repeats(
    sinogram: Array, weights: Array, geometry: Geometry
) -> tuple[Array, Array, Geometry, float]:
    """One view for each angle, sorted, so that it matters not how the scan was listed.

    Returns their sinogram, weights and geometry, and how many views each stands for on average.
    """
    used = np.flatnonzero(weights.any(axis=1))
    turns = _poses(geometry)[used]
    _, first, which, repeats = np.unique(turns, return_index=True, return_inverse=True, return_counts=True)
    if len(first) == len(used):
        kept = used[first]
        views = np.where(weights[kept] > 0, sinogram[kept], np.nan)
        return views, weights[kept], geometry._resampled(kept), 1
    sums, totals = np.zeros((2, len(first), sinogram.shape[1]), sinogram.dtype)
    np.add.at(sums, which, np.nan_to_num(sinogram[used]) * weights[used])
    np.add.at(totals, which, weights[used])
    means = sums / np.where(totals > 0, totals, np.nan)
    totals /= repeats[:, None]
    return means, totals, geometry._resampled(used[first]), len(used) / len(first)


def same_angles(geometry: Geometry, merged: Geometry) -> Array:
    """For each view, its place among those that `merge_repeats` kept; or −1."""
    own, kept = _poses(geometry), _poses(merged)
    places = np.searchsorted(kept, own).clip(max=len(kept) - 1)
    return np.where(kept[places] == own, places, -1)


def _poses(geometry: Geometry) -> Array:
    """Keys that sort by angle. A view repeats another only if it is shifted alike."""
    return _turns(geometry.radians) + 1j * (0 if geometry._moves is None else geometry._moves[:, 0])


def _turns(radians: Array, period: float = 2 * np.pi) -> Array:
    """From 0 to 1, and equal for angles that differ by rounding alone."""
    return np.round(radians / period % 1, 6) % 1


def arcs_of(radians: Array, period: float) -> tuple[Array, tuple[float, float] | None]:
    """The arc that each view stands for, and the (start, length) of the scan unless it closes the circle."""
    angles, which, repeats = np.unique(_turns(radians, period), return_inverse=True, return_counts=True)
    gaps = np.diff(angles, append=angles[0] + 1) * period
    widest, scanned = np.argmax(gaps), None
    if len(gaps) > 1 and gaps[widest] > _OPEN * np.partition(gaps, -2)[-2]:
        step = (period - gaps[widest]) / (len(gaps) - 1)
        scanned = angles[(widest + 1) % len(gaps)] * period - step / 2, step * len(gaps)
        gaps[widest] = step
    return ((gaps + np.roll(gaps, 1)) / 2 / repeats)[which], scanned


def along_the_arc(radians: Array) -> Array:
    """The order of the views by angle, beginning after the widest gap."""
    order = np.argsort(radians % (2 * np.pi), kind="stable")
    angles = radians[order] % (2 * np.pi)
    gaps = np.diff(angles, prepend=angles[-1] - 2 * np.pi)
    return np.roll(order, -int(np.argmax(gaps.round(6))))
