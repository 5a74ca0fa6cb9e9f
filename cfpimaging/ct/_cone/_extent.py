"""Where the object is, as far as the views show it."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._core.checks import Array
from ..._core.estimates import chance_limit, deviation
from .._shadow import grid_shape
from ._geometry import ConeBeam

_NARROW, _WIDE = 3, 9  # pixels a side. Detail is the difference between means over the two
_FAINTEST_DETAIL, _FAINTEST_SHADOW = 0.0025, 0.05  # of the darkest shadow


class Extent(NamedTuple):
    """Lengths are in voxels."""

    #: From the axis to the furthest shadow or detail that the detector sees.
    radius: float
    #: From the axis to the furthest matter, which may lie outside the beam.
    reach: float
    #: The first and last row that show any, and the row that is best for the search.
    first_row: int
    last_row: int
    best_row: int

    @classmethod
    def at_most(cls, detector: tuple[int, ...], geometry: ConeBeam) -> "Extent":
        """That of an object that fills the beam."""
        rows, columns = detector
        center = (columns - 1) / 2 if geometry.center is None else geometry.center
        radius = float(abs(geometry._fan.with_center(center).rays(columns)[1]).max()) / geometry.pixel
        return cls(radius, radius, 0, rows - 1, rows // 2)


def extent_of(sample: Array, geometry: ConeBeam) -> Extent:
    """From a few views without NaN, which `geometry` describes."""
    most = Extent.at_most(sample.shape[1:], geometry)
    near = ndimage.uniform_filter(sample, _NARROW, axes=(1, 2))
    detail = abs(near - ndimage.uniform_filter(sample, _WIDE, axes=(1, 2)))
    darkest, noise = float(near.max()), deviation(detail, 25)
    is_detail = detail > max(chance_limit(detail.size) * noise, _FAINTEST_DETAIL * darkest)
    shown = is_detail | (abs(near) > _FAINTEST_SHADOW * darkest)
    needed = min(2, len(sample))  # what only one view shows is a fault of that view
    rows = np.flatnonzero(shown.any(axis=2).sum(axis=0) >= needed)
    if not rows.size:
        return most
    offsets = abs(geometry._fan.rays(sample.shape[2])[1]) / geometry.pixel
    heights = abs(geometry._offsets(sample.shape[1:])[0][:, 0])
    swing = abs(math.sin(math.radians(geometry.roll or 0))) * heights.max()  # of the axis, in the end rows
    radius = float(np.sort((shown.any(axis=1) * offsets).max(axis=1))[-needed] + swing)
    reach = max(grid_shape(near.max(axis=1), geometry._fan, (1, 1))) / 2
    # The search wants much detail, in rays that cross few slices.
    worth = ndimage.uniform_filter1d((detail**2).sum(axis=(0, 2)) ** 0.5, _WIDE, mode="constant")
    best = np.argmax(worth / (_WIDE + 2 * heights * radius / geometry._distance))
    first, last = rows[[0, -1]].tolist()
    return Extent(min(radius, most.radius + swing), max(reach, radius), first, last, int(best))
