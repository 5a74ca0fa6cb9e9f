"""Choosing the prior's strength by how well its image predicts samples that were held out."""

import math
from typing import NamedTuple

import numpy as np

from .._core.checks import Array, norm
from .._core.estimates import vertex
from ._data import Data, Scale
from ._outliers import stand_out
from ._path import Path

RATIO = 2.5  # between neighbouring strengths
_WEAKEST, _STRONGEST = -8, 5  # powers of it, from the first strength
_HELD_OUT, _FEWEST_GROUPS = 1 / 8, 5
_WORTHWHILE = 0.002  # the share by which the error must fall for the search to go on
# Where the fit converges slowly, each point beats the last just by having had more iterations. But a
# prior far weaker than the misfit calls for, were it all noise, is never best.
_LEAST_PER_MISFIT = 0.2
# Whole views favour too weak a prior: what it lets in lies along the directions that were fitted. So near
# and below what the noise calls for, a weaker one must lower the error by this power of the strength.
_EVIDENCE = 0.15
# The same holds nearly as much at any strength, where the misses are this many times the noise.
_NOT_NOISE, _DOUBT = (3, 6), 0.8


class Choice(NamedTuple):
    strength: float | None
    #: Relative, with the held-out samples' noise.
    held_out_error: float | None = None


def hold_out(groups: Array, seed: int) -> Array:
    """True for the samples of an eighth of the groups, spread evenly over their labels; all False if too few."""
    labels = np.flatnonzero(np.bincount(groups[groups >= 0]))
    count = math.ceil(_HELD_OUT * len(labels)) if len(labels) >= _FEWEST_GROUPS else 0
    # Multiples of the golden ratio fall in step with no period that the labels may have.
    places = (np.arange(len(labels)) * (math.sqrt(5) - 1) / 2 + np.random.default_rng(seed).random()) % 1
    return np.isin(groups, labels[np.argsort(places)[:count]])


class _Score:
    """What the misses of the held-out samples say of an image. Lower is better."""

    def __init__(self, test: Data, first_misses: Array, scale: Scale) -> None:
        self._A, self._scale = test.A, scale
        # A wild sample is missed by every image, and would drown what the others tell.
        self._tame = ~stand_out(first_misses, test.A)
        self._size = norm(test.y * self._tame)
        self._noise = (scale.noise or 0.0) * math.sqrt(np.count_nonzero(first_misses))
        self._doubt = np.interp(
            norm(first_misses * self._tame), np.multiply(_NOT_NOISE, self._noise), [0, _DOUBT]
        )

    def __call__(self, misses: Array, strength: float) -> float:
        power = self._A.error_power(misses * self._tame)
        if self._scale.noise is None:
            return math.sqrt(power)
        weakness = math.sqrt(RATIO) * self._scale.noise * self._scale.per_noise / strength
        evidence = _EVIDENCE * (1.0 if weakness > 1 else self._doubt)
        # No image predicts the noise, so that is taken out, though never all.
        return math.sqrt(max(power - self._noise**2, power / 4)) * weakness**evidence

    def relative(self, misses: Array) -> float:
        return norm(misses * self._tame) / (self._size or math.inf)


def search(path: Path, data: Data, held: Array, scale: Scale) -> Choice:
    """Walk downhill in held-out error from the first strength. The path is left at the best point."""
    training, test = data.weighted(~held), data.weighted(held)
    point = path.visit(training, scale.first)
    misses = test.misses(point.x)
    score = _Score(test, misses, scale)
    best, scores, error = 0, {0: score(misses, scale.first)}, score.relative(misses)
    typical = norm(training.y) / math.sqrt(np.count_nonzero(training.y) or 1)

    def floor() -> float:
        return _LEAST_PER_MISFIT * scale.per_noise * typical * next(iter(point.violations.values()))

    for direction in (-1, 1):
        power = best + direction
        while power not in scores and _WEAKEST <= power <= _STRONGEST:
            strength = scale.first * RATIO**power
            if direction < 0 and RATIO * strength < floor():
                break
            result = path.visit(training, strength)
            misses = test.misses(result.x)
            scores[power], before = score(misses, strength), scores[best]
            if scores[power] < before:
                best, point, error = power, result, score.relative(misses)
            if scores[power] < (1 - _WORTHWHILE) * before:
                power += direction
        path.point = point
    around = [scores[power] for power in (best - 1, best, best + 1) if power in scores]
    shift = vertex(*around) if len(around) == 3 else 0.0
    import os

    if os.environ.get("DBG"):
        print(
            {k: round(v / scores[0], 4) for k, v in scores.items()},
            "first",
            scale.first,
            "floor",
            floor() / scale.first,
            path.latest.iterations,
        )
    return Choice(max(scale.first * RATIO ** (best + shift), floor()), error)


def descend(path: Path, data: Data, strength: float, scale: Scale) -> None:
    """Come down toward `strength` step by step, which is quicker than to start there, and adapts the prior."""
    steps = round(math.log(scale.first / strength, RATIO))
    for power in range(min(max(steps, 1), -_WEAKEST), 0, -1):
        path.visit(data, max(strength, scale.first * RATIO**_WEAKEST) * RATIO**power)
