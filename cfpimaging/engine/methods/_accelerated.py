"""Accelerated proximal gradients, for the least f within one ball about measured data."""

import uuid
from dataclasses import dataclass

import numpy as np

from ..._core.checks import Array, fraction, norm, squared_norm
from .._method import Advance, Step
from .._problem import Problem
from ._corrections import Corrections, Multipliers
from ._weight import WeightedMethod, natural_step, residuals, steered

_STEP = 1.3  # over ‖A‖²; with momentum, 4/3 is the limit of stability
_SHORTER = 0.8  # the step is cut by this whenever a move shows that ‖A‖ was underestimated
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
    unit: float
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
            assert problem.objective is not None
            gradient, curvature = data._gradient(problem.start)[0], data.A.spectral_norm**2 or 1.0
            unit = (
                earlier.unit
                if earlier
                else curvature * natural_step(problem.objective, problem.start - gradient / curvature)
            )
            weight = earlier.weight if earlier else _FIRST_WEIGHT * unit
            state = _State(
                data._identity, gradient, _STEP / curvature, None, weight, unit, corrections.multipliers
            )
        state.weight, state.multipliers = self.weight or state.weight, corrections.multipliers
        momentum = _Momentum(corrections.is_exact and self.weight is not None)

        def advance(x: Array, k: int) -> Step:
            if state.drift is None:  # a long first step would set the strongest components swinging
                new = corrections.prox(
                    x - state.step / _STEP * state.gradient, state.step / _STEP * state.weight
                )
            else:  # the gradient is affine in x, so that at the extrapolated point costs nothing
                new = corrections.prox(
                    x - state.step * state.gradient + state.drift, state.step * state.weight
                )
            gradient, misfit = data._gradient(new)
            moved, turned, size = new - x, gradient - state.gradient, norm(new)
            change = fraction(norm(moved), size)
            if change > _ROUNDING and state.step * np.vdot(moved, turned).real > 1.02 * _STEP * squared_norm(
                moved
            ):
                state.step *= _SHORTER
            share = 0.0 if state.drift is None else momentum.after(change)
            state.gradient, state.drift = gradient, share * (moved - state.step * turned)
            unused = 0.0
            if self.weight is None:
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
