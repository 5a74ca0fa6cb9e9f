"""Data Exchange HDF5: ``exchange/data`` with ``data_white``, ``data_dark`` and ``theta``."""

from dataclasses import replace

from ._angles import angles_of
from ._array import StoredArray, arranged
from ._contents import Contents, millimetres, named
from ._errors import FileError
from ._scans import CTScan

_DETECTOR = "measurement/instrument/detector"


def matches(contents: Contents) -> bool:
    return not {"exchange", "exchange/data"}.isdisjoint([*contents.arrays, *contents.unreadable])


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
        return arranged(array, [3 - y - x, y, x])
    return array


def read(contents: Contents, unit: str | None, find_angles: bool) -> CTScan:
    present = {*contents.arrays, *contents.unreadable}
    flat, dark = (
        _frames(contents, name) if name in present else None
        for name in ("exchange/data_white", "exchange/data_dark")
    )
    # The size of a pixel at the sample: the camera's own says nothing without the lens.
    pitch, row_pitch = (millimetres(contents, f"{_DETECTOR}/actual_pixel_size_{axis}") for axis in "xy")
    scan = CTScan("Data Exchange", _frames(contents, "exchange/data"), None, flat, dark, pitch, row_pitch)
    if not find_angles or "exchange/theta" not in contents.arrays:
        return scan
    degrees, note = angles_of(contents, "exchange/theta", unit)
    return replace(scan, degrees=degrees, notes=(note,))
