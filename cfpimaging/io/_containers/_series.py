"""A series of files with one image each: which belong together, and in what order."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ..._core.inputs import declare
from .._array import Array, Box, Shape, stacked
from .._contents import Contents
from .._errors import FileError
from .._roles import role_and_time

Reader = Callable[[Path], Contents]  # of one file, whose image is named "array"
Owner = Callable[[Path], str | None]  # the prefix of the scan that a file is a view of

_NUMBER = r"\d{1,18}(?:\.\d{1,18})?"
_SIGNED = re.compile(rf"(?:(?<![^_ =])-)?{_NUMBER}")  # in a-1 the dash only separates
_ROUNDED = 0.051  # degrees: a name may give its angle to one decimal only
_GAP = 0.6  # of the usual step. A missing file adds a whole step, and rounding an angle less than this


def files_in(folder: Path) -> list[Path]:
    """Those of the folder itself, and of the folders in it that are named for flat or dark fields."""
    entries = [entry for entry in folder.iterdir() if not entry.name.startswith(".")]
    inner = [entry for entry in entries if role_and_time(entry.name)[0] and entry.is_dir()]
    return [*entries, *(file for entry in inner for file in files_in(entry))]


def last_number(stem: str) -> int:
    """The last run of digits in a file's name, or 0."""
    digits = re.findall(r"\d{1,18}", stem)
    return int(digits[-1]) if digits else 0


def stems_of(contents: Contents, name: str) -> list[str]:
    """The names of the files that make up an array, in its order and without their endings."""
    return contents.texts.get(f"{name}@names", "").split("/")


def _run_name(folder: Path, file: Path) -> str:
    """The array that a file belongs to: its name without the numbers, or else its flat or dark folder."""
    if file.parent != folder and role_and_time(file.parent.name)[0]:
        return file.parent.name.lower().replace(".", "_")
    return re.sub(r"[\W_]*\d+[\W_]*", "_", file.stem.lower()).strip("_").replace(".", "_") or "array"


def _runs(path: Path, files: Sequence[Path], owner: Owner) -> dict[str, tuple[list[Path], str | None]]:
    """By the name of each array: its files, and the prefix that a scanner gave them."""
    runs: dict[str, dict[str | None, list[Path]]] = {}
    for file in sorted(files, key=lambda file: [int(digits) for digits in re.findall(r"\d+", str(file))]):
        runs.setdefault(_run_name(path, file), {}).setdefault(owner(file), []).append(file)
    return {
        name if len(scans) == 1 else (prefix or f"{name}_other").replace(".", "_"): (run, prefix)
        for name, scans in runs.items()
        for prefix, run in scans.items()
    }


def read(path: Path, files: Sequence[Path], format: str, reader: Reader, owner: Owner) -> Contents:
    """One array for each run of names that differ only in their numbers, in numerical order."""
    contents, runs = Contents(path, format), _runs(path, files, owner)
    is_scanners = any(prefix for _, prefix in runs.values())
    for name, (run, _) in runs.items():
        if is_scanners and len(run) == 1 and _is_ours(reader, run[0]):
            contents.texts[f"{name}@output"] = str(run[0])
            continue
        for file in run:
            declare(file)
    for name, (run, prefix) in runs.items():
        run, numbers = _in_order(run)
        alone = reader(run[0])
        first = alone.arrays["array"]
        shared = {key: text for key, text in alone.texts.items() if key.endswith(("_mm", "@packed"))}
        contents.texts.update({key.replace("array", name, 1): text for key, text in shared.items()})
        if prefix:
            contents.texts[f"{name}@prefix"] = prefix
        if len(run) > 1 and first.ndim != 2:
            contents.unreadable[name] = (
                f"must have one image a file, but {run[0].name} has shape {first.shape}"
            )
        elif len(run) > 1:
            paths = [str(file.absolute()) for file in run]
            item = partial(_fetch_file, reader, paths, first.shape, first.dtype)
            contents.arrays[name] = stacked(f"{path}:{name}", (len(run), *first.shape), first.dtype, item)
            contents.texts[f"{name}@files"] = f"{run[0].name} to {run[-1].name}"
            if before := _before_gap(run, numbers):
                contents.texts[f"{name}@files"] += f", with a gap in the numbers after {before.name}"
                contents.texts[f"{name}@gap"] = before.name
            contents.texts[f"{name}@names"] = "/".join(file.stem for file in run)
        else:
            contents.arrays[name] = first
    return contents


def _is_ours(reader: Reader, file: Path) -> bool:
    try:
        return "array@cfpimaging" in reader(file).texts
    except FileError:
        return False


def _columns(stems: Sequence[str]) -> list[Array]:
    """The first number in each name, the second, and so on, as far as they differ in every name."""
    bare = {re.sub(_NUMBER, "0", stem) for stem in stems}
    # Where some names have a dash that others lack, as in tilt-60 and tilt60, it can only be a sign.
    signed = len(bare) > 1 and len({re.sub(r"[-+](?=0)", "", stem) for stem in bare}) == 1
    rows = [re.findall(f"-?{_NUMBER}" if signed else _SIGNED, stem) for stem in stems]
    if len(set(map(len, rows))) > 1:
        return []
    columns = [np.array(column, float) for column in zip(*rows, strict=True)]
    return [column for column in columns if len(set(column)) == len(stems)]


def _is_whole(column: Array) -> bool:
    return bool((column % 1 == 0).all() and column.min() >= 0)


def _is_counter(column: Array) -> bool:
    return _is_whole(column) and bool((np.diff(np.sort(column)) == 1).all())


def _in_order(run: list[Path]) -> tuple[list[Path], list[float]]:
    """The files and their numbers. A counter in the names sets the order, or else an angle, as in p_-7.25."""
    columns = _columns([file.stem for file in run]) if len({file.parent for file in run}) == 1 else []
    # In a_-1, a_-2 the dash only separates, and in 3.9, 3.10 so does the point.
    columns = [column for column in columns if column.max() >= 0 and len(set(column.astype(int))) > 1]
    if not columns:
        return run, [last_number(file.stem) for file in run]
    # Of whole numbers, those that lie closest together are the counter, even if files are missing.
    whole = [column for column in columns[::-1] if _is_whole(column)]
    numbers = min(whole, key=np.ptp, default=columns[-1])
    return [run[index] for index in np.argsort(numbers)], sorted(numbers)


def _before_gap(run: list[Path], numbers: list[float]) -> Path | None:
    """The first file after which the numbers do not take their usual step."""
    steps = np.diff(numbers)
    usual = np.median(steps)
    uneven = np.flatnonzero(abs(steps - usual) > _GAP * abs(usual))
    return run[uneven[0]] if uneven.size else None


def angles_by_name(contents: Contents, name: str, degrees: Array) -> tuple[Array, list[str]]:
    """The angles in the order of the files, if their names hold the same angles in another; and a note."""
    stems = stems_of(contents, name)
    if len(stems) != len(degrees) or len(stems) == 1:
        return degrees, []
    for column in _columns(stems):
        if _is_counter(column) or abs(column - degrees).max() < _ROUNDED:
            continue
        if abs(np.sort(column) - np.sort(degrees)).max() < _ROUNDED:
            matched = np.sort(degrees)[np.argsort(np.argsort(column))]
            return matched, ["the list is in another order than the files, so each has the angle in its name"]
    return degrees, []


def _fetch_file(
    reader: Reader, files: list[str], shape: Shape, dtype: np.dtype, index: int, box: Box
) -> Array:
    array = reader(Path(files[index])).arrays["array"]
    if (array.shape, array.dtype) != (shape, dtype):
        raise FileError(
            f"{files[index]}: holds {array.dtype} of shape {array.shape}, "
            f"but the first file of the series holds {dtype} of shape {shape}"
        )
    return array[box]
