"""Zingers, and pixels that are dead or hot for a while."""

from typing import Any

import numpy as np

from ..._core.checks import Array
from ...pipeline import FITTING, Correction
from .._angles import along_the_arc
from .._faults.air import stack_background
from .._faults.wild import wild_rays
from .._scan import Views


class Outliers(Correction):
    _option = FITTING["outliers"]

    def estimate(self, scan: Views) -> Any:
        rays = np.nonzero(self._wild(scan))
        return rays if rays[0].size else None

    def _wild(self, scan: Views) -> Array:
        order, radians = along_the_arc(scan.geometry.radians)
        views, wild = scan.views[order], np.zeros(scan.views.shape, bool)
        if scan.options["drift"] and (offsets := stack_background(views)) is not None:
            views = views - offsets
        for row in range(views.shape[1]):
            wild[order, row] = wild_rays(views[:, row], radians, scan.options["nonnegative"])
        return wild

    def apply(self, scan: Views, finding: Any) -> Views:
        return scan._without(tuple(finding))

    def report(self, finding: Any) -> dict[str, Any]:
        return {self.key: len(finding[0])}
