"""Cutting a continuous radial scan into frames."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._core.advice import setting
from ..._core.checks import integer
from .._array import Array, Box, StoredArray, in_memory, stacked, taken
from .._errors import FileError
from .._placement import Placement
from .._scans import MRIScan

_UNEVEN = 3  # times the even gap between spokes; golden angles stay under 2


@dataclass
class _Runs:
    """Fetches runs of `length` spokes along `axis` of each image. Image i has run i // images."""

    array: StoredArray
    axis: int
    length: int
    images: int
    _last: tuple[int, Array] | None = field(default=None, repr=False)

    def __call__(self, index: int, box: Box) -> Array:
        run, image = divmod(index, self.images)
        last, image = self._last, image % len(self.array)
        if last is None or last[0] != image:  # some formats can read only all spokes of an image
            last = self._last = image, self.array[image]
        spokes = slice(run * self.length, (run + 1) * self.length)
        return last[1][*[slice(None)] * self.axis, spokes][box].copy()

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return _Runs, (self.array, self.axis, self.length, self.images)  # without the cached image


def in_frames(scan: MRIScan, length: int) -> MRIScan:
    """`scan` with each image's spokes as frames of so many, in the order in which they were measured."""
    length, source = integer(length, "spokes_per_frame"), scan.kspace.source
    if scan.trajectory is None:
        advice = "if it is a radial scan, give " + setting("trajectory")
        raise FileError(f"{source}: has no spokes to cut into frames; " + advice)
    images, _, spokes, _ = scan.kspace.shape
    count, left = divmod(spokes, length)
    if not count:
        raise FileError(
            f"{source}: has {spokes} spokes an image, fewer than " + setting("spokes_per_frame", length)
        )

    def cut(array: Any, ndim: int, axis: int) -> StoredArray:
        """`array` as frames. For one image it has `ndim` axes, with the spokes along `axis`."""
        if array.ndim == ndim:
            array = in_memory(source, np.asarray(array[...])[None])
        elif not isinstance(array, StoredArray):
            array = in_memory(source, array)
        shape = [count * images, *array.shape[1:]]
        shape[axis + 1] = length
        return stacked(array.source, tuple(shape), array.dtype, _Runs(array, axis, length, images))

    def repeated(maps: StoredArray | None) -> StoredArray | None:
        """Maps for each frame, if they were given for each image."""
        assert scan.trajectory is not None
        is_each = maps is not None and maps.ndim == scan.trajectory.shape[-1] + 2
        return taken(maps, origins) if maps is not None and is_each else maps

    origins, trajectory = np.arange(count * images) % images, cut(scan.trajectory, ndim=3, axis=0)
    old = (scan.placement or Placement({"slice": range(images)}))[origins]
    frames = old.counters.get("frame", 0) * count + np.arange(count * images) // images
    _check_spread(trajectory[0], source)
    note = f"{spokes} spokes cut into {count} frames of {length}"
    if left:
        note += f"; the last {left} are left out"
    return replace(
        scan,
        kspace=cut(scan.kspace, ndim=3, axis=1),
        trajectory=trajectory,
        mask=None if scan.mask is None else cut(scan.mask, ndim=2, axis=0)[...],
        maps=repeated(scan.maps),
        second_maps=repeated(scan.second_maps),
        placement=replace(old, counters={**old.counters, "frame": frames}),
        labels=None,
        notes=(*scan.notes, note),
    )


def _check_spread(points: Array, source: str) -> None:
    """Warn if a frame's spokes leave a wedge empty that is far wider than even, and over a right angle."""
    ends = points[np.arange(len(points)), np.linalg.norm(points, axis=-1).argmax(axis=1)]
    angles = np.sort(np.arctan2(ends[:, 0], ends[:, 1]) % np.pi)
    gap = np.diff(angles, append=angles[0] + np.pi).max()
    if points.shape[-1] == 2 and gap > max(_UNEVEN * np.pi / len(angles), np.pi / 2):
        warnings.warn(
            f"{source}: the spokes of a frame leave a gap of {np.degrees(gap):.0f}°, so they do not turn by "
            "a golden angle, and each frame sees the object from one side only",
            stacklevel=5,
        )
