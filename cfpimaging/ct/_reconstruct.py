"""From a sinogram to an image, and from a stack of them to a stack of images."""

from typing import Any

from numpy.typing import ArrayLike

from ..engine import Result
from ..pipeline import checked, takes
from ._beams import beam_of
from ._corrections import Axis
from ._geometry import Geometry
from ._options import OPTIONS
from ._slices import each_slice


@takes(OPTIONS)
def reconstruct(
    sinogram: ArrayLike,
    geometry: Geometry,
    size: int | tuple[int, ...] | None = None,
    *,
    weights: ArrayLike | None = None,
    **options: Any,
) -> Result:
    """The non-negative image of least total variation that fits the sinogram as closely as it deserves.

    First the faults that the sinogram shows are mended, as by `correct`. How closely to fit it is then
    found by holding out an eighth of the views and predicting them.

    Parameters
    ----------
    sinogram : array
        Line integrals, shaped (angle, column). NaN marks a ray to leave out.
    geometry : ParallelBeam, FanBeam or ConeBeam
        For a cone beam, `sinogram` is (angle, row, column), the image is a volume (z, y, x), and `size` may
        be (z, y, x) too.
    size : int or (int, int), optional
        Pixels a side, by default the number of columns. It sets the field of view, not the pixel.
    weights : array, optional
        Each ray's inverse variance, up to a common factor; see `noise_weights`.

    Returns
    -------
    Result
        As from `cfpimaging.fit`, with these details too: `center`; `pixel`, a pixel's side; and
        `rays_left_out`, those that were NaN or had weight 0. Its ``evidence`` is shaped like the sinogram.

    References
    ----------
    Sidky and Pan, "Image reconstruction in circular cone-beam computed tomography by constrained,
    total-variation minimization", Phys. Med. Biol. 53, 2008.

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging import ct, phantoms
    >>> geometry = ct.ParallelBeam(degrees=np.arange(30) * 6, center=31.5)
    >>> result = ct.reconstruct(phantoms.shepp_logan_sinogram(geometry, 64), geometry)
    >>> print(result.status, result.x.shape, result.warnings)
    converged (64, 64) {}
    """
    return beam_of(geometry).reconstructed(sinogram, geometry, weights, options | {"size": size})


def reconstruct_slices(
    sinograms: ArrayLike,
    geometry: Geometry,
    size: int | tuple[int, int] | None = None,
    *,
    strength: float | None = None,
    weights: ArrayLike | None = None,
    tilt: bool | float = True,
    **options: Any,
) -> list[Result]:
    """`reconstruct` for each slice of a stack, with one axis and one strength, a slice to a core.

    With both given, and `motion` too, a slice's image depends neither on the other slices nor on the number
    of threads. Otherwise they are found on a few slices that are well filled, as by
    ``volumes.reconstruct_ct``.

    Parameters
    ----------
    sinograms : array
        Shaped (angle, slice, column).
    geometry, size, strength, weights, **options
        As for `reconstruct`. A callback is called from several threads.
    tilt : bool or float
        The columns by which the axis moves from one slice to the next; the geometry's centre is then that
        of the stack's middle. If True, it is found along with the centre, from 9 slices on.

    Returns
    -------
    list of Result

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging import ct, phantoms
    >>> geometry = ct.ParallelBeam(degrees=np.arange(30) * 6, center=15.5)
    >>> stack = np.stack([phantoms.shepp_logan_sinogram(geometry, 32)] * 3, axis=1)
    >>> np.stack([result.x for result in ct.reconstruct_slices(stack, geometry)]).shape
    (3, 32, 32)
    """
    beam_of(geometry, by_slices=True)
    given = options | {"strength": strength, "tilt": tilt, "progress": False}
    options = checked((*OPTIONS, Axis._option), given, "reconstruct_slices")
    return each_slice(sinograms, geometry, weights, options | {"size": size})
