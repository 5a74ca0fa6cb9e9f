"""The rotation axis of a slice, and its lean across a stack."""

import math
from typing import Any

import numpy as np

from ..._core.advice import setting
from ..._core.checks import number
from ...pipeline import PROBES, Correction, Option, Options, Probe
from .._center import centered, is_fixed
from .._scan import Views
from .rings import stripes_in

_FEWEST_SLICES = 9  # over fewer, even a tilt of 3° moves the axis by under half a column
_LEAST_DRIFT, _OVER_STRAYS = 0.5, 6  # columns from the first probe to the last; and times their scatter
_MOST_ROWS = 2  # by which a slice may miss its own row at the detector's ends, without a warning


def unfixed(center: float) -> str:
    return (
        "The data cannot fix the rotation axis: they fit about as well with it on other columns. It was put "
        f"on column {center:g}; give " + setting("center") + " if you know it."
    )


def misplaced(found: float, given: float) -> str:
    return (
        f"The views fit better with the axis on column {found:.1f} than on {given:g}, which was given and "
        "used. Leave " + setting("center") + " out to have it found."
    )


class Axis(Correction):
    """Its finding has the "center" at the stack's middle, and the "tilt" in columns from slice to slice."""

    key, shared, _always = "tilt", True, True
    _option = Option(
        "tilt",
        True,
        "bool or float",
        "The columns by which the axis moves from one slice to the next; the geometry's centre is then that "
        f"of the stack's middle. If True, it is found with the centre, from {_FEWEST_SLICES} slices on.",
        lambda tilt, name: tilt if tilt is True else number(0 if tilt is False else tilt, name),
        "--tilt COLUMNS",
        "by which the axis moves from slice to slice; 0 for one centre in all",
    )

    def estimate(self, scan: Views) -> dict[str, Any]:
        tilt, center = scan.options.get("tilt", True), scan.geometry.center
        finding = {"tilt": 0.0 if tilt is True else tilt, "columns": scan.data.shape[1], "row": scan.rows[0]}
        if center is not None:
            return finding | {"center": center, "is_fixed": True, "is_own": False, "may_lean": False}
        # A stripe looks like a wire on the axis, and would draw the centre toward it.
        data = scan.data - (stripes_in(scan.views, scan._in_order(), [None]) if scan.options["rings"] else 0)
        geometry = centered(data, scan.geometry)
        finding["center"] = geometry.center - finding["tilt"] * scan.rows[0]
        fixed = not np.nanmax(data) > 0 or is_fixed(data, geometry)
        return finding | {"is_fixed": bool(fixed), "is_own": True, "may_lean": tilt is True}

    def apply(self, scan: Views, finding: dict[str, Any]) -> Views:
        center = round(finding["center"] + finding["tilt"] * scan.rows[0], 6)
        return scan._but(geometry=scan.geometry.with_center(center))

    def report(self, finding: dict[str, Any]) -> dict[str, Any]:
        return {self.key: finding["tilt"]} if finding["tilt"] else {}

    def advice(self, finding: dict[str, Any]) -> dict[str, str]:
        warnings = {} if finding["is_fixed"] else {"center": unfixed(finding["center"])}
        if (rows := abs(finding["tilt"]) * finding["columns"] / 2) > _MOST_ROWS:
            warnings[self.key] = (
                f"The axis leans by {math.degrees(math.atan(finding['tilt'])):.2g}°. Each slice has its own "
                f"centre, but a row's ends still see matter {rows:.0f} slices away. If the object changes "
                "that quickly along the axis, turn the projections upright first."
            )
        return warnings

    def _probes(self, options: Options, count: int) -> int:
        if options["geometry"].center is not None:
            return 0
        return PROBES if options["tilt"] is True and count >= _FEWEST_SLICES else 1

    def _agreed(self, probes: list[Probe], name: str) -> dict[str, Any]:
        """It leans only if that is plain."""
        first = probes[0].findings[name]
        if not first["is_own"]:
            return dict(first)
        fixed = [probe for probe in probes if probe.findings[name]["is_fixed"]]
        places = [(each.findings[name]["row"], each.result.center) for each in fixed or probes]
        rows, columns = np.transpose(places)
        tilt = first["tilt"]
        if first["may_lean"] and len(fixed) >= PROBES:
            line = np.polyfit(rows, columns, 1)
            strays = abs(np.polyval(line, rows) - columns).max()
            if abs(line[0]) * np.ptp(rows) > max(_LEAST_DRIFT, _OVER_STRAYS * strays):
                tilt = float(f"{line[0]:.4g}")
        center = round(float(np.median(columns - tilt * rows)), 2)
        return {**first, "center": center, "tilt": tilt, "is_fixed": bool(fixed), "is_own": False}
