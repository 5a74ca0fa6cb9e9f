"""The path from a smooth image toward the data, and the three ways to say where on it to stop.

Each point is the image of least prior within some radius of the data. Points are reached by the
*strength* of the prior, to which the radius answers only faintly; each starts from the one before.
"""

import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.checks import Array, norm
from .._core.progress import Progress
from ..engine._result import History, Result, Status
from ..engine._solve import solve
from ..engine._stopping import State
from ..engine.methods._accelerated import Accelerated
from ..sets._constraint import Constraint
from ..sets._data import Residual
from ..sets._function import ConvexFunction

# Strengths in this file are relative to the image's brightness.
_FIRST, _WEAKEST, _STRONGEST = 0.02, 1e-5, 1.0
_RATIO = 2.5  # between the strengths of neighbouring points
_ROUGH = 4  # times the tolerance: the change in an iteration at which a point on the way is left
_FEWEST_STEPS, _MOST_STEPS = 4, 30  # for such a point
_WORTHWHILE = 0.002  # the share by which the held-out error must fall for the search to go on
_LEAST_PER_MISFIT = 0.12  # the best strength is 0.15 to 0.5 times the noise of a sample
_REACHED = "this point of the path is reached"


class Ended(Exception):
    """The iterations ran out, or the user stopped the run."""


@dataclasses.dataclass
class Path:
    """Runs one solve after another as if they were one: one count, one callback, one progress bar.

    On the way, the data are sets of radius 0: the path's far end. Their violation is the relative misfit.
    """

    start: Array
    prior: Callable[[Array], ConvexFunction]  # given the latest image
    unit: float  # the weight of the prior at strength 1
    constraints: list[Constraint]
    max_iter: int
    tol: float
    callback: Callable[[State], Any] | None
    bar: Progress
    began: float
    #: The latest point, and its strength and prior.
    result: Result | None = None
    strength: float = _FIRST
    function: ConvexFunction | None = None

    @property
    def x(self) -> Array:
        return self.start if self.result is None else self.result.x

    def move(self, data: Residual, strength: float, *, rough: bool = True) -> Result:
        """Go to the point at `strength`, with the prior adapted to the latest image."""
        before, steps = self.x, 0
        self.strength, self.function = strength, self.prior(before)

        def reached(state: State) -> str | None:
            nonlocal before, steps
            change, before, steps = norm(state.x - before), state.x, steps + 1
            settled = change <= (_ROUGH if rough else 1) * self.tol * norm(state.x)
            done = (settled and steps >= _FEWEST_STEPS) or (rough and steps >= _MOST_STEPS)
            return _REACHED if done else None

        # With no tolerance, only `reached` ends the run.
        result = self._run([data, *self.constraints], Accelerated(strength * self.unit), 0.0, reached)
        if result.status in (Status.MAX_ITER, Status.STOPPED) and result._reason != _REACHED:
            raise Ended
        return result

    def return_to(self, earlier: Result) -> None:
        """Go on from an earlier point, without losing count."""
        assert self.result is not None
        self.result = dataclasses.replace(
            earlier, iterations=self.result.iterations, history=self.result.history
        )

    def finish(self, ball: Residual, others: list[Constraint], prior: ConvexFunction | None) -> Result:
        """Solve the problem that the result will speak of. `prior`, if given, replaces the path's own."""
        assert self.result is not None
        self.result = dataclasses.replace(self.result, history=_history_for(ball, self.result.history))
        is_quick = prior is None and len(others) == len(self.constraints)
        self.function = prior or self.function
        result = self._run([ball, *others], Accelerated() if is_quick else None, self.tol)
        if result._memory is not None and is_quick and "weight" in result._memory[1]:
            self.strength = result._memory[1]["weight"] / self.unit
        return result

    def _run(self, constraints: list[Constraint], method: Any, tol: float, stop: Any = None) -> Result:
        def watch(state: State) -> Any:
            state.seconds = time.perf_counter() - self.began
            self.bar.update(state.iteration, state.seconds)
            return None if self.callback is None else self.callback(state)

        self.result = solve(
            constraints,
            self.result or self.start,
            method=method,
            minimize=self.function,
            max_iter=max(self.max_iter - (0 if self.result is None else self.result.iterations), 0),
            tol=tol,
            callback=watch,
            stop=stop,
            progress=False,
        )
        return self.result


def search(
    path: Path, training: Residual, error: Callable[[Array], float], scale: float
) -> tuple[float, float]:
    """The strength whose image best predicts the held-out samples, and the least `error` seen.

    `scale` is strength 1 in the units of the data.
    """
    typical = norm(training.y) / math.sqrt(training.y.size) / scale

    def floor(point: Result) -> float:
        # Where the fit converges slowly, each point beats the last just by having had more iterations.
        # But a prior far weaker than the noise is never best, and the misfit shows the noise.
        return max(_LEAST_PER_MISFIT * typical * next(iter(point.violations.values())), _WEAKEST)

    best, point = 0, path.move(training, _FIRST)
    errors = {0: error(point.x)}
    for direction in (-1, 1):
        rung = best + direction
        while rung not in errors and _FIRST * _RATIO**rung <= _STRONGEST:
            if _FIRST * _RATIO ** (rung + 1) < floor(point) and direction < 0:
                break
            result = path.move(training, _FIRST * _RATIO**rung)
            errors[rung] = error(result.x)
            gain = 1 - errors[rung] / errors[best] if errors[best] else 0.0
            if gain > 0:
                best, point = rung, result
            if gain > _WORTHWHILE:
                rung += direction
        path.return_to(point)
    shift = 0.0
    if best - 1 in errors and best + 1 in errors:  # the lowest point of the parabola through the three
        below, above = errors[best - 1] - errors[best], errors[best + 1] - errors[best]
        shift = (below - above) / (2 * (below + above) or 1.0)
    return max(_FIRST * _RATIO ** (best + shift), floor(point)), errors[best]


def descend(path: Path, data: Residual, strength: float) -> float:
    """Come down toward `strength` step by step, which is quicker than to start there and adapts the prior.

    Returns `strength`, or the weakest that makes a difference.
    """
    strength = max(strength, _WEAKEST)
    for rung in range(max(round(math.log(_FIRST / strength, _RATIO)), 1), 0, -1):
        path.move(data, strength * _RATIO**rung)
    return strength


def approach(path: Path, data: Residual, radius: float) -> float:
    """Step along the path until the misfit crosses `radius`. Returns a guess at where it does."""
    strength, distance = _FIRST, misfit(data, path.move(data, _FIRST).x)
    ratio = 1 / _RATIO if distance > radius else _RATIO
    while _WEAKEST <= strength * ratio <= _STRONGEST:
        last, distance = distance, misfit(data, path.move(data, strength * ratio).x)
        if (last > radius) != (distance > radius):
            return strength * ratio ** ((last - radius) / (last - distance))
        strength *= ratio
    return strength


def misfit(data: Residual, x: Array) -> float:
    """‖A x − y‖."""
    return norm(data.A._forward(x) - data.y)


def _history_for(ball: Residual, history: History) -> History:
    """The history with its relative misfits restated as violations of `ball`, so that it has one meaning."""
    violations = dict(history.violations)
    name, share = next(iter(violations)), ball.radius / norm(ball.y)
    violations[name] = np.clip((violations[name] - share) / (share or 1.0), 0, 1)
    return dataclasses.replace(history, violations=violations)
