"""NumPy's .npy and .npz. Nothing is ever unpickled."""

import math
import struct
import zipfile
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from .._array import Array, Shape, StoredArray, Whole
from .._contents import Contents
from .._errors import FileError, reading, require_memory
from .._image import Image
from ._raw import raw_array

_LARGE = 1 << 26  # bytes from which a member is read in parts, and so without the archive's checksum
_ZIP_HEADER = struct.Struct("<26xHH")  # before each member; ends with the lengths of its name and extras


def _header(file: IO[bytes]) -> tuple[Shape, bool, np.dtype]:
    version = npy.read_magic(file)
    return (npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0)(file)


def _objection(dtype: np.dtype) -> str | None:
    """Why an array of this type is not read; None if it is."""
    if dtype.hasobject:
        return "holds pickled Python objects, which could run code and are never loaded; save plain arrays"
    return None if dtype.kind in "biufc" else f"holds {dtype}, not numbers"


def read_npy(path: Path) -> Contents:
    with reading(path, "NumPy"), open(path, "rb") as file:
        shape, fortran, dtype = _header(file)
        if objection := _objection(dtype):
            raise FileError(f"{path}: {objection}")
        array = raw_array(str(path), path, file.tell(), shape, dtype, fortran=fortran)
    return Contents(path, "NumPy .npy", {"array": array})


def read_npz(path: Path) -> Contents:
    contents = Contents(path, "NumPy .npz")
    with reading(path, "NumPy"), zipfile.ZipFile(path) as archive, open(path, "rb") as outer:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            name = member.filename.removesuffix(".npy")
            source = f"{path}:{name}"
            with archive.open(member) as file:
                shape, fortran, dtype = _header(file)
                start = file.tell()
            if objection := _objection(dtype):
                contents.unreadable[name] = objection
            elif start + math.prod(shape) * dtype.itemsize > member.file_size:
                raise FileError(f"{source}: truncated: the header claims shape {shape}, more than it holds")
            elif member.compress_type == zipfile.ZIP_STORED and member.file_size > _LARGE:
                outer.seek(member.header_offset)
                name_and_extras = sum(_ZIP_HEADER.unpack(outer.read(_ZIP_HEADER.size)))
                start += outer.tell() + name_and_extras
                contents.arrays[name] = raw_array(source, path, start, shape, dtype, fortran=fortran)
            else:
                load = partial(_load_member, path.absolute(), name, shape, dtype)
                contents.arrays[name] = StoredArray(source, shape, dtype, Whole(load))
    return contents


def _load_member(path: Path, name: str, shape: Shape, dtype: np.dtype) -> Array:
    require_memory(f"{path}:{name}", shape, dtype)
    with np.load(path, allow_pickle=False) as archive:
        return archive[name]


def write(path: Path, image: Image) -> None:
    header = {"descr": npy.dtype_to_descr(image.dtype), "fortran_order": False, "shape": image.shape}
    with open(path, "wb") as file:
        npy.write_array_header_1_0(file, header)
        file.writelines(plane.data for plane in image.planes(image.dtype))
