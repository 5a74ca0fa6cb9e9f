"""What a run over a stack returns."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._core.advice import described
from .._core.checks import Array
from ..engine import Result

_SLICES_SHOWN = 10  # in a summary, which is to fit a screen however many there are


@dataclass(frozen=True, eq=False, repr=False)
class Volume:
    """How a stack went, as `reconstruct_ct` and `reconstruct_mri` return it. Print it for a summary.

    Slices are numbered as in the input, from 0.

    Parameters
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
        Of the first of the probes, in full; of a cone beam, the middle slab. None if it was not made here.
    warnings, corrections : dict of int to dict
        Those of each slice's `Result`, for the slices that have any.
    cuts : (array, array, array) or None
        For a stack of planes, its three middle cuts: (y, x), (z, x) and (z, y).

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging import ct, phantoms, volumes
    >>> geometry = ct.ParallelBeam(degrees=np.arange(30) * 6, center=15.5)
    >>> stack = np.stack([phantoms.shepp_logan_sinogram(geometry, 32)] * 4, axis=1)
    >>> volume = volumes.reconstruct_ct(stack, geometry, slices=slice(1, 3), fbp=True)
    >>> volume.status, volume.details["center"]
    ({1: 'direct', 2: 'direct'}, 15.5)
    """

    x: Array | None
    path: Path | None
    status: dict[int, str]
    failed: dict[int, str]
    details: dict[str, Any]
    resumed: int
    probe: Result | None
    warnings: dict[int, dict[str, str]] = field(default_factory=dict)
    corrections: dict[int, dict[str, Any]] = field(default_factory=dict)
    cuts: tuple[Array, Array, Array] | None = None

    def __repr__(self) -> str:
        remarks = self._corrected() + ["warning " + line for line in self._doubts()]
        return "\n".join(self._summary() + remarks + self._failures())

    def _summary(self) -> list[str]:
        counts = ", ".join(f"{count} {status}" for status, count in Counter(self.status.values()).items())
        earlier = f" ({self.resumed} from an earlier run)" if self.resumed else ""
        slices = "slices" if len(self.status) > 1 else "slice"
        lines = [f"{len(self.status)} {slices}{earlier}: {counts}"]
        width = max(map(len, self.details))
        for name, value in self.details.items():
            if value is not None:
                shown = f"{value:.6g}" if isinstance(value, float) else described(name, value)
                lines.append(f"  {name:{width}}  {shown}")
        return lines

    def _doubts(self) -> list[str]:
        """A line for each kind of warning."""
        return [f"({key}) {where}: " + advice for key, where, advice in self._by_key(self.warnings)]

    def _corrected(self) -> list[str]:
        return [
            f"corrected {key} {where}: {described(key, value)}"
            for key, where, value in self._by_key(self.corrections)
        ]

    def _by_key(self, remarks: dict[int, dict[str, Any]]) -> Iterator[tuple[str, str, Any]]:
        """Each key, the slices that have it, and its value in the first of them."""
        for key in dict.fromkeys(key for own in remarks.values() for key in own):
            first, *others = (index for index, own in remarks.items() if key in own)
            shown = ", ".join(map(str, others[:_SLICES_SHOWN]))
            if len(others) > _SLICES_SHOWN:
                shown += ", ..."
            where = f"in slice {first}" + (f" (and {len(others)} more: {shown})" if others else "")
            values = [own.get(key) for own in remarks.values()]
            is_shared = others and values.count(remarks[first][key]) == len(self.status)
            yield key, "in all slices" if is_shared else where, remarks[first][key]

    def _failures(self) -> list[str]:
        lines = [f"slice {index} failed: {cause}" for index, cause in self.failed.items()][:_SLICES_SHOWN]
        if others := list(self.failed)[_SLICES_SHOWN:]:
            lines.append(f"also failed: slices {', '.join(map(str, others))}")
        return lines
