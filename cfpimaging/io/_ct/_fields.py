"""Flat and dark fields: which arrays they are, when they were taken, and under how much beam."""

import numbers
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .. import _axes
from .._array import Array, Box, StoredArray, arranged, in_memory, joined, squeezed
from .._contents import Contents, DanglingLink, beside, choose, leaf, named
from .._errors import FileError
from .._open import open_source
from .._roles import role_and_time
from .._scans import CTScan
from ._unpacked import unpacking

_STEADY = 1e-6  # readings that differ by less are one number, rounded in two ways


def time_before(view: Any) -> Any:
    """When a flat was taken that came just before this view, or after the last if `view` is their number."""
    return view - 0.5


def role(name: str) -> str | None:
    """Whether an array of this name is a "flat" or a "dark" field."""
    return role_and_time(leaf(name))[0]


def find(contents: Contents, near: str, wanted: str) -> list[str]:
    """The names of the fields that belong to the array `near`, earliest first."""
    for name, cause in contents.unreadable.items():
        if role(name) == wanted and isinstance(cause, DanglingLink):
            raise FileError(f"{contents.path}: {name} {cause}, or give {wanted}=")
    leaves = {leaf(name) for name in contents.arrays}
    found = (
        beside(contents, near, {word for word in leaves if role_and_time(word) == (wanted, time)})
        for time in ("before", None, "after")
    )
    return [name for name in found if name and contents.arrays[name].size]


def times(names: list[str], counts: list[int], views: int) -> Array | None:
    """When each frame was taken. Beside flats from one end, those that do not say are from the other."""
    said = [role_and_time(leaf(name))[1] for name in names]
    if not any(said) or len(said) > 2:
        return None
    other = "before" if "after" in said else "after"
    return np.repeat([time_before(0 if (time or other) == "before" else views) for time in said], counts)


def check_size(field: StoredArray, projections: StoredArray) -> None:
    if field.shape[1:] != projections.shape[1:]:
        raise FileError(
            f"{field.source}: has shape {field.shape}, but the projections have {projections.shape}"
        )


def with_frames(scan: CTScan, role: str, frames: dict[str, StoredArray]) -> CTScan:
    """`scan` with these arrays of (frame, slice, column), by name and earliest first, as its field."""
    if not frames:
        return scan
    fields = list(frames.values())
    for field in fields:
        check_size(field, scan.projections)
    if role == "dark":
        return replace(scan, dark=joined(fields))
    when = times(list(frames), list(map(len, fields)), len(scan.projections))
    return replace(scan, flat=joined(fields), flat_at=when)


def with_level(scan: CTScan, role: str, level: float) -> CTScan:
    """`scan` with a field that has one value in all pixels."""
    frame = np.full((1, *scan.projections.shape[1:]), level, np.float32)
    return with_frames(scan, role, {role: in_memory(role, frame)})


def _as_frames(array: StoredArray, axes: list[str], like: StoredArray) -> StoredArray:
    """A field as (frame, slice, column). Its axes lie as the projections' do."""
    array = squeezed(array)
    several_frames = [name for name in axes if name != "slice" or like.shape[1] > 1]
    one_frame = [name for name in several_frames if name != "angle"]
    for own in (one_frame, several_frames):
        if array.ndim == len(own):
            field = arranged(_axes.in_order(array, own, ("angle", "column")), [1, 0, 2])
            if field.shape[1:] == like.shape[1:]:
                return field
    raise FileError(
        f"{array.source}: has shape {array.shape}, but a flat or dark field must match the detector's "
        f"{like.shape[1]} slices × {like.shape[2]} columns"
    )


def with_found(scan: CTScan, role: str, contents: Contents, names: list[str], axes: list[str]) -> CTScan:
    """`scan` with the arrays of these `names` as its field; `axes` are those of its projections' array."""
    frames = {name: _as_frames(named(contents, name), axes, scan.projections) for name in names}
    notes = [f"{' and '.join(names)} read as the {role} field"] if names else []
    return replace(with_frames(scan, role, frames), notes=(*scan.notes, *notes))


def with_given(scan: CTScan, wanted: str, source: Any, axes: list[str]) -> CTScan:
    """`scan` with a field from another file, or of one level."""
    if isinstance(source, numbers.Real):
        return with_level(scan, wanted, float(source))
    contents, variable = open_source(source)
    contents = unpacking(contents)
    names = [] if variable else find(contents, "", wanted)
    names = names or [choose(contents, variable, f"the {wanted} field")]
    return replace(with_found(scan, wanted, contents, names, axes), notes=scan.notes)


@dataclass(frozen=True)
class Beam:
    """How much beam each projection and each flat frame had, in any one unit, and which record says so."""

    views: Array
    flats: Array | None
    evidence: str


def with_beam(scan: CTScan, beam: Beam) -> CTScan:
    """`scan` with a monitor, and with its flat frames scaled to one beam. A steady beam changes nothing."""
    if scan.flat is None:
        return scan
    flats = beam.views.mean(keepdims=True) if beam.flats is None else beam.flats
    monitor, gains = beam.views / flats.mean(), flats.mean() / flats
    if max(abs(monitor - 1).max(), abs(gains - 1).max()) < _STEADY:
        return scan
    flat = scan.flat
    if abs(gains - 1).max() >= _STEADY:
        # So that the frames can be averaged or interpolated, and the drift is not corrected twice.
        dtype = np.result_type(flat.dtype, np.float32)
        flat = StoredArray(flat.source, flat.shape, dtype, partial(_fetch_levelled, flat, scan.dark, gains))
    note = f"by {beam.evidence}, the views had {monitor.min():.3g} to {monitor.max():.3g} of the flats' beam"
    return replace(scan, flat=flat, monitor=monitor, notes=(*scan.notes, note))


def _fetch_levelled(flat: StoredArray, dark: StoredArray | None, gains: Array, box: Box) -> Array:
    offset = 0.0 if dark is None else dark[:, *box[1:]].mean(axis=0)
    return offset + (flat[box] - offset) * gains[box[0], None, None]
