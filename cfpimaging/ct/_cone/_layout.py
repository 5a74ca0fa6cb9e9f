"""Which rows and voxels it takes to reconstruct some slices, and how much memory.

A ray that crosses the slices crosses others too, above or below; and it may cross matter outside the volume.
All of that must be solved for. But only the box that holds the object's detail needs fine voxels. The rest is
taken from a coarse volume.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._core.advice import setting
from ..._core.checks import Shape
from ..._core.machine import in_bytes, memory
from ._extent import Extent
from ._geometry import ConeBeam

COARSE = 3  # fine voxels to a side of a coarse one. It is odd, so that both grids centre on the axis
_RIM = 2  # voxels around the object
_OVERLAP = 6  # slices beyond a slab, over which total variation forgets that it ends
_CLEAR_OF_SOURCE = 0.6  # of its distance: the most from the axis to a grid's side, whose corner lies further
#: Arrays that a fit holds at its peak, of the box's size and of the rays', as measured.
_PER_VOXEL, _PER_RAY = 11, 14
_FOR_FDK = 3  # of each
_COMFORTABLE = 2.4e9  # bytes for a slab
_HARDLY = 1.3  # times the memory of the thinnest slabs: so much is taken even if it is not comfortable
_THINNEST, _MOST_SLABS = 8, 64  # thinner slabs, or more, would be nearly all overlap
_USABLE = 0.8  # of the machine's memory


class Slab(NamedTuple):
    """Ranges along z count in the slices of the volume, and may reach past its ends."""

    #: The slices that are wanted, and the detector's rows that see them.
    slices: range
    rows: range
    #: The slices of the fine box, and its (y, x).
    fine: range
    box: Shape
    #: The same for the coarse grid around it, still counted in fine voxels.
    coarse: range
    grid: Shape


@dataclass(frozen=True)
class Layout:
    """A volume of this `shape`, seen by a `detector`."""

    geometry: ConeBeam
    detector: Shape
    shape: Shape
    extent: Extent
    #: Whether the fine box must hold whole slices; and all slices at once.
    whole_planes: bool = False
    whole_volume: bool = False
    #: Whether it is for filtered back-projection, which takes less memory.
    is_direct: bool = False

    def slab(self, slices: range) -> Slab:
        """For these slices. All slices take all rows."""
        if len(slices) == self.shape[0]:
            return self.of_rows(range(self.detector[0]), slices)
        ends = np.array([slices[0] - _OVERLAP, slices[-1] + _OVERLAP]) - (self.shape[0] - 1) / 2
        rows = np.outer(ends, 1 / self._depths(self.extent.radius)) + self.geometry.center_row
        seeing = _between(rows.min() - self._swing, rows.max() + self._swing)
        return self.of_rows(_hull(seeing, self.own_rows(slices) or seeing), slices)

    def of_rows(self, rows: range, slices: range | None = None) -> Slab:
        """For those of these rows that exist. By default the slices are those that they cross."""
        first = min(max(rows.start, 0), self.detector[0] - 1) // COARSE * COARSE
        rows = range(first, min(max(rows.stop, first + 1), self.detector[0]))
        radius, reach, first_shown, last_shown, _ = self.extent
        shown = range(max(rows[0], first_shown), min(rows[-1], last_shown) + 1) or rows[:1]
        fine = self._crossed(shown, radius)
        slices = fine if slices is None else slices
        fine = _in_coarse_steps(_hull(fine, slices) if self.whole_planes else fine)
        plane, width = self.shape[1:], 2 * (radius + _RIM)
        box = tuple(self._side(max(width, side) if self.whole_planes else width, side) for side in plane)
        grid = tuple(
            max(inner, self._side(max(2 * reach, side), side)) for inner, side in zip(box, plane, strict=True)
        )
        coarse = _in_coarse_steps(_hull(fine, slices, self._crossed(rows, max(grid) / 2)))
        return Slab(slices, rows, fine, box, coarse, grid)

    def own_rows(self, slices: range) -> range:
        """The rows that meet the axis in these slices. The end slices have all rows beyond them too."""
        assert self.geometry.center_row is not None
        rows, count = self.detector[0], self.shape[0]
        shift = round(self.geometry.center_row - (count - 1) / 2)
        start, stop = (
            0 if end == 0 else rows if end == count else min(max(end + shift, 0), rows)
            for end in (slices.start, slices.stop)
        )
        return range(start, stop)

    @property
    def _swing(self) -> float:
        """The rows by which a rolled row rises or falls toward the detector's further end."""
        return abs(math.tan(math.radians(self.geometry.roll or 0))) * self.extent.radius

    def _depths(self, radius: float) -> np.ndarray:
        """The least and greatest distance from the source within `radius` of the axis, as ratios."""
        return 1 + np.array([-1, 1]) * min(radius / self.geometry._distance, _CLEAR_OF_SOURCE)

    def _crossed(self, rows: range, radius: float) -> range:
        """The slices that these rows' rays cross within `radius` of the axis."""
        ends = np.array([rows[0] - self._swing, rows[-1] + self._swing]) - self.geometry.center_row
        heights = np.outer(ends, self._depths(radius)) + (self.shape[0] - 1) / 2
        return _between(heights.min(), heights.max())

    def _side(self, least: float, like: int) -> int:
        """A side of whole coarse voxels, whose fine ones line up with those of a side `like`."""
        least = min(least, 2 * _CLEAR_OF_SOURCE * self.geometry._distance)
        count = math.ceil(least / COARSE)
        return COARSE * (count + (count - like) % 2)

    def peak(self, slices: range, thickness: int) -> int:
        """The numbers held at once for the most demanding slab of this thickness among `slices`."""

        def numbers(start: int) -> int:
            slab = self.slab(slices[start : start + thickness])
            wanted = len(slab.slices) * math.prod(self.shape[1:])
            rays = len(self.geometry.radians) * len(slab.rows) * self.detector[1]
            if self.is_direct:
                return _FOR_FDK * (wanted + rays)
            return wanted + _PER_VOXEL * len(slab.fine) * math.prod(slab.box) + _PER_RAY * rays

        return max(map(numbers, range(0, len(slices), thickness)))

    def thinnest(self, slices: range) -> int:
        """Of the slabs that are worth making."""
        if self.whole_volume:
            return len(slices)
        return min(max(_THINNEST, self.shape[0] // _MOST_SLABS), len(slices))

    def thickness(self, itemsize: int, slices: range) -> int:
        """Of the fewest slabs that take a comfortable amount of memory, or hardly more than they must."""
        thinnest = self.thinnest(slices)
        allowed = max(_COMFORTABLE / itemsize, _HARDLY * self.peak(slices, thinnest))
        allowed = min(allowed, _USABLE * memory() / itemsize)
        thicknesses = (math.ceil(len(slices) / slabs) for slabs in range(1, len(slices) // thinnest + 1))
        return next((each for each in thicknesses if self.peak(slices, each) <= allowed), thinnest)

    def binned(self, binning: int) -> "Layout":
        """On a coarser detector, for an object that fills the beam."""
        detector, shape = (
            tuple(math.ceil(n / binning) for n in each) for each in (self.detector, self.shape)
        )
        geometry = self.geometry._resampled(np.arange(len(self.geometry.radians)), binning)
        extent = Extent.at_most(detector, geometry)
        return replace(self, geometry=geometry, detector=detector, shape=shape, extent=extent)


def require_room(
    layout: Layout, itemsize: int, slices: range, thickness: int | None, in_memory: bool
) -> None:
    """Refuse slices that cannot be made on this machine, and say which binning would do."""

    def needed(binning: int) -> float:
        binned = layout.binned(binning)
        some = range(slices.start // binning, math.ceil(slices.stop / binning))
        result = len(some) * math.prod(binned.shape[1:]) if in_memory else 0
        return itemsize * (binned.peak(some, thickness or binned.thinnest(some)) + result)

    if needed(1) <= (room := _USABLE * memory()):
        return
    binning = next((each for each in range(2, layout.detector[1]) if needed(each) <= room), None)
    how = "" if layout.whole_volume else f" in slabs of {thickness}" if thickness else " even in thin slabs"
    fix = f"bin the detector by {binning}, with --bin {binning} or CTScan.binned({binning})"
    fix = fix if binning else "ask for a smaller " + setting("size")
    raise ValueError(
        f"a volume of {' × '.join(map(str, layout.shape))} voxels needs about {in_bytes(needed(1))} of memory"
        f"{how}, but this process can spare {in_bytes(room)}; " + fix
    )


def _between(low: float, high: float) -> range:
    """The whole numbers that cover an interval."""
    return range(math.floor(low), math.ceil(high) + 1)


def _hull(*ranges: range) -> range:
    return range(min(each.start for each in ranges), max(each.stop for each in ranges))


def _in_coarse_steps(slices: range) -> range:
    return range(slices.start // COARSE * COARSE, math.ceil(slices.stop / COARSE) * COARSE)
