"""What the loop asks of a method."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from ..operators._checks import Array

if TYPE_CHECKING:
    from ._problem import Problem

Memory = dict[str, Any]


class Step(NamedTuple):
    """The outcome of one iteration.

    Attributes
    ----------
    x
        The next iterate: a new array, in the problem's shape and dtype.
    gain
        A sure lower bound on how much ‖x − z‖² fell, for every feasible z: Σ α(2 − α)d² over the
        projections. None if the step gives no such bound. The loop builds proofs from it.
    unsettled
        How far the method is from its own goal (optimality, say), relative to the image. The run
        converges when this and every violation are within `tol`.
    """

    x: Array
    gain: float | None = None
    unsettled: float = 0.0


Advance = Callable[[Array, int], Step]


class Method:
    """A way to make the next iterate: settings, and a step."""

    #: The keywords of `solve` that it can honour; None stands for plain feasibility.
    _goals: tuple[str | None, ...] = (None,)

    def _prepare(self, problem: "Problem", memory: Memory) -> Advance:
        """Check that `problem` suits this method, and return ``advance(x, k)`` for k = 0, 1, ...

        `advance` never writes to `x`. What must outlive the run, so that it can be continued from its
        result, goes in `memory` as picklable values; it arrives empty on a fresh start.
        """
        raise NotImplementedError
