"""Mistakes in k-space on a grid that would still give an image. Both `mri` and ``info`` point them out."""

import numpy as np

from .advice import setting
from .checks import Array, middle

_SMALLEST = 8  # samples a side, below which chance looks like anything
_PEAKED = 20  # times the usual sample: an echo stands out by more, and noise never does
_CORE, _CORE_SHARE = 9, 0.3  # a few samples a side in the middle of k-space hold far more than this share
_CORE_OF_SIDE = 4  # in small data the core is at most this part of a side, so that it is still a core
_SHOULDERS = 0.02  # of the power of the peak: an echo has more in the rest of its core
_EDGE = 0.4  # of the size, from the middle. A partial echo lies well within this
_SPOKE_PEAK = 0.3  # of the highest. All spokes cross the centre; the outer lines of a grid peak far lower
_FLAT = 0.2  # deviation over mean of the power, below which it is the same everywhere


def doubt(kspace: Array) -> tuple[str, str] | None:
    """A key and advice, if `kspace`, as (coil, ...), is likely not what the user takes it for."""
    if min(kspace.shape[1:]) < _SMALLEST or not kspace.any():
        return None
    power = np.asarray(sum(abs(coil) ** 2 for coil in kspace))
    magnitudes = np.sqrt(power)
    if _are_spokes(magnitudes):
        advice = "every line peaks as high as the centre, as radial spokes do; if they are, give "
        return "trajectory", advice + setting("trajectory")
    if len(kspace) == 1 and not kspace.imag.any() and (kspace.real >= 0).all():
        return "image", "the values are real and not negative, as in an image or a mask; k-space is complex"
    if _is_image(kspace, power):
        return "image", (
            "the values are spread out as in an image, and their Fourier transform peaks as k-space does; "
            "if they are coil images, transform them first"
        )
    peak = np.array(np.unravel_index(power.argmax(), power.shape))
    if (abs(peak / power.shape - 0.5) > _EDGE).any() and _is_echo(magnitudes, peak):
        return "center", (
            "k-space peaks at its edge, but zero frequency must lie in the middle; was fftshift left out? "
            "If so, the image may be shifted by half its size too"
        )
    return None


def _are_spokes(magnitudes: Array) -> bool:
    """Whether every row, or every column, has an echo of its own."""
    if magnitudes.ndim != 2:
        return False
    for lines in (magnitudes, magnitudes.T):
        peaks = lines.max(axis=1)
        if peaks.min() > _SPOKE_PEAK * peaks.max() and (peaks > _PEAKED * np.median(lines, axis=1)).all():
            return True
    return False


def _is_echo(magnitudes: Array, peak: Array) -> bool:
    """An echo has shoulders on every axis, and a spike has none."""
    steps, height = np.eye(magnitudes.ndim, dtype=int), magnitudes[tuple(peak)]
    before, after = (magnitudes[tuple(((peak + way * steps) % magnitudes.shape).T)] for way in (-1, 1))
    return bool(height > _PEAKED * magnitudes.mean() and np.maximum(before, after).min() > height / _PEAKED)


def _is_image(kspace: Array, power: Array) -> bool:
    """An image is spread out, and its transform gathers in the middle. k-space is the reverse."""
    count = min(_CORE**power.ndim, power.size // _CORE_OF_SIDE**2)
    if np.partition(power.ravel(), -count)[-count:].sum() > _CORE_SHARE * power.sum():
        return False
    if np.std(power[power > 0]) < _FLAT * np.mean(power[power > 0]):
        return False  # a single bright point has flat k-space
    spectrum = np.fft.fftshift(sum(abs(np.fft.fftn(coil)) ** 2 for coil in kspace))
    core = spectrum[tuple(middle(n, min(_CORE, n // _CORE_OF_SIDE)) for n in power.shape)]
    # Nor is a bright point, with no shoulders, the echo of an image.
    has_shoulders = np.sort(core.ravel())[:-1].sum() > _SHOULDERS * core.max()
    return bool(core.sum() > _CORE_SHARE * spectrum.sum() and has_shoulders)
