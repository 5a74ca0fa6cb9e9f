"""Coils for simulated scans."""

import numpy as np

from .._core.checks import Array, Shape, as_shape, integer


def simulated_maps(shape: Shape, coils: int) -> Array:
    """The sensitivities of small coils on a ring about the image, coils first, in single precision.

    They have unit length at each pixel. The ring lies in the plane of the last two axes.
    """
    shape, coils = as_shape(shape), integer(coils, "coils")
    if len(shape) < 2:
        raise ValueError(f"shape must have two or more axes, got {shape}")
    y, x = np.ix_(*(np.linspace(-1, 1, n) for n in shape[-2:]))
    places = 1.5 * np.exp(2j * np.pi * np.arange(coils) / coils).reshape(-1, *(1,) * len(shape))
    maps = places / (x + 1j * y - places) ** 2
    return np.broadcast_to(maps / np.linalg.norm(maps, axis=0), (coils, *shape)).astype(np.complex64, "C")
