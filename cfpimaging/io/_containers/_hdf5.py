"""HDF5 as a container. The layouts built on it have modules of their own."""

import contextlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .._array import Array, Box, StoredArray
from .._contents import AcquisitionTable, Contents, DanglingLink
from .._errors import FileError, reading
from .._image import Image
from ._hdf5_sources import Storage, follow, storage_of

_MOST_ENTRIES = 100_000  # a few groups that link to each other can make millions of names
#: The attributes that some reader looks at.
_ATTRIBUTES = (
    *("units", "unit", "axes", "MATLAB_class", "cfpimaging"),
    *("NX_class", "NeXus_Coordinate_System", "transformation_type", "vector"),
)


@contextlib.contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    with reading(path, "HDF5"), h5py.File(path, "r") as file:
        yield file


def read(path: Path) -> Contents:
    """Every dataset, under each name that links give it. A link back to a group above it is not followed."""
    contents = Contents(path, "HDF5")
    with opened(path) as file:
        groups, seen = [("", file["/"])], 0
        ancestors = {"": {file["/"].id}}
        for prefix, group in groups:  # the list grows as groups are found
            for key in group:
                name, seen = f"{prefix}{key}", seen + 1
                if seen > _MOST_ENTRIES:
                    raise FileError(f"{path}: has more than {_MOST_ENTRIES} entries")
                try:
                    if not isinstance(group.get(key, getlink=True), h5py.HardLink):
                        with contextlib.ExitStack() as files:
                            follow(group, key, files)  # to declare the files on the way
                    item = group[key]
                except (KeyError, RuntimeError, OSError):
                    contents.unreadable[name] = _broken(group.get(key, getlink=True))
                    continue
                for attribute in _ATTRIBUTES:
                    if attribute in item.attrs:
                        contents.texts[f"{name}@{attribute}"] = _text(item.attrs[attribute])
                if isinstance(item, h5py.Dataset):
                    _add(contents, name, item)
                elif isinstance(item, h5py.Group) and item.id not in ancestors[prefix]:
                    groups.append((f"{name}/", item))
                    ancestors[f"{name}/"] = ancestors[prefix] | {item.id}
    return contents


def _broken(link: Any) -> str:
    """Why the entry behind `link` cannot be opened."""
    if isinstance(link, h5py.ExternalLink):
        target = f"{link.path} in {link.filename}"
        return DanglingLink(f"is a dangling link to {target}; put that file beside this one")
    if isinstance(link, h5py.SoftLink):
        return DanglingLink(f"is a dangling link to {link.path}")
    return "is damaged"


def _text(value: Any) -> str:
    """An attribute or a string as text. The items of a list are joined by colons."""
    parts = np.ravel(value).tolist()
    return ":".join(part.decode(errors="replace") if isinstance(part, bytes) else str(part) for part in parts)


def _number_type(dtype: np.dtype) -> np.dtype | None:
    """The type to read as; None if not numbers. HDF5 stores a complex number as a record of two fields."""
    if dtype.names and [name.lower() for name in dtype.names] in (["real", "imag"], ["re", "im"], ["r", "i"]):
        return np.result_type(dtype[0], np.complex64)
    return dtype if dtype.kind in "biufc" else None


def _add(contents: Contents, name: str, dataset: h5py.Dataset) -> None:
    dtype = _number_type(dataset.dtype)
    if dataset.shape is None:
        return
    try:
        storage = storage_of(dataset)
    except RecursionError as error:
        storage = Storage(str(error))
    if storage.missing:
        contents.unreadable[name] = DanglingLink(f"is a dangling link: {storage.missing}")
    elif h5py.check_string_dtype(dataset.dtype) and dataset.size == 1:
        contents.texts[name] = _text(dataset[()])
    elif dataset.dtype.names and {"head", "data"} <= set(dataset.dtype.names):
        contents.unreadable[name] = AcquisitionTable(
            f"is a table of {dataset.size} ISMRMRD acquisitions, not an array"
        )
    elif dtype is None:
        contents.unreadable[name] = "holds records or text, not an array of numbers"
    elif dataset.size and not dataset.is_virtual and not dataset.id.get_storage_size():
        contents.unreadable[name] = f"claims shape {dataset.shape}, but no values were ever written to it"
    else:
        fetch = partial(_fetch, contents.path.absolute(), name, storage.filters)
        contents.arrays[name] = StoredArray(f"{contents.path}:{name}", dataset.shape, dtype, fetch)
        marks = {"holes": storage.has_holes, "packed": storage.is_packed}
        contents.texts.update({f"{name}@{mark}": "true" for mark, holds in marks.items() if holds})


def _fetch(path: Path, name: str, filters: dict[int, str], box: Box) -> Array:
    for code, label in filters.items():
        if not h5py.h5z.filter_avail(code):
            _load_filters(f"{path}:{name}", label)
    with opened(path) as file:
        block = file[name][box]
    if block.dtype.names:
        real, imaginary = block.dtype.names
        return block[real] + 1j * block[imaginary]
    return block


def _load_filters(source: str, label: str) -> None:
    """Importing hdf5plugin is what registers its compression filters with HDF5."""
    try:
        import hdf5plugin  # noqa: F401
    except ImportError:
        raise FileError(f"{source}: is compressed with filter {label}; pip install hdf5plugin") from None


def write(path: Path, image: Image) -> None:
    """HDF5 lays the file out and we fill it, since the library cannot close a file on a full disk."""
    with open(path, "w+b") as raw:
        with h5py.File(raw, "w") as file:
            plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            plan.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            plan.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            dataset = file.create_dataset("image", image.shape, image.dtype, dcpl=plan)
            dataset.attrs["cfpimaging"] = image.json
            offset = dataset.id.get_offset()
        raw.seek(offset)
        raw.writelines(plane.data for plane in image.planes(image.dtype))
