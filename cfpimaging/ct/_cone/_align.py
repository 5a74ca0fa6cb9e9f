"""Finding the centre, the roll and the direction of a cone-beam scan.

All three show in how well a quick volume explains the views. They need sharp columns but not sharp rows, so
the rows are merged into a few bands. That only squashes the volume along z, and leaves the geometry exact.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._core.checks import Array, squared_norm
from ..._core.estimates import SURE
from ..._core.threads import share
from ...fitting import DECISIVE, Gain, Guess
from ...sets import NonNegative, TotalVariation
from .._center import center_of, is_limited
from .._preview import (
    COARSEST,
    FEWEST_COLUMNS,
    FEWEST_VIEWS,
    FINEST,
    USUAL,
    binned,
    quick_strength,
    spread_views,
)
from .._shadow import grid_shape, shadow_of
from .._sinogram import filled
from ._geometry import ConeBeam
from ._views import checked_views, filled_view, upright, without_faults

_BANDS, _FEWEST_BANDS = 12, 4  # so many leave room, in two vectors of slices, for the beam to spread
#: Where the cost's slopes are measured: shifts of the axis, and turns of its ends, in columns.
_PROBES = np.array([(-0.4, 0.3), (0.4, 0.3), (0.0, -0.6)])
_MOST_MOVE, _SETTLED, _MOST_STEPS = 2.0, 0.4, 4  # in columns, and the steps at one level
_MATERIAL = 0.2  # columns: a roll that moves the object's ends by less is left out


class _Estimate(NamedTuple):
    geometry: ConeBeam
    cost: float
    #: By how much the last step moved the axis, in columns.
    moved: float = 0.0
    #: Whether the roll is more than chance, and large enough to matter.
    is_rolled: bool = False


def align_cone(projections: ArrayLike, geometry: ConeBeam) -> ConeBeam:
    """The geometry with its centre, roll and direction settled by the data. What it gives is kept.

    `reconstruct` and `fbp` do this themselves. Call it to see the values, or to use them for other scans.

    Parameters
    ----------
    projections : array
        Line integrals, (angle, row, column).
    geometry : ConeBeam

    Returns
    -------
    ConeBeam
        With nothing left to find. Its roll is 0, and its angles are as given, unless the data clearly say
        otherwise.

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging import ct
    >>> scan = {"degrees": np.arange(0, 360, 15), "source_origin": 80, "source_detector": 160, "pitch": 2}
    >>> rod = np.zeros((16, 40, 40), np.float32)
    >>> rod[:, 8:20, 22:30] = 1
    >>> views = ct.ConeBeam(**scan, center=22).projector((16, 40)) @ rod
    >>> round(ct.align_cone(views, ct.ConeBeam(**scan)).center)
    22
    """
    return aligned(*sampled(projections, geometry), geometry)[0]


def sampled(projections: ArrayLike, geometry: ConeBeam) -> tuple[Array, Array]:
    """Some of a user's views, checked and without NaN, and their indices."""
    if not isinstance(geometry, ConeBeam):
        raise TypeError(f"geometry must be a ct.ConeBeam, got {type(geometry).__name__}")
    views = checked_views(projections, geometry)
    chosen = spread_views(views, geometry)
    return np.stack([filled_view(views[view]) for view in chosen]), chosen


def aligned(sample: Array, chosen: Array, geometry: ConeBeam) -> tuple[ConeBeam, float]:
    """`align_cone`, and the centre that the data show. `sample` holds the `chosen` views, without NaN."""
    geometry, columns = geometry._with_row(sample.shape[1]), sample.shape[2]
    center = (columns - 1) / 2 if geometry.center is None else geometry.center
    settled = geometry._but(center=center, roll=geometry.roll or 0.0, keep_direction=True)
    is_known = None not in (geometry.center, geometry.roll) and geometry.keep_direction
    if is_known or len(sample) < FEWEST_VIEWS or columns < FEWEST_COLUMNS:
        return settled, center
    if sample.max() <= max(0, sample.min()):  # no object, so nothing depends on the geometry
        return settled, center
    sample, scan = without_faults(sample), geometry._resampled(chosen)  # one dead pixel would pull the axis
    if is_limited(geometry.radians):  # a moved axis then looks much like a moved object, and so does a roll
        settled = settled.with_center(_first_guess(sample, scan, 1).center)
        return settled, settled.center or 0.0
    found = _coarse_to_fine((sample / sample.max()).astype(np.float32), scan)
    assert found.geometry.center is not None
    if geometry.center is None:
        settled.center = round(float(np.clip(found.geometry.center, 0, columns - 1)), 2)
    if geometry.roll is None and found.is_rolled:
        settled.roll = round(found.geometry.roll or 0.0, 3)
    if not np.array_equal(found.geometry.radians, scan.radians):
        settled.radians = -geometry.radians
    return settled, found.geometry.center


def turns_as_given(views: Array, geometry: ConeBeam) -> bool:
    """A quick test: whether opposite rays in the source's plane agree far better than with negated angles."""
    assert geometry.center is not None and geometry.center_row is not None  # noqa: PT018
    sinogram = filled(views[:, int(np.clip(round(geometry.center_row), 0, views.shape[1] - 1))])
    offsets, radians = np.linspace(-1, 1, FEWEST_COLUMNS) * views.shape[2] / 3, geometry.radians
    rays = np.array([np.interp(geometry.center + offsets, range(len(view)), view) for view in sinogram]).T

    def errors(way: int) -> Array:
        across = radians + np.pi - 2 * way * np.arctan(offsets / geometry._distance)[:, None]
        pairs = zip(across, rays[::-1], strict=True)
        return np.sum(abs(rays - [np.interp(at, radians, own, period=2 * np.pi) for at, own in pairs]), 0)

    return Gain.of(errors(1), over=errors(-1)).exceeds(material=DECISIVE)


def _coarse_to_fine(sample: Array, given: ConeBeam) -> _Estimate:
    """Refine the geometry on less and less binned views. Both directions go on until one clearly wins."""
    rows, columns = sample.shape[1:]
    binning = math.ceil(columns / COARSEST)
    # On a large detector, half the resolution finds the axis to a tenth of a column.
    finest = math.ceil(2 * columns / FINEST) if columns > FINEST else 1 + (columns > USUAL)
    rivals = [given] if given.keep_direction else [given, given._but(radians=-given.radians)]
    rivals = [_first_guess(sample, rival, binning) for rival in rivals]
    while True:
        # Rows that are too few to bin are stretched first.
        level = binned(sample if rows >= binning else sample.repeat(binning, axis=1), binning, binning)
        estimates = [_settled(level, binning, rival, given.roll is None) for rival in rivals]
        best, *others = sorted(estimates, key=lambda estimate: estimate.cost)
        is_open = any(best.cost > (1 - DECISIVE) * other.cost for other in others)
        needs_detail = given.center is None or (given.roll is None and best.is_rolled)
        # Half the resolution is enough to show that all is as given.
        is_last = binning <= (finest if needs_detail else max(finest, 2))
        if is_last or not (needs_detail or is_open or given.roll is None):
            return _confirmed(level, binning, best, estimates[0])
        rivals = [estimate.geometry for estimate in (estimates if is_open else [best])]
        binning = max(finest, math.ceil(binning / 2))


def _confirmed(level: Array, binning: int, best: _Estimate, as_given: _Estimate) -> _Estimate:
    """`best`, with only those changes that held-out rays bear out."""

    def beats(own: ConeBeam, other: ConeBeam, **strictness: float) -> bool:
        first, second = (_Bands(level, binning, each).guess() for each in (own, other))
        return first.beats(second, **strictness)

    if best is not as_given and not beats(best.geometry, as_given.geometry, material=DECISIVE):
        best = as_given
    # To turn the views upright smooths their noise. So the rival is the opposite roll, and not none.
    opposite = best.geometry._but(roll=-(best.geometry.roll or 0.0))
    return best._replace(is_rolled=best.is_rolled and beats(best.geometry, opposite))


def _first_guess(sample: Array, geometry: ConeBeam, binning: int) -> ConeBeam:
    """The mean of all rows is nearly a fan's view of the mean of all slices."""
    geometry = geometry._but(roll=geometry.roll or 0.0)
    if geometry.center is not None:
        return geometry
    fan = geometry._fan._resampled(np.arange(len(sample)), binning)
    center = center_of(binned(sample.mean(axis=1), binning), fan)
    return geometry.with_center((center + 0.5) * binning - 0.5)


def _settled(level: Array, binning: int, geometry: ConeBeam, find_roll: bool) -> _Estimate:
    """Newton's steps on views that are binned, until the axis stays where it is."""
    for _ in range(_MOST_STEPS):
        estimate = _step(level, binning, geometry, find_roll)
        geometry = estimate.geometry
        if estimate.moved < _SETTLED:
            break
    return estimate


def _step(level: Array, binning: int, geometry: ConeBeam, find_roll: bool) -> _Estimate:
    """Measure the cost's slopes at a few guesses around `geometry`, and go to where they would vanish."""
    bands = _Bands(level, binning, geometry)
    probes = _PROBES if find_roll and len(bands.heights) >= _FEWEST_BANDS else _PROBES[:2, :1]
    parts = share(lambda start, stop: [bands.fitted(*each) for each in probes[start:stop]], len(probes))
    costs, slopes = map(np.array, zip(*(outcome for part in parts for outcome in part), strict=True))
    slopes, cost = slopes[:, : probes.shape[1]], float(costs.mean())
    # Each view's share of each slope, as a plane over the probes.
    plane = np.tensordot(np.linalg.inv(np.c_[np.ones(len(probes)), probes]), slopes, 1)
    curvature = plane[1:].sum(axis=-1).T
    if np.linalg.eigvalsh(curvature + curvature.T).min() <= 0:  # the data do not fix the axis
        return _step(level, binning, geometry, False) if len(probes) > 2 else _Estimate(geometry, cost)
    move = -np.linalg.solve(curvature, plane[0].sum(axis=-1))
    # How far the views disagree there gives the standard errors.
    errors = np.linalg.norm(np.linalg.solve(curvature, np.tensordot([1, *move], plane, 1)), axis=-1)
    moved = float(abs(move).sum())
    better = bands.moved(geometry, *move * _MOST_MOVE / max(moved, _MOST_MOVE), binning=binning)
    at_ends = abs(math.radians(better.roll or 0.0)) * bands.lever
    is_rolled = len(move) > 1 and at_ends > max(SURE * errors[-1], _MATERIAL / binning)
    return _Estimate(better, cost, moved, bool(is_rolled))


class _Bands:
    """Views whose rows that show the object are merged into bands, and quick volumes from them."""

    def __init__(self, views: Array, binning: int, geometry: ConeBeam) -> None:
        self._geometry = geometry = geometry._resampled(np.arange(len(views)), binning)
        down, self._right = geometry._offsets(views.shape[1:])
        # In the squashed volume the rays are nearly level, and so shorter.
        slants = np.sqrt(1 + down**2 / (geometry._distance**2 + self._right**2), dtype=views.dtype)
        self._views = views / slants
        shadow = shadow_of(views.reshape(-1, views.shape[2])).reshape(views.shape)
        shaded = 2 * shadow.any(axis=2).sum(axis=0) > len(views)  # rows, in most views
        first, last = down[shaded if shaded.any() else slice(None)][[0, -1], 0]
        count = min(_BANDS, round(last - first) + 1)
        self._thickness = (last - first + 1) / count
        self.heights = first - 0.5 + (np.arange(count) + 0.5) * self._thickness
        #: The rows from the middle of the object to its ends. A turn is measured in columns there.
        self.lever, self._middle = (last - first + 1) / 2, (first + last) / 2
        tents = (1 - abs(down.T - self.heights[:, None]) / self._thickness).clip(0)
        self._merging = (tents / tents.sum(axis=1, keepdims=True)).astype(views.dtype)

        assert geometry.center is not None
        bands, columns = self._merging @ views, views.shape[2]
        widest = geometry.with_center(max(geometry.center, columns - 1 - geometry.center) + 1)._fan
        plane = grid_shape(bands.max(axis=1), widest, (8, 8))
        nearer = min(plane[0], columns) / 2 / geometry._distance  # the object's near side, than the axis
        ends = np.outer(self.heights[[0, -1]] / self._thickness, [1 - nearer, 1 + nearer])
        self._shape, self._center_slice = (math.ceil(np.ptp(ends)) + 1, *plane), -ends.min()
        self._strength = quick_strength(bands, geometry)

    def moved(self, geometry: ConeBeam, shift: float, turn: float = 0.0, *, binning: int = 1) -> ConeBeam:
        """With the axis shifted, and turned about the middle of the object."""
        assert geometry.center is not None
        angle = turn / self.lever
        center = geometry.center + (shift - angle * self._middle) * binning
        return geometry._but(center=center, roll=(geometry.roll or 0.0) + math.degrees(angle))

    def guess(self, shift: float = 0.0, turn: float = 0.0) -> Guess:
        scan = self.moved(self._geometry, shift, turn)
        bands = self._merging @ np.stack([upright(view, scan, order=1) for view in self._views])
        squashed = scan._but(center_row=-self.heights[0] / self._thickness, roll=0.0)
        A = squashed._projector(bands.shape[1:], self._shape, center_slice=self._center_slice)
        return Guess(A, bands, TotalVariation(axes=(1, 2)), [NonNegative()], self._strength)

    def fitted(self, shift: float, turn: float = 0.0) -> tuple[float, Array]:
        """The cost of a quick volume for such a move, and each view's share of its slopes by the two."""
        A, bands, prior, *_ = guess = self.guess(shift, turn)
        x = guess.fit().x
        model = A @ x
        by_shift = np.gradient(model, axis=2)
        by_turn = by_shift * (self.heights[:, None] - self._middle)
        if len(self.heights) > 1:
            by_turn -= np.gradient(model, self._thickness, axis=1) * self._right
        slopes = [((bands - model) * change).sum(axis=(1, 2)) for change in (by_shift, by_turn / self.lever)]
        return squared_norm(bands - model) / 2 + self._strength * prior(x), np.array(slopes, float)
