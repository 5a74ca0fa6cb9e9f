"""`minimize=` with subgradients alone: a search for the smallest level set that meets the constraints."""

import dataclasses
import math

from ..operators._checks import Array, like, norm
from ..sets._constraint import Cut, fraction
from ._bundle import Bundle
from ._method import Advance, Memory, Method, Step
from ._problem import Problem

_TRIES = 15  # iterations at a level before a shallower one is tried


class Levels(Method):
    """Alternate a pass of `method` with a projection toward {f ≤ level}, for a level below the best so far.

    Reaching the level deepens the next one. Proof that it is out of reach, within a radius that grows
    if the iterates do, raises a floor under the optimum. The run has settled when best and floor meet.
    """

    _goals = ("minimize",)
    _patience = 300

    def __init__(self, method: Method) -> None:
        self.method = method

    def _prepare(self, problem: Problem, memory: Memory) -> Advance:
        f = problem.objective
        assert f is not None
        if memory.get("problem") != problem.identity:
            memory.clear()
            memory.update(problem=problem.identity, inner={})
        feasibility = self.method._prepare(dataclasses.replace(problem, objective=None), memory["inner"])

        def advance(x: Array, k: int) -> Step:
            search: _Search | None = memory.get("search")
            x = feasibility(x if search is None else search.point, k).x
            objective = Cut(f(x), like(f._call("subgradient", x), x))
            cuts = sorted(
                (cut for c in problem.constraints for cut in c._cuts(x)), key=lambda cut: cut.distance
            )
            if search is None:
                search = memory["search"] = _Search(x, objective, f._least, problem.tol)
            search.visit(x, objective, cuts)
            return Step(search.best if search.consistent else x, None, search.gap)

        return advance


class _Search:
    def __init__(self, x: Array, objective: Cut, least: float, tol: float) -> None:
        slope = norm(objective.normal)
        self.bundle, self.tol, self.least, self.consistent = Bundle(x), tol, least, True
        self.point = self.best = self.centre = x
        self.radius = 4 * (norm(x) or (abs(objective.excess) / slope if slope else 0.0) or 1.0)
        self.first_radius, self.depth = self.radius, slope * self.radius / 40
        # Iterates are only nearly feasible, so they compete on value + penalty · distance.
        self.value, self.distance, self.penalty = math.inf, 0.0, 2 * slope
        self.span = self.depth  # the size of f's changes, in case its least value is zero
        self.floor, self.reference, self.tries = least, math.inf, 0

    @property
    def merit(self) -> float:
        return self.value + self.penalty * self.distance

    @property
    def scale(self) -> float:
        return max(abs(self.value), 1e-3 * self.span)

    @property
    def gap(self) -> float:
        return fraction(self.merit - self.floor, self.scale)

    def visit(self, x: Array, objective: Cut, cuts: list[Cut]) -> None:
        """Take in the point that the constraints led to, and choose the next."""
        slope = norm(objective.normal)
        self.penalty = self.penalty or 2 * slope or 1.0
        self.span = self.span or slope * self.radius / 40
        if slope == 0:
            self.floor = self.least = objective.excess
        distance = min(cuts[-1].distance, self.radius) if cuts else 0.0
        if objective.excess + self.penalty * distance < self.merit:
            self.best, self.value, self.distance = x, objective.excess, distance
        if norm(self.best - self.centre) > self.radius / 2 and self.radius < 1e9 * self.first_radius:
            self.centre, self.radius, self.floor = self.best, 4 * self.radius, self.least
        self.bundle.add(x, objective, "objective", per_level=1.0)
        for cut in cuts[-self.bundle.room :]:
            if cut.distance > 1e-14 * self.radius:
                self.bundle.add(x, cut)

        self.tries += 1
        if self.merit <= self.reference - self.depth / 2:
            self._aim(1.5 if self.tries <= 3 else 1.0)
        elif self.tries >= _TRIES:
            self._aim(0.5)
        for _ in range(8):
            level = self.reference - self.depth
            landing = self.bundle.project(x, level)
            if landing.distance <= self.radius + norm(x - self.centre):
                self.point = landing.point
                return
            if "objective" not in landing.sources:
                self.point, self.consistent = x, False
                return
            self.floor, x = max(self.floor, level), self.best
            self._aim(0.5)
        self.point = x

    def _aim(self, factor: float) -> None:
        if self.penalty * self.distance > self.depth and factor < 1:
            # The best point owes its place to its violation, more than we can still afford.
            self.penalty *= 2
        self.reference, self.tries = self.merit, 0
        deepest = 0.7 * (self.merit - self.floor)
        self.depth = max(min(factor * (self.depth or self.span), deepest), self.tol * self.scale / 2)
