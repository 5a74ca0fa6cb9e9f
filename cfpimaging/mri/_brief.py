"""Small things that show in one frame only.

To a prior across frames they look like noise, and are too few for held-out samples to speak up for them. So
it dims them and smears them out. Here they are found, and fitted again from their own frame's samples.
"""

import math

import numpy as np
from scipy import ndimage

from .._core.checks import Array, norm, rms, squared_norm
from .._core.estimates import bright, percentile
from ..sets import L1, Reweighted
from ._fitting import rough_fit
from ._model import Model

_FEWEST_FRAMES = 5  # to tell one frame from what is usual
_SPOT, _SURROUNDINGS = 2, 7  # pixels a side, over which a change and the usual change are averaged
_UNUSUAL = 5  # times the usual change from frame to frame; noise reaches 3.5
_VISIBLE = 0.03  # of the series' brightness
_REACH = 3  # pixels by which a spot may have been smeared out
_BRIGHTER = 1.1  # times what the series showed of it, or else a spot stays as it was
_SMALL = 0.05  # of a frame: a larger change lies in the middle of k-space, and is measured well


def refitted(x: Array, models: list[Model], residuals: list[Array]) -> list[int]:
    """Mend the series `x` and its frames' `residuals` in place. Returns the frames that were changed."""
    if len(x) < _FEWEST_FRAMES:
        return []
    ndim = len(models[0].shape)
    # The share of a pixel's value that its frame's samples see, for maps of unit length.
    shares = [squared_norm(model.scan.encoding.row_norms()) / math.prod(model.scan.shape) for model in models]
    gain, maps = models[0].encoding.spectral_norm / models[0].scan.encoding.spectral_norm, models[0].maps
    lacking = [
        (maps.conj() * model.scan.coil_images(residual)).sum(axis=1) / (share * gain**2)
        for model, residual, share in zip(models, residuals, shares, strict=True)
    ]
    peaks, found, mended = _peaks(x + np.reshape(lacking, x.shape), ndim), x.copy(), []
    places = ndimage.maximum_filter(peaks, 2 * _REACH + 1, axes=range(-ndim, 0))
    for t in (t for t, own in enumerate(places) if 0 < own.mean() < _SMALL):
        A, around = models[t].encoding, (found[abs(t - 1)] + found[t + 1 if t + 1 < len(x) else t - 1]) / 2
        change = found[t] - around
        noise = rms(residuals[t]) * gain * math.sqrt(shares[t])  # in a pixel of the back-projection
        spots = rough_fit(A, residuals[t] + A @ change, Reweighted(L1()), strength=noise or None, groups=-1)
        if norm(spots[peaks[t]]) > _BRIGHTER * norm(change[peaks[t]]):
            gained = np.where(places[t], spots - change, 0)
            x[t] += gained
            residuals[t] -= A @ gained
            mended.append(t)
    return mended


def _peaks(x: Array, ndim: int) -> Array:
    """True at the pixels where a frame stands out from both neighbours, far more than is usual."""

    def averaged(values: Array, size: int) -> Array:
        return np.asarray(ndimage.uniform_filter(values, size, axes=range(-ndim, 0)))

    smooth = averaged(x, _SPOT)
    steps = abs(np.diff(smooth, axis=0))
    # The first and the last frame are held against the two next to them.
    before, after = (np.concatenate(own) for own in ([smooth[2:3], smooth[:-1]], [smooth[1:], smooth[-3:-2]]))
    heights = np.minimum(abs(smooth - before), abs(smooth - after)) - abs(after - before)
    usual = np.maximum(averaged(np.median(steps, axis=0), _SURROUNDINGS), percentile(steps, 50))
    return heights > np.maximum(_UNUSUAL * usual, _VISIBLE * bright(abs(x)))
