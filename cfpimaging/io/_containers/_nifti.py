"""NIfTI. Its first axis runs fastest, so its axes are ours reversed: (x, y, z, ...)."""

import gzip
from functools import partial
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from .._array import Array, Box, StoredArray, arranged, transposed
from .._contents import Contents
from .._errors import reading
from .._image import RECORD_START, Image, parse_record

_SQUARE = 1e-3  # the cosine of a right angle, from directions in single precision
_FASTEST = 1  # gzip's level: noisy floating-point values hardly shrink at any


def _load(path: Path) -> Any:
    """Version 1 or 2."""
    return nibabel.load(path, mmap=False)


def read(path: Path) -> Contents:
    with reading(path, "NIfTI"):
        image = _load(path)
        dtype = np.result_type(image.get_data_dtype(), np.float32)
        array = StoredArray(str(path), image.shape, dtype, partial(_fetch, path.absolute()))
    contents = Contents(path, "NIfTI", {"array": transposed(array)})
    for extension in image.header.extensions:
        if extension.content.startswith(RECORD_START.encode()):
            contents.texts["array@cfpimaging"] = text = extension.content.decode(errors="replace")
            if array.shape[2:] == (1,) and len(parse_record(path, text.rstrip("\0"))["axes"]) == 2:
                contents.arrays["array"] = arranged(array, [1, 0])
    return contents


def _fetch(path: Path, box: Box) -> Array:
    return np.asarray(_load(path).dataobj[box])


def write(path: Path, image: Image) -> None:
    """The header claims an orientation only if the scan gave one."""
    image = image.frames_apart()
    header = nibabel.Nifti1Header()
    header.set_data_dtype(np.float32)
    # A plane that lies in the patient needs its third axis, or it cannot be turned into another.
    shape = (
        (*image.shape[::-1], 1) if len(image.shape) == 2 and "affine" in image.record else image.shape[::-1]
    )
    header.set_data_shape(shape)
    header.set_slope_inter(1, 0)
    if voxel := image.record["voxel_size"]:
        header.set_zooms([*voxel[::-1], *[1] * len(shape)][: len(shape)])
        header.set_xyzt_units("mm" if image.record["unit"] == "mm" else None)
    if matrix := image.record.get("affine"):
        header.set_sform(np.array(matrix), "scanner")
        x, y, z = (axis / np.linalg.norm(axis) for axis in np.array(matrix)[:3, :3].T)
        if max(abs(z @ x), abs(z @ y)) < _SQUARE:  # this older form cannot hold slices that are staggered
            header.set_qform(np.array(matrix), "scanner")
    header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", image.json.encode()))
    with gzip.open(path, "wb", _FASTEST) if path.suffix.lower() == ".gz" else open(path, "wb") as file:
        header.write_to(file)
        file.write(bytes(header.get_data_offset() - file.tell()))
        for plane in image.planes(np.float32):
            file.write(plane.tobytes())
