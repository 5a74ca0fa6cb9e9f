"""Choosing the prior's strength by cross-validation.

Images are made from seven eighths of the samples, at strengths a factor of 2.5 apart. The search steps to the
next weaker or stronger one for as long as that probably predicts the other eighth better. A parabola through
the last three errors then places the least. Held-out rays of a projector cannot show the finest noise, nor
the error of its pixels; so there a stronger prior gets a head start, and a term for the pixels is added.
"""

import math
from typing import NamedTuple

import numpy as np

from .._core.checks import Array, norm, rms, squared_norm
from ..engine import Result
from ._compare import ENOUGH, Gain, by_group
from ._data import Data, Scale
from ._judge import judge
from ._outliers import excess
from ._path import Path
from ._pixels import by_bends, by_edges

RATIO = 2.5  # between neighbouring strengths
_WEAKEST, _STRONGEST = -8, 5  # powers of it, from the first strength
_PROBABLE = 0.67  # standard errors, which chance exceeds one time in four
#: Where a fit converges slowly, each image beats the last just by having had more iterations, though by less
#: than the second share. So the search ends at the first share of what the misfit would call for as noise.
_LEAST_PER_MISFIT, _PLAIN = 0.15, 0.2
_HEAD_START = 0.025  # of the squared error, for each step toward a stronger prior
#: With so many samples to a pixel, all strong priors predict about equally well, and erase faint detail.
#: There the strength is at most the second number times what the noise calls for. With fewer, that rises.
_PLENTY, _MOST_PER_NOISE = 3, 1.4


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
        return self[int(np.clip(round(math.log(strength / self._first, RATIO)), _WEAKEST, _STRONGEST))]


class _Trial(NamedTuple):
    #: Of the held-out samples that count; and the error of each of their groups.
    misses: Array
    errors: Array
    #: What the misses of the fitted samples say: the weakest prior worth trying, and the pixels' error.
    floor: float
    at_bends: float


def search(ladders: list[Ladder], data: Data, groups: Array, scale: Scale) -> Choice:
    """With a ladder for each split of the samples."""
    path, held = ladders[0].path, np.any([ladder.held for ladder in ladders], axis=0)
    fitted, counted, trials = ~ladders[0].held, held, dict[int, _Trial]()

    def tried(power: int) -> _Trial:
        nonlocal counted
        if power not in trials:
            each = [data.misses(ladder[power].x) for ladder in ladders]
            misses = np.asarray(sum(own * ladder.held for own, ladder in zip(each, ladders, strict=True)))
            if not trials:  # an outlier is missed by every image, and would drown what the others tell
                counted = held & (excess(misses, data, each[0]) <= 1)
            misses *= counted
            weight = data.A.error_power(misses) / (squared_norm(misses) or 1)
            errors = weight * by_group(abs(misses) ** 2, groups, held)
            floor = _LEAST_PER_MISFIT * scale.per_noise * rms(each[0][fitted])
            trials[power] = _Trial(misses[counted], errors, floor, by_bends(each[0], data, fitted))
        return trials[power]

    def at(power: float) -> float:
        return scale.first * RATIO**power

    def gain(step: int) -> Gain:
        return Gain.of(tried(best + step).errors, over=trials[best].errors)

    best = 0
    tried(best)
    is_noise = not judge(data.misses(ladders[0][0].x) * fitted, data.y).warnings
    edge = by_edges(ladders[0][0].x, data, scale)
    while best > _WEAKEST and path.has_room:
        if not gain(-1).exceeds(_PROBABLE, 0 if at(best - 1) >= trials[best].floor else _PLAIN):
            break
        best -= 1
    # A stronger prior is no cure for a misfit that is not noise.
    while 0 <= best < _STRONGEST and is_noise and gain(1).exceeds(_PROBABLE, 0):
        best += 1
    nearest = sorted(sorted(trials, key=lambda power: abs(power - best))[:3])
    totals, shift = [float(trials[power].errors.sum()) for power in nearest], -0.5 * (best == min(trials))
    if len(nearest) == 3 and min(totals) > 0 and (bend := np.diff(np.log(totals), 2).item()) > 0:
        shift = np.clip(nearest[1] - best + np.log(totals[0] / totals[2]) / (2 * bend), -0.5, 0.5)
        shift += min(_HEAD_START / bend, 1) * data.A._interpolates
    misses, size = trials[best].misses, norm(data.y[counted]) or math.inf
    shortage = max(_PLENTY * path.start.size / np.count_nonzero(groups >= 0), 1)
    ceiling = _MOST_PER_NOISE * scale.per_noise * rms(misses) * shortage**2 if scale.noise else math.inf
    pixels = scale.per_noise * min(edge, trials[min(trials)].at_bends)
    return Choice(
        min(at(best + float(shift)), ceiling or math.inf) + pixels,
        norm(misses) / size,
        _predicts_nothing(misses, data.y[counted], data.y[data.y != 0]),
        tuple((at(power), norm(trials[power].misses) / size) for power in sorted(trials)),
    )


def _predicts_nothing(misses: Array, held: Array, measured: Array) -> bool:
    """Whether the `held` samples are missed by as much as the mean of all would miss them, or any other.

    Far out in k-space they are faint, and even a good image does not predict them.
    """
    if held.size < ENOUGH or not measured.size:
        return False
    rivals = abs(held - measured.mean()) ** 2, np.full(held.size, np.var(measured))
    return not any(Gain.of(abs(misses) ** 2, over=rival).exceeds() for rival in rivals)
