"""The path from a smooth image toward the data, and the three ways to say where on it to stop.

Each point is the image of least prior within some radius of the data. Points are reached by the
*strength* of the prior, to which the radius answers only faintly; each starts from the one before.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..engine._accelerated import Accelerated
from ..engine._progress import Progress
from ..engine._result import Result, Status
from ..engine._solve import solve
from ..engine._stopping import State
from ..operators._checks import Array, norm
from ..sets._constraint import Constraint
from ..sets._data import Residual
from ..sets._function import ConvexFunction

TOLERANCE = 1e-3  # on the change of the image in an iteration, and on every constraint
FIRST_STRENGTH = 0.02
_RATIO = 2.5  # between the strengths of neighbouring points
_WEAKEST, _STRONGEST = 1e-5, 1.0
_ROUGH = 3e-3  # the change at which a point on the way is left
_FEWEST_STEPS, _MOST_STEPS = 4, 30  # for such a point
_WORTHWHILE = 0.002  # the share by which the held-out error must fall for the search to go on
_REACHED = "this point of the path is reached"


class Ended(Exception):
    """The iterations ran out, or the user stopped the run."""


@dataclasses.dataclass
class Path:
    """Runs one solve after another as if they were one: one count, one callback, one progress bar."""

    start: Array
    prior: Callable[[Array], ConvexFunction]  # given the latest image
    unit: float  # the weight of the prior at strength 1
    constraints: Sequence[Constraint]
    max_iter: int
    callback: Callable[[State], Any] | None
    bar: Progress
    clock: Callable[[], float]
    #: The latest point, and its strength and prior.
    result: Result | None = None
    strength: float = FIRST_STRENGTH
    function: ConvexFunction | None = None

    def move(self, data: Residual, strength: float, *, rough: bool = True) -> Result:
        """Go to the point at `strength`, with the prior adapted to the latest image."""
        before = self.start if self.result is None else self.result.x
        self.strength, self.function, steps = strength, self.prior(before), 0

        def reached(state: State) -> str | None:
            nonlocal before, steps
            change, before, steps = norm(state.x - before), state.x, steps + 1
            settled = change <= (_ROUGH if rough else TOLERANCE) * norm(state.x)
            return (
                _REACHED if (settled and steps >= _FEWEST_STEPS) or (rough and steps >= _MOST_STEPS) else None
            )

        # With no tolerance, only `reached` ends the run.
        result = self.run([data, *self.constraints], Accelerated(strength * self.unit), 0.0, reached)
        if result.status in (Status.MAX_ITER, Status.STOPPED) and not result.message.startswith(_REACHED):
            raise Ended
        return result

    def run(self, constraints: list[Constraint], method: Any, tol: float, stop: Any = None) -> Result:
        def watch(state: State) -> Any:
            state.seconds = self.clock()
            self.bar.update(state.iteration, state.seconds)
            return None if self.callback is None else self.callback(state)

        self.result = solve(
            constraints,
            self.start if self.result is None else self.result,
            method=method,
            minimize=self.function,
            max_iter=self.max_iter - (0 if self.result is None else self.result.iterations),
            tol=tol,
            callback=watch,
            stop=stop,
            progress=False,
        )
        return self.result

    def return_to(self, earlier: Result) -> None:
        """Go on from an earlier point, without losing count."""
        assert self.result is not None
        self.result = dataclasses.replace(
            earlier, iterations=self.result.iterations, history=self.result.history
        )


def search(path: Path, training: Residual, error: Callable[[Array], float]) -> tuple[float, float]:
    """The strength whose image best predicts the held-out samples, and its `error`."""
    best, errors = 0, {}
    point = path.move(training, FIRST_STRENGTH)
    errors[0] = error(point.x)
    for direction in (-1, 1):
        rung = best + direction
        while rung not in errors and _WEAKEST <= FIRST_STRENGTH * _RATIO**rung <= _STRONGEST:
            result = path.move(training, FIRST_STRENGTH * _RATIO**rung)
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
    path.errors = errors
    return FIRST_STRENGTH * _RATIO ** (best + shift), errors[best]


def descend(path: Path, data: Residual, strength: float) -> None:
    """Come down to just above `strength` by the usual steps, which is quicker than to start there."""
    rungs = math.ceil(math.log(FIRST_STRENGTH / max(strength, _WEAKEST), _RATIO))
    for rung in range(max(rungs, 1), 0, -1):
        path.move(data, max(strength, _WEAKEST) * _RATIO**rung)


def approach(path: Path, data: Residual, radius: float) -> float:
    """Come down until the misfit is within `radius`. Returns a guess at the strength that just meets it."""
    strength, last = FIRST_STRENGTH, None
    while True:
        distance = misfit(data, path.move(data, strength).x)
        if distance <= radius or strength / _RATIO < _WEAKEST:
            break
        strength, last = strength / _RATIO, distance
    if last is None or distance > radius:
        return strength
    return strength * _RATIO ** ((radius - distance) / (last - distance))


def misfit(data: Residual, x: Array) -> float:
    """‖A x − y‖."""
    return float(np.linalg.norm(data.A._forward(x) - data.y))
