"""MATLAB files. Arrays have the shape that MATLAB shows, and struct fields are named ``struct.field``."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._array import Array, StoredArray, Whole, transposed
from .._contents import Contents
from .._errors import reading, require_memory


def _flatten(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """The arrays in a variable, under the names that MATLAB reaches them by, such as ``scan(2).data{1}``."""
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names or value.dtype.hasobject:
        for index, item in enumerate(value.ravel(order="F"), 1):
            if value.dtype.names:
                struct = f"{name}({index})" if value.size > 1 else name
                for field in value.dtype.names:
                    yield from _flatten(f"{struct}.{field}", item[field])
            else:
                yield from _flatten(f"{name}{{{index}}}", item)
    else:
        yield name, value


def _load(path: Path) -> dict[str, Array]:
    from scipy.io import loadmat, whosmat

    with reading(path, "MATLAB"), open(path, "rb") as file, warnings.catch_warnings(action="ignore"):
        for name, shape, kind in whosmat(file):
            if kind != "sparse":
                require_memory(f"{path}:{name}", shape, np.float32 if kind == "single" else np.float64)
        file.seek(0)
        variables = loadmat(file)
    own = (name for name in variables if not name.startswith("__"))  # those are SciPy's notes on the file
    return dict(pair for name in own for pair in _flatten(name, variables[name]))


def _load_one(path: Path, name: str) -> Array:
    return _load(path)[name]


def read_v5(path: Path) -> Contents:
    contents = Contents(path, "MATLAB v5")
    for name, value in _load(path).items():
        if value.dtype.kind in "biufc":
            fetch = Whole(partial(_load_one, path.absolute(), name), value)
            contents.arrays[name] = StoredArray(f"{path}:{name}", value.shape, value.dtype, fetch)
        elif value.dtype.kind == "U" and value.size == 1:
            contents.texts[name] = value.item()
    return contents


def read_v73(path: Path) -> Contents:
    """Version 7.3 is HDF5 with the axes reversed."""
    from . import _hdf5

    inner, contents = _hdf5.read(path), Contents(path, "MATLAB v7.3")
    for name, array in inner.arrays.items():
        if name.startswith("#"):  # the insides of cells and objects
            continue
        if inner.texts.get(f"{name}@MATLAB_class") == "char":
            contents.texts[name.replace("/", ".")] = (
                array[...].astype("<u2").tobytes().decode("utf-16le", "replace")
            )
        elif array.ndim > 1:  # an empty array is stored as the list of its sizes
            contents.arrays[name.replace("/", ".")] = transposed(array)
    for name, cause in inner.unreadable.items():
        if inner.texts.get(f"{name}@MATLAB_class") == "cell":
            cause = "is a cell array, which is read from version 5 files only; save it with -v7"
        if not name.startswith("#"):
            contents.unreadable[name.replace("/", ".")] = cause
    return contents
