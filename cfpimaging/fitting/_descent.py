"""How a `SelfCalibration` is fitted.

Each round takes a few passes toward the image, and then regresses each group's residual on the slopes of its
prediction. The image takes in most of any fault, so those steps are short, and Anderson's method extrapolates
them. The strength falls with the residual. An eighth of the samples sees none of this, and judges at the end.
"""

import math
from typing import Any

import numpy as np

from .._core.checks import Array, norm, rms
from .._core.estimates import LEAST_NOISE, SURE, deviation, roughness
from ..engine import Step
from ..operators import RowOperator, as_operator
from ._compare import Gain, splits
from ._data import Data, scale_of
from ._groups import NARROWEST, Groups, Regression, coefficients
from ._guess import Guess
from ._outliers import TO_DAMP, excess

_FIRST_PASSES, _PASSES = 8, 3
_FIRST_NOISE = 0.02  # of the data at least, since smooth images come quickest
_MEMORY, _RIDGE, _LONGEST_LEAP = 5, 0.02, 5  # of Anderson's method: rounds, its damping, and in steps
#: In sizes that matter: a first step that hints at a fault, which the image has mostly taken in; the prior's
#: width for the first parameter, until it has shown itself; and a step beyond which no slope holds.
_HINT, _LIKELY, _LONGEST_STEP = 0.5, 5, 30
_UNSETTLED = 2  # such sizes, by which the values may still change in the last third of the rounds
_VITAL = 0.05  # of the data's power: nothing predicts a sample with more, such as the peak of k-space
#: A group is left out if its residual is so many times its neighbours', and this share of its signal.
#: The groups of sound scans reach half of the first.
_UNEXPLAINED, _USELESS = 3, 0.2


class Descent:
    """Its `values` are (group, parameter), in sizes that matter. Without a `seed`, nothing is held out."""

    def __init__(self, model: Any, start: dict[str, Array], seed: int | None) -> None:
        self.model, self.names, self._units = model, list(model.least), np.array(list(model.least.values()))
        if unknown := start.keys() - model.least.keys():
            raise ValueError(f"start has {sorted(unknown)}, but the parameters are {self.names}")
        self.values, self.is_settled = self._table(start), True
        self.left_out, self._doubts = np.zeros(model.count, bool), np.zeros(model.count)
        A, y = posed = self._posed()
        try:
            labels = np.broadcast_to(model.groups, y.shape)[tuple(0 for _ in A._coil_axes)]
        except ValueError:
            raise ValueError(
                f"groups must broadcast to the data, {y.shape}; got {model.groups.shape}"
            ) from None
        self._groups = groups = Groups(labels, model.count, A._coil_axes)
        power = groups.power(y)
        judges = np.where(power > _VITAL * power.sum(), -1, np.arange(power.size).reshape(power.shape))
        self._held = judges < -1 if seed is None else next(splits(judges, seed), judges < -1)
        self._trust = (~self._held).astype(power.dtype)  # a factor for each sample
        scale = scale_of(Data(A, y), model.prior, np.zeros(A.dims, y.dtype), None)
        self._per_noise, self._floor = model._smoothing * scale.per_noise, LEAST_NOISE * rms(y) or 1.0
        self._noise = max(min(SURE * roughness(y), deviation(y, 25) or math.inf), _FIRST_NOISE * rms(y))
        self._step: Any = None
        self._advance(_FIRST_PASSES, posed)

    @property
    def parameters(self) -> dict[str, Array]:
        return dict(zip(self.names, (self.values * self._units).T, strict=True))

    def _table(self, parameters: dict[str, Array]) -> Array:
        columns = [np.broadcast_to(parameters.get(name, 0.0), self.model.count) for name in self.names]
        return np.asarray(np.column_stack(columns) / self._units)

    def _posed(self) -> tuple[RowOperator, Array]:
        A, y = self.model.problem(self.parameters)
        A = as_operator(A)
        y = A.as_data(y)
        return A, y.astype(A._data_dtype(y.dtype), copy=False)

    def _advance(self, passes: int, posed: tuple[RowOperator, Array] | None = None) -> None:
        """Toward the image that the values give."""
        (A, y), model, groups = posed or self._posed(), self.model, self._groups
        strength = self._per_noise * max(self._noise, model._least_noise, self._floor)
        factors = self._trust / np.maximum(self._doubts, 1)[groups.labels] ** 2
        guess = Guess(A, y, model.prior, model.constraints, strength).weighted(groups.spread(factors))
        step: Step = guess.fit(self._step, passes)
        self._step, self._A, self._y, self._predicted = step, A, y, A._matvec(step.x).reshape(y.shape)

    def _follow(self, progress: float) -> None:
        self.model._follow(
            self._step.x, (self._y - self._predicted) * self._groups.spread(self._trust), progress
        )

    def _regression(self) -> Regression:
        given = self.model.slopes(self._A, self._step.x, self._predicted)
        if missing := [name for name in self.names if np.shape(given.get(name)) != self._y.shape]:
            raise ValueError(f"slopes must give an array of the data's shape, {self._y.shape}, for {missing}")
        slopes = [given[name] * unit for name, unit in zip(self.names, self._units.tolist(), strict=True)]
        return self._groups.regression(self._y - self._predicted, slopes, self._trust**2, self._floor)

    def _identifiable(self, values: Array, weights: Array) -> Array:
        return np.column_stack(list(map(self.model.identifiable, self.names, values.T, weights.T)))

    def _excesses(self, rest: Array) -> Array:
        """Above 1 for a group whose residual is far larger than its neighbours', also beside its signal."""
        groups, seen = self._groups, ~self._held
        if not self.model.may_leave_out:
            return self._doubts
        counts = np.maximum(groups.sums(seen), 1)
        level, signal = (
            np.sqrt(groups.sums(groups.power(own) * seen) / counts) for own in (rest, self._predicted)
        )
        usual = np.maximum(groups.around(level), groups.around(level / (signal + self._floor)) * signal)
        return np.asarray(level / (np.maximum(_UNEXPLAINED * usual, _USELESS * signal) + self._floor))

    def suspects(self) -> bool:
        """Whether one step would be more than chance, and hint at a size that matters."""
        self._noise = deviation(self._y - self._predicted)
        self._follow(0.5)
        self._advance(_PASSES + 1)
        found, used = self._regression(), self._groups.used
        stiff = found.powers + found.variances / _LIKELY**2
        steps = self._identifiable(found.pull / stiff, found.powers / stiff * used[:, None])
        explained, count = (steps**2 * found.powers)[used], used.sum()
        is_sure = np.mean(explained / found.variances[used], axis=0) > 1 + SURE * math.sqrt(2 / count)
        matters = explained.sum(axis=0) > _HINT**2 * found.powers.sum(axis=0)
        return bool((is_sure & matters).any() or self._excesses(found.rest).max() > 1)

    def run(self, rounds: int, is_late: bool = False) -> bool:
        """False if nothing matters. `is_late` says that the values are nearly right already."""
        model, used, history = self.model, self._groups.used, list[tuple[Array, Array]]()
        kept = self.values.any(axis=0) if is_late else np.ones(len(self.names), bool)
        anchor, earlier, widths = self.values, self.values, np.mean(self.values**2, axis=0) + NARROWEST
        for count in range(1, rounds + 1):
            progress, found = 1.0 if is_late else count / rounds, self._regression()
            self._follow(progress)
            self._reweigh(found.rest, progress)
            is_free = kept & ((np.arange(len(kept)) == 0) | is_late | (count > model._head_start))
            if count in (1, model._head_start + 1):
                widths = np.maximum(
                    widths, (found.pull**2 / found.powers).sum(axis=0) / found.powers.sum(axis=0)
                )
            widths[0] = max(widths[0], _LIKELY**2 * (progress <= 1 / 4))
            means = self._means(found, widths) * is_free
            new, certainty, widths = found.shrunk(self.values, means, widths * is_free, used)
            new = self.values + (new - self.values).clip(-_LONGEST_STEP, _LONGEST_STEP)
            new = (anchor + means + self._identifiable(new - anchor - means, certainty)) * used[:, None] * kept
            metric = np.sqrt(certainty * found.powers.mean(axis=0))
            history = [*history[1 - _MEMORY :], (new, ((new - self.values) * metric).ravel())]
            self.values = new
            if count * 3 % rounds < 3:  # after each third
                weights = dict(zip(self.names, certainty.T, strict=True))
                self.values = self._table(model._anchored(self.parameters, weights))
                self.is_settled = bool(
                    self._sizes(self._identifiable(new - earlier, certainty), found).max() < _UNSETTLED
                )
                is_moved = ~np.isclose(self.values, new).all(axis=0)
                anchor = np.where(is_moved, self.values - self._identifiable(self.values, certainty), anchor)
                matters = self._sizes(self.values, found) > (1 if progress > 1 / 2 else _HINT)
                self.left_out = self._excesses(found.rest) > 1
                if not (is_late or matters.any() or self.left_out.any()):
                    return False
                kept &= matters | is_late | (progress < 1 / 2)
                self.values = earlier = self.values * kept
                history = history if np.allclose(self.values, new) else []
            if count < rounds and len(history) > 1:
                self.values = new + _leap(history, metric)
            self._advance(_PASSES)
        return True

    def _reweigh(self, rest: Array, progress: float) -> None:
        """Outliers must not move their group. Nor must a group that no values explain bend the image."""
        seen = np.broadcast_to(self._groups.spread(~self._held), rest.shape)
        self._noise = deviation(rest[seen])
        if progress > 1 / 3:
            self._doubts = self._excesses(rest)
        if self._A.smooth_data:  # else an outlier cannot be told from the signal
            wild = excess(-rest, Data(self._A, self._y), self._predicted - self._y, TO_DAMP)
            self._trust = ~self._held / wild

    def _means(self, found: Regression, widths: Array) -> Array:
        """Of the prior: the trend of the values that the data alone would give."""
        means, alone = np.zeros_like(self.values), self.values + found.pull / found.powers
        weights = found.powers / (found.variances + widths * found.powers) * self._groups.used[:, None]
        for name, mean, values, own in zip(self.names, means.T, alone.T, weights.T, strict=True):
            if (trend := self.model._trend(name, values, own)) is not None:
                mean[:] = trend @ coefficients(trend, values, own)
        return means

    def _sizes(self, values: Array, found: Regression) -> Array:
        """Of each parameter: over all groups, or over the strong ones if that is over twice as much."""
        strong = (values**2 * found.powers).sum(axis=0) / found.powers.sum(axis=0)
        return np.asarray(np.sqrt(np.maximum(np.mean(values[self._groups.used] ** 2, axis=0), strong / 4)))

    def beats_none(self) -> bool:
        """Whether held-out samples are predicted worse once the values are taken back. That ends the descent."""
        judges = self._held & ~self.left_out[self._groups.labels]
        own = np.sqrt(self._groups.power(self._y - self._predicted))[judges]
        self.values, self._doubts = 0 * self.values, 0 * self._doubts
        for _ in range(3):
            self._advance(_PASSES + 1)
            self._follow(1.0)
        other = np.sqrt(self._groups.power(self._y - self._predicted))[judges]
        return Gain.of(own, over=other).exceeds(2, self.model._material)


def _leap(history: list[tuple[Array, Array]], metric: Array) -> Array:
    """Anderson's: from the last values to the mixture of all whose steps cancel best."""
    points, steps = (np.diff(each, axis=0) for each in zip(*history, strict=True))
    gram, last = steps @ steps.T, history[-1][1]
    shares = np.linalg.lstsq(gram + _RIDGE * np.diag(np.diag(gram)), steps @ last, rcond=None)[0]
    leap = -np.tensordot(shares, points, 1)
    return np.asarray(leap * min(1, _LONGEST_LEAP * norm(last) / (norm(leap * metric) or 1)))
