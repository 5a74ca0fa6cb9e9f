"""Accelerated proximal gradients, for the least f within one ball about measured data."""

import uuid
from dataclasses import dataclass

import numpy as np

from ..._core.checks import Array, fraction, norm
from .._method import Advance, Step
from .._problem import Problem
from ._corrections import Corrections, Multipliers
from ._weight import TELLING_MOVE, WeightedMethod, natural_step, residuals, steered

_STEP = 1.3  # over ‖A‖²; with momentum, 4/3 is the limit of stability
_SHORTER = 0.8  # the step is cut by this whenever a move shows that ‖A‖ was underestimated
_LEEWAY = 1.02  # by more than this factor
_FIRST_WEIGHT = 0.01  # of its natural unit, if it is to be steered
_HEAD_START = 10  # iterations: most runs start warm, and the first ones of Nesterov's rule are slow
_MOST_MOMENTUM = 0.97  # nearer to 1, swings take too long to die down
_GETTING_UP = 4  # iterations in which moves are short only because the momentum is still building
_WATCH, _PROGRESS = 10, 0.9  # in so many iterations, the moves should shrink by this factor


@dataclass
class _State:
    data: uuid.UUID  # the identity of the data that the next three belong to
    gradient: Array
    step: float
    #: The momentum's part of the next move, with its part of the gradient step. None before the first move.
    drift: Array | None
    weight: float
    #: The weight's natural unit, once it has had to be steered.
    unit: float | None
    multipliers: Multipliers


class Accelerated(WeightedMethod):
    """FISTA, gradient steps with momentum, for ``minimize=`` under a `Residual`.

    It minimises ½‖A x − y‖² + weight·f(x), and steers the weight until ‖A x − y‖ equals the radius.
    An iteration applies A and Aᴴ once, so it suits an operator that is costly and well conditioned.
    The proximal step for f and the other sets is one pass of Dykstra's corrections.

    Parameters
    ----------
    weight : float, optional
        Hold the weight at this value. The ball's radius then has no say in the image.

    References
    ----------
    Beck and Teboulle, "A Fast Iterative Shrinkage-Thresholding Algorithm for Linear Inverse Problems", 2009.

    Examples
    --------
    With the identity for A, the l1 norm takes the weight off each entry:

    >>> import numpy as np, cfpimaging as cfp
    >>> data = cfp.sets.Residual(np.eye(2), [3.0, -2.0], radius=10)
    >>> print(cfp.solve([data], minimize=cfp.sets.L1(), method=cfp.Accelerated(weight=0.5)).x.round(2))
    [ 2.5 -1.5]
    """

    patience = 50

    def prepare(self, problem: Problem, earlier: _State | None) -> Advance:
        if not (found := residuals(problem)):
            raise ValueError("Accelerated needs a Residual among the constraints; or leave method out")
        position, data = next(iter(found.items()))
        corrections = Corrections.beside(
            problem, [position], None if earlier is None else earlier.multipliers
        )
        longest = _STEP if problem._has_value else 1.0  # a denoiser may swing if a step overshoots
        if earlier is not None and earlier.data == data._identity:
            state = earlier
        else:
            gradient, step = data._gradient(problem.start)[0], longest / (data.A.spectral_norm**2 or 1.0)
            weight, unit = (earlier.weight, earlier.unit) if earlier else (0.0, None)
            state = _State(data._identity, gradient, step, None, weight, unit, corrections.multipliers)
        if self.weight is None and state.unit is None:
            assert problem.objective is not None
            safe_step = state.step / longest
            first_image = problem.start - safe_step * state.gradient
            state.unit = natural_step(problem.objective, first_image) / safe_step
            state.weight = state.weight or _FIRST_WEIGHT * state.unit
        state.weight, state.multipliers = self.weight or state.weight, corrections.multipliers
        momentum = _Momentum(
            corrections.is_exact and corrections.splits[0].is_exact and self.weight is not None
        )

        def advance(x: Array, k: int) -> Step:
            # A long first step would set the strongest components swinging.
            step = state.step / longest if state.drift is None else state.step
            target = state.gradient * -step
            target += x
            if state.drift is not None:  # the gradient is affine in x, so the extrapolated one is free
                target += state.drift
            new = corrections.prox(target, step * state.weight)
            gradient, misfit = data._gradient(new)
            moved, turned, size = new - x, gradient - state.gradient, norm(new)
            length = norm(moved)
            change = fraction(length, size)
            curvature = state.step * np.vdot(moved, turned).real
            if change > TELLING_MOVE and curvature > _LEEWAY * longest * length**2:
                state.step *= _SHORTER
            share = 0.0 if state.drift is None else momentum.after(change)
            # The drift is share·(moved − step·turned), made in place to spare the memory.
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
    """The share of the last move that is added to the next: Nesterov's, as if some way into the run.

    `exact` says that the proximal step is exact and the weight is held, so that momentum is safe.
    """

    def __init__(self, exact: bool) -> None:
        self._exact, self.count = exact, 0
        self._most, self._watched_change = _MOST_MOMENTUM, np.inf

    def after(self, change: float) -> float:
        """The share to take after a move of this relative length."""
        share = min(1 - 3 / (self.count + 1 + _HEAD_START), self._most)
        if self.count % _WATCH == 0:
            # Momentum can keep an inexact step circling for ever; without it, all converges.
            if not self._exact and change > _PROGRESS * self._watched_change:
                self._most = _PROGRESS * share
            self._watched_change = change
        self.count += 1
        return share
