"""Poisson's likelihood, which both a set and a data term are made of."""

import numpy as np

from .checks import Array


def poisson_prox(v: Array, counts: Array, step: float | Array) -> Array:
    """The positive root of μ² − (v − step) μ − step·counts, in the form that does not cancel."""
    half = (v - step) / 2
    larger = abs(half) + np.sqrt(half**2 + step * counts)
    return np.where(half >= 0, larger, step * counts / np.maximum(larger, np.finfo(larger.dtype).tiny))
