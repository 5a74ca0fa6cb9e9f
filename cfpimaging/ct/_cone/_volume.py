"""`ct.reconstruct`, `ct.correct`, `ct.fbp` and `ct.find_center` for a cone beam whose views are in memory."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._core.checks import Array
from ...engine import Result
from ...pipeline import Options, in_parts, survey
from .._scan import Views
from .._sinogram import broadcast_weights, corrections_of
from ._align import align_cone, turns_as_given
from ._corrections import REVERSED
from ._extent import Extent
from ._fdk import fdk, is_offset
from ._geometry import ConeBeam, volume_shape
from ._layout import Layout, require_room
from ._slabs import Slabs
from ._views import checked_views


def _slabs(projections: ArrayLike, geometry: ConeBeam, weights: Any, options: Options) -> Slabs:
    arrays = {"projections": checked_views(projections, geometry)}
    if weights is not None:
        arrays["weights"] = broadcast_weights(weights, arrays["projections"], "the views'")
    return Slabs.of(arrays, options | {"geometry": geometry, "prepared": corrections_of(projections)}, None)


def reconstructed(projections: ArrayLike, geometry: ConeBeam, weights: Any, options: Options) -> Result:
    """In as many slabs as memory calls for."""
    slabs = _slabs(projections, geometry, weights, options)
    slabs.require_room(None, in_memory=True)
    return in_parts(slabs)


def corrected(projections: ArrayLike, geometry: ConeBeam, options: Options) -> Views:
    slabs = _slabs(projections, geometry, None, options | {"fbp": True})
    (scan,) = slabs.scans(survey(slabs)[0])
    return scan._but(data=scan.data.copy())._corrected()


def center(projections: ArrayLike, geometry: ConeBeam) -> float:
    return align_cone(projections, geometry).center or 0.0


def fbp(projections: ArrayLike, geometry: ConeBeam, size: Any, filter: str) -> Array:
    views = checked_views(projections, geometry)
    detector, geometry = views.shape[1:], geometry._with_row(views.shape[1])
    shape, extent = volume_shape(size, detector), Extent.at_most(detector, geometry)
    layout = Layout(geometry, detector, shape, extent, whole_planes=True, whole_volume=True, is_direct=True)
    require_room(layout, views.itemsize, range(shape[0]), None, in_memory=False)
    given, is_placed = geometry, None not in (geometry.center, geometry.roll)
    if not is_placed or not (geometry.keep_direction or turns_as_given(views, geometry)):
        geometry = align_cone(views, geometry)
    if not np.array_equal(geometry.radians, given.radians):
        warnings.warn(REVERSED, stacklevel=3)
    return fdk(views, geometry, shape, (shape[0] - 1) / 2, filter, is_offset(views, geometry))
