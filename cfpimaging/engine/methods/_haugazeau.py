"""Haugazeau's method."""

import math

import numpy as np

from ..._core.checks import Array, norm
from ...sets._constraint import fraction
from .._bundle import Bundle, cuts_at
from .._method import Advance, Memory, Method, Step
from .._problem import Problem
from .._separation import HORIZON


class Haugazeau(Method):
    """Project the prior image onto half-spaces that hold the sets, and add the new ones at that point.

    For ``nearest=``, with any sets. Haugazeau kept two half-spaces; this keeps up to 160, as far as
    64 MB allow, and is much quicker for it.
    """

    _goals = ("nearest",)

    def _prepare(self, problem: Problem, memory: Memory) -> Advance:
        anchor = problem.nearest
        assert anchor is not None
        if memory.get("problem") != problem.identity:
            memory.update(problem=problem.identity, bundle=Bundle(anchor))
        bundle: Bundle = memory["bundle"]
        rounding = 16 * float(np.finfo(problem.dtype).eps)

        def advance(x: Array, k: int) -> Step:
            size = max(norm(x), norm(anchor))
            cuts = cuts_at(problem.constraints, x)
            for cut in cuts[-bundle.room :]:
                bundle.add(x, cut)
            depth = min(cuts[-1].distance, size) if cuts else 0.0
            point = bundle.project(anchor).point
            if norm(point - anchor) > HORIZON * max(size, cuts[-1].distance if cuts else 0.0):
                return Step(x, None, 1.0)  # the half-spaces have nothing in common
            # Along a curved boundary the error is the root of the violation, not the violation.
            error = max(math.sqrt(depth * norm(x - anchor)), norm(point - x) if not cuts else 0.0)
            return Step(point, None, fraction(error / 3 - rounding * size, size))

        return advance
