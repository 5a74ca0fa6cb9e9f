"""Linear mixtures of the coils: whitening and compression."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, complex_dtype, finite_array, in_precision, integer, rms
from .._core.estimates import deviation

_DEAD = 1e-6  # of the strongest noise's power: a channel with less must not be amplified without limit
SINGULAR = 1e-4  # of the whitening's largest gain: less is the zero of such a channel
_NOISY = 3  # times the usual deviation. Sound arrays reach 2, and their images gain nothing from this
_LEVEL = 1.15  # the most by which two measures of the same noise differ. Signal doubles from shell to shell
_ENERGY_KEPT = 0.995
_FEWEST_COILS = 6  # with fewer, there is little left to undo aliasing with
_PER_NOISE = 3  # times the noise's energy: to drop that much signal costs an image about 1 %
#: Where noise has less than this share of the energy, the error is mostly aliasing. Every coil helps to undo
#: that, however faint, so less and less is dropped.
_QUIET = 0.04**2
_NEGLIGIBLE = 1e-8  # of the energy, even without noise


def whitening_matrix(noise: ArrayLike) -> Array:
    """The matrix that makes the coils' noise independent and equally strong, and keeps its total power.

    Apply it to k-space, and to coil maps if you have them, with ``np.tensordot(matrix, kspace, 1)``.

    Parameters
    ----------
    noise : array, (coil, ...)
        Samples that hold noise alone.

    Returns
    -------
    array
        (coil, coil).

    References
    ----------
    Pruessmann and others, "Advances in Sensitivity Encoding with Arbitrary k-Space Trajectories", 2001.

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging import mri
    >>> noise = [[1, 0], [2, 1]] @ np.random.default_rng(0).normal(size=(2, 5000))
    >>> white = mri.whitening_matrix(noise) @ noise
    >>> print(abs(np.corrcoef(noise)[0, 1]).round(1), abs(np.corrcoef(white)[0, 1]).round(1))
    0.9 0.0
    """
    samples = finite_array(noise, "noise")
    if samples.ndim < 2 or samples[0].size < 2 * len(samples):
        raise ValueError(
            f"noise must have shape (coil, sample), with at least twice as many samples as coils; "
            f"got {samples.shape}"
        )
    if not samples.any():
        raise ValueError("noise must hold samples of the noise, but it is zero everywhere; leave it out")
    power, vectors = np.linalg.eigh(_covariance(samples))
    alive = power > _DEAD * power[-1]
    gains = np.sqrt(power[alive].mean() / power[alive])
    return in_precision((vectors[:, alive] * gains) @ vectors[:, alive].conj().T, samples.dtype)


def taming_matrix(outer: Array, inner: Array, images: Callable[[Array], Array]) -> tuple[Array, float] | None:
    """What lowers the mixtures of coils that are far noisier than most, and by what factor at most.

    `outer` are the outermost samples of k-space and `inner` those next to them, as (coil, sample). Noise is
    as strong in both. And it is spread evenly over the image that `images` makes of a mixture of the first,
    where fine detail is not. The quiet mixtures stay as they are, since signal would pass for their noise.
    """
    power, vectors = np.linalg.eigh(_covariance(outer))
    usual = float(np.median(power[power > _DEAD * power[-1]])) if power[-1] > 0 else 0.0
    gains = np.ones(len(power))
    for index in np.flatnonzero(power > _NOISY**2 * usual):
        mixture = vectors[:, index].conj()
        is_level = _LEVEL**-2 < rms(mixed(mixture, inner)) / math.sqrt(power[index]) < _LEVEL
        if is_level and rms(image := images(mixed(mixture, outer))) < _LEVEL * deviation(image):
            gains[index] = math.sqrt(usual / power[index])
    return ((vectors * gains) @ vectors.conj().T, 1 / gains.min()) if gains.min() < 1 else None


def compression_matrix(kspace: ArrayLike, coils: int | None = None) -> Array:
    """The orthonormal rows that mix the coils into fewer virtual ones with the most signal.

    Apply it as you would `whitening_matrix`.

    Parameters
    ----------
    kspace : array, (coil, ...)
        The samples, on the grid or off it.
    coils : int, optional
        How many to keep. By default those that hold 99.5 % of the energy, and at least six; and more if
        there is so little noise that the signal in the others would stand out from it.

    Returns
    -------
    array
        (virtual coil, coil), the strongest first.

    References
    ----------
    Huang and others, "A Software Channel Compression Technique for Faster Reconstruction with Many Channels",
    2008.

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging import mri, phantoms
    >>> kspace = np.fft.fft2(mri.simulated_maps((32, 32), coils=16) * phantoms.shepp_logan(32))
    >>> fewer = np.tensordot(mri.compression_matrix(kspace, coils=8), kspace, 1)
    >>> print(fewer.shape, np.linalg.norm(fewer) / np.linalg.norm(kspace) > 0.99)
    (8, 32, 32) True
    """
    samples = np.atleast_2d(finite_array(kspace, "kspace"))
    power, vectors = np.linalg.eigh(_covariance(samples))
    if coils is None:
        enough = int(np.searchsorted(np.cumsum(power[::-1]), _ENERGY_KEPT * power.sum())) + 1
        enough = max(enough, _above_noise(samples, power, vectors[:, 0]))
        coils = max(enough + enough % 2, _FEWEST_COILS)  # threads share an even number evenly
    kept = vectors[:, ::-1][:, : integer(coils, "coils")]
    # An eigenvector's phase is arbitrary; fixing it makes the image's phase repeatable.
    largest = kept[abs(kept).argmax(axis=0), range(kept.shape[1])]
    return (kept * abs(largest) / largest).conj().T.astype(complex_dtype(samples.dtype))


def _above_noise(samples: Array, power: Array, weakest: Array) -> int:
    """How many virtual coils leave little signal to the others, beside the noise. `power` is ascending."""
    flat = samples.reshape(len(samples), -1)
    lengths = np.linalg.norm(flat, axis=0)
    measured = lengths > 0
    if not measured.any():
        return 0
    # Where k-space is faint, the weakest virtual coil holds little but noise. The others hold as much.
    faint = measured & (lengths <= np.median(lengths[measured]))
    floor = rms(mixed(weakest.conj(), flat[:, faint])) ** 2 * measured.mean()
    noise, energy = len(power) * floor, power.sum()
    allowed = max(_PER_NOISE * noise * min(noise / (_QUIET * energy), 1) ** 2, _NEGLIGIBLE * energy)
    return len(power) - int(np.searchsorted(np.cumsum(np.maximum(power - floor, 0)), allowed))


def mixed(matrix: Array, coils: Array) -> Array:
    """`matrix` applied along the first axis, in the precision of `coils`."""
    return np.tensordot(in_precision(matrix, coils.dtype), coils, 1)


def _covariance(samples: Array) -> Array:
    flat = samples.reshape(len(samples), -1).astype(complex)
    return flat @ flat.conj().T / flat.shape[1]
