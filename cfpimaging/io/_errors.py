"""How a bad file is reported, and the size limit that every reader shares."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

PathLike = str | os.PathLike[str]


class FileError(ValueError):
    """A file does not hold what was asked of it. The message names the file and the cause."""


@contextlib.contextmanager
def reading(path: PathLike, kind: str = "") -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into a FileError. The system's errors pass."""
    try:
        yield
    except (FileError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, 22):  # 22: a seek to a wild offset
            raise
        cause = " ".join(str(error).split()) or type(error).__name__
        raise FileError(f"{path}: damaged or truncated {kind}{' ' * bool(kind)}file ({cause})") from error


def in_bytes(count: float) -> str:
    """A size as people say it."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"


@functools.cache
def memory() -> float:
    """Bytes of memory in this machine or container."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)


def require_memory(source: PathLike, shape: tuple[int, ...], dtype: DTypeLike) -> None:
    """Refuse an array that would take more than half of the memory."""
    size = math.prod(map(int, shape)) * np.dtype(dtype).itemsize
    if size > memory() / 2:
        raise FileError(
            f"{source}: an array of shape {shape} takes {in_bytes(size)}, "
            f"more than half of the {in_bytes(memory())} of memory here"
        )
