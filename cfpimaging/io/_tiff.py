"""TIFF: one image, a stack of pages, or a numbered series of files."""

import contextlib
import json
import logging
import math
import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

from ._array import Array, Box, Shape, StoredArray, extent, stacked
from ._contents import Contents
from ._errors import FileError, reading, require_memory
from ._image import Image
from ._raw import raw_array
from ._scans import GAP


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
        with reading(path, "TIFF"), tifffile.TiffFile(path) as file:
            yield file
    finally:
        tifffile.logger().removeFilter(damage)


def _array(path: Path, file: tifffile.TiffFile) -> StoredArray:
    series, first = file.series[0], file.pages.first
    # Unless told otherwise, tifffile itself saves a stack of three or four images as colour planes.
    planes = file.is_shaped and first.planarconfig == tifffile.PLANARCONFIG.SEPARATE
    if first.samplesperpixel > 1 and first.photometric != tifffile.PHOTOMETRIC.MINISBLACK and not planes:
        raise FileError(f"{path}: is a colour image; save the measurements with one value a pixel")
    shape = series.shape
    if len(file.series) > 1 and all(other.shape == first.shape for other in file.series):
        shape = (len(file.series), *shape)  # written a page at a time
    elif series.dataoffset is not None:
        return raw_array(str(path), path, series.dataoffset, shape, series.dtype.newbyteorder(file.byteorder))
    pages = [page for part in file.series for page in part.pages][: math.prod(shape) // first.size]
    for number, page in enumerate(pages):
        if page is None or max(np.add(page.dataoffsets, page.databytecounts)) > file.filehandle.size:
            raise FileError(f"{path}: truncated: page {number} of {len(pages)} ends after the file does")
    indices = np.array([page.index for page in pages if page]).reshape(shape[: len(shape) - first.ndim])
    return StoredArray(str(path), shape, series.dtype, partial(_fetch_pages, path.absolute(), indices))


def _fetch_pages(path: Path, indices: Array, box: Box) -> Array:
    with _opened(path) as file:
        first = file.pages.first
        require_memory(path, first.shape, first.dtype or float)
        block, wanted = np.empty(extent(box), first.dtype), np.asarray(indices[box[: indices.ndim]])
        for place, index in np.ndenumerate(wanted):
            try:
                block[place] = file.pages[int(index)].asarray(maxworkers=1)[box[indices.ndim :]]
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


def read(path: Path) -> Contents:
    with _opened(path) as file:
        contents = Contents(path, "TIFF", {"array": _array(path, file)})
        if file.shaped_metadata and "cfpimaging" in file.shaped_metadata[0]:
            contents.texts["array@cfpimaging"] = json.dumps(file.shaped_metadata[0]["cfpimaging"])
    return contents


def read_series(path: Path, files: Sequence[Path]) -> Contents:
    """One array for each run of names that differ only in their numbers, in numerical order."""
    runs: dict[str, list[Path]] = {}
    for file in sorted(files, key=lambda file: [int(digits) for digits in re.findall(r"\d+", str(file))]):
        name = re.sub(r"[\W_]*\d+[\W_]*", "_", file.stem.lower()).strip("_").replace(".", "_")
        runs.setdefault(name or "array", []).append(file)
    contents = Contents(path, "TIFF series")
    for name, run in runs.items():
        run, numbers = _numbered(run)
        first = read(run[0]).arrays["array"]
        if len(run) > 1 and first.ndim != 2:
            contents.unreadable[name] = (
                f"must have one image a file, but {run[0].name} has shape {first.shape}"
            )
        elif len(run) > 1:
            item = partial(_fetch_file, [str(file.absolute()) for file in run], first.shape, first.dtype)
            contents.arrays[name] = stacked(f"{path}:{name}", (len(run), *first.shape), first.dtype, item)
            contents.texts[f"{name}@files"] = f"{run[0].name} to {run[-1].name}{_gap(run, numbers)}"
        else:
            contents.arrays[name] = first
    return contents


def _numbered(run: list[Path]) -> tuple[list[Path], list[float]]:
    """The files and their last numbers. Angles, as in p_-7.25, put the files in their order."""
    parts = [re.fullmatch(r"(.*?)((?:(?<![^_ =])-)?\d{1,18}(?:\.\d{1,18})?)\D*", file.stem) for file in run]
    prefixes = {(file.parent, part and part[1]) for file, part in zip(run, parts, strict=True)}
    if all(parts) and len(prefixes) == 1:
        values = [float(part[2]) for part in parts if part]
        # In a-1, a-2 the dash only separates, and in 3.9, 3.10 so does the point.
        if len(set(values)) == len(run) and max(values) >= 0 and len(set(map(int, values))) > 1:
            return [run[index] for index in np.argsort(values)], sorted(values)
    return run, [int(["0", *re.findall(r"\d{1,18}", file.stem)][-1]) for file in run]


def _gap(run: list[Path], numbers: list[float]) -> str:
    steps = np.diff(numbers)
    uneven = np.flatnonzero(abs(steps - np.median(steps)) > 0.6 * abs(np.median(steps)))  # angles get rounded
    return f", with {GAP} after {run[uneven[0]].name}" if uneven.size else ""


def _fetch_file(files: list[str], shape: Shape, dtype: np.dtype, index: int, box: Box) -> Array:
    array = read(Path(files[index])).arrays["array"]
    if (array.shape, array.dtype) != (shape, dtype):
        raise FileError(
            f"{files[index]}: holds {array.dtype} of shape {array.shape}, "
            f"but the first file of the series holds {dtype} of shape {shape}"
        )
    return array[box]


def write(path: Path, image: Image) -> None:
    """32-bit floating-point pages; BigTIFF near 4 GB and above."""
    voxel, resolution = image.record["voxel_size"], None
    if voxel and image.record["unit"] == "mm":
        resolution = (10 / voxel[-1], 10 / voxel[-2])
    with tifffile.TiffWriter(path, bigtiff=4 * math.prod(image.shape) > 3.9e9) as file:
        file.write(
            (plane.tobytes() for plane in image.planes(np.float32)),
            shape=image.shape,
            dtype=np.float32,
            photometric="minisblack",
            rowsperstrip=image.shape[-2],
            resolution=resolution,
            resolutionunit="CENTIMETER" if resolution else None,
            metadata={"cfpimaging": image.record},
        )
