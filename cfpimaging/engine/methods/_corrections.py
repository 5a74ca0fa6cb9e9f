"""Dykstra's corrections: steps of dual coordinate ascent, each on the multipliers of one term.

All terms share an image x = anchor − Σ Kᴴ·multipliers, and each step keeps that true.
"""

import numpy as np

from ..._core.checks import Array, in_precision, like, norm
from ...sets._data import Residual
from ...sets._piece import Split, forward

_SWEEPS = 8  # steps for a term behind a transform, where one step is not exact


class Correction:
    """For g(K x), where g has a proximal map."""

    def __init__(self, split: Split) -> None:
        self.split, self.operator = split, split.operator

    def blank(self, x: Array) -> Array:
        """Multipliers to start from."""
        if self.operator is None:
            return np.zeros_like(x)
        dtype = np.result_type(x, np.complex64) if self.operator.dtype.kind == "c" else x.dtype
        return np.zeros(self.operator.dimsd, dtype)

    def pull(self, multipliers: Array, x: Array) -> Array:
        """Kᴴ·multipliers, as an image like `x`."""
        return like(multipliers if self.operator is None else self.operator._rmatvec(multipliers), x)

    def apply(self, x: Array, multipliers: Array, step: float) -> Array:
        """The next image. It may overwrite `x`, and updates `multipliers` in place."""
        if self.operator is None:
            multipliers += x
            x = like(self.split.prox(multipliers, step), x)
            x = x.copy() if np.may_share_memory(x, multipliers) else x
            multipliers -= x
            return x
        if self.split.ascent is not None and x.dtype.kind != "c":
            x = np.ascontiguousarray(x)
            self.split.ascent(x, multipliers, step, _SWEEPS)
            return x
        exact = self.operator.orthonormal_rows
        curvature = 1.0 if exact else self.operator._norm**2 or 1.0
        for _ in range(1 if exact else _SWEEPS):
            v = forward(self.operator, x) + curvature * multipliers
            change = (v - self.split.prox(v, step * curvature)) / curvature - multipliers
            multipliers += change
            x = x - self.pull(change, x)
        return x


class BlockCorrection(Correction):
    """For ‖A x − y‖² / (2·damping), block by block. At the answer, A x − y = damping·multipliers."""

    def __init__(self, data: Residual, x: Array) -> None:
        self.operator, self.radius = data.A, data.radius
        self._pass = data.A._block_pass
        self._y = in_precision(data.y, x.dtype)
        self._bounds = data.A._block_bounds().reshape(data.A.dimsd)
        rays = max(int(np.count_nonzero(self._bounds)), 1)
        #: The damping at which a block's step is half that of a projection.
        self.stiffness = float(self._bounds.sum() / rays) or 1.0
        #: Pixels for each ray.
        self.sparsity = x.size / rays
        self.size = norm(self._y)

    def apply(self, x: Array, multipliers: Array, damping: float) -> Array:
        # The floor keeps a ray that barely grazes the image from taking a huge step.
        scales = in_precision((self._bounds + damping).clip(0.02 * self.stiffness), x.dtype)
        before = multipliers.copy()
        x = self._pass(x, (self._y, self._y), 1 / scales, damping=damping, multipliers=multipliers)
        #: By how much the last pass missed A x − y = damping·multipliers, relative to the data.
        self.miss = norm((multipliers - before) * scales) / (self.size or np.inf)
        return x
