"""The default prior: l1 on shift-invariant wavelets, with weights that follow the image."""

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, floating, real_dtype
from .._core.lanes import MARGIN
from ..operators._kernels.undecimated import box_mean
from ..operators._wavelet import Wavelet
from ..sets._norms import L1
from ..sets._piece import Split
from ._shrink import shrink_plane

_LEVELS = 3
_NEIGHBOURHOOD = 5  # pixels a side
_KNEE = 0.01  # of the image's brightness: coefficients well above it are let off lightly
_HAAR_MARGIN = 1.1  # a guide made with db2 flatters db2, and Haar gains far more than it can lose


def sparser_wavelet(guide: Array) -> str:
    """Haar's for an image of flat patches, such as a phantom; db2 for the smoother shading of anatomy."""
    haar, db2 = (
        abs(Wavelet(guide.shape, name, 1, shift_invariant=True)._forward(guide)[:-1]).sum()
        for name in ("haar", "db2")
    )
    return "haar" if haar < _HAAR_MARGIN * db2 else "db2"


class AdaptiveWavelet(L1):
    """Σ w·|W x|, with w small wherever the coefficients of `guide` are large in the neighbourhood.

    Edges that an earlier image showed are then hardly shrunk, while flat parts are cleaned. The
    weights halve at each coarser level, and the coarse band goes free.

    Methods get Wᴴ·shrink(W x) as its proximal map. That is exactly the proximal map of a slightly
    rounded norm, the proximal average over all shifts, which makes as good an image and needs no inner loop.
    """

    transform: Wavelet
    weights: Array

    def __init__(self, guide: Array, brightness: float, wavelet: str) -> None:
        super().__init__(Wavelet(guide.shape, wavelet, _LEVELS, shift_invariant=True))
        self.name = "wavelet"
        self.weights = abs(self.transform._forward(guide))
        for band, level in zip(self.weights[:-1], self.transform.level.ravel().tolist(), strict=False):
            knee = _KNEE * brightness * 0.5**level
            np.divide(2 * 0.5**level * knee, box_mean(band, _NEIGHBOURHOOD) + knee, out=band)
        self.weights[-1] = 0

    def value(self, x: ArrayLike) -> float:
        # Band by band, since a volume's coefficients are 22 times its size.
        bands = zip(self.transform._forward(floating(x)), self.weights, strict=True)
        return sum(float(np.vdot(abs(band), weights)) for band, weights in bands)

    def _splits(self, x: Array) -> list[Split]:
        suits_kernel = x.ndim == 2 and min(x.shape) > 1 and x.size >= MARGIN
        return [Split(None, self._shrink_compiled if suits_kernel else self._shrink)]

    def _shrink(self, x: Array, step: float) -> Array:
        coefficients = self.transform._forward(x)
        for band, weights in zip(coefficients, self.weights, strict=True):
            limits = step * weights
            band *= limits / np.maximum(np.maximum(abs(band), limits), np.finfo(x.dtype).tiny)
        return x - self.transform._adjoint_of(coefficients)

    def _shrink_compiled(self, x: Array, step: float) -> Array:
        real = real_dtype(x.dtype)
        parts = np.array([x.real, x.imag])
        taps = np.zeros((2, 4), real)
        margin = 2 - self.transform._filters.shape[1] // 2
        taps[:, margin : 4 - margin] = self.transform._filters
        shrink_plane(parts, self.weights.astype(real, copy=False), step, taps)
        if x.dtype.kind != "c":
            return parts[0]
        out = np.empty_like(x)
        out.real, out.imag = parts
        return out
