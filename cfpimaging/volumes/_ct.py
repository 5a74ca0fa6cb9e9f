"""Stacks of CT slices."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import PathLike, as_list, as_range, as_shape, finite_array, integer, real_array
from ..ct import ConeBeam, Geometry
from ._cone_job import ConeJob
from ._ct_job import CTJob
from ._job import Part, Settings, as_array, switched_off
from ._run import Output, run
from ._volume import Volume

_CHUNK = 8  # slices. Many files cost as much to read for one as for several, and a crash loses few

_DECIMALS = 6  # of the angles in the record


def _field(value: Any, name: str, detector: tuple[int, ...], slices: range) -> Part:
    """A flat or dark field as (frame, slice, column), however it was given."""
    array = as_array(value, name)
    if len(array.shape) < 3 and array.shape in ((), detector):
        array = np.broadcast_to(real_array(array, name), (1, *detector))
    if array.shape[1:] != detector:
        raise ValueError(
            f"{name} must be a number, a frame of shape {detector} like each projection, or a stack of such "
            f"frames; got shape {array.shape}"
        )
    return Part(array, 1, slices)


def _beam_in_time(flat_at: ArrayLike | None, monitor: ArrayLike | None) -> Settings:
    """Those of the two that change anything."""
    given = {"flat_at": flat_at, "monitor": monitor}
    arrays = {
        name: finite_array(value, name, real=True) for name, value in given.items() if value is not None
    }
    return {name: array for name, array in arrays.items() if name == "monitor" or np.ptp(array)}


def describe(geometry: Geometry) -> Settings:
    """The geometry, as it is recorded."""
    has_source = math.isfinite(geometry.source_origin)
    record: Settings = {"beam": "fan" if has_source else "parallel", "pitch": geometry.pitch}
    if has_source:
        record |= {name: getattr(geometry, name) for name in ("source_origin", "source_detector")}
    if isinstance(geometry, ConeBeam):
        record |= {"beam": "cone", "center_row": geometry.center_row}
    return record | {"degrees": geometry.degrees.round(_DECIMALS)}


def reconstruct_ct(
    projections: Any,
    geometry: Geometry,
    output: PathLike | None = None,
    *,
    flat: Any = None,
    dark: Any = None,
    rings: bool = True,
    size: int | tuple[int, ...] | None = None,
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
    flat_at: ArrayLike | None = None,
    monitor: ArrayLike | None = None,
    drift: bool = True,
    hardening: bool | float = False,
    nonnegative: bool = True,
    tilt: bool | float = True,
    photon_weights: bool = False,
    fbp: bool = False,
    filter: str = "ramp",
    dicom: Mapping[str, Any] | None = None,
) -> Volume:
    """Reconstruct each slice of a CT scan, with one rotation axis and one strength.

    Parameters
    ----------
    projections : array, (angle, slice, column)
        Counts if `flat` is given, else line integrals. Only the slices being worked on are read, so it may
        be an ``io.StoredArray``, an HDF5 dataset, a Zarr array or a memory map.
    geometry : ct.ParallelBeam, ct.FanBeam or ct.ConeBeam
        For a cone beam, the slices of `projections` are the detector's rows, and each chunk is a slab of
        the volume, by default as thick as memory comfortably allows.
    output : path, optional
        In any format of ``io.write_image``. If an earlier run to it was cut short, this one goes on from
        there. By default the images are returned in memory.
    flat, dark, flat_at, monitor
        As for ``ct.prepare``.
    size, noise, strength, constraints, max_iter, outliers, drift, rings, hardening, nonnegative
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
    tilt : bool or float
        As for ``ct.reconstruct_slices``. The geometry's centre is that of the middle of `projections`.
    photon_weights : bool
        Weigh the rays by ``ct.noise_weights``, so that those that metal starves count for little.
    fbp : bool
        Give the filtered back-projection of each corrected sinogram, with the status "direct".
    filter : str
        With `fbp`, as for ``ct.fbp``.
    dicom : dict, optional
        As for ``io.write_image``.

    Returns
    -------
    Volume
        A slice that cannot be reconstructed is NaN, is listed in ``failed``, and causes a RuntimeWarning.

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging import ct, phantoms, volumes
    >>> geometry = ct.ParallelBeam(degrees=np.arange(30) * 6, center=15.5)
    >>> stack = np.stack([phantoms.shepp_logan_sinogram(geometry, 32)] * 3, axis=1)
    >>> volumes.reconstruct_ct(stack, geometry).x.shape
    (3, 32, 32)
    """
    array = as_array(projections, "projections")
    if not isinstance(geometry, Geometry):
        raise TypeError(
            f"geometry must be a ct.ParallelBeam, ct.FanBeam or ct.ConeBeam, got {type(geometry).__name__}"
        )
    if len(array.shape) != 3 or array.shape[0] != len(geometry.radians) or not all(array.shape):
        is_transposed = len(geometry.radians) in array.shape[1:]
        hint = "; transpose it so that the angles come first" if is_transposed else ""
        raise ValueError(
            f"projections must be (angle, slice, column) with {len(geometry.radians)} angles, "
            f"got shape {array.shape}{hint}"
        )
    for name, value in {"dark": dark, "flat_at": flat_at, "monitor": monitor}.items():
        if value is not None and flat is None:
            raise ValueError(
                f"{name} was given without flat; counts need a flat field, and line integrals need neither"
            )
    constraints = as_list(constraints)
    if fbp and (strength is not None or noise is not None or photon_weights or constraints):
        raise ValueError("a filtered back-projection takes no strength, noise, weights or constraints")
    if filter != "ramp" and not fbp:
        raise ValueError(f"filter={filter!r} is for the filtered back-projection; add fbp=True")
    # A cone beam's slices are not the detector's rows, so its job chooses among those for itself.
    chosen = as_range(None if isinstance(geometry, ConeBeam) else slices, array.shape[1])
    fields = {name: value for name, value in (("flat", flat), ("dark", dark)) if value is not None}
    parts = {name: _field(value, name, tuple(array.shape[1:]), chosen) for name, value in fields.items()}
    # An option that came after release 0.1.0 is a setting only if it is used; see `switched_off`. In that
    # release "rings" spoke of counts alone, so line integrals have a key of their own.
    plain: Settings = {
        "rings": bool(fields and rings),
        "size": size,
        "noise": noise,
        "strength": strength,
        "max_iter": max_iter,
    }
    plain |= switched_off(outliers=outliers, drift=drift, nonnegative=nonnegative)
    if not fields:
        plain |= switched_off(sinogram_rings=rings)
    if filter != "ramp":
        plain["filter"] = filter
    if tilt is not True:
        plain["tilt"] = tilt
    asked = {"hardening": hardening, "photon_weights": photon_weights, "fbp": fbp}
    plain |= {name: value for name, value in asked.items() if value}
    settings = plain | _beam_in_time(flat_at, monitor) | {"geometry": geometry, "constraints": constraints}
    parts = {"projections": Part(array, 1, chosen), **parts}
    voxel, unit = ((geometry.pixel,) * 3, None) if voxel_size is None else (voxel_size, "mm")
    recorded = {**(notes or {}), **describe(geometry), **plain}
    target = Output(
        output, overwrite, voxel, unit, recorded, (projections, flat, dark, flat_at, monitor), dicom=dicom
    )
    if not isinstance(geometry, ConeBeam):
        plane = as_shape(array.shape[2] if size is None else size, "size", ndim=2)
        target = dataclasses.replace(target, shape=(len(chosen), *plane))
        return run(CTJob(chosen, parts, settings, array.shape[1]), target, client, chunk, _CHUNK, progress)
    job = ConeJob.of(parts, settings, slices)
    job.require_room(None if chunk is None else integer(chunk, "chunk"), in_memory=output is None)
    target = dataclasses.replace(target, shape=(len(job.slices), *job.scan().options.shape[1:]))
    volume = run(job, target, client, chunk, _CHUNK, progress)
    return dataclasses.replace(volume, probe=next(iter(job.kept), None))
