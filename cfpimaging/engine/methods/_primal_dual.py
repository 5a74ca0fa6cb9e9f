"""Primal-dual steps, for operators that are costly and known only by their products."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.checks import Array, fraction, in_precision, norm, squared_norm
from ...sets import Ball, Residual, Split
from .._method import Advance, Step
from .._problem import Problem
from ._corrections import Corrections, Multipliers
from ._linear_step import diagonal_gram
from ._terms import data_shape
from ._weight import TELLING_MOVE, WeightedMethod, aim_within, natural_step, residuals

# These were chosen on blur, inpainting, CT and MRI, with two images, priors and noise levels. A change of
# a third in any of them changes the iterations by about a tenth.
_FIRST_STEP = 0.03  # of the natural step
_RELAXATION = 1.8  # each move is made this many times as long; the method converges below 2
_BALANCE = 0.9  # the step that is aimed at, over the one at which x and the duals would move equally far

_STABLE = 0.95  # step · dual step · ‖K‖², which must stay below 1
_MOVES_LEFT = 5  # its moves are shorter than those of the other methods, for the same way still to go
_REBALANCE = 10  # iterations between two changes of the step; later, this share of the run so far
_MOST_FACTOR = 3  # by which the step changes at a time
_SHORTEST, _LONGEST = 1e-6, 1e3  # times the first step: they keep it finite where x or the duals stand still


@dataclass
class _Term:
    """The state of one set on K x."""

    product: Array  # K x
    dual: Array
    #: ‖K‖, as far as the moves have shown it. That spares the products of the power method.
    gain: float


@dataclass
class _State:
    problem: tuple[Any, ...]
    x: Array  # relaxed, and so not quite in the sets
    terms: list[_Term]
    multipliers: Multipliers
    step: float
    first_step: float
    #: x and the duals at the last change of the step.
    marks: tuple[Array, list[Array]] | None = None
    age: int = 0
    next_rebalance: int = 0


def data_terms(problem: Problem) -> dict[int, Split]:
    """The sets on measured data, and any others behind an operator without a shortcut; by position."""
    x, found = problem.start, {}
    for i, constraint in enumerate(problem.constraints):
        split = constraint.as_split(x)
        if split is None or split.operator is None:
            continue
        if constraint._measured or not (
            constraint._is_exact(x) or diagonal_gram(split.operator, x) is not None
        ):
            found[i] = split
    return found


class PrimalDual(WeightedMethod):
    """Chambolle and Pock's method for ``minimize=``, with one product by A and one by Aᴴ an iteration.

    Only the sets on measured data get dual variables. The function and the other sets share one
    proximal step, a pass of Dykstra's corrections. The step size adapts by itself. It has settled when
    the image and the duals would move by less than `tol` of the image in five iterations.

    Parameters
    ----------
    weight : float, optional
        Minimise ½‖A x − y‖² + weight·f(x) for the first `Residual`, whatever its radius.

    References
    ----------
    Chambolle and Pock, "A First-Order Primal-Dual Algorithm for Convex Problems with Applications to
    Imaging", 2011.

    Examples
    --------
    With the identity for A, the l1 norm takes the weight off each entry:

    >>> import numpy as np, cfpimaging as cfp
    >>> data = cfp.sets.Residual(np.eye(2), [3.0, -2.0], radius=10)
    >>> print(cfp.solve([data], minimize=cfp.sets.L1(), method=cfp.PrimalDual(weight=0.5)).x.round(2))
    [ 2.5 -1.5]
    """

    patience = 200

    def prepare(self, problem: Problem, earlier: _State | None) -> Advance:
        splits, balls = data_terms(problem), residuals(problem)
        if not splits or (self.weight is not None and not balls):
            raise ValueError("PrimalDual needs a Residual or another set on an operator; or leave method out")
        corrections = Corrections.beside(problem, splits, None if earlier is None else earlier.multipliers)
        state = self._resumed(problem, splits, earlier) or _fresh(problem, splits, corrections.multipliers)
        state.problem, state.multipliers = (problem.identity, self.weight), corrections.multipliers
        for i, ball in balls.items():
            weight = self.weight if i == min(balls) else None
            splits[i] = _as_term(ball, splits[i], weight, problem)
        terms = dict(zip(splits, state.terms, strict=True))

        def advance(last: Array, k: int) -> Step:
            if state.age >= state.next_rebalance:
                _rebalance(state)
            state.age += 1
            # The dual step, by Moreau's identity. The duals, taken twice as far, give x its gradient.
            gradient, dual_moves = np.zeros_like(last), 0.0
            for i, term in terms.items():
                dual_step = _STABLE / (state.step * term.gain**2 * len(terms))
                v = term.dual / dual_step + term.product
                move = dual_step * (v - splits[i].prox(v, 1 / dual_step)) - term.dual
                gradient += splits[i].adjoint(term.dual + 2 * move, last)
                dual_moves += squared_norm(move) * state.step / dual_step
                term.dual = term.dual + _RELAXATION * move

            # The primal step. Its products serve the next dual step, and give the violations for free.
            x = corrections.prox(state.x - state.step * gradient, state.step)
            length, size, violations = norm(x - state.x), norm(x), {}
            state.x = state.x + _RELAXATION * (x - state.x)
            for i, term in terms.items():
                product = splits[i].forward(x)
                if length > TELLING_MOVE * size:
                    term.gain = max(term.gain, norm(product - term.product) / length)
                term.product = term.product + _RELAXATION * (product - term.product)
                if i in balls:
                    violations[i] = balls[i]._violation_by(balls[i]._misfit_of(product), x, size)
            unsettled = fraction(_MOVES_LEFT * math.sqrt(length**2 + dual_moves), size)
            return Step(x, None, unsettled, violations, state, self.weight or _implied_weight(balls, terms))

        return advance

    def _resumed(self, problem: Problem, splits: dict[int, Split], state: _State | None) -> _State | None:
        """The earlier state if its duals fit these sets. On a changed problem, it keeps little but them."""
        if state is None or [term.dual.shape for term in state.terms] != list(
            map(data_shape, splits.values())
        ):
            return None
        if state.problem != (problem.identity, self.weight):
            # The data's dual is the residual over the weight. Left to find that out under a larger weight,
            # it would move so far that the step is cut, and the image would stand still.
            if (factor := (self.weight or 0) / (state.problem[1] or math.inf)) > 1:
                first = list(splits).index(min(residuals(problem)))
                state.terms[first].dual = state.terms[first].dual / factor
                state.step, state.first_step = state.step * factor, state.first_step * factor
            state.x, state.marks, state.age, state.next_rebalance = problem.start, None, 0, 0
            for term, split in zip(state.terms, splits.values(), strict=True):
                term.product = split.forward(problem.start)
        return state


def _implied_weight(balls: dict[int, Residual], terms: dict[int, _Term]) -> float | None:
    """The weight that the first ball's radius amounts to: at the answer, A x − y is that times the dual."""
    if not balls:
        return None
    first = min(balls)
    radius, dual = balls[first].radius, norm(terms[first].dual)
    return radius / dual if radius and dual else None


def _as_term(ball: Residual, split: Split, weight: float | None, problem: Problem) -> Split:
    """The data term over the weight; or, without a weight, a ball that is a hair smaller."""
    if weight is not None:
        return split._replace(prox=lambda v, step: ball._penalty_prox(v, step / weight))
    smaller = Ball(in_precision(ball.y, problem.dtype), aim_within(ball.radius, problem.tol))
    return split._replace(prox=lambda v, step: smaller.project(v))


def _fresh(problem: Problem, splits: dict[int, Split], multipliers: Multipliers) -> _State:
    """One step of steepest descent on each set gives a first image, and shows the operator's norm."""
    assert problem.objective is not None
    x, terms = problem.start, []
    for split in splits.values():
        product = split.forward(x) if x.any() else split.zeros(x)
        miss = product - split.prox(product, 1.0)
        slope = split.adjoint(miss, x)
        response = split.forward(slope / (norm(slope) or 1.0))
        gain = norm(response) or split.gain
        x = x - slope / gain**2
        terms.append(_Term(product - response * (norm(slope) / gain**2), np.zeros_like(miss), gain))
    for term, split in zip(terms[:-1], splits.values(), strict=False):  # the image has moved since
        term.product = split.forward(x)
    step = _FIRST_STEP * natural_step(problem.objective, x)
    return _State((), x, terms, multipliers, step, step)


def _rebalance(state: _State) -> None:
    """Move the step half way, in its logarithm, toward the one that the latest moves call for."""
    if state.marks is not None and (primal := norm(state.x - state.marks[0])):
        moves = (
            term.gain * norm(term.dual - mark) for term, mark in zip(state.terms, state.marks[1], strict=True)
        )
        dual = state.step * math.hypot(*moves)
        factor = math.sqrt(_BALANCE * primal / dual) if dual else _MOST_FACTOR
        step = state.step * min(max(factor, 1 / _MOST_FACTOR), _MOST_FACTOR)
        state.step = min(max(step, _SHORTEST * state.first_step), _LONGEST * state.first_step)
    state.marks = state.x, [term.dual for term in state.terms]
    state.next_rebalance = state.age + max(_REBALANCE, state.age // _REBALANCE)
