"""Running the one loop until a rule of our own ends it."""

import dataclasses
from collections.abc import Callable
from typing import Any

from ..engine import Result, State, Status, solve

AMBIGUOUS = (
    "some columns of A are copies, near copies, close neighbours or combinations of those in the support, "
    "so the data cannot tell this estimate from others. Remove duplicate columns, or add measurements."
)


def run_until(
    rule: Callable[[State], str | None], *arguments: Any, **options: Any
) -> tuple[Result, str | None]:
    """`solve`, and the rule's reason if it is what ended the run (and not the user, or the loop itself)."""
    reasons: list[str | None] = [None]

    def watched(state: State) -> str | None:
        reasons[0] = rule(state)
        return reasons[0]

    result = solve(*arguments, stop=watched, **options)
    ours = result.status is Status.STOPPED and reasons[0] is not None and result._reason == reasons[0]
    return result, reasons[0] if ours else None


def judged(result: Result, status: Status, message: str, **changes: Any) -> Result:
    return dataclasses.replace(result, status=status, message=message, conflict=(), **changes)
