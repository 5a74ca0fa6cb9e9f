"""From k-space to image: calibrate, build the operator, and fit."""

from typing import Any

from numpy.typing import ArrayLike

from .._core.checks import Shape, finite_array
from .._core.workers import check_client
from ..engine import Result
from ..pipeline import Options, reconstructed, takes
from ._arguments import as_samples, likely_coils, require_memory
from ._chunks import Image, planned
from ._corrections import CORRECTIONS
from ._options import OPTIONS


@takes(OPTIONS)
def reconstruct(
    kspace: ArrayLike,
    mask: ArrayLike | None = None,
    trajectory: ArrayLike | None = None,
    maps: ArrayLike | None = None,
    *,
    shape: Shape | None = None,
    unit: str | None = None,
    client: Any = None,
    **options: Any,
) -> Result:
    """Of the images that explain the data to within a radius, find the one that the prior likes best.

    Unless `radius`, `strength` or a noise level says otherwise, an eighth of the samples is held out, and
    the fit that predicts them best sets the radius. The final image uses all the samples.

    Parameters
    ----------
    kspace : array
        On the grid: (ky, kx), (coil, ky, kx) or (coil, kz, ky, kx), with zero frequency at ``n // 2``.
        Off the grid: (coil, spoke, sample), or any other shape that matches `trajectory`.
    mask : array of bool, optional
        Which samples were measured, shaped like one coil's k-space. By default those that are not zero.
    trajectory : array, (spoke, sample, 2) or (spoke, sample, 3), optional
        Where samples off the grid lie, in the order of the image's axes.
    maps : array, (coil, y, x) or (coil, z, y, x), optional
        The coils' sensitivities; with one more axis in front, two sets of them. By default ESPIRiT finds them
        from the centre of k-space.
    shape : tuple of int, optional
        Of the image, for samples off the grid. By default what `maps` or the trajectory imply.
    unit : {"cycles", "radians", "grid"}, optional
        Of the trajectory: ±0.5 (the default), ±π or ±N/2.
    client : distributed.Client, optional
        A Dask cluster for the chunks of a large volume; see `planes`. By default they run in threads.

    Returns
    -------
    Result
        As from `cfpimaging.fit`, with the complex image as `x`. Its ``corrections`` say which of the above
        were made, and its ``evidence`` is laid out like `kspace`.

    References
    ----------
    Lustig, Donoho and Pauly, "Sparse MRI: The Application of Compressed Sensing for Rapid MR Imaging", 2007.

    Uecker and others, "ESPIRiT", 2014.

    Rosenzweig, Holme and Uecker, "Simple Auto-Calibrated Gradient Delay Estimation From Few Spokes Using
    Radial Intersections (RING)", 2019.

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging import mri, phantoms
    >>> images = mri.simulated_maps((48, 48), coils=4) * phantoms.shepp_logan(48)
    >>> kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, (1, 2))), (1, 2))
    >>> late = np.roll(kspace, 7, axis=2) * mri.line_mask((48, 48), acceleration=2)
    >>> result = mri.reconstruct(late, noise=0.1)
    >>> print(result.status, result.corrections)
    converged {'echo': (0, 7)}
    """
    check_client(client)
    return reconstructed(image_of(kspace, mask, trajectory, maps, shape, unit, options | {"client": client}))


def image_of(
    kspace: Any, mask: Any, trajectory: Any, maps: Any, shape: Any, unit: Any, options: Options
) -> Image:
    """The arguments, checked."""
    maps = None if maps is None else finite_array(maps, "maps")
    scan = as_samples(kspace, mask, trajectory, shape, unit, maps)
    kept, in_chunks = likely_coils(scan, maps, options["coils"]), planned(scan, options) is not None
    require_memory(scan.shape, kept, scan.samples.itemsize, in_chunks)
    return Image.of(scan, maps, options=options, _steps=(*options["corrections"], *CORRECTIONS))
