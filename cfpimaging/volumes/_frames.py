"""From slices that each hold several frames, back to the input's list of images."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.checks import Array
from .._core.machine import memory

_KEPT = 0.25  # of the memory, for slices that will be asked for again


@dataclass(frozen=True)
class Frames:
    """`members` has the numbers of each slice's frames, which together are the chosen `images`."""

    images: range
    members: list[list[int]]

    def entries(self, by_slice: dict[int, dict[str, Any]]) -> dict[int, dict[str, Any]]:
        """How each image went: as its slice did, unless it was lost on its own."""
        entries = {}
        for index, entry in by_slice.items():
            for place, number in enumerate(self.members[index]):
                cause = entry.get("lost", {}).get(str(place))
                entries[number] = {"status": "failed", "failed": cause} if cause else entry
        return entries


class Unfolded:
    """An array of (slice, frame, ...) as (image, ...), for a writer that reads it image by image."""

    def __init__(self, values: Any, frames: Frames) -> None:
        self.shape, self.dtype = (len(frames.images), *values.shape[2:]), values.dtype
        self._values, self._images = values, frames.images
        slices = enumerate(frames.members)
        self._places = {number: (index, place) for index, own in slices for place, number in enumerate(own)}
        self._held: dict[int, Array] = {}

    def __getitem__(self, position: int) -> Array:
        index, place = self._places[self._images[position]]
        if index not in self._held:
            frames = self._values[index]
            if (len(self._held) + 1) * frames.nbytes > _KEPT * memory() and self._held:
                self._held.popitem()
            self._held[index] = frames
        return np.asarray(self._held[index][place])
