"""The one loop."""

import copy
import math
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Shape, integer, squared_norm
from .._core.progress import Progress
from ..sets._constraint import Constraint
from ._method import Memory, Method, as_method
from ._monitor import Monitor
from ._problem import Problem, as_list, pose
from ._result import Result, Status
from ._stopping import State
from ._verdict import INTERRUPTED, explain
from .methods._cyclic import CSP
from .methods._dykstra import Dykstra
from .methods._haugazeau import Haugazeau
from .methods._levels import Levels
from .methods._splitting import Splitting

Rule = Callable[[State], Any]


def solve(
    constraints: Iterable[Constraint] | Constraint,
    x0: ArrayLike | Result | None = None,
    *,
    method: Method | None = None,
    minimize: Any = None,
    nearest: ArrayLike | None = None,
    shape: Shape | None = None,
    max_iter: int | None = None,
    tol: float | None = None,
    stop: Rule | Iterable[Rule] | None = None,
    callback: Rule | None = None,
    progress: bool | None = None,
    check_every: int | None = None,
) -> Result:
    """Find an image that lies in all the given convex sets.

    Parameters
    ----------
    constraints : list of sets
        From `cfpimaging.sets`, your own, or PyProximal's indicators and projections.
    x0 : array or Result, optional
        Where to start; by default at zero. A `Result` is continued where it ended.
    method : optional
        By default `CSP`; `Splitting` for `minimize`. For `nearest`: `Dykstra` if every projection is
        exact, `Haugazeau` if there are only subgradients, and `Splitting` for what lies between.
    minimize : function, optional
        Of the feasible images, find the one where this is least. If it has no proximal map, or
        `method` is a projection method, its level sets are searched with subgradient steps.
    nearest : array, optional
        Of the feasible images, find the one closest to this.
    shape : tuple of int, optional
        Of the image, if neither the sets nor `x0` say.
    max_iter : int, optional
        The most passes over the constraints; by default 5000.
    tol : float, optional
        The relative violation to allow. By default 1e-6, and 1e-5 in single precision.
    stop : rule or list of rules, optional
        Such as `Discrepancy`, `Whiteness` and `TimeBudget`. Each is called as `callback` is.
    callback : callable, optional
        Called with a `State` after each iteration. To end the run it returns True or a reason, or
        raises ``StopIteration``.
    progress : bool, optional
        Show a bar. By default only for long runs on a terminal or in a notebook.
    check_every : int, optional
        Measure the violations, for the history, this often. A measurement costs about half an
        iteration, so by default they thin out to every 25th, and come when convergence is due.

    Returns
    -------
    Result
        Also after Ctrl-C, with the last iterate and the status "stopped".
    """
    began = time.perf_counter()
    earlier, start = (x0, x0.x) if isinstance(x0, Result) else (None, x0)
    problem = pose(constraints, start, minimize=minimize, nearest=nearest, shape=shape, tol=tol)
    max_iter = 5000 if max_iter is None else integer(max_iter, "max_iter", at_least=0)
    every = None if check_every is None else integer(check_every, "check_every")
    rules = as_list(callback) + as_list(stop)
    for rule in rules:
        if not callable(rule) or isinstance(rule, type):
            raise TypeError(f"callback and stop must be functions of the state, got {rule!r}")
    method = _chosen(method, problem)
    memory = _recalled(earlier, method, problem)
    x = problem.start
    k = first = 0 if earlier is None else earlier.iterations
    monitor = Monitor(problem, method, first, None if earlier is None else earlier.history, every)

    status: Status | None = None
    # This also tries out every set before any work. A warm start toward a goal has no use for it.
    if earlier is None or problem.goal is None:
        feasible = max(monitor.record(k, x)[0], default=0.0) <= problem.tol
        if (
            feasible
            and problem.objective is None
            and (problem.nearest is None or (x == problem.nearest).all())
        ):
            status = Status.CONVERGED
    advance = method._prepare(problem, memory)

    reason, bar = None, Progress(progress, max_iter)
    try:
        while status is None and k < first + max_iter:
            step = advance(x, k)
            if not math.isfinite(squared_norm(step.x)) and not np.isfinite(step.x).all():
                raise FloatingPointError(
                    f"{type(method).__name__} reached NaN or infinity at iteration {k + 1}; "
                    "check the operators and your own sets with cfpimaging.testing"
                )
            x, k = step.x, k + 1
            status = monitor.verdict(k, step)
            seconds = time.perf_counter() - began
            bar.update(k - first, seconds)
            if rules:
                reason = _reason_to_stop(rules, State(x, k, seconds, lambda x=x: monitor.violations(x)))  # type: ignore[misc]
                status = status or (Status.STOPPED if reason else None)
    except KeyboardInterrupt:
        status, reason = Status.STOPPED, INTERRUPTED
        memory = {}  # it may be half way through an update
    finally:
        bar.close()

    values, objective = monitor.record(k, x)
    violations = dict(zip(problem.names, values, strict=True))
    if status is None and problem.goal is None and max(values) <= problem.tol:
        status = Status.CONVERGED
    status, message, conflict = explain(problem, status or Status.MAX_ITER, x, violations, k - first, reason)
    return Result(
        x=x.copy(),
        status=status,
        violations=violations,
        history=monitor.history(),
        iterations=k,
        message=message,
        objective=None
        if problem.objective is None
        else problem.objective(x)
        if math.isnan(objective)
        else objective,
        conflict=conflict,
        _reason=reason if status is Status.STOPPED else None,
        _memory=(type(method).__name__, memory),
    )


def _chosen(method: Any, problem: Problem) -> Method:
    x = problem.start
    if method is None:
        if problem.objective is not None:
            return Levels(CSP()) if problem.objective._splits(x) is None else Splitting()
        if problem.nearest is not None:
            if all(c._is_exact(x) for c in problem.constraints):
                return Dykstra()
            return Splitting() if any(c._split(x) for c in problem.constraints) else Haugazeau()
        return CSP()
    method = as_method(method)
    if problem.goal in method._goals:
        return method
    if problem.goal == "minimize" and None in method._goals:
        return Levels(method)
    name = type(method).__name__
    if problem.goal is None:
        raise ValueError(f"{name} needs {' or '.join(f'{goal}=' for goal in method._goals)}; or use CSP()")
    raise ValueError(f"{name} cannot honour {problem.goal}=; leave method out, and a fitting one is chosen")


def _recalled(earlier: Result | None, method: Method, problem: Problem) -> Memory:
    if earlier is None or earlier._memory is None or earlier._memory[0] != type(method).__name__:
        return {}
    same = earlier.x.shape == problem.shape and earlier.x.dtype == problem.dtype
    return copy.deepcopy(earlier._memory[1]) if same else {}


def _reason_to_stop(rules: list[Rule], state: State) -> str | None:
    reason = None
    for rule in rules:
        try:
            answer = rule(state)
        except StopIteration:
            answer = True
        if isinstance(answer, str | bool | np.bool_) and answer:
            reason = reason or (answer if isinstance(answer, str) else "the callback asked for it")
    return reason
