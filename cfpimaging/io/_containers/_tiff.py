"""TIFF: one image, or a stack of pages."""

import contextlib
import html
import itertools
import json
import logging
import math
import re
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from .._array import Array, Box, Shape, StoredArray, arranged, extent, joined, merged
from .._contents import Contents, in_millimetres
from .._errors import FileError, reading, require_memory
from .._image import RECORD_START, Image
from ._raw import raw_array

_CENTIMETRE = 10  # mm
_MOST_PLAIN_BYTES = 3.9e9  # of pixels. A plain TIFF's offsets end at 2³², and its tags need room too


class _Damage(logging.Filter):
    """tifffile only logs a broken chain of pages, and goes on with the pages before the break."""

    def filter(self, record: logging.LogRecord) -> bool:
        message = record.getMessage()
        if re.search("invalid page offset|corrupted|invalid offset to", message):
            raise EOFError(re.sub(r"<.*?> ", "", message))
        return False


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[tifffile.TiffFile]:
    damage = _Damage()
    tifffile.logger().addFilter(damage)
    try:
        with reading(path, "TIFF"), tifffile.TiffFile(path, _multifile=False) as file:
            yield file
    finally:
        tifffile.logger().removeFilter(damage)


def _pages(path: Path, file: tifffile.TiffFile, pages: list[Any], outer: Shape) -> StoredArray:
    """These pages as one array, with axes of shape `outer` before those of a page."""
    for number, page in enumerate(pages):
        if page is None or max(np.add(page.dataoffsets, page.databytecounts)) > file.filehandle.size:
            raise FileError(f"{path}: truncated: page {number} of {len(pages)} ends after the file does")
    indices = np.array([page.index for page in pages]).reshape(outer)
    dtype = np.result_type(*{page.dtype for page in pages})
    fetch = partial(_fetch_pages, path.absolute(), indices, dtype)
    return StoredArray(str(path), (*outer, *pages[0].shape), dtype, fetch)


def _is_colour(file: tifffile.TiffFile, page: Any) -> bool:
    # Unless told otherwise, tifffile itself saves a stack of three or four images as colour planes.
    planes = file.is_shaped and page.planarconfig == tifffile.PLANARCONFIG.SEPARATE
    return page.samplesperpixel > 1 and page.photometric != tifffile.PHOTOMETRIC.MINISBLACK and not planes


def _page_by_page(path: Path, file: tifffile.TiffFile) -> list[StoredArray]:
    """An array for each size of image, for a file that was written in several goes. Previews are left out."""
    pages: Iterator[Any] = (
        file.pages.get(index, cache=False, aspage=True) for index in range(len(file.pages))
    )
    by_size: dict[Shape, list[Any]] = {}
    for page in pages:
        if not (page.is_reduced or _is_colour(file, page)) or page.index == 0:
            by_size.setdefault(page.shape[-2:], []).append(page)
    arrays = []
    for alike in by_size.values():
        runs = [list(run) for _, run in itertools.groupby(alike, lambda page: page.shape)]
        parts = [_pages(path, file, run, (len(run),) if len(alike) > 1 else ()) for run in runs]
        arrays.append(joined([merged(part, part.ndim - 2) for part in parts]) if len(runs) > 1 else parts[0])
    return arrays


def _arrays(path: Path, file: tifffile.TiffFile) -> list[StoredArray]:
    """The file's images. They are read without tifffile if they lie uncompressed and in one piece."""
    series, first = file.series[0], file.pages.first
    if _is_colour(file, first) and not first.description.startswith(RECORD_START):
        raise FileError(f"{path}: is a colour image; save the measurements with one value a pixel")
    described = math.prod(series.shape) // first.size
    # An OME header may describe a whole set of files, of which this is one.
    if described < len(file.pages) or (file.is_ome and described > len(file.pages)):
        return _page_by_page(path, file)
    if series.dataoffset is not None:
        dtype = series.dtype.newbyteorder(file.byteorder)
        return [raw_array(str(path), path, series.dataoffset, series.shape, dtype)]
    outer = series.shape[: len(series.shape) - first.ndim]
    return [_pages(path, file, list(series.pages)[:described], outer)]


def _fetch_pages(path: Path, indices: Array, dtype: np.dtype, box: Box) -> Array:
    with _opened(path) as file:
        block, wanted = np.empty(extent(box), dtype), np.asarray(indices[box[: indices.ndim]])
        for place, index in np.ndenumerate(wanted):
            page = file.pages[int(index)]
            require_memory(path, page.shape, dtype)
            try:
                block[place] = page.asarray(maxworkers=1)[box[indices.ndim :]]
            except (ValueError, ImportError) as error:
                if "imagecodecs" not in str(error):
                    raise
                block[place] = _decode_with_pillow(path, int(index), str(error))[box[indices.ndim :]]
    return block


def _decode_with_pillow(path: Path, index: int, cause: str) -> Array:
    """LZW above all, which many programs write by default."""
    from PIL import Image as Pillow
    from PIL import UnidentifiedImageError

    try:
        with Pillow.open(path) as picture:
            picture.seek(index)
            return np.asarray(picture)
    except UnidentifiedImageError:
        raise FileError(f"{path}: {cause}; pip install imagecodecs") from None


def _pixel_sizes(file: tifffile.TiffFile) -> dict[str, float | None]:
    """In mm, as OME or ImageJ state them. Dots per inch alone are a printer's, and say nothing."""
    first, sizes = file.pages.first, {}
    for index, (axis, name) in enumerate((("X", "column"), ("Y", "row"))):
        if file.is_ome:
            size, unit = (
                re.search(rf"""PhysicalSize{axis}{end}\s*=\s*["']([^"']+)""", first.description)
                for end in ("", "Unit")
            )
            with contextlib.suppress(ValueError):
                length = float(size[1]) if size else None
                sizes[name] = in_millimetres(length, html.unescape(unit[1]) if unit else "µm")
        elif file.is_imagej and f"{axis}Resolution" in first.tags and first.resolution[index]:
            metadata = file.imagej_metadata or {}
            word = str(metadata.get(f"{axis.lower()}unit", metadata.get("unit", "")))
            word = re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), word)
            sizes[name] = in_millimetres(1 / first.resolution[index], word)
    return sizes


def read(path: Path) -> Contents:
    with _opened(path) as file:
        first, *others = _arrays(path, file)
        contents = Contents(path, "TIFF", {"array": first})
        contents.arrays.update({f"array{number}": other for number, other in enumerate(others, 2)})
        if file.shaped_metadata and "cfpimaging" in file.shaped_metadata[0]:
            contents.texts["array@cfpimaging"] = json.dumps(file.shaped_metadata[0]["cfpimaging"])
        elif (info := str((file.imagej_metadata or {}).get("Info"))).startswith(RECORD_START):
            contents.texts["array@cfpimaging"] = info
            if first.ndim == len(json.loads(info)["axes"]) - 1:  # ImageJ drops an axis of length 1
                place = first.ndim - 2 if (file.imagej_metadata or {}).get("frames") else 0
                order = [*range(place), None, *range(place, first.ndim)]
                contents.arrays["array"] = arranged(first, order)
        if file.pages.first.compression != tifffile.COMPRESSION.NONE:
            contents.texts["array@packed"] = "true"
        for axis, size in _pixel_sizes(file).items():
            if size:
                contents.texts[f"array@{axis}_mm"] = f"{size:.9g}"
    return contents


def write(path: Path, image: Image) -> None:
    """32-bit floating-point pages, described as ImageJ does it; BigTIFF near 4 GB and above."""
    if image.is_colour:  # ImageJ's own form has colours only in 8 bits
        values = np.asarray(image.values[...], np.uint8 if image.dtype == np.uint8 else np.float32)
        sizes = image.record["voxel_size"] if image.record["unit"] == "mm" else None
        scale: Any = sizes and {
            "resolution": [_CENTIMETRE / size for size in sizes[:-3:-1]],
            "resolutionunit": "CENTIMETER",
        }
        tifffile.imwrite(
            path, values, photometric="rgb", description=image.in_colour().json, metadata=None, **scale or {}
        )
        return
    image, resolution = image.for_viewers(), None
    metadata: dict[str, Any] = {"axes": "TZYX"[-len(image.shape) :], "Info": image.json}
    if image.is_series and len(image.shape) == 3:
        metadata["axes"] = "TYX"
    if (voxel := image.record["voxel_size"]) and image.record["unit"] == "mm":
        # TIFF's own tags have no mm, and ImageJ reads the same two numbers in the unit of its description.
        resolution = (_CENTIMETRE / voxel[-1], _CENTIMETRE / voxel[-2])
        metadata |= {"unit": "cm"} | ({"spacing": voxel[0] / _CENTIMETRE} if len(voxel) == 3 else {})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*nonconformant BigTIFF")  # Fiji opens it through Bio-Formats
        file = tifffile.TiffWriter(path, bigtiff=4 * math.prod(image.shape) > _MOST_PLAIN_BYTES, imagej=True)
    with file:
        file.write(
            (plane.tobytes() for plane in image.planes(np.float32)),
            shape=image.shape,
            dtype=np.float32,
            photometric="minisblack",
            rowsperstrip=image.shape[-2],
            resolution=resolution,
            resolutionunit="CENTIMETER" if resolution else None,
            metadata=metadata,
        )
