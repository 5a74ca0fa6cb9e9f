"""X-ray projectors for parallel and fan beams."""

import functools
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._core.angles import as_radians, by_direction, golden_order
from .._core.checks import Array, Shape, as_shape, finite_array, integer, number
from .._core.threads import share
from ._base import Bounds, RowOperator
from ._composed import Selection
from ._kernels import joseph

_STRETCH = 4  # rays that are held out together: a lone one is told by its neighbours
_STEEP_BIAS = 1e-6  # a ray at 45° counts as steep, so that rounding cannot decide


def ray_factors(weights: ArrayLike, shape: Shape, axes: str) -> Array:
    """Check a factor for each ray. `axes` names those of `shape`."""
    array = finite_array(weights, "weights", real=True)
    if array.shape != shape or (array < 0).any():
        raise ValueError(
            f"weights must be non-negative and shaped ({axes}) = {shape}, "
            f"got shape {array.shape} and least value {array.min(initial=np.inf):g}"
        )
    return array


def stretches(shape: Shape) -> Array:
    """Labels for views of this `shape`, in blocks of a few rays a side."""
    counts = [shape[0], *(-(-size // _STRETCH) for size in shape[1:])]
    places = np.ix_(np.arange(shape[0]), *(np.arange(size) // _STRETCH for size in shape[1:]))
    return np.arange(np.prod(counts), dtype=np.int32).reshape(counts)[places]


class SliceViews(RowOperator):
    """What holds for any operator from a slice to its views, shaped (angle, column)."""

    smooth_data = _interpolates = _one_unit = True
    radians: Array

    def sample_groups(self) -> Array:
        """Short stretches of rays. A few whole views are too small a sample, and one may be vital."""
        return stretches(self.dimsd)


class Projector(SliceViews):
    """Line integrals by Joseph's method, from a source at `distance` from the axis, which may be infinite.

    `pitch` is the detector's as seen at the axis. `_kernels.joseph` explains the method and its words:
    steep and flat rays, runs, depth and lateral. `moves` has a row for each view: the columns by which it is
    shifted, and the share of `distance` by which the object is nearer to the source.
    """

    has_block_pass = _cheap_rows = True

    def __init__(
        self,
        shape: int | tuple[int, int],
        columns: int,
        radians: Array,
        center: float | None,
        pitch: float,
        pixel: float | None,
        distance: float,
        weights: ArrayLike | None,
        moves: Array | None = None,
    ) -> None:
        columns = integer(columns, "columns")
        super().__init__(as_shape(shape, ndim=2), (len(radians), columns), float)
        self.radians = radians
        self.center = (columns - 1) / 2 if center is None else number(center, "center")
        self.pixel = pitch if pixel is None else number(pixel, "pixel", above=0)
        corner = np.hypot(*self.dims) / 2 * self.pixel
        if distance <= corner:
            raise ValueError(
                f"source_origin must put the source outside the image, whose corners are {corner:.4g} from "
                f"the axis, got {distance:.4g}; are the distances and the pitch in the same unit?"
            )
        self._depth, self._lateral = self._depth_and_lateral(pitch / self.pixel, distance / self.pixel, moves)
        ray = np.arange(columns)[:, None]
        # Each ray's normal, as the sizes of its parts down the rows and along the columns.
        normals = abs(ray * self._depth[:, None, 1:] - self._lateral[:, None, 1:])
        self._transposed = normals[..., 0] > normals[..., 1] * (1 + _STEEP_BIAS)
        # Its length from one line of the image to the next.
        steps = self.pixel * np.hypot(normals[..., 0], normals[..., 1]) / normals.max(axis=2)
        self._set_weights(
            steps if weights is None else steps * ray_factors(weights, self.dimsd, "angle, column")
        )

    def _depth_and_lateral(self, pitch: float, distance: float, moves: Array | None) -> tuple[Array, Array]:
        """For each view, their coefficients of (1, row, column). The lengths are in pixels."""
        x = np.array([-(self.dims[1] - 1) / 2, 0, 1])
        y = np.array([(self.dims[0] - 1) / 2, -1, 0])
        cos, sin = np.cos(self.radians)[:, None], np.sin(self.radians)[:, None]
        shifts, nearer = (0, 0) if moves is None else moves.T[..., None]
        depth = np.array([1, 0, 0]) * (1 - nearer) + (y * cos - x * sin) / distance
        return depth, (x * cos + y * sin) / pitch + (self.center + shifts) * depth

    def _set_weights(self, weights: Array) -> None:
        """Keep the rays' factors, and cut the views that have any into runs, in the order of a pass."""
        self._weights = weights
        views = by_direction(self.radians)
        views = views[weights[views].any(axis=1)]
        # A run starts at a view's first ray, and wherever steep rays give way to flat ones, or flat to steep.
        starts = np.ones((len(views), self.dimsd[1]), bool)
        starts[:, 1:] = np.diff(self._transposed[views], axis=1)
        index, start = np.nonzero(starts)
        runs = np.zeros(len(index), joseph.RUN)
        runs["view"], runs["start"] = views[index], start
        following = np.roll(start, -1)  # 0 where the next run is of another view
        runs["stop"] = np.where(following > 0, following, self.dimsd[1])
        runs["transposed"] = self._transposed[views[index], start]
        # Steep runs first and then flat ones, so that a pass transposes the image only once.
        self._runs = []
        for transposed, axes in enumerate(([0, 1, 2], [0, 2, 1])):
            part = runs[runs["transposed"] == transposed]
            part["depth"] = self._depth[part["view"]][:, axes]
            part["lateral"] = self._lateral[part["view"]][:, axes]
            self._runs.append(part[golden_order(len(part))])

    def _views(self, views: Array) -> Self:
        """The projector of some of the views."""
        part = self._without_caches()
        for name in ("radians", "_depth", "_lateral", "_transposed"):
            setattr(part, name, getattr(self, name)[views])
        for name in ("_shape", "_dimsd"):  # PyLops refuses to change one while the other is set
            part.__dict__.pop(name, None)
        RowOperator.__init__(part, self.dims, part._transposed.shape, float)
        part._set_weights(self._weights[views])
        return part

    def _weighted(self, factors: Array) -> RowOperator:
        twin = self._without_caches()
        twin._set_weights(self._weights * factors)
        twin._overlaps = self._overlaps  # they cost a pass, and do not depend on the weights
        return twin

    def _forward(self, x: Array) -> Array:
        if x.dtype.kind == "c":
            return self._forward(x.real) + 1j * self._forward(x.imag)
        out = np.zeros(self.dimsd, x.dtype)
        weights = self._weights.astype(x.dtype)

        def project(transposed: int, runs: Array) -> None:
            padded = joseph.pad(x, transposed)
            grain = joseph.THREAD_WORTH // x.size + 1
            share(lambda a, b: joseph.project(padded, runs[a:b], weights, out), len(runs), grain=grain)

        for transposed, runs in enumerate(self._runs):
            if len(runs):
                project(transposed, runs)
        return out

    def _adjoint_of(self, y: Array) -> Array:
        if y.dtype.kind == "c":
            return self._adjoint_of(y.real) + 1j * self._adjoint_of(y.imag)
        return self._collect(joseph.spread, self._weights.astype(y.dtype), np.array(y, order="C"))

    def _interpolated(self, filtered: Array) -> Array:
        """Σ over the views of the value at each pixel's own column, over its relative depth squared."""
        return self._collect(joseph.interpolate, joseph.pad(filtered, 0), whole_views=True)

    def _collect(self, kernel: Callable[..., None], *data: Array, whole_views: bool = False) -> Array:
        """The image that a back-projection kernel makes, with its lines shared among threads."""
        image = np.zeros(self.dims, data[0].dtype)

        def add(transposed: int, runs: Array) -> None:
            padded = joseph.pad(image, transposed)
            grain = joseph.THREAD_WORTH // (padded.shape[1] * len(runs)) + 1
            share(lambda a, b: kernel(padded, runs, *data, a, b), len(padded), grain=grain)
            joseph.unpad(padded, transposed, image)

        for transposed, runs in enumerate(self._runs):
            chosen = runs[runs["start"] == 0] if whole_views else runs
            if len(chosen):
                add(transposed, chosen)
        return image

    def _row(self, i: int) -> Array:
        view, j = divmod(i, self.dimsd[1])
        row = np.zeros(self.shape[1])
        runs = self._runs[int(self._transposed[view, j])]
        for run in runs[(runs["view"] == view) & (runs["start"] <= j) & (j < runs["stop"])]:
            pixels, shares = np.empty(2 * max(self.dims), np.intp), np.empty(2 * max(self.dims))
            count = joseph.trace(run, j, self.dims, pixels, shares)
            row[pixels[:count]] = shares[:count] * self._weights[view, j]
        return row

    def _rows(self, indices: Array) -> RowOperator:
        views, columns = np.divmod(indices, self.dimsd[1])
        touched, within = np.unique(views, return_inverse=True)
        return Selection(self._views(touched), within * self.dimsd[1] + columns)

    def _row_norms(self) -> Array:
        squares = np.zeros(self.dimsd)
        joseph.squared_norms(np.concatenate(self._runs), self.dims, squares)
        return np.sqrt(squares) * self._weights

    def _blocks(self) -> list[Array]:
        offsets = np.arange(self.dimsd[1])
        return [
            run["view"] * len(offsets) + offsets[run["start"] : run["stop"]]
            for run in np.concatenate(self._runs)
        ]

    def _sweep(self, x: Array, bounds: Bounds, relaxation: float, order: Array) -> float:
        runs = np.concatenate(self._runs)
        if x.dtype.kind == "c" or bounds.lower.dtype.kind == "c" or not len(runs):
            return super()._sweep(x, bounds, relaxation, order)
        owners = np.zeros(self.dimsd, np.intp)
        for index, run in enumerate(runs):
            owners[run["view"], run["start"] : run["stop"]] = index
        limits = np.array(bounds.lower, float), np.array(bounds.upper, float)
        return joseph.sweep(x, self.dims, runs, owners, self._weights, limits, relaxation, order)

    @functools.cached_property
    def _overlaps(self) -> Array:
        """The row sums of B Bᵀ for each unweighted run B, which bound it by Gershgorin's theorem."""
        overlaps = np.zeros(self.dimsd)
        for transposed, runs in enumerate(self._runs):
            joseph.overlaps(joseph.pad(np.zeros(self.dims, np.float32), transposed), runs, overlaps)
        return overlaps

    def block_bounds(self) -> Array:
        return (self._overlaps * self._weights**2).ravel()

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
        def table(values: Any) -> Array:
            return np.array(values, x.dtype).reshape(self.dimsd)

        u = np.zeros(self.dimsd, x.dtype) if multipliers is None else multipliers.reshape(self.dimsd)
        weights, rays = table(self._weights), (table(bounds[0]), table(bounds[1]), table(gains), u)
        image = x.reshape(self.dims)
        for transposed, runs in enumerate(self._runs):
            padded = joseph.pad(image, transposed)
            # To the kernel, an empty array means no scales.
            factors = padded[:0] if scales is None else joseph.pad(scales.reshape(self.dims), transposed)
            joseph.relax(padded, runs, weights, rays, float(damping), factors)
            image = joseph.inside(padded).T if transposed else joseph.inside(padded)
        out = np.empty(self.dims, x.dtype)
        joseph.unpad(padded, 1, out)  # the flat runs came last, so `padded` is transposed
        return out.reshape(x.shape)


class ParallelProjector(Projector):
    """Line integrals along parallel rays, by Joseph's method, with an exactly matched adjoint.

    With x to the right and y up from the middle of the image, column j of the view at angle θ is the
    integral along x cos θ + y sin θ = (j − center) · pitch. Data are shaped (angle, column). A ray is a
    row, and a view is a block.

    Parameters
    ----------
    shape : int or (int, int)
        Of the image.
    columns : int
        Of the detector.
    degrees, radians : array_like
        The views' angles, in any order. Give one of the two.
    center : float, optional
        The column, counted from 0, that sees the rotation axis. By default the middle one.
    pitch : float
        The distance between columns.
    pixel : float, optional
        The side of a pixel, in the same unit. By default `pitch`.
    weights : array_like, optional
        A factor for each ray, shaped (angle, column). 0 leaves the ray out.

    References
    ----------
    Joseph, "An Improved Algorithm for Reprojecting Rays through Pixel Images", 1982.

    Examples
    --------
    At 0° the rays run along the image's columns, and at 90° along its rows, from the bottom one up.

    >>> from cfpimaging.operators import ParallelProjector
    >>> A = ParallelProjector(2, 2, degrees=[0, 90])
    >>> (A @ [[1, 2], [3, 4]]).round(6).tolist()
    [[4.0, 6.0], [7.0, 3.0]]
    """

    def __init__(
        self,
        shape: int | tuple[int, int],
        columns: int,
        *,
        degrees: ArrayLike | None = None,
        radians: ArrayLike | None = None,
        center: float | None = None,
        pitch: float = 1.0,
        pixel: float | None = None,
        weights: ArrayLike | None = None,
    ) -> None:
        angles, pitch = as_radians(degrees, radians), number(pitch, "pitch", above=0)
        super().__init__(shape, columns, angles, center, pitch, pixel, np.inf, weights)


class FanProjector(Projector):
    """Line integrals from a point source to a flat detector, by Joseph's method, with a matched adjoint.

    With x to the right and y up from the middle of the image, the source at angle θ lies at
    source_origin · (sin θ, −cos θ), and the detector's columns run along (cos θ, sin θ).

    Parameters
    ----------
    shape, columns, degrees, radians, center, weights
        As for `ParallelProjector`.
    source_origin, source_detector : float
        The distances from the source to the rotation axis and to the detector.
    pitch : float
        The distance between columns on the detector, in the same unit.
    pixel : float, optional
        The side of a pixel. By default the pitch at the axis, pitch · source_origin / source_detector.

    References
    ----------
    Joseph, "An Improved Algorithm for Reprojecting Rays through Pixel Images", 1982.

    Examples
    --------
    The middle ray crosses a square of 9 pixels straight, and those beside it at a slant.

    >>> import numpy as np
    >>> from cfpimaging.operators import FanProjector
    >>> A = FanProjector(9, 3, degrees=[0], source_origin=10, source_detector=20, pitch=2)
    >>> (A @ np.ones((9, 9))).round(3).tolist()
    [[9.045, 9.0, 9.045]]
    """

    def __init__(
        self,
        shape: int | tuple[int, int],
        columns: int,
        *,
        degrees: ArrayLike | None = None,
        radians: ArrayLike | None = None,
        source_origin: float,
        source_detector: float,
        pitch: float,
        center: float | None = None,
        pixel: float | None = None,
        weights: ArrayLike | None = None,
    ) -> None:
        angles, pitch = as_radians(degrees, radians), number(pitch, "pitch", above=0)
        near, far = fan_distances(source_origin, source_detector)
        super().__init__(shape, columns, angles, center, pitch * near / far, pixel, near, weights)


def fan_distances(source_origin: float, source_detector: float) -> tuple[float, float]:
    """The two distances, checked."""
    near = number(source_origin, "source_origin", above=0)
    far = number(source_detector, "source_detector", above=0)
    if far < near:
        raise ValueError(
            f"source_detector must be at least source_origin, got {far:g} and {near:g}; "
            "both are measured from the source"
        )
    return near, far
