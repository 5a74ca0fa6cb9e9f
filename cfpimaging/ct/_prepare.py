"""From detector counts to line integrals."""

from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._core.checks import Array, finite_array, real_array, rms
from .._core.estimates import figure
from ._corrections.outliers import stuck_pixels
from ._corrections.rings import stripes_in
from ._fields import as_frames, field_of, flats_in_time
from ._sinogram import Prepared

Corrections = dict[str, Any]

_DEAD, _NEIGHBOURS = 0.05, 7  # a dead column has this share of the response of so many to either side
_NEARLY_ALL = 0.9


@overload
def prepare(
    counts: ArrayLike,
    flat: ArrayLike,
    dark: ArrayLike | None = ...,
    *,
    rings: bool = ...,
    outliers: bool = ...,
    flat_at: ArrayLike | None = ...,
    monitor: ArrayLike | None = ...,
    return_corrections: Literal[False] = ...,
) -> Array: ...


@overload
def prepare(
    counts: ArrayLike,
    flat: ArrayLike,
    dark: ArrayLike | None = ...,
    *,
    rings: bool = ...,
    outliers: bool = ...,
    flat_at: ArrayLike | None = ...,
    monitor: ArrayLike | None = ...,
    return_corrections: Literal[True],
) -> tuple[Array, Corrections]: ...


def prepare(
    counts: ArrayLike,
    flat: ArrayLike,
    dark: ArrayLike | None = None,
    *,
    rings: bool = True,
    outliers: bool = True,
    flat_at: ArrayLike | None = None,
    monitor: ArrayLike | None = None,
    return_corrections: bool = False,
) -> Array | tuple[Array, Corrections]:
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
        Remove narrow stripes that are the same in all views, and would show as rings. Those that may be
        a wire on the axis or the wall of a tube are left to `reconstruct`, which knows the axis.
    outliers : bool
        Among three or more frames of `flat` or `dark`, leave out zingers and frames unlike the rest.
    flat_at : array, optional
        When each flat frame was taken, counted in views: ``[-1, -1, 180, 180]`` for two before 180 views
        and two after. Each view gets a flat field between those before and after it.
    monitor : array, optional
        The beam's strength in each view, relative to that in the flat field.
    return_corrections : bool
        Whether to return what was corrected too.

    Returns
    -------
    sinogram : array
        Shaped like `counts`.
    corrections : dict
        If asked for. It may hold ``"flat_outliers"``, a count of values; ``"flats"``, the number of flat
        fields between which it was interpolated; ``"monitor"``, its range; and ``"rings"``, their size.

    Examples
    --------
    >>> from cfpimaging import ct
    >>> ct.prepare([[1010, 510, 10]], flat=1010, dark=10).round(2) + 0
    array([[0.  , 0.69,  nan]], dtype=float32)
    """
    raw = counts if isinstance(counts, np.ma.MaskedArray) else np.asarray(counts)
    values = real_array(raw.astype(np.float32) if raw.dtype.kind in "iu" else raw, "counts")
    if values.ndim not in (2, 3) or values.size == 0:
        raise ValueError(f"counts must be (angle, column) or (angle, slice, column), got {values.shape}")
    given = {"flat": flat, "dark": 0.0 if dark is None else dark}
    flats, darks = (as_frames(real_array(given[name], name), values.shape[1:], name) for name in given)
    offset, wild_darks = field_of(darks, outliers)
    fields, shares, wild_flats = flats_in_time(flats, _times(flat_at, len(flats)), len(values), outliers)
    beams = _checked_beams((fields - offset).astype(values.dtype))
    beam = beams[0] if len(beams) == 1 else np.tensordot(shares.astype(values.dtype), beams, 1)
    found = {"flat_outliers": wild_flats + wild_darks, "flats": len(beams) * (len(beams) > 1)}
    corrections: Corrections = {key: count for key, count in found.items() if count}
    if monitor is not None:
        strengths = _checked_monitor(monitor, len(values))
        beam = beam * strengths.astype(values.dtype).reshape(-1, *[1] * (values.ndim - 1))
        corrections["monitor"] = figure(strengths.min()), figure(strengths.max())
    with np.errstate(all="ignore"):
        sinogram = -np.log((values - offset.astype(values.dtype)) / beam)
    around = ndimage.median_filter(beams, 2 * _NEIGHBOURS + 1, mode="nearest", axes=[-1])
    is_dead = ((beams <= _DEAD * around) | (beams <= 0)).any(axis=0)
    rows = values.reshape(len(values), -1, 1, values.shape[-1]).swapaxes(0, 1)
    is_dead |= np.reshape([stuck_pixels(row) for row in rows], is_dead.shape)
    sinogram[is_dead | ~np.isfinite(sinogram)] = np.nan
    views = sinogram.reshape(len(values), -1, values.shape[-1])
    if rings and (stripes := stripes_in(views, np.arange(len(views)), [None] * views.shape[1])).any():
        sinogram = (views - stripes).reshape(values.shape)
        corrections["rings"] = figure(max(map(rms, stripes)))
    if return_corrections:
        return sinogram, corrections
    return Prepared.of(sinogram, {"rings": corrections["rings"]}) if "rings" in corrections else sinogram


def noise_weights(sinogram: ArrayLike) -> Array:
    """The weights for `reconstruct` if photon noise dominates.

    A ray's variance is the inverse of its count, which is the flat field times this weight.

    Parameters
    ----------
    sinogram : array
        Line integrals.

    Returns
    -------
    array
        exp(−sinogram), but at most 1, and 0 for NaN.

    Examples
    --------
    >>> from cfpimaging import ct
    >>> ct.noise_weights([0, 2.3, float("nan")]).round(2)
    array([1. , 0.1, 0. ])
    """
    values = real_array(sinogram, "sinogram")
    return np.exp(-np.where(np.isfinite(values), values, np.inf).clip(0))


def _times(flat_at: ArrayLike | None, frames: int) -> Array:
    times = np.zeros(frames) if flat_at is None else finite_array(flat_at, "flat_at", real=True)
    if times.shape != (frames,):
        raise ValueError(f"flat_at must have a place for each of the {frames} flat frames, got {times.shape}")
    return times


def _checked_beams(beams: Array) -> Array:
    if (beams < 0).mean() > _NEARLY_ALL:
        raise ValueError("flat must be brighter than dark, but is nearly all darker; are they swapped?")
    if not (beams > 0).any():
        raise ValueError(
            "flat must be the counts without the object, but is nowhere above the dark level; "
            "give the real flat field, or its level"
        )
    return np.where(np.isfinite(beams), beams, 0)


def _checked_monitor(monitor: ArrayLike, views: int) -> Array:
    strengths = finite_array(monitor, "monitor", real=True)
    if strengths.shape != (views,) or strengths.min() < 0:
        raise ValueError(
            f"monitor must have a value of at least 0 for each of the {views} views, "
            f"got shape {strengths.shape} and least value {strengths.min(initial=np.inf):g}"
        )
    return strengths
