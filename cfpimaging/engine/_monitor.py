"""The loop's bookkeeping: it measures the iterates, and says when a run is over and why."""

import math

import numpy as np

from .._core.checks import Array, norm
from ._method import Method, Step
from ._problem import Problem
from ._result import History, Status

_LONGEST_GAP = 25  # iterations between two measurements
#: While a method is not settled, its run may grow by this factor before the next measurement.
_UNSETTLED_GAP = 3
_LOOK_FOR_FLAWS = 100  # the iteration at which sets are asked if they are empty: late, to leave a fair image
_STILL = 1e-4  # of the worst violation: an image that moves less would need far too long to mend it
_STILL_ROUNDINGS = 8  # units in the last place: an image that moves less stands still in any case
_STILL_SHARE = 4  # a stall must last for one part in so many of the run, since slow runs also rest for long
_CALMER = 0.9  # of the shortest move so far: a run whose moves get no shorter than that is swinging
#: A proof by the distance travelled must hold by this factor, and by so many units in the last place for
#: each iteration. Those add up as random errors do.
_PROOF_MARGIN, _PROOF_ROUNDINGS = 1.01, 100


class Monitor:
    """Follows one run, from iteration `first` on.

    It adds to the `earlier` history. It measures `every` so many iterations, or else as seldom as it can.
    """

    def __init__(
        self, problem: Problem, method: Method, first: int, earlier: History | None, every: int | None = None
    ) -> None:
        self._problem, self._patience, self._first = problem, method.patience, first
        # By iteration: the violations, and the objective or NaN.
        self._records: dict[int, tuple[list[float], float]] = {}
        if earlier is not None and tuple(earlier.violations) == problem.names:
            for row, k in enumerate(earlier.iteration):
                objective = math.nan if earlier.objective is None else earlier.objective[row]
                self._records[int(k)] = [values[row] for values in earlier.violations.values()], objective
        self._records.pop(first, None)  # the sets may have changed since
        self._every, self._next_look = every, first + (every or 1)
        self._was_settled = self._looked_for_flaws = False
        self._start_size = norm(problem.start)
        self._epsilon = float(np.finfo(problem.dtype).eps)
        # The length to which the steps should have shrunk by the time that the constraints hold.
        self._final_stride = 0.0
        # The sum of the steps' gains; None once a step has had none.
        self._gain: float | None = 0.0
        self._reach: float | None = None
        # The iteration since which the image has not moved, and the image then.
        self._resting = first, problem.start
        # The iteration at which the moves last grew shorter, and their length then.
        self._calmest = first, math.inf

    def violations(self, x: Array, known: dict[int, float] | None = None) -> dict[str, float]:
        """By name. Those that are `known`, by position, are not measured again."""
        # An image that shrinks to zero would never be near a set relative to its own size.
        scale, known = max(norm(x), self._problem.tol * self._start_size), known or {}
        pairs = enumerate(zip(self._problem.names, self._problem.constraints, strict=True))
        return {name: known[i] if i in known else c._violation(x, scale) for i, (name, c) in pairs}

    def record(self, k: int, x: Array, known: dict[int, float] | None = None) -> tuple[list[float], float]:
        """The violations and the objective at iteration `k`, measured once."""
        if k not in self._records:
            self._records[k] = list(self.violations(x, known).values()), self._objective(x)
        return self._records[k]

    def worst(self, k: int, x: Array, known: dict[int, float] | None = None) -> float:
        """The largest violation of a set that must hold."""
        pairs = zip(self._problem.constraints, self.record(k, x, known)[0], strict=True)
        return max((violation for constraint, violation in pairs if constraint._required), default=0.0)

    def _objective(self, x: Array) -> float:
        f = self._problem.objective
        return f(x) if f is not None and f._has_value else math.nan

    def history(self) -> History:
        table = np.array([row for row, _ in self._records.values()]).reshape(len(self._records), -1)
        objective = np.array([value for _, value in self._records.values()])
        return History(
            np.array(list(self._records)),
            dict(zip(self._problem.names, table.T, strict=True)),
            None if np.isnan(objective).all() else objective,
        )

    def verdict(self, k: int, step: Step) -> Status | None:
        """The status, if iteration `k` ends the run."""
        problem, x = self._problem, step.x
        self._gain = None if self._gain is None or step.gain is None else self._gain + step.gain
        settled = step.unsettled <= problem.tol
        if problem.objective is not None and not (problem._has_value or settled) and self._swings(k, step):
            return Status.STALLED
        # The length of a step is free, and foretells the violation.
        stride = math.sqrt(max(step.gain, 0.0)) if step.gain is not None else math.nan
        worth_a_look = settled and (stride <= self._final_stride or not self._was_settled)
        self._was_settled = settled
        if step.violations is not None and len(step.violations) == len(problem.constraints):
            self._records[k] = list(self.violations(x, step.violations).values()), math.nan
        elif k < self._next_look and not worth_a_look:
            return None
        # Measuring costs about an iteration, so it is spread thin. A method with a goal of its own
        # says when it is worth a look, and can do with less.
        done = k - self._first
        self._next_look = k + (self._every or min(done if settled else _UNSETTLED_GAP * done, _LONGEST_GAP))
        worst = self.worst(k, x, step.violations)
        if worst <= problem.tol:
            self._resting = k, x
            return Status.CONVERGED if settled else None
        self._final_stride = stride * problem.tol / worst
        if self._travelled_too_far(done) or self._hopeless(k, x):
            return Status.INFEASIBLE
        return Status.STALLED if self._stands_still(k, x, worst) else None

    def _swings(self, k: int, step: Step) -> bool:
        """With a denoiser for the prior, nothing promises that the image will settle."""
        if step.unsettled < _CALMER * self._calmest[1]:
            self._calmest = k, step.unsettled
        return self._has_waited(k, self._calmest[0])

    def _has_waited(self, k: int, since: int) -> bool:
        return k - since >= max(self._patience, (k - self._first) // _STILL_SHARE)

    def _travelled_too_far(self, done: int) -> bool:
        """Whether the steps so far prove that the sets do not meet.

        Every feasible z would have ‖x₀ − z‖² ≥ the summed gains. But a bounded set keeps z near x₀.
        """
        if not self._gain:
            return False
        if self._reach is None:
            self._reach = self._problem.reach(self._problem.start)
        rounding = _PROOF_ROUNDINGS * self._epsilon * math.sqrt(done) * (self._reach + self._start_size)
        return math.sqrt(self._gain) > _PROOF_MARGIN * self._reach + rounding

    def _hopeless(self, k: int, x: Array) -> bool:
        """Whether a set is empty. Asked once.

        Projections onto noisy equations are often run for their own sake, so only a goal is given up.
        """
        if self._problem.goal is None or self._looked_for_flaws or k - self._first < _LOOK_FOR_FLAWS:
            return False
        self._looked_for_flaws = True
        pairs = zip(self._problem.constraints, self.record(k, x)[0], strict=True)
        return any(c._required and violation > self._problem.tol and c._flaw(x) for c, violation in pairs)

    def _stands_still(self, k: int, x: Array, worst: float) -> bool:
        since, then = self._resting
        if norm(x - then) > max(_STILL * min(worst, 1), _STILL_ROUNDINGS * self._epsilon) * norm(x):
            self._resting = k, x
            return False
        return self._has_waited(k, since)
