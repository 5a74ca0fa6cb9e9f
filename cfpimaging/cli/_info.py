"""``cfpimaging info``."""

import json
from argparse import Namespace

from .. import io
from ..io import _angles, _text
from ..io._contents import planes
from ..io._write import parse_record
from . import _ct, _mri
from ._main import as_options, say

_MOST_LINES = 40


def _entries(contents: io.Contents) -> list[str]:
    rows = {
        name: f"{array.dtype} {array.shape}" for name, array in contents.arrays.items()
    } | contents.unreadable
    shown = sorted(rows, key=lambda name: name not in contents.unreadable and -contents.arrays[name].size)
    shown = shown[:_MOST_LINES]
    width = max(map(len, shown), default=0)
    lines = [f"  {name:{width}}  {rows[name]}" for name in shown]
    return lines + [f"  and {len(rows) - len(shown)} smaller"] * (len(rows) > len(shown))


def _record(contents: io.Contents, text: str) -> list[str]:
    record = parse_record(contents.path, text)
    rows = {name: json.dumps(value) for name, value in (record.pop("settings", {}) | record).items()}
    lines = [f"  {name}: {text if len(text) < 90 else text[:86] + ' ...'}" for name, text in rows.items()]
    return [f"an image written by {record.get('software')}", *lines]


def _as_mri(args: Namespace) -> list[str]:
    scan = io.read_mri(args.file, variable=args.variable, axes=args.axes, trajectory=args.trajectory)
    lines = _mri.describe(scan)
    if scan.trajectory is None:
        lines.append(f"  {scan.kspace[0].any(axis=0).mean():.1%} of k-space is measured")
    return lines + [f"  but {message}" for message in [_mri.doubt(scan)] if message]


def _as_ct(args: Namespace) -> list[str]:
    scan = io.read_ct(args.file, variable=args.variable, axes=args.axes, angles=args.angles)
    return _ct.describe(scan) + [
        f"  to reconstruct it: {message}" for message in [_ct.lacks(scan)] if message
    ]


def _as_angles(args: Namespace) -> list[str]:
    degrees, note = _angles.open_angles(args.file, None)
    note = note.replace("set unit=", "give the ct command a --unit")
    return [f"{len(degrees)} angles from {degrees.min():.6g}° to {degrees.max():.6g}°", f"  {note}"]


def _reading(args: Namespace, contents: io.Contents) -> list[str]:
    for name, text in contents.texts.items():
        if name.endswith("@cfpimaging"):
            return _record(contents, text)
    kinds = {contents.arrays[name].dtype.kind for name in planes(contents)}
    raw = any("ISMRMRD" in cause for cause in contents.unreadable.values())
    words = (args.axes or "").lower()
    if raw or args.trajectory or ("c" in kinds and "angle" not in words) or "x" in words:
        what, read = "MRI", _as_mri
    elif contents.format == _text.FORMAT or not (kinds or contents.unreadable):
        what, read = "angles", _as_angles
    else:
        what, read = "CT", _as_ct
    try:
        return read(args)
    except io.FileError as error:
        if not contents.arrays:
            raise
        return [f"as {what} it cannot be read yet: {error}"]


def run(args: Namespace) -> int:
    contents = io.read_contents(args.file)
    for line in [f"{contents.path}: {contents.format}", *_entries(contents), *_reading(args, contents)]:
        say(as_options(line, args))
    return 0
