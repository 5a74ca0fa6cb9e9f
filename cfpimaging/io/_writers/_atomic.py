"""Outputs appear whole or not at all, and replace nothing unless asked to."""

import contextlib
import errno
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..._core.checks import PathLike
from ..._core.machine import in_bytes
from .._containers._cfl import partner
from .._errors import FileError


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def parts(path: Path) -> list[Path]:
    """The files that make up `path`. The last one makes the whole readable."""
    if path.suffix.lower() in (".cfl", ".hdr"):
        return [partner(path, ".cfl"), partner(path, ".hdr")]
    return [path]


def check_target(path: Path, overwrite: bool, *, inputs: Iterable[PathLike] = (), size: int = 0) -> None:
    """Raise now what writing `size` bytes to `path` would raise after the work."""
    folder = path.resolve().parent
    if not folder.is_dir():
        raise FileError(f"{path}: cannot be written, since there is no folder {folder}")
    sources = [part for source in inputs for part in parts(Path(source)) if part.exists()]
    for target in filter(Path.exists, parts(path)):
        if any(target.samefile(source) or target.resolve() in source.resolve().parents for source in sources):
            raise FileError(f"{target}: is an input of this run; choose another name for the output")
        if not (is_zarr(target) and path.suffix.lower() == ".zarr") and not target.is_file():
            raise FileError(f"{target}: is a folder or a device, and is never replaced; choose another name")
        if not overwrite:
            raise FileError(f"{target}: exists; choose another name, or replace it with overwrite=True")
    try:
        tempfile.TemporaryFile(dir=folder).close()  # only trying shows whether writing is allowed
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    if (free := shutil.disk_usage(folder).free) < size:
        cause = f"Not enough space on the disk: {in_bytes(size)} needed, {in_bytes(free)} free"
        raise OSError(errno.ENOSPC, cause, str(path))


def flush(path: Path) -> None:
    """Put a file, or all files of a folder, on the disk: some disks only say now that they are full."""
    for file in filter(Path.is_file, [path, *path.rglob("*")]):
        with open(file, "r+b") as handle:
            os.fsync(handle.fileno())


@contextlib.contextmanager
def staged(path: Path, overwrite: bool, scratch: Path | None = None) -> Iterator[Path]:
    """A place to write to. What is there when the block ends well is moved to `path`."""
    check_target(path, overwrite)
    folder = Path(tempfile.mkdtemp(".tmp", ".cfpimaging-", scratch or path.resolve().parent))
    try:
        draft = folder / path.name
        yield draft
        flush(folder)
        check_target(path, overwrite)  # again, since another program may have made it meanwhile
        moves = [(new, old.resolve()) for new, old in zip(parts(draft), parts(path), strict=True)]
        last = moves[-1][1]
        # One rename replaces a file. A folder or a pair is first made unreadable, never half new.
        if last.exists() and (last.is_dir() or len(moves) > 1):
            last.rename(folder / "replaced")
        for new, old in moves:
            new.replace(old)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
            raise OSError(error.errno, os.strerror(error.errno), str(path)) from error
        raise
    finally:
        shutil.rmtree(folder, ignore_errors=True)
