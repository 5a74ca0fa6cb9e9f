"""Dykstra's algorithm."""

import math

from ..._core.checks import Array, like, norm, squared_norm
from ...sets._constraint import fraction
from .._method import Advance, Memory, Method, Step
from .._problem import Problem


class Dykstra(Method):
    """Cyclic projections that first undo their last correction, and so end at the nearest feasible image.

    For ``nearest=``. Every set must have an exact projection.
    """

    _goals = ("nearest",)
    # The iterate can rest for long while the corrections build up.
    _patience = 300

    def _prepare(self, problem: Problem, memory: Memory) -> Advance:
        anchor = problem.nearest
        assert anchor is not None
        for name, constraint in zip(problem.names, problem.constraints, strict=True):
            if not constraint._is_exact(anchor):
                raise ValueError(f"Dykstra needs exact projections, and {name} has none; use Haugazeau()")
        if memory.get("problem") != problem.identity:
            memory.update(
                problem=problem.identity, corrections=[0.0] * len(problem.constraints), change=math.inf
            )
        corrections = memory["corrections"]

        def advance(x: Array, k: int) -> Step:
            point, change = anchor - sum(corrections), 0.0
            point = like(point, x)
            for i, constraint in enumerate(problem.constraints):
                restored = point + corrections[i]
                projected = constraint._call("project", restored)
                corrections[i] = restored - projected
                change += squared_norm(projected - point)
                point = projected
            change, before = math.sqrt(change), memory["change"]
            memory["change"] = change
            # At a steady rate r, what is left to go is the last change over 1 − r.
            left = change / max(1 - change / before, 1e-3) if before else change
            return Step(like(point, x), None, fraction(left, max(norm(point), norm(anchor))))

        return advance
