"""How much memory there is, for refusing work that cannot fit."""

import contextlib
import functools
import math
import os
from pathlib import Path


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
