"""Which method runs: the quickest that the operators and sets declare themselves fit for."""

from typing import Any

import numpy as np

from ..operators import RowOperator
from ._method import Method, as_method
from ._problem import Problem
from .methods._accelerated import Accelerated
from .methods._cyclic import CSP
from .methods._dual_blocks import DualBlocks
from .methods._dykstra import Dykstra
from .methods._filtered import Filtered
from .methods._haugazeau import Haugazeau
from .methods._levels import Levels
from .methods._primal_dual import PrimalDual, data_terms
from .methods._rounds import Rounds
from .methods._splitting import Splitting, has_exact_step

#: Unknowns. Up to here products are cheap beside the loop itself, and the surest method is the best.
_SMALL = 1000


def method_for(A: RowOperator, real: bool, weight: float | None = None) -> Method:
    """The quickest method for ``minimize=`` under a `Residual` on `A`, of those that apply `A` once a pass.

    Parameters
    ----------
    A : RowOperator
        The operator of the data. What it declares of itself decides.
    real : bool
        Whether the image and the data are both real.
    weight : float, optional
        Handed to the method: minimise ½‖A x − y‖² + weight·f(x), whatever the radius.

    Returns
    -------
    Method
        `DualBlocks` for an operator that can take its rows in blocks, `Accelerated` for one that is well
        conditioned, and else `PrimalDual`. An operator with a `cosine_bound` gets a method of its own.

    Examples
    --------
    >>> import cfpimaging as cfp
    >>> projector = cfp.ct.ParallelBeam(degrees=[0, 60, 120]).projector(8)
    >>> cfp.method_for(projector, real=True, weight=0.1)
    DualBlocks(weight=0.1)
    """
    if real and weight is not None and A.cosine_bound() is not None:
        return Filtered(weight)
    if A.has_block_pass and real:
        return DualBlocks(weight)
    return Accelerated(weight) if A.well_conditioned and weight is not None else PrimalDual(weight)


def chosen(given: Any, problem: Problem) -> Method:
    """The user's method, fitted to the problem's goal; or else the default."""
    method = _default(problem) if given is None else as_method(given)
    if problem.objective is not None and not problem._has_value and not isinstance(method, Accelerated):
        # Where a denoiser settles depends on the step, which the other methods change as they go.
        raise ValueError(f"{problem.objective.name} needs Accelerated and a Residual; or give it to fit")
    if problem.goal not in method.goals:
        name = type(method).__name__
        if problem.goal is None:
            raise ValueError(f"{name} needs {' or '.join(f'{goal}=' for goal in method.goals)}; or use CSP()")
        if problem.goal != "minimize" or not method._only_projects:
            raise ValueError(
                f"{name} cannot honour {problem.goal}=; leave method out, and a fitting one is chosen"
            )
        # Without constraints there is nothing to cut into blocks or to weigh, and every pass is the same.
        method = Levels(method if problem.constraints else CSP())
    return Rounds(method) if problem.objective is not None and problem.objective._rounds else method


def _default(problem: Problem) -> Method:
    """It may only project, though the goal is "minimize": `chosen` then makes a search over levels of it."""
    x, constraints = problem.start, problem.constraints
    if problem.nearest is not None:
        if all(constraint._is_exact(x) for constraint in constraints):
            return Dykstra()
        return Splitting() if any(constraint.as_split(x) for constraint in constraints) else Haugazeau()
    if problem.objective is None or problem.objective.as_splits(x) is None:
        return CSP()
    if not problem._has_value:
        return Accelerated()
    data = data_terms(problem)
    if x.size <= _SMALL or not data or has_exact_step(problem):
        return Splitting()
    residual = problem.constraints[min(data)].as_residual()
    if residual is None or len(data) > 1:
        return PrimalDual()
    return method_for(residual.A, real=np.isrealobj(x) and np.isrealobj(residual.y))


def second_try(first: Method, problem: Problem) -> Method | None:
    """A slower and surer method, for a problem that `first` left undecided."""
    if problem.objective is not None and not problem._has_value:
        return None
    if isinstance(first, PrimalDual | DualBlocks):
        return Splitting()
    # Where sets barely meet, remembered cuts do best; but only in few dimensions are there enough of them.
    if problem.start.size > _SMALL or isinstance(first, Levels | Rounds):
        return None
    if problem.objective is not None:
        return Levels(CSP())
    return Splitting() if isinstance(first, Haugazeau) else Haugazeau()
