"""A scan in parts, which are read when their turn comes: slices, slabs, chunks of planes, or frames."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from .._core.advice import is_refusal
from .._core.checks import Array
from .._core.inputs import Reopening
from ..engine import Result
from ._correction import Correction
from ._options import Options
from ._scan import Scan, named

#: What all parts agree on, as plain data: the "findings" of the shared corrections, and the "shared" details,
#: such as the strength. A kind of stack may add its own keys.
Plan = dict[str, Any]

PROBES = 3  # the fewest whose median passes over an odd one, and that can miss a line
_SLICES_A_PROBE = 12  # a probe costs several slices' work


def attempt(work: Callable[..., Any], *arguments: Any) -> Any:
    """The value, or the exception if the part is to blame. A failing machine ends the run instead."""
    try:
        return work(*arguments)
    except (OSError, MemoryError):
        raise
    except Exception as error:
        is_refusal(error)  # noted now, while its traceback is whole
        return error


def one_line(error: Exception) -> str:
    """The cause of a failure, as it is recorded."""
    return " ".join(str(error).split()) or type(error).__name__


@dataclasses.dataclass(frozen=True)
class Rows:
    """Some slices of an array: those at `places` along `axis`."""

    array: Any
    axis: int
    places: range

    def read(self) -> Array:
        places, before = self.places, (slice(None),) * self.axis
        if places.step == 1:
            return np.asanyarray(self.array[*before, places.start : places.stop])
        join: Any = np.ma.concatenate if np.ma.isMaskedArray(self.array) else np.concatenate
        return join([self.array[*before, place : place + 1] for place in places], self.axis)

    def cut(self, start: int, stop: int) -> "Rows":
        """Fewer slices. Arrays of ours stay in their file; of any other, just these slices are kept."""
        rows = dataclasses.replace(self, places=self.places[start:stop])
        if isinstance(self.array, Reopening):
            return rows
        return Rows(rows.read(), self.axis, range(len(rows.places)))


class Probe(NamedTuple):
    """A part that was reconstructed on its own, to learn what all parts will share."""

    number: int
    result: Result
    findings: dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Stack:
    """It can be cut up, and the pieces sent to other processes."""

    #: The numbers of its slices.
    slices: range
    #: What differs from slice to slice, and what does not.
    arrays: dict[str, Rows]
    options: Options

    #: Our corrections of a part, in order.
    corrections: ClassVar[tuple[Correction, ...]] = ()
    #: Whether a piece of several slices is one part, and so large that memory holds one at a time.
    is_solid: ClassVar[bool] = False

    @property
    def steps(self) -> tuple[Correction, ...]:
        return *self.options["corrections"], *self.corrections

    def cut(self, start: int, stop: int, plan: Plan | None = None) -> "Stack":
        """A stack of fewer slices."""
        arrays = {name: rows.cut(start, stop) for name, rows in self.arrays.items()}
        return dataclasses.replace(self, slices=self.slices[start:stop], arrays=arrays)

    def but(self, **options: Any) -> Self:
        return dataclasses.replace(self, options=self.options | options)

    def scans(self, plan: Plan) -> Iterator[Scan]:
        """Read its parts."""
        raise NotImplementedError

    # The survey.

    def outlined(self) -> Plan:
        """What must be known of the whole before any part can be read."""
        return {"findings": {}, "shared": {}}

    def probes(self, plan: Plan) -> int:
        """How many parts must be reconstructed to complete the `plan`."""
        count, options = len(self.slices), self.options
        is_known = options["strength"] is not None or options.get("radius") is not None or options.get("fbp")
        needed = [0 if is_known else PROBES if count >= PROBES * _SLICES_A_PROBE else 1]
        for name, step in named(self.steps, options).items():
            needed += [step._probes(options, count)] if step.shared and name not in plan["findings"] else []
        return max(needed)

    def best_place(self) -> int | None:
        """That of the slice to probe, if the stack knows it. Else their `signal` tells."""
        return 0 if len(self.slices) == 1 else None

    def outline(self) -> Array | None:
        """A rough `signal` of every slice, if that is cheap. It finds a sample that fills only a few."""
        return None

    def signal(self) -> float:
        """How much there is to see in this one slice."""
        raise NotImplementedError

    def probe(self, place: int, plan: Plan) -> "Stack":
        return self.cut(place, place + 1, plan)

    def agreed(self, plan: Plan, probes: list[Probe]) -> Plan:
        """`plan`, with what the `probes` found."""
        shared = {"strength": self.options["strength"], "held_out_error": None}
        for name in shared:
            values = [probe.result.details.get(name) for probe in probes]
            if values := [value for value in values if value is not None and np.isfinite(value)]:
                shared[name] = float(np.median(values))
        steps = named(self.steps, self.options) if probes else {}
        findings = {name: step._agreed(probes, name) for name, step in steps.items() if step.shared}
        numbers = {"probes": [probe.number for probe in probes]}
        return plan | {"findings": findings | plan["findings"], "shared": plan["shared"] | shared | numbers}

    # The run.

    def thickness(self, plan: Plan) -> int:
        """How many slices are solved together, unless the user says."""
        return 1

    def require_room(self, thickness: int | None, in_memory: bool) -> None:
        """Refuse, before anything is read, parts that cannot be solved."""

    def by_slice(self, results: list[Result], plan: Plan) -> list[Result]:
        """A result for each slice, from those of the parts."""
        return results

    def joined(self, results: Iterator[tuple[int, Result]], plan: Plan) -> Result:
        """One result, from those of the parts as they end. Each comes with its first slice's place."""
        raise NotImplementedError


@dataclasses.dataclass(frozen=True)
class Ready(Stack):
    """Parts that are in memory, and have been corrected."""

    parts: list[Any]

    steps = ()

    def cut(self, start: int, stop: int, plan: Plan | None = None) -> Self:
        return dataclasses.replace(self, slices=self.slices[start:stop], parts=self.parts[start:stop])

    def scans(self, plan: Plan) -> Iterator[Scan]:
        return (part._but(options=self.options) for part in self.parts)
