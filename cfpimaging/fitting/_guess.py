"""A problem that is solved roughly, to try a guess about the scan."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core.checks import Array, squared_norm
from ..engine import Problem, Step, method_for
from ..operators import RowOperator
from ..sets import Constraint, ConvexFunction, Residual
from ._compare import cross_validate

_PASSES = 12  # always the same, so that costs compare


class Guess(NamedTuple):
    """One reading of a scan."""

    A: RowOperator
    y: Array
    prior: ConvexFunction
    constraints: Sequence[Constraint]
    strength: float

    def fit(self, start: Step | None = None, passes: int = _PASSES) -> Step:
        """The last pass, with nothing measured on the way."""
        x = np.zeros(self.A.dims, self.y.dtype) if start is None else start.x
        sets, prior = (Residual(self.A, self.y, 0.0), *self.constraints), self.prior
        problem = Problem(sets, tuple(map(str, range(len(sets)))), x, 0.0, prior._adapted(start and start.x))
        method = method_for(self.A, np.isrealobj(x), self.strength)
        advance = method.prepare(problem, None if start is None else start.state)
        for k in range(passes):
            x = (step := advance(x, k)).x
        return step

    def weighted(self, factors: Array) -> "Guess":
        factors = factors.astype(self.y.real.dtype)
        return self._replace(A=self.A.weighted(factors), y=self.y * factors)

    def cost(self) -> float:
        """Misfit and prior together. It is smooth in the geometry, and least near the true one."""
        x = self.fit().x
        return squared_norm(self.y - self.A @ x) / 2 + self.strength * self.prior(x)

    def beats(self, simpler: "Guess", **strictness: Any) -> bool:
        groups = self.A.sample_groups().reshape(self.y.shape)
        return cross_validate(simpler._residual, self._residual, groups, **strictness)

    def _residual(self, held: Array) -> Array:
        return np.asarray(self.y - self.A @ self.weighted(~held).fit().x)
