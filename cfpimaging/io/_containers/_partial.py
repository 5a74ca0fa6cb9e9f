"""The folder of a volume that is not finished, as one array. Its layout is in docs/volumes.md."""

import hashlib
import itertools
import json
import zipfile
from functools import partial
from pathlib import Path

import numpy as np

from ..._core.inputs import declare
from .._array import Array, Box, Shape, StoredArray, extent
from .._contents import Contents
from .._errors import FileError, reading, require_memory
from .._writers._atomic import parts

FORMAT = "unfinished volume"
LAYOUT = 1  # of the folder, which can change apart from that of the outputs
#: What NumPy raises for a chunk that is absent, cut short, or fails its checksum.
BAD_CHUNK = (FileNotFoundError, zipfile.BadZipFile, ValueError, KeyError, EOFError)
#: The ranges of slices that `_count_of` tries, in about two seconds.
_MOST_SLICES, _MOST_FROM_ANY_START, _MOST_STEP = 50_000, 2048, 20


def chunk_path(folder: Path, start: int) -> Path:
    """The file of the chunk that begins with slice `start` of the output."""
    return folder / f"{start:06d}.npz"


def folder_of(output: Path) -> Path:
    """Where the chunks of `output` wait."""
    output = output.resolve() if output.is_symlink() else output
    return output.with_name(f"{output.name}.partial")


def _mark(output: Path) -> str:
    """What an output keeps when it is moved. Of a pair of files, it is that of the one moved last."""
    state = parts(output)[-1].stat()
    return f"{state.st_ino} {state.st_mtime_ns}"


def note_draft(folder: Path, draft: Path) -> None:
    """Note the finished draft before it is moved, since a kill may come at once after."""
    (folder / "moved").write_text(_mark(draft))


def is_moved(output: Path) -> bool:
    """Whether `output` is the draft that was made of the chunks beside it."""
    try:
        return (folder_of(output) / "moved").read_text() == _mark(output)
    except FileNotFoundError:
        return False


def matches(path: Path) -> bool:
    return path.suffix == ".partial" and (path / "run.json").exists()


def _count_of(digest: str, least: int) -> int | None:
    """Release 0.1.0 noted only a digest of its range of slices, so the likely ranges are tried."""
    whole = (range(stop) for stop in range(least, _MOST_SLICES))
    ends = range(least, _MOST_FROM_ANY_START + 1)
    stepped = (range(0, stop, step) for stop in ends for step in range(2, _MOST_STEP + 1))
    inner = (range(start, stop) for stop in ends for start in range(1, stop - least + 1))
    for slices in itertools.chain(whole, stepped, inner):
        if hashlib.sha256(f"{slices},".encode()).hexdigest() == digest:
            return len(slices)
    return None


def _chunk(folder: Path, start: int) -> Array | None:
    """None if it is absent, or fails its checksum."""
    try:
        with open(chunk_path(folder, start), "rb") as file, np.load(file, allow_pickle=False) as arrays:
            return arrays["x"]
    except BAD_CHUNK:
        if not (folder / "run.json").exists():
            raise FileError(f"{folder}: is gone; if its run has ended, open the output itself") from None
        return None


def _fetch(folder: Path, length: int, shape: Shape, dtype: np.dtype, box: Box) -> Array:
    require_memory(folder, (length, *shape), dtype)
    block, first, stop = np.full(extent(box), np.nan, dtype), box[0].start, box[0].stop
    for start in range(first - first % length, stop, length):
        if (x := _chunk(folder, start)) is not None:
            part = x[max(first - start, 0) : stop - start, *box[1:]]
            block[max(start - first, 0) :][: len(part)] = part
    return block


def _reached(folder: Path, starts: list[int]) -> int:
    """How many slices the volume has at least, given where its finished chunks start."""
    if not starts:
        return 0
    last = _chunk(folder, starts[-1])
    return starts[-1] + (1 if last is None else len(last))


def read(path: Path) -> Contents:
    for file in (path / "run.json", *path.glob("*.npz")):  # not the folder: a live run may add to it
        declare(file)
    with reading(path / "run.json"):
        run = json.loads((path / "run.json").read_bytes())
        if run["layout"] != LAYOUT:
            raise FileError(
                f"{path}: has layout {run['layout']}, which is not known here; upgrade cfpimaging"
            )
        plan = run["plan"]
        length, shape, dtype = int(plan["chunk"]), tuple(plan["shape"]), np.dtype(plan["dtype"])
        starts = sorted(int(file.stem) for file in path.glob("*.npz") if file.stem.isdecimal())
        reached = _reached(path, starts)
        count = run.get("count") or _count_of(run["identity"]["slices"], reached)
        size = int(count or reached)
        fetch = partial(_fetch, path.absolute(), length, shape, dtype)
        array = StoredArray(str(path), (size, *shape), dtype, fetch)
    done = sum(min(length, size - start) for start in starts)
    state = f"{done} of {count or f'at least {reached}'} slices are done, by {run.get('software')}"
    return Contents(path, FORMAT, {"image": array}, {"image@state": state})
