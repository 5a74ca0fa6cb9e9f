"""Choosing the strength for a picture, by an estimate of the image's error.

A held-out pixel cannot show the noise that is let in at the others, and noise that neighbours share gives it
away. Stein's estimate can: the error at the fitted pixels is their misfit, plus twice the part of the noise
that the image follows. That part is measured by adding a little noise of the same kind. The held-out pixels
stand for those that were never seen.

Ramani, Blu and Unser, "Monte-Carlo SURE: A Black-Box Optimization of Regularization Parameters for General
Denoising Algorithms", 2008.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from .._core.checks import Array, norm
from .._core.estimates import chance_limit, deviation, vertex
from ._data import Data, Scale
from ._likelihood import Counts
from ._picture import Noise, Picture
from ._search import RATIO, STRONGEST_FOR_PICTURES, WEAKEST, Choice, Ladder, predicts_nothing

_NUDGE = 0.25  # of the noise: far above the solver's own error, and yet it changes the noise by only 3 %


class _Trial(NamedTuple):
    #: Means over the pixels: of the squared misses, and of the part of unit noise that the image follows.
    misfit: float
    followed: float
    #: Of the held-out samples.
    misses: Array


def least_risk(ladder: Ladder, data: Data, picture: Picture, noise: Noise, scale: Scale, seed: int) -> Choice:
    """For counts, the level of the `noise` is that of a count of 1."""
    level, gains, probe = noise.level, abs(picture.gains), picture.draw(noise, seed)
    held, (plain, factors) = ladder.held & (gains > 0), data._origin
    fitted, nudged = (gains > 0) & ~held, Data(data.A, data.y + _NUDGE * level * probe)
    if isinstance(data.likelihood, Counts):
        probe = np.sign(probe) * np.sqrt(plain.y)
        nudged = Data(plain.A, (plain.y + _NUDGE * level * probe).clip(0), data.likelihood).weighted(factors)
        probe *= factors
    twin = Ladder(ladder.path.aside(), nudged, ladder.held, scale)

    def mean(powers: Array, where: Array) -> float:
        return float(np.mean(powers[where] / gains[where] ** 2)) if where.any() else 0.0

    @functools.cache
    def tried(power: int) -> _Trial:
        misses = data.misses(ladder[power].x)
        change = (data.misses(twin[power].x) - misses) / (_NUDGE * level)
        squares, unseen = abs(misses) ** 2, 1 - picture.seen if picture.is_image else 0
        misfit = (1 - unseen) * mean(squares, fitted) + unseen * mean(squares, held)
        return _Trial(misfit, (1 - unseen) * mean((probe.conj() * change).real, fitted), misses[held])

    def risks(*powers: int) -> list[float]:
        """Up to a constant. What a prior of another kind predicts, such as one of low rank, is no noise."""
        trials = list(map(tried, powers))
        bounds = [] if noise.correlations or data.likelihood else [deviation(own.misses) for own in trials]
        return [trial.misfit + 2 * min([level, *bounds]) ** 2 * trial.followed for trial in trials]

    best, powers = 0, {0}
    for step in (-1, 1):
        while WEAKEST <= best + step <= STRONGEST_FOR_PICTURES and best * step >= 0 and ladder.path.has_room:
            powers.add(best + step)
            if not np.diff(risks(best, best + step)) < 0:
                break
            best += step
    shift = vertex(*risks(best - 1, best, best + 1)) if {best - 1, best + 1} <= powers else 0
    misses, size = tried(best).misses, norm(data.y[held]) or math.inf
    is_tame = abs(misses) <= chance_limit(misses.size) * deviation(misses)  # no image predicts a star
    return Choice(
        scale.first * RATIO ** (best + float(np.clip(shift, -0.5, 0.5))),
        norm(misses) / size,
        predicts_nothing(misses[is_tame], data.y[held][is_tame], data.y[data.y != 0]),
        tuple((scale.first * RATIO**power, norm(tried(power).misses) / size) for power in sorted(powers)),
    )
