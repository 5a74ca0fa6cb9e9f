"""The corrections alone, for use before `fbp` or a method of the user's own."""

from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from .._core.checks import Array
from ..pipeline import checked, takes
from ._beams import beam_of
from ._geometry import Geometry
from ._options import CORRECTING, OPTIONS


class Corrected(NamedTuple):
    """What `correct` returns.

    Attributes
    ----------
    sinogram : array
        With NaN for the rays that are left out.
    geometry : ParallelBeam, FanBeam or ConeBeam
        With a centre.
    corrections : dict
        What was changed. It is empty for a clean scan.

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging import ct, phantoms
    >>> geometry = ct.ParallelBeam(degrees=np.arange(30) * 6, center=31.5)
    >>> sinogram, geometry, corrections = ct.correct(phantoms.shepp_logan_sinogram(geometry, 64), geometry)
    >>> corrections
    {}
    """

    sinogram: Array
    geometry: Geometry
    corrections: dict[str, Any]


@takes(CORRECTING)
def correct(sinogram: ArrayLike, geometry: Geometry, **options: Any) -> Corrected:
    """Mend the faults of the beam and the detector that a sinogram shows.

    `reconstruct` does this by itself. Call it before `fbp`, or before a method of your own.

    Parameters
    ----------
    sinogram : array
        Line integrals, shaped (angle, column). NaN marks a ray to leave out.
    geometry : ParallelBeam, FanBeam or ConeBeam
        For a cone beam, `sinogram` is (angle, row, column).

    Returns
    -------
    Corrected
        Its ``corrections`` may hold ``"outliers"``, a count of rays; ``"views"``, their indices; ``"drift"``,
        the least and the greatest level of the air; ``"rings"``, their root mean square; ``"motion"``,
        which the geometry then holds; and ``"hardening"``.

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging import ct, phantoms
    >>> geometry = ct.ParallelBeam(degrees=np.arange(60) * 3, center=47.5)
    >>> sinogram = 0.03 * phantoms.shepp_logan_sinogram(geometry, 96, 64) + 0.25  # a dim beam
    >>> sinogram[7, 40] = -1  # a zinger
    >>> ct.correct(sinogram, geometry).corrections
    {'outliers': 1, 'drift': (0.25, 0.25)}
    """
    options = checked(OPTIONS, options, "correct") | {"size": None}
    scan = beam_of(geometry).corrected(sinogram, geometry, options)
    return Corrected(scan.data, scan.geometry, scan._corrections)
