"""Where an HDF5 dataset's values really lie: behind links, in a virtual dataset's sources, or in raw files.

HDF5 finds these by itself, but does not say which files it opened, and gives zeros for what it cannot find.
So its search is repeated here, to declare each file and to notice what is missing.
"""

import contextlib
import glob
import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..._core.inputs import declare

_MOST_LINKS = 16  # on the way to one object, as in HDF5 itself; also the most virtual datasets in a chain


@dataclass
class Storage:
    """How the values of a dataset are stored, at the end of all links."""

    #: Why some of them cannot be had.
    missing: str | None = None
    #: The name of each compression filter, by its number.
    filters: dict[int, str] = field(default_factory=dict)
    #: Whether room was made for values that were never written.
    has_holes: bool = False
    #: Whether all rows of an image are compressed together.
    is_packed: bool = False


def _prefixes(variable: str, holder: Path) -> list[Path]:
    """The folders that an environment variable of HDF5's lists."""
    text = os.environ.get(variable, "").replace("${ORIGIN}", f"{holder.absolute().parent}{os.sep}")
    return [Path(folder) for folder in text.split(os.pathsep) if folder]


def _places(name: str, holder: h5py.HLObject, variable: str) -> list[Path]:
    """Where HDF5 looks for a file that the file of `holder` names, in its order."""
    given, own = Path(name), Path(holder.file.filename)
    folders = [*_prefixes(variable, own), own.parent, Path(), own.resolve().parent]
    if given.is_absolute():
        return [given, *(folder / given.name for folder in folders)]
    return [folder / given for folder in folders]


def _open(places: list[Path], files: contextlib.ExitStack) -> h5py.File | None:
    """The first of these that is an HDF5 file."""
    for place in filter(Path.is_file, places):
        declare(place)
        with contextlib.suppress(OSError):
            return files.enter_context(h5py.File(place, "r"))
    return None


def follow(group: h5py.Group, name: str, files: contextlib.ExitStack) -> Any:
    """What `name` leads to, or None. Each file on the way is declared, and stays open among `files`."""
    item, steps, links = group, [name], 0
    while steps and links <= _MOST_LINKS:
        step = steps.pop(0)
        if not isinstance(item, h5py.Group):
            return None
        if "/" in step:
            item = item.file["/"] if step.startswith("/") else item
            steps[:0] = [part for part in step.split("/") if part not in ("", ".")]
            continue
        link = item.get(step, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            item = _open(_places(link.filename, item, "HDF5_EXT_PREFIX"), files)
        if isinstance(link, h5py.ExternalLink | h5py.SoftLink):
            steps, links = [link.path, *steps], links + 1
        else:
            item = item.get(step)
    return None if steps else item


def storage_of(dataset: h5py.Dataset, depth: int = 0) -> Storage:
    """It declares every file that holds some of the values."""
    if dataset.is_virtual:
        return _virtual(dataset, depth)
    plan, storage = dataset.id.get_create_plist(), Storage()
    for code, _, _, label in map(plan.get_filter, range(plan.get_nfilters())):
        storage.filters[code] = label.decode(errors="replace")[:40] or str(code)
    if dataset.external:
        storage.missing = _raw_files(dataset)
    elif dataset.chunks and dataset.ndim > 2:
        chunks = math.prod(math.ceil(n / size) for n, size in zip(dataset.shape, dataset.chunks, strict=True))
        storage.has_holes = dataset.id.get_num_chunks() < chunks
        storage.is_packed = bool(storage.filters) and dataset.chunks[-2] >= dataset.shape[-2]
    return storage


def _raw_files(dataset: h5py.Dataset) -> str | None:
    """What is missing of a dataset that lies in plain files, which HDF5 seeks in the working folder."""
    folder = next(iter(_prefixes("HDF5_EXTFILE_PREFIX", Path(dataset.file.filename))), Path())
    missing, left = None, dataset.nbytes
    for name, offset, size in dataset.external:
        file, used = folder / name, min(size, left)
        declare(file)
        if used and not (file.is_file() and file.stat().st_size >= offset + used):
            missing = f"it draws its values from {name}, which is missing or cut short"
        left -= used
    return missing


def _bounds(space: Any) -> tuple[Any, Any] | None:
    """The first and the last index of a selection; None if it is empty, or grows with its source."""
    if space.get_select_type() == h5py.h5s.SEL_HYPERSLABS and space.is_regular_hyperslab():
        _, _, count, block = space.get_regular_hyperslab()
        if h5py.h5s.UNLIMITED in (*count, *block):
            return None
    return space.get_select_bounds() if space.shape else None


def _frames(space: Any) -> Any:
    """The indices that a selection has along its first axis; of an irregular one, all between its ends."""
    if (bounds := _bounds(space)) is None:
        return ...
    if space.get_select_type() == h5py.h5s.SEL_HYPERSLABS and space.is_regular_hyperslab():
        start, step, count, length = (values[0] for values in space.get_regular_hyperslab())
        return np.add.outer(start + step * np.arange(count), np.arange(length))
    return slice(bounds[0][0], bounds[1][0] + 1)


def _shortfall(part: Any, source: Any) -> str | None:
    """What keeps `source` from giving all that this part of a virtual dataset asks of it."""
    if not isinstance(source, h5py.Dataset) or source.shape is None:
        return "which is missing"
    if _bounds(part.vspace) is None:
        return None
    if part.src_space.get_select_type() == h5py.h5s.SEL_ALL:
        is_short = source.size < part.vspace.get_select_npoints()
    else:
        last = part.src_space.get_select_bounds()[1]
        is_short = any(index >= size for index, size in zip(last, source.shape, strict=False))
    if is_short:
        return f"which has only shape {source.shape}"
    return None if source.is_virtual or source.id.get_storage_size() else "to which no values were written"


def _names(part: Any, dataset: h5py.Dataset) -> list[tuple[str, str]]:
    """The file and the dataset of each source. "%b" in either counts up from 0, as far as the files go."""
    name, inner = part.file_name, part.dset_name
    count = 1
    if "%b" in name:
        patterns = (glob.escape(str(place)) for place in _places(name, dataset, "HDF5_VDS_PREFIX"))
        count = max(len(glob.glob(pattern.replace("%b", "[0-9]*"))) for pattern in patterns) or 1

    def filled(text: str, number: int) -> str:
        return "%".join(piece.replace("%b", str(number)) for piece in text.split("%%"))

    return [(filled(name, number), filled(inner, number)) for number in range(count)]


def _virtual(dataset: h5py.Dataset, depth: int) -> Storage:
    if depth == _MOST_LINKS:
        raise RecursionError(f"the virtual dataset {dataset.name} draws on itself")
    storage = Storage()
    parts: dict[tuple[str, str], list[Any]] = {}
    mapped = np.zeros(dataset.shape[0] if dataset.ndim > 2 else 0, bool)
    for part in dataset.virtual_sources():
        if mapped.size:
            mapped[_frames(part.vspace)] = True
        for names in _names(part, dataset):
            parts.setdefault(names, []).append(part)
    for (name, inner), own in parts.items():
        with contextlib.ExitStack() as files:
            file = dataset.file if name == "." else _open(_places(name, dataset, "HDF5_VDS_PREFIX"), files)
            source = None if file is None else follow(file, inner, files)
            further = storage_of(source, depth + 1) if isinstance(source, h5py.Dataset) else Storage()
            if cause := next(filter(None, (_shortfall(part, source) for part in own)), None):
                where = name if file is None else inner if name == "." else f"{inner} in {name}"
                further.missing = f"it draws its values from {where}, {cause}"
        storage.missing = storage.missing or further.missing
        storage.filters |= further.filters
        storage.has_holes |= further.has_holes
        storage.is_packed |= further.is_packed
    if not mapped.all():
        storage.missing = storage.missing or f"it names no source for frame {np.argmin(mapped)}"
    return storage
