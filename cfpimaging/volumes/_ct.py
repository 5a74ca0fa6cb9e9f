"""Stacks of CT slices."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .. import ct
from .._core.checks import Array, PathLike, as_list, real_array
from ..ct import Geometry
from ..engine import Result
from ._job import Callback, Job, Part, Settings, as_array, as_range, switched_off
from ._run import Output, run
from ._volume import Volume

_CHUNK = 8


class CTJob(Job):
    def sinograms(self) -> Array:
        """Line integrals, (angle, slice, column)."""
        arrays = {name: part.read() for name, part in self.parts.items()}
        if "flat" not in arrays:
            return arrays["projections"]
        return ct.prepare(
            arrays["projections"], arrays["flat"], arrays.get("dark"), rings=self.settings["rings"]
        )

    def _options(self, shared: Settings, callback: Callback) -> Settings:
        options = {name: self.settings[name] for name in ("size", "constraints", "max_iter")}
        return options | {
            "geometry": self.settings["geometry"].with_center(shared["center"]),
            "callback": callback,
            "outliers": self.settings.get("outliers", True),
        }

    def signal(self, callback: Callback) -> float:
        values = self.sinograms()
        values = values[np.isfinite(values)]
        return float(values.std()) if values.size else 0.0

    def calibrate(self, callback: Callback) -> Settings:
        geometry = self.settings["geometry"]
        return {
            "center": ct.find_center(self.sinograms(), geometry)
            if geometry.center is None
            else geometry.center
        }

    def probe(self, shared: Settings, progress: bool | None, callback: Callback) -> Result:
        fit = {name: self.settings[name] for name in ("noise", "strength")}
        options = self._options(shared, callback) | fit
        return self._vetted(ct.reconstruct(self.sinograms()[:, 0], **options, progress=progress))

    def solve(self, shared: Settings, callback: Callback) -> list[Result]:
        options = self._options(shared, callback) | {"strength": shared["strength"]}
        return [self._vetted(result) for result in ct.reconstruct_slices(self.sinograms(), **options)]

    def _vetted(self, result: Result) -> Result:
        """A slice of air can look like counts; but what was prepared with a flat field is not."""
        if "flat" in self.parts:
            result.warnings.pop("counts", None)
        return result


def _field(value: Any, name: str, detector: tuple[int, ...], slices: range) -> Part:
    array = as_array(value, name)
    if len(array.shape) < 3 and array.shape in ((), detector):
        array = np.broadcast_to(real_array(array, name), (1, *detector))
    if array.shape[1:] != detector:
        raise ValueError(
            f"{name} must be a number, a frame of shape {detector} like each projection, or a stack of such "
            f"frames; got shape {array.shape}"
        )
    return Part(array, 1, slices)


def describe(geometry: Geometry) -> Settings:
    """The geometry, as it is recorded."""
    fan = math.isfinite(geometry.source_origin)
    names = ["pitch", *["source_origin", "source_detector"] * fan]
    lengths = {name: getattr(geometry, name) for name in names}
    return {"beam": "fan" if fan else "parallel", **lengths, "degrees": geometry.degrees.round(6)}


def reconstruct_ct(
    projections: Any,
    geometry: Geometry,
    output: PathLike | None = None,
    *,
    flat: Any = None,
    dark: Any = None,
    rings: bool = True,
    size: int | tuple[int, int] | None = None,
    noise: float | None = None,
    strength: float | None = None,
    constraints: Iterable[Any] = (),
    max_iter: int | None = None,
    slices: slice | range | None = None,
    client: Any = None,
    chunk: int | None = None,
    overwrite: bool = False,
    voxel_size: Sequence[float] | None = None,
    notes: Mapping[str, Any] | None = None,
    progress: bool | None = None,
    outliers: bool = True,
) -> Volume:
    """Reconstruct each slice of a CT scan, with one rotation centre and one strength.

    Parameters
    ----------
    projections : array, (angle, slice, column)
        Counts if `flat` is given, else line integrals. Only the slices being worked on are read, so it may
        be an ``io.StoredArray``, an HDF5 dataset, a Zarr array or a memory map.
    geometry : ct.ParallelBeam or ct.FanBeam
    output : path, optional
        In any format of ``io.write_image``. If an earlier run to it was cut short, this one goes on from
        there. By default the images are returned in memory.
    flat, dark, rings
        As for ``ct.prepare``.
    size, noise, strength, constraints, max_iter, outliers
        As for ``ct.reconstruct``.
    slices : slice, optional
        Which to reconstruct.
    client : distributed.Client, optional
        Where to run. By default in this process, on all cores.
    chunk : int, optional
        How many slices are read, reconstructed and saved together. By default 8, and fewer if they are large.
    overwrite : bool
        Whether a finished `output` may be replaced.
    voxel_size : (z, y, x), optional
        In mm, for neighbouring slices. By default cubes as wide as the geometry's pixel, in no named unit.
    notes : dict, optional
        Recorded in the output beside the settings.
    progress : bool, optional
        Show a bar. By default on a terminal or in a notebook.

    Returns
    -------
    Volume
        A slice that cannot be reconstructed is NaN, is listed in ``failed``, and causes a RuntimeWarning.
    """
    array = as_array(projections, "projections")
    if not isinstance(geometry, Geometry):
        raise TypeError(f"geometry must be a ct.ParallelBeam or ct.FanBeam, got {type(geometry).__name__}")
    if len(array.shape) != 3 or array.shape[0] != len(geometry.radians) or not all(array.shape):
        hint = "; transpose it so that the angles come first" * (len(geometry.radians) in array.shape[1:])
        raise ValueError(
            f"projections must be (angle, slice, column) with {len(geometry.radians)} angles, "
            f"got shape {array.shape}{hint}"
        )
    if dark is not None and flat is None:
        raise ValueError(
            "dark was given without flat; counts need a flat field, and line integrals need neither"
        )
    chosen = as_range(slices, array.shape[1])
    fields = {name: value for name, value in (("flat", flat), ("dark", dark)) if value is not None}
    parts = {name: _field(value, name, tuple(array.shape[1:]), chosen) for name, value in fields.items()}
    constraints = as_list(constraints)
    plain = {
        "rings": bool(fields and rings),
        "size": size,
        "noise": noise,
        "strength": strength,
        "max_iter": max_iter,
    }
    plain |= switched_off(outliers=outliers)
    settings = plain | {"geometry": geometry, "constraints": constraints}
    job = CTJob(chosen, {"projections": Part(array, 1, chosen), **parts}, settings)
    voxel, unit = ((geometry.pixel,) * 3, None) if voxel_size is None else (voxel_size, "mm")
    recorded = {**(notes or {}), **describe(geometry), **plain}
    return run(job, Output(output, overwrite, voxel, unit, recorded), client, chunk, _CHUNK, progress)
