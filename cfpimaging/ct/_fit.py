"""One slice as a problem for `solve`: the sets, and the scale of the prior's strength."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import sets
from .._core.checks import Array, norm
from ..engine._result import History, Result
from ..engine._solve import solve
from ..engine._stopping import State
from ..engine.methods._dual_blocks import DualBlocks
from ..operators._projectors import Projector
from ..sets._constraint import Constraint, fraction


class _OpenResidual(sets.Residual):
    """The data while the strength decides how closely they are fitted. The radius follows from that."""

    def __init__(self, A: Projector, y: Array) -> None:
        super().__init__(A, y, 0.0)
        self.name, self.radius = "Residual", math.inf

    def _violation(self, x: Array, scale: float) -> float:
        return 0.0


class Fit:
    """Non-negative images of low total variation that explain `y`, at any strength of the prior."""

    def __init__(self, A: Projector, y: Array, constraints: Sequence[Constraint] = ()) -> None:
        self.A, self.y, self.constraints = A, y, constraints
        self._sets = [_OpenResidual(A, y), sets.NonNegative(), *constraints]
        self._prior = sets.TotalVariation()

    def run(self, strength: float, start: Result | None = None, **options: Any) -> Result:
        """Minimise ½‖A x − y‖² + strength·TV(x), counting iterations from zero."""
        if start is not None:
            start = dataclasses.replace(start, iterations=0, history=History(np.zeros(0, int), {}))
        return solve(self._sets, start, method=DualBlocks(strength), minimize=self._prior, **options)

    def finish(self, strength: float, start: Result | None, **options: Any) -> tuple[Result, float]:
        """`run`, and the radius it reached. The history is that of the `Residual` with this radius."""
        rows: dict[int, tuple[dict[str, float], float, float]] = {}

        def note(state: State) -> None:
            if state.iteration.bit_count() == 1:  # measuring costs a third of a pass
                rows[state.iteration] = state.violations, self.misfit(state.x), self._prior(state.x)

        result = self.run(strength, start, stop=note, **options)
        radius = self.misfit(result.x)
        rows[result.iterations] = result.violations, radius, self._prior(result.x)
        measured, misfits, objective = zip(*rows.values(), strict=True)
        violations = {name: np.array([each[name] for each in measured]) for name in result.violations}
        violations[next(iter(violations))] = np.array([fraction(each - radius, radius) for each in misfits])
        history = History(np.array(list(rows)), violations, np.array(objective))
        return dataclasses.replace(result, history=history), radius

    def misfit(self, x: Array) -> float:
        return norm(self.A._forward(x) - self.y)

    def views(self, chosen: Array) -> "Fit":
        """The same problem with only the `chosen` views, a mask. The other rays become rows of zeros."""
        return Fit(self.A._views(slice(None), chosen[:, None]), self.y * chosen[:, None], self.constraints)

    def strength_for(self, noise: float) -> float:
        """The strength that white noise of this deviation in `y` calls for.

        It is about the deviation of that noise once back-projected. Over simulated scans of 30 to 360
        views with 0.5 to 5 % noise, the best strength was 0.6 to 1 times that.
        """
        noise = max(noise, 1e-5 * norm(self.y) / math.sqrt(self.y.size)) or 1.0  # never zero
        return 0.7 * noise * norm(self.A._weights) / math.sqrt(self.y.shape[1])
