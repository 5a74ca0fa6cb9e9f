"""The one loop."""

import copy
import dataclasses
import functools
import math
import time
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Shape, integer, squared_norm
from .._core.progress import Progress
from .._core.rules import Rule, checked_rules, reason_to_stop
from ..sets import Constraint
from ._choice import chosen, second_try
from ._method import Method, Step, Wrapped
from ._monitor import Monitor
from ._problem import Problem, pose
from ._result import INTERRUPTED, Result, Status
from ._stopping import State
from ._verdict import doubts, explain, wrong_adjoint

_MAX_ITER = 5000  # passes, as in Carmi and Gurfil's experiments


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
        By default the quickest that the operators and sets allow.
    minimize : function, optional
        Of the feasible images, find the one where this is least. If it has no proximal map, or
        `method` is a projection method, its level sets are searched with subgradient steps.
    nearest : array, optional
        Of the feasible images, find the one closest to this.
    shape : tuple of int, optional
        Of the image, if neither the sets nor `x0` say.
    max_iter : int, optional
        The most passes over the constraints; by default 5000. If this and `method` are both left out, a
        problem that is still undecided by then is tried once more, if there is a surer method.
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

    References
    ----------
    Carmi and Gurfil, "Convex Feasibility Methods for Compressed Sensing".

    Examples
    --------
    One equation in two unknowns has many solutions. Ask for any, for the one of least l1 norm, or for the
    one nearest to a guess:

    >>> import cfpimaging as cfp
    >>> known = [cfp.sets.Equations([[1.0, 2.0]], [5.0]), cfp.sets.NonNegative()]
    >>> print(cfp.solve(known).x.round(2))
    [1. 2.]
    >>> print(cfp.solve(known, minimize=cfp.sets.L1()).x.round(2))
    [0.  2.5]
    >>> print(cfp.solve(known, nearest=[4.0, 3.0]).x.round(2))
    [3. 1.]
    """
    began = time.perf_counter()
    earlier, start = (x0, x0.x) if isinstance(x0, Result) else (None, x0)
    problem = pose(constraints, start, minimize=minimize, nearest=nearest, shape=shape, tol=tol)
    budget = _MAX_ITER if max_iter is None else integer(max_iter, "max_iter", at_least=0)
    every = None if check_every is None else integer(check_every, "check_every")
    rules = checked_rules(callback, stop)
    run = functools.partial(_run, max_iter=budget, every=every, rules=rules, progress=progress, began=began)
    first = chosen(method, problem)
    result = run(problem, first, earlier)
    undecided = result.status in (Status.MAX_ITER, Status.STALLED)
    if undecided and method is None and max_iter is None and (other := second_try(first, problem)):
        again = run(dataclasses.replace(problem, start=result.x), other, result)
        result = again if again.status in (Status.CONVERGED, Status.STOPPED) else result
    return dataclasses.replace(result, warnings=doubts(problem, shape_given=shape is not None))


def _run(
    problem: Problem,
    method: Method,
    earlier: Result | None,
    *,
    max_iter: int,
    every: int | None,
    rules: list[Rule],
    progress: bool | None,
    began: float,
) -> Result:
    """Iterate `method` until the monitor, a rule or the budget ends the run. It continues `earlier`."""
    k = first = 0 if earlier is None else earlier.iterations
    monitor = Monitor(problem, method, first, None if earlier is None else earlier.history, every)
    step = Step(problem.start, state=_recalled(earlier, method, problem))
    status: Status | None = None
    # This also tries out every set before any work. A warm start toward a goal has no use for it.
    if earlier is None or problem.goal is None:
        at_goal = problem.objective is None and (problem.nearest is None or (step.x == problem.nearest).all())
        if monitor.worst(k, step.x) <= problem.tol and at_goal:
            status = Status.CONVERGED
    advance = method.prepare(problem, step.state)

    reason, bar = None, Progress(progress, max_iter)
    try:
        while status is None and k < first + max_iter:
            step, k = _finite(advance(step.x, k), problem, method, k), k + 1
            status = monitor.verdict(k, step)
            seconds = time.perf_counter() - began
            bar.update(k - first, seconds)
            if rules:
                reason = reason_to_stop(
                    rules, State(step.x, k, seconds, functools.partial(monitor.violations, step.x))
                )
                status = status or (Status.STOPPED if reason else None)
    except KeyboardInterrupt:
        status, reason = Status.STOPPED, INTERRUPTED
        step = step._replace(state=None)  # it may be half way through an update
    finally:
        bar.close()

    x = step.x
    values, objective = monitor.record(k, x, step.violations)
    if problem.objective is not None and problem._has_value and math.isnan(objective):
        objective = problem.objective(x)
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
        objective=objective if problem._has_value else None,
        conflict=conflict,
        details={} if step.strength is None else {"strength": step.strength},
        _reason=reason if status is Status.STOPPED else None,
        _state=Wrapped.of(method, step.state),
    )


def _finite(step: Step, problem: Problem, method: Method, k: int) -> Step:
    """`step`, unless it holds NaN or infinity."""
    if math.isfinite(squared_norm(step.x)):
        return step
    cause = wrong_adjoint(problem)
    if cause is None and np.isfinite(step.x).all():  # only its square is too large
        return step
    raise FloatingPointError(
        f"{type(method).__name__} reached NaN or infinity at iteration {k + 1}: "
        f"{cause or 'an operator or a set of your own may be at fault'}. Check it with cfpimaging.testing"
    )


def _recalled(earlier: Result | None, method: Method, problem: Problem) -> Any:
    """A copy of the state in which `method` ended the earlier run, if it fits this problem; else None."""
    if earlier is None or earlier._state is None:
        return None
    same = earlier.x.shape == problem.shape and earlier.x.dtype == problem.dtype
    return copy.deepcopy(earlier._state.state_for(method)) if same else None
