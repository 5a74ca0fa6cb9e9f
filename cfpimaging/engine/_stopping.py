"""What a callback sees, and ready-made rules for ``solve(..., stop=)``."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, integer, norm, number
from ..operators import as_operator

_FAIRLY_WHITE = 0.3  # of a smooth residual's colour
_STEADY = 0.2  # noise does not shrink by more than this share in an iteration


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
    not fallen for `patience` iterations. It waits while the residual is far from white, or its size
    still changes quickly, since then it is not yet noise.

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
        self._least, self._least_at, self._last, self._size = math.inf, 0, 0, 0.0
        length = self.y.shape[-1]
        # A smooth residual has a colour of √(length / 3), and white noise about √(1 / (3 · rows)).
        self._fairly_white = max(
            _FAIRLY_WHITE * math.sqrt(length / 3), 3 * math.sqrt(length / (3 * self.y.size))
        )

    def __call__(self, state: State) -> str | None:
        residual = self._residual(state)
        colour, size = _colour(residual), norm(residual)
        is_steady = state.iteration == self._last + 1 and abs(size - self._size) <= _STEADY * size
        self._last, self._size = state.iteration, size
        if colour < self._least or not is_steady or self._least > self._fairly_white:
            self._least, self._least_at = colour, state.iteration
        return "the residual is as white as it gets" if self._last - self._least_at >= self.patience else None


def _colour(residual: Array) -> float:
    length = residual.shape[-1]
    power = (abs(np.fft.fft(residual.reshape(-1, length).astype(complex))) ** 2).mean(axis=0)
    slowest_first = np.argsort(abs(np.fft.fftfreq(length)), kind="stable")[1:]
    cumulative = np.cumsum(power[slowest_first])
    return norm(cumulative / cumulative[-1] - np.arange(1, length) / (length - 1)) if cumulative[-1] else 0.0
