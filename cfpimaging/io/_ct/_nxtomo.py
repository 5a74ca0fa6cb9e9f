"""NeXus NXtomo, and files like it: all frames in one array, told apart by ``image_key``."""

import re
from dataclasses import replace

import numpy as np

from .._array import Array, StoredArray, flipped, taken
from .._contents import Contents, choose, leaf, millimetres, named, number, unit_of
from .._errors import FileError
from .._scans import CTScan
from . import _angles
from ._fields import Beam, time_before

FORMAT = "NXtomo"
_PROJECTION, _FLAT, _DARK = 0, 1, 2  # values of image_key
_ROWS, _COLUMNS = 1, 2  # axes of the frames
_DECIMAL = re.compile(r"-?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?", re.IGNORECASE)
_HALF_TURN_TOLERANCE = 1e-3  # relative, so that 3.14 counts as π
#: Units of a current or a rate: such a reading does not grow with the exposure.
_RATE = re.compile(r"[mµu]?a|amperes?|.*hz|.*/\s*s(ec\w*)?", re.IGNORECASE)


def _inside(group: str) -> str:
    """What the names in a group begin with."""
    return f"{group}/".lstrip("/")


def _has_frames(contents: Contents, group: str) -> bool:
    """Whether the group's data are images, or would be if their file were there."""
    name = f"{_inside(group)}data"
    return name in contents.unreadable or (name in contents.arrays and contents.arrays[name].ndim == 3)


def entries(contents: Contents) -> dict[str, str]:
    """For each entry with image keys, the group that holds them: its detector, if it has one."""
    groups = [name.rpartition("/")[0] for name in contents.arrays if name.split("/")[-1] == "image_key"]
    groups.sort(key=lambda group: not _has_frames(contents, group))  # counters may have the keys too
    found: dict[str, str] = {}
    for group in groups:
        parts = group.split("/")
        kind = contents.texts.get(f"{group}@NX_class", "NXdetector" if "detector" in group else "")
        if kind == "NXdetector" and len(parts) > 2:
            found.setdefault("/".join(parts[:-2]), group)  # entry/instrument/detector
    if not found:
        for group in groups:
            found.setdefault(group.split("/")[0] or "/", group)
    return found


def _within(contents: Contents, entry: str) -> list[str]:
    return [name for name in contents.arrays if name.startswith(_inside(entry))]


def _frames(contents: Contents, entry: str, detector: str, count: int) -> StoredArray:
    """The detector's "data", or else the entry's only stack of `count` images."""
    usual = f"{_inside(detector)}data"
    if usual in contents.arrays:
        return named(contents, usual)
    shapes = {name: contents.arrays[name].shape for name in _within(contents, entry)}
    stacks = [name for name, shape in shapes.items() if len(shape) == 3 and shape[0] == count]
    if not stacks:
        return named(contents, usual)  # which says why it cannot be had
    return named(contents, choose(replace(contents, unreadable={}), None, "the frames", {"data"}, stacks))


def _angle_list(contents: Contents, entry: str, counts: tuple[int, int]) -> str | None:
    """The likeliest list of angles: of a fitting length, then with the standard's name, then the sample's."""
    names = [name for name in _within(contents, entry) if leaf(name) in _angles.NAMES]
    ranks = {
        name: (contents.arrays[name].size not in counts, leaf(name) != "rotationangle", "sample" not in name)
        for name in names
    }
    return min(names, key=ranks.__getitem__, default=None)


def _readings(contents: Contents, names: list[str], used: Array) -> tuple[Array | None, str]:
    """The first of these that has a positive number for each `used` frame, and its unit."""
    for name in names:
        if name in contents.arrays and contents.arrays[name].size == len(used):
            values = contents.arrays[name][...].real.ravel().astype(float)
            if (np.isfinite(values) & (values > 0))[used].all():
                return values, unit_of(contents, name).strip()
    return None, ""


def _beam(contents: Contents, entry: str, detector: str, keys: Array) -> Beam | None:
    """How much beam each frame had, by the monitor, the exposure times or both; None if neither is stored."""
    used = np.isin(keys, (_PROJECTION, _FLAT))
    monitors = [
        name.removesuffix("@NX_class")
        for name, kind in contents.texts.items()
        if kind == "NXmonitor" and name.startswith(_inside(entry))
    ]
    groups = [f"{_inside(entry)}control", *monitors, f"{_inside(entry)}monitor"]
    monitor, unit = _readings(contents, [f"{g}/{key}" for g in groups for key in ("data", "integral")], used)
    timers = [_inside(detector) + key for key in ("count_time", "exposure_time")]
    seconds, _ = _readings(contents, timers, used)
    if monitor is not None and seconds is not None:
        # The standard's monitor counts for as long as the frame does, and then it follows the exposure.
        # Many beamlines store the ring's current there, which does not.
        follows = np.log(monitor[used] / seconds[used]).std() < np.log(monitor[used]).std()
        if _RATE.fullmatch(unit) or not follows:
            return _split(monitor * seconds, keys, "the monitor and the exposure times")
    if monitor is not None:
        return _split(monitor, keys, "the monitor")
    return None if seconds is None else _split(seconds, keys, "the exposure times")


def _split(beam: Array, keys: Array, evidence: str) -> Beam:
    return Beam(beam[keys == _PROJECTION], beam[keys == _FLAT] if _FLAT in keys else None, evidence)


def _mirrored(contents: Contents, entry: str, detector: str) -> list[int]:
    """The axes of the frames that the detector recorded backwards."""
    flagged = set()
    for axis, name in ((_COLUMNS, "x_flipped"), (_ROWS, "y_flipped")):
        name = _inside(detector) + name
        if number(contents, name) or contents.texts.get(name, "").lower() == "true":
            flagged.add(axis)
    return sorted(flagged | _turned(contents, entry, detector))


def _turned(contents: Contents, entry: str, detector: str) -> set[int]:
    """The axes that the detector's transformations reverse. A half turn keeps only its own axis."""
    vectors = {
        name: [round(float(part)) for part in _DECIMAL.findall(text)]
        for name in _within(contents, detector)
        if (text := contents.texts.get(f"{name}@vector"))
    }
    # In NeXus the beam runs along z, and y is up. ESRF's writer had z up until it began to name its system.
    z_up = [0, 0, -1] in (vectors[name] for name in vectors if leaf(name) == "gravity")
    z_up &= f"{entry}@NeXus_Coordinate_System" not in contents.texts
    across, up = (1, 2) if z_up else (0, 1)
    turned: set[int] = set()
    for name, vector in vectors.items():
        if len(vector) != 3 or not _is_half_turn(contents, name):
            continue
        if vector[across]:
            turned ^= {_ROWS}
        elif vector[up]:
            turned ^= {_COLUMNS}
        else:
            turned ^= {_ROWS, _COLUMNS}
    return turned


def _is_half_turn(contents: Contents, name: str) -> bool:
    if contents.texts.get(f"{name}@transformation_type") != "rotation":
        return False
    half_turn = np.pi if "rad" in unit_of(contents, name) else 180
    return bool(np.isclose(abs(number(contents, name) or 0), half_turn, rtol=_HALF_TURN_TOLERANCE))


def upright(scan: CTScan, contents: Contents, entry: str) -> CTScan:
    """`scan` with a flipped detector undone. Fields from other files came from the same detector."""
    axes = _mirrored(contents, entry, entries(contents)[entry])
    if not axes:
        return scan
    ways = " and ".join("left to right" if axis == _COLUMNS else "top to bottom" for axis in axes)
    return replace(
        scan,
        projections=flipped(scan.projections, axes),
        flat=None if scan.flat is None else flipped(scan.flat, axes),
        dark=None if scan.dark is None else flipped(scan.dark, axes),
        notes=(*scan.notes, f"the detector was flipped {ways}, which is undone"),
    )


def read(contents: Contents, entry: str, unit: str | None, find_angles: bool) -> tuple[CTScan, Beam | None]:
    detector = entries(contents)[entry]
    # Where it exists, this second list also marks the frames taken only for alignment.
    key = f"{_inside(detector)}image_key"
    keys = named(contents, f"{key}_control" if f"{key}_control" in contents.arrays else key)[...].ravel()
    frames = _frames(contents, entry, detector, len(keys))
    if frames.ndim != 3 or len(keys) != len(frames) or not (keys == _PROJECTION).any():
        raise FileError(
            f"{frames.source}: expected (frame, y, x) with an image_key for each frame, some of them 0; "
            f"got shape {frames.shape} and {len(keys)} keys, {(keys == _PROJECTION).sum()} of them 0"
        )
    views, flats, darks = (np.flatnonzero(keys == key) for key in (_PROJECTION, _FLAT, _DARK))
    notes = [f"{entry}: {len(views)} of {len(keys)} frames are projections"]
    degrees = None
    if find_angles and (name := _angle_list(contents, entry, (len(keys), len(views)))):
        every = contents.arrays[name].size == len(keys)
        degrees, note = _angles.angles_of(contents, name, unit, views if every else None)
        notes.append(note)
    pitch, row_pitch = (
        millimetres(contents, f"{_inside(entry)}sample/{axis}_pixel_size")
        or millimetres(contents, f"{_inside(detector)}{axis}_pixel_size")
        for axis in "xy"
    )
    flat, dark = (taken(frames, indices) if len(indices) else None for indices in (flats, darks))
    scan = CTScan(FORMAT, taken(frames, views), degrees, flat, dark, pitch, row_pitch, notes=tuple(notes))
    if flat is not None:
        scan = replace(scan, flat_at=time_before(np.searchsorted(views, flats)))
    return scan, _beam(contents, entry, detector, keys)
