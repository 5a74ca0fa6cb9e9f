"""How a bad file is reported, and the size limit that every reader shares."""

import contextlib
import errno
import importlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._core.checks import PathLike
from .._core.machine import in_bytes, memory


class FileError(ValueError):
    """A file does not hold what was asked of it. The message names the file and the cause.

    It is a ValueError. A file that is missing or may not be read raises the system's own OSError instead.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from cfpimaging import io
    >>> path = tempfile.mkdtemp() + "/kspace.npy"
    >>> np.save(path, np.ones((8, 8), complex))
    >>> try:
    ...     io.read_ct(path)
    ... except io.FileError as error:
    ...     print(str(error).removeprefix(f"{path}: "))
    holds complex values, so it is no CT scan
    """


@contextlib.contextmanager
def reading(path: PathLike, kind: str = "") -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into a FileError. The system's errors pass."""
    try:
        yield
    except (FileError, MemoryError):
        raise
    except Exception as error:
        # EINVAL is the file's fault: it comes from a seek to a wild offset.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        cause = " ".join(str(error).split()) or type(error).__name__
        what = f"{kind} file" if kind else "file"
        raise FileError(f"{path}: damaged or truncated {what} ({cause})") from error


def require_memory(source: PathLike, shape: tuple[int, ...], dtype: DTypeLike) -> None:
    """Refuse an array that would take more than half of the memory: reading it often makes one copy."""
    size = math.prod(map(int, shape)) * np.dtype(dtype).itemsize
    if size > memory() / 2:
        raise FileError(
            f"{source}: an array of shape {shape} takes {in_bytes(size)}, "
            f"more than half of the {in_bytes(memory())} of memory here"
        )


def require(module: str, extra: str, what: str) -> Any:
    """Import a library that is installed only with one of our extras. `what` says which file needs it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError:
        raise ModuleNotFoundError(
            f"{what}, which needs {module}: pip install 'cfpimaging[{extra}]'", name=module
        ) from None
