"""What can be had from a scan without iterating: coil maps, and the zero-filled image."""

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, Shape
from ._arguments import as_samples
from ._corrections.echo import find_echo, linear_phase
from ._maps import checked_sets, estimated_maps
from ._samples import Cartesian


def zero_filled(
    kspace: ArrayLike,
    mask: ArrayLike | None = None,
    trajectory: ArrayLike | None = None,
    shape: Shape | None = None,
    unit: str | None = None,
) -> Array:
    """The magnitude image with the missing samples taken as zero: the coils' root sum of squares.

    Samples off the grid are gridded, with `density_compensation`.

    Parameters
    ----------
    kspace, mask, trajectory, shape, unit
        As for `reconstruct`.

    Returns
    -------
    array
        (y, x) or (z, y, x), real and not negative.

    References
    ----------
    Roemer and others, "The NMR Phased Array", 1990.

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging import mri, phantoms
    >>> head = phantoms.shepp_logan(32)
    >>> kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(head), norm="ortho"))
    >>> np.allclose(mri.zero_filled(kspace), head, atol=1e-6)
    True
    """
    return np.linalg.norm(as_samples(kspace, mask, trajectory, shape, unit).coil_images(), axis=0)


def coil_maps(
    kspace: ArrayLike,
    mask: ArrayLike | None = None,
    trajectory: ArrayLike | None = None,
    shape: Shape | None = None,
    unit: str | None = None,
    *,
    map_sets: int | None = 1,
) -> Array:
    """The coils' sensitivities by ESPIRiT.

    They have unit length at each pixel and are zero well outside the object. They carry the image's
    smooth phase. One coil gets a map of ones.

    Parameters
    ----------
    kspace, mask, trajectory, shape, unit
        As for `reconstruct`.
    map_sets : 1, 2 or None
        How many sets to find. For None, two if one cannot explain the data.

    Returns
    -------
    array
        (coil, y, x) or (coil, z, y, x). Two sets have one more axis in front.

    References
    ----------
    Uecker and others, "ESPIRiT", 2014.

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging import mri, phantoms
    >>> images = mri.simulated_maps((32, 32), coils=4) * phantoms.shepp_logan(32)
    >>> kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, (1, 2))), (1, 2))
    >>> mri.coil_maps(kspace).shape, mri.coil_maps(kspace, map_sets=2).shape
    ((4, 32, 32), (2, 4, 32, 32))
    """
    scan, sets = as_samples(kspace, mask, trajectory, shape, unit), checked_sets(map_sets)
    if len(scan.samples) > 1 and isinstance(scan, Cartesian) and (offset := find_echo(scan)):
        maps = estimated_maps(scan.recentered(offset), sets)
        maps *= linear_phase(offset, scan.shape, maps.dtype)
    else:
        maps = estimated_maps(scan, sets)
    return maps if len(maps) > 1 else maps[0]
