"""Views without beam, without the object, or with half a frame."""

import numpy as np

from ...pipeline import FITTING, Correction
from .._angles import along_the_arc
from .._faults.air import stack_background
from .._faults.wild import bad_views
from .._scan import Views


class BadViews(Correction):
    key, _option = "views", FITTING["outliers"]

    def __init__(self, shared: bool = False) -> None:
        self.shared = shared

    def estimate(self, scan: Views) -> list[int] | None:
        order, radians = along_the_arc(scan.geometry.radians)
        views = scan.views[order]
        # A view in which the beam flickers is sound once it is levelled.
        if scan.options["drift"] and (offsets := stack_background(views)) is not None:
            views = views - offsets
        rows = views[:, views.shape[1] // 10 :: max(views.shape[1] // 5, 1)].swapaxes(0, 1)
        bad = np.sum([bad_views(row, radians) for row in rows], axis=0) > len(rows) / 2
        return sorted(order[bad].tolist()) or None

    def apply(self, scan: Views, finding: list[int]) -> Views:
        return scan._without(finding)
