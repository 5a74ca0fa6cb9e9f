"""The default prior: l1 on shift-invariant wavelets, with weights that follow the image."""

import math

import numpy as np
import scipy.ndimage

from ..operators._checks import Array, real_dtype
from ..operators._jit import kernel
from ..operators._wavelet import Wavelet
from ..sets._norms import L1
from ..sets._piece import Split

_LEVELS = 3
_NEIGHBOURHOOD = 5  # pixels a side
_KNEE = 0.01  # of the image's brightness: coefficients well above it are let off lightly


class AdaptiveWavelet(L1):
    """Σ w·|W x|, with w small wherever the coefficients of `guide` are large in the neighbourhood.

    Edges that an earlier image showed are then hardly shrunk, while flat parts are cleaned. The
    weights halve at each coarser level, and the coarse band goes free.
    """

    transform: Wavelet
    weights: Array

    def __init__(self, guide: Array, brightness: float) -> None:
        super().__init__(Wavelet(guide.shape, "db2", _LEVELS, shift_invariant=True))
        self.name = "wavelet"
        base = (0.5**self.transform.level).astype(real_dtype(guide.dtype))
        size = (1, *(_NEIGHBOURHOOD,) * guide.ndim)
        local = scipy.ndimage.uniform_filter(abs(self.transform._forward(guide)), size, mode="wrap")
        self.weights = 2 * base / (1 + local / (_KNEE * brightness * base))
        self.weights[-1] = 0

    def _splits(self, x: Array) -> list[Split]:
        return [Split(None, self._shrink)]

    def _shrink(self, x: Array, step: float) -> Array:
        u = self.transform._forward(x)
        _clip(u.ravel(), self.weights.ravel(), self.weights.dtype.type(step))
        return x - self.transform._adjoint_of(u)


@kernel
def _clip(u: Array, weights: Array, step: float) -> None:
    tiny = np.finfo(weights.dtype).tiny
    for i in range(len(u)):
        v, limit = u[i], step * weights[i]
        u[i] = v * (limit / max(math.sqrt(v.real * v.real + v.imag * v.imag), limit, tiny))
