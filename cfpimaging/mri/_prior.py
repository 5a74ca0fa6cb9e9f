"""The default prior: l1 on shift-invariant wavelets, with weights that follow the image."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, Shape, complex_dtype, floating, like, real_dtype, squared_norm
from .._core.estimates import bright
from .._core.lanes import MARGIN
from .._core.threads import share
from ..operators import Wavelet
from ..operators._kernels.undecimated import box_mean
from ..sets import L1, ConvexFunction, Reweighted, Split
from ._shrink import shrink_plane

_LEVELS = 3
_TAPS = 4  # of each filter that the compiled kernel takes
_FINEST_WEIGHT = 2.0  # so that the prior pulls on a pixel about as hard as plain l1 does
_NEIGHBOURHOOD = 5  # pixels a side
_KNEE = 0.01  # of the image's brightness: coefficients well above it are let off lightly
_HAAR_MARGIN = 1.1  # a guide made with db2 flatters db2, and Haar gains far more than it can lose


def sparser_wavelet(guide: Array) -> str:
    """Haar's for an image of flat patches, such as a phantom; db2 for the smoother shading of anatomy."""
    haar, db2 = (abs(_transform(guide.shape, name, 1)._forward(guide)[:-1]).sum() for name in ("haar", "db2"))
    return "haar" if haar < _HAAR_MARGIN * db2 else "db2"


class WaveletNorm(L1):
    """Σ w·|W x| over three levels of shift-invariant wavelets, for images of any shape.

    The weights halve at each coarser level, and the coarse band goes free. `Reweighted` lowers them
    wherever the coefficients are large in the neighbourhood, and picks the wavelet that suits the image.

    Methods get Wᴴ·shrink(W x) as its proximal map. That is exactly the proximal map of a slightly
    rounded norm, the proximal average over all shifts, which makes as good an image and needs no inner loop.
    """

    def __init__(self, wavelet: str = "db2", weights: Array | None = None) -> None:
        super().__init__()
        self.name, self.wavelet, self.weights = "wavelet", wavelet, weights

    def _operator(self, x: Array) -> Wavelet:
        return _transform(x.shape, self.wavelet)

    def _weights(self, magnitudes: Array) -> Array:
        """They broadcast to the coefficients, of which only the shape and precision matter."""
        if self.weights is not None:
            return self.weights
        level = _transform(magnitudes.shape[1:], self.wavelet).level
        return np.where(level < _LEVELS, _FINEST_WEIGHT * 0.5**level, 0).astype(real_dtype(magnitudes.dtype))

    def _reweighted(self, image: Array, knee: float) -> ConvexFunction:
        return _adapted_to(image, sparser_wavelet(image), knee * bright(abs(image)) or 1.0)

    def value(self, x: ArrayLike) -> float:
        # Band by band, since a volume's coefficients are 22 times its size.
        x = floating(x)
        bands = self._operator(x)._forward(x)
        pairs = zip(bands[:-1], np.broadcast_to(self._weights(bands), bands.shape), strict=False)
        return sum(float(np.vdot(abs(band), weights)) for band, weights in pairs)

    def as_splits(self, x: Array) -> list[Split]:
        suits_kernel = x.ndim == 2 and min(x.shape) > 1 and x.size >= MARGIN
        return [Split(None, self._shrink_compiled if suits_kernel else self._shrink)]

    def _shrink(self, x: Array, step: float) -> Array:
        coefficients = self._operator(x)._forward(x)
        for band, weights in zip(coefficients, self._weights(coefficients), strict=True):
            limits = step * weights
            band *= limits / np.maximum(np.maximum(abs(band), limits), np.finfo(x.dtype).tiny)
        return x - self._operator(x)._adjoint_of(coefficients)

    def _shrink_compiled(self, x: Array, step: float) -> Array:
        real, transform = real_dtype(x.dtype), self._operator(x)
        out = x.astype(complex_dtype(real), order="C")
        parts = np.moveaxis(out.view(real).reshape(*x.shape, 2), 2, 0)
        taps = np.zeros((2, _TAPS), real)
        margin = (_TAPS - transform._filters.shape[1]) // 2  # Haar's two are padded with zeros
        taps[:, margin : _TAPS - margin] = transform._filters
        weights = np.broadcast_to(self._weights(x[None]), transform.dimsd)
        shrink_plane(parts, np.require(weights, real, "C"), step, taps)
        return np.ascontiguousarray(like(out, x))


def _adapted_to(image: Array, wavelet: str, knee: float) -> WaveletNorm:
    """Here `knee` is in the units of the image."""
    transform = _transform(image.shape, wavelet)
    weights = abs(transform._forward(image))
    for band, level in zip(weights[:-1], transform.level.ravel().tolist(), strict=False):
        own_knee = knee * 0.5**level  # the coefficients of noise halve with each level too
        np.divide(_FINEST_WEIGHT * 0.5**level * own_knee, box_mean(band, _NEIGHBOURHOOD) + own_knee, out=band)
    weights[-1] = 0
    return WaveletNorm(wavelet, weights)


class WaveletNorms(ConvexFunction):
    """The sum of a `WaveletNorm` for each image of a stack. An image spans the last `ndim` axes."""

    name = "wavelet"

    def __init__(self, ndim: int, norms: list[WaveletNorm] | None = None) -> None:
        self._ndim, self._norms = ndim, norms

    def _each(self, x: Array, work: Callable[[WaveletNorm, Array], Any]) -> list[Any]:
        images = x.reshape(-1, *x.shape[-self._ndim :])
        norms = self._norms or [WaveletNorm()] * len(images)
        shares = share(
            lambda start, stop: list(map(work, norms[start:stop], images[start:stop])), len(images)
        )
        return [result for own in shares for result in own]

    def _reweighted(self, image: Array, knee: float) -> ConvexFunction:
        brightest = max(image.reshape(-1, *image.shape[-self._ndim :]), key=squared_norm)
        wavelet, knee = sparser_wavelet(brightest), knee * bright(abs(brightest)) or 1.0
        return WaveletNorms(self._ndim, self._each(image, lambda _, own: _adapted_to(own, wavelet, knee)))

    def value(self, x: ArrayLike) -> float:
        return sum(self._each(floating(x), WaveletNorm.value))

    def subgradient(self, x: ArrayLike) -> Array:
        return np.reshape(self._each(floating(x), WaveletNorm.subgradient), np.shape(x))

    def as_splits(self, x: Array) -> list[Split]:
        return [Split(None, self._shrink)]

    def _shrink(self, x: Array, step: float) -> Array:
        return np.reshape(self._each(x, lambda norm, own: norm.as_splits(own)[0].prox(own, step)), x.shape)


@functools.lru_cache(16)
def _transform(shape: Shape, wavelet: str, levels: int = _LEVELS) -> Wavelet:
    return Wavelet(shape, wavelet, levels, shift_invariant=True)


#: The default prior of `reconstruct`. It serves `fit` and `solve` too, for images of any shape.
wavelet_prior = Reweighted(WaveletNorm(), knee=_KNEE)


def stack_prior(ndim: int) -> ConvexFunction:
    """`wavelet_prior` for each image of a stack, such as those of two sets of maps."""
    return Reweighted(WaveletNorms(ndim), knee=_KNEE)
