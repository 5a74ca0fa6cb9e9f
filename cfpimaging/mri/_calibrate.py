"""What can be had from a scan without iterating: coil maps, and the zero-filled image."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from .._core.advice import setting
from .._core.checks import Array, Shape, as_shape, middle
from ._arguments import as_samples
from ._corrections.echo import find_echo, linear_phase
from ._maps import checked_sets, estimated_maps, folds
from ._samples import Cartesian


class _Default(int):
    """A number that the user has not given."""


_ONE = _Default(1)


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
    map_sets: int | None = _ONE,
) -> Array:
    """The coils' sensitivities by ESPIRiT.

    They have unit length at each pixel and are zero well outside the object. They carry the image's
    smooth phase. One coil gets a map of ones.

    Parameters
    ----------
    kspace, mask, trajectory, unit
        As for `reconstruct`. It may be a separate reference scan.
    shape : tuple of int, optional
        Of the maps. A Cartesian reference may have a smaller matrix, for the same field of view.
    map_sets : 1, 2 or None
        How many sets to find. For None, two if the object folds over. By default one, with a
        warning if it does.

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
    is_reference = trajectory is None and shape is not None
    scan, sets = (
        as_samples(kspace, mask, trajectory, None if is_reference else shape, unit),
        checked_sets(map_sets),
    )
    if is_reference and (whole := as_shape(shape, ndim=len(scan.shape))) != scan.shape:
        if np.less(whole, scan.shape).any():
            raise ValueError(f"shape must be at least that of the k-space grid, {scan.shape}; got {shape}")
        measured = np.zeros(whole, bool)
        measured[*map(middle, whole, scan.shape)] = scan.measured
        scan = Cartesian.under(measured, scan.samples)
    if map_sets is _ONE and folds(scan):
        advice = "the object folds over, and one set of maps will blur its image; for two, pass "
        warnings.warn(advice + setting("map_sets", 2), stacklevel=2)
    if len(scan.samples) > 1 and isinstance(scan, Cartesian) and (offset := find_echo(scan)):
        maps = estimated_maps(scan.recentered(offset), sets)
        maps *= linear_phase(offset, scan.shape, maps.dtype)
    else:
        maps = estimated_maps(scan, sets)
    return maps if len(maps) > 1 else maps[0]
