"""Zingers, and pixels that are dead or hot for a while: rays that no object can have cast.

Such a ray stands out from its row, and the view before or after shows no edge that it could have moved to.
Two true features do that too. A wire thinner than a column falls between the rays of some views, but soon
shows again. A plate or a crack shows only in the view that runs along it, but an object has few of those.
What is in doubt stays: `fit` has more evidence.
"""

import itertools
import math
from typing import Any

import numpy as np
from scipy import ndimage

from ..._core.checks import Array
from ..._core.estimates import chance_limit, roughness
from ...pipeline import FITTING, Correction
from .._preview import FEWEST_VIEWS
from .._scan import Views
from .._sinogram import filled

_REACH = 4  # columns to either side that a ray is compared with; so many side by side can be found
_MATERIAL = 0.03  # of the views' range: without noise, any bend would stand out
TRACE = 1 / 3  # of a feature's height: where so much of it shows, it is the same feature
_PLATES = 4  # the directions in which an object may have them
_SOON, _TURNING = 4, 0.5  # views, and radians where it turns round, for which a thin wire may hide

Box = tuple[slice, slice]  # views and columns


class Outliers(Correction):
    """Its finding has the indices of the rays, by view, row and column."""

    _option = FITTING["outliers"]

    def estimate(self, scan: Views) -> Any:
        order, wild = scan._in_order(), np.zeros(scan.views.shape, bool)
        if len(order) < FEWEST_VIEWS or scan.data.shape[-1] <= 2 * _REACH:
            return None
        wild |= stuck_pixels(scan.views) & ~np.isnan(scan.views)
        radians = (scan.geometry.radians[order] - scan.geometry.radians[order[0]]) % (2 * np.pi)
        wild[order] |= _wild(np.where(wild, np.nan, scan.views)[order], radians, scan.options["nonnegative"])
        return np.nonzero(wild) if wild.any() else None

    def apply(self, scan: Views, finding: Any) -> Views:
        return scan._without(tuple(finding))

    def report(self, finding: Any) -> dict[str, Any]:
        return {self.key: len(finding[0])}


def stuck_pixels(views: Array) -> Array:
    """True for those that never change, though most around them do. `views` are (angle, row, column)."""
    lowest, highest = np.fmin.reduce(views), np.fmax.reduce(views)
    stuck = (lowest == highest) & (len(views) >= FEWEST_VIEWS)
    changing = (lowest < highest).astype(np.float32)
    if not stuck.any():
        return stuck
    # Simulated air never changes either, but has the object on one side only.
    sides = [
        ndimage.maximum_filter1d(changing, _REACH + 1, axis, origin=way * _REACH // 2, mode="constant")
        for axis in (0, 1)
        for way in (1, -1)
    ]
    return np.asarray(stuck & (sides[0] * sides[1] + sides[2] * sides[3] > 0))


def _wild(measured: Array, radians: Array, nonnegative: bool) -> Array:
    views, wild = filled(measured), np.zeros(measured.shape, bool)
    noise = roughness(measured[:, :: math.ceil(measured.shape[1] / _REACH**2)])
    limit = chance_limit(views.size)
    least = max(limit * noise, _MATERIAL * float(np.median(np.ptp(views, axis=(1, 2)))))
    spikes = np.stack([_spikes(view, least, limit) for view in views.swapaxes(0, 1)], axis=1)
    spikes[np.isnan(measured)] = 0
    # Where the object itself is brighter than air, a bright ray proves nothing.
    is_dark = nonnegative and views.mean() > -noise
    air = min(0.0, float(np.median(views.min(axis=2)))) - least if is_dark else -np.inf
    for row, sign in itertools.product(np.flatnonzero(spikes.any(axis=(0, 2))).tolist(), (1, -1)):
        near, doubtful = slice(max(row - 2, 0), row + 3), []
        tracks = _Tracks(sign * views[:, near], sign * spikes[:, near], row - near.start, radians)
        labels, _ = ndimage.label(sign * spikes[:, row] > 0)
        for number, box in enumerate(ndimage.find_objects(labels), 1):
            own = labels[box] == number
            height = float(np.median(abs(spikes[:, row][box][own])))
            if len(own) == 1 and views[:, row][box][own].max() < air:
                wild[:, row][box] |= own
            elif tracks.is_lone(box, height):
                wild[:, row][box] |= own & (not tracks.passes(box, height, _SOON // 2))
            elif sign > 0 and (box[1].start == 0 or box[1].stop == views.shape[2]):
                continue  # matter may come and go at the detector's ends
            elif tracks.vanishes(box, height) and not (sign > 0 and tracks.comes_back(box, height)):
                lasts = np.count_nonzero(labels[:, box[1]].any(axis=1)) > _SOON
                if lasts or tracks.move <= _REACH:  # a plate would not last, or would fade
                    wild[:, row][box] |= own
                else:
                    doubtful.append((box, own))
        for box, own in doubtful if len({box[0].start for box, _ in doubtful}) > _PLATES else ():
            wild[:, row][box] |= own
    return wild


def spikes_in(views: Array) -> Array:
    """By how much each ray lies above or below its neighbours on both sides, if that is far; else 0."""
    limit = chance_limit(views.size)
    return _spikes(views, max(limit * roughness(views), _MATERIAL * float(np.ptp(views))), limit)


def _spikes(views: Array, least: float, limit: float) -> Array:
    padded, spikes = np.pad(views, [(0, 0), (_REACH, _REACH)], "reflect"), np.zeros_like(views)
    before, after = views - padded[:, : -2 * _REACH], views - padded[:, 2 * _REACH :]
    bends = 2 * views - padded[:, _REACH - 1 : -_REACH - 1] - padded[:, _REACH + 1 : 1 - _REACH]
    # The median is costly, so it is taken only where a ray stands out from some neighbours.
    is_peak = (np.minimum(abs(before), abs(after)) > least) & (before * after > 0)
    rows, columns = np.nonzero(is_peak | (abs(bends) > 2 * least))
    window = np.arange(2 * _REACH + 1)
    sizes = views[rows, columns] - np.median(padded[rows[:, None], columns[:, None] + window], axis=1)
    # Where few photons arrive, or the object is rough, the neighbours differ too.
    firsts = (columns - _REACH).clip(0, views.shape[1] - len(window))
    usual = np.median(abs(np.diff(views[rows[:, None], firsts[:, None] + window], axis=1)), axis=1)
    spikes[rows, columns] = np.where(abs(sizes) > np.maximum(least, limit * usual), sizes, 0)
    return spikes


class _Tracks:
    """What lies around the spikes in one `row` of a few. A track is a spike that stays for some views."""

    def __init__(self, views: Array, spikes: Array, row: int, radians: Array) -> None:
        self._views, self._spikes, self._row, self._radians = views, spikes, row, radians
        #: The columns that a point can move from each view to the next, and usually.
        self._moves = np.ceil(np.minimum(np.diff(radians), 2) * views.shape[2] / 2).astype(int) + 2
        self.move = int(np.median(self._moves))

    def is_lone(self, box: Box, height: float) -> bool:
        """Whether it stands out from all eight neighbours. An edge, a wire or a plate runs on."""
        view, row, column = self._views[box[0].start], self._row, box[1].start
        near = view[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2]
        return len(view) > 2 and np.count_nonzero(near > view[row, column] - (1 - TRACE) * height) == 1

    def vanishes(self, box: Box, height: float) -> bool:
        """Whether the view before or after it has no edge, within a point's reach, to continue it."""
        for beyond, gap in ((box[0].start - 1, box[0].start - 1), (box[0].stop, box[0].stop - 1)):
            if 0 <= beyond < len(self._views):
                near = self._views[beyond, :, _around(box, self._moves[gap] + 1)]
                if abs(near[:, 2:] - near[:, :-2]).max() < TRACE * height:
                    return True
        return False

    def passes(self, box: Box, height: float, views: int) -> bool:
        """Whether a spike like it shows within so many `views` both before and after."""
        start, stop, steps = box[0].start, box[0].stop, range(1, views + 1)
        speed = math.ceil(self.move / (stop - start))  # what stays for long moves slowly
        before = any(self._shows(box, height, start - k, start, k * speed) for k in steps)
        after = any(self._shows(box, height, stop, stop + k, k * speed) for k in steps)
        return before + after + (start == 0 or stop == len(self._views)) > 1

    def comes_back(self, box: Box, height: float) -> bool:
        """Whether it `passes`, or shows again on a column beside it, as a wire does that turns round."""
        start, stop = box[0].start, box[0].stop
        first, last = np.searchsorted(self._radians, self._radians[[start, stop - 1]] + [-_TURNING, _TURNING])
        turns = self._shows(box, height, first, start, 2) or self._shows(box, height, stop, last, 2)
        return turns or self.passes(box, height, _SOON)

    def _shows(self, box: Box, height: float, start: int, stop: int, reach: int) -> bool:
        """In other columns than its own: there, it would be a fault that comes and goes."""
        views, near = self._spikes[max(start, 0) : stop], _around(box, reach)
        others = np.dstack([views[..., near.start : box[1].start], views[..., box[1].stop : near.stop]])
        return bool(((others > TRACE * height) & (others < height / TRACE)).any())


def _around(box: Box, columns: int) -> slice:
    return slice(max(box[1].start - columns, 0), box[1].stop + columns)
