"""The last word on a run: a search for proof if it went badly, and the message."""

from collections.abc import Sequence

from .._core.checks import Array
from ._problem import Problem
from ._result import Status
from ._separation import separate

INTERRUPTED = "interrupted"
_GO_ON = "To go on, pass this result as x0."


def explain(
    problem: Problem,
    status: Status,
    x: Array,
    violations: dict[str, float],
    iterations: int,
    reason: str | None,
) -> tuple[Status, str, tuple[str, ...]]:
    """The final status, the message, and the constraints in conflict."""
    if status is Status.CONVERGED:
        goal = {"minimize": ", and the objective has settled", "nearest": ", at the nearest such image"}
        return status, f"every constraint holds within {problem.tol:g}{goal.get(problem.goal or '', '')}.", ()
    unmet = [name for name, violation in violations.items() if violation > problem.tol]
    standing = f"Not met: {listed(unmet)}." if unmet else "Every constraint holds."
    if status is Status.STOPPED:
        return status, f"{reason}. {standing}", ()
    if not unmet:
        return status, f"every constraint holds, but {problem.goal}= has not settled. {_GO_ON}", ()

    for name, constraint in zip(problem.names, problem.constraints, strict=True):
        if not constraint._is_sound():
            status = Status.STALLED if status is Status.INFEASIBLE else status
            return (
                status,
                f"the operator of {name} has a wrong adjoint; see testing.check_operator. {standing}",
                (),
            )
    # The search costs about as much as the same number of iterations. Only a bounded set allows proof.
    reach = problem.reach(x)
    budget = 100 if status is not Status.MAX_ITER else min(iterations // 4, 200) * (reach < float("inf"))
    found = separate(problem.constraints, x, budget, problem.tol)
    for name, constraint in zip(problem.names, problem.constraints, strict=True):
        flaw = constraint._flaw(x) if name in unmet and iterations else None
        if flaw:
            return Status.INFEASIBLE, f"{name} is unsatisfiable: {flaw}.", (name,)
    conflict = tuple(problem.names[i] for i in found.involved) or tuple(unmet)
    advice = "diagnose(constraints) measures the conflict, and compromise(constraints) settles it."
    if status is Status.INFEASIBLE or found.distance > reach:
        names = conflict if found.distance > reach else problem.names
        return Status.INFEASIBLE, f"no image meets {listed(names)} together. {advice}", names
    if status is Status.MAX_ITER:
        return status, f"the iterations ran out. {standing} {_GO_ON}", ()
    if found.met:
        return status, f"the sets meet, but this method no longer gains on them. {standing} Try another.", ()
    if len(conflict) == 1:
        return (
            status,
            f"{conflict[0]} is out of reach. If the data are noisy, use Residual; or raise tol.",
            conflict,
        )
    return status, f"{listed(conflict)} pull against each other, and may not meet. {advice}", conflict


def without_x0(message: str) -> str:
    """A message of `solve`, reworded for an application that has no `x0` and no `minimize`."""
    return message.replace(_GO_ON, "Raise max_iter.").replace("minimize= has", "the image has")


def listed(names: Sequence[str]) -> str:
    """The names as in a sentence, cut short if they are many."""
    shown = list(names) if len(names) <= 6 else [*names[:5], f"{len(names) - 5} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
