"""Keep BLAS to one thread for a while."""

import contextlib
import functools
import sys
import threading
from collections.abc import Iterator
from typing import Any

import threadpoolctl

_lock = threading.Lock()
_state: dict[str, Any] = {"users": 0}


@functools.lru_cache(1)
def _controller(modules: int) -> Any:
    """Finding the libraries is slow, so it is redone only when an import may have brought another."""
    return threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """For small products between our own threaded kernels: idle BLAS threads spin, and take their cores.

    BLAS has one limit for the whole process, so the first to enter sets it and the last to leave lifts it.
    """
    with _lock:
        if not _state["users"]:
            _state["limit"] = _controller(len(sys.modules)).limit(limits=1, user_api="blas")
        _state["users"] += 1
    try:
        yield
    finally:
        with _lock:
            _state["users"] -= 1
            if not _state["users"]:
                _state.pop("limit").restore_original_limits()
