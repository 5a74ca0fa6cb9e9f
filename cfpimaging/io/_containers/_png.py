"""PNG. Read as a detector's image; written to look at, in 8-bit colour, or grey with planes side by side."""

import math
import struct
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image as Pillow
from PIL.PngImagePlugin import PngInfo

from .._array import Array, Box, StoredArray
from .._contents import Contents
from .._errors import FileError, reading, require_memory
from .._image import Image

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER = struct.Struct(">8s8xIIBB")  # the signature; the width, height, bits a sample and kind of colour
_GREY = 0  # the kind of colour with one channel
_WHITE_PERCENTILE = 99.9  # not the maximum: a few hot pixels must not darken the rest


def read(path: Path) -> Contents:
    """Only the header is read now."""
    with reading(path, "PNG"), open(path, "rb") as file:
        signature, width, height, bits, colour = _HEADER.unpack(file.read(_HEADER.size))
    if signature != _SIGNATURE:
        raise FileError(f"{path}: does not begin as a PNG file does; it is damaged or misnamed")
    if bits > 8 and colour != _GREY:  # Pillow would keep only the upper 8
        raise FileError(f"{path}: has several 16-bit channels; save the measurements with one value a pixel")
    dtype = np.dtype(np.uint16 if bits > 8 else np.uint8)
    require_memory(path, (height, width), dtype)
    array = StoredArray(str(path), (height, width), dtype, partial(_fetch, path.absolute()))
    return Contents(path, "PNG", {"array": array}, {"array@packed": "true"})


def _fetch(path: Path, box: Box) -> Array:
    with reading(path, "PNG"), Pillow.open(path) as picture:
        return np.array(values_of(picture, path)[box])


def values_of(picture: Pillow.Image, path: Path) -> Array:
    """One for each pixel."""
    if picture.mode in ("L", "I", "I;16"):
        return np.asarray(picture)
    # A palette's indices are not its greys, and many programs save grey as three equal channels.
    channels = np.asarray(picture.convert("RGBA"))[..., :3]
    if (channels != channels[..., :1]).any():
        raise FileError(f"{path}: is a colour image; save the measurements with one value a pixel")
    return channels[..., 0]


def greys(image: Image) -> Array:
    """All planes in 8 bits, on one scale."""
    planes = np.nan_to_num(np.array(list(image.planes(np.float32))), posinf=0, neginf=0)
    white = np.percentile(planes, _WHITE_PERCENTILE)
    white = white if white > 0 else max(planes.max(), np.finfo(np.float32).tiny)
    return np.rint(planes.clip(0, white) / white * 255).astype(np.uint8)


def sheet(planes: Array) -> Array:
    """The planes side by side, in rows."""
    count, height, width = planes.shape
    columns = math.ceil(math.sqrt(count))
    tiles = np.zeros((math.ceil(count / columns) * columns, height, width), planes.dtype)
    tiles[:count] = planes
    return tiles.reshape(-1, columns, height, width).swapaxes(1, 2).reshape(-1, columns * width)


def write(path: Path, image: Image) -> None:
    info = PngInfo()
    info.add_text("cfpimaging", (image.in_colour() if image.is_colour else image).json)
    Pillow.fromarray(greys(image) if image.is_colour else sheet(greys(image))).save(path, "PNG", pnginfo=info)
