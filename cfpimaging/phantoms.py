"""Analytic test images."""

import numpy as np
from numpy.typing import DTypeLike

from .operators._checks import Array, as_shape

# Shepp and Logan's head with Toft's contrasts: value, half-axes, centre (x right, y up), tilt in degrees.
_SHEPP_LOGAN = (
    (1.0, 0.69, 0.92, 0.0, 0.0, 0.0),
    (-0.8, 0.6624, 0.874, 0.0, -0.0184, 0.0),
    (-0.2, 0.11, 0.31, 0.22, 0.0, -18.0),
    (-0.2, 0.16, 0.41, -0.22, 0.0, 18.0),
    (0.1, 0.21, 0.25, 0.0, 0.35, 0.0),
    (0.1, 0.046, 0.046, 0.0, 0.1, 0.0),
    (0.1, 0.046, 0.046, 0.0, -0.1, 0.0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0.0),
    (0.1, 0.023, 0.023, 0.0, -0.606, 0.0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0.0),
)


def shepp_logan(size: int | tuple[int, int], dtype: DTypeLike = np.float64) -> Array:
    """The high-contrast Shepp–Logan head, with values from 0 to 1.

    Parameters
    ----------
    size : int or (int, int)
        Pixels a side. The image spans −1 to 1 both ways and is sampled at the pixels' centres.
    dtype : dtype
        Of the result.
    """
    rows, columns = as_shape(size, "size", ndim=2)
    y = ((rows - 1 - 2 * np.arange(rows)) / rows)[:, None]
    x = (2 * np.arange(columns) + 1 - columns) / columns
    image = np.zeros((rows, columns))
    for value, a, b, x0, y0, degrees in _SHEPP_LOGAN:
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        along, across = (x - x0) * cos + (y - y0) * sin, (y - y0) * cos - (x - x0) * sin
        image[(along / a) ** 2 + (across / b) ** 2 <= 1] += value
    # 1 − 0.8 − 0.2 is not quite 0 in floating point.
    return image.round(12).clip(0).astype(dtype)
