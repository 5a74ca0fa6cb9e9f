"""Callbacks and stopping rules: functions of a run's state that may end it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .checks import as_list

Rule = Callable[[Any], Any]


def checked_rules(callback: Any, stop: Any) -> list[Rule]:
    rules = as_list(callback) + as_list(stop)
    for rule in rules:
        if not callable(rule) or isinstance(rule, type):
            raise TypeError(f"callback and stop must be functions of the state, got {rule!r}")
    return rules


def reason_to_stop(rules: list[Rule], state: Any) -> str | None:
    """The first reason that a rule gives. All are called even so, since a rule may also record the run."""
    reason = None
    for rule in rules:
        try:
            answer = rule(state)
        except StopIteration:
            answer = True
        if isinstance(answer, str | bool | np.bool_) and answer:
            reason = reason or (answer if isinstance(answer, str) else "the callback asked for it")
    return reason
