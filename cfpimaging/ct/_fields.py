"""Flat and dark fields, from frames of which some may be spoiled."""

from typing import Any

import numpy as np

from .._core.checks import Array, Shape, real_array
from .._core.estimates import chance_limit

_FEWEST_FRAMES = 3  # of two that differ, either could be the bad one
_LEAST_FAULT = 0.02  # of the value: less is no fault, however quiet the other frames are
_OTHER_LEVEL = 0.2  # a frame that is this much brighter or darker had the shutter, or the object, in the way
_SPOILED = 0.1  # the share of wild values, from which the rest of a frame is not trusted either


def as_frames(field: Any, view: Shape, name: str) -> Any:
    """A stack of frames of the shape of a `view`. If it is one already, it is not read."""
    if 0 in field.shape or (field.shape and view not in (field.shape, field.shape[1:])):
        raise ValueError(
            f"{name} must be a number, a frame of shape {view} like each view, or a stack of such frames; "
            f"got shape {field.shape}"
        )
    return field if len(field.shape) > len(view) else np.broadcast_to(real_array(field, name), (1, *view))


def field_of(frames: Array, leave_out: bool) -> tuple[Array, int]:
    """The mean of the frames, and how many of their values were left out of it. Each row stands alone."""
    if not leave_out or len(frames) < _FEWEST_FRAMES:
        return frames.mean(axis=0, dtype=float), 0
    usual = np.median(frames, axis=0)
    known, is_known = np.nan_to_num(frames, posinf=0, neginf=0), np.isfinite(usual)
    usual = np.where(is_known, usual, 0)
    # The beam flickers from frame to frame, which does no harm.
    totals = (known * is_known).sum(axis=-1, keepdims=True)
    levels = np.median(np.divide(known, usual, np.ones_like(known), where=usual > 0), axis=-1, keepdims=True)
    distances = abs(known - levels * usual) * is_known
    # With three frames, a third of the distances are zero by construction; so the upper third counts.
    noise = np.percentile(distances, 100 * (1 + 1 / len(frames)) / 2, axis=(0, -1), keepdims=True)
    # Photon noise is greater where the beam is brighter. And counts that are whole numbers differ by 1.
    brightness = usual.clip(0) / np.median(usual, axis=-1, keepdims=True).clip(1e-30)
    noise = noise * np.sqrt(brightness).clip(1)
    step = float(np.all(known == known.round()))
    # Twice that distance is at least a deviation, even of a few frames.
    chance = 2 * chance_limit(frames.size) * np.maximum(noise, step)
    wild = distances > np.maximum(chance, _LEAST_FAULT * abs(usual))
    off = abs(totals - np.median(totals, axis=0)) / frames.shape[-1]
    wild |= (abs(levels - 1) > _OTHER_LEVEL) & (off > noise.max(axis=-1, keepdims=True))
    wild |= wild.mean(axis=-1, keepdims=True) > _SPOILED
    wild &= ~wild.all(axis=0)
    return frames.mean(axis=0, dtype=float, where=~wild), int(wild.sum())


def flats_in_time(frames: Array, times: Array, views: int, leave_out: bool) -> tuple[Array, Array, int]:
    """A flat field for each run of frames with no view between them, and its share in each view.

    `times` are counted in views. The third result is the number of values that were left out.
    """
    runs = np.ceil(times).clip(0, views)
    fields, wild = zip(*(field_of(frames[runs == run], leave_out) for run in np.unique(runs)), strict=True)
    moments = [times[runs == run].mean() for run in np.unique(runs)]
    shares = [np.interp(np.arange(views), moments, one) for one in np.eye(len(moments))]
    return np.stack(fields), np.stack(shares, axis=1), sum(wild)
