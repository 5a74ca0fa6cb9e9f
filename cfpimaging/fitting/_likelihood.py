"""Data terms besides least squares: for counts, and for noise with heavy tails.

`PrimalDual` takes their proximal maps. The quicker methods know only least squares. They get weights that
follow the image, with which least squares has the same gradient.
"""

from typing import Protocol

import numpy as np

from .._core.checks import Array
from .._core.counts import poisson_prox
from .._core.estimates import deviation

#: Of the mean count. Weights take it for a background, since they would be infinite where none is predicted.
_BACKGROUND = 0.05
#: Of the residual's deviation, and of the data's. Weights take smaller misses for least squares, as Huber's.
_KNEE, _LEAST_KNEE = 0.5, 0.003


class Likelihood(Protocol):
    """A sample's weight multiplies its term."""

    def prox(self, v: Array, y: Array, steps: Array) -> Array:
        """That of the data term, with a step for each sample."""

    def variances(self, misses: Array, y: Array) -> Array:
        """Those with which least squares has the gradient of the data term, at these misses."""

    def usual_variance(self, noise: float, y: Array) -> float:
        """Of those, if the misses have this deviation. A strength is that of least squares, over this."""


class Counts:
    """Σ μ − y·log μ, for the prediction μ."""

    def prox(self, v: Array, y: Array, steps: Array) -> Array:
        return np.where(steps > 0, poisson_prox(v, y, steps), v)

    def variances(self, misses: Array, y: Array) -> Array:
        return np.asarray((y + misses).clip(0) + _BACKGROUND * self.usual_variance(0, y))

    def usual_variance(self, noise: float, y: Array) -> float:
        return float(y.mean()) or 1.0


class Absolute:
    """Σ |A x − y|."""

    def prox(self, v: Array, y: Array, steps: Array) -> Array:
        return np.asarray(v - (v - y) * (steps / np.maximum(abs(v - y), steps + (steps == 0))))

    def variances(self, misses: Array, y: Array) -> Array:
        return np.asarray(abs(misses).clip(self.usual_variance(_KNEE * deviation(misses), y)))

    def usual_variance(self, noise: float, y: Array) -> float:
        return max(noise, _LEAST_KNEE * deviation(y - y.mean())) or 1.0


LIKELIHOODS: dict[str, Likelihood | None] = {"gaussian": None, "poisson": Counts(), "absolute": Absolute()}
