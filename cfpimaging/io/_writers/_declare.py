"""Declaring inputs that no reader of this run has opened: files by name, and arrays that lie in files."""

import contextlib
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.checks import PathLike
from ..._core.inputs import adopt, declare
from .._array import StoredArray
from .._errors import FileError
from .._open import locate, open_source
from ._atomic import is_zarr, parts

#: A source that cannot be read fails when its turn comes. What was declared up to the fault still counts.
_UNREADABLE = FileError, OSError, ModuleNotFoundError


def declare_sources(sources: Iterable[PathLike]) -> None:
    """Declare these files, folders or patterns, and all that reading them would read."""
    for source in sources:
        files: list[Path] = []
        with contextlib.suppress(*_UNREADABLE), warnings.catch_warnings(action="ignore"):
            files = locate(source)[0]
            if files[0].suffix.lower() != ".mat":  # it leads to no other file, and would be loaded whole
                open_source(files)
        for part in (part for file in files for part in parts(file)):
            if not is_zarr(part):  # its reader knows which of its folders are read
                declare(part, may_change=part.is_dir())  # outputs may go into a folder of views


def declare_arrays(arrays: Iterable[Any]) -> None:
    """Declare the files of ours, of memory maps, of HDF5 datasets and of Zarr arrays, also behind Dask's.

    A file that the caller holds open for writing may change without a change of its values.
    """
    for array in arrays:
        library = type(array).__module__.partition(".")[0]
        if isinstance(array, StoredArray):
            adopt(array._inputs)
        elif library == "h5py" and hasattr(array, "file"):
            from .._containers._hdf5_sources import storage_of

            declare(array.file.filename, may_change=array.file.mode != "r")
            with contextlib.suppress(RecursionError):
                storage_of(array)
        elif library == "zarr" and hasattr(getattr(array, "store", None), "root"):
            declare(Path(array.store.root, array.path))
        elif library == "dask" and hasattr(array, "__dask_graph__"):
            declare_arrays(getattr(task, "value", task) for task in array.__dask_graph__().values())
        while isinstance(array, np.ndarray):  # a view's base leads to the map
            if isinstance(array, np.memmap) and array.filename:
                declare(array.filename, may_change=array.mode != "r")
            array = array.base
