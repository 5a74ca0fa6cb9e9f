"""NIfTI-1. Its first axis runs fastest, so its axes are ours reversed: (x, y, z, ...)."""

import gzip
from functools import partial
from pathlib import Path

import nibabel
import numpy as np

from ._array import Array, Box, StoredArray, transposed
from ._contents import Contents
from ._errors import reading
from ._image import Image


def read(path: Path) -> Contents:
    with reading(path, "NIfTI"):
        image = nibabel.Nifti1Image.from_filename(path, mmap=False)
        dtype = np.result_type(image.get_data_dtype(), np.float32)
        array = StoredArray(str(path), image.shape, dtype, partial(_fetch, path.absolute()))
    contents = Contents(path, "NIfTI", {"array": transposed(array)})
    for extension in image.header.extensions:
        if extension.content.startswith(b'{"layout"'):
            contents.texts["array@cfpimaging"] = extension.content.decode(errors="replace")
    return contents


def _fetch(path: Path, box: Box) -> Array:
    return np.asarray(nibabel.Nifti1Image.from_filename(path, mmap=False).dataobj[box])


def write(path: Path, image: Image) -> None:
    """The header gives the voxel size and claims no orientation, since we know none."""
    header = nibabel.Nifti1Header()
    header.set_data_dtype(np.float32)
    header.set_data_shape(image.shape[::-1])
    header.set_slope_inter(1, 0)
    if voxel := image.record["voxel_size"]:
        header.set_zooms([*voxel[::-1], *[1] * len(image.shape)][: len(image.shape)])
        header.set_xyzt_units("mm" if image.record["unit"] == "mm" else None)
    header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", image.json.encode()))
    with gzip.open(path, "wb", 1) if path.suffix.lower() == ".gz" else open(path, "wb") as file:
        header.write_to(file)
        file.write(bytes(header.get_data_offset() - file.tell()))
        for plane in image.planes(np.float32):
            file.write(plane.tobytes())
