"""Accelerated proximal gradients, for the least f within one ball about measured data."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core.checks import Array, in_precision, like, norm, number, squared_norm
from ...sets._constraint import Constraint, fraction, fraction_of_radius
from ...sets._piece import Split, adjoint, forward
from .._method import Advance, Memory, Method, Step
from .._problem import Problem

_HEAD_START = 10
_STEP = 1.3  # over ‖A‖²; with momentum, 4/3 is the limit of stability
_ROUNDING = 1e-4  # a smaller relative move says nothing of curvature
_INNER_STEPS = 4  # dual steps for a transform that does not keep lengths
_WEIGHT_RANGE = 1e6  # either way from the first weight: beyond it, the weight makes no difference


class Accelerated(Method):
    """FISTA on ½‖A x − y‖² + weight·f(x), with the weight that puts x on the edge of the data's ball.

    An iteration applies A and Aᴴ once, so it suits an operator that is costly and well conditioned.
    The proximal step for f and the other sets is one pass of Dykstra's algorithm in its dual form,
    started where the last one ended.

    Parameters
    ----------
    weight : float, optional
        Hold the weight at this value. The ball's radius then has no say in the image, and the caller
        ends the run. Continuing such a run without `weight` starts the search from it.
    """

    _goals = ("minimize",)

    def __init__(self, weight: float | None = None) -> None:
        self.weight = None if weight is None else number(weight, "weight", above=0)

    def _prepare(self, problem: Problem, memory: Memory) -> Advance:
        ball, blocks = _parts(problem)
        misfit, data_size = _misfit(ball, problem.start), norm(ball.y)
        if memory.get("ball") != ball._identity:
            gradient, _ = misfit(problem.start)
            step = _STEP / (ball.A._norm**2 or 1.0)
            memory.update(ball=ball._identity, gradient=gradient, drift=0.0, step=step)
        weight = self.weight or memory.get("weight") or _first_weight(problem, memory["gradient"])
        control = None if self.weight else _RadiusControl(ball.radius, weight, problem.tol)
        layout = [block.layout for block in blocks]
        if memory.get("layout") != layout:
            memory.update(layout=layout, duals=[block.zeros() for block in blocks], weight=weight)
        duals = memory["duals"]
        # One term of the image itself has an exact proximal step, and needs no dual.
        exact = len(blocks) == 1 and blocks[0].split.operator is None
        momentum = _Momentum(exact)

        def set_weight(new: float) -> None:
            if new == memory["weight"]:
                return
            momentum.restart()
            for block, dual in zip(blocks, duals, strict=True):
                if block.is_weighted:
                    for array in dual:
                        array *= new / memory["weight"]
            memory["weight"] = new

        def proximal(v: Array, step: float) -> Array:
            if exact:
                return like(blocks[0].split.prox(v, step), v)
            for _, pull in duals:
                v -= pull
            for block, dual in zip(blocks, duals, strict=True):
                v = block.update(v, dual, step)
            return v

        set_weight(weight)

        def advance(x: Array, k: int) -> Step:
            # The gradient is affine in x, so that at the extrapolated point costs nothing.
            step = memory["step"]
            new = proximal(x - step * memory["gradient"] + memory["drift"], step * memory["weight"])
            gradient, square = misfit(new)
            moved, turned = new - x, gradient - memory["gradient"]
            length = squared_norm(moved)
            unsettled = fraction(math.sqrt(length), norm(new))
            if unsettled > _ROUNDING and step * np.vdot(moved, turned).real > 1.02 * _STEP * length:
                memory["step"] = step = 0.8 * step  # the operator's norm was underestimated
            memory.update(gradient=gradient, drift=momentum.after(unsettled) * (moved - step * turned))

            distance = math.sqrt(square)
            if control is not None:
                set_weight(control.next_weight(memory["weight"], distance, unsettled))
                unsettled = max(unsettled, control.slack)
            known = None
            if len(problem.constraints) == 1 and data_size:
                known = [fraction_of_radius(distance - ball.radius, ball.radius, data_size, x.dtype)]
            return Step(new, unsettled=unsettled, violations=known)

        return advance


class _Momentum:
    """The share of the last move that is added to the next: Nesterov's, as if some way into the run."""

    def __init__(self, exact: bool) -> None:
        self._exact, self._count, self._most = exact, 0, 0.97
        self._changes: list[float] = []

    def after(self, change: float) -> float:
        self._count += 1
        self._changes.append(change)
        share = min(1 - 3 / (self._count + _HEAD_START), self._most)
        if len(self._changes) > 10:
            # Momentum can keep an inexact proximal step circling for ever; without it, all converges.
            if not self._exact and change > 0.9 * self._changes[0]:
                self._most = 0.9 * share
            self._changes = [change]
        return share

    def restart(self) -> None:
        self._count, self._most, self._changes = 0, 0.97, []


class _Block:
    """One term g(K x) of the proximal step. Its dual is a pair: u, and the pull Kᴴu / ‖K‖² on x."""

    def __init__(self, split: Split, x: Array, is_weighted: bool) -> None:
        self.split, self.is_weighted, self._x = split, is_weighted, x
        K = split.operator
        self._square = 1.0 if K is None else K._norm**2
        keeps_lengths = K is None or K.orthonormal_columns or K.orthonormal_rows
        self._steps = 1 if keeps_lengths else _INNER_STEPS
        dtype = np.result_type(x, np.complex64) if K is not None and K.dtype.kind == "c" else x.dtype
        self.layout = (x.shape if K is None else K.dimsd, dtype, is_weighted)

    def zeros(self) -> list[Array]:
        return [np.zeros(*self.layout[:2]), np.zeros_like(self._x)]

    def update(self, x: Array, dual: list[Array], step: float) -> Array:
        """Improve `dual` in place, and return `x` with the new pull in place of the old."""
        K, prox = self.split.operator, self.split.prox
        if K is None:  # written so that a set holds to the last bit
            v = x + dual[1]
            x = like(prox(v, step), v)
            dual[1] = v - x
            return x
        for _ in range(self._steps):
            v = dual[0] + forward(K, x)
            u = v - prox(v, step * self._square)
            pull = like(adjoint(K, u, x.shape), x) / self._square
            x, dual[:] = x + dual[1] - pull, (u, pull)
        return x


class _RadiusControl:
    """Finds the weight whose image has a given misfit: secant steps on the logarithms of both.

    It waits after each step until the image has all but settled, since only then does the misfit tell.
    """

    def __init__(self, radius: float, weight: float, tol: float) -> None:
        self._radius, self._tol = radius, tol
        self._limits = weight / _WEIGHT_RANGE, weight * _WEIGHT_RANGE
        self._last: tuple[float, float] | None = None
        self._waited = 0
        #: How far inside the ball the image lies while a larger weight could still lower f.
        self.slack = 0.0

    def next_weight(self, weight: float, distance: float, unsettled: float) -> float:
        gap = math.log(max(distance, 1e-300) / self._radius) if self._radius else 10.0
        # A misfit 1 % short of the radius is as good an answer; one that is over it is not.
        self.slack = 0.0 if gap > -10 * self._tol or weight >= self._limits[1] else -gap
        self._waited += 1
        if (gap <= self._tol and not self.slack) or self._waited < 5:
            return weight
        if unsettled > max(self._tol, 0.01 * min(abs(gap), 1)):
            return weight
        slope = 0.3
        if self._last is not None and self._last[0] != weight:
            slope = min(max((gap - self._last[1]) / math.log(weight / self._last[0]), 0.02), 1.0)
        self._last, self._waited = (weight, gap), 0
        change = min(max(-(gap + 4 * self._tol) / slope, -1.0), 1.0)
        return min(max(weight * math.exp(change), self._limits[0]), self._limits[1])


def _parts(problem: Problem) -> tuple[Any, list[_Block]]:
    """The first ball about measured data, and a block for each term of f and each other set."""
    x, f = problem.start, problem.objective
    assert f is not None
    ball = next((c for c in problem.constraints if all(hasattr(c, a) for a in ("A", "y", "radius"))), None)
    if ball is None:
        raise ValueError("Accelerated needs a Residual among the constraints; or leave method out")
    splits = f._splits(x)
    if splits is None:
        raise ValueError(f"Accelerated needs a proximal map, and {f.name} has none; leave method out")
    blocks = [_Block(split, x, True) for split in splits]
    others: list[Constraint] = [c for c in problem.constraints if c is not ball]
    # The last set is met exactly: let it be one that a user can check at a glance.
    for constraint in sorted(others, key=lambda c: c._pointwise):
        split = constraint._split(x)
        if split is None:
            raise ValueError(
                f"Accelerated needs projections, and {constraint.name} has none; leave method out"
            )
        blocks.append(_Block(split, x, False))
    return ball, blocks


def _misfit(ball: Any, x: Array) -> Callable[[Array], tuple[Array, float]]:
    """x → the gradient of ½‖A x − y‖², and ‖A x − y‖²."""
    A, y = ball.A, in_precision(ball.y, x.dtype)
    quick = A._misfit(y) if hasattr(A, "_misfit") else None

    def plain(x: Array) -> tuple[Array, float]:
        residual = forward(A, x) - y
        return adjoint(A, residual, x.shape), squared_norm(residual)

    def misfit(x: Array) -> tuple[Array, float]:
        gradient, square = (quick or plain)(x)
        return like(gradient, x), square

    return misfit


def _first_weight(problem: Problem, gradient: Array) -> float:
    """One at which f pulls a hundredth as hard as the data do at the start."""
    assert problem.objective is not None
    pull = norm(problem.objective._call("subgradient", problem.start - gradient))
    return 0.01 * norm(gradient) / (pull or 1.0) or 1.0
