"""The measures of Carmi and Gurfil's experiments."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, finite_array, in_precision, integer, norm, number


def ideal_error(estimate: ArrayLike, truth: ArrayLike, noise: float) -> float:
    """‖estimate − truth‖ / √(Σ min(abs(truthᵢ)², noise²)), for sparse signals.

    About 1 is what least squares reaches when it is told the support. `noise` is the standard
    deviation of one measurement, and the columns of the sensing matrix are taken to have length 1.
    """
    estimate, truth = _pair(estimate, truth)
    return norm(estimate - truth) / norm(np.minimum(abs(truth), number(noise, "noise", above=0)))


def normalized_error(estimate: ArrayLike, truth: ArrayLike) -> float:
    """‖estimate − truth‖ / ‖truth‖, for compressible signals."""
    estimate, truth = _pair(estimate, truth)
    return norm(estimate - truth) / norm(truth)


def recovery_index(sparsity: int, m: int, n: int) -> float:
    """(s / m) ln n, for s non-zero entries among n, and m measurements. Higher is harder."""
    return integer(sparsity, "sparsity", at_least=0) / integer(m, "m") * math.log(integer(n, "n"))


def effective_sparsity(x: ArrayLike, threshold: float = 0.05) -> int:
    """How many entries of `x` exceed `threshold` times the largest, in magnitude."""
    magnitudes = abs(finite_array(x, "x"))
    if number(threshold, "threshold", at_least=0) >= 1:
        raise ValueError(f"threshold is a fraction of the largest entry and must be below 1, got {threshold}")
    return int((magnitudes > threshold * magnitudes.max(initial=0)).sum())


def _pair(estimate: ArrayLike, truth: ArrayLike) -> tuple[Array, Array]:
    estimate, truth = finite_array(estimate, "estimate"), finite_array(truth, "truth")
    if estimate.shape != truth.shape and (estimate.size != truth.size or min(estimate.ndim, truth.ndim) > 1):
        raise ValueError(f"estimate must have the shape of truth, {truth.shape}; got {estimate.shape}")
    if not truth.any():
        raise ValueError("truth must not be all zeros: the error is relative to it")
    return in_precision(estimate.ravel(), float), in_precision(truth.ravel(), float)
