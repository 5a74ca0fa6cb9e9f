"""A cone-beam scan as a stack of slabs, each of which reads the rows that see it."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from ..._core.advice import Advice, parts_of, setting
from ..._core.checks import Shape, as_range, norm
from ..._core.estimates import TOL
from ...engine import Evidence, Result, Status
from ...pipeline import Options, Plan, Probe, Rows, joined, merged
from .._doubts import COUNTS
from .._sinogram import check_views, looks_like_counts
from .._stack import Projections
from .._window import check_shapes
from ._corrections import OF_OVERVIEW, OF_SLAB
from ._extent import Extent, extent_of
from ._fdk import is_offset
from ._geometry import ConeBeam, volume_shape
from ._layout import Layout, Slab, require_room
from ._overview import Overview
from ._sets import Sets
from ._slab import ProbeViews, SlabViews

_READ_AT_ONCE = 1 << 26  # values
_SEARCHED_ROWS = 10  # with their rim, their slices fill two vectors
_SEARCH_PASSES = 25  # of each trial, and of the image on which the search ends, which nobody sees
_CUT_OFF = 0.05  # of the volume's side: so much may be missing at each end without a warning


@dataclasses.dataclass(frozen=True)
class Slabs(Projections):
    """Its `slices` are those of the volume, and its `arrays` hold the detector's rows from `first_row` on.

    Its plan has the key "cone": the object's "extent", whether the scan "is_offset", the search's "trials",
    and the "corrections" and "warnings" that hold for every slab.
    """

    detector: Shape
    first_row: int = 0
    #: Set for the rows on which the strength is searched for.
    searched: Slab | None = None

    corrections, is_solid = OF_SLAB, True

    @classmethod
    def of(cls, arrays: dict[str, Any], options: Options, slices: Any) -> Self:
        """`arrays` hold all rows, and `slices` are the user's choice among those of the volume."""
        shape = tuple(arrays["projections"].shape)
        check_views(shape, options["geometry"], "views", (3,))
        check_shapes(options, volume := volume_shape(options["size"], shape[1:]))
        if (chosen := as_range(slices, volume[0])).step != 1:
            raise ValueError(f"slices of a cone beam must be neighbours, got steps of {chosen.step}")
        if (tilt := options.get("tilt", True)) and tilt is not True:
            raise ValueError(setting("tilt") + " is for a stack; for a cone beam, give " + setting("roll"))
        rows = {name: Rows(each, 1, range(shape[1])) for name, each in arrays.items()}
        return cls(chosen, rows, options, shape[1:])

    @property
    def geometry(self) -> ConeBeam:
        geometry: ConeBeam = self.options["geometry"]
        return geometry._with_row(self.detector[0])

    @property
    def sets(self) -> Sets:
        return Sets(self.options, volume_shape(self.options["size"], self.detector))

    @property
    def plane(self) -> tuple[int, ...]:
        return self.sets.shape[1:]

    def layout(self, plan: Plan | None) -> Layout:
        """Without a `plan`, that of an object that fills the beam."""
        geometry, sets, is_direct = self.geometry, self.sets, bool(self.options.get("fbp"))
        if plan is not None:
            geometry = geometry._settled(plan["shared"])
        most = Extent.at_most(self.detector, geometry)
        extent = Extent(*plan["cone"]["extent"]) if plan and not is_direct else most
        needs = sets.need_planes, sets.need_volume
        return Layout(geometry, self.detector, sets.shape, extent, *needs, is_direct)

    def require_room(self, thickness: int | None, in_memory: bool) -> None:
        if self.sets.need_volume and min(thickness or math.inf, len(self.slices)) < self.sets.shape[0]:
            advice = "leave out " + setting("slices") + " and " + setting("chunk")
            raise ValueError("a constraint or prior on the whole volume needs all slices at once; " + advice)
        require_room(self.layout(None), self.dtype.itemsize, self.slices, thickness, in_memory)

    def thickness(self, plan: Plan) -> int:
        return self.layout(plan).thickness(self.dtype.itemsize, self.slices)

    def _of_rows(self, rows: range, **changes: Any) -> Self:
        ends = rows.start - self.first_row, rows.stop - self.first_row
        arrays = {name: each.cut(*ends) for name, each in self.arrays.items()}
        return dataclasses.replace(self, arrays=arrays, first_row=rows.start, **changes)

    def cut(self, start: int, stop: int, plan: Plan | None = None) -> Self:
        slices = self.slices[start:stop]
        return self._of_rows(self.layout(plan).slab(slices).rows, slices=slices)

    def _read(self, layout: Layout, slab: Slab, **fields: Any) -> SlabViews:
        arrays = {name: rows.read() for name, rows in self._of_rows(slab.rows).arrays.items()}
        data, weights, prepared = self.line_integrals(arrays)
        own: Any = {"_corrections": prepared, "whole": {}, "missing": np.isnan(data), "layout": layout}
        kind, rows = ProbeViews if self.searched else SlabViews, np.array(slab.rows)
        own |= {"data": data, "weights": weights, "geometry": self.geometry, "rows": rows, "slab": slab}
        return kind(options=self.options, **own | fields)

    def scans(self, plan: Plan) -> Iterator[SlabViews]:
        layout, cone = self.layout(plan), plan["cone"]
        details = {key: each for key, each in plan["shared"].items() if each is not None}
        details = {key: each for key, each in details.items() if key not in ("probes", "motion")}
        yield self._read(
            layout,
            self.searched or layout.slab(self.slices),
            whole=cone | {"details": details},
            _steps=self.steps,
            _findings=plan["findings"],
            _corrections=cone["corrections"],
            _warnings={key: Advice(*parts) for key, parts in cone["warnings"].items()},
        )

    def outlined(self) -> Plan:
        """Read all views once, for the faults, the geometry and the extent."""
        (rows, columns), largest, own = self.detector, self.layout(None), self.options["corrections"]
        step, prepared = _READ_AT_ONCE // (len(self.geometry.radians) * columns) + 1, []

        def blocks() -> Iterator[SlabViews]:
            for first in range(0, rows, step):
                some = range(first, min(first + step, rows))
                block = self._read(largest, largest.of_rows(some)._replace(rows=some))
                prepared.append(block._corrections)
                yield block._but(_steps=tuple(each for each in own if not each.shared))._corrected()

        steps = *(each for each in own if each.shared), *OF_OVERVIEW
        read = Overview.of(blocks(), rows, self.geometry, options=self.options, _steps=steps)
        overview, warnings = read._corrected(), dict[str, str]()
        views, chosen = overview.sample
        extent = extent_of(views, overview.geometry._resampled(chosen))
        if not self.has_counts and np.mean(list(map(looks_like_counts, read.data.swapaxes(0, 1)))) > 0.5:
            warnings["counts"] = COUNTS
        if self.sets.shape == (rows, columns, columns):
            warnings |= _of_size(extent, overview.geometry, self.sets.shape)
        findings = {name: found for name, found in overview._findings.items() if name != "Outliers"}
        cone: Any = {"extent": list(extent), "is_offset": is_offset(overview.data, overview.geometry)}
        cone["trials"] = []
        cone |= {"corrections": merged(prepared), "warnings": _stored(warnings)}
        shared = {name: findings["Alignment"][name] for name in ("center", "roll", "direction")}
        return {"findings": findings, "shared": shared, "cone": cone}

    def probes(self, plan: Plan) -> int:
        return 0 if self.sets.prior_shape else min(super().probes(plan), 1)

    def best_place(self) -> int:
        return len(self.slices) // 2

    def probe(self, place: int, plan: Plan) -> Self:
        """A few rows that show much of the object, without the sets that they cannot obey."""
        layout = self.layout(plan)
        first = min(layout.extent.best_row - _SEARCHED_ROWS // 2, self.detector[0] - _SEARCHED_ROWS)
        part = layout.of_rows(range(first, first + _SEARCHED_ROWS))
        # A slab's own tolerance would make a weak prior look better than it is.
        quick: Any = {"max_iter": _SEARCH_PASSES, "tol": TOL, "callback": None}
        quick["constraints"] = self.sets.local
        return self._of_rows(part.rows, searched=part).but(**quick)

    def agreed(self, plan: Plan, probes: list[Probe]) -> Plan:
        plan = super().agreed(plan, probes)
        plan["shared"]["probes"] = [self.slices[self.best_place()]]  # the slice whose slab a report shows
        for result in (probe.result for probe in probes):
            assert result.evidence is not None
            plan["cone"]["trials"] = list(result.evidence.trials.items())
            plan["cone"]["warnings"] |= _stored(result.warnings)
        return plan

    def by_slice(self, results: list[Result], plan: Plan) -> list[Result]:
        """Each has the outliers of its own rows."""
        (result,), layout, slices = results, self.layout(plan), []
        for index, plane in zip(self.slices, result.x, strict=True):
            corrections = dict(result.corrections)
            if result.evidence is not None and corrections.pop("outliers", None):
                rows = np.array(layout.own_rows(range(index, index + 1)), int) - result.rows[0]
                if count := int(result.evidence.outliers[:, rows].sum()):
                    corrections["outliers"] = count
            slices.append(dataclasses.replace(result, x=plane, corrections=corrections))
        return slices

    def joined(self, results: Iterator[tuple[int, Result]], plan: Plan) -> Result:
        if self.thickness(plan) >= len(self.slices):
            return next(results)[1]
        x, slabs = np.full(self.sets.shape, np.nan, self.dtype), []
        for start, slab in results:
            x[start : start + len(slab.x)] = slab.x
            assert slab.evidence is not None
            own = Evidence(slab.evidence.residual.copy(), slab.evidence.outliers, slab.evidence.trials)
            slabs.append(dataclasses.replace(slab, x=x, evidence=own))  # and the overlap's memory is freed
            del slab
            if slabs[-1].status is Status.STOPPED:
                break
        whole, parts = joined(slabs, "slab"), [slab.evidence for slab in slabs if slab.evidence is not None]
        residual = np.concatenate([part.residual for part in parts], axis=1)
        wild = np.concatenate([part.outliers for part in parts], axis=1)
        details = {"radius": norm(residual), "rays_left_out": sum(slab.rays_left_out for slab in slabs)}
        details |= {"slabs": len(slabs), "slices": (0, len(x)), "rows": (0, residual.shape[1])}
        return dataclasses.replace(
            whole, details=whole.details | details, evidence=Evidence(residual, wild, parts[0].trials)
        )


def _stored(warnings: dict[str, str]) -> dict[str, Any]:
    return {key: parts_of(advice) for key, advice in warnings.items()}


def _of_size(extent: Extent, geometry: ConeBeam, shape: Shape) -> dict[str, str]:
    """With the detector shifted, the default volume may not hold all that was scanned."""
    heights = np.array([extent.first_row, extent.last_row]) - geometry.center_row
    needed = np.array([2 * abs(heights).max(), 2 * extent.radius, 2 * extent.radius])
    if (needed <= (1 + 2 * _CUT_OFF) * np.array(shape)).all():
        return {}
    size = tuple(max(side, math.ceil(least)) for side, least in zip(shape, needed, strict=True))
    advice = "The detector is off centre, and sees more than the volume holds. Give "
    return {"size": advice + setting("size", size) + "."}
