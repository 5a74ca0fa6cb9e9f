"""``cfpimaging info``."""

import json
import re
from argparse import Namespace
from pathlib import Path

from .. import __version__, io
from .._core.advice import message_of
from ..io import _kind
from ..io._ct import _angles
from . import _ct, _mri
from ._main import as_options, say

_MOST_LINES = 40  # of arrays: a NeXus file has hundreds, most of them single numbers
_LONGEST_VALUE = 90  # characters of a record's entry, such as its list of angles


def _entries(contents: io.Contents) -> list[str]:
    """A line for each array, the largest first, and then for what cannot be read."""
    largest = sorted(contents.arrays.items(), key=lambda item: -item[1].size)
    rows = {name: f"{array.dtype} {array.shape}" for name, array in largest} | contents.unreadable
    shown = list(rows)[:_MOST_LINES]
    width = max(map(len, shown), default=0)
    lines = [f"  {name:{width}}  {rows[name]}" for name in shown]
    if len(rows) > len(shown):
        lines.append(f"  and {len(rows) - len(shown)} smaller")
    return lines


def _shortened(text: str) -> str:
    more = " ..."
    return text if len(text) < _LONGEST_VALUE else text[: _LONGEST_VALUE - len(more)] + more


def _record(args: Namespace) -> list[str]:
    record = io.read_record(args.file)
    rows = {name: json.dumps(value) for name, value in (record.pop("settings", {}) | record).items()}
    lines = [f"  {name}: {_shortened(text)}" for name, text in rows.items()]
    return [f"an image written by {record.get('software')}", *lines]


def _as_mri(args: Namespace) -> list[str]:
    scan = io.read_mri(args.file, variable=args.variable, axes=args.axes, trajectory=args.trajectory)
    lines = _mri.describe(scan)
    if scan.trajectory is None:
        lines.append(f"  {scan.kspace[0].any(axis=0).mean():.1%} of k-space is measured")
    if message := _mri.doubt(scan):
        lines.append("  but " + message)
    return lines


def _as_ct(args: Namespace) -> list[str]:
    scan = io.read_ct(args.file, variable=args.variable, axes=args.axes, angles=args.angles)
    lines = _ct.describe(scan)
    if message := _ct.lacks(scan):
        lines.append(f"  to reconstruct it: {message}")
    return lines


def _as_angles(args: Namespace) -> list[str]:
    degrees, note = _angles.open_angles(args.file, None)
    return [f"{len(degrees)} angles from {degrees.min():.6g}° to {degrees.max():.6g}°", "  " + note]


def _asked_for(args: Namespace) -> str | None:
    """The kind of scan that the options are for."""
    words = set(re.findall(r"[a-z]+", (args.axes or "").lower()))
    if args.angles or any(word.startswith(("angle", "theta", "view", "proj", "col")) for word in words):
        return "CT"
    return "MRI" if args.trajectory or words else None


def _either_way(args: Namespace, contents: io.Contents) -> list[str]:
    """How each command would read a file that could be of either kind."""
    lines = ["the file does not say what kind of scan it holds, if any"]
    ways = {"as k-space, by `cfpimaging mri`": _as_mri} if _kind.may_be_kspace(contents) else {}
    for way, read in (ways | {"as projections, by `cfpimaging ct`": _as_ct}).items():
        try:
            title, *more = read(args)
            lines += [f"{way}: {title.partition(': ')[2]}", *more]
        except io.FileError as error:
            lines.append(f"{way}, it cannot be read yet: " + message_of(error))
    return lines


def _named(file: str) -> str | None:
    """The NAME of FILE:NAME."""
    return file.rpartition(":")[2] if ":" in file and not Path(file).exists() else None


def _reading(args: Namespace, contents: io.Contents) -> list[str]:
    """What the file is, and how it would be read."""
    if any(name.endswith("@cfpimaging") for name in contents.texts):
        return _record(args)
    if state := contents.texts.get("image@state"):
        is_ours = state.endswith(f"cfpimaging {__version__}")
        resuming = "the same command resumes the run" if is_ours else "only that version can resume the run"
        return [f"{state}; the others read as NaN, and {resuming}"]
    variable = args.variable or _named(args.file[0])
    what = _asked_for(args) or _kind.kind_of(contents, variable)
    if what is None and _kind.holds_only_lists(contents):
        what = "angles"
    if what is None and contents.arrays:
        return _either_way(args, contents)
    try:
        return {"MRI": _as_mri, "angles": _as_angles}.get(what or "", _as_ct)(args)
    except (io.FileError, ModuleNotFoundError) as error:
        if not contents.arrays and isinstance(error, io.FileError):
            raise
        return [f"as {what} it cannot be read yet: " + message_of(error)]


def run(args: Namespace) -> int:
    contents = io.read_contents(args.file)
    for line in [f"{contents.path}: {contents.format}", *_entries(contents), *_reading(args, contents)]:
        say(as_options(line, args))
    return 0
