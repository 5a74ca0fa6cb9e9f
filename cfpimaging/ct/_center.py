"""Finding the rotation axis."""

import math

import numpy as np

from .._core.checks import Array
from .._core.estimates import vertex
from .._core.threads import share
from ._geometry import Geometry
from ._sinogram import densest_slice
from ._sketch import Sketch, binning_for, spread_views

_COARSEST, _FINEST = 48, 1024  # the most columns at the first and the last level
_SEARCHED = 3 / 8  # of the detector, to either side of its middle
_LIMITED = 90.5  # degrees
TRIAL_COLUMNS, _ASIDE = 128, 0.03  # of the sketch on which centres are compared; and of the detector
#: A ratio of costs. At 3 % of the detector from the true centre, it is under 1.03 for arcs of 30°, 1.05 to
#: 1.3 for 60°, and 3 to 30 for half a turn; but only 1.15 there if the object is wider than the detector.
CLEARLY = 1.1


def center_of(data: Array, geometry: Geometry) -> float:
    """`find_center`, for a checked sinogram or a stack of them."""
    geometry = geometry.with_center(None)
    if data.ndim == 3:
        data = data[:, densest_slice(data)]
    found, middle = _searched(data, geometry), (data.shape[1] - 1) / 2
    if is_limited(geometry.radians):
        at_found, at_middle = costs_at(data, geometry, [found, middle])
        return found if at_middle > CLEARLY * at_found else middle
    return found


def is_limited(radians: Array) -> bool:
    """Whether the views' directions span 90° or less."""
    directions = np.sort(radians % np.pi)
    return bool(np.diff(directions, append=directions[0] + np.pi).max() >= np.radians(180 - _LIMITED))


def costs_at(sinogram: Array, geometry: Geometry, centers: list[float]) -> list[float]:
    """The cost of a coarse sketch with the axis on each of these columns."""
    binning, first = binning_for(sinogram, TRIAL_COLUMNS), geometry.with_center(centers[0])
    leeway = float(np.ptp(centers)) / binning
    sketch = Sketch.of(sinogram, first, binning, spread_views(sinogram, geometry), leeway)
    scans = (sketch.geometry.with_center((center + 0.5) / binning - 0.5) for center in centers)
    return [sketch.but(geometry=scan).draw().cost for scan in scans]


def is_fixed(sinogram: Array, geometry: Geometry) -> bool:
    """Whether the data would fit clearly worse with the axis a little to either side of the geometry's."""
    assert geometry.center is not None
    centers = geometry.center + _ASIDE * sinogram.shape[1] * np.array([0, -1, 1])
    own, *beside = costs_at(sinogram, geometry, centers.tolist())
    return min(beside) > CLEARLY * own


def _searched(data: Array, geometry: Geometry) -> float:
    views, columns = spread_views(data, geometry), data.shape[1]
    center, least, most = (columns - 1) / 2, np.nanmin(data[views]), np.nanmax(data[views])
    if len(views) < 2 or most <= max(0, least):
        return center  # nothing depends on it
    data, geometry, views = data[views] / most, geometry._resampled(views), np.arange(len(views))
    binning, reach = 2 ** max(0, math.ceil(math.log2(columns / _COARSEST))), _SEARCHED * columns
    while True:
        steps = max(1, int(reach / binning))
        sketch = Sketch.of(data, geometry.with_center(center), binning, views, leeway=steps)
        center = (_cheapest(sketch, steps) + 0.5) * binning - 0.5
        if binning == 1 or columns // binning > _FINEST / 2:
            return round(center, 2)
        binning, reach = max(1, binning // (4 if columns // binning <= 2 * _COARSEST else 2)), 0


def centered(sinogram: Array, geometry: Geometry) -> Geometry:
    """`geometry` with a centre: its own, or else the one found."""
    return geometry if geometry.center is not None else geometry.with_center(center_of(sinogram, geometry))


def _cheapest(sketch: Sketch, reach: int) -> float:
    """Try each whole step within `reach` of the sketch's centre, and go on while the cost falls."""
    start, columns = sketch.geometry.center, sketch.data.shape[1]
    assert start is not None

    def cost(step: int) -> float:
        return sketch.but(geometry=sketch.geometry.with_center(start + step)).draw().cost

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
            return start + best + vertex(*(costs[step] for step in around))
        best = lowest
    return float(np.clip(start + best, 0, columns - 1))
