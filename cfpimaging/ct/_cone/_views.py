"""A cone beam's views: checked, filled in, binned and turned upright."""

import math
from typing import Any

import numpy as np
from scipy import ndimage

from ..._core.checks import Array, real_array
from .._corrections.outliers import spikes_in, stuck_pixels
from .._sinogram import check_views, filled
from ._geometry import ConeBeam


def checked_views(projections: Any, geometry: ConeBeam) -> Array:
    """As floating numbers, with NaN for every ray that is masked or not finite. It may not be a copy."""
    views = real_array(projections, "projections")
    check_views(views.shape, geometry, "views", (3,))
    usable = np.isfinite(views)
    if not usable.any():
        raise ValueError("projections have no usable ray: every value is NaN or infinite")
    return views if usable.all() else np.where(usable, views, np.nan)


def filled_view(view: Array) -> Array:
    """With each NaN interpolated along its row; and a row that has nothing else, from the rows around it."""
    missing = np.isnan(view)
    if not missing.any():
        return view
    view = filled(view)
    view[missing.all(axis=1)] = np.nan
    return filled(view.T).T


def without_faults(sample: Array) -> Array:
    """A few views without NaN, with their stuck pixels and their spikes filled in. Specks go with them."""
    wild = stuck_pixels(sample) | np.stack([spikes_in(view) != 0 for view in sample])
    return np.stack([filled_view(view) for view in np.where(wild, np.nan, sample)])


def upright(view: Array, geometry: ConeBeam, order: int) -> Array:
    """What the detector would have seen without its roll, by a spline of this order."""
    if not geometry.roll:
        return view
    cos, sin = math.cos(math.radians(geometry.roll)), math.sin(math.radians(geometry.roll))
    turn, pivot = np.array([[cos, -sin], [sin, cos]]), np.array([geometry.center_row, geometry.center])
    return np.asarray(ndimage.affine_transform(view, turn, pivot - turn @ pivot, order=order, mode="nearest"))
