"""What a run over a stack returns."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._core.checks import Array
from ..engine import Result

_FAILURES_SHOWN = 10


@dataclass(frozen=True, eq=False, repr=False)
class Volume:
    """How a stack went. Slices are numbered as in the input, from 0.

    Attributes
    ----------
    x : array or None
        The images, slices first, if no output was named.
    path : pathlib.Path or None
        The output.
    status : dict of int to str
        For each slice, the status of its `Result`, or "failed".
    failed : dict of int to str
        Why each failed slice did. Its image is NaN.
    details : dict
        What the slices share, such as ``center`` and ``strength``, and on which ``probes`` it was found.
    resumed : int
        How many slices an earlier run had finished.
    probe : Result or None
        Of the first of the probes, in full. None if an earlier run made it.
    """

    x: Array | None
    path: Path | None
    status: dict[int, str]
    failed: dict[int, str]
    details: dict[str, Any]
    resumed: int
    probe: Result | None

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {status}" for status, count in Counter(self.status.values()).items())
        earlier = f" ({self.resumed} from an earlier run)" if self.resumed else ""
        lines = [f"{len(self.status)} slice{'s' * (len(self.status) > 1)}{earlier}: {counts}"]
        width = max(map(len, self.details))
        for name, value in self.details.items():
            if value is not None:
                lines.append(f"  {name:{width}}  {f'{value:.6g}' if isinstance(value, float) else value}")
        return "\n".join(lines + self._doubts() + self._failures())

    def _doubts(self) -> list[str]:
        """What the probe's message holds against its image, whatever the status."""
        doubt = self.probe.message.partition(" But ")[2] if self.probe else ""
        return [f"in slice {self.details['probes'][0]}, {doubt}"] if doubt else []

    def _failures(self) -> list[str]:
        lines = [f"slice {index} failed: {cause}" for index, cause in self.failed.items()][:_FAILURES_SHOWN]
        others = list(self.failed)[_FAILURES_SHOWN:]
        return lines + [f"also failed: slices {', '.join(map(str, others))}"] * bool(others)
