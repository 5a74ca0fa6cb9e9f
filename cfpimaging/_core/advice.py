"""What is said to the user. Python and the command spell options differently, so those are kept as data."""

import linecache
import traceback
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self


class Setting(NamedTuple):
    """An option that a message names."""

    name: str
    #: None if the user is to choose it.
    value: Any = None
    #: What to type in the command, if no flag of it has this name.
    typed: str | None = None

    def __str__(self) -> str:
        return f"{self.name}={'' if self.value is None else self.value}"


class Advice(str):
    """Text in Python's wording that remembers its `parts`: words and settings. Adding text keeps them."""

    parts: tuple[str | Setting, ...]

    def __new__(cls, *parts: str | Sequence[Any]) -> Self:
        settled = tuple(part if isinstance(part, str) else Setting(*part) for part in parts)
        advice = super().__new__(cls, "".join(map(str, settled)))
        advice.parts = settled
        return advice

    def __add__(self, other: str) -> "Advice":
        return Advice(*self.parts, *parts_of(other))

    def __radd__(self, other: str) -> "Advice":
        return Advice(other, *self.parts)

    def __reduce__(self) -> tuple[Any, ...]:
        return Advice, self.parts


def setting(name: str, value: Any = None, typed: str | None = None) -> Advice:
    """``name=value``, to be joined to a message with +."""
    return Advice(Setting(name, value, typed))


def parts_of(text: str) -> tuple[str | Setting, ...]:
    """As plain data, from which ``Advice(*parts)`` makes the text again."""
    return text.parts if isinstance(text, Advice) else (text,)


def message_of(cause: object) -> str:
    """As `str`, but the advice in an exception or a warning stays advice."""
    own = cause.args[0] if isinstance(cause, BaseException) and len(cause.args) == 1 else cause
    return own if isinstance(own, Advice) else str(cause)


def worded(cause: object, spell: Callable[[Setting], str]) -> str:
    return "".join(part if isinstance(part, str) else spell(part) for part in parts_of(message_of(cause)))


def is_refusal(error: BaseException) -> bool:
    """Whether we raised it on purpose, as for bad input. An error from a bug arises on any other line.

    The answer is kept with the error, since its traceback does not travel between processes.
    """
    if "is_refusal" not in vars(error):
        *_, (origin, line) = traceback.walk_tb(error.__traceback__)
        is_ours = origin.f_globals.get("__name__", "").startswith("cfpimaging.")
        statement = linecache.getline(origin.f_code.co_filename, line).strip() or "raise "  # without source
        vars(error)["is_refusal"] = is_ours and statement.startswith("raise ")
    return bool(vars(error)["is_refusal"])


#: The corrections that are a dict of values for each view or line.
TABLES = "motion", "lines"


def described(key: str, value: Any) -> str:
    """A correction in one line. Values for each view or line are given by their root mean square."""
    if key not in TABLES or not isinstance(value, dict):
        return str(value)
    import numpy as np  # late, since the command's help must start quickly

    return ", ".join(
        f"{np.sum(own):g} left out"
        if name == "left_out"
        else f"{name} ±{np.sqrt(np.mean(np.square(own))):.2g}"
        for name, own in value.items()
    )
