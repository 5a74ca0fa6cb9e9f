"""The X-ray projector for a cone beam."""

import functools
import math
from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._core.angles import as_radians, by_direction, golden_order
from .._core.checks import Array, as_shape, in_precision, number
from .._core.threads import share
from ._base import Bounds, RowOperator
from ._composed import Selection
from ._cone_screen import Screen
from ._cone_trips import Trips
from ._kernels import cone_rays
from ._projectors import Projector, fan_distances, ray_factors, stretches

_RAYS_A_THREAD = 1000  # that repay waking one


class ConeProjector(RowOperator):
    """Line integrals from a point source on a circle to a flat detector, with an exactly matched adjoint.

    Seen from above it is `FanProjector`: in each slice x runs right and y up, the source at angle θ lies at
    source_origin · (sin θ, −cos θ), and the detector's columns run along (cos θ, sin θ). The slices are
    stacked along the rotation axis, with slice 0 on the side of detector row 0. Volumes are (z, y, x), and
    data are (angle, row, column). A ray is a row of the operator, and a view is a block.

    Parameters
    ----------
    shape : int or (int, int, int)
        Of the volume.
    detector : int or (int, int)
        Its rows and columns.
    degrees, radians : array_like
        The views' angles, in any order. Give one of the two.
    source_origin, source_detector : float
        The distances from the source to the rotation axis and to the detector.
    pitch : float
        The distance between the detector's columns, and between its rows, in the same unit.
    center, center_row : float, optional
        The column and the row, counted from 0, of the ray that meets the axis at a right angle. By default
        the middle ones.
    roll : float
        In degrees, by which the detector is turned about that ray. The axis is seen on the columns
        center + (row − center_row) · tan(roll).
    pixel : float, optional
        The side of a voxel. By default the pitch at the axis, pitch · source_origin / source_detector.
    center_slice : float, optional
        The slice that lies in the plane of the source's orbit. By default the middle one. For a slab of a
        taller volume it may lie outside the slab.
    weights : array_like, optional
        A factor for each ray, shaped like the data. 0 leaves the ray out.

    Notes
    -----
    Each ray takes the nearest voxels of every plane that it crosses, by linear interpolation.

    References
    ----------
    Joseph, "An improved algorithm for reprojecting rays through pixel images", 1982.

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging.operators import ConeProjector
    >>> A = ConeProjector(9, (5, 7), degrees=[0, 90], source_origin=100, source_detector=200, pitch=2)
    >>> views = A @ np.ones((9, 9, 9))
    >>> print(views.shape, views[0, 2, 3].round(6))
    (2, 5, 7) 9.0
    """

    has_block_pass = smooth_data = _cheap_rows = _interpolates = _one_unit = True

    def __init__(
        self,
        shape: int | tuple[int, int, int],
        detector: int | tuple[int, int],
        *,
        degrees: ArrayLike | None = None,
        radians: ArrayLike | None = None,
        source_origin: float,
        source_detector: float,
        pitch: float,
        center: float | None = None,
        center_row: float | None = None,
        roll: float = 0.0,
        pixel: float | None = None,
        center_slice: float | None = None,
        weights: ArrayLike | None = None,
        _moves: Array | None = None,
    ) -> None:
        self.radians = as_radians(degrees, radians)
        dims, (rows, columns) = as_shape(shape, ndim=3), as_shape(detector, "detector", ndim=2)
        super().__init__(dims, (len(self.radians), rows, columns), float)
        near, far = fan_distances(source_origin, source_detector)
        pitch = number(pitch, "pitch", above=0) * near / far
        self.center = _or_middle(center, "center", columns)
        self.center_row = _or_middle(center_row, "center_row", rows)
        self.center_slice = _or_middle(center_slice, "center_slice", dims[0])
        self.roll = number(roll, "roll")
        self.pixel = pitch if pixel is None else number(pixel, "pixel", above=0)
        screen = Screen((rows, columns), self.center_row, self.center, self.roll, near / pitch)
        plane = dims[1], dims[2]
        self._fan = Projector(
            plane, screen.columns, self.radians, screen.center, pitch, self.pixel, near, None, _moves
        )
        if near / self.pixel <= math.hypot(*plane) / 2 + 1:
            raise ValueError(
                f"source_origin must put the source a voxel or more outside the volume, got {near:.4g}"
            )
        self._trips = Trips(dims, self._fan, screen, self.center_slice, pitch / self.pixel, near / self.pixel)
        # Beyond the slices in which the detector sees the axis, voxels are seen by few views or none.
        ends = self.center_slice + (np.array([0, rows - 1]) - self.center_row) * pitch / self.pixel
        seen = range(dims[0])[max(round(ends[0]), 0) : max(round(ends[1]) + 1, 0)] or range(dims[0])
        self.well_seen = slice(seen.start, seen.stop)
        factors = 1.0 if weights is None else ray_factors(weights, self.dimsd, "angle, row, column")
        self._weights = np.broadcast_to(factors, self.dimsd)

    @functools.cached_property
    def _order(self) -> Array:
        """The views that have any weight, in the order of a pass."""
        views = np.array([view for view in by_direction(self.radians) if self._weights[view].any()], np.intp)
        return views[golden_order(len(views))]

    def _weighted(self, factors: Array) -> RowOperator:
        twin = self._without_caches()
        is_plain = not any(self._weights.strides) and self._weights.flat[0] == 1
        twin._weights = factors if is_plain else self._weights * factors
        twin._overlaps = self._overlaps  # they cost a pass, and do not depend on the weights
        return twin

    def _views(self, views: Array) -> Self:
        """The projector of some of the views."""
        part = self._without_caches()
        part.radians, part._fan = self.radians[views], self._fan._views(views)
        part._trips, part._weights = self._trips.of_views(views), self._weights[views]
        for name in ("_shape", "_dimsd"):  # PyLops refuses to change one while the other is set
            part.__dict__.pop(name, None)
        RowOperator.__init__(part, self.dims, part._weights.shape, float)
        return part

    def sample_groups(self) -> Array:
        """Small patches of the views, as for a slice."""
        return stretches(self.dimsd)

    def _forward(self, x: Array) -> Array:
        if x.dtype.kind == "c":
            return self._forward(x.real) + 1j * self._forward(x.imag)
        out = np.zeros(self.dimsd, x.dtype)

        def keep(view: int, integrals: Array) -> None:
            out[view] = integrals * self._weights_of(view, x.dtype)

        self._trips.project(x, self._order, keep)
        return out

    def _adjoint_of(self, y: Array) -> Array:
        if y.dtype.kind == "c":
            return self._adjoint_of(y.real) + 1j * self._adjoint_of(y.imag)
        return self._trips.spread(
            self._order, lambda view: y[view] * self._weights_of(view, y.dtype), y.dtype
        )

    def _weights_of(self, view: int, dtype: np.dtype) -> Array:
        return in_precision(self._weights[view], dtype)

    def _interpolated(self, filtered: Callable[[int], Array], dtype: np.dtype) -> Array:
        """Σ over the views of the value at each voxel's own place, over its relative depth squared.

        ``filtered(view)`` is (row, column), on a detector without roll.
        """
        return self._trips.spread(self._order, filtered, dtype, for_fdk=True)

    def _blocks(self) -> list[Array]:
        rays = np.arange(math.prod(self.dimsd[1:]))
        return [view * len(rays) + rays for view in self._order]

    @functools.cached_property
    def _overlaps(self) -> Array:
        """Gershgorin's bound for the unweighted rays."""
        return self._trips.overlaps()

    def block_bounds(self) -> Array:
        return (self._overlaps * in_precision(self._weights, np.float32) ** 2).ravel()

    def block_pass(
        self,
        x: Array,
        bounds: tuple[Array, Array],
        gains: Array,
        *,
        damping: float = 0.0,
        multipliers: Array | None = None,
        scales: Array | None = None,
    ) -> Array:
        lower, upper, gains = (np.reshape(table, self.dimsd) for table in (*bounds, gains))
        u = np.zeros(self.dimsd, x.dtype) if multipliers is None else multipliers.reshape(self.dimsd)

        def step(view: int, integrals: Array) -> Array:
            weights = self._weights_of(view, x.dtype)
            values = integrals * weights - float(damping) * u[view]
            nearest = np.minimum(np.maximum(values, lower[view]), upper[view])
            steps = in_precision(gains[view] * (nearest - values), x.dtype)
            u[view] -= steps
            return steps * weights

        return self._trips.relax(x, self._order, step, scales).reshape(x.shape)

    def _row(self, i: int) -> Array:
        row, voxels = cone_rays.scratch(self.dims)
        cone_rays.trace(self._trips.rays, int(i), row, voxels)
        return np.asarray(row * self._weights.flat[i])

    def _rows(self, indices: Array) -> RowOperator:
        size = math.prod(self.dimsd[1:])
        touched, within = np.unique(indices // size, return_inverse=True)
        return Selection(self._views(touched), within * size + indices % size)

    def _row_norms(self) -> Array:
        squares = np.zeros(self.shape[0])
        add_squares = functools.partial(cone_rays.squared_norms, self._trips.rays, squares)
        share(add_squares, len(squares), grain=_RAYS_A_THREAD)
        return np.sqrt(squares) * self._weights.ravel()

    def _sweep(self, x: Array, bounds: Bounds, relaxation: float, order: Array) -> float:
        if x.dtype.kind == "c" or bounds.lower.dtype.kind == "c":
            return super()._sweep(x, bounds, relaxation, order)
        limits = np.array(bounds.lower, float), np.array(bounds.upper, float)
        return cone_rays.sweep(
            x, self._trips.rays, np.array(self._weights, float).ravel(), limits, relaxation, order
        )


def _or_middle(place: float | None, name: str, count: int) -> float:
    return (count - 1) / 2 if place is None else number(place, name)
