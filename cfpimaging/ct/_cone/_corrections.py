"""The corrections of a cone beam, in order.

Some faults show only in whole views: the beam's level, bad views, broad rings. They are found once, on an
`Overview`, so that all slabs agree on them. The others are found in each slab.
"""

from typing import Any

import numpy as np

from ...pipeline import Correction
from .._center import OFF_CENTER, is_fixed, is_limited
from .._corrections import BadViews, Drift, Hardening, Motion, Outliers, Rings
from .._corrections.axis import misplaced, unfixed
from .._corrections.rise import Rise
from .._sinogram import densest_slice
from ._align import aligned
from ._overview import ConeViews, Overview

REVERSED = (
    "The views fit better with their angles negated, so they were. If the angles were right, the detector's "
    "columns run the other way, and the volume is a mirror image."
)


class Alignment(Correction):
    """The centre, the detector's roll and the direction of turning, where the geometry leaves them open."""

    shared = True

    def estimate(self, scan: Overview) -> dict[str, Any]:
        given = scan.geometry
        geometry, seen = aligned(*scan.sample, given)
        is_open = given.center is None and is_limited(given.radians)
        return {
            "center": geometry.center,
            "roll": geometry.roll or 0.0,
            "direction": 1 if np.array_equal(geometry.radians, given.radians) else -1,
            "roll_is_given": given.roll is not None,
            "better": seen if given.center is not None and abs(seen - given.center) > OFF_CENTER else None,
            "is_fixed": not is_open or bool(is_fixed(scan.data[:, densest_slice(scan.data)], geometry._fan)),
        }

    def apply(self, scan: ConeViews, finding: dict[str, Any]) -> ConeViews:
        return scan._but(geometry=scan.geometry._settled(finding))

    def report(self, finding: dict[str, Any]) -> dict[str, Any]:
        roll = {"roll": finding["roll"]} if finding["roll"] and not finding["roll_is_given"] else {}
        return roll | ({"direction": "reversed"} if finding["direction"] < 0 else {})

    def advice(self, finding: dict[str, Any]) -> dict[str, str]:
        warnings = {} if finding["is_fixed"] else {"center": unfixed(finding["center"])}
        if finding["direction"] < 0:
            warnings["direction"] = REVERSED
        if finding["better"] is not None:
            warnings["center"] = misplaced(finding["better"], finding["center"])
        return warnings


class SharedRings(Rings):
    """Stripes that run down the whole detector, which show best in the mean of many rows."""

    shared = True


_VIEWS, _DRIFT = BadViews(), Drift()
_VIEWS.shared = _DRIFT.shared = True
OF_OVERVIEW = _VIEWS, Outliers(), _DRIFT, Alignment(), SharedRings(), Rise(), Motion(), Hardening()
OF_SLAB = _VIEWS, Outliers(), _DRIFT, Alignment(), SharedRings(), Rings(), Rise(), Motion(), Hardening()
