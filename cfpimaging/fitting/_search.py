"""Choosing the regularization weight, or *strength*, by cross-validation.

Images are made from seven eighths of the samples, at strengths a factor of 2.5 apart. Each is scored by its
error on the other eighth. That error can be level over a wide range, so the score also has a slight pull
toward the strength that the noise in the residual calls for: the less sure the comparison, the more. The
search walks downhill, and a parabola through the last three scores places the least. For a projector, a term
is added for the error of its pixels.
"""

import math
from typing import NamedTuple

import numpy as np

from .._core.checks import Array, norm, rms, squared_norm
from .._core.estimates import roughness, vertex
from ..engine import Result
from ._compare import ENOUGH, Gain, by_group
from ._data import Data, Scale
from ._judge import exceeds_noise, is_gross
from ._likelihood import Counts
from ._outliers import excess
from ._path import Path
from ._pixels import by_bends, by_edges

RATIO = 2.5  # between neighbouring strengths
#: Powers of it, from the first strength. A quadratic prior on a noisy picture needs the last.
WEAKEST, _STRONGEST, STRONGEST_FOR_PICTURES = -8, 5, 9
#: The pull, for each squared step: this share of the error, and the next share of its standard error.
_PULL, _PULL_PER_ERROR = 0.002, 0.1
#: Where it leads, in strengths that the residual calls for. Held-out rays of a projector do not see the noise
#: that is let in along the fitted ones, and so favour too weak a prior; there the second number holds.
#: All four were fitted on simulated CT and MRI scans, and half or twice as much changes little.
_AIM, _AIM_FOR_RAYS = 0.7, 10
_TIE = 1.5  # standard errors. Over blurs, priors and noise levels, 1 to 2 did about equally well
#: With so many samples to a pixel, all strong priors predict about equally well, and erase faint detail.
#: There the strength is at most the second number times what the noise calls for. With fewer, that rises.
_PLENTY, _MOST_PER_NOISE = 3, 1.4
#: Of a group's mean miss, which does not count: by the Fourier slice theorem, rays overstate coarse errors.
_COARSE = 0.9


class Choice(NamedTuple):
    """A strength, with what the search found out on the way if there was one."""

    strength: float | None
    #: Relative, with the held-out samples' noise.
    held_out_error: float | None = None
    #: Even the best image predicts the held-out samples no better than the data's spread.
    unpredicted: bool = False
    #: Each strength that was tried, with its held-out error.
    trials: tuple[tuple[float, float], ...] = ()


class Ladder:
    """The images that have not seen the `held` samples, at `Scale.first` times each power of `RATIO`.

    Each starts from its neighbour toward the first, so it is the same whether or not a search has led to it.
    """

    def __init__(self, path: Path, data: Data, held: Array, scale: Scale) -> None:
        self.held, self.path, self._first = held, path, scale.first
        self._training = data.weighted(~held) if held.any() else data
        self._points: dict[int, Result] = {}

    def __getitem__(self, power: int) -> Result:
        if power not in self._points:
            self.path.point = self[power - int(np.sign(power))] if power else None
            self._points = dict(list(self._points.items())[-2:])  # each holds several images' worth
            self._points[power] = self.path.visit(self._training, self._first * RATIO**power)
        return self._points[power]

    def near(self, strength: float) -> Result:
        return self[int(np.clip(round(math.log(strength / self._first, RATIO)), WEAKEST, _STRONGEST))]


def steps_down(first: float, strength: float) -> list[float]:
    """Strengths that lead from about the `first` to one step above `strength`."""
    last = max(strength, first * RATIO**WEAKEST)
    return [last * RATIO**power for power in range(round(math.log(first / last, RATIO)), 0, -1)]


class _Trial(NamedTuple):
    #: Of the held-out samples that count; and the error of each of their groups.
    misses: Array
    errors: Array
    #: What the fitted samples say: the power that their residual calls for, and the pixels' error.
    aim: float
    at_bends: float
    #: Whether their misses can pass for noise.
    is_close: bool


def search(
    ladders: list[Ladder], data: Data, groups: Array, scale: Scale, is_blurred: bool = False
) -> Choice:
    """With a ladder for each split of the samples.

    Data that are a blurred picture hardly show the noise that the image lets in. So in place of the pull, a
    tie goes to the stronger prior, if that leaves only noise.
    """
    path, held = ladders[0].path, np.any([ladder.held for ladder in ladders], axis=0)
    fitted, counted, is_noise, trials = ~ladders[0].held, held, True, dict[int, _Trial]()
    per_residual = scale.per_noise * (_AIM_FOR_RAYS if (are_rays := data.A._interpolates) else _AIM)
    are_counts = isinstance(data.likelihood, Counts)

    def tried(power: int) -> _Trial:
        nonlocal counted, is_noise
        if power not in trials:
            each = [data.misses(ladder[power].x) for ladder in ladders]
            misses = np.asarray(sum(own * ladder.held for own, ladder in zip(each, ladders, strict=True)))
            if not trials:
                # An outlier is missed by every image, and would drown what the others tell. But a bright bead
                # that this strong prior dims looks like one, and so does a count among zeros.
                counted = held if are_counts or is_blurred else held & (excess(misses, data, each[0]) <= 1)
                is_noise = are_counts or not is_gross(each[0] * fitted, data.y)
            misses *= counted
            powers = by_group(abs(misses) ** 2, groups, held)
            if are_rays:
                powers -= _COARSE * by_group(misses.real, groups, held) ** 2 / by_group(held, groups, held)
            # By their norms, and not the squares, so that no one group decides. But that would
            # favour the median, which of a few counts is 0.
            errors = data.A.error_power(misses) / (squared_norm(misses) or 1) * powers
            errors = errors if are_counts else np.sqrt(errors)
            noise = rms(each[0][fitted]) if are_counts else roughness(each[0] * fitted)
            aim = math.log(per_residual * noise / data.usual_variance(noise) / scale.first or 1, RATIO)
            at_bends = are_rays and by_bends(each[0], data, fitted)
            is_close = is_blurred and (are_counts or not exceeds_noise(each[0] * fitted))
            trials[power] = _Trial(misses[counted], errors, aim, at_bends, is_close)
        return trials[power]

    def score(power: int, gain: Gain | None = None) -> float:
        """Beside that of the best so far, which is 0."""
        gain, aim = gain or Gain.of(tried(power).errors, over=trials[best].errors), trials[best].aim
        if is_blurred:
            tie = _TIE * trials[max(power, best)].is_close
            return tie * min(gain.error, 1) * (best - power) - gain.share
        pull = _PULL + _PULL_PER_ERROR * min(gain.error, 1) / max(abs(power - best), 1)
        return pull * ((power - aim) ** 2 - (best - aim) ** 2) - gain.share

    def may_gain() -> bool:
        """Weaker priors are slow and gain ever less. For a large image, half the last gain must do."""
        if best == 0 or not path.is_large:
            return True
        last = Gain.of(trials[best].errors, over=trials[best + 1].errors)
        return score(best - 1, Gain(last.share / 2, last.error)) < 0

    best = 0
    tried(best)
    edge = by_edges(ladders[0][0].x, data, scale) if are_rays else 0.0
    while best > WEAKEST and path.has_room and may_gain() and score(best - 1) < 0:
        best -= 1
    # A stronger prior is no cure for a misfit that is not noise.
    while (
        0 <= best < (STRONGEST_FOR_PICTURES if is_blurred else _STRONGEST)
        and is_noise
        and score(best + 1) < 0
    ):
        best += 1
        # One tie may count for the stronger prior, but tie after tie would lead to a blank image.
        if is_blurred and not Gain.of(trials[best].errors, over=trials[best - 1].errors).exceeds(_TIE, 0):
            break
    shift = vertex(score(best - 1), 0, score(best + 1)) if {best - 1, best + 1} <= trials.keys() else 0
    misses, size = trials[best].misses, norm(data.y[counted]) or math.inf
    shortage = max(_PLENTY * path.start.size / np.count_nonzero(groups >= 0), 1)
    per_noise = scale.per_noise / data.usual_variance(rms(misses))
    ceiling = _MOST_PER_NOISE * per_noise * rms(misses) * shortage**2 if scale.noise else math.inf
    pixels = per_noise * min(edge, trials[min(trials)].at_bends)
    return Choice(
        min(scale.first * RATIO ** (best + float(np.clip(shift, -0.5, 0.5))), ceiling or math.inf) + pixels,
        norm(misses) / size,
        predicts_nothing(misses, data.y[counted], data.y[data.y != 0]),
        tuple((scale.first * RATIO**power, norm(trials[power].misses) / size) for power in sorted(trials)),
    )


def predicts_nothing(misses: Array, held: Array, measured: Array) -> bool:
    """Whether the `held` samples are missed by as much as the mean of all would miss them, or any other.

    Far out in k-space they are faint, and even a good image does not predict them.
    """
    if held.size < ENOUGH or not measured.size or (measured == measured[0]).all():
        return False
    rivals = abs(held - measured.mean()) ** 2, np.full(held.size, np.var(measured))
    return not any(Gain.of(abs(misses) ** 2, over=rival).exceeds() for rival in rivals)
