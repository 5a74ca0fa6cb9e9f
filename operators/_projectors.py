"""X-ray projectors for parallel and fan beams."""

import copy
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, as_shape, finite_array, integer, number
from .._core.threads import share
from ._angles import as_radians, by_direction, golden_order
from ._base import RowOperator, _Selection
from ._kernels import joseph


class Projector(RowOperator):
    """Line integrals by Joseph's method, from a source at `distance` from the axis, which may be infinite.

    `pitch` is the detector's as seen at the axis.
    """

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
    ) -> None:
        shape, columns = as_shape(shape, ndim=2), integer(columns, "columns")  # type: ignore[assignment]
        super().__init__(shape, (len(radians), columns), float)  # type: ignore[arg-type]
        self.radians = radians
        self.center = (columns - 1) / 2 if center is None else number(center, "center")
        self.pixel = pitch if pixel is None else number(pixel, "pixel", above=0)
        corner = np.hypot(*self.dims) / 2 * self.pixel
        if distance <= corner:
            raise ValueError(
                f"source_origin must put the source outside the image, whose corners are {corner:.4g} from "
                f"the axis, got {distance:.4g}; are the distances and the pitch in the same unit?"
            )
        self._depth, self._lateral = self._pencils(pitch / self.pixel, distance / self.pixel)
        ray = np.arange(columns)[:, None]
        normals = abs(ray * self._depth[:, None, 1:] - self._lateral[:, None, 1:])
        self._flat = normals[..., 0] > normals[..., 1] * (1 + 1e-6)  # so rounding cannot decide at 45°
        steps = self.pixel * np.hypot(normals[..., 0], normals[..., 1]) / normals.max(axis=2)
        self._set_weights(steps if weights is None else steps * self._checked(weights))

    def _pencils(self, pitch: float, distance: float) -> tuple[Array, Array]:
        """Each view's depth and lateral, as `_joseph` defines them, over (1, row, column)."""
        x = np.array([-(self.dims[1] - 1) / 2, 0, 1])
        y = np.array([(self.dims[0] - 1) / 2, -1, 0])
        cos, sin = np.cos(self.radians)[:, None], np.sin(self.radians)[:, None]
        depth = np.array([1, 0, 0]) + (y * cos - x * sin) / distance
        return depth, (x * cos + y * sin) / pitch + self.center * depth

    def _checked(self, weights: ArrayLike) -> Array:
        array = finite_array(weights, "weights", real=True)
        if array.shape != self.dimsd or (array < 0).any():
            raise ValueError(
                f"weights must be non-negative and shaped (angle, column) = {self.dimsd}, "
                f"got shape {array.shape} and least value {array.min(initial=np.inf):g}"
            )
        return array

    def _set_weights(self, weights: Array) -> None:
        """Keep the rays' factors, and cut the views that have any into sheaves, in the order of a pass."""
        self._weights, self._norms = weights, None
        self._overlaps: Array | None = None
        self.__dict__.pop("_norm", None)  # a copy would keep its original's
        views = by_direction(self.radians)
        views = views[weights[views].any(axis=1)]
        starts = np.ones((len(views), self.dimsd[1]), bool)
        starts[:, 1:] = np.diff(self._flat[views], axis=1)
        index, start = np.nonzero(starts)
        sheaves = np.zeros(len(index), joseph.SHEAF)
        sheaves["view"], sheaves["start"] = views[index], start
        sheaves["stop"] = np.where(np.roll(start, -1) > 0, np.roll(start, -1), self.dimsd[1])
        sheaves["flat"] = self._flat[views[index], start]
        # Steep sheaves first and then flat ones, so that a pass transposes the image only once.
        self._sheaves = []
        for flat, axes in enumerate(([0, 1, 2], [0, 2, 1])):
            part = sheaves[sheaves["flat"] == flat]
            part["depth"] = self._depth[part["view"]][:, axes]
            part["lateral"] = self._lateral[part["view"]][:, axes]
            self._sheaves.append(part[golden_order(len(part))])

    def _views(self, views: Array | slice, factors: Array | float = 1.0) -> Self:
        """The projector of some of the views, with each ray scaled by its factor."""
        part = copy.copy(self)
        for name in ("radians", "_depth", "_lateral", "_flat"):
            setattr(part, name, getattr(self, name)[views])
        for name in ("_shape", "_dimsd"):  # PyLops refuses to change one while the other is set
            part.__dict__.pop(name, None)
        RowOperator.__init__(part, self.dims, part._flat.shape, float)
        part._set_weights(self._weights[views] * factors)
        return part

    def _forward(self, x: Array) -> Array:
        if x.dtype.kind == "c":
            return self._forward(x.real) + 1j * self._forward(x.imag)
        out = np.zeros(self.dimsd, x.dtype)
        weights = self._weights.astype(x.dtype)

        def project(flat: int, sheaves: Array) -> None:
            framed = joseph.frame(x, flat)
            grain = joseph.THREAD_WORTH // x.size + 1
            share(lambda a, b: joseph.project(framed, sheaves[a:b], weights, out), len(sheaves), grain=grain)

        for flat, sheaves in enumerate(self._sheaves):
            if len(sheaves):
                project(flat, sheaves)
        return out

    def _adjoint_of(self, y: Array) -> Array:
        if y.dtype.kind == "c":
            return self._adjoint_of(y.real) + 1j * self._adjoint_of(y.imag)
        return self._collect(joseph.spread, self._weights.astype(y.dtype), np.array(y, order="C"))

    def _interpolated(self, filtered: Array) -> Array:
        """Σ over the views of the value at each pixel's own column, over its relative depth squared."""
        return self._collect(joseph.interpolate, joseph.frame(filtered, 0), whole_views=True)

    def _collect(self, kernel: Callable[..., None], *data: Array, whole_views: bool = False) -> Array:
        """The image that a back-projection kernel makes, with its lines shared among threads."""
        image = np.zeros(self.dims, data[0].dtype)

        def add(flat: int, sheaves: Array) -> None:
            framed = joseph.frame(image, flat)
            grain = joseph.THREAD_WORTH // (framed.shape[1] * len(sheaves)) + 1
            share(lambda a, b: kernel(framed, sheaves, *data, a, b), len(framed), grain=grain)
            joseph.unframe(framed, flat, image)

        for flat, sheaves in enumerate(self._sheaves):
            chosen = sheaves[sheaves["start"] == 0] if whole_views else sheaves
            if len(chosen):
                add(flat, chosen)
        return image

    def _row(self, i: int) -> Array:
        view, j = divmod(i, self.dimsd[1])
        row = np.zeros(self.shape[1])
        sheaves = self._sheaves[int(self._flat[view, j])]
        for sheaf in sheaves[(sheaves["view"] == view) & (sheaves["start"] <= j) & (j < sheaves["stop"])]:
            pixels, shares = np.empty(2 * max(self.dims), np.intp), np.empty(2 * max(self.dims))
            count = joseph.trace(sheaf, j, self.dims, pixels, shares)
            row[pixels[:count]] = shares[:count] * self._weights[view, j]
        return row

    def _rows(self, indices: Array) -> RowOperator:
        views, columns = np.divmod(indices, self.dimsd[1])
        touched, within = np.unique(views, return_inverse=True)
        return _Selection(self._views(touched), within * self.dimsd[1] + columns)

    def _row_norms(self) -> Array:
        squares = np.zeros(self.dimsd)
        joseph.squared_norms(np.concatenate(self._sheaves), self.dims, squares)
        return np.sqrt(squares) * self._weights

    def _blocks(self) -> list[Array]:
        offsets = np.arange(self.dimsd[1])
        return [
            sheaf["view"] * len(offsets) + offsets[sheaf["start"] : sheaf["stop"]]
            for sheaf in np.concatenate(self._sheaves)
        ]

    def _sweep(self, x: Array, lower: Array, upper: Array, relaxation: float, order: Array) -> float:
        sheaves = np.concatenate(self._sheaves)
        if x.dtype.kind == "c" or lower.dtype.kind == "c" or not len(sheaves):
            return super()._sweep(x, lower, upper, relaxation, order)
        owners = np.zeros(self.dimsd, np.intp)
        for index, sheaf in enumerate(sheaves):
            owners[sheaf["view"], sheaf["start"] : sheaf["stop"]] = index
        bounds = np.array(lower, float), np.array(upper, float)
        return joseph.sweep(x, self.dims, sheaves, owners, self._weights, bounds, relaxation, order)

    def _block_bounds(self) -> Array:
        """Flat d with B Bᴴ ≤ diag(d) for each block B of `_blocks`."""
        if self._overlaps is None:
            # Gershgorin's bound for the unweighted rays; scaling a ray by w scales its entry by w².
            self._overlaps = np.zeros(self.dimsd)
            for flat, sheaves in enumerate(self._sheaves):
                framed = joseph.frame(np.zeros(self.dims, np.float32), flat)
                joseph.overlaps(framed, sheaves, self._overlaps)
        return (self._overlaps * self._weights**2).ravel()

    def _block_pass(
        self,
        x: Array,
        bounds: tuple[Array, Array],
        gains: Array,
        *,
        damping: float = 0.0,
        multipliers: Array | None = None,
        scales: Array | None = None,
    ) -> Array:
        """Real `x` after a step toward lower ≤ Bx − damping · u ≤ upper for each block B in turn.

        A step is x ← x − Bᵀs and u ← u + s, where s is `gains` times the amounts by which the rays miss
        their bounds. Bᵀs is multiplied by `scales`, one for each pixel. The `multipliers` u, of the
        dtype of `x`, change in place.
        """

        def table(values: Any) -> Array:
            return np.array(values, x.dtype).reshape(self.dimsd)

        u = np.zeros(self.dimsd, x.dtype) if multipliers is None else multipliers.reshape(self.dimsd)
        weights, rays = table(self._weights), (table(bounds[0]), table(bounds[1]), table(gains), u)
        image = x.reshape(self.dims)
        for flat, sheaves in enumerate(self._sheaves):
            framed = joseph.frame(image, flat)
            factors = framed[:0] if scales is None else joseph.frame(scales.reshape(self.dims), flat)
            joseph.relax(framed, sheaves, weights, rays, float(damping), factors)
            image = joseph.inside(framed).T if flat else joseph.inside(framed)
        out = np.empty(self.dims, x.dtype)
        joseph.unframe(framed, 1, out)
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
