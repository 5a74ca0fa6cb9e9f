"""BART's pair of files: sizes as text in .hdr, complex64 in column-major order in .cfl."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._core.inputs import declare
from .._contents import Contents
from .._errors import FileError
from .._image import Image
from ._raw import raw_array
from ._text import read_text

FORMAT = "BART .cfl"
COIL, MAPS, ECHO, TIME, SLICE, AVERAGE = 3, 4, 5, 10, 13, 14  # BART's axes
_COUNTED = {ECHO: "contrast", TIME: "frame", TIME + 1: "repetition", SLICE: "slice", AVERAGE: "set"}
_AXES = 16  # that every BART array has
_DTYPE = np.dtype("<c8")
_MOST_DIGITS = 18  # so that a size fits in 64 bits


def counters(shape: Sequence[int]) -> dict[int, str]:
    """What each axis after the coils' counts, if it is in use. One that we have no use for holds slices."""
    return {axis: _COUNTED.get(axis, "slice") for axis, size in enumerate(shape) if axis > COIL and size > 1}


def partner(path: Path, suffix: str) -> Path:
    """The file of the pair that ends in `suffix`, in either case."""
    same = path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)
    others = (path.with_suffix(form) for form in (suffix, suffix.upper(), suffix.title()))
    return same if same.exists() else next((other for other in others if other.exists()), same)


def _sizes(header: Path) -> tuple[int, ...]:
    """The shape that the header gives, without its trailing ones."""
    lines = [line for line in map(str.strip, read_text(header).splitlines()) if line]
    titles = [i for i, line in enumerate(lines) if re.fullmatch(r"#\s*dimensions:?", line, re.IGNORECASE)]
    start = titles[0] if titles else 0
    line = next((line for line in lines[start:] if not line.startswith("#")), "")
    words = line.partition("#")[0].split()
    if not words or not all(
        word.isdecimal() and len(word) <= _MOST_DIGITS and int(word) > 0 for word in words
    ):
        raise FileError(f"{header}: expected '# Dimensions' and a line of positive sizes, got {line[:60]!r}")
    sizes = [int(word) for word in words]
    while len(sizes) > 1 and sizes[-1] == 1:
        sizes.pop()
    if len(sizes) > _AXES:
        raise FileError(f"{header}: lists {len(sizes)} sizes, but BART has {_AXES} axes")
    return tuple(sizes)


def read(path: Path) -> Contents:
    data, header = partner(path, ".cfl"), partner(path, ".hdr")
    for file in (data, header):
        declare(file)
        if not file.exists():
            raise FileError(f"{path}: BART data are a pair of files, and {file.name} is missing")
    shape = _sizes(header)
    array = raw_array(str(data), data, 0, shape, _DTYPE, fortran=True)
    if data.stat().st_size > (needed := _DTYPE.itemsize * array.size):
        raise FileError(
            f"{data}: holds {data.stat().st_size} bytes, but shape {shape} in {header.name} "
            f"takes {needed}; the two do not belong together"
        )
    return Contents(data, FORMAT, {"array": array})


def _laid_out(image: Image) -> tuple[Image, list[int]]:
    """A stack with its counters apart, and BART's axis for each of them, slowest first."""
    if (placement := image.placement) is None or not image.is_series:
        return image, [SLICE]
    times = [name for name in ("frame", "phase", "repetition", "set") if name in placement.frame_counters]
    names: dict[int, str] = dict(zip((TIME, TIME + 1), times, strict=False))
    if "contrast" in placement.frame_counters:
        names[ECHO] = "contrast"
    apart = {axis: placement.counters[name] for axis, name in names.items()}
    # If the counters do not fill a table, all frames go along one axis.
    for columns in (apart, {TIME: placement.frames}):
        axes = sorted(columns, reverse=True)
        if (laid := image.along([placement.slices, *(columns[axis] for axis in axes)])).places is not None:
            return laid, [SLICE, *axes]
    return image, [SLICE]


def write(path: Path, image: Image) -> None:
    """Axis i of an image is BART's axis i. Slices, echoes and other frames lie along BART's own axes."""
    image, axes = _laid_out(image) if image.stack else (image, [])
    sizes = [*image.shape[len(axes) :], *[1] * _AXES][:_AXES]
    for axis, size in zip(axes, image.shape, strict=False):
        sizes[axis] = size
    with open(path, "wb") as file:
        for part in image.parts() if image.stack else [image.values[...]]:
            file.write(np.asarray(part, _DTYPE).tobytes(order="F"))
    partner(path, ".hdr").write_bytes(f"# Dimensions\n{' '.join(map(str, sizes))} \n".encode())
