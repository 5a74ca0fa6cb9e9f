"""The settings of the paper's methods: the literal ones, and those that are safe at every size and scale."""

import functools
from dataclasses import dataclass

from .._core.checks import Relaxation, checked_relaxation, choice, integer, number


@dataclass(frozen=True)
class Schedule:
    relaxation: Relaxation  # α
    l1_relaxation: Relaxation  # λ
    l1_bound: float  # ε
    max_iter: int
    min_change: float  # γ


def settle(
    n: int,
    schedule: str,
    relaxation: Relaxation,
    l1_relaxation: Relaxation | None,
    l1_bound: float | None,
    max_iter: int | None,
    min_change: float | None,
) -> Schedule:
    """What the user gave, with the named schedule for the rest."""
    if choice(schedule, "schedule", ("safe", "paper")) == "paper":
        if l1_relaxation is None and _literal(n, 0) >= 2:
            raise ValueError(
                f'schedule="paper" takes λ = n / 70², which is {_literal(n, 0):.3g} for n = {n}; from '
                '2 on the iteration diverges. Use schedule="safe", or give l1_relaxation'
            )
        default = Schedule(1.8, functools.partial(_literal, n), 1e-4, 5000, 0.01 if n <= 1024 else 0.5)
    elif l1_bound is not None and number(l1_bound, "l1_bound", at_least=0) > 0:
        default = Schedule(1.8, 1.8, 0.0, 5000, 0.0)  # the sets should meet, so long steps do no harm
    else:
        default = Schedule(1.8, _fading, 0.0, 200, 0.0)
    try:
        l1_relaxation = default.l1_relaxation if l1_relaxation is None else checked_relaxation(l1_relaxation)
    except (TypeError, ValueError) as error:
        raise type(error)(f"l1_{error}") from None
    return Schedule(
        checked_relaxation(relaxation),
        l1_relaxation,
        default.l1_bound if l1_bound is None else number(l1_bound, "l1_bound", at_least=0),
        default.max_iter if max_iter is None else integer(max_iter, "max_iter"),
        default.min_change if min_change is None else number(min_change, "min_change", at_least=0),
    )


def _literal(n: int, k: int) -> float:
    return n / 70**2 if k <= 2000 else n / 100**2 / (1 + k / 1e4)


def _fading(k: int) -> float:
    """Long steps find the support; short ones then let the iterate settle near the least l1 norm."""
    return 0.5 / (1 + k / 30)
