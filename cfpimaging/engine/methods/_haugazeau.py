"""Haugazeau's method."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._core.checks import Array, fraction, norm
from .._bundle import SHALLOW, Bundle, cuts_at
from .._method import Advance, Method, Step
from .._problem import Problem
from .._separation import HORIZON


class _State(NamedTuple):
    problem: tuple[Any, ...]
    anchor: Array
    bundle: Bundle


class Haugazeau(Method):
    """Project the prior image onto half-spaces that hold the sets, and add the new ones at that point.

    For ``nearest=``, with any sets; without it, the start is the prior image. Haugazeau kept two
    half-spaces; this keeps up to 160, as far as 64 MB allow, and is much quicker for it.
    """

    goals = ("nearest", None)

    def prepare(self, problem: Problem, state: _State | None) -> Advance:
        if state is None or state.problem != problem.identity:
            anchor = problem.start if problem.nearest is None else problem.nearest
            state = _State(problem.identity, anchor, Bundle(anchor))
        _, anchor, bundle = state
        rounding = SHALLOW * float(np.finfo(problem.dtype).eps)

        def advance(x: Array, k: int) -> Step:
            size = max(norm(x), norm(anchor))
            cuts = cuts_at(problem.constraints, x)
            for cut in cuts[-bundle.room :]:
                bundle.add(x, cut)
            depth = min(cuts[-1].distance, size) if cuts else 0.0
            point = bundle.project(anchor).point
            if norm(point - anchor) > HORIZON * max(size, cuts[-1].distance if cuts else 0.0):
                return Step(x, None, 1.0, state=state)  # the half-spaces have nothing in common
            # Along a curved boundary the error is the root of the violation, not the violation.
            error = max(math.sqrt(depth * norm(x - anchor)), norm(point - x) if not cuts else 0.0)
            unsettled = 0.0 if problem.nearest is None else fraction(error / 3 - rounding * size, size)
            return Step(point, None, unsettled, state=state)

        return advance
