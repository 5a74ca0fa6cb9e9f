"""How `recover` finds its estimate: which searches it runs, and whose answer it takes."""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from .._core.checks import Array, norm
from ._least_squares import closest_angle, is_ambiguous, largest
from ._model import Model
from ._pursuit import Estimate, Fit, needed_gains, pursue
from ._shrinkage import LEAST_SPARE, blend, l1_path

#: If the entries just above the threshold explain this much beside the residual, more lie just below it.
_CROWDED = 0.7
#: The sine of the angle below which two columns count as similar: half their energy is shared.
_SIMILAR = 0.7
_UNIQUE = 0.5  # the share of the measurements that must be spare, for a sparse fit to be the only one


class Outcome(NamedTuple):
    estimate: Estimate
    kind: str
    support: Array
    noise: float
    #: The error to expect in predicting one new measurement.
    deviation: float
    #: Other columns could take the place of some in the support.
    ambiguous: bool
    #: A gap parts the support from the rest, so the residual is noise and not the rest of the signal.
    distinct: bool


def search(model: Model) -> Generator[Estimate, None, Outcome]:
    """Pursuit; then, unless it plainly has everything, the l1 path, and pursuit from where that leads."""
    needed = needed_gains(model)
    fit, confirmed = (yield from pursue(model, np.zeros(0, int), needed)), False
    # Among similar columns, as of a blur, a search can settle on a wrong support that fits nearly as well.
    angle = 1.0 if fit.scores is None else closest_angle(model, fit.solver.support)
    similar = angle < _SIMILAR
    if (
        fit.scores is not None
        and fit.scores.any()
        and (similar or not _Evidence(model, fit, needed).complete)
    ):
        # A column far shorter than the rest is hardly measured, and should not be cheap to use.
        measured = np.isfinite(model.lengths)
        lengths = np.maximum(np.where(measured, model.lengths, 0), np.median(model.lengths[measured]))
        view, closest = yield from l1_path(model, lengths, fit.estimate)
        count = min(int((abs(closest.values) > 2 * closest.deviation).sum()), int(0.8 * model.m))
        second = yield from pursue(model, largest(closest.values, count), needed)
        confirmed = set(fit.solver.support) == set(second.solver.support)
        fit = min(fit, second, key=lambda each: each.cost)
        if fit.scores is not None and _Evidence(model, fit, needed).yields_to(view.cautious):
            estimate, noise = blend(model, lengths, view)
            ambiguous = similar or is_ambiguous(model, fit.solver)
            return Outcome(
                estimate, "compressible", fit.solver.support, noise, view.deviation, ambiguous, False
            )
    support = fit.solver.support
    if fit.scores is None:
        return Outcome(fit.estimate, "sparse", support, 0.0, 0.0, is_ambiguous(model, fit.solver), True)
    evidence = _Evidence(model, fit, needed)
    ambiguous = is_ambiguous(model, fit.solver, evidence.resolution)
    ambiguous |= similar and not (confirmed and evidence.tells_apart(angle))
    return Outcome(
        fit.estimate, "sparse", support, evidence.noise, evidence.deviation, ambiguous, evidence.distinct
    )


class _Evidence:
    """What the residual of an inexact fit says about that fit."""

    def __init__(self, model: Model, fit: Fit, needed: Array) -> None:
        assert fit.scores is not None
        self._model, self._scores, support = model, fit.scores, fit.solver.support
        self._size, self._spare = norm(fit.estimate.residual), 1 - len(support) / model.m
        self._gain = needed[len(support)]
        self.noise = self._size / math.sqrt(model.m * self._spare)
        # Every coefficient's height, in units of the threshold for joining the support.
        heights = abs(fit.scores).astype(float) / self._spare
        heights[support] = abs(fit.estimate.coefficients[support]) * model.lengths[support]
        heights *= math.sqrt(self._spare / self._gain) / self._size
        self._members = heights[support]
        # What members explain, over the squared residual: within an octave of the threshold, and above.
        energies = self._gain * self._members**2
        self._faint, self._strong = energies[self._members < 2].sum(), energies[self._members >= 2].sum()
        # Choosing the support uses up freedom too: the density of the heights at the threshold (Stein).
        close = np.count_nonzero((heights > 1 / 1.2) & (heights < 1.2)) / (2 * math.log(1.2) * model.parts)
        self._choice = close / model.m
        #: As `Outcome.deviation`, by generalized cross-validation.
        self.deviation = self._size / (math.sqrt(model.m) * max(self._spare - self._choice, LEAST_SPARE))

    @property
    def complete(self) -> bool:
        """Whether the residual shows no trace of a signal that the l1 path could find.

        Such a signal makes the scores' fourth moment too large: by a ninth at the very limit of what l1
        recovers, and by more below it. Only thousands of scores show that; smaller problems are cheap anyway.
        """
        powers = abs(self._scores[self._scores != 0]).astype(float) ** 2
        excess = np.mean((powers / powers.mean()) ** 2) / (1 + 2 / self._model.parts) - 1
        explained = self._size < norm(self._model.data) / 2
        return bool(len(powers) >= 3500 and excess < 0.1 and self._choice < 0.025 and explained)

    def yields_to(self, deviation: float) -> bool:
        """Whether an estimate that is not sparse, and predicts with this error, is the better one.

        The sparse fit wins a near tie, unless its entries fade toward the threshold.
        """
        # With half the measurements in its support, a search finds a close fit to any dense signal.
        if self._spare < _UNIQUE and not self.distinct:
            return True
        fading = _CROWDED < self._faint < self._strong
        return deviation < (1.15 if fading else 0.98) * self.deviation

    @property
    def distinct(self) -> bool:
        """What rises above the threshold from a dense signal stays close to it."""
        return self._members.size > 0 and bool(np.median(self._members) >= 2.5 and self._faint < _CROWDED)

    def tells_apart(self, angle: float) -> bool:
        """Whether each entry would be missed if it moved to a column at this angle from its own."""
        return bool((self._members * angle >= 1).all())

    @property
    def resolution(self) -> float:
        """Noise hides which of two columns at this angle an entry of typical size belongs to.

        Wide angles are left alone: there, weak entries are in doubt with any matrix.
        """
        return min(0.03, 1 / math.sqrt(np.mean(self._members**2))) if self._members.size else 0.0
