"""A cone beam's views: checked, filled in, binned and turned upright."""

import math
from typing import Any

import numpy as np
from scipy import ndimage

from ..._core.angles import by_direction
from ..._core.checks import Array, real_array
from .._sinogram import filled
from ._geometry import ConeBeam

_MOST_VIEWS = 36  # for an estimate: more would cost time, and hardly sharpen it


def check_views(shape: tuple[int, ...], geometry: ConeBeam) -> None:
    """Refuse views of this shape if they cannot belong to `geometry`."""
    count = len(geometry.radians)
    if len(shape) != 3 or 0 in shape or shape[2] < 2:
        hint = "; for one row, use ct.FanBeam" * (len(shape) == 2)
        raise ValueError(
            f"views must be (angle, row, column) with 2 or more columns, got shape {shape}{hint}"
        )
    if shape[0] != count:
        hint = "; transpose them so that the angles come first" * (count in shape[1:])
        raise ValueError(f"there must be a view for each of the {count} angles, got shape {shape}{hint}")
    if geometry.center is not None and not -0.5 <= geometry.center <= shape[2] - 0.5:
        raise ValueError(
            f"center must be a detector column, 0 to {shape[2] - 1}, got {geometry.center:g}; "
            "it counts from the first column, not from the middle"
        )


def checked_views(projections: Any, geometry: ConeBeam) -> Array:
    """As floating numbers, with NaN for every ray that is masked or not finite. It may not be a copy."""
    views = real_array(projections, "projections")
    check_views(views.shape, geometry)
    usable = np.isfinite(views)
    if not usable.any():
        raise ValueError("projections have no usable ray: every value is NaN or infinite")
    return views if usable.all() else np.where(usable, views, np.nan)


def spread(geometry: ConeBeam, usable: Array) -> Array:
    """The indices of some of the usable views, spread evenly over the directions."""
    views = by_direction(geometry.radians)
    views = views[usable[views]]
    return views[np.linspace(0, len(views) - 1, min(len(views), _MOST_VIEWS)).round().astype(int)]


def filled_view(view: Array) -> Array:
    """With each NaN interpolated along its row; and a row that has nothing else, from the rows around it."""
    missing = np.isnan(view)
    if not missing.any():
        return view
    view = filled(view)
    view[missing.all(axis=1)] = np.nan
    return filled(view.T).T


def binned(views: Array, binning: int) -> Array:
    """The means of blocks of pixels, along the last two axes. Those left over at the far ends are dropped."""
    rows, columns = (size // binning * binning for size in views.shape[-2:])
    down = np.sum([views[..., start:rows:binning, :columns] for start in range(binning)], axis=0)
    return np.asarray(np.sum([down[..., start::binning] for start in range(binning)], axis=0) / binning**2)


def upright(view: Array, geometry: ConeBeam, order: int) -> Array:
    """What the detector would have seen without its roll, by a spline of this order."""
    if not geometry.roll:
        return view
    cos, sin = math.cos(math.radians(geometry.roll)), math.sin(math.radians(geometry.roll))
    turn, pivot = np.array([[cos, -sin], [sin, cos]]), np.array([geometry.center_row, geometry.center])
    return np.asarray(ndimage.affine_transform(view, turn, pivot - turn @ pivot, order=order, mode="nearest"))
