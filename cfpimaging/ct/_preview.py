"""A coarse, quick image of a scan, on which a guess about the scan can be tried."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._core.angles import by_direction
from .._core.checks import Array, rms
from .._core.estimates import roughness
from ..fitting import Guess
from ..sets import NonNegative, TotalVariation
from ._geometry import Geometry
from ._shadow import grid_shape
from ._sinogram import filled, strength_for

#: Columns: the fewest that show an object, those of a usual preview, and the most that are worth their time.
COARSEST, USUAL, FINEST = 48, 128, 1024
FEWEST_VIEWS, FEWEST_COLUMNS = 8, 16  # with fewer, a fault cannot be told from the object
_MOST_VIEWS = 48  # more would cost time, and hardly sharpen an estimate
LEAST_STRENGTH = 0.02  # of the data: without noise, the streaks of a wrong guess must still cost something


def quick_strength(views: Array, geometry: Geometry) -> float:
    return max(strength_for(roughness(views), geometry, views), LEAST_STRENGTH * geometry.pixel * rms(views))


def binned(views: Array, *factors: int) -> Array:
    """The means of blocks along the last axes. What is left over at the far ends is dropped."""
    for axis, factor in enumerate(factors, views.ndim - len(factors)):
        ends = views.shape[axis] // factor * factor
        parts = (views[*[slice(None)] * axis, first:ends:factor] for first in range(factor))
        views = np.asarray(sum(parts) / factor)
    return views


def spread_views(views: Array, geometry: Geometry, most: int = _MOST_VIEWS) -> Array:
    """The indices of some usable views, spread evenly over the directions."""
    order = np.array([view for view in by_direction(geometry.radians) if not np.isnan(views[view]).all()])
    return order[np.linspace(0, len(order) - 1, min(len(order), most)).round().astype(int)]


class Preview(NamedTuple):
    """A few binned views of a slice, and the grid that holds their object."""

    data: Array
    geometry: Geometry
    grid: tuple[int, int]
    binning: int

    @classmethod
    def of(
        cls, sinogram: Array, geometry: Geometry, columns: float = USUAL, leeway: float = 0, views: Any = None
    ) -> "Preview":
        """With so many `columns` at most. Its grid allows for an axis that is `leeway` columns away."""
        views = spread_views(sinogram, geometry) if views is None else views
        binning = math.ceil(sinogram.shape[1] / columns)
        data = binned(filled(sinogram[views]), binning).astype(np.float32)
        scan = widest = geometry._resampled(views, binning)
        if leeway and scan.center is not None:
            widest = scan.with_center(max(scan.center, data.shape[1] - 1 - scan.center) + leeway / binning)
        return cls(data, scan, grid_shape(data, widest, (8, 8)), binning)

    def guess(self, center: float | None = None) -> Guess:
        """With the axis on this column of the whole sinogram, if one is given."""
        own = self.geometry.center if center is None else (center + 0.5) / self.binning - 0.5
        scan = self.geometry.with_center(own)
        A = scan.projector(self.data.shape[1], self.grid)
        return Guess(A, self.data, TotalVariation(), [NonNegative()], quick_strength(self.data, scan))

    def is_reversed(self, nonnegative: bool) -> bool:
        """Whether the views fit better with negated angles. A parallel beam would only be mirrored."""
        if math.isinf(self.geometry.source_origin):
            return False
        turned = self._replace(geometry=self.geometry._but(radians=-self.geometry.radians))
        own = self.guess()._replace(constraints=[NonNegative()] * nonnegative)
        return own._replace(A=turned.guess().A).beats(own)
