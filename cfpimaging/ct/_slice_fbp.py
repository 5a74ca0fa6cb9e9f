"""Filtered back-projection of one slice."""

import numpy as np

from .._core.checks import Array
from ..operators._slice_theorem import FourierProjector
from ._dense import is_dense
from ._filtering import blank_outside, filtered, margin_for, ray_weights
from ._geometry import Geometry
from ._shadow import is_offset_scan
from ._sinogram import filled

_BEYOND = 8  # columns: where the rows are cut off, their interpolation rings


def slice_fbp(sinogram: Array, geometry: Geometry, shape: tuple[int, int], filter: str) -> Array:
    views = np.flatnonzero(~np.isnan(sinogram).all(axis=1))
    geometry, columns = geometry._resampled(views), sinogram.shape[1]
    assert geometry.center is not None
    is_offset = is_offset_scan(sinogram[views], geometry)
    weights, margin = ray_weights(geometry, columns, is_offset), margin_for(columns, is_offset)
    rows = filtered(filled(sinogram[views]) * weights.astype(sinogram.dtype), margin, filter)
    if is_dense(geometry, columns):
        return blank_outside(_by_spectrum(rows, geometry, margin, shape), geometry, columns)
    projector = geometry.with_center(geometry.center + margin).projector(rows.shape[1], shape)
    return blank_outside(projector._interpolated(rows), geometry, columns)


def _by_spectrum(rows: Array, geometry: Geometry, margin: int, shape: tuple[int, int]) -> Array:
    """The back-projection of filtered rows, right within the circle that the detector reaches."""
    assert geometry.center is not None
    columns, center = rows.shape[1] - 2 * margin, geometry.center + margin
    reach = max(geometry.center, columns - 1 - geometry.center) + _BEYOND
    start, stop = max(int(center - reach), 0), min(int(center + reach) + 1, rows.shape[1])
    centers = geometry._centers + (margin - start)
    projector = FourierProjector(shape, stop - start, geometry.radians, centers, 1.0, for_fbp=True)
    return projector.rmatvec(rows[:, start:stop].ravel()).reshape(shape)
