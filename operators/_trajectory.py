"""k-space trajectories: their units, and the check that they fit the image grid."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, Shape, choice, finite_array

UNITS = ("cycles", "radians", "grid")
EDGE = 0.51  # cycles per pixel: measured trajectories overshoot 0.5 by rounding and gradient delays


def as_trajectory(trajectory: ArrayLike, ndim: int) -> Array:
    """A double precision copy of `trajectory`, whose last axis holds `ndim` coordinates."""
    points = finite_array(trajectory, "trajectory", real=True).astype(float)
    if points.ndim < 2 or points.shape[-1] != ndim or not points.size:
        fix = "; move the coordinates last with np.moveaxis" if ndim in points.shape[:-1] else ""
        raise ValueError(
            f"trajectory must have shape (..., {ndim}), one coordinate for each image axis, "
            f"got {points.shape}{fix}"
        )
    return points


def in_cycles(points: Array, shape: Shape | None, unit: str | None) -> Array:
    """`points` in cycles per pixel. Only the unit "grid" needs `shape`."""
    unit = "cycles" if unit is None else choice(unit, "unit", UNITS)
    period = {"cycles": 1.0, "radians": 2 * math.pi, "grid": np.array(shape)}[unit]
    cycles = points / period
    if abs(cycles).max() <= EDGE:
        return cycles
    reach = abs(points).max()
    if unit == "grid":
        limit, fix = f"half of shape {shape}", f"give a shape of {2 * math.ceil(reach)} or more"
    else:
        limit = "0.5 cycles per pixel" if unit == "cycles" else "π radians per pixel"
        if reach <= 2 * EDGE:
            fix = "if it spans ±1, halve it; if it is in 1/mm, multiply it by the size of a pixel in mm"
        elif reach <= 2 * math.pi * EDGE:
            fix = 'if it spans ±π, name the unit "radians"'
        else:
            fix = 'if it spans ±N/2, as in BART and SigPy, name the unit "grid"'
    raise ValueError(f"trajectory must stay within ±{limit}, but reaches {reach:.6g}; {fix}")
