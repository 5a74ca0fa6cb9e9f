"""How a `SelfCalibration` is fitted.

Each round takes a few passes toward the image, and then regresses each group's residual on the slopes of its
prediction. The image takes in most of any fault, so those steps are short, and Anderson's method extrapolates
them. After each third of the rounds, what does not matter is dropped. Held-out samples judge at the end.
"""

import math
from typing import Any

import numpy as np

from .._core.checks import Array, norm
from .._core.estimates import SURE, chance_limit, deviation
from ._compare import Gain
from ._groups import NARROWEST, Regression, coefficients
from ._rough import PASSES, RoughImage

_MEMORY, _RIDGE, _LONGEST_LEAP = 5, 0.02, 5  # of Anderson's method: rounds, its damping, and in steps
#: The mean square of the groups' first steps, in standard errors, that a model's own errors reach.
_BEYOND_CHANCE = 1.8
#: In sizes that matter: a first step that hints at a fault, which the image has mostly taken in; the size
#: of a likely fault; and a step beyond which no slope holds.
_HINT, _LIKELY, _LONGEST_STEP = 0.5, 5, 30
#: The rounds go on, for up to so many times as long, until a third of them changes the values by under the
#: next such size, and share of their own. If they end on more than the last size, the user is told.
_MOST_LONGER, _AT_REST, _CREEP, _UNSETTLED = 3, 0.5, 0.05, 0.7
#: After the cheap test, two standard errors will do. But any fault lends itself a little to the parameters of
#: another, so they must also save this share of the error beyond that of a typical sample.
_SURE_ENOUGH, _MUCH = 2, 0.35
#: Times its neighbours' residual. Sound groups reach the first, and the second raises suspicion.
_ODD, _UNEXPLAINED = 1.5, 2


class Descent:
    """Its `values` are (group, parameter), in sizes that matter. Without a `seed`, nothing is held out."""

    def __init__(self, model: Any, start: dict[str, Array], seed: int | None) -> None:
        self._model, self._names, self._units = model, list(model.least), np.array(list(model.least.values()))
        if unknown := start.keys() - model.least.keys():
            raise ValueError(f"start has {sorted(unknown)}, but the parameters are {self._names}")
        self.values, self._change = self._table(start), 0.0
        self.image = RoughImage(model, self.parameters, seed)
        self.image.advance(2 * PASSES)
        self._used, self._kept = self.image.groups.used, np.ones(len(self._names), bool)
        #: The prior's variances; the values of the last third; and their part that the data do not decide.
        self._widths, self._earlier = np.mean(self.values**2, axis=0) + NARROWEST, self.values
        self._anchor = self.values
        #: The values after each of the last rounds, and the steps that led to them.
        self._history: list[tuple[Array, Array]] = []

    @property
    def parameters(self) -> dict[str, Array]:
        return self._named(self.values)

    def _named(self, values: Array) -> dict[str, Array]:
        return dict(zip(self._names, (values * self._units).T, strict=True))

    @property
    def is_settled(self) -> bool:
        return self._change < _UNSETTLED

    def _table(self, parameters: dict[str, Array]) -> Array:
        columns = [np.broadcast_to(parameters.get(name, 0.0), self._model.count) for name in self._names]
        return np.asarray(np.column_stack(columns) / self._units)

    def _identifiable(self, values: Array, weights: Array) -> Array:
        columns = map(self._model.identifiable, self._names, (values * self._units).T, weights.T)
        return np.asarray(np.column_stack(list(columns)) / self._units)

    def _advance(self, passes: int = PASSES) -> None:
        self.image.pose(self.parameters)
        self.image.advance(passes)

    def suspects(self) -> bool:
        """Whether one step would be more than chance, and hint at a size that matters."""
        self.image.follow(1 / 2)
        self._advance()
        found, used = self.image.regression(is_wary=True), self._used
        stiff = found.powers + found.variances / _LIKELY**2
        steps = self._identifiable(found.pull / stiff, found.powers / stiff * used[:, None])
        explained = (steps**2 * found.powers)[used]
        by_chance = max(1 + SURE * math.sqrt(2 / used.sum()), _BEYOND_CHANCE)
        is_sure = np.mean(explained / found.variances[used], axis=0) > by_chance
        matters = explained.sum(axis=0) * found.leverage > _HINT**2 * found.powers.sum(axis=0)
        has_wild = self._model.may_leave_out and self.image.excesses(found.rest).max() > _UNEXPLAINED
        return bool((is_sure & matters).any() or has_wild)

    def run(self, rounds: int, is_late: bool = False) -> bool:
        """So many rounds, and more until the values rest. False if nothing matters.

        `is_late` says that the values are nearly right already, and which are 0.
        """
        self._kept &= self.values.any(axis=0) | (not is_late)
        third, may_jump = max(rounds // 3, 1), not is_late
        for count in range(1, rounds * (1 if is_late else _MOST_LONGER) + 1):
            progress = 1.0 if is_late else min(count / rounds, 1)
            if may_jump and count % 2:
                may_jump = self._jumped() or count < third
            found = self.image.regression()
            self.image.follow(progress, found.rest)
            certainty = self._step(found, count, progress)
            if not (is_late or count % third):
                if not self._take_stock(found, certainty, progress):
                    return False
                at_rest = min(_AT_REST, _CREEP * self._sizes(self.values, found).max())
                if progress == 1 and (self._change < at_rest or count == rounds * _MOST_LONGER):
                    self.values = self.values * (self._sizes(self.values, found) > 1)
                    self._advance()
                    return bool(self.values.any() or self.image.left_out.any())
            if len(self._history) > 1 and not (is_late and count == rounds):
                metric = np.sqrt(certainty * found.powers.mean(axis=0))
                self.values = self.values + _leap(self._history, metric)
            self._advance(PASSES - 1)
        return True

    def _jumped(self) -> bool:
        if (jumps := self._table(self._model._jumps(self.image.y, self.image.predicted))).any():
            self.values, self._history = self.values + jumps, []
            self._widths = np.maximum(self._widths, np.mean(self.values[self._used] ** 2, axis=0))
            self._advance()
        return bool(jumps.any())

    def _step(self, found: Regression, count: int, progress: float) -> Array:
        """To the posterior mean. Returns how far the data, and not the prior, decide each value."""
        head_start, widths = self._model._head_start * (progress < 1), self._widths
        if count in (1, head_start + 1):
            widths = np.maximum(widths, (found.pull**2 / found.powers).sum(axis=0) / found.powers.sum(axis=0))
        is_first = np.arange(len(widths)) == 0
        if progress <= 1 / 3:  # until they have shown themselves
            widths = np.maximum(widths, _LIKELY**2 * (is_first | (not head_start)))
        is_free = self._kept & (is_first | (count > head_start))
        means = self._means(found, widths) * is_free
        new, certainty, self._widths = found.shrunk(self.values, means, widths * is_free, self._used)
        certainty *= ~self.image.left_out[:, None]
        new = self.values + (new - self.values).clip(-_LONGEST_STEP, _LONGEST_STEP)
        fixed = self._anchor + means
        new = (fixed + self._identifiable(new - fixed, certainty)) * self._used[:, None] * self._kept
        step = (new - self.values) * np.sqrt(certainty * found.powers.mean(axis=0))
        self.values, self._history = new, [*self._history[1 - _MEMORY :], (new, step.ravel())]
        return certainty

    def _means(self, found: Regression, widths: Array) -> Array:
        """Of the prior: the trend of the values that the data alone would give."""
        means, alone = np.zeros_like(self.values), self.values + found.pull / found.powers
        weights = found.powers / (found.variances + widths * found.powers)
        weights *= (self._used & ~self.image.left_out)[:, None]
        for name, mean, values, own in zip(self._names, means.T, alone.T, weights.T, strict=True):
            if (trend := self._model._trend(name, values, own)) is not None:
                mean[:] = trend @ coefficients(trend, values, own)
        return means

    def _take_stock(self, found: Regression, certainty: Array, progress: float) -> bool:
        """Anchor the values, and drop the groups that harm and the parameters that do not matter."""
        values, weights = self.values, dict(zip(self._names, certainty.T, strict=True))
        change = self._identifiable(values - self._earlier, certainty) * (certainty > 0)
        self._change = float(self._sizes(change, found).max())
        self.values = self._table(self._model._anchored(self.parameters, weights))
        self._anchor = self._anchor + self.values - values
        if self._model.may_leave_out:
            before = self.image.left_out
            self._leave_out(found)
            if progress < 1 and self.image.left_out.any() and not before.any():
                # They have led the others astray.
                self.values = self._anchor = self._earlier = 0 * values
                self._advance(2 * PASSES)
                return True
        sizes = self._sizes(self.values * ~self.image.left_out[:, None], found)
        matters = sizes > _HINT
        self._kept &= matters | (progress < 1)
        self.values = self._earlier = self.values * self._kept
        self._history = self._history if np.allclose(self.values, values) else []
        return bool(matters.any() or self.image.left_out.any())

    def _sizes(self, values: Array, found: Regression) -> Array:
        """Of each parameter: over all groups, or over the strong ones if that is over twice as much."""
        strong = (values**2 * found.powers).sum(axis=0) / found.powers.sum(axis=0)
        return np.asarray(
            np.sqrt(np.maximum(np.mean(values[self._used] ** 2, axis=0), strong / 4) * found.leverage)
        )

    def _leave_out(self, found: Regression) -> None:
        """The groups that stand out by their residual or values, if the rest are then predicted better."""
        image, limit = self.image, chance_limit(self.values.size)
        limits = [max(limit * deviation(own[self._used]), _LIKELY) for own in self.values.T]
        excesses, errors = image.excesses(found.rest), []
        odd = (excesses > _ODD) | ((abs(self.values) > limits).any(axis=1) & (excesses > 1))
        for image.left_out in (odd, odd & False) if odd.any() else ():  # the simpler has the longer run
            self._advance(2 * PASSES)
            errors.append(image.errors(but=odd))
        image.left_out = odd & bool(errors and Gain.of(*errors).exceeds(_SURE_ENOUGH, 0))
        if image.left_out.any():
            self._history = []
            image.advance(2 * PASSES)

    def is_borne_out(self) -> bool:
        """Whether held-out samples bear out the values. Parameters that they do not need become 0."""
        image, left_out = self.image, self.image.left_out
        own, present = image.errors(but=left_out), np.flatnonzero(self.values.any(axis=0))
        for index in present[:0:-1]:  # the prior can bend the image by one that the data hardly see
            fewer = self.values * (np.arange(len(self._names)) != index)
            if not _saves_much(own, other := self._errors_with(fewer, left_out, left_out), _MUCH / 2):
                self.values, own = fewer, other
        none = self._errors_with(0 * self.values, left_out & False, left_out)
        image.left_out = left_out
        return _saves_much(own, none, _MUCH)

    def _errors_with(self, values: Array, left_out: Array, but: Array) -> Array:
        image, parameters = self.image, self._named(values)
        image.left_out = left_out
        for _ in range(3):
            image.pose(parameters)
            image.advance()
            image.follow(1.0)
        return image.errors(but)


def _saves_much(own: Array, other: Array, share: float) -> bool:
    """Whether `own` errors are without that `share` of the `other` ones beyond a typical sample's."""
    beyond_noise = 1 - np.median(own) / other.mean() if other.any() else 1.0
    return Gain.of(own, over=other).exceeds(_SURE_ENOUGH, share * max(beyond_noise, 0))


def _leap(history: list[tuple[Array, Array]], metric: Array) -> Array:
    """Anderson's: from the last values to the mixture of all whose steps cancel best."""
    points, steps = (np.diff(each, axis=0) for each in zip(*history, strict=True))
    gram, last = steps @ steps.T, history[-1][1]
    shares = np.linalg.lstsq(gram + _RIDGE * np.diag(np.diag(gram)), steps @ last, rcond=None)[0]
    leap = -np.tensordot(shares, points, 1)
    return np.asarray(leap * min(1, _LONGEST_LEAP * norm(last) / (norm(leap * metric) or 1)))
