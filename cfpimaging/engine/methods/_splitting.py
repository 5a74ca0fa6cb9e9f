"""Douglas–Rachford splitting."""

import math

import numpy as np

from ..._core import fft
from ..._core.checks import Array, like, rounding
from ...sets._constraint import fraction
from ...sets._piece import Split, forward
from .._method import Advance, Memory, Method, Step
from .._problem import Problem
from ._linear_step import LinearStep, diagonal_gram
from ._settings import Relaxation, checked_relaxation, relaxation_at
from ._terms import Term, first_step, rebalance, split_of

# Where the step sizes begin. A factor of three either way costs a few per cent of the iterations.
_STEP = 3.0
_WEIGHT_OF_SETS = 0.04
_FIRST_REBALANCE = 10


class Splitting(Method):
    """Douglas–Rachford splitting (ADMM) for ``minimize=`` and ``nearest=``.

    It alternates the sets' projections and the function's proximal map with one linear step. That
    step is two FFTs when every operator is diagonal in Fourier space, and a few conjugate-gradient
    steps otherwise. Step sizes adapt by themselves. It has settled when its relative primal and dual
    residuals are within `tol` for ``nearest=``, and within 10 `tol` for ``minimize=``.

    Parameters
    ----------
    relaxation : float or callable
        Strictly between 0 and 2.
    """

    _goals = ("minimize", "nearest")
    _patience = 200

    def __init__(self, relaxation: Relaxation = 1.4) -> None:
        self.relaxation = checked_relaxation(relaxation)

    def _prepare(self, problem: Problem, memory: Memory) -> Advance:
        start = problem.start
        goals = _goal_splits(problem)
        sets = [split_of(constraint, start) for constraint in problem.constraints]
        fixed = _fixable(sets, goals, start)
        splits = goals + [split for split in sets if split is not fixed]
        linear = LinearStep([split.operator for split in splits], start, fixed)
        pointwise = [constraint for constraint in problem.constraints if constraint._pointwise]
        # The residuals go with the error of the image. That of an objective is far smaller.
        leeway = 1 if problem.objective is None else 10

        # Reused at every iteration, which keeps a small image's whole state in the processor's cache.
        inner, total = fft.empty(start.shape, start.dtype), fft.empty(start.shape, start.dtype)
        layout = len(goals), [(getattr(split.operator, "dimsd", None), not split.fused) for split in splits]
        if memory.get("layout") == layout:
            inner[...], memory["x"] = memory["x"], inner
            linear.weigh([term.penalty for term in memory["terms"]])
        else:
            memory.clear()

        def advance(x: Array, k: int) -> Step:
            if not memory:
                for constraint in problem.constraints:  # one pass gives the image its scale
                    x = constraint._sweep(x, 1.0)[0]
                inner[...], terms = x, _first_terms(goals, splits[len(goals) :], x)
                memory.update(layout=layout, terms=terms, x=inner, age=0, due=_FIRST_REBALANCE)
                linear.weigh([term.penalty for term in terms])
            terms, relaxation = memory["terms"], relaxation_at(self.relaxation, k)
            if memory["age"] >= memory["due"]:
                rebalance(terms)
                linear.weigh([term.penalty for term in terms])
                memory["due"] += max(_FIRST_REBALANCE, memory["age"] // 3)
            memory["age"] += 1

            residual = _update(terms, splits, relaxation, inner, total)
            linear.solve(total, inner)
            x = inner
            for constraint in pointwise:  # bounds and supports then hold exactly, at no cost
                x = like(constraint._call("project", x), x)
            return Step(x if pointwise else x.copy(), None, residual / leeway if memory["age"] > 1 else 1.0)

        return advance


def _update(terms: list[Term], splits: list[Split], relaxation: float, x: Array, total: Array) -> float:
    """Update each term and sum their pulls in `total`. Returns the larger of the relative residuals."""
    total.fill(0)
    dz = du = zz = uu = 0.0
    for term, split in zip(terms, splits, strict=True):
        a, b, c, d = term.update(split, relaxation, x, total)
        weight = term.penalty
        dz, du, zz, uu = dz + weight * a, du + weight * b, zz + weight * c, uu + weight * d
    noise = rounding(x.dtype) ** 2 * (zz + uu)
    # z or u is zero at the answer when the objective is, or when no constraint is active.
    return math.sqrt(max(fraction(du - noise, max(zz, 1e-4 * uu)), fraction(dz - noise, max(uu, 1e-10 * zz))))


def _goal_splits(problem: Problem) -> list[Split]:
    if problem.objective is None:
        anchor = problem.nearest
        return [Split(None, lambda v, step: (v + step * anchor) / (1 + step), lambda v: 1.0)]  # type: ignore[operator]
    splits = problem.objective._splits(problem.start)
    if splits is None:
        raise ValueError(
            f"Splitting needs a proximal map, and {problem.objective.name} has none; leave method out"
        )
    return splits


def _fixable(sets: list[Split], goals: list[Split], x: Array) -> Split | None:
    """A set that the linear step can enforce by itself, if there is one."""
    grams = [diagonal_gram(split.operator, x) for split in sets + goals]
    if any(gram is None for gram in grams):
        return None
    if all(isinstance(gram, float) for gram in grams):
        return next(
            (split for split in sets if split.operator is None and split.prox(x, 1.0).dtype == x.dtype), None
        )
    fourier = (split for split, gram in zip(sets, grams, strict=False) if isinstance(gram, np.ndarray))
    return next((split for split in fourier if split.target is not None), None)


def _first_terms(goals: list[Split], sets: list[Split], x: Array) -> list[Term]:
    def term(split: Split, penalty: float | None) -> Term:
        z = forward(split.operator, x).copy()
        penalty = penalty or 1 / (_STEP * first_step(split, z))
        return Term(z, np.zeros_like(z), penalty, penalty)

    def stiffness(split: Split) -> float:
        return 1.0 if split.operator is None else split.operator._norm**2 or 1.0

    terms = [term(split, None) for split in goals]
    weight = sum(each.penalty * stiffness(split) for each, split in zip(terms, goals, strict=True))
    return terms + [term(split, _WEIGHT_OF_SETS * weight / stiffness(split)) for split in sets]
