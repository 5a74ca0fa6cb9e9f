"""Finding the rotation axis."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._core.angles import by_direction
from .._core.checks import Array, rms
from .._core.estimates import roughness, vertex
from .._core.threads import share
from ..engine import DualBlocks, Problem
from ..sets import NonNegative, Residual, TotalVariation
from ._geometry import Geometry
from ._sinogram import checked_sinogram, densest_slice, filled, grid_shape, strength_for

_COARSEST, _FINEST = 48, 1024  # the most columns at the first and the last level
_MOST_VIEWS = 48
_PASSES = 12
_LEAST_STRENGTH = 0.02  # of the data: without noise, the streaks of a wrong centre must still cost something


def find_center(sinogram: ArrayLike, geometry: Geometry) -> float:
    """The detector column, counted from 0, that sees the rotation axis.

    It is the column for which a quick reconstruction explains the views with the least misfit and total
    variation. That needs no opposite views and no whole object, and holds for both beams. The search
    covers all but the outer eighths of the detector, from coarse to fine.

    Parameters
    ----------
    sinogram : array
        Shaped (angle, column), or (angle, slice, column), of which the slice that attenuates most is used.
    geometry : ParallelBeam or FanBeam
        Its own `center` is ignored.
    """
    geometry = geometry.with_center(None) if isinstance(geometry, Geometry) else geometry
    data = checked_sinogram(sinogram, geometry, axes=(2, 3))
    if data.ndim == 3:
        data = data[:, densest_slice(data)]
    views = by_direction(geometry.radians)
    views = views[~np.isnan(data[views]).all(axis=1)]
    views = views[np.linspace(0, len(views) - 1, min(len(views), _MOST_VIEWS)).round().astype(int)]
    data, columns = filled(data[views]), data.shape[1]
    center = (columns - 1) / 2
    if len(views) < 2 or data.max() <= max(0, data.min()):
        return center  # nothing depends on it
    data = (data / data.max()).astype(np.float32)
    binning, reach = 2 ** max(0, math.ceil(math.log2(columns / _COARSEST))), 3 / 8 * columns
    while True:
        binned = data[:, : columns // binning * binning].reshape(len(data), -1, binning).mean(axis=2)
        scan = geometry.with_center(center)._resampled(views, binning)
        center = (_refined(binned, scan, max(1, int(reach / binning))) + 0.5) * binning - 0.5
        if binning == 1 or binned.shape[1] > _FINEST / 2:
            return round(center, 2)
        binning, reach = max(1, binning // (4 if binned.shape[1] <= 2 * _COARSEST else 2)), 0


def centered(sinogram: Array, geometry: Geometry) -> Geometry:
    """`geometry` with a centre: its own, or else the one found."""
    return geometry if geometry.center is not None else geometry.with_center(find_center(sinogram, geometry))


def _refined(data: Array, geometry: Geometry, reach: int) -> float:
    """Try each whole step within `reach` of the geometry's centre, and go on while the cost falls."""
    start, columns = geometry.center, data.shape[1]
    assert start is not None
    # One grid for all candidates, so that their costs compare.
    widest = geometry.with_center(max(start, columns - 1 - start) + reach)
    grid = grid_shape(data, widest, (8, 8))
    strength = strength_for(roughness(data), geometry.projector(columns, grid), data)
    strength, prior = max(strength, _LEAST_STRENGTH * geometry.pixel * rms(data)), TotalVariation()

    def cost(step: int) -> float:
        """After a fixed number of passes, so that costs compare; nothing needs measuring on the way."""
        fitted = Residual(geometry.with_center(start + step).projector(columns, grid), data, 0.0)
        x = np.zeros(grid, data.dtype)
        problem = Problem((fitted, NonNegative()), ("data", "sign"), x, 0.0, prior)
        advance = DualBlocks(strength).prepare(problem, None)
        for k in range(_PASSES):
            x = advance(x, k).x
        return fitted.misfit(x) ** 2 / 2 + strength * prior(x)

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
