"""Trips of the cone-beam kernels over a volume: their tables, their batches and their threads."""

import copy
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.checks import Array, Shape
from .._core.threads import share
from ._cone_screen import Screen, whole_vectors
from ._kernels import cone
from ._kernels.cone_rays import Rays
from ._kernels.resampling import Resamplings, readable_zeros, resamplings
from ._projectors import Projector

_THREAD_WORTH = 250_000  # voxels times views that repay waking a thread
_SLICES_A_LINK = 32  # finding the rays of a pillar takes as long as so many of its voxels
_BATCH = 16  # views that are taken through the volume in one trip
#: A pass cuts the volume into parts of at least so many lines, each with a screen of its own. Their number
#: does not depend on the threads, so that those change no bit of the result.
_LINES_A_PART, _MOST_PARTS = 24, 16
_HAIR = 1e-6  # voxels. It keeps rounding from deciding the level of a pillar that lies just between two
_NO_VIEWS = np.zeros(0, np.intp)


class Trips:
    """The unweighted work of a `ConeProjector`. `pitch`, at the axis, and `distance` are in voxels."""

    def __init__(
        self, shape: Shape, fan: Projector, screen: Screen, center_slice: float, pitch: float, distance: float
    ) -> None:
        self._shape, self._screen = shape, screen
        # In a view along the grid, the pillars lie exactly on the levels.
        middle, corner = (shape[1] - 1) / 2, math.hypot(shape[1] - 1, shape[2] - 1) / 2
        moved = abs(fan._depth @ [1, middle, (shape[2] - 1) / 2] - 1).max() * distance  # along the beam
        furthest = middle + math.floor(corner + round(moved, 6) - middle + 0.5)
        self._steps = pitch * (1 + np.arange(-furthest, furthest + 2) / distance)
        self._heights = center_slice - screen.center_row * self._steps
        rays = np.arange(screen.columns)[:, None]
        across = abs(rays * fan._depth[:, None, 1:] - fan._lateral[:, None, 1:]).max(axis=2)
        peaks, slopes = (np.pad(table, [(0, 0), (0, 1)]) for table in (fan._weights, fan._weights / across))
        least_depth = 1 - (furthest + 0.5 + _HAIR) / distance
        self._fans = cone.Fans(fan._depth, fan._lateral, peaks, slopes, least_depth, distance)
        self._tables: dict[tuple[str, np.dtype], Resamplings] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Without the tables, since another machine may have vectors of another width."""
        return vars(self) | {"_tables": {}}

    def of_views(self, views: Array) -> "Trips":
        """For some of the views."""
        part, by_view = copy.copy(self), ("depth", "lateral", "peaks", "slopes")
        part._fans = self._fans._replace(**{name: getattr(self._fans, name)[views] for name in by_view})
        part._tables = self._tables
        return part

    @property
    def rays(self) -> Rays:
        matrix = self._screen.matrix
        reading = self._screen.shape[1], matrix.indptr, matrix.indices, matrix.data
        return Rays(self._shape, self._fans, self._heights, self._steps, *reading)

    def _resamplings(self, kind: str, dtype: np.dtype) -> Resamplings:
        """For each level, "forward" from slices to rows; its "adjoint"; or from rows to slices for "fdk"."""
        if (kind, dtype) not in self._tables:
            slices, rows, ones = self._shape[0], self._screen.rows, np.ones_like(self._steps)
            if kind == "forward":
                table = resamplings(self._heights, self._steps, ones, slices, rows, dtype)
            else:
                scales = 1 / self._steps
                reaches = ones if kind == "fdk" else scales
                table = resamplings(-self._heights * scales, scales, reaches, rows, slices, dtype)
            self._tables[kind, dtype] = table
        return self._tables[kind, dtype]

    def _share_lines(self, work: Callable[[int, int], None], views: int = 1) -> None:
        slices, lines, width = self._shape
        share(work, lines, grain=_THREAD_WORTH // (slices * width * views) + 1)

    def _stood(self, x: Array | None, dtype: np.dtype) -> Array:
        """`x`, or zeros, as the kernels take a volume: (y, x, slice)."""
        stood = readable_zeros((*self._shape[1:], whole_vectors(self._shape[0])), dtype)
        if x is not None:
            volume = np.require(x, dtype, ["C", "W"]).reshape(self._shape)
            self._share_lines(functools.partial(cone.stand, volume, stood))
        return stood

    def _laid(self, stood: Array) -> Array:
        """Undo `_stood`."""
        volume = np.empty(self._shape, stood.dtype)
        self._share_lines(functools.partial(cone.lay, stood, volume))
        return volume

    def _screens(self, count: int, dtype: np.dtype) -> Array:
        return readable_zeros((count, *self._screen.shape), dtype)

    def _visit(
        self, stood: Array, spread: Any, project: Any, scales: Array | None = None, for_fdk: bool = False
    ) -> Callable[[int, int], None]:
        """`cone.visit`, as a function of the lines. `spread` and `project` are (views, screens) or None."""
        idle = _NO_VIEWS, (spread or project)[1]
        to_slices = self._resamplings("fdk" if for_fdk else "adjoint", stood.dtype)
        back = *(spread or idle), to_slices, stood[:0] if scales is None else scales, for_fdk
        forth = *(project or idle), self._resamplings("forward", stood.dtype)
        return functools.partial(cone.visit, stood, self._fans, back, forth)

    def project(self, x: Array, views: Array, keep: Callable[[int, Array], None]) -> None:
        """Call ``keep(view, integrals)`` for each of the views."""
        stood = self._stood(x, x.dtype)

        def some(start: int, stop: int) -> None:
            for first in range(start, stop, _BATCH):
                batch = views[first : min(first + _BATCH, stop)]
                screens = self._screens(len(batch), x.dtype)
                self._visit(stood, None, (batch, screens))(0, len(stood))
                for view, screen in zip(batch, screens, strict=True):
                    keep(view, self._screen.read(screen))

        share(some, len(views), grain=_THREAD_WORTH // x.size + 1)

    def spread(
        self, views: Array, values: Callable[[int], Array], dtype: np.dtype, for_fdk: bool = False
    ) -> Array:
        """The volume into which ``values(view)`` is spread back, for each of the views."""
        stood = self._stood(None, dtype)

        def fill(batch: Array, screens: Array, start: int, stop: int) -> None:
            for k in range(start, stop):
                screen = values(batch[k]).T if for_fdk else self._screen.write(values(batch[k]))
                screens[k, : len(screen), : screen.shape[1]] = screen

        for first in range(0, len(views), _BATCH):
            batch = views[first : first + _BATCH]
            screens = self._screens(len(batch), dtype)
            grain = _THREAD_WORTH // (_BATCH * screens[0].size) + 1
            share(functools.partial(fill, batch, screens), len(batch), grain=grain)
            self._share_lines(self._visit(stood, (batch, screens), None, for_fdk=for_fdk), len(batch))
        return self._laid(stood)

    def relax(
        self, x: Array, views: Array, step: Callable[[int, Array], Array], scales: Array | None
    ) -> Array:
        """`x` after ``step(view, integrals)`` is spread back into it, times `scales`, for each view in turn.

        One trip over the volume spreads a view's step back and projects the next view.
        """
        stood, lines = self._stood(x, x.dtype), self._shape[1]
        factors = None if scales is None else self._stood(scales, x.dtype)
        work = lines * self._shape[2] * (self._shape[0] + _SLICES_A_LINK)
        parts = max(1, min(lines // _LINES_A_PART, work // _THREAD_WORTH, _MOST_PARTS))
        parts = 2 ** int(math.log2(parts))  # a power of two, to suit the usual numbers of cores
        screens, steps = self._screens(parts, x.dtype), self._screens(1, x.dtype)

        def trip(last: Array, following: Array, start: int, stop: int) -> None:
            for part in range(start, stop):
                screens[part] = 0
                visit = self._visit(stood, (last, steps), (following, screens[part : part + 1]), factors)
                visit(lines * part // parts, lines * (part + 1) // parts)

        for k, view in enumerate(views):
            share(functools.partial(trip, views[max(k - 1, 0) : k], views[k : k + 1]), parts)
            steps[0] = self._screen.write(step(view, self._screen.read(screens.sum(axis=0))))
        share(functools.partial(trip, views[-1:], _NO_VIEWS), parts)
        return self._laid(stood)

    def overlaps(self) -> Array:
        """B Bᵀ 1 for each view B, in single precision."""
        single = np.dtype(np.float32)
        out = np.empty((len(self._fans.depth), *self._screen.detector), single)
        ones = self._screens(1, single)
        ones[0] = self._screen.write(np.ones(out.shape[1:], single))
        spread, to_rows = (ones, self._resamplings("adjoint", single)), self._resamplings("forward", single)

        def some(start: int, stop: int) -> None:
            tile = readable_zeros((cone.TILE, cone.TILE, whole_vectors(self._shape[0])), single)
            for view in range(start, stop):
                screens = self._screens(1, single)
                cone.overlaps(tile, self._shape[1:], self._fans, view, spread, (screens, to_rows))
                out[view] = self._screen.read(screens[0])

        share(some, len(out), grain=_THREAD_WORTH // math.prod(self._shape) + 1)
        return out
