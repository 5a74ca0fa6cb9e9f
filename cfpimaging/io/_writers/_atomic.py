"""Outputs appear whole or not at all. They replace nothing unless asked to, and never an input."""

import contextlib
import errno
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..._core.advice import setting
from ..._core.inputs import declared, verify
from ..._core.machine import in_bytes
from .._containers._cfl import partner
from .._errors import FileError

ZARR_METADATA = ("zarr.json", ".zarray", ".zgroup")
DICOM_MARK = "cfpimaging"  # in the first bytes of each DICOM file that we write
_DICOM_START = 512  # bytes, which hold the preamble and the file's own header


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ZARR_METADATA)


def _is_our_dicom(file: Path) -> bool:
    if not (file.suffix == ".dcm" and file.is_file()):
        return False
    with open(file, "rb") as opened:
        return DICOM_MARK.encode() in opened.read(_DICOM_START)


def _is_an_output(folder: Path, ending: str) -> bool:
    """Whether a folder is what an output with this ending would be, and holds nothing else."""
    if ending == ".dcm" and folder.is_dir():
        return all(_is_our_dicom(file) for file in folder.iterdir() if file.name != ".DS_Store")
    return ending == ".zarr" and is_zarr(folder)


def parts(path: Path) -> list[Path]:
    """The files that make up `path`. The last one makes the whole readable."""
    if path.suffix.lower() in (".cfl", ".hdr"):
        return [partner(path, ".cfl"), partner(path, ".hdr")]
    return [path]


def _identities(paths: Iterable[Path]) -> set[object]:
    """What tells those files apart that exist, whatever link, spelling or case leads to them."""
    found: set[object] = set()
    for path in paths:
        with contextlib.suppress(OSError):
            state = path.stat()
            found.add((state.st_dev, state.st_ino) if state.st_ino else path.resolve())  # some disks give 0
    return found


def _harm(target: Path, inputs: list[Path]) -> str | None:
    """How `target` stands to an input; None if to none."""
    own, stores = _identities([target]), _identities(filter(is_zarr, target.resolve().parents))
    if not (own or stores):
        return None
    files = _identities(inputs)
    if target.is_file() and target.stat().st_nlink > 1:  # its other name may lie in a store
        files |= _identities(file for store in filter(is_zarr, inputs) for file in store.rglob("*"))
    if own & files:
        return "is"
    if target.is_dir():
        above = {folder for path in inputs for folder in (*path.parents, *path.resolve().parents)}
        if own & _identities(above):
            return "holds"
    return "lies inside" if stores & files else None


def spare_inputs(targets: Iterable[Path]) -> None:
    """Raise if to replace or delete one of these would touch a file that the run has declared."""
    inputs = list(declared())
    for target in (part for each in targets for part in parts(each)):
        if harm := _harm(target, inputs):
            raise FileError(f"{target}: {harm} an input of this run; choose another name for the output")


def check_target(path: Path, overwrite: bool, *, size: int = 0) -> None:
    """Raise now what writing `size` bytes to `path` would raise after the work."""
    folder = path.resolve().parent
    if not folder.is_dir():
        raise FileError(f"{path}: cannot be written, since there is no folder {folder}")
    spare_inputs([path])
    for target in filter(Path.exists, parts(path)):
        if not (target.is_file() or _is_an_output(target, path.suffix.lower())):
            raise FileError(f"{target}: is a folder or a device, and is never replaced; choose another name")
        if not overwrite:
            raise FileError(
                f"{target}: exists; choose another name, or replace it with " + setting("overwrite", True)
            )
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
        verify()
        check_target(path, overwrite)  # again, since another program may have made it meanwhile
        moves = [(new, old.resolve()) for new, old in zip(parts(draft), parts(path), strict=True)]
        last = moves[-1][1]
        # One rename replaces a file. A folder or a pair is first made unreadable, never half new.
        if last.exists() and (last.is_dir() or draft.is_dir() or len(moves) > 1):
            last.rename(folder / "replaced")
        for new, old in moves:
            new.replace(old)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
            raise OSError(error.errno, os.strerror(error.errno), str(path)) from error
        raise
    finally:
        shutil.rmtree(folder, ignore_errors=True)
