"""Single estimates that a user may want to see, or to use for other scans."""

from numpy.typing import ArrayLike

from ._beams import beam_of
from ._corrections.hardening import hardening_of
from ._geometry import Geometry
from ._sinogram import checked_sinogram


def find_center(sinogram: ArrayLike, geometry: Geometry) -> float:
    """The detector column, counted from 0, that sees the rotation axis.

    It is the column for which a quick reconstruction explains the views with the least misfit and total
    variation. That needs no opposite views and no whole object, and holds for both beams. The search
    covers all but the outer eighths of the detector, from coarse to fine. From views over 90° or less,
    a moved axis looks much like a moved object; then it is the middle column, unless that fits clearly worse.

    Parameters
    ----------
    sinogram : array
        Shaped (angle, column), or (angle, slice, column), of which the slice that attenuates most is used.
    geometry : ParallelBeam, FanBeam or ConeBeam
        Its own `center` is ignored. For a cone beam, all rows are used, as in `align_cone`.

    Returns
    -------
    float
        The column, to two decimals.

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging import ct, phantoms
    >>> geometry = ct.ParallelBeam(degrees=np.arange(30) * 6, center=35)
    >>> round(ct.find_center(phantoms.shepp_logan_sinogram(geometry, 64, 48), geometry))
    35
    """
    return beam_of(geometry).center(sinogram, geometry.with_center(None))


def find_hardening(sinogram: ArrayLike, geometry: Geometry, image: ArrayLike | None = None) -> float:
    """The a for which y + a·y² undoes the beam hardening in the line integrals y of one material.

    An image is parted into matter and air. Each ray's path through the matter should be proportional to its
    line integral, and a is fitted to make it so. For several materials the answer means little.

    Parameters
    ----------
    sinogram : array
        Line integrals, shaped (angle, column).
    geometry : ParallelBeam or FanBeam
    image : array, optional
        An image of the whole object, on the geometry's pixels. By default a coarse one is made, which needs
        views over about 90° or more.

    Returns
    -------
    float
        At least 0. Pass it as `hardening` to `reconstruct` or `correct`.

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging import ct, phantoms
    >>> geometry = ct.ParallelBeam(degrees=np.arange(45) * 4, center=63.5)
    >>> true = phantoms.ellipse_sinogram([(0.02, 0.8, 0.6, 0, 0, 0)], geometry, 128)
    >>> measured = (np.sqrt(1 + 4 * 0.2 * true) - 1) / (2 * 0.2)
    >>> round(ct.find_hardening(measured, geometry), 1)
    0.2
    """
    beam_of(geometry, by_slices=True)
    return hardening_of(checked_sinogram(sinogram, geometry), geometry, image)
