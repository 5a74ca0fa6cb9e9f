"""The one way we compile a kernel."""

import contextlib
from collections.abc import Callable
from typing import Any

import numba

# Every fast-math licence but those that assume no NaN or infinity: bounds may be infinite.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile with Numba: without the GIL, and cached on disk wherever that is possible."""
    compiled: Any = numba.njit(nogil=True, fastmath=_FAST_MATH, error_model="numpy")(function)
    # Numba raises when no cache folder is writable, or when the disk is full. Both should cost time only.
    with contextlib.suppress(RuntimeError, AttributeError):
        compiled.enable_caching()
        compiled._cache.save_overload = _ignoring_os_errors(compiled._cache.save_overload)
    return compiled


def _ignoring_os_errors(function: Callable[..., None]) -> Callable[..., None]:
    def call(*arguments: Any) -> None:
        with contextlib.suppress(OSError):
            function(*arguments)

    return call
