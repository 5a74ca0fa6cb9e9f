"""Why a problem has no solution, and the best that can be had instead."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, Shape, as_list, integer, norm, number
from ..sets import Constraint, ConvexFunction, Split
from ._monitor import Monitor
from ._problem import Problem, pose
from ._result import Result
from ._separation import Separation, reach_of, separate
from ._solve import solve
from ._verdict import listed
from .methods._splitting import Splitting
from .methods._terms import split_of

_MOST_GROUPS_TRIED = 300  # enough for every group of up to 8 constraints, and every pair of up to 24


@dataclasses.dataclass(frozen=True, repr=False)
class Diagnosis:
    """What `diagnose` found. Print it.

    Attributes
    ----------
    feasible : bool or None
        True if the sets meet, False if it is proved that they do not, None if neither is sure.
    conflict : tuple of str
        A smallest group of constraints with no common image. Without proof: none within a thousand
        times the size of the data.
    distances : dict of str to float
        From the best compromise within that group to each of its sets, in the units of the image.
    gap : float
        How far apart they are: twice the root mean square of `distances`. For two sets that is the
        distance between them.

    Examples
    --------
    >>> import cfpimaging as cfp
    >>> found = cfp.diagnose([cfp.sets.Ball([0, 0], 1), cfp.sets.Ball([4, 0], 1)])
    >>> found.feasible, found.conflict, round(found.gap, 2)
    (False, ('Ball 1', 'Ball 2'), 2.0)
    """

    feasible: bool | None
    conflict: tuple[str, ...] = ()
    distances: dict[str, float] = dataclasses.field(default_factory=dict)
    gap: float = 0.0

    def __repr__(self) -> str:
        if self.feasible:
            return "The constraints can all be met."
        if not self.conflict:
            return "Neither a common image nor a conflict was found; a larger max_iter may tell."
        sure = "proved" if self.feasible is False else "not proved: no set is bounded"
        if len(self.conflict) == 1:
            return f"{self.conflict[0]} cannot be met, even alone ({sure})."
        width = max(map(len, self.conflict))
        return "\n".join(
            [f"{listed(self.conflict)} conflict ({sure}), and are {self.gap:.4g} apart."]
            + [
                f"  {name:{width}}  {value:.4g} from the best compromise"
                for name, value in self.distances.items()
            ]
        )


def diagnose(
    constraints: Iterable[Constraint],
    x0: ArrayLike | Result | None = None,
    *,
    shape: Shape | None = None,
    max_iter: int = 500,
) -> Diagnosis:
    """Find out whether the sets meet and, if not, which are to blame.

    The group it names loses its conflict if any member is dropped. Smaller groups are then tried, up
    to 300 of them, so with few constraints it is the smallest there is.

    Parameters
    ----------
    constraints, x0, shape
        As for `solve`.
    max_iter : int
        The most iterations for each group that is tried.

    Returns
    -------
    Diagnosis

    Examples
    --------
    The half-space is harmless, so it is not named:

    >>> import cfpimaging as cfp
    >>> from cfpimaging.sets import Ball, HalfSpace
    >>> cfp.diagnose([Ball([0, 0], 1), HalfSpace([0, 1], 5), Ball([3, 0], 1)]).conflict
    ('Ball 1', 'Ball 2')
    """
    problem = pose(constraints, x0.x if isinstance(x0, Result) else x0, shape=shape)
    budget = integer(max_iter, "max_iter")
    run = solve(problem.constraints, problem.start, max_iter=budget, progress=False)
    if run.status == "converged":
        return Diagnosis(True)

    if not all(constraint._is_sound() for constraint in problem.constraints):
        raise ValueError(f"nothing can be proved: {run.message}")

    def search(group: Sequence[int]) -> Separation:
        return separate([problem.constraints[i] for i in group], run.x, budget, problem.tol)

    everyone = tuple(range(len(problem.constraints)))
    found = search(everyone)
    proved = run.status == "infeasible" or found.distance > reach_of(problem.constraints, run.x)[0]
    if not (proved or found.far):
        return Diagnosis(True if found.met else None)
    if found.far and search(found.involved).far:
        suspects = found.involved
    elif run.status == "infeasible":
        suspects = tuple(problem.names.index(name) for name in run.conflict)
    else:
        suspects = everyone
    group = _smallest_conflict(suspects, everyone, lambda group: search(group).far)

    members = [problem.constraints[i].named(problem.names[i]) for i in group]
    distances = compromise(members, run.x).distances
    gap = 2 * math.sqrt(np.mean(np.square(list(distances.values()))))
    return Diagnosis(False if proved else None, tuple(distances), distances, gap)


def _smallest_conflict(
    group: tuple[int, ...], everyone: tuple[int, ...], conflicts: Callable[[Sequence[int]], bool]
) -> tuple[int, ...]:
    """Drop each member that the conflict can do without; then look among `everyone` for a smaller group."""
    for member in group:
        rest = tuple(i for i in group if i != member)
        if rest and conflicts(rest):
            group = rest
    smaller = (each for size in range(1, len(group)) for each in itertools.combinations(everyone, size))
    return next(filter(conflicts, itertools.islice(smaller, _MOST_GROUPS_TRIED)), group)


def compromise(
    constraints: Iterable[Constraint],
    x0: ArrayLike | Result | None = None,
    *,
    hard: Any = (),
    weights: Mapping[str, float] | None = None,
    shape: Shape | None = None,
    **options: Any,
) -> Result:
    """The image with the least sum of squared distances to the sets, of those that meet the hard ones.

    For a set on A x, such as the data, the distance is taken there and divided by the norm of A; so
    soft `Equations` are met in the least-squares sense.

    Parameters
    ----------
    constraints, x0, shape
        As for `solve`.
    hard : constraint or name, or a list of them
        Those among `constraints` that must hold.
    weights : dict of str to float, optional
        Of the squared distances, by name; 1 where not given.
    **options
        `max_iter`, `tol`, `stop`, `callback` and `progress`, as for `solve`.

    Returns
    -------
    Result
        Its status speaks of the hard constraints and of the search. Its violations cover all the
        constraints, and ``result.distances`` gives the distance to each soft one.

    Examples
    --------
    A number cannot lie in both [0, 1] and [3, 4]:

    >>> import cfpimaging as cfp
    >>> low, high = cfp.sets.Box(0, 1), cfp.sets.Box(3, 4)
    >>> print(cfp.compromise([low, high], shape=1).x.round(2))
    [2.]
    >>> print(cfp.compromise([low, high], shape=1, hard=low).x.round(2))
    [1.]
    """
    given = as_list(constraints)
    problem = pose(given, x0.x if isinstance(x0, Result) else x0, shape=shape, tol=options.get("tol"))
    kept = {_position(item, given, problem, "hard") for item in as_list(hard)}
    factors = {
        _position(name, given, problem, "weights"): number(value, f"weights[{name!r}]", above=0)
        for name, value in (weights or {}).items()
    }
    named = [constraint.named(name) for constraint, name in zip(problem._given, problem.names, strict=True)]
    soft = [(c, factors.get(i, 1.0)) for i, c in enumerate(named) if i not in kept]
    if not soft:
        raise ValueError("hard must leave at least one constraint free to give way, but it names them all")
    objective = _SquaredDistances(soft, problem.start)
    method = Splitting()
    result = solve(
        [named[i] for i in sorted(kept)], problem.start, method=method, minimize=objective, **options
    )
    message = result.message
    if result.status == "converged":
        message = "this is the best compromise" + (", and the hard constraints hold." if kept else ".")
    return dataclasses.replace(
        result,
        violations=Monitor(problem, method, 0, None).violations(result.x),
        message=message,
        details={"distances": objective.distances(result.x)},
    )


def _position(item: Any, given: list[Any], problem: Problem, argument: str) -> int:
    """Where `item`, a constraint or its name, stands in the list. `argument` is for the error message."""
    for i, (constraint, name) in enumerate(zip(given, problem.names, strict=True)):
        if item is constraint or (isinstance(item, str) and item == name):
            return i
    raise ValueError(
        f"{argument} must name members of constraints ({', '.join(problem.names)}), got {item!r}"
    )


class _SquaredDistances(ConvexFunction):
    """½ Σ weight · distance²."""

    name = "squared distances"
    _least = 0.0

    def __init__(self, soft: list[tuple[Constraint, float]], x: Array) -> None:
        self._terms = [(c.name, weight, c.as_split(x) or split_of(c, x)) for c, weight in soft]

    def distances(self, x: Array) -> dict[str, float]:
        result = {}
        for name, _, split in self._terms:
            v = split.forward(x)
            result[name] = norm(v - split.prox(v, 1.0)) / split.gain
        return result

    def value(self, x: Array) -> float:
        distances = self.distances(x)
        return sum(weight * distances[name] ** 2 for name, weight, _ in self._terms) / 2

    def as_splits(self, x: Array) -> list[Split]:
        return [_softened(split, weight / split.gain**2) for _, weight, split in self._terms]


def _softened(split: Split, weight: float) -> Split:
    """½ weight·distance² in the place of a set. Its proximal map goes part of the way to the projection."""

    def prox(v: Array, step: float) -> Array:
        return v + weight * step / (1 + weight * step) * (split.prox(v, step) - v)

    return Split(split.operator, prox, lambda v: 1 / weight)
