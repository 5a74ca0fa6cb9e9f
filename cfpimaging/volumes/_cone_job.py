"""How a cone-beam volume is made in slabs. Each chunk is a slab, and reads the rows that see it."""

import dataclasses
from typing import Any

import numpy as np

from .. import ct
from .._core.checks import Array, Shape, as_range
from ..ct._cone._scan import ConeScan, Options, Plan
from ..engine import Result
from ._ct_job import preparation, removes_rings
from ._job import Callback, Part, Settings, SlabJob

_OPTIONS = ("noise", "strength", "constraints", "max_iter", "outliers", "drift", "hardening", "nonnegative")


@dataclasses.dataclass(frozen=True)
class ConeJob(SlabJob):
    """Its `slices` are those of the volume, and its `parts` are rows of the detector from `first_row` on."""

    detector: Shape
    first_row: int = 0
    plan: Plan | None = None
    #: The result of the slab that holds the slice `middle`, if this process has solved it. All cuts share it.
    middle: int = 0
    kept: list[Result] = dataclasses.field(default_factory=list)

    @classmethod
    def of(cls, parts: dict[str, Part], settings: Settings, slices: Any) -> "ConeJob":
        """`parts` hold all rows, and `slices` are the user's choice among those of the volume."""
        shape = tuple(parts["projections"].array.shape)
        job = cls(range(0), parts, settings, shape[1:])
        scan = job.scan()
        scan.check(shape)
        chosen = as_range(slices, scan.options.shape[0])
        if chosen.step != 1:
            raise ValueError(f"slices of a cone beam must be neighbours, got steps of {chosen.step}")
        if settings.get("tilt"):
            raise ValueError("tilt= is for a stack of slices; give a cone beam its roll=")
        return dataclasses.replace(job, slices=chosen, middle=chosen[len(chosen) // 2])

    def require_room(self, chunk: int | None, in_memory: bool) -> None:
        """Refuse, before anything is read, slabs that cannot be solved."""
        scan = self.scan()
        thickness = min(chunk or len(self.slices), len(self.slices))
        if scan.options.needs_volume and thickness < scan.options.shape[0]:
            raise ValueError(
                "a constraint on the whole volume needs all slices at once; leave out slices= and chunk="
            )
        scan.require_room(self.dtype.itemsize, self.slices, chunk, in_memory)

    def scan(self, prepared: dict[int, dict[str, Any]] | None = None) -> ConeScan:
        """What is corrected in the counts goes into `prepared`, by the first of the rows that were read."""
        settings = self.settings
        chosen = {name: settings[name] for name in _OPTIONS if name in settings}
        chosen |= {
            "rings": removes_rings(self),
            "filter": settings.get("filter", "ramp") if settings.get("fbp") else None,
        }

        def read(rows: range) -> tuple[Array, Array | None]:
            views, found = self._line_integrals(rows)
            if prepared is not None and rows.start >= max(prepared, default=0):
                # The empty entry marks how far the survey has come, so that no row counts twice.
                prepared[rows.start], prepared[rows.stop] = found, {}
            return views, ct.noise_weights(views) if settings.get("photon_weights") else None

        return ConeScan(
            read, self.detector, settings["geometry"], Options.of(settings["size"], self.detector, **chosen)
        )

    def _line_integrals(self, rows: range) -> tuple[Array, dict[str, Any]]:
        start, stop = rows.start - self.first_row, rows.stop - self.first_row
        arrays: Any = {name: part.cut(start, stop).read() for name, part in self.parts.items()}
        values = arrays.pop("projections").astype(self.dtype, copy=False)
        if not arrays:
            values = np.ma.filled(values, np.nan)
            return np.where(np.isfinite(values), values, np.nan), {}
        return ct.prepare(values, **arrays, **preparation(self))

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(float if self.parts["projections"].array.dtype == float else np.float32)

    def planned(self, chunk: int | None, progress: bool | None) -> Settings:
        prepared: dict[int, dict[str, Any]] = {}
        scan = self.scan(prepared)
        plan = scan.survey(progress)
        if "flat" in self.parts:  # they were counts, and have been dealt with
            plan.warnings.pop("counts", None)
        for found in prepared.values():
            wild = plan.corrections.get("flat_outliers", 0) + found.get("flat_outliers", 0)
            plan.corrections |= found | ({"flat_outliers": wild} if wild else {})
        return {
            "shape": list(scan.options.shape[1:]),
            "dtype": self.dtype.name,
            "chunk": chunk or scan.layout(plan).thickness(self.dtype.itemsize, self.slices),
            "shared": plan.details | {"probes": [self.middle]},
            "cone": dataclasses.asdict(plan),
        }

    def under(self, plan: Settings) -> "ConeJob":
        return dataclasses.replace(self, plan=Plan.restored(plan["cone"]))

    def cut(self, start: int, stop: int) -> "ConeJob":
        assert self.plan is not None
        job = super(ConeJob, dataclasses.replace(self, parts={})).cut(start, stop)
        rows = self.scan().layout(self.plan).slab(job.slices).rows
        ends = rows.start - self.first_row, rows.stop - self.first_row
        parts = {name: part.cut(*ends) for name, part in self.parts.items()}
        return dataclasses.replace(job, parts=parts, first_row=rows.start)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"kept": []}  # a whole slab is not sent to the workers

    def solve(self, shared: Settings, callback: Callback) -> list[Result]:
        """A result for each slice of the slab, with the wild rays of its own rows."""
        assert self.plan is not None
        scan = self.scan()
        result = scan.solve(self.plan, self.slices, callback)
        layout, slices = scan.layout(self.plan), []
        own = layout.own_rows(self.slices)
        if self.middle in self.slices:
            where = {"slices": (self.slices.start, self.slices.stop), "rows": (own.start, own.stop)}
            self.kept.append(dataclasses.replace(result, details=result.details | where))
        for index, plane in zip(self.slices, result.x, strict=True):
            corrections = dict(result.corrections)
            if result.evidence is not None and corrections.pop("outliers", None):
                rows = layout.own_rows(range(index, index + 1))
                wild = result.evidence.outliers[:, rows.start - own.start : rows.stop - own.start]
                if wild.any():
                    corrections["outliers"] = int(wild.sum())
            slices.append(dataclasses.replace(result, x=plane, corrections=corrections))
        return slices
