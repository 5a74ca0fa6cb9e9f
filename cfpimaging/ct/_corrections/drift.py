"""A beam that is dimmer or brighter than it was in the flat field."""

from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from ...pipeline import Correction, Option
from .._angles import along_the_arc
from .._faults.air import stack_background
from .._scan import Views
from .._sinogram import figure

_DEGREE = 2  # of the air's level along a row


class Drift(Correction):
    _option = Option(
        "drift",
        True,
        "bool",
        "Subtract what the air beside the object reads in each view.",
        flag="--keep-drift",
        help="do not take the beam's level from the air or the monitor",
    )

    def __init__(self, shared: bool = False) -> None:
        self.shared = shared

    def estimate(self, scan: Views) -> dict[str, Any] | None:
        order, columns = along_the_arc(scan.geometry.radians)[0], scan.data.shape[-1]
        if (offsets := stack_background(scan.views[order])) is None:
            return None
        offsets = offsets[np.argsort(order)]
        levels = offsets.mean(axis=(1, 2))
        terms = polynomial.polyfit(np.linspace(-1, 1, columns), offsets.reshape(-1, columns).T, _DEGREE)
        air = terms.T.reshape(*offsets.shape[:2], -1)
        return {"rows": scan.rows, "air": air, "range": [figure(levels.min()), figure(levels.max())]}

    def apply(self, scan: Views, finding: dict[str, Any]) -> Views:
        terms = scan._shares(finding["rows"]) @ np.array(finding["air"], scan.data.dtype)
        powers = polynomial.polyvander(np.linspace(-1, 1, scan.data.shape[-1]), _DEGREE)
        return scan._less(terms @ powers.T.astype(terms.dtype))

    def report(self, finding: dict[str, Any]) -> dict[str, Any]:
        return {self.key: tuple(finding["range"])}
