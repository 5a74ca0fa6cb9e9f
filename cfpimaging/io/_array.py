"""Arrays that stay in their file until they are indexed."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._core.inputs import Inputs, Reopening
from ._errors import reading, require_memory

Array = NDArray[Any]
Shape = tuple[int, ...]
Box = tuple[slice, ...]  # one slice an axis, each with a start, a stop and no step
Holder = TypeVar("Holder")

_BINNED_AT_ONCE = 1 << 24  # values, since the reason to bin may be that all would not fit in memory


@dataclass(frozen=True, eq=False)
class StoredArray(Reopening):
    """An array in a file. Index it with integers and slices to read a part; ``np.asarray`` reads all.

    The readers make these, as :func:`open_array` does. One holds no open file, so it can be shared by
    threads and pickled for other processes.

    Parameters
    ----------
    source : str
        The file, and the array's name in it.
    shape : tuple of int
        The size of each axis.
    dtype : numpy.dtype
        Always in the machine's byte order.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from cfpimaging import io
    >>> path = tempfile.mkdtemp() + "/table.npy"
    >>> np.save(path, np.arange(12).reshape(3, 4))
    >>> stored = io.open_array(path)
    >>> stored.shape, stored[1, ::2].tolist()
    ((3, 4), [4, 6])
    """

    source: str
    shape: Shape
    dtype: np.dtype
    _fetch: Callable[[Box], Array] = field(repr=False)
    _major: int = field(default=0, repr=False)  # the axis that runs slowest in the file
    _inputs: Inputs = field(default_factory=dict, repr=False)  # the files that were read to open it

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", tuple(map(int, self.shape)))
        object.__setattr__(self, "dtype", np.dtype(self.dtype).newbyteorder("="))

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of values."""
        return math.prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[...], dtype)

    def __getitem__(self, key: Any) -> Array:
        keys = _spelled_out(key, self.ndim)
        if len(keys) != self.ndim:
            raise IndexError(f"{len(keys)} indices for an array of shape {self.shape}")
        # The smallest box that holds what is asked for is read, and steps are then taken within it.
        box: list[slice] = []
        within: list[Any] = []
        for item, size in zip(keys, self.shape, strict=True):
            if isinstance(item, slice):
                places = range(size)[item]
                low, high = sorted((places[0], places[-1])) if places else (0, -1)
                within.append(slice(None, None, places.step))
            else:
                low = high = range(size)[operator.index(item)]
                within.append(0)
            box.append(slice(low, high + 1))
        shape = extent(tuple(box))
        require_memory(self.source, shape, self.dtype)
        with reading(self.source):
            block = self._fetch(tuple(box)) if all(shape) else np.empty(shape)
            return np.asarray(block, self.dtype).reshape(shape)[tuple(within)]


def _spelled_out(key: Any, ndim: int) -> list[Any]:
    """An index for each axis. Whole slices stand for an ellipsis, or follow if there is none."""
    keys = list(key) if isinstance(key, tuple) else [key]
    gap = next((i for i, item in enumerate(keys) if item is ...), len(keys))
    before, after = keys[:gap], keys[gap + 1 :]
    return before + [slice(None)] * (ndim - len(before) - len(after)) + after


def extent(box: Box) -> Shape:
    return tuple(part.stop - part.start for part in box)


def with_inputs(holder: Holder, inputs: Inputs) -> Holder:
    """An array, or a scan with each of its arrays, as knowing the files that a run on it must spare."""
    found: Any = holder
    if isinstance(holder, StoredArray):
        return replace(found, _inputs=inputs)
    arrays = {name: item for name, item in vars(found).items() if isinstance(item, StoredArray)}
    return replace(found, **{name: with_inputs(array, inputs) for name, array in arrays.items()})


class Whole:
    """Fetches from an array that can only be loaded whole. It is loaded once a process."""

    def __init__(self, load: Callable[[], Array], loaded: Array | None = None) -> None:
        self.load, self.loaded = load, loaded

    def __call__(self, box: Box) -> Array:
        if self.loaded is None:
            self.loaded = self.load()
        return np.array(self.loaded[box])

    def __reduce__(self) -> tuple[Any, ...]:
        return Whole, (self.load,)  # without the values: another process loads its own


# Each view below is a function and its `_fetch_` half. A closure would be shorter, but cannot be pickled.


def in_memory(source: str, array: Array) -> StoredArray:
    return StoredArray(source, array.shape, array.dtype, Whole(partial(np.asarray, array)))


def arranged(array: StoredArray, order: Sequence[int | None]) -> StoredArray:
    """A view with the axes in `order`. None adds an axis; of an axis left out, index 0 is taken."""
    shape = tuple(1 if axis is None else array.shape[axis] for axis in order)
    major = order.index(array._major) if array._major in order else 0
    return StoredArray(array.source, shape, array.dtype, partial(_fetch_arranged, array, tuple(order)), major)


def _fetch_arranged(array: StoredArray, order: tuple[int | None, ...], box: Box) -> Array:
    parts = {axis: part for axis, part in zip(order, box, strict=True) if axis is not None}
    block = array[tuple(parts.get(axis, 0) for axis in range(array.ndim))]
    return np.transpose(block, [sorted(parts).index(axis) for axis in parts])


def transposed(array: StoredArray) -> StoredArray:
    return arranged(array, range(array.ndim)[::-1])


def squeezed(array: StoredArray) -> StoredArray:
    return arranged(array, [axis for axis, size in enumerate(array.shape) if size != 1])


def stacked(source: str, shape: Shape, dtype: DTypeLike, item: Callable[[int, Box], Array]) -> StoredArray:
    """An array whose ``[index][box]`` is ``item(index, box)``."""
    return StoredArray(source, shape, np.dtype(dtype), partial(_fetch_stacked, item, np.dtype(dtype)))


def _fetch_stacked(item: Callable[[int, Box], Array], dtype: np.dtype, box: Box) -> Array:
    block = np.empty(extent(box), dtype)
    for place in range(len(block)):
        block[place] = item(box[0].start + place, box[1:])
    return block


def merged(array: StoredArray, count: int) -> StoredArray:
    """A view with the first `count` axes as one."""
    if count <= 1:
        return array if count else arranged(array, [None, *range(array.ndim)])
    shape = (math.prod(array.shape[:count]), *array.shape[count:])
    return stacked(array.source, shape, array.dtype, partial(_fetch_merged, array, count))


def _fetch_merged(array: StoredArray, count: int, index: int, box: Box) -> Array:
    return array[*np.unravel_index(index, array.shape[:count]), *box]


def taken(array: StoredArray, indices: Array) -> StoredArray:
    """A view of some places along the first axis."""
    shape = (len(indices), *array.shape[1:])
    return StoredArray(array.source, shape, array.dtype, partial(_fetch_taken, array, indices))


def _fetch_taken(array: StoredArray, indices: Array, box: Box) -> Array:
    wanted = indices[box[0]]
    runs = np.split(wanted, np.flatnonzero(np.diff(wanted) != 1) + 1)
    return np.concatenate([array[run[0] : run[-1] + 1, *box[1:]] for run in runs])


def joined(arrays: Sequence[StoredArray]) -> StoredArray:
    """A view of several arrays, one after the other along the first axis."""
    if len(arrays) == 1:
        return arrays[0]
    shape = (sum(map(len, arrays)), *arrays[0].shape[1:])
    dtype = np.result_type(*(array.dtype for array in arrays))
    return StoredArray(arrays[0].source, shape, dtype, partial(_fetch_joined, tuple(arrays)))


def _fetch_joined(arrays: tuple[StoredArray, ...], box: Box) -> Array:
    blocks, start, stop = [], box[0].start, box[0].stop
    for array in arrays:
        blocks.append(array[max(start, 0) : max(stop, 0), *box[1:]])
        start, stop = start - len(array), stop - len(array)
    return np.concatenate(blocks)


def flipped(array: StoredArray, axes: Sequence[int]) -> StoredArray:
    """A view in which these axes run backwards."""
    return replace(array, _fetch=partial(_fetch_flipped, array, tuple(axes))) if axes else array


def _fetch_flipped(array: StoredArray, axes: tuple[int, ...], box: Box) -> Array:
    mirrored = (
        slice(size - part.stop, size - part.start) if axis in axes else part
        for axis, (part, size) in enumerate(zip(box, array.shape, strict=True))
    )
    return np.ascontiguousarray(np.flip(array[tuple(mirrored)], axes))


def binned(array: StoredArray, rows: int, columns: int) -> StoredArray:
    """A view of a stack of images, with the means of blocks of pixels. What is left over is dropped."""
    shape = len(array), array.shape[1] // rows, array.shape[2] // columns
    dtype = np.result_type(array.dtype, np.float32)
    return replace(array, shape=shape, dtype=dtype, _fetch=partial(_fetch_binned, array, rows, columns))


def _fetch_binned(array: StoredArray, rows: int, columns: int, box: Box) -> Array:
    (count, height, width), dtype = extent(box), np.result_type(array.dtype, np.float32)
    within = [
        slice(part.start * size, part.stop * size)
        for part, size in zip(box[1:], (rows, columns), strict=True)
    ]
    block = np.empty((count, height, width), dtype)
    step = _BINNED_AT_ONCE // (height * rows * width * columns) + 1
    for first in range(0, count, step):
        images = array[box[0].start + first : min(box[0].start + first + step, box[0].stop), *within]
        block[first : first + step] = images.reshape(-1, height, rows, width, columns).mean((2, 4), dtype)
    return block


def averaged(array: StoredArray, axis: int) -> StoredArray:
    """A view with one entry along `axis`: the mean of those that are not zero, which means not measured."""
    shape = (*array.shape[:axis], 1, *array.shape[axis + 1 :])
    return replace(array, shape=shape, _fetch=partial(_fetch_averaged, array, axis))


def _fetch_averaged(array: StoredArray, axis: int, box: Box) -> Array:
    block = array[*box[:axis], :, *box[axis + 1 :]]
    return block.sum(axis) / np.count_nonzero(block, axis).clip(1).astype(np.float32)


def paired(array: StoredArray) -> StoredArray:
    """The complex view of an array whose last axis is (real, imaginary)."""
    dtype = np.result_type(array.dtype, np.complex64)
    return StoredArray(array.source, array.shape[:-1], dtype, partial(_fetch_paired, array))


def _fetch_paired(array: StoredArray, box: Box) -> Array:
    block = array[box]
    return block[..., 0] + 1j * block[..., 1]
