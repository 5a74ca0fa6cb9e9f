"""What the loop asks of a method."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from .._core.checks import Array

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
    violations
        Each constraint's violation at `x`, if the method knows them all for free. It spares the loop
        from measuring them.
    """

    x: Array
    gain: float | None = None
    unsettled: float = 0.0
    violations: list[float] | None = None


Advance = Callable[[Array, int], Step]


class Method:
    """A way to make the next iterate: settings, and a step."""

    #: The keywords of `solve` that it can honour; None stands for plain feasibility.
    _goals: tuple[str | None, ...] = (None,)
    #: Iterations for which the iterate may stand still before the run counts as stalled.
    _patience = 20

    def _prepare(self, problem: "Problem", memory: Memory) -> Advance:
        """Check that `problem` suits this method, and return ``advance(x, k)`` for k = 0, 1, ...

        `advance` never writes to `x`. What must outlive the run, so that it can be continued from its
        result, goes in `memory` as picklable values; it arrives empty on a fresh start.
        """
        raise NotImplementedError

    def __repr__(self) -> str:
        settings = (f"{key}={value!r}" for key, value in vars(self).items() if not key.startswith("_"))
        return f"{type(self).__name__}({', '.join(settings)})"


def as_method(method: Any, name: str = "method") -> Method:
    if isinstance(method, type):
        raise TypeError(f"{name} must be an instance, got the class: call it, as {method.__name__}()")
    if not isinstance(method, Method):
        raise TypeError(f"{name} must be a method such as CSP() or SSP(), got {method!r}")
    return method
