"""Finding the rotation axis."""

import math

import numpy as np

from .._core.checks import Array
from .._core.estimates import vertex
from .._core.threads import share
from ..fitting import Guess
from ._angles import arcs_of
from ._geometry import Geometry
from ._poses import Lopsided
from ._preview import COARSEST, FEWEST_COLUMNS, FEWEST_VIEWS, FINEST, Preview, spread_views
from ._shadow import shadow_of
from ._sinogram import densest_slice

_SEARCHED = 3 / 8  # of the detector, to either side of its middle
OFF_CENTER = 1.0  # columns: a given centre that is nearer to the best draws no warning
_LIMITED = 90.5  # degrees
_MOST_VIEWS = 96  # for the last step, which is taken only once
_FAINTEST = 0.003  # of the darkest ray: the dim side of an outline, if noise allows
_ASIDE = 0.03  # of the detector: the data must tell the centre from one that is so far off


def center_of(data: Array, geometry: Geometry) -> float:
    """`find_center`, for a checked sinogram or a stack of them."""
    geometry = geometry.with_center(None)
    if data.ndim == 3:
        data = data[:, densest_slice(data)]
    found, middle = _searched(data, geometry), (data.shape[1] - 1) / 2
    if is_limited(geometry.radians):
        at_found, at_middle = guesses_at(data, geometry, [found, middle])
        return found if at_found.beats(at_middle) else middle
    return _unbiased(data, geometry.with_center(found))


def _unbiased(data: Array, geometry: Geometry) -> float:
    """The search is led astray by views that fade toward one end, and by a few that share few rays."""
    assert geometry.center is not None
    views = spread_views(data, geometry, _MOST_VIEWS)
    if len(views) < FEWEST_VIEWS or data.shape[1] < FEWEST_COLUMNS or not geometry._can_move:
        return geometry.center
    apart = _by_outline(data[views], geometry._resampled(views)) - geometry.center
    preview = Preview.of(data, geometry, leeway=_ASIDE * data.shape[1] + abs(apart), views=views)
    start = {"shift": np.array([apart])} if abs(apart) > _ASIDE * data.shape[1] else None
    found = Lopsided(preview).estimate(start) if preview.data.max() > 0 else None
    shift = 0.0 if found is None else float(found.parameters["shift"][0])
    return round(min(max(geometry.center + shift, 0), data.shape[1] - 1), 2)


def _by_outline(sinogram: Array, geometry: Geometry) -> float:
    """Over a full turn, a shadow reaches equally far to both sides of the axis."""
    assert geometry.center is not None
    shadow, (arcs, scanned) = shadow_of(sinogram, _FAINTEST), arcs_of(geometry.radians, 2 * np.pi)
    if scanned is not None or shadow[:, [0, -1]].any() or not shadow.any(axis=1).all():
        return geometry.center
    return float(
        arcs @ (shadow.argmax(axis=1) + shadow.shape[1] - 1 - shadow[:, ::-1].argmax(axis=1)) / (4 * np.pi)
    )


def is_limited(radians: Array) -> bool:
    """Whether the views' directions span 90° or less."""
    directions = np.sort(radians % np.pi)
    return bool(np.diff(directions, append=directions[0] + np.pi).max() >= np.radians(180 - _LIMITED))


def guesses_at(sinogram: Array, geometry: Geometry, centers: list[float]) -> list[Guess]:
    """A coarse preview's, with the axis on each of these columns."""
    preview = Preview.of(sinogram, geometry.with_center(centers[0]), leeway=float(np.ptp(centers)))
    return [preview.guess(center) for center in centers]


def is_fixed(sinogram: Array, geometry: Geometry) -> bool:
    """Whether the data would fit clearly worse with the axis a little to either side of the geometry's."""
    assert geometry.center is not None
    centers = geometry.center + _ASIDE * sinogram.shape[1] * np.array([0, -1, 1])
    # Over a short arc a moved axis passes for a moved object, and only the grid makes a difference.
    strictly = {} if is_limited(geometry.radians) else {"material": 0, "errors": 2}
    own, *beside = guesses_at(sinogram, geometry, centers.tolist())
    return all(own.beats(each, **strictly) for each in beside)


def _searched(data: Array, geometry: Geometry) -> float:
    views, columns = spread_views(data, geometry), data.shape[1]
    center, least, most = (columns - 1) / 2, np.nanmin(data[views]), np.nanmax(data[views])
    if len(views) < 2 or most <= max(0, least):
        return center  # nothing depends on it
    data, geometry = data[views] / most, geometry._resampled(views)
    binning, reach = 2 ** max(0, math.ceil(math.log2(columns / COARSEST))), _SEARCHED * columns
    while True:
        steps = max(1, int(reach / binning))
        preview = Preview.of(data, geometry.with_center(center), columns / binning, leeway=steps * binning)
        center += _cheapest(preview, center, steps) * binning
        if binning == 1 or columns // binning > FINEST / 2:
            return round(center, 2)
        binning, reach = max(1, binning // (4 if columns // binning <= 2 * COARSEST else 2)), 0


def centered(sinogram: Array, geometry: Geometry) -> Geometry:
    """`geometry` with a centre: its own, or else the one found."""
    return geometry if geometry.center is not None else geometry.with_center(center_of(sinogram, geometry))


def _cheapest(preview: Preview, center: float, reach: int) -> float:
    """The best move of the `center`, in binned columns: try all within `reach`, and go on while it pays."""
    start, columns = preview.geometry.center, preview.data.shape[1]
    assert start is not None

    def cost(step: int) -> float:
        return preview.guess(center + step * preview.binning).cost()

    def overlap(step: int) -> float:
        """Toward the detector's ends fewer rays can contradict each other, which lowers any cost."""
        return math.sqrt(max(1 - (2 * (start + step + 0.5) / columns - 1) ** 2, 0.01))

    steps = range(-reach, reach + 1)
    shares = share(lambda a, b: {step: cost(step) for step in steps[a:b]}, len(steps))
    costs = {step: value for part in shares for step, value in part.items()}
    best = min(steps, key=lambda step: costs[step] / overlap(step))
    while 1 <= start + best <= columns - 2:
        around = best - 1, best, best + 1
        costs |= {step: cost(step) for step in around if step not in costs}
        lowest = min(around, key=costs.__getitem__)
        if costs[lowest] >= costs[best]:
            return best + vertex(*(costs[step] for step in around))
        best = lowest
    return float(np.clip(start + best, 0, columns - 1)) - start
