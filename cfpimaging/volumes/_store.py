"""The folder in which finished chunks wait for the rest. Its layout is in docs/volumes.md."""

import contextlib
import json
import os
import re
import shutil
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from .. import __version__
from .._core.checks import Array, Shape
from ..io import FileError
from ..io._containers._partial import BAD_CHUNK, LAYOUT, chunk_path, folder_of, is_moved

_OURS = re.compile(r"run\.json|lock|moved|\d+\.npz|.*\.tmp")


@dataclass(frozen=True)
class Chunk:
    """Neighbouring slices, with the status of each and, if it failed, the cause; and its remarks."""

    x: Array
    status: list[str]
    causes: list[str]
    #: The "warnings" and "corrections" of each slice's result, if it has any.
    remarks: list[dict[str, Any]]


class Store:
    """Every file is flushed to the disk under another name first, so one that exists is whole."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def earlier_plan(self, identity: dict[str, str]) -> dict[str, Any] | None:
        """The plan of an unfinished run with work worth keeping, which must be this same run."""
        if not any(self.folder.glob("*.npz")):
            return None
        fix = "or delete that folder to start again"
        try:
            run = json.loads((self.folder / "run.json").read_bytes())
            layout = run["layout"]
            if layout == LAYOUT:
                software, theirs, plan = run["software"], dict(run["identity"]), run["plan"]
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            raise FileError(f"{self.folder}: its run.json is missing or damaged; restore it, {fix}") from None
        if layout != LAYOUT or software != f"cfpimaging {__version__}":
            writer = f"{run.get('software')} in layout {layout}"
            raise FileError(f"{self.folder}: was begun by {writer}; finish it with that version, {fix}")
        if other := sorted(name for name in {*identity, *theirs} if identity.get(name) != theirs.get(name)):
            raise FileError(
                f"{self.folder}: holds an unfinished run that differs in {', '.join(other)}; "
                f"resume it as it was begun, choose another output, {fix}"
            )
        return plan

    def begin(self, identity: dict[str, str], plan: dict[str, Any], count: int) -> None:
        """Note which run this is, and how it cuts its `count` slices into chunks."""
        run = {"layout": LAYOUT, "software": f"cfpimaging {__version__}", "identity": identity, "plan": plan}
        with self._writing(self.folder / "run.json") as file:
            file.write(json.dumps(run | {"count": count}, indent=1).encode())

    def put(self, start: int, chunk: Chunk) -> None:
        with self._writing(chunk_path(self.folder, start)) as file:
            remarks = json.dumps(chunk.remarks)
            np.savez(file, x=chunk.x, status=chunk.status, causes=chunk.causes, remarks=remarks)

    def get(self, start: int) -> Chunk | None:
        """None if the chunk is absent, or fails its checksum."""
        try:
            with (
                open(chunk_path(self.folder, start), "rb") as file,
                np.load(file, allow_pickle=False) as arrays,
            ):
                status = arrays["status"].tolist()
                remarks = (
                    json.loads(arrays["remarks"].item()) if "remarks" in arrays else [{} for _ in status]
                )
                return Chunk(arrays["x"], status, arrays["causes"].tolist(), remarks)
        except BAD_CHUNK:
            return None

    def clear(self, *, everything: bool) -> None:
        """Delete the drafts that a killed run left, or all our files: chunks first, as they need run.json."""
        for path in sorted(self.folder.iterdir()):
            if path.suffix == ".tmp" or (everything and path.name != "lock" and _OURS.fullmatch(path.name)):
                if path.is_dir():
                    shutil.rmtree(path)
                else:
                    path.unlink()

    @contextlib.contextmanager
    def _writing(self, path: Path) -> Iterator[IO[bytes]]:
        draft = path.with_suffix(".tmp")
        try:
            with open(draft, "wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        except OSError as error:
            draft.unlink(missing_ok=True)
            raise OSError(error.errno, error.strerror, str(path)) from error


def _hold(lock: IO[bytes], output: Path) -> None:
    """Lock the file until it is closed. The system frees it even if the process is killed."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):  # Windows raises the second
        raise FileError(f"{output}: another run is writing it now") from None
    except OSError:  # some cluster file systems have no locks
        pass


@contextlib.contextmanager
def opened(output: Path) -> Iterator[Store]:
    """The store of `output`, for this run alone. It is removed at the end unless it holds chunks."""
    store = Store(folder_of(output))
    store.folder.mkdir(exist_ok=True)
    names = [path.name for path in store.folder.iterdir() if not path.name.startswith(".")]
    if {"run.json", "lock"}.isdisjoint(names) and names:
        raise FileError(f"{store.folder}: is in the way, and was not made by cfpimaging; move it")
    with open(store.folder / "lock", "ab") as lock:
        _hold(lock, output)
        store.clear(everything=False)
        try:
            yield store
        finally:
            if not any(store.folder.glob("*.npz")):
                with contextlib.suppress(OSError):
                    store.clear(everything=True)
                    lock.close()
                    (store.folder / "lock").unlink()
                    store.folder.rmdir()


def clear_leftover(output: Path) -> None:
    """Remove what is left of the store of a run that was killed after its output was in place."""
    if output.exists() and folder_of(output).is_dir():
        with opened(output) as store:
            if is_moved(output):
                store.clear(everything=True)


class Assembled:
    """The chunks as one array, for a writer that reads it slice by slice."""

    def __init__(self, store: Store, shape: Shape, dtype: str, chunk: int) -> None:
        self.shape, self.dtype = shape, np.dtype(dtype)
        self._store, self._chunk = store, chunk
        self._held: dict[int, Array] = {}

    def __getitem__(self, index: int) -> Array:
        start = index - index % self._chunk
        if start not in self._held:
            if (chunk := self._store.get(start)) is None:
                raise FileError(f"{self._store.folder}: a chunk was lost or damaged; run again to redo it")
            self._held = {start: chunk.x}
        return self._held[start][index - start]
