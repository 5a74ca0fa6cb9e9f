"""The last step: what the image leaves of the measured samples is put back into it.

A prior takes fine texture for noise, and no maps are exact. But the residual still holds both, as far as they
were measured. Its part along the maps joins the image. Its part beside them adds to the magnitude, as in the
coils' root sum of squares, but only where it is more than noise: noise there would only raise the background.
"""

import math
from collections.abc import Iterable

import numpy as np
from scipy.ndimage import uniform_filter

from .._core.checks import Array
from .._core.estimates import SURE, bright, percentile
from ._model import with_power

_NEIGHBOURHOOD = 5  # pixels a side, over which the residual's power is measured
_QUIET = 25  # the percentile of that power which is taken for noise alone
_OBJECT = 0.1  # of the image's brightness
#: An image whose pixels differ from their neighbours by far less than the noise has no texture to get back,
#: and would only get the noise. Flat phantoms mostly have under 0.5 times the noise, and heads 4 or more.
_SMOOTH, _TEXTURED = 0.3, 1.0
_SHARE = 0.6  # of the residual: it brings 84 % of the gain in texture, for 36 % of the noise's power
#: But a scan that measured most of k-space gets all back: detail as faint as the noise shows in its plain
#: transform, so it must show here. Half the lines and a centre cover less than the first share. Partial
#: Fourier scans, and those without corners, cover the second.
_SPARSE, _FULL = 0.6, 0.75


def restored(images: Array, maps: Array, residuals: Iterable[Array], coverage: float) -> Array:
    """One image, from those of each set of `maps` and from the coil images of their residual.

    `coverage` is the share of k-space that was measured.
    """
    # One coil at a time, since a volume's coil images would fill memory.
    power, along = np.zeros(maps.shape[2:], maps.real.dtype), np.zeros_like(maps[:, 0])
    for coil, residual in zip(maps.swapaxes(0, 1), residuals, strict=True):
        power += abs(residual) ** 2
        along += coil.conj() * residual
    local = uniform_filter(power, _NEIGHBOURHOOD, mode="wrap")
    noise = max(percentile(local, _QUIET), float(np.finfo(local.dtype).tiny))
    signal = 1 - SURE * noise / np.maximum(local, SURE * noise)

    lengths = np.stack([_power(own) for own in maps])
    along *= np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    beside = np.maximum(power - (abs(along) ** 2 * lengths).sum(axis=0), 0)

    gain = float(lengths[0].max())
    size = abs(images[0])
    inside = size > _OBJECT * bright(size)
    texture = _texture(size, inside) / math.sqrt(noise / maps.shape[1] / gain)
    share = np.maximum(signal, float(np.interp(coverage, [_SPARSE, _FULL], [0, 1])))
    np.maximum(share, np.interp(texture, [_SMOOTH, _TEXTURED], [0, _SHARE]), out=share, where=inside)
    del power, local, lengths, size, inside  # a volume's are large
    along *= share
    along += images
    first, *others = along
    return with_power(first, sum(abs(other) ** 2 for other in others) + beside * signal / gain)


def _texture(image: Array, inside: Array) -> float:
    """The median length of the gradient within the object."""
    steps = np.hypot(*(image - np.roll(image, 1, axis) for axis in (-2, -1)))
    return percentile(steps[inside], 50)


def _power(coils: Array) -> Array:
    return np.asarray(sum(coil.real**2 + coil.imag**2 for coil in coils))
