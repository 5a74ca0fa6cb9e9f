"""Superiorization."""

from typing import Any

from ..._core.checks import Array, integer, like, norm, number
from ...sets._function import ConvexFunction
from ...sets._proximal import as_function
from .._method import Advance, Memory, Method, Step, as_method
from .._problem import Problem

_MOST_HALVINGS = 20


class Superiorized(Method):
    """Any projection method, nudged downhill in a function before each pass (Censor, Davidi and Herman).

    The nudges have a finite sum, so the method still finds a feasible image: one where the function is
    usually lower, though not least. For the least, use ``minimize=``.

    Parameters
    ----------
    method : method
        Such as ``CSP()`` or ``BlockIterative(scaling="sart")``.
    function : function
        It needs only a value and a subgradient.
    steps : int
        Nudges before each pass. Each is halved until it does not raise the function.
    size : float
        The length of a first nudge, relative to the image after one pass.
    decay : float
        The factor by which the nudges shrink from pass to pass, strictly between 0 and 1.
    """

    def __init__(
        self, method: Method, function: Any, *, steps: int = 10, size: float = 0.05, decay: float = 0.97
    ) -> None:
        self.method, self.function = as_method(method), as_function(function, "function")
        if None not in self.method._goals:
            raise ValueError(f"method must be a projection method such as CSP(), got {self.method!r}")
        self.steps, self.size = integer(steps, "steps"), number(size, "size", above=0)
        self.decay = number(decay, "decay")
        if not 0 < self.decay < 1:
            raise ValueError(f"decay must lie strictly between 0 and 1, got {self.decay:g}")
        self._patience = self.method._patience

    def _prepare(self, problem: Problem, memory: Memory) -> Advance:
        if memory.get("method") != type(self.method).__name__:
            memory.clear()
            memory.update(method=type(self.method).__name__, inner={}, length=0.0)
        seek = self.method._prepare(problem, memory["inner"])

        def advance(x: Array, k: int) -> Step:
            step = seek(_descend(self.function, x, memory["length"], self.steps), k)
            memory["length"] *= self.decay
            if "started" not in memory and step.x.any():
                memory.update(started=True, length=self.size * norm(step.x))
            return step._replace(gain=None)  # a nudge may lead away from the feasible images

        return advance


def _descend(f: ConvexFunction, x: Array, length: float, steps: int) -> Array:
    """`x` after steps along −subgradient, none longer than `length`, and none of which raises `f`."""
    if length <= 1e-16 * norm(x):
        return x
    value = f(x)
    for _ in range(steps):
        slope = like(f._call("subgradient", x), x)
        if not slope.any():
            break
        direction = slope / norm(slope)
        for _ in range(_MOST_HALVINGS):
            trial = x - length * direction
            if (lower := f(trial)) <= value:
                break
            length /= 2
        else:
            break
        x, value = trial, lower
    return x
