"""The path from a smooth image toward the data: solves that each start where the last ended."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.checks import Array, norm
from .._core.progress import Progress
from ..engine import Accelerated, History, Method, PrimalDual, Result, State, Status, method_for, solve
from ..sets import Constraint, ConvexFunction, Residual, TotalVariation
from ._data import Data

# Times the tolerance, for a point on the way. Passes over blocks have no momentum, so moves of the same
# length leave them further to go.
_ROUGH, _ROUGH_PASSES = 5, 2.5
# With little noise, moves must also be this small beside the relative misfit. The weak priors further on
# would take far longer to remove what is left of the artefacts.
_PER_MISFIT = 0.06
_MOST_STEPS = 60  # for such a point; more for a method that declares more patience
_SMALL = 128**2  # pixels: for so few, no user would notice one solve more
_GLANCE = 0.01  # of the strength, for the one step that gives an adaptive prior its first image
# Below this relative misfit a fit is *quiet*: what is left to gain lies in slow, small moves and weak priors.
_QUIET = 0.045
_QUIET_POWER = 3  # of the misfit over that: how quickly `Path.noisiness` falls from 1
# A quiet fit that converges quickly goes further: to this share of its tolerance, but not below the next.
_QUIETEST, _FINEST_TOL = 0.05, 5e-5

#: A prior and a method for one solve, in place of the path's. None is the default of `solve`.
Exact = tuple[ConvexFunction, Method | None]


class Ended(Exception):
    """The iterations ran out on the way, or the user stopped the run. It holds the last solve."""


def _relative_misfit(point: Result) -> float:
    """The violation of the data, which are the first constraint."""
    return next(iter(point.violations.values()))


@dataclasses.dataclass
class Path:
    """Runs its solves as if they were one: one count, one history, one callback, one progress bar.

    Unless `count_search`, the points on the way are hidden from all but the bar.
    """

    start: Array
    prior: ConvexFunction
    constraints: list[Constraint]
    max_iter: int
    tol: float
    callback: Callable[[State], Any] | None
    count_search: bool
    bar: Progress
    began: float
    #: The latest solve, which holds the count; and the point to go on from, or None for `start`.
    latest: Result | None = None
    point: Result | None = None

    def aside(self) -> "Path":
        """Another from the start, for side trials that are hidden and leave this one's iterations alone."""
        return dataclasses.replace(self, count_search=False, latest=None, point=None)

    def visit(self, data: Residual, strength: float | None) -> Result:
        """Go near the point at `strength`; or, for None, near the one at the radius of `data`."""
        if self.point is None and self.prior._rounds and strength is not None:
            self._rough_solve(data, _GLANCE * strength, 1)
        most = max(_MOST_STEPS, self._method(data, strength).patience)
        if self.point is None and not self.prior._has_value:  # a denoiser takes gaps and streaks for detail
            self._rough_solve(data, strength, most, (TotalVariation(), PrimalDual(strength)))
        if self.point is None and self._reweights(data, strength):
            self._rough_solve(data, strength, most)
        return self._rough_solve(data, strength, most)

    def _reweights(self, data: Residual, strength: float | None) -> bool:
        """Whether the data's likelihood is met by weights that follow the image."""
        has_own = isinstance(data, Data) and data.likelihood is not None
        return has_own and not isinstance(self._method(data, strength), PrimalDual)

    def _rough_solve(
        self, data: Residual, strength: float | None, most: int, exact: Exact | None = None
    ) -> Result:
        """At most `most` iterations, at a loose tolerance."""
        left = self._left() if self.count_search else self.max_iter
        # Nobody looks at a hidden point's history, and measuring it costs a product each time.
        options: Any = {"callback": self.callback} if self.count_search else {"check_every": most}
        result = self._solve(
            data, strength, min(left, most), self._rough_tol(data, strength), exact, **options
        )
        if result.status is Status.STOPPED or not self.can_go_on:
            raise Ended(result)
        return result

    def _rough_tol(self, data: Residual, strength: float | None) -> float:
        if data.A.has_block_pass:
            return _ROUGH_PASSES * self.tol
        if self.point is None or strength is None:
            return _ROUGH * self.tol
        wanted = _PER_MISFIT * _relative_misfit(self.point) * self.noisiness(data) ** 0.5
        return min(max(wanted, self._final_tol(data)), _ROUGH * self.tol)

    def noisiness(self, data: Residual) -> float:
        """1 as a rule; less if the latest point fits the data of a well-conditioned operator very closely."""
        if self.point is None or not (isinstance(data, Data) and data.A.well_conditioned and self.has_room):
            return 1.0
        return min(_relative_misfit(self.point) / _QUIET, 1.0) ** _QUIET_POWER

    def _final_tol(self, data: Residual) -> float:
        """The user's tolerance, or a finer one for a quiet fit."""
        return max(self.tol * max(self.noisiness(data), _QUIETEST), min(self.tol, _FINEST_TOL))

    def arrive(self, data: Residual, strength: float | None, exact: Exact | None = None) -> Result:
        """Go all the way to such a point."""
        if self.latest is not None and not self.count_search:
            blank = History(np.zeros(0, int), {})
            self.latest = dataclasses.replace(self.latest, iterations=0, history=blank)
        while self._reweights(data, strength):  # until new weights leave the image as it is
            before = self.start if self.point is None else self.point.x
            result = self._solve(data, strength, self._left(), self.tol, callback=self.callback)
            if result.status is not Status.CONVERGED or norm(result.x - before) <= _ROUGH * self.tol * norm(
                before
            ):
                return result
        # The finer tolerance is worth trying for, but only the user's decides whether the run converged.
        if (finer := self._final_tol(data)) < self.tol:
            half = self._left() // 2
            result = self._solve(data, strength, half, finer, exact, callback=self.callback)
            if result.status is not Status.MAX_ITER:
                return result
        return self._solve(data, strength, self._left(), self.tol, exact, callback=self.callback)

    @property
    def is_large(self) -> bool:
        return self.start.size > _SMALL

    @property
    def can_go_on(self) -> bool:
        """Whether there are iterations left for another point on the way."""
        return not self.count_search or self._left() > 0

    @property
    def has_room(self) -> bool:
        """Whether half of the iterations are left. The other half may be needed to arrive."""
        return not self.count_search or self._left() >= self.max_iter / 2

    def _method(self, data: Residual, strength: float | None) -> Method:
        if not self.prior._has_value:
            return Accelerated(strength)
        return method_for(data.A, np.isrealobj(self.start) and np.isrealobj(data.y), strength)

    def _left(self) -> int:
        """Iterations."""
        return self.max_iter - (0 if self.latest is None else self.latest.iterations)

    def _solve(
        self,
        data: Residual,
        strength: float | None,
        max_iter: int,
        tol: float,
        exact: Exact | None = None,
        *,
        callback: Callable[[State], Any] | None = None,
        check_every: int | None = None,
    ) -> Result:
        """One `solve` from the current point, which it then replaces."""

        def watch(state: State) -> Any:
            state.seconds = time.perf_counter() - self.began
            self.bar.update(state.iteration, state.seconds)
            return None if callback is None else callback(state)

        start: Array | Result = self.start
        if self.latest is not None:  # the image is the point's, but the count and history go on
            origin = self.point or dataclasses.replace(self.latest, x=self.start)
            iterations, history = self.latest.iterations, self.latest.history
            start = dataclasses.replace(origin, iterations=iterations, history=history)
        image = None if self.point is None else self.point.x
        prior, method = exact or (self.prior._adapted(image), self._method(data, strength))
        if isinstance(data, Data) and self._reweights(data, strength):
            data = data.as_squares(image)
        self.point = solve(
            [data, *self.constraints],
            start,
            method=method,
            minimize=prior,
            max_iter=max_iter,
            tol=tol,
            callback=watch,
            progress=False,
            check_every=check_every,
        )
        # If the path turns back from this point, its state would only fill memory.
        self.latest = dataclasses.replace(self.point, _state=None)
        return self.point
