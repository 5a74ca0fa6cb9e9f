"""How far the object reaches, as its shadow on the detector tells."""

import math

import numpy as np

from .._core.checks import Array
from .._core.estimates import chance_limit, roughness
from ._angles import arcs_of
from ._geometry import Geometry
from ._sinogram import filled

_FAINTEST = 0.03  # of the darkest ray: the shadow exceeds that, and the noise
_OFF_MIDDLE = 0.05  # of the detector: an axis nearer to its middle hardly widens the field of view
_TRUNCATED_GRID = 1.5  # detector widths, for an object whose true width is unknown
_MARGIN = 2  # pixels to either side, for the object's blurred edge
_WIDEST = 1.2  # times the source's distance: it keeps the grid's corners off the source


def shadow_of(sinogram: Array, faintest: float = _FAINTEST) -> Array:
    """The rays that cross the object."""
    values = filled(sinogram)
    shadow = values > max(faintest * values.max(), chance_limit(values.shape[1]) * roughness(sinogram))
    shadow[:, 1:-1] &= shadow[:, :-2] | shadow[:, 2:]  # a lone ray is an outlier
    return shadow


def is_offset_scan(sinogram: Array, geometry: Geometry) -> bool:
    """A full turn with the axis to one side, and an object that overhangs that end of the detector."""
    assert geometry.center is not None
    place = geometry.center / (sinogram.shape[1] - 1)
    if abs(place - 0.5) < _OFF_MIDDLE or arcs_of(geometry.radians, 2 * np.pi)[1] is not None:  # no full turn
        return False
    end = slice(2) if place < 0.5 else slice(-2, None)
    return bool(shadow_of(sinogram)[:, end].all(axis=1).any())


def overhangs(sinogram: Array, geometry: Geometry, shadow: Array) -> bool:
    """Whether the object reaches past the circle that the detector sweeps."""
    ends = [shadow[:, :2].all(axis=1).any(), shadow[:, -2:].all(axis=1).any()]
    if any(ends) and geometry.center is not None and is_offset_scan(sinogram, geometry):
        return bool(ends[int(2 * geometry.center < sinogram.shape[1] - 1)])  # only the long end counts
    return any(ends)


def grid_shape(sinogram: Array, geometry: Geometry, shape: tuple[int, ...]) -> tuple[int, int]:
    """`shape`, grown evenly on all sides until it holds the object.

    Matter outside the grid would have to be explained by the pixels inside, as a bright rim.
    """
    shadow = shadow_of(sinogram)
    angles, offsets = geometry.rays(sinogram.shape[1])
    offsets = np.broadcast_to(abs(offsets) / geometry.pixel, shadow.shape)
    width = 0.0
    if overhangs(sinogram, geometry, shadow):
        width = 2 * _TRUNCATED_GRID * offsets.max()
    elif (2 * offsets > shape[0] * abs(np.sin(angles)) + shape[1] * abs(np.cos(angles)))[shadow].any():
        width = 2 * (offsets[shadow].max() + _MARGIN)
    width = min(width, _WIDEST * geometry.source_origin / geometry.pixel)
    rows, columns = (size + 2 * max(0, math.ceil((width - size) / 2)) for size in shape)
    return rows, columns
