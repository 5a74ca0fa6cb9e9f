"""A stack of slices at once."""

import contextlib
from collections import deque
from typing import Any

from numpy.typing import ArrayLike

from .._core.checks import as_list
from .._core.threads import share
from ..engine import Result
from ._center import centered
from ._geometry import Geometry
from ._reconstruct import reconstruct
from ._sinogram import checked_sinogram, checked_weights, densest_slice


def reconstruct_slices(
    sinograms: ArrayLike,
    geometry: Geometry,
    size: int | tuple[int, int] | None = None,
    *,
    strength: float | None = None,
    weights: ArrayLike | None = None,
    **options: Any,
) -> list[Result]:
    """`reconstruct` for each slice of a stack, with one centre and one strength, a slice to a core.

    With both given, a slice's image depends neither on the other slices nor on the number of threads.
    Otherwise they are found on the slice that attenuates most.

    Parameters
    ----------
    sinograms : array
        Shaped (angle, slice, column).
    geometry, size, strength, weights, **options
        As for `reconstruct`. A callback is called from several threads.
    """
    data = checked_sinogram(sinograms, geometry, axes=(3,))
    factors = checked_weights(weights, data)
    geometry = centered(data, geometry)
    options |= {"strength": strength, "progress": False}
    options["constraints"] = as_list(options.get("constraints", ()))  # a generator would serve one slice

    def one(index: int) -> Result:
        result = reconstruct(data[:, index], geometry, size, weights=factors[:, index], **options)
        if result.interrupted:  # Ctrl-C must end the stack, not just this slice
            raise KeyboardInterrupt
        return result

    if strength is None:
        options |= {"strength": one(densest_slice(data)).strength, "noise": None}
    waiting = deque(range(data.shape[1]))
    results: dict[int, Result] = {}

    def take() -> int | None:
        with contextlib.suppress(IndexError):
            return waiting.popleft()
        return None

    def work(start: int, stop: int) -> None:
        """Slices differ in their number of passes, so each thread takes the next that waits."""
        try:
            for index in iter(take, None):
                results[index] = one(index)
        finally:
            waiting.clear()

    share(work, data.shape[1])
    return [results[index] for index in range(data.shape[1])]
