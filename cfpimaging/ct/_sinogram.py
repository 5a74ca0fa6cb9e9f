"""Checks on a sinogram, and small facts about its values."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.advice import setting
from .._core.checks import Array, as_shape, finite_array, real_array, rms
from .._core.estimates import LEAST_NOISE
from .._core.machine import in_bytes, memory
from ._geometry import Geometry

_LARGEST_SIDE = 16384
_FEWEST_COUNTS = 20  # no beam is left behind a line integral of this size
_ENDS = 20  # the outer twentieths of the detector are taken to lie beside the object
#: In counts, they exceed the mean by this share of the deviation, and reach this share of the brightest.
_OVER_MEAN, _NEARLY_BRIGHTEST = 0.3, 0.5
#: Times the deviation of the noise once back-projected. Over simulated scans of 30 to 360 views with 0.5 to
#: 5 % noise, the best strength was 0.7 to 1.1 times that.
_STRENGTH_PER_NOISE = 0.8


class Prepared(np.ndarray):
    """A sinogram that `prepare` corrected unasked. It and its parts tell `reconstruct`, which reports it."""

    corrections: dict[str, Any]

    @classmethod
    def of(cls, sinogram: Array, corrections: dict[str, Any]) -> Array:
        marked = sinogram.view(cls)
        marked.corrections = corrections
        return marked

    def __array_finalize__(self, source: Any) -> None:
        self.corrections = corrections_of(source)

    def __array_wrap__(self, array: Any, *_: Any) -> Any:
        return np.asarray(array)[()]  # what is computed from it is plain


def corrections_of(sinogram: Any) -> dict[str, Any]:
    return getattr(sinogram, "corrections", {}) if isinstance(sinogram, Prepared) else {}


def check_views(shape: tuple[int, ...], geometry: Geometry, name: str, axes: tuple[int, ...]) -> None:
    """Refuse an array of this shape if it cannot belong to `geometry`, or has not so many `axes`."""
    if len(shape) not in axes or 0 in shape or shape[-1] < 2:
        rows = "row" if name == "views" else "slice"
        layout = " or ".join({2: "(angle, column)", 3: f"(angle, {rows}, column)"}[n] for n in axes)
        hint = "; for a stack, use ct.reconstruct_slices" * (len(shape) == 3 and axes == (2,))
        hint += "; for one row, use ct.FanBeam" * (len(shape) == 2 and name == "views")
        raise ValueError(f"{name} must be {layout} with 2 or more columns, got shape {shape}{hint}")
    if shape[0] != (views := len(geometry.radians)):
        hint = "; transpose it so that the angles come first" * (views in shape[1:])
        raise ValueError(f"{name} must have a view for each of the {views} angles, got shape {shape}{hint}")
    if geometry.center is not None and not -0.5 <= geometry.center <= shape[-1] - 0.5:
        raise ValueError(
            f"center must be a detector column, 0 to {shape[-1] - 1}, got {geometry.center:g}; "
            "it counts from the first column, not from the middle"
        )


def checked_sinogram(sinogram: ArrayLike, geometry: Geometry, *, axes: tuple[int, ...] = (2,)) -> Array:
    """A floating copy with one view for each angle, and NaN for every ray that is masked or not finite."""
    array = real_array(sinogram, "sinogram")
    check_views(array.shape, geometry, "sinogram", axes)
    usable = np.isfinite(array)
    empty = ~usable.any(axis=(0, -1))
    if empty.any():
        which = f" in slice {np.argmax(empty)}" if empty.size > 1 else ""
        raise ValueError(f"sinogram has no usable ray{which}: every value is NaN or infinite")
    return np.ascontiguousarray(np.where(usable, array, np.nan))


def broadcast_weights(weights: ArrayLike, data: Array, whose: str) -> Array:
    """A read-only view shaped like `data`, checked to be at least 0. In an error, `whose` names the data."""
    if isinstance(weights, np.ndarray):  # what was broadcast before must not be copied out
        weights = weights[tuple(slice(None if step else 1) for step in weights.strides)]
    array = finite_array(weights, "weights", real=True).astype(data.dtype, copy=False)
    try:
        shaped = np.broadcast_to(array, data.shape)
    except ValueError:
        raise ValueError(f"weights must have {whose} shape, {data.shape}, got {array.shape}") from None
    if array.min() < 0:
        raise ValueError(f"weights must be at least 0, but the least is {array.min():g}")
    return shaped


def checked_weights(weights: ArrayLike | None, data: Array) -> Array:
    """Shaped like `data`, and 0 where it is NaN."""
    array = broadcast_weights(1.0 if weights is None else weights, data, "the sinogram's") * ~np.isnan(data)
    if not array.any(axis=(0, -1)).all():
        raise ValueError("weights must leave some usable ray in each slice, but are 0 on all of them")
    return array


def image_shape(size: int | tuple[int, ...] | None, sinogram: Array) -> tuple[int, int]:
    """The shape that `size` asks for; by default as many pixels a side as there are columns."""
    rows, columns = as_shape(sinogram.shape[-1] if size is None else size, "size", ndim=2)
    if max(rows, columns) > _LARGEST_SIDE:
        raise ValueError(
            f"size must be at most {_LARGEST_SIDE} pixels a side, got {max(rows, columns)}; bin the columns"
        )
    return rows, columns


def require_room(shape: tuple[int, ...], dtype: np.dtype, images: int) -> None:
    """Refuse at once a size for which so many images do not fit in memory."""
    if (needed := images * math.prod(shape) * dtype.itemsize) > memory():
        raise ValueError(
            f"an image of {' × '.join(map(str, shape))} pixels needs about {in_bytes(needed)} of memory, but "
            f"this process has {in_bytes(memory())}; bin the columns, or ask for a smaller " + setting("size")
        )


def densest_slice(sinograms: Array) -> int:
    """The slice of an (angle, slice, column) stack that attenuates most."""
    return int(np.argmax(np.nansum(sinograms, axis=(0, 2))))


def nan_mean(values: Array, axis: int) -> Array:
    """NaN only where all are."""
    if not np.isnan(means := values.mean(axis)).any():
        return np.asarray(means)
    counts = np.isfinite(values).sum(axis).astype(values.dtype)
    return np.asarray(np.nansum(values, axis) / np.where(counts > 0, counts, np.nan))


def filled(sinogram: Array) -> Array:
    """A copy with each NaN interpolated along its view. A view with no usable ray becomes zeros."""
    result, columns = sinogram.copy().reshape(-1, sinogram.shape[-1]), np.arange(sinogram.shape[-1])
    missing = np.isnan(result)
    for view in np.flatnonzero(missing.any(axis=1)):
        known = ~missing[view]
        result[view] = np.interp(columns, columns[known], result[view, known]) if known.any() else 0
    return result.reshape(sinogram.shape)


def strength_for(noise: float, geometry: Geometry, views: Array) -> float:
    """The strength of total variation that white noise of this deviation in the `views` calls for."""
    noise = max(noise, LEAST_NOISE * rms(views)) or 1.0
    return _STRENGTH_PER_NOISE * noise * geometry.pixel * math.sqrt(len(views))


def looks_like_counts(sinogram: Array) -> bool:
    """Line integrals are least beside the object; counts are greatest there."""
    values = np.where(np.isfinite(sinogram), sinogram, 0).astype(float)
    edge = max(1, values.shape[1] // _ENDS)
    beside = min(np.median(values[:, :edge]), np.median(values[:, -edge:]))
    if values.min() > _FEWEST_COUNTS and beside > values.mean():
        return True
    # The object may fill the detector, and the beam may fade at its rim. Scaled line integrals reach 0 there.
    if values.min() > 0 and np.median(values) > _FEWEST_COUNTS and (values == values.round()).all():
        return True
    stands_out = beside > values.mean() + _OVER_MEAN * values.std()
    return bool(stands_out and beside > _NEARLY_BRIGHTEST * np.percentile(values, 99))
