"""Faults of single pixels: wild values in some views, and offsets or one stuck value in all.

Each row is searched as a fan's sinogram is. But a flat detector tells more: an edge, a wire or a plate runs
on into the next row, so a *lone* pixel, which stands out in every direction, is a fault or a tiny speck.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import ndimage

from ..._core.checks import Array, rms
from ..._core.estimates import roughness
from .._angles import along_the_arc
from .._faults.stripes import FEWEST_VIEWS, narrow_stripes
from .._faults.wild import wild_rays
from ._geometry import ConeBeam
from ._views import filled_view

_DIRECTIONS = (0, 1), (1, 0), (1, 1), (1, -1)  # from a pixel to half of its neighbours
_OVER_NOISE = 6  # deviations, by which a lone pixel stands out
_LEAST_SPIKE = 0.1  # of a view's range. The tips of an object stand out by less, and `fit` screens the rest
_FAINTEST_OFFSET = 0.005  # of the line integrals
_CLUSTER = 7  # pixels a side, of which most must change for those among them to count as stuck
_PARTS = 4  # of the scan. An offset shows in each, while a speck moves on
_TRACE = 1 / 3  # of a spike: one of this height, in the next view or across the axis, is the same feature
_ASIDE = 2  # columns from a spike to the rays that it is measured against
_NEAR_VIEWS = 2  # to either side. A speck smaller than a pixel may fall between the rays of the next one
_SLACK = 2  # pixels by which a speck may lie from where the geometry allows
#: A row is uneven if one pixel, or the mean of all, stands out by so many times what changes in the scan.
_ONE_UNEVEN, _ALL_UNEVEN = 8, 1.6

_Border = Literal["even", "odd"]


def wild_pixels(views: Array, rows: range, geometry: ConeBeam, nonnegative: bool) -> Array:
    """True for the wild rays in these `rows` of all views."""
    order, wild = _usable_order(views, geometry), np.zeros(views.shape, bool)
    if len(order) < FEWEST_VIEWS:
        return wild
    if (stuck := stuck_pixels(views)).any():
        is_stuck, views = stuck & np.isfinite(views), np.where(stuck, np.nan, views)
        return is_stuck | wild_pixels(views, rows, geometry, nonnegative)
    radians = (geometry.radians[order] - geometry.radians[order[0]]) % (2 * np.pi)
    for row in range(len(rows)):
        wild[order, row] = wild_rays(views[order, row], radians, nonnegative)
    for view in order:
        wild[view] |= _lone_spikes(views[view])
    tracks = _Tracks(views, order, rows, geometry)
    for row, column in np.argwhere(wild.any(axis=0)):
        wild[order, row, column] &= ~tracks.specks_on(row, column, wild[order, row, column])
    return wild


def stuck_pixels(views: Array) -> Array:
    """True for the pixels that never change, and are far from the changing ones around them."""
    lowest, highest = np.fmin.reduce(views), np.fmax.reduce(views)
    stuck = lowest == highest
    if len(views) < FEWEST_VIEWS or not stuck.any():
        return np.zeros_like(stuck)
    # Simulated air never changes either, and nor does a centred tube. But they are not surrounded.
    changing = lowest < highest
    stuck &= 2 * ndimage.uniform_filter(changing.astype(np.float32), _CLUSTER) > 1
    if not stuck.any():
        return stuck
    mean = np.where(changing, _mean_view(views, np.arange(len(views))), np.nan)
    far = _LEAST_SPIKE * (highest[changing].max() - lowest[changing].min())
    return stuck & (abs(lowest - filled_view(mean)) > far)


def without_faults(sample: Array) -> Array:
    """A few views without NaN, with their stuck and their lone pixels filled in. Specks go with them."""
    stuck = stuck_pixels(sample)
    return np.stack([filled_view(np.where(stuck | _lone_spikes(view), np.nan, view)) for view in sample])


def _usable_order(views: Array, geometry: ConeBeam) -> Array:
    order = along_the_arc(geometry.radians)[0]
    return order[[not np.isnan(views[view]).all() for view in order]]


def _lone_spikes(view: Array) -> Array:
    """True for lone pixels that are far out. Where few photons arrive, those around them stand out too."""
    heights = abs(_prominence(view, "even"))
    spikes = heights > max(_OVER_NOISE * roughness(view), _LEAST_SPIKE * (np.nanmax(view) - np.nanmin(view)))
    for row, column in np.argwhere(spikes):
        around = _around(view, row, column, _SLACK, _SLACK)
        steps = abs(np.diff(around))
        least = _OVER_NOISE * np.median(steps[np.isfinite(steps)])
        # A pixel in the corner of a jagged edge is below every line too, but has neighbours like it.
        alike = abs(_around(view, row, column, 1, 1) - view[row, column]) < _TRACE * heights[row, column]
        spikes[row, column] = heights[row, column] > least and alike.sum() == 1
    return spikes


@dataclass
class _Tracks:
    """Tells specks of the object from faults. A speck comes to a pixel from one nearby, and goes on."""

    views: Array
    order: Array
    rows: range
    geometry: ConeBeam

    def specks_on(self, row: int, column: int, suspects: Array) -> Array:
        """The `suspects` among one pixel's values, in the order of the views, that are a passing speck."""
        is_speck = np.zeros_like(suspects)
        beside = _around(self.views, row, column, 0, _ASIDE)[self.order, 0]
        own = min(column, _ASIDE)
        for sign in (1, -1):
            heights = _spikes(sign * beside)[:, own]
            if not (heights[suspects] > 0).any():
                continue
            least = _TRACE * heights[suspects].max()
            stays, _ = ndimage.label(heights > least)
            for stay in np.unique(stays[suspects & (stays > 0)]):
                first, last = np.flatnonzero(stays == stay)[[0, -1]]
                # At an end of the scan only one side can tell. What never leaves may be on the axis.
                sides = [(first, -1)] * int(first > 0) + [(last, 1)] * int(last < len(stays) - 1)
                is_speck[first : last + 1] = all(
                    self._goes_on(*side, row, column, sign, least) for side in sides
                )
        return is_speck

    def _goes_on(self, place: int, way: int, row: int, column: int, sign: int, least: float) -> bool:
        """Whether a view soon before or after `place` has such a spike within a point's reach."""
        geometry, radius = self.geometry, self.views.shape[2] / 2
        assert geometry.center_row is not None
        for view in self.order[place::way][1 : 1 + _NEAR_VIEWS]:
            chord = (
                2 * radius * abs(np.sin((geometry.radians[view] - geometry.radians[self.order[place]]) / 2))
            )
            climb = abs(self.rows[row] - geometry.center_row) * chord / (geometry._distance - radius)
            near = _around(self.views[view], row, column, int(climb) + _SLACK, int(chord) + _SLACK + _ASIDE)
            if _spikes(sign * near).max() > least:
                return True
        return False


def _around(views: Array, row: int, column: int, down: int, across: int) -> Array:
    return views[..., max(row - down, 0) : row + down + 1, max(column - across, 0) : column + across + 1]


def _spikes(values: Array) -> Array:
    """By how much each value is higher than the higher of two beside it in its row."""
    padded = np.pad(values, [(0, 0), (_ASIDE, _ASIDE)], "reflect")
    return np.nan_to_num(values - np.fmax(padded[:, : -2 * _ASIDE], padded[:, 2 * _ASIDE :]))


def pixel_offsets(views: Array, rows: range, geometry: ConeBeam) -> Array:
    """By how much each pixel of these `rows` reads too much in all views. That would make thin rings."""
    order, offsets = _usable_order(views, geometry), np.zeros(views.shape[1:], views.dtype)
    if len(order) < FEWEST_VIEWS:
        return offsets
    parts = np.array([_mean_view(views, part) for part in np.array_split(order, _PARTS)])
    early, late = (half.mean(axis=0) for half in np.array_split(parts, 2))
    faintest = _FAINTEST_OFFSET * rms(early)
    least = max(_OVER_NOISE * roughness(early - late) / 2, faintest)
    offsets += _lone_offsets(parts, least, [geometry._axis_in(row) for row in rows])
    for index in _uneven_rows(early - offsets, late - offsets, faintest):
        sinogram = views[order, index] - offsets[index]
        if (found := narrow_stripes(sinogram, geometry._axis_in(rows[index]))) is not None:
            offsets[index] += found
    return offsets


def _lone_offsets(parts: Array, least: float, axis: list[float]) -> Array:
    """Of the pixels that are lone in the mean view of each part of the scan. `axis` is each row's column."""
    heights = np.array([_prominence(part) for part in parts])
    steady = heights.min(axis=0).clip(min=0) + heights.max(axis=0).clip(max=0)
    mean, offsets = parts.mean(axis=0), np.zeros_like(steady)
    overall, excess = _prominence(mean), mean - np.median(_between_neighbours(mean), axis=0)
    for row, column in np.argwhere((abs(overall) > least) & (abs(steady) > _TRACE * abs(overall))):
        # What is centred on the axis is steady too, but has a twin on the other side, or is its own.
        opposite = round(2 * axis[row] - column)
        if opposite >= 0 and (_around(overall, row, opposite, 1, 1) / overall[row, column] > _TRACE).any():
            continue
        offsets[row, column] = excess[row, column]
    return offsets


def _uneven_rows(early: Array, late: Array, faintest: float) -> Array:
    """The rows in which pixels stand out in the means of both halves of the scan.

    The others need no closer look, which is slow.
    """
    if min(early.shape) < 3:
        return np.arange(len(early))
    means = np.pad([early, late], [(0, 0), (1, 1), (0, 0)], "reflect")
    early, late = np.diff(np.diff(means, 2, axis=1), 2, axis=2)
    steady, noise = abs(early + late), np.sqrt(np.mean((early - late) ** 2, axis=1)).clip(faintest)
    is_uneven = (steady.max(axis=1) > _ONE_UNEVEN * noise) | (steady.mean(axis=1) > _ALL_UNEVEN * noise)
    return np.flatnonzero(is_uneven)


def _mean_view(views: Array, chosen: Array) -> Array:
    sums, counts = np.zeros((2, *views.shape[1:]))
    for view in chosen:
        is_usable = np.isfinite(views[view])
        np.add(sums, views[view], out=sums, where=is_usable)
        counts += is_usable
    return filled_view(sums / np.where(counts > 0, counts, np.nan))


def _prominence(view: Array, border: _Border = "odd") -> Array:
    """By how much each pixel lies above or below every line between two opposite neighbours; else 0.

    An "odd" `border` continues each slope, so nothing stands out there. An "even" one is a mirror.
    """
    lines = _between_neighbours(view, border)
    above, below = view - lines.max(axis=0), view - lines.min(axis=0)
    return np.where(above > 0, above, np.where(below < 0, below, 0))


def _between_neighbours(view: Array, border: _Border = "odd") -> Array:
    """For each direction, the mean of each pixel's two neighbours."""
    padded, (rows, columns) = np.pad(view, 1, "reflect", reflect_type=border), view.shape

    def neighbour(down: int, right: int) -> Array:
        return padded[1 + down : 1 + down + rows, 1 + right : 1 + right + columns]

    return np.array([neighbour(down, right) + neighbour(-down, -right) for down, right in _DIRECTIONS]) / 2
