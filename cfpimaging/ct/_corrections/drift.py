"""A beam that is dimmer or brighter than it was in the flat field, as the air beside the object shows.

The air is taken to run from each end of a view to near where the shadow rises. It is fitted by a level for
each view, and by a tilt and a bend that all views share. Matter that reaches past the detector can pass for
air, but it does not fit that model, or it thickens toward the axis, or to subtract it leaves negative rays.
Then only the changes from view to view are corrected, which matter cannot explain. A term that is within its
standard error is left out.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ..._core.checks import Array, rms
from ..._core.estimates import SURE, chance_limit, deviation, figure, roughness
from ...fitting import Gain
from ...pipeline import Correction, Option
from .._preview import FEWEST_COLUMNS
from .._scan import Views
from .._sinogram import filled

_WINDOWS = 64  # across the detector, over each of which noise is averaged
_CLEAR_OF_SHADOW = 0.75  # of the way to the shadow, whose blurred foot is not air
#: A real beam is not even, and nor is the scatter beside an object. Air may stray from the model by the first
#: share of its level, and the second of the shadow's depth.
_UNEVEN_LEVEL, _UNEVEN_DEPTH = 0.02, 0.005
_HIGHER = 0.15  # of that depth: an end of a view, or a row, that is so much above the lowest is not air
_MOST_VIEWS = 0.9  # must show air


class Drift(Correction):
    """Its finding has, for each view and some "rows", the "air" as a polynomial over columns from −1 to 1."""

    _option = Option(
        "drift",
        True,
        "bool",
        "Subtract what the air beside the object reads in each view.",
        flag="--keep-drift",
        help="do not take the beam's level from the air or the monitor",
    )

    def estimate(self, scan: Views) -> dict[str, Any] | None:
        order, powers = scan._in_order(), _powers(scan.data.shape[-1])
        tried = {row: _air(scan.views[order, index]) for index, row in enumerate(scan.rows)}
        is_whole = any(air and air.is_whole for air in tried.values())
        found = {row: air.terms for row, air in tried.items() if air and air.is_whole == is_whole}
        if not any(terms.any() for terms in found.values()):
            return None
        # A stage that fills some rows from end to end looks like air there, but is far darker than the rest.
        lowest = min(terms[:, 0].mean() for terms in found.values())
        highest = lowest + _HIGHER * abs(np.nanmax(scan.views[order[0]]) - lowest)
        found = {row: terms for row, terms in found.items() if terms[:, 0].mean() <= highest}
        air = np.zeros((len(scan.data), len(found), 3))
        air[order] = np.stack(list(found.values()), axis=1)
        levels = (air[order] @ powers.mean(axis=1)).mean(axis=1)
        return {"rows": list(found), "air": air, "range": [figure(levels.min()), figure(levels.max())]}

    def apply(self, scan: Views, finding: dict[str, Any]) -> Views:
        terms = scan._shares(finding["rows"]) @ np.array(finding["air"], scan.data.dtype)
        return scan._less(terms @ _powers(scan.data.shape[-1]).astype(terms.dtype))

    def report(self, finding: dict[str, Any]) -> dict[str, Any]:
        return {self.key: tuple(finding["range"])}


def _powers(columns: int) -> Array:
    return np.linspace(-1, 1, columns) ** np.arange(3)[:, None]


class _Air(NamedTuple):
    #: Each view's level, tilt and bend; zeros if the air reads zero.
    terms: Array
    #: If not, what all views share may be matter, and these are only the changes from view to view.
    is_whole: bool


def _air(sinogram: Array) -> _Air | None:
    if sinogram.shape[1] < FEWEST_COLUMNS:
        return None
    views, powers = filled(sinogram), _powers(sinogram.shape[1])
    window = max(3, sinogram.shape[1] // _WINDOWS) | 1
    smooth = ndimage.uniform_filter1d(views, window, mode="nearest")
    depth = float(np.median(np.ptp(smooth, axis=1)))
    # Rings are the noise that all views share. The third difference passes over the object's own curvature.
    wiggles = np.concatenate([np.diff(smooth.mean(axis=0)[first::window], 3) for first in range(window)])
    error = math.hypot(roughness(sinogram) / math.sqrt(window), deviation(wiggles, 25) / math.sqrt(20))
    rise = max(chance_limit(views.size) * error, _UNEVEN_DEPTH * depth)
    ends = _margin(smooth, rise, depth), _margin(smooth[:, ::-1], rise, depth)[:, ::-1]
    # Beside an end that is always clear and reads zero, one that is clear now and then is thin matter.
    steady = [end for end in ends if end.any(axis=1).mean() >= _MOST_VIEWS]
    air = steady[0] if len(steady) == 1 and abs(smooth[steady[0]].mean()) < rise else ends[0] | ends[1]
    if (has_air := air.any(axis=1) & ~np.isnan(sinogram).all(axis=1)).mean() < _MOST_VIEWS:
        return None
    counts, seen = air.sum(axis=1).clip(1), air.any(axis=0)

    def mean_of(values: Array) -> Array:
        return np.asarray((values * air).sum(axis=1) / counts)

    # With each view's own mean taken off, its level drops out of the least squares.
    *shapes, values = ((each - mean_of(each)[:, None])[air] for each in (*powers[1:], views))
    # A tilt needs air at both ends, and more of it than a broad stripe could cover.
    is_wide = min(map(np.sum, np.array_split(seen, 2))) >= 2 * window
    shapes[0] *= is_wide
    inverse = np.linalg.pinv(np.inner(shapes, shapes))
    terms, rest = inverse @ np.inner(shapes, values), np.zeros(views.shape)
    rest[air] = values - terms @ shapes
    # From here on, noise and rings are those of the air alone, which the object's detail cannot swell.
    shared = rest.sum(axis=0) / air.sum(axis=0).clip(1)
    noise, rings = roughness((rest - shared) * air), roughness(shared)
    errors = np.sqrt(np.diag(inverse) * (noise**2 + len(views) * window * max(rings, rms(shared[seen])) ** 2))
    level = float(np.median(mean_of(views - terms @ powers[1:])))
    leeway = _UNEVEN_LEVEL * abs(level) + _UNEVEN_DEPTH * depth
    fits = rms((rest - shared)[air]) < 2 * noise + leeway and rms(shared[seen]) < 2 * rings + leeway
    may_be_matter = level > leeway and not -2 * leeway < terms[1] - errors[1] < level / 2
    terms *= (abs(terms) > SURE * errors) & [True, terms[1] > 0] & is_wide
    levels = mean_of(views - terms @ powers[1:])
    levels = np.interp(np.arange(len(views)), np.flatnonzero(has_air), levels[has_air])
    # Each view holds the same matter, so the levels differ only if that evens out the views' means.
    means, level = views.mean(axis=1), float(np.median(levels))
    evened = Gain.of(*(abs(each - np.median(each)) for each in (means - levels, means)))
    varies = evened.exceeds(material=1 / 2) and rms((levels - level) * np.sqrt(counts)) > 2 * noise
    found = np.column_stack([(levels - level) * varies + level, np.tile(terms, (len(views), 1))])
    rest = smooth - found @ powers
    if not (is_whole := fits and not may_be_matter and np.median(rest.min(axis=1)) >= -rise):
        if not (fits and varies) or evened.share - SURE * evened.error < 1 / 2:
            return None
        found = np.outer(levels - max(levels.min(), 0), [1, 0, 0])  # matter cannot explain the changes
    elif not terms.any():  # the level is no surer than the air is flat
        stray = rms((rest * air).sum(axis=0)[seen] / air.sum(axis=0)[seen])
        found[:, 0] -= level * (abs(level) < SURE * stray)
    return _Air(found * (rms(found @ powers) > _UNEVEN_DEPTH * depth), bool(is_whole))


def _margin(smooth: Array, rise: float, depth: float) -> Array:
    """True from each view's first column to near where it has risen, if that is at least two columns."""
    half = smooth[:, : smooth.shape[1] // 2]
    risen = half - np.minimum.accumulate(half, axis=1) > rise
    counts = (_CLEAR_OF_SHADOW * np.where(risen.any(axis=1), risen.argmax(axis=1), half.shape[1])).astype(int)
    counts[(counts < 2) | (smooth[:, 1] - smooth.min(axis=1) > rise + _HIGHER * depth)] = 0
    return np.asarray(np.arange(smooth.shape[1]) < counts[:, None])
