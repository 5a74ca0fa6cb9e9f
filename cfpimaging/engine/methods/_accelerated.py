"""Accelerated proximal gradients, for the least f within one ball about measured data."""

import uuid
from dataclasses import dataclass

import numpy as np

from ..._core.checks import Array, fraction, norm
from .._method import Advance, Step
from .._problem import Problem
from ._corrections import Corrections, Multipliers
from ._weight import WeightedMethod, natural_step, residuals, steered

_STEP = 1.3  # over ‖A‖²; with momentum, 4/3 is the limit of stability
_SHORTER = 0.8  # the step is cut by this whenever a move shows that ‖A‖ was underestimated
_LEEWAY = 1.02  # by more than this factor
_ROUNDING = 1e-4  # a smaller relative move says nothing of curvature
_FIRST_WEIGHT = 0.01  # of its natural unit, if it is to be steered
_HEAD_START, _MOST_MOMENTUM = 10, 0.97
_GETTING_UP = 4  # iterations in which moves are short only because the momentum is still building
_WATCH, _PROGRESS = 10, 0.9  # in so many iterations, the moves should shrink by this factor


@dataclass
class _State:
    data: uuid.UUID  # whose the next three are
    gradient: Array
    step: float
    #: The momentum's part of the next move, with its part of the gradient step. None before the first move.
    drift: Array | None
    weight: float
    #: The weight's natural unit, once it has had to be steered.
    unit: float | None
    multipliers: Multipliers


class Accelerated(WeightedMethod):
    """FISTA on ½‖A x − y‖² + weight·f(x), with the weight that puts x on the edge of the data's ball.

    An iteration applies A and Aᴴ once, so it suits an operator that is costly and well conditioned.
    The proximal step for f and the other sets is one pass of Dykstra's corrections. Among the
    constraints must be a `Residual`.

    Parameters
    ----------
    weight : float, optional
        Hold the weight at this value. The ball's radius then has no say in the image.

    References
    ----------
    Beck and Teboulle, "A Fast Iterative Shrinkage-Thresholding Algorithm for Linear Inverse Problems", 2009.
    """

    patience = 50

    def prepare(self, problem: Problem, earlier: _State | None) -> Advance:
        if not (found := residuals(problem)):
            raise ValueError("Accelerated needs a Residual among the constraints; or leave method out")
        position, data = next(iter(found.items()))
        corrections = Corrections.beside(
            problem, [position], None if earlier is None else earlier.multipliers
        )
        if earlier is not None and earlier.data == data._identity:
            state = earlier
        else:
            gradient, step = data._gradient(problem.start)[0], _STEP / (data.A.spectral_norm**2 or 1.0)
            weight, unit = (earlier.weight, earlier.unit) if earlier else (0.0, None)
            state = _State(data._identity, gradient, step, None, weight, unit, corrections.multipliers)
        if self.weight is None and state.unit is None:
            assert problem.objective is not None
            plain = state.step / _STEP
            state.unit = natural_step(problem.objective, problem.start - plain * state.gradient) / plain
            state.weight = state.weight or _FIRST_WEIGHT * state.unit
        state.weight, state.multipliers = self.weight or state.weight, corrections.multipliers
        momentum = _Momentum(corrections.is_exact and self.weight is not None)

        def advance(x: Array, k: int) -> Step:
            # A long first step would set the strongest components swinging.
            step = state.step / _STEP if state.drift is None else state.step
            target = state.gradient * -step
            target += x
            if state.drift is not None:  # the gradient is affine in x, so the extrapolated one is free
                target += state.drift
            new = corrections.prox(target, step * state.weight)
            gradient, misfit = data._gradient(new)
            moved, turned, size = new - x, gradient - state.gradient, norm(new)
            length = norm(moved)
            change = fraction(length, size)
            bend = state.step * np.vdot(moved, turned).real
            if change > _ROUNDING and bend > _LEEWAY * _STEP * length**2:
                state.step *= _SHORTER
            share = 0.0 if state.drift is None else momentum.after(change)
            turned *= -state.step
            turned += moved
            turned *= share
            state.gradient, state.drift, unused = gradient, turned, 0.0
            if self.weight is None and state.unit:
                state.weight, unused = steered(state.weight, state.unit, misfit, data.radius, problem.tol)
            unsettled = 1.0 if momentum.count < _GETTING_UP else max(change, unused)
            return Step(
                new, None, unsettled, {position: data._violation_by(misfit, new, size)}, state, state.weight
            )

        return advance


class _Momentum:
    """The share of the last move that is added to the next: Nesterov's, as if some way into the run."""

    def __init__(self, exact: bool) -> None:
        self._exact, self.count, self._most, self._watched = exact, 0, _MOST_MOMENTUM, np.inf

    def after(self, change: float) -> float:
        share = min(1 - 3 / (self.count + 1 + _HEAD_START), self._most)
        if self.count % _WATCH == 0:
            # Momentum can keep an inexact step circling for ever; without it, all converges.
            if not self._exact and change > _PROGRESS * self._watched:
                self._most = _PROGRESS * share
            self._watched = change
        self.count += 1
        return share
