"""Columns that read too much or too little in all views, which would show as rings."""

from typing import Any

import numpy as np

from ..._core.checks import Array, rms
from ...pipeline import Correction, Option
from .._faults.rings import ring_offsets
from .._scan import Views
from .._sinogram import figure


class Rings(Correction):
    _option = Option(
        "rings",
        True,
        "bool",
        "Subtract stripes that are the same in all views, which would show as ring artifacts.",
        flag="--keep-rings",
        help="do not remove stripes that are the same in all views",
    )

    def estimate(self, scan: Views) -> dict[str, Any] | None:
        offsets = self._offsets(scan)
        return {"rows": scan.rows, "offsets": offsets} if offsets is not None and offsets.any() else None

    def _offsets(self, scan: Views) -> Array | None:
        offsets = ring_offsets(scan.data, scan.geometry)
        return None if offsets is None else offsets[None]

    def apply(self, scan: Views, finding: dict[str, Any]) -> Views:
        return scan._less(scan._shares(finding["rows"]) @ np.asarray(finding["offsets"], scan.data.dtype))

    def report(self, finding: dict[str, Any]) -> dict[str, Any]:
        return {self.key: figure(rms(np.asarray(finding["offsets"])))}
