"""A stage that wobbles, an object that slips, or an arc that is not as long as stated. The rays are moved."""

import functools
from typing import Any

import numpy as np

from ..._core.checks import Array, rms
from ..._core.estimates import SURE, vertex
from ...fitting import DECISIVE, Calibration, without
from ...pipeline import ByGroup, Option, Options, Probe, switch_or_table, table
from .._center import OFF_CENTER, is_limited
from .._poses import LEAST, Poses, moved
from .._preview import COARSEST, FEWEST_COLUMNS, FEWEST_VIEWS, USUAL, Preview, spread_views
from .._scan import Views
from .axis import Axis

NAMES = "shift", "degrees", "nearer"
_FINEST = 512  # columns, to which a wider detector is binned for the last rounds
_LEEWAY = 2  # columns, by which the object's shadow may be narrower than the grid needs
_SPAN_STEP, _MOST_SPAN_STEPS = 0.03, 8  # of the arc


class Motion(ByGroup):
    key, shared, _subject = "motion", True, "Shifts or turns of the views"
    _option = Option(
        "motion",
        True,
        "bool or dict",
        "Find where the object stood in each view, as on a stage that wobbles. Or give "
        '``result.corrections["motion"]``, which has for each view some of: "shift", in columns; '
        '"degrees", to add to its angle; "nearer", as a share of the source\'s distance; and "rise", in '
        "rows.",
        functools.partial(switch_or_table, (*NAMES, "rise")),
        "--keep-motion",
        "take the views' places and angles as stated",
    )

    def estimate(self, scan: Views) -> dict[str, Any] | None:
        if not scan.geometry._can_move:
            if scan.options[self.key] is not True:
                raise ValueError(
                    "motion needs our own projector, but this geometry has another; leave it out"
                )
            return None
        if scan.options[self.key] is not True:
            return self.given(scan.options, NAMES, (len(scan.data),))
        views, columns = np.sort(scan._in_order()), scan.data.shape[-1]
        if len(views) < FEWEST_VIEWS or columns < FEWEST_COLUMNS or not np.nanmax(abs(scan.data)) > 0:
            return None
        if is_limited(scan.geometry.radians):  # a view that moved then looks like another object
            return None
        arc = np.degrees(np.unwrap(scan.geometry.radians))
        arc -= arc[views].mean()

        start: dict[str, Array] = {}

        def poses(chosen: Array, most: int, leeway: float = 0) -> Poses:
            preview, projector = scan._preview(chosen, most, leeway)
            # Unless the arc is plainly wrong, the prior would stretch it, to make the object rounder.
            trend = arc[chosen, None] if "degrees" in start else None
            return Poses(preview, scan.options["nonnegative"], projector, trend)

        few = spread_views(scan.data, scan.geometry)
        start = _far_start(poses(few, COARSEST), few, scan, views, arc)
        if not start and not poses(few, USUAL).suspects():
            return None
        if scan.data.ndim == 2 and Preview.of(scan.data, scan.geometry).is_reversed(
            scan.options["nonnegative"]
        ):
            return None  # motion could mimic that, and would hide the cause
        start = {name: values[views] for name, values in start.items()}
        model = poses(views, USUAL, _LEEWAY + abs(start.get("shift", np.zeros(1))).max())
        if (found := model.estimate(start, scan.options["seed"])) is None:
            if "degrees" not in start:
                return None
            # Held-out rays have borne out the span already, if not each view's own angle.
            found = Calibration(dict.fromkeys(model.least, np.zeros(len(views))) | start, views[:0], True)
        parameters = found.parameters
        if _is_only_the_axis(parameters, scan.options["geometry"].center is not None):
            return None
        if columns > USUAL:
            parameters = poses(views, _FINEST, _LEEWAY + abs(parameters["shift"]).max())._refined(parameters)
        whole = {name: np.bincount(views, values, len(scan.data)) for name, values in parameters.items()}
        finding = table(whole, found.is_settled)
        return finding and finding | {"span": _span(arc[views], parameters["degrees"])}

    def apply(self, scan: Views, finding: dict[str, Any]) -> Views:
        return scan._but(
            geometry=moved(scan.geometry, {name: np.array(own) for name, own in finding["values"].items()})
        )

    def report(self, finding: dict[str, Any]) -> dict[str, Any]:
        return super().report(finding) | ({"span": finding["span"]} if finding.get("span") else {})

    def _probes(self, options: Options, count: int) -> int:
        return int(options[self.key] is True)

    def _agreed(self, probes: list[Probe], name: str) -> dict[str, Any] | None:
        """The first that most of them bear out. Its shifts count from that probe's own axis."""
        found = [probe for probe in probes if probe.findings[name]]
        if 2 * len(found) <= len(probes) or "Axis" not in probes[0].findings:
            return found[0].findings[name] if len(found) == len(probes) else None
        finding, axis = found[0].findings[name], Axis()._agreed(probes, "Axis")
        apart = found[0].result.center - axis["center"] - axis["tilt"] * found[0].findings["Axis"]["row"]
        if "shift" not in finding["values"] or abs(apart) < LEAST / 10:
            return dict(finding)
        return {
            **finding,
            "values": finding["values"] | {"shift": [own + apart for own in finding["values"]["shift"]]},
        }


def _far_start(coarse: Poses, few: Array, scan: Views, views: Array, arc: Array) -> dict[str, Array]:
    """Values for all views, if the scan is further off than slopes can lead. `coarse` has only a `few`."""
    start, plain = dict[str, Array](), coarse.guess({})
    shifts = np.bincount(views, _by_centers_of_mass(scan, views), len(arc))
    if rms(shifts[few]) > coarse._preview.binning / 4 and coarse.guess({"shift": shifts[few]}).beats(
        plain, material=DECISIVE
    ):
        start["shift"] = shifts
        plain = coarse.guess({"shift": shifts[few]})

    def stretched(steps: float) -> Any:
        return coarse.guess(
            {name: own[few] for name, own in (start | {"degrees": steps * _SPAN_STEP * arc}).items()}
        )

    cost, best = functools.cache(lambda steps: stretched(steps).cost()), 0
    while abs(best) < _MOST_SPAN_STEPS and (lowest := min(best, best - 1, best + 1, key=cost)) != best:
        best = lowest
    if best and abs(best) < _MOST_SPAN_STEPS:
        steps = best + vertex(cost(best - 1), cost(best), cost(best + 1))
        if stretched(steps).beats(plain, material=DECISIVE):
            start["degrees"] = steps * _SPAN_STEP * arc
    return start


def _by_centers_of_mass(scan: Views, views: Array) -> Array:
    """That of an object which stands still, and is seen whole, follows a sine about the axis."""
    profiles, radians = np.nansum(scan.views, axis=1)[views].clip(0), scan.geometry.radians[views]
    centers = profiles @ np.arange(profiles.shape[1]) / np.maximum(profiles.sum(axis=1), np.finfo(float).tiny)
    places = np.c_[np.ones(len(views)), np.cos(radians), np.sin(radians)]
    return without(places, centers, np.ones(len(views)))


def _is_only_the_axis(parameters: dict[str, Array], is_given: bool) -> bool:
    """One shift for all views is no motion. If the user's centre is wrong, a warning says so."""
    shift, spread = abs(parameters["shift"].mean()), parameters["shift"].std()
    if is_given and shift > max(SURE * spread, OFF_CENTER / 2):
        return True
    return bool(spread < LEAST and not any(own.any() for name, own in parameters.items() if name != "shift"))


def _span(arc: Array, degrees: Array) -> float | None:
    """The true arc over the stated one, if the angles' errors grow along it by more than chance."""
    slope = arc @ degrees / (arc @ arc or 1)
    error = rms(degrees - slope * arc) / (np.linalg.norm(arc) or 1)
    return (
        round(1 + float(slope), 4)
        if rms(slope * arc) > max(SURE * error * rms(arc), rms(degrees) / 2)
        else None
    )
