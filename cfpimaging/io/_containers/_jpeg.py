"""JPEG, as a detector's image."""

from functools import partial
from pathlib import Path

import numpy as np
from PIL import ExifTags, ImageOps
from PIL import Image as Pillow

from .._array import Array, Box, StoredArray
from .._contents import Contents
from .._errors import reading
from ._png import values_of

_SIDEWAYS = (5, 6, 7, 8)  # Exif's orientations in which the stored rows are the picture's columns


def read(path: Path) -> Contents:
    """Only the header is read now. The image is turned as its camera noted, so as viewers show it."""
    with reading(path, "JPEG"), Pillow.open(path, formats=["JPEG"]) as picture:
        is_sideways = picture.getexif().get(ExifTags.Base.Orientation) in _SIDEWAYS
        shape = picture.size if is_sideways else picture.size[::-1]
    array = StoredArray(str(path), shape, np.dtype(np.uint8), partial(_fetch, path.absolute()))
    return Contents(path, "JPEG", {"array": array}, {"array@packed": "true"})


def _fetch(path: Path, box: Box) -> Array:
    with reading(path, "JPEG"), Pillow.open(path, formats=["JPEG"]) as picture:
        ImageOps.exif_transpose(picture, in_place=True)
        return np.array(values_of(picture, path)[box])
