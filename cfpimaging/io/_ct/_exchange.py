"""Data Exchange HDF5: ``exchange/data`` with ``data_white``, ``data_dark`` and ``theta``."""

from dataclasses import replace

import numpy as np

from .._array import Array, StoredArray, arranged
from .._contents import Contents, DanglingLink, millimetres, named, number, unit_of
from .._errors import FileError
from .._scans import CTScan
from . import _fields
from ._angles import angles_of
from ._fields import Beam, time_before

_DETECTOR = "measurement/instrument/detector"
_ACQUISITION = "process/acquisition"
_FLATS = f"{_ACQUISITION}/flat_fields"
_STORED = {"flat": "exchange/data_white", "dark": "exchange/data_dark"}
#: Each beamline's layout in dxfile has one of these names for an entry, and some have changed theirs.
_NAMES = {
    "start": [f"{_ACQUISITION}/rotation/{name}" for name in ("rotation_start", "start")],
    "step": [f"{_ACQUISITION}/rotation/{name}" for name in ("rotation_step", "step")],
    "dark": [f"{_ACQUISITION}/dark_fields/{name}" for name in ("dark_field_value", "value")],
    "flat": [f"{_FLATS}/flat_field_value", f"{_FLATS}/value"],
    "flat mode": [f"{_FLATS}/flat_field_mode", f"{_FLATS}/mode"],
    "flat count": [f"{_FLATS}/num_flat_fields", f"{_FLATS}/number"],
    "exposures differ": [f"{group}/different_flat_exposure" for group in (_FLATS, _DETECTOR)],
    "flat exposure": [
        f"{_FLATS}/flat_exposure_time",
        *(f"{_DETECTOR}/{name}" for name in ("exposure_time_flat", "brightfield_exposure_time")),
    ],
    "resolution": [
        f"measurement/instrument/{group}/resolution"
        for group in ("detection_system/objective", "detection_system", "objective")
    ],
}
_LARGEST_PIXEL = 10  # mm. A larger one is a number in mm or µm, written without its unit


def matches(contents: Contents) -> bool:
    return not {"exchange", "exchange/data"}.isdisjoint([*contents.arrays, *contents.unreadable])


def _find(contents: Contents, key: str) -> str:
    """The name that the file has for this entry of `_NAMES`; empty if it has none."""
    return next((name for name in _NAMES[key] if name in contents.arrays or name in contents.texts), "")


def _number(contents: Contents, key: str) -> float | None:
    return number(contents, _find(contents, key))


def _word(contents: Contents, key: str) -> str:
    """In lower case. EPICS stores a long text as an array of its characters."""
    name = _find(contents, key)
    if name in contents.arrays and contents.arrays[name].dtype.itemsize == 1:
        return contents.arrays[name][...].tobytes().partition(b"\0")[0].decode("latin-1").lower()
    return contents.texts.get(name, "").lower()


def _frames(contents: Contents, name: str) -> StoredArray:
    """(frame, y, x), in whatever order the ``axes`` attribute says they are stored."""
    array = named(contents, name)
    axes = [axis.strip() for axis in contents.texts.get(f"{name}@axes", "").split(":")]
    if array.ndim not in (2, 3):
        raise FileError(f"{array.source}: expected (theta, y, x), got shape {array.shape}")
    if array.ndim == 2:
        return arranged(array, [0, None, 1] if name == "exchange/data" else [None, 0, 1])
    if len(axes) == 3 and {"y", "x"} < set(axes):
        y, x = axes.index("y"), axes.index("x")
        (frame,) = {0, 1, 2} - {y, x}
        return arranged(array, [frame, y, x])
    return array


def _has_values(contents: Contents, name: str) -> bool:
    """Writers leave a dataset empty if its frames were not taken. A broken link is another matter."""
    if name in contents.arrays:
        return contents.arrays[name].size > 0
    return isinstance(contents.unreadable.get(name), DanglingLink)


def _with_field(scan: CTScan, contents: Contents, role: str) -> CTScan:
    names = [_STORED[role] + end for end in ("_pre", "", "_post")]
    frames = {name: _frames(contents, name) for name in names if _has_values(contents, name)}
    # With no frames taken, TomoScan writes one of zeros, and notes a level in its place.
    level = _number(contents, role)
    if level and all(len(field) == 1 and not field[...].any() for field in frames.values()):
        note = f"no {role} frames were taken, so the file's level of {level:g} is used"
        return replace(_fields.with_level(scan, role, level), notes=(*scan.notes, note))
    return _fields.with_frames(scan, role, frames)


def _flat_times(contents: Contents, flats: int, views: int) -> Array | None:
    """When the frames of one ``data_white`` were taken: by the scan's mode, or by their own angles."""
    mode = _word(contents, "flat mode")
    each = _number(contents, "flat count") or flats // 2
    if mode == "both" and flats > each:
        return time_before(np.where(np.arange(flats) < each, 0, views))
    if mode in ("start", "end"):
        return np.full(flats, time_before(0 if mode == "start" else views))
    angles = [contents.arrays.get(f"exchange/{name}") for name in ("theta", "theta_white")]
    if angles[0] is None or angles[1] is None or (angles[0].size, angles[1].size) != (views, flats):
        return None
    theta, white = angles[0][...].ravel(), angles[1][...].ravel()
    if not np.ptp(white) > 0 or not (np.diff(theta) > 0).all():
        return None
    return time_before(np.where(white >= theta[-1], views, np.searchsorted(theta, white)))


def _beam(contents: Contents, scan: CTScan) -> Beam | None:
    """Flats may have had an exposure of their own."""
    differs = _word(contents, "exposures differ")
    view = number(contents, f"{_DETECTOR}/exposure_time") or 0
    flat = _number(contents, "flat exposure") or 0
    if differs != "different" or min(view, flat) <= 0 or scan.flat is None:
        return None
    return Beam(np.full(len(scan.projections), view), np.full(len(scan.flat), flat), "the exposure times")


def _pixel(contents: Contents, axis: str) -> float | None:
    """At the sample: the camera's own says nothing without the lens. The format's default unit is SI."""
    name = f"{_DETECTOR}/actual_pixel_size_{axis}"
    if name not in contents.arrays and (other := _find(contents, "resolution")):
        return millimetres(contents, other, unit_of(contents, other) or "µm")  # but TomoScan's is this
    if unit_of(contents, name):
        return millimetres(contents, name)
    size = millimetres(contents, name, "m")
    return size if size and size < _LARGEST_PIXEL else None


def _with_angles(scan: CTScan, contents: Contents, unit: str | None) -> CTScan:
    start, step = _number(contents, "start"), _number(contents, "step")
    if _has_values(contents, "exchange/theta"):
        named(contents, "exchange/theta")  # raises if it is a dangling link
        degrees, note = angles_of(contents, "exchange/theta", unit)
    elif start is not None and step:
        degrees = start + step * np.arange(len(scan.projections))
        note = f"the file lists no angles, but says that they start at {start:g}° in steps of {step:g}°"
    else:
        return scan
    return replace(scan, degrees=degrees, notes=(*scan.notes, note))


def read(
    contents: Contents, unit: str | None, find_angles: bool, fields: list[str]
) -> tuple[CTScan, Beam | None]:
    """The scan, with those of its flat and dark fields that are named in `fields`."""
    projections = _frames(contents, "exchange/data")
    scan = CTScan("Data Exchange", projections, pitch=_pixel(contents, "x"), row_pitch=_pixel(contents, "y"))
    scan = _with_angles(scan, contents, unit) if find_angles else scan
    for role in fields:
        scan = _with_field(scan, contents, role)
    if scan.flat is not None and scan.flat_at is None:
        scan = replace(scan, flat_at=_flat_times(contents, len(scan.flat), len(projections)))
    return scan, _beam(contents, scan)
