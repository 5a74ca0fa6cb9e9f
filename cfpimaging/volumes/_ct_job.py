"""How a stack of CT slices is probed and solved."""

import dataclasses
from typing import Any

import numpy as np

from .. import ct
from .._core.checks import Array
from .._core.estimates import roughness
from ..ct._axis import Axis, checked_tilt, probes_for
from ..engine import History, Result, Status
from ..io import FileError
from ._job import Callback, Job, Settings, Work

_OUTLINE_VIEWS = 3  # the median of which passes over one bad view
_BINS = 16  # of columns, in which a faint sample rises above the noise
_OVER_NOISE = 3  # standard deviations, which the bins of an empty slice seldom reach


def removes_rings(job: Work) -> bool:
    """Counts and line integrals record this switch under different keys."""
    return job.settings["rings"] if "flat" in job.parts else job.settings.get("sinogram_rings", True)


def preparation(job: Work) -> Any:
    """The options of ``ct.prepare``. Rings are left to the next step, which knows the axis."""
    return {
        "flat_at": job.settings.get("flat_at"),
        "monitor": job.settings.get("monitor"),
        "outliers": job.settings.get("outliers", True),
        "rings": False,
        "return_corrections": True,
    }


@dataclasses.dataclass(frozen=True)
class CTJob(Job):
    """CT slices that each have a sinogram of their own."""

    #: The slices of the whole input. The axis is given at their middle.
    height: int

    def signal(self) -> float:
        values = self._sinograms()[0]
        values = values[np.isfinite(values)]
        return float(values.std()) if values.size else 0.0

    def outline(self) -> Array | None:
        projections = self.parts["projections"]
        views = np.linspace(0, projections.array.shape[0] - 1, _OUTLINE_VIEWS).astype(int)
        rows = slice(self.slices.start, self.slices[-1] + 1, self.slices.step)
        try:
            values: Array = np.ma.stack([projections.array[view : view + 1, rows][0] for view in views])
            if fields := [self.parts[name].read() for name in ("flat", "dark") if name in self.parts]:
                values = ct.prepare(values, *fields, rings=False)
        except (FileError, ValueError):  # each slice is told of when its turn comes
            return None
        return np.array(
            [_contrast(each) for each in np.ma.filled(values.astype(float), np.nan).swapaxes(0, 1)]
        )

    def fewest_probes(self) -> int:
        return probes_for(self.settings["geometry"].center, self._tilt, len(self.slices))

    def probe(self, progress: bool | None, callback: Callback) -> Result:
        sinograms, prepared = self._sinograms()
        axis, hardening = self._given_axis, self.settings.get("hardening", False)
        geometry, sinogram = axis.scan_of(self.slices[0], self.settings["geometry"]), sinograms[:, 0]
        if self.settings.get("fbp"):
            result = self._direct(sinogram, geometry, hardening)
        else:
            fit = {name: self.settings[name] for name in ("noise", "strength")}
            options = self._options(sinogram, callback) | fit
            result = ct.reconstruct(sinogram, geometry, **options, hardening=hardening, progress=progress)
        return self._with_remarks(result, axis, prepared[0])

    def agreed(self, probes: dict[int, Result]) -> Settings:
        axis = self._given_axis.through(probes, self._tilt is True)
        shared: Settings = {"center": axis.center}
        if axis.tilt:
            shared["tilt"] = axis.tilt
        if not axis.is_fixed:
            shared["center_is_fixed"] = False
        if self.settings.get("hardening"):
            shared["hardening"] = float(
                np.median([r.corrections.get("hardening", 0) for r in probes.values()])
            )
        return shared

    def solve(self, shared: Settings, callback: Callback) -> list[Result]:
        sinograms, prepared = self._sinograms()
        geometry, hardening = self.settings["geometry"], shared.get("hardening", False)
        axis = self._given_axis._replace(
            center=shared["center"],
            tilt=shared.get("tilt", 0.0),
            is_fixed=shared.get("center_is_fixed", True),
        )
        if self.settings.get("fbp"):
            scans = zip(sinograms.swapaxes(0, 1), self.slices, strict=True)
            results = [self._direct(each, axis.scan_of(index, geometry), hardening) for each, index in scans]
        else:
            results = ct.reconstruct_slices(
                sinograms,
                axis.scan_of((self.slices[0] + self.slices[-1]) / 2, geometry),
                tilt=axis.tilt * self.slices.step,
                strength=shared["strength"],
                hardening=hardening,
                **self._options(sinograms, callback),
            )
        return [
            self._with_remarks(result, axis, found) for result, found in zip(results, prepared, strict=True)
        ]

    @property
    def _tilt(self) -> bool | float:
        return checked_tilt(self.settings.get("tilt", True))

    @property
    def _given_axis(self) -> Axis:
        tilt = 0.0 if self._tilt is True else self._tilt
        return Axis(self.settings["geometry"].center, tilt, (self.height - 1) / 2)

    @property
    def _switches(self) -> dict[str, bool]:
        others = {name: self.settings.get(name, True) for name in ("outliers", "drift", "nonnegative")}
        return others | {"rings": removes_rings(self)}

    def _sinograms(self) -> tuple[Array, list[dict[str, Any]]]:
        """Line integrals, (angle, slice, column); and for each slice, what was corrected in its counts."""
        arrays: Any = {name: part.read() for name, part in self.parts.items()}
        counts = arrays.pop("projections")
        if not arrays:
            return counts, [{}] * counts.shape[1]
        slices = [
            ct.prepare(
                counts[:, i], **{name: field[:, i] for name, field in arrays.items()}, **preparation(self)
            )
            for i in range(counts.shape[1])
        ]
        return np.stack([sinogram for sinogram, _ in slices], axis=1), [found for _, found in slices]

    def _options(self, sinograms: Array, callback: Callback) -> Settings:
        options = {name: self.settings[name] for name in ("size", "constraints", "max_iter")}
        weights = ct.noise_weights(sinograms) if self.settings.get("photon_weights") else None
        return options | self._switches | {"callback": callback, "weights": weights}

    def _direct(self, sinogram: Array, geometry: ct.Geometry, hardening: bool | float) -> Result:
        """The filtered back-projection of the corrected sinogram, in the form of a result."""
        mended = ct.correct(sinogram, geometry, hardening=hardening, **self._switches)
        return Result(
            ct.fbp(
                mended.sinogram,
                mended.geometry,
                self.settings["size"],
                filter=self.settings.get("filter", "ramp"),
            ),
            Status.DIRECT,
            {},
            History(np.zeros(0, int), {}),
            0,
            "this is the filtered back-projection, which is not held against the data.",
            details={"center": mended.geometry.center, "pixel": geometry.pixel},
            corrections=mended.corrections,
        )

    def _with_remarks(self, result: Result, axis: Axis, prepared: dict[str, Any]) -> Result:
        """`result` with what the stack knows of the axis, and with the corrections made to its counts."""
        result = axis.told(result, self.parts["projections"].array.shape[2])
        if "flat" in self.parts:  # a slice of air can look like counts
            result.warnings.pop("counts", None)
        return dataclasses.replace(result, corrections=prepared | result.corrections)


def _contrast(views: Array) -> float:
    """How far a few views of one slice vary along the detector, if by more than noise; else 0."""
    views = np.nan_to_num(views, posinf=0, neginf=0)
    bins = np.array_split(views, min(_BINS, views.shape[1]), axis=1)
    contrast = float(np.median(np.std([np.median(each, axis=1) for each in bins], axis=0)))
    return contrast if contrast > _OVER_NOISE * roughness(views) / bins[0].shape[1] ** 0.5 else 0.0
