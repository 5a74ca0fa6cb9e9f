"""What is kept of each chunk once its images are stored: how its slices went, and three cuts."""

from pathlib import Path
from typing import Any

import numpy as np

from .._core.advice import Advice
from .._core.checks import Array
from ..engine import Result
from ..pipeline import Plan
from ._store import Chunk
from ._volume import Volume


class Log:
    """How each slice went, by its number in the input. Chunks may be added in any order."""

    def __init__(self, slices: range) -> None:
        self._slices = slices
        self.entries: dict[int, dict[str, Any]] = {}
        self._cuts: tuple[Array, Array, Array] | None = None

    def add(self, start: int, chunk: Chunk) -> None:
        """Note the chunk that begins with slice `start` of the output."""
        if chunk.x.ndim == 3:
            self._add_to_cuts(start, chunk.x)
        entries = zip(self._slices[start:], chunk.status, chunk.causes, chunk.remarks, strict=False)
        for index, status, cause, remarks in entries:
            advice = {key: Advice(*parts) for key, parts in remarks.get("advice", {}).items()}
            warnings = remarks.get("warnings", {}) | advice
            self.entries[index] = {"status": status, "failed": cause, **remarks, "warnings": warnings}

    def _add_to_cuts(self, start: int, x: Array) -> None:
        count, (_, rows, columns) = len(self._slices), x.shape
        if self._cuts is None:
            down, across = np.empty((count, columns), x.dtype), np.empty((count, rows), x.dtype)
            self._cuts = np.empty_like(x[0]), down, across
        across_z, across_y, across_x = self._cuts
        stop = start + len(x)
        across_y[start:stop] = x[:, rows // 2]
        across_x[start:stop] = x[:, :, columns // 2]
        if start <= count // 2 < stop:
            across_z[...] = x[count // 2 - start]

    def __getitem__(self, kind: str) -> dict[int, Any]:
        """The "status", "failed", "warnings" or "corrections" of the slices that have any."""
        return {index: entry[kind] for index, entry in sorted(self.entries.items()) if entry.get(kind)}

    def record(self) -> dict[str, Any]:
        """What the output's record says of the slices."""
        remarks = {kind: self[kind] for kind in ("warnings", "corrections") if self[kind]}
        settled = ("converged", "direct", "failed")
        unconverged = [index for index, status in self["status"].items() if status not in settled]
        return {"failed": self["failed"], **remarks, "unconverged": unconverged}

    def volume(self, x: Any, path: Path | None, plan: Plan, resumed: int, probe: Result | None) -> Volume:
        remarks = self["warnings"], self["corrections"]
        status, failed = self["status"], self["failed"]
        return Volume(x, path, status, failed, plan["shared"], resumed, probe, *remarks, self._cuts)
