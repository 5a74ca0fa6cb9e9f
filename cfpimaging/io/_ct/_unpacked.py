"""Views that are compressed one by one, unpacked into a temporary file.

A chunk of slices needs a few rows of every view. Without this, each chunk would unpack all views whole.
"""

import functools
import math
import os
import shutil
import tempfile
import threading
import uuid
import weakref
from dataclasses import replace
from typing import Any

import numpy as np

from .._array import Array, Box, StoredArray, extent
from .._containers._raw import fill
from .._contents import Contents

_ROOM = 0.5  # of the free space in the temporary folder, at the most
_AT_ONCE = 1 << 25  # bytes of images that are read together, since several may be compressed as one
_KEPT_BY_A_WORKER = 3  # arrays: the views, flats and darks of one scan


class _Copy:
    """The unpacked images of an array, as far as needed, in a file that has no name to leave behind."""

    def __init__(self, count: int) -> None:
        self.asked, self.held = np.zeros((2, count), bool)
        self.lock = threading.Lock()
        self.file: Any = None
        self.process = os.getpid()

    def has_room(self, size: int) -> bool:
        with self.lock:
            if self.file is None and size < _ROOM * shutil.disk_usage(tempfile.gettempdir()).free:
                self.file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self.file.close)
        return self.file is not None


@functools.lru_cache(_KEPT_BY_A_WORKER)
def _copy_for(name: str, count: int) -> _Copy:
    """Each task reaches a worker with arrays of its own, which share their copy by its name."""
    return _Copy(count)


class _Unpacking:
    """Fetches from `array`. An image is kept once a part of it is asked for a second time."""

    def __init__(self, array: StoredArray, name: str | None = None) -> None:
        self._array, self._name = array, name or uuid.uuid4().hex
        self._copy = _copy_for(name, len(array)) if name else _Copy(len(array))

    def __reduce__(self) -> tuple[Any, ...]:
        return _Unpacking, (self._array, self._name)

    def __call__(self, box: Box) -> Array:
        if self._copy.process != os.getpid():  # a forked process would share the file, but not the lock
            self._copy = _Copy(len(self._array))
        array, copy = self._array, self._copy
        size, is_part = math.prod(array.shape[1:]) * array.dtype.itemsize, extent(box)[1:] != array.shape[1:]
        is_again = copy.held[box[0]].all() or (is_part and copy.asked[box[0]].all())
        if not (is_again and copy.has_room(size * len(array))):
            copy.asked[box[0]] |= is_part
            return array[box]
        step = _AT_ONCE // size + 1
        for start in range(box[0].start, box[0].stop, step):
            some = slice(start, min(start + step, box[0].stop))
            if not copy.held[some].all():
                images = np.ascontiguousarray(array[some])
                with copy.lock:
                    copy.file.seek(start * size)
                    copy.file.write(images.data)
                    copy.held[some] = True
        block = np.empty(extent(box), array.dtype)
        with copy.lock:
            fill(block, copy.file, 0, array.shape, box)
        return block


def unpacking(contents: Contents) -> Contents:
    """`contents`, in which no image of a stack is unpacked more than a few times."""
    stacks = {
        name: replace(array, _fetch=_Unpacking(array))
        for name, array in contents.arrays.items()
        if array.ndim == 3 and f"{name}@packed" in contents.texts
    }
    return replace(contents, arrays=contents.arrays | stacks)
