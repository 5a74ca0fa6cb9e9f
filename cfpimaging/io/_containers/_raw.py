"""Parts of an uncompressed array at a known place in a file.

Plain reads, not a memory map: a map of a file that shrinks ends the process, and its pages count as ours.
"""

import math
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..._core.machine import in_bytes
from .._array import Array, Box, Shape, StoredArray, extent, transposed
from .._errors import FileError

_SMALL = 1 << 15  # bytes that cost less to read than to skip piecemeal
_AT_ONCE = 1 << 20  # bytes of such short rows that are read together


def raw_array(
    source: str, path: Path, offset: int, shape: Shape, dtype: np.dtype, *, fortran: bool = False
) -> StoredArray:
    """The array that starts `offset` bytes into the file, which must be long enough."""
    needed, held = math.prod(shape) * dtype.itemsize, max(0, path.stat().st_size - offset)
    if needed > held or min(shape, default=0) < 0:
        raise FileError(
            f"{source}: truncated: the header claims shape {shape}, which takes {in_bytes(needed)}, "
            f"but the file holds {in_bytes(held)}"
        )
    shape = shape[::-1] if fortran else shape
    array = StoredArray(source, shape, dtype, partial(read_box, path.absolute(), offset, shape, dtype))
    return transposed(array) if fortran else array


def read_box(path: Path, offset: int, shape: Shape, dtype: np.dtype, box: Box) -> Array:
    """A part of the C-ordered array at `offset`."""
    block = np.empty(extent(box) or 1, dtype)
    with open(path, "rb") as file:
        fill(block, file, offset, shape or (1,), box or (slice(0, 1),))
    return block


def fill(block: Array, file: BinaryIO, offset: int, shape: Shape, box: Box) -> None:
    """Read `box` into `block`: whole rows in one go, short rows whole and then cut, long ones one by one."""
    stride = math.prod(shape[1:]) * block.itemsize
    offset += box[0].start * stride
    if block.shape[1:] == shape[1:]:
        file.seek(offset)
        if file.readinto(block.view(np.uint8).data) != block.nbytes:  # type: ignore[attr-defined]
            raise EOFError("it ends before the data do")
    elif stride <= _SMALL:
        step = _AT_ONCE // stride
        for start in range(0, len(block), step):
            rows = np.empty((min(step, len(block) - start), *shape[1:]), block.dtype)
            fill(rows, file, offset + start * stride, shape, (slice(0, len(rows)),))
            block[start : start + step] = rows[:, *box[1:]]
    else:
        for index, row in enumerate(block):
            fill(row, file, offset + index * stride, shape[1:], box[1:])
