"""The files that a run reads. Nothing may write over one, and none may change before the run ends.

A reader calls `declare` for each file before it opens it. A run is a `recording` of those calls, so that no
list of files has to be handed down to whatever writes or cleans up.
"""

import contextlib
import errno
import hashlib
import os
import time
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple, TypeVar

from .checks import PathLike

T = TypeVar("T")

_QUICK = 0.1  # seconds: a check that takes less is made for every result
_MOST_SHARE = 0.1  # of a run's time, for checks that take longer


class Reopening:
    """An array that opens its file for each read. A worker is sent only where it lies, not its values."""


class Stamp(NamedTuple):
    """How a file or folder was, in three digests."""

    #: Its identity, its size and the time of its last write. A program that copies files can set that time.
    written: str
    #: The time of its last change of any kind, which none can set.
    changed: str
    #: What may change that time and leave the values alone: its rights, its owner and its number of links.
    listed: str


#: For each file or folder, how it was when it was declared; None if it is spared, but may change.
Inputs = dict[Path, Stamp | None]

_current: ContextVar[Inputs | None] = ContextVar("inputs", default=None)


@contextlib.contextmanager
def recording() -> Iterator[Inputs]:
    """Collect what is declared within the block. A recording inside another is part of that one."""
    outer = _current.get()
    inputs = {} if outer is None else outer
    token = _current.set(inputs)
    try:
        yield inputs
    finally:
        _current.reset(token)


def declared() -> Inputs:
    """The inputs of the run so far; none outside a recording."""
    return _current.get() or {}


def _states(path: PathLike) -> Iterator[os.stat_result]:
    """That of a file, or those of all files in a folder."""
    if not os.path.isdir(path):
        yield os.stat(path)
        return
    for entry in sorted(os.scandir(path), key=lambda entry: entry.name):
        yield from _states(entry.path) if entry.is_dir() else [entry.stat()]


def _stamp(path: PathLike) -> Stamp:
    facts = [
        ((s.st_ino, s.st_size, s.st_mtime_ns), s.st_ctime_ns, (s.st_mode, s.st_uid, s.st_gid, s.st_nlink))
        for s in _states(path)
    ]
    texts = (repr([each[i] for each in facts]) for i in range(len(Stamp._fields)))
    return Stamp(*(hashlib.blake2s(text.encode(), digest_size=16).hexdigest() for text in texts))


def declare(path: PathLike, *, may_change: bool = False) -> None:
    """Note a file that is about to be read, or a folder with all that it holds."""
    inputs, path = _current.get(), Path(path).absolute()
    if inputs is not None and path not in inputs:
        with contextlib.suppress(OSError):  # the reader says what is wrong with it
            inputs[path] = None if may_change else _stamp(path)


def adopt(earlier: Inputs) -> None:
    """Take over the inputs of an earlier recording. One that is gone since can neither be lost nor mix in."""
    inputs = _current.get()
    if inputs is not None:
        new = {
            path: stamp for path, stamp in earlier.items() if stamp != inputs.get(path, ()) and path.exists()
        }
        _verify(new)
        inputs.update(new | inputs)


def _verify(inputs: Inputs) -> None:
    for path, then in inputs.items():
        if then is None:
            continue
        now = _stamp(path)
        if now.written != then.written or (now.changed != then.changed and now.listed == then.listed):
            cause = "has changed since it was opened, so old and new values could mix; open it again"
            raise OSError(errno.ESTALE, cause, str(path))


def verify() -> None:
    """Raise if an input has changed. It is an OSError, since those end a run and not just one slice."""
    _verify(declared())


def verified(results: Iterable[T]) -> Iterator[T]:
    """Each result, once it is sure that no changed file had a part in it.

    Where the inputs are so many that a check takes long, several results wait for the same one.
    """
    waiting, due = [], 0.0
    for result in results:
        waiting.append(result)
        if (began := time.monotonic()) >= due:
            verify()
            cost = time.monotonic() - began
            due = began + cost / _MOST_SHARE if cost > _QUICK else 0.0
            while waiting:
                yield waiting.pop(0)
    if waiting:
        verify()
        yield from waiting
