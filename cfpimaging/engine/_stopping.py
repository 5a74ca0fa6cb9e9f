"""What a callback sees, and ready-made rules for ``solve(..., stop=)``."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, integer, norm, number
from ..operators import as_operator


class State:
    """A run after an iteration, as callbacks and stopping rules see it.

    Attributes
    ----------
    x : array
        The iterate. It is read-only, and safe to keep.
    iteration : int
        How many are done: 1 at the first call.
    seconds : float
        Since `solve` was called.
    """

    def __init__(
        self, x: Array, iteration: int, seconds: float, measure: Callable[[], dict[str, float]]
    ) -> None:
        self.x, self.iteration, self.seconds, self._measure = x.view(), iteration, seconds, measure
        self.x.flags.writeable = False

    @property
    def violations(self) -> dict[str, float]:
        """As in `Result`. They are measured when you ask, at about the cost of an iteration."""
        return self._measure()


class TimeBudget:
    """Stop after the first iteration that ends past this many `seconds`."""

    def __init__(self, seconds: float) -> None:
        self.seconds = number(seconds, "seconds", at_least=0)

    def __call__(self, state: State) -> str | None:
        return f"the time budget of {self.seconds:g} s is spent" if state.seconds >= self.seconds else None


class _ResidualRule:
    def __init__(self, A: Any, y: ArrayLike) -> None:
        self.A = as_operator(A)
        self.y = self.A.as_data(y)

    def _residual(self, state: State) -> Array:
        return self.A._matvec(state.x).reshape(self.y.shape) - self.y


class Discrepancy(_ResidualRule):
    """Stop once ‖A x − y‖ ≤ factor · noise · √m: fitting further would fit the noise.

    Parameters
    ----------
    A : operator
    y : array
    noise : float
        The standard deviation of one sample.
    factor : float
        A margin, usually a little above 1.
    """

    def __init__(self, A: Any, y: ArrayLike, noise: float, factor: float = 1.02) -> None:
        super().__init__(A, y)
        self.radius = (
            number(factor, "factor", above=0) * number(noise, "noise", at_least=0) * math.sqrt(self.y.size)
        )

    def __call__(self, state: State) -> str | None:
        return (
            "the residual is down to the noise level" if norm(self._residual(state)) <= self.radius else None
        )


class Whiteness(_ResidualRule):
    """Stop when A x − y looks most like white noise. It needs no noise level.

    The measure is the distance of the residual's normalized cumulative periodogram from a straight
    line, taken along the data's last axis and averaged over the others. The rule fires when that has
    not fallen for `patience` iterations.

    Parameters
    ----------
    A : operator
    y : array
    patience : int
    """

    def __init__(self, A: Any, y: ArrayLike, patience: int = 2) -> None:
        super().__init__(A, y)
        if self.y.shape[-1] < 8:
            raise ValueError(f"y needs 8 or more samples along its last axis, got shape {self.y.shape}")
        self.patience = integer(patience, "patience")
        self._least, self._least_at, self._last = math.inf, 0, 0

    def __call__(self, state: State) -> str | None:
        if state.iteration != self._last + 1:  # another run has begun
            self._least = math.inf
        self._last = state.iteration
        colour = _colour(self._residual(state))
        if colour < self._least:
            self._least, self._least_at = colour, state.iteration
        return "the residual is as white as it gets" if self._last - self._least_at >= self.patience else None


def _colour(residual: Array) -> float:
    length = residual.shape[-1]
    power = (abs(np.fft.fft(residual.reshape(-1, length).astype(complex))) ** 2).mean(axis=0)
    slowest_first = np.argsort(abs(np.fft.fftfreq(length)), kind="stable")[1:]
    cumulative = np.cumsum(power[slowest_first])
    return norm(cumulative / cumulative[-1] - np.arange(1, length) / (length - 1)) if cumulative[-1] else 0.0
