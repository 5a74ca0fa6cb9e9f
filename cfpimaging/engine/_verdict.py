"""The last word on a run: a search for proof if it went badly, and the message."""

import math
from collections.abc import Sequence

from .._core.checks import Array, Shape
from ._problem import Problem
from ._result import Status
from ._separation import reach_of, separate

# A step of the search for proof costs about an iteration.
_PROOF_STEPS = 100  # after a stall
#: When the iterations ran out, it gets one step for so many of them, up to a limit.
_ITERATIONS_PER_STEP, _MOST_PROOF_STEPS = 4, 200
_MOST_NAMES = 6  # in one sentence
_SMALLEST_SIDE = 16  # of the picture that an unknown is suspected to be
_GO_ON = "To go on, pass this result as x0."
_GOAL_REACHED = {
    None: "",
    "minimize": ", and the objective has settled",
    "nearest": ", at the nearest such image",
}
_OF_A_DENOISER = {
    Status.CONVERGED: "the denoiser and the data agree on this image, which need not minimise anything.",
    Status.STALLED: "the denoiser keeps the image swinging. Try one that changes smoothly with its input.",
}


def explain(
    problem: Problem,
    status: Status,
    x: Array,
    violations: dict[str, float],
    iterations: int,
    reason: str | None,
) -> tuple[Status, str, tuple[str, ...]]:
    """The final status, the message, and the constraints in conflict."""
    unsound = wrong_adjoint(problem)
    if status is Status.CONVERGED and unsound and problem.goal is not None:
        return Status.STALLED, f"every constraint holds, but {unsound}, so this is not the optimum.", ()
    if problem.objective is not None and not problem._has_value and status in _OF_A_DENOISER:
        return status, _OF_A_DENOISER[status], ()
    if status is Status.CONVERGED:
        return status, f"every constraint holds within {problem.tol:g}{_GOAL_REACHED[problem.goal]}.", ()
    pairs = zip(problem.names, problem.constraints, strict=True)
    unmet = [name for name, constraint in pairs if constraint._required and violations[name] > problem.tol]
    if status is Status.STOPPED:
        return status, f"{reason}. {_standing(unmet)}", ()
    if not unmet:
        return status, f"every constraint holds, but {problem.goal}= has not settled. {_GO_ON}", ()
    if unsound:  # then no proof holds
        status = Status.STALLED if status is Status.INFEASIBLE else status
        return status, f"{unsound}. {_standing(unmet)}", ()
    return _explain_unmet(problem, status, x, unmet, iterations)


def _standing(unmet: list[str]) -> str:
    return f"Not met: {listed(unmet)}." if unmet else "Every constraint holds."


def _explain_unmet(
    problem: Problem, status: Status, x: Array, unmet: list[str], iterations: int
) -> tuple[Status, str, tuple[str, ...]]:
    """As `explain`, for a run that failed to meet some sets: look for proof that no image does."""
    required = [i for i, constraint in enumerate(problem.constraints) if constraint._required]
    sets, standing = [problem.constraints[i] for i in required], _standing(unmet)
    reach = reach_of(sets, x)[0] if iterations else math.inf
    budget = _PROOF_STEPS
    if status is Status.MAX_ITER:  # only bounded sets allow proof
        budget = min(iterations // _ITERATIONS_PER_STEP, _MOST_PROOF_STEPS) if reach < math.inf else 0
    found = separate(sets, x, budget, problem.tol)
    # Only now: a set may see that it is empty from a factorization, which the search has just made.
    for name, constraint in zip(problem.names, problem.constraints, strict=True):
        flaw = constraint._flaw(x) if name in unmet and iterations else None
        if flaw:
            return Status.INFEASIBLE, f"{name} is unsatisfiable: {flaw}.", (name,)
    conflict = tuple(problem.names[required[i]] for i in found.involved) or tuple(unmet)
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


def wrong_adjoint(problem: Problem) -> str | None:
    """A clause that says whose adjoint is wrong, if any is."""
    names = [name for name, piece in problem._pieces.items() if not piece._is_sound()]
    return f"the operator of {listed(names)} has a wrong adjoint" if names else None


def doubts(problem: Problem, shape_given: bool, data_shape: Shape = ()) -> dict[str, str]:
    """The warnings that a problem earns before it is solved."""
    found, size = {}, problem.start.size
    if unsound := wrong_adjoint(problem):
        found["adjoint"] = f"No optimum can be found, since {unsound}; see testing.check_operator."
    likely = data_shape if math.prod(data_shape) == size and len(data_shape) > 1 else (math.isqrt(size),) * 2
    is_flat = problem.shape == (math.prod(likely),) and min(likely[:2]) >= _SMALLEST_SIDE
    if is_flat and not shape_given and any(piece._wants_axes() for piece in problem._pieces.values()):
        found["shape"] = (
            f"Nothing gave the image a shape, so its variation was taken along one line of {size} pixels. "
            f"For a picture, give shape={likely}; for a signal, shape=({size},)."
        )
    looks_coloured = problem.shape[2:] in ((3,), (4,)) and min(problem.shape[:2]) >= _SMALLEST_SIDE
    if looks_coloured and problem.objective is not None and problem.objective._spans_all_axes():
        found["channels"] = (
            f"The last axis has {problem.shape[2]} entries, as colours do, but was smoothed along. "
            "For a colour picture, give channel_axis=-1; for a thin volume, TotalVariation(axes=(0, 1, 2))."
        )
    return found


def listed(names: Sequence[str]) -> str:
    """The names as in a sentence, cut short if they are many."""
    if len(names) > _MOST_NAMES:
        first = names[: _MOST_NAMES - 1]
        names = [*first, f"{len(names) - len(first)} more"]
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
