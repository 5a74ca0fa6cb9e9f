"""Arrays that hold a series: which image is which, and what goes with each."""

import contextlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..._core.checks import middle
from .._array import Array, Box, StoredArray, stacked
from .._axes import COUNTERS
from .._errors import FileError
from .._placement import Placement
from .._scans import MRIScan

CENTER = 8  # samples a side: with fewer in the middle of k-space, coil maps are poor


def outer(names: list[str]) -> list[str]:
    """Those of the axes that count images, slowest first."""
    return [name for name in names if name in COUNTERS]


def placement(array: StoredArray, names: list[str]) -> Placement:
    """Which slice and frame each image is, once the axes that count images are made one."""
    sizes = [size for name, size in zip(names, array.shape, strict=True) if name in COUNTERS]
    counters = {"slice": np.zeros(math.prod(sizes), int)}
    for name, size, values in zip(outer(names), sizes, np.indices(sizes), strict=True):
        counters[name] = counters.get(name, 0) * size + values.ravel()
    return Placement(counters)


def orders(names: list[str], inner: list[str]) -> Iterable[list[str]]:
    """How the axes of a mask or trajectory may lie, beside k-space with these; the likeliest first."""
    for left_out in ((), ("coil",), ("coil", "slice")):
        yield [name for name in names if name not in left_out]
        yield [name for name in outer(names) if name not in left_out] + inner
    yield ["image", *inner]


def for_each_image(
    values: Array, order: Sequence[str], scan: MRIScan, inner: Sequence[str]
) -> tuple[Array, Array] | None:
    """`values`, whose first axes are named in `order`, as (entry, *inner, ...), and each image's entry.

    None if the sizes do not fit. An axis of length 1 serves for all.
    """
    assert scan.placement is not None
    counters = {**scan.placement.counters, "image": np.arange(len(scan.kspace))}
    sizes = {name: counter.max() + 1 for name, counter in counters.items()}
    sizes |= dict(zip(["coil", *inner], scan.kspace.shape[1:], strict=True))
    own = dict(zip(order, values.shape, strict=False))
    counted = [name for name in own if name in counters and own[name] > 1]
    if not counted or len(own) < len(order) or any(own[name] not in (1, sizes.get(name)) for name in own):
        return None
    # Axes that neither count images nor lie within one, such as the coils', give their first entry.
    others = [name for name in own if name not in (*counted, *inner)]
    moved = [order.index(name) for name in (*others, *counted, *inner) if name in own]
    values = np.moveaxis(values, moved, range(len(moved)))[(0,) * len(others)]
    entries = np.ravel_multi_index([counters[name] for name in counted], values.shape[: len(counted)])
    rest = values.shape[len(moved) - len(others) :]
    return values.reshape(-1, *(own.get(name, 1) for name in inner), *rest), entries


@dataclass
class _Pooled:
    """Fetches, for each image, the mean of what the images of its group measured."""

    kspace: StoredArray
    mask: Array
    groups: Array
    _last: tuple[int, Array] | None = field(default=None, repr=False)

    def __call__(self, index: int, box: Box) -> Array:
        last = self._last
        if last is None or last[0] != self.groups[index]:
            total = np.zeros(self.kspace.shape[1:], np.result_type(self.kspace.dtype, np.complex64))
            visits = np.zeros(total.shape[1:], np.float32)
            for other in np.flatnonzero(self.groups == self.groups[index]):
                # A bad frame is reported when its own turn comes, and must not spoil the others' maps.
                with contextlib.suppress(FileError):
                    values = np.where(self.mask[other], self.kspace[other], 0)
                    if np.isfinite(values).all():
                        total += values
                        visits += values.any(axis=0)
            last = self._last = self.groups[index], total / visits.clip(1)
        return last[1][box]

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return _Pooled, (self.kspace, self.mask, self.groups)  # without the cached mean


def with_pooled_center(scan: MRIScan) -> MRIScan:
    """`scan` with all frames of a slice as its calibration, if only together they fill the centre."""
    placement, (count, coils, *shape) = scan.placement, scan.kspace.shape
    if placement is None or not placement.frame_counters or coils == 1:
        return scan
    mask = np.broadcast_to(True if scan.mask is None else scan.mask, (count, *shape))
    center = tuple(middle(size, min(size, CENTER)) for size in shape)
    with contextlib.suppress(FileError):  # a bad frame is reported when its turn comes
        measured = ((scan.kspace[:, 0, *center] != 0) & mask[:, *center]).reshape(count, -1)
        if measured.all():
            return scan
        # Echoes differ in phase, so they are pooled only if each one's own frames do not suffice.
        echoes = placement.counters.get("contrast", 0) * count
        for groups in (placement.slices + echoes, placement.slices):
            if all(measured[groups == group].any(axis=0).all() for group in set(groups)):
                pooled = _Pooled(scan.kspace, mask, groups)
                note = (
                    "not every frame has a full centre, so the coil maps come from a slice's frames together"
                )
                dtype = np.result_type(scan.kspace.dtype, np.complex64)
                calibration = stacked(scan.kspace.source, scan.kspace.shape, dtype, pooled)
                return replace(scan, calibration=calibration, notes=(*scan.notes, note))
    return scan
