"""Stripes: columns that read too much or too little in all views, which would show as rings.

The median over the views of the step from each column to the next keeps the stripes, and loses what moves.
Of the object, it keeps what is centred on the axis, which is the same on both sides of it. Stripes are not.
They are of two kinds. A lone one is a run of significant steps that cancel; the wall of a tube does not end
at the level at which it began. The others are a noise that all views share: in each band of widths, its power
is that of the difference between the two sides, and it is removed by a Wiener filter.

Both show better once the object is taken away: by a smooth preview, or by a cone's neighbouring rows.
"""

import math
from typing import Any

import numpy as np
from scipy import ndimage

from ..._core.checks import Array, middle, norm, rms
from ..._core.estimates import SURE, chance_limit, deviation, figure, median_and_error
from ...fitting import exceeds_noise
from ...pipeline import Correction, Option
from .._geometry import Geometry
from .._preview import COARSEST, FEWEST_VIEWS, USUAL, Preview, binned
from .._scan import Views
from .._shadow import is_offset_scan, shadow_of
from .._sinogram import filled, nan_mean
from .outliers import TRACE

_GROUPS = 32  # of views, which are averaged to save time
_REACH = 8  # columns: the widest lone stripe
_CANCELLED = 0.2  # of its height, at most, is the step that it leaves. The thinnest wall leaves a quarter
_WIDEST = 1 / 12  # of the detector: a broader band is the object's
_MATERIAL = 0.002  # of the line integrals: fainter stripes are left alone
_COLUMNS = 320  # of the preview
_SMOOTHER = 6  # times the strength that the noise calls for, so that the preview takes in little of the rings
_ROUNDS = 4  # in each, it gives back more of them
_RINGING = 0.015  # of the bend at a centred wall: so much an image on pixels may leave in other columns


class Rings(Correction):
    """Its finding has the "offsets" of each column in some "rows", and the columns that stay "in_doubt"."""

    _option = Option(
        "rings",
        True,
        "bool",
        "Subtract stripes that are the same in all views, which would show as ring artifacts.",
        flag="--keep-rings",
        help="do not remove stripes that are the same in all views",
    )

    def estimate(self, scan: Views) -> dict[str, Any] | None:
        order, centers = scan._in_order(), [scan.geometry._in_row(row).center for row in scan.rows]
        adjacent = len(centers) > 1 and scan.rows[1] - scan.rows[0] == 1
        offsets = stripes_in(scan.views, order, centers, adjacent)
        in_doubt = np.zeros(offsets.shape[1], bool)
        sinogram, geometry = Views._fullest(scan)
        if is_offset_scan(sinogram, geometry):
            one_sided = np.isnan(_mirrored(offsets[0], geometry.center or 0.0))
            is_large = abs(offsets) > chance_limit(offsets.size) * deviation(offsets)
            in_doubt = one_sided & _may_be_faults(offsets * is_large, scan.views)
            offsets[:, one_sided & is_large.any(axis=0)] = 0
        elif not adjacent and len(order) >= FEWEST_VIEWS and offsets.shape[1] >= COARSEST:
            mean = nan_mean(scan.views, axis=1)[order]
            beam = scan.geometry._in_row(scan.rows.mean())._resampled(order)
            offsets *= not (offsets.any() and _does_harm(offsets.mean(axis=0), mean, beam))
            # Most scans have no stripes, and a coarse look tells that sooner.
            if offsets.any() or mean.shape[1] <= USUAL or np.any(_against_a_preview(mean, beam, USUAL)):
                offsets += _against_a_preview(mean - offsets.mean(axis=0), beam, _COLUMNS)
        if not offsets.any() and not in_doubt.any():
            return None
        return {"rows": scan.rows, "offsets": offsets, "in_doubt": np.flatnonzero(in_doubt)}

    def apply(self, scan: Views, finding: dict[str, Any]) -> Views:
        return scan._less(scan._shares(finding["rows"]) @ np.asarray(finding["offsets"], scan.data.dtype))

    def report(self, finding: dict[str, Any]) -> dict[str, Any]:
        return {self.key: size} if (size := figure(rms(np.asarray(finding["offsets"])))) else {}

    def advice(self, finding: dict[str, Any]) -> dict[str, str]:
        if not len(columns := finding["in_doubt"]):
            return {}
        return {
            self.key: f"A stripe at column {columns[0]} is seen on one side of the axis only, so the data "
            "cannot tell a fault of the detector from a ring in the object. It was left alone. If it is a "
            "fault, set its columns to NaN."
        }


def stripes_in(views: Array, order: Array, centers: list[Any], adjacent: bool = False) -> Array:
    """What to subtract from each (row, column) of `views`.

    `order` lists the usable views along the arc. Each row's centre may be None, if it is not known.
    """
    offsets = np.zeros(views.shape[1:], views.dtype)
    if len(order) < FEWEST_VIEWS or views.shape[2] <= _REACH:
        return offsets
    groups = _grouped(views, order)
    steps = np.diff(groups)
    around = ndimage.median_filter(steps, (5, 1, 1), mode="mirror") if adjacent else None
    for row, (means, center) in enumerate(zip(groups, centers, strict=True)):
        if center is None and np.sum(shadow_of(means)[:, [0, -1]].all(axis=0)) == 1:
            continue  # the axis may lie near that end, and then a tube is seen on one side only
        least, axes = _MATERIAL * rms(means), [center] if center is not None else _likely_centers(means)
        if around is not None:
            offsets[row] = _lone(steps[row] - around[row], least, axes)
        offsets[row] += _lone(np.diff(means - offsets[row]), least, axes)
        profiles = np.pad(_medians(np.diff(means - offsets[row])).cumsum(axis=1), [(0, 0), (1, 0)])
        offsets[row] += _everywhere(profiles, axes, least, has_object=True)
    return offsets


def _may_be_faults(offsets: Array, views: Array) -> Array:
    """By column. Not if an edge remains, as of a wall; nor if all views are alike, as of nested tubes."""
    means = filled(nan_mean(views, axis=0))
    bends = ndimage.maximum_filter1d(abs(ndimage.convolve1d(means - offsets, [1, -2, 1])), _REACH + 1)
    return np.asarray((abs(offsets) > 2 * bends).any(axis=0) & exceeds_noise(np.nan_to_num(views - means)))


def _grouped(views: Array, order: Array) -> Array:
    """The means of groups of views, as (row, group, column), without NaN."""
    groups = np.array_split(order, min(len(order), _GROUPS))
    means = np.stack([nan_mean(views[group], 0) for group in groups], axis=1)
    return filled(means)


def _does_harm(offsets: Array, views: Array, geometry: Geometry) -> bool:
    """Over half a turn, a feature may linger on a few columns. Without it the views would contradict."""
    preview = Preview.of(views, geometry)
    as_measured = preview.guess()
    corrected = as_measured._replace(y=preview.data - binned(offsets, preview.binning))
    return as_measured.beats(corrected, errors=1, material=0)


def _against_a_preview(views: Array, geometry: Geometry, columns: int) -> Array | float:
    """The stripes in what a smooth image leaves unexplained; 0 unless every round finds some."""
    preview, order = Preview.of(views, geometry, columns), np.arange(len(views))
    guess, binning = preview.guess(), preview.binning
    data, scan = binned(filled(views), binning), geometry._resampled(order, binning)
    A, axes, drawn = scan.projector(data.shape[1], preview.grid), [scan.center or 0.0], None
    # Pixels miss the sharp wall of a centred tube alike in all views, and differently on its two sides.
    bends = ndimage.maximum_filter1d(abs(np.pad(np.diff(np.median(data, axis=0), 2), 1)), 5)
    walls = np.minimum(bends, np.nan_to_num(_mirrored(bends, axes[0])))
    least, offsets = max(_MATERIAL * rms(data), _RINGING * walls.max()), np.zeros_like(data[0])
    for _ in range(_ROUNDS):
        drawn = guess._replace(y=guess.y - offsets, strength=_SMOOTHER * guess.strength).fit(drawn)
        means = _grouped((data - A @ drawn.x)[:, None], order)[0]
        lone = _lone(np.diff(means), least, axes)
        lone[abs(lone) < walls] = 0
        offsets = (lone + _everywhere(_medians(means - lone), axes, least)).astype(data.dtype)
        if not offsets.any():
            return 0.0
    return np.interp((np.arange(views.shape[1]) + 0.5) / binning - 0.5, np.arange(len(offsets)), offsets)


def _medians(groups: Array) -> Array:
    """The median of all, and a sample of its error: half the difference between the early and the late."""
    usual, early, late = (np.median(each, axis=0) for each in (groups, *np.array_split(groups, 2)))
    return np.stack([usual, (early - late) / 2])


def _lone(steps: Array, least: float, axes: list[float]) -> Array:
    usual, errors = median_and_error(steps)
    jumps = usual - ndimage.median_filter(usual[None], (1, _REACH + 1), mode="mirror")[0]
    others, found = deviation(jumps), np.zeros(len(jumps) + 1)
    # Against the other stripes, its rise and its fall count as two measurements.
    errors, profile = np.maximum(errors, max(others / math.sqrt(2), least)), np.cumsum([0, *jumps])
    # At the detector's ends there is nothing to return to.
    places = 1 + np.flatnonzero((abs(jumps) > chance_limit(len(jumps)) * errors)[1:-1])
    parts = [np.median(part, axis=0) for part in np.array_split(steps, 4)] if len(places) > 1 else []
    axis, done = min(axes, key=lambda each: np.nanmean(abs(profile - _mirrored(profile, each)))), -1
    for first, last in ((a, b) for a in places for b in places[(places > a) & (places <= a + _REACH)]):
        columns = np.arange(first, last + 2)
        heights, step = _above_chord(profile[columns]), profile[last + 1] - profile[first]
        cancels = abs(step) < _CANCELLED * abs(heights).max() + max(errors[[first, last]].min(), 2 * others)
        if first <= done or not cancels:
            continue
        # The rim of an object stands still where it turns round, but not in all parts of the scan.
        shown = [_above_chord(np.cumsum([0, *part[first : last + 1]])) for part in parts]
        if np.inner(shown, heights).min() < TRACE * heights @ heights:
            continue
        # A twin may fall between two columns, which blurs it; and an axis that is a little off moves it.
        blurs = [np.arange(first - wider, last + 2 + wider) for wider in (0, 1)]
        across = (2 * axis - each + shift for each in blurs for shift in (-1, 0, 1))
        twins = [_above_chord(np.interp(each, np.arange(len(profile)), profile)) for each in across]
        twins = [twin[middle(len(twin), len(heights))] for twin in twins]
        if np.inner(twins, heights).max() / norm(heights) < TRACE * norm(heights) + deviation(jumps):
            found[columns], done = found[columns] + heights, last
    return found


def _above_chord(values: Array) -> Array:
    return values - np.linspace(values[0], values[-1], len(values))


def _everywhere(profiles: Array, axes: list[float], least: float, has_object: bool = False) -> Array:
    """From a profile across the detector, and a sample of its error."""
    columns = profiles.shape[1]
    total, is_sure, last = np.zeros(columns), False, np.zeros((2, 1))
    for width in 2.0 ** np.arange(math.ceil(math.log2(max(_WIDEST * columns, 2)))):
        ends = "nearest" if has_object else "reflect"
        finer = profiles - ndimage.gaussian_filter1d(profiles, width, mode=ends)
        if has_object:  # a second pass takes out the curve of its dome
            finer -= ndimage.gaussian_filter1d(finer, width, mode="nearest")
        (band, error), last = finer - last, finer
        sides = [(band - _mirrored(band, axis)) / math.sqrt(2) for axis in axes]
        samples = [band, *(each[np.isfinite(each)] for each in sides if np.isfinite(each).sum() > _REACH)]
        # An object's edges can fill half of the columns, but hardly three quarters.
        quiet, usual = (min(deviation(each, percent) for each in samples) for percent in (25, 50))
        if (size := quiet if has_object else usual) > (floor := deviation(error)):
            # Where a band is far above the stripes' power, it is mostly the object.
            power = ndimage.gaussian_filter1d(band**2, 2 * width)
            total += band * (size**2 - floor**2) / np.maximum(size**2, power / (2 if has_object else 4))
            # The band has an independent value in every four widths, and a quartile wastes most of them.
            is_plain = quiet > max(least / width, floor * (1 + SURE * 4 * math.sqrt(width / columns)))
            is_sure |= is_plain and (width == 1 or not has_object)  # only the finest is free of its curves
    return total * (is_sure and rms(total) > least)


def _mirrored(values: Array, center: float) -> Array:
    """Each column's value on the other side of the axis; NaN if there is none."""
    columns = np.arange(len(values))
    return np.interp(2 * center - columns, columns, values, np.nan, np.nan)


def _likely_centers(views: Array) -> list[float]:
    """Where the axis may be: mid-detector, or amid the mass of views that face each other."""
    columns = np.arange(views.shape[1])
    matter = (views - np.percentile(views, 5, axis=1, keepdims=True)).clip(0) + np.finfo(views.dtype).tiny
    middles = matter @ columns / matter.sum(axis=1, dtype=float)
    return [float(each) for each in (columns.mean(), (middles[0] + middles[-1]) / 2, middles.mean())]
