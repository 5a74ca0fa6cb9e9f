"""Filtered back-projection: the baseline and the preview."""

from numpy.typing import ArrayLike

from .._core.checks import Array, choice
from ._beams import beam_of
from ._filtering import WINDOWS
from ._geometry import Geometry


def fbp(
    sinogram: ArrayLike,
    geometry: Geometry,
    size: int | tuple[int, ...] | None = None,
    *,
    filter: str = "ramp",
) -> Array:
    """The filtered back-projection of a sinogram. It is zero outside the circle that the detector reaches.

    Views may be unevenly spaced or repeated, a fan-beam scan may be short, and a full turn may
    have its axis near one end of the detector. For a cone beam it is the method of Feldkamp, Davis and Kress.

    Parameters
    ----------
    sinogram : array
        Line integrals, shaped (angle, column), or (angle, slice, column) for a result (slice, y, x).
        NaN marks a ray to leave out.
    geometry : ParallelBeam, FanBeam or ConeBeam
        For a cone beam, the slices of `sinogram` are the detector's rows, and `size` may be (z, y, x).
    size : int or (int, int), optional
        Pixels a side, by default the number of columns. It sets the field of view, not the pixel.
    filter : {"ramp", "shepp-logan", "hann"}
        From the sharpest to the smoothest.

    Returns
    -------
    array
        The image, in attenuation per unit of the geometry's pitch.

    References
    ----------
    Kak and Slaney, "Principles of Computerized Tomographic Imaging", IEEE Press, 1988, chapter 3.

    Feldkamp, Davis and Kress, "Practical cone-beam algorithm", J. Opt. Soc. Am. A 1, 1984.

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging import ct, phantoms
    >>> geometry = ct.ParallelBeam(degrees=np.arange(90) * 2, center=31.5)
    >>> disc = phantoms.ellipse_sinogram([(1, 0.6, 0.6, 0, 0, 0)], geometry, 64)
    >>> print(ct.fbp(disc, geometry)[32, 32].round(1))
    1.0
    """
    return beam_of(geometry).fbp(sinogram, geometry, size, choice(filter, "filter", list(WINDOWS)))
