"""From detector counts to line integrals."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from .._core.checks import Array, real_array
from ._sinogram import filled

_FEWEST_VIEWS = 8  # with fewer, a faulty column cannot be told from the object
_DEAD = 0.05  # of the neighbouring columns' response
_WALL = 4.0  # a stripe stands out this many times more than its two sides differ


def prepare(
    counts: ArrayLike, flat: ArrayLike, dark: ArrayLike | None = None, *, rings: bool = True
) -> Array:
    """The sinogram −log((counts − dark) / (flat − dark)), with NaN for rays that cannot be used.

    Those are rays that are masked or have no counts above the dark level, and columns that are dead or stuck.
    Each slice is treated on its own.

    Parameters
    ----------
    counts : array
        Shaped (angle, column) or (angle, slice, column). Integers give single precision.
    flat, dark : array or float
        Counts without the object, and without the beam: a number, one frame, or several frames along
        the first axis, which are averaged.
    rings : bool
        Remove narrow stripes that are the same in all views, and would show as rings. A wire that lies
        exactly on the axis looks like one too.
    """
    raw = counts if isinstance(counts, np.ma.MaskedArray) else np.asarray(counts)
    values = real_array(raw.astype(np.float32) if raw.dtype.kind in "iu" else raw, "counts")
    if values.ndim not in (2, 3) or values.size == 0:
        raise ValueError(
            f"counts must be (angle, column) or (angle, slice, column), got shape {values.shape}"
        )
    offset = _frame(0.0 if dark is None else dark, values, "dark")
    beam = _frame(flat, values, "flat") - offset
    if (beam < 0).mean() > 0.9:
        raise ValueError(
            "flat must be brighter than dark, but is darker nearly everywhere; are they swapped?"
        )
    if not (beam > 0).any():
        raise ValueError(
            "flat must be the counts without the object, but is nowhere above the dark level; "
            "give the real flat field, or its level"
        )
    beam = np.where(np.isfinite(beam), beam, 0)
    with np.errstate(all="ignore"):
        sinogram = -np.log((values - offset) / beam)
    faulty = (beam <= _DEAD * np.median(_windows(beam, 7), axis=-1)) | (beam <= 0) | _stuck(values)
    sinogram[faulty | ~np.isfinite(sinogram)] = np.nan
    if rings and len(values) >= _FEWEST_VIEWS:
        for plane in sinogram.swapaxes(0, 1) if sinogram.ndim == 3 else [sinogram]:
            plane -= _stripes(plane)
    return sinogram


def noise_weights(sinogram: ArrayLike) -> Array:
    """The weights for `reconstruct` if photon noise dominates: exp(−sinogram), and 0 for NaN.

    A ray's variance is the inverse of its count, which is the flat field times this weight.
    """
    values = real_array(sinogram, "sinogram")
    return np.exp(-np.where(np.isfinite(values), values, np.inf).clip(0))


def _frame(frames: ArrayLike, counts: Array, name: str) -> Array:
    """The mean frame, shaped like one view."""
    array, shape = real_array(frames, name), counts.shape[1:]
    if array.size == 0 or (array.ndim and shape not in (array.shape, array.shape[1:])):
        raise ValueError(
            f"{name} must be a number, a frame of shape {shape} like each view of counts, or a stack of "
            f"such frames; got shape {array.shape}"
        )
    mean = array.mean(axis=0, dtype=float) if array.ndim == counts.ndim else array
    return np.broadcast_to(mean, shape).astype(counts.dtype)


def _windows(values: Array, reach: int) -> Array:
    """Each column with its neighbours, along a new last axis."""
    padding = [(0, 0)] * (values.ndim - 1) + [(reach, reach)]
    return sliding_window_view(np.pad(values, padding, mode="edge"), 2 * reach + 1, axis=-1)


def _stuck(counts: Array) -> Array:
    """Columns that never change, though some close by on both sides do."""
    varies = (counts != counts[0]).any(axis=0) | (len(counts) < _FEWEST_VIEWS)
    around = _windows(varies, 4)
    return ~varies & around[..., :4].any(axis=-1) & around[..., 5:].any(axis=-1)


def _stripes(sinogram: Array) -> Array:
    """The amount by which each column stands out from its neighbours in most views."""
    views = filled(sinogram)[~np.isnan(sinogram).all(axis=1)]
    if len(views) < _FEWEST_VIEWS:
        return np.zeros_like(sinogram[0])
    profiles = np.stack([group.mean(axis=0) for group in np.array_split(views, min(len(views), 32))])
    # A median passes over a faint stripe on a slope, so the slope is taken out first.
    slopes = np.median(_windows(np.diff(profiles, append=profiles[:, -1:]), 4), axis=-1)
    levelled = _windows(profiles, 4) - slopes[..., None] * np.arange(-4, 5, dtype=profiles.dtype)
    faint = np.median(profiles - np.median(levelled, axis=-1), axis=0)
    # That would also round off the edge of a centred cylinder, which a short, plain median keeps.
    strong = np.median(profiles - np.median(_windows(profiles, 2), axis=-1), axis=0)
    # The wall of a centred tube is a narrow peak too, but its two sides differ, in nearly every view.
    steps = levelled[..., -3:].mean(axis=-1) - levelled[..., :3].mean(axis=-1)
    low, high = np.quantile(steps, [0.1, 0.9], axis=0)
    strong[abs(strong) < _WALL * _windows(np.maximum(low, -high), 1).max(axis=-1)] = 0
    return np.where(abs(faint) <= 6 * np.median(abs(faint)), faint, strong)
