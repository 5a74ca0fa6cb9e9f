"""The line integrals of a CT scan, or of some of its rows, as the corrections see them."""

import dataclasses
from typing import Any, Self

import numpy as np

from .._core.checks import Array, rms
from .._core.estimates import roughness
from ..engine import History, Result, Status
from ..operators import RowOperator
from ..pipeline import Scan
from ._angles import along_the_arc
from ._center import centered
from ._geometry import Geometry
from ._preview import Preview
from ._sinogram import broadcast_weights, densest_slice, strength_for

_MOSTLY_NOISE = 0.7  # a known noise that is this share of the views' roughness accounts for it


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class Views(Scan):
    """One slice's sinogram, (angle, column), or rows of a cone beam's views, (angle, row, column)."""

    data: Array
    weights: Array | None = None
    geometry: Geometry
    #: Where each row lies: on a cone's detector, or in slices from the middle of a stack.
    rows: Array = dataclasses.field(default_factory=lambda: np.zeros(1))

    @property
    def views(self) -> Array:
        """`data` as (angle, row, column)."""
        return self.data.reshape(len(self.data), -1, self.data.shape[-1])

    def operator(self) -> RowOperator:
        return centered(self.data, self.geometry).projector(self.data.shape[-1], self.options["size"])

    def _replaced(self, data: Array | None, weights: Any, geometry: Any) -> Self:
        geometry, data = geometry or self.geometry, self.data if data is None else data
        if not isinstance(geometry, Geometry) or len(geometry.radians) != len(data):
            raise ValueError(f"geometry must be one of {len(data)} views, got {geometry!r}")
        weights = self.weights if weights is None else broadcast_weights(weights, data, "the data's")
        is_usable = np.isfinite(data) if weights is None else np.isfinite(data) & (weights > 0)
        return self._but(data=np.where(is_usable, data, np.nan), weights=weights, geometry=geometry)

    def _in_order(self) -> Array:
        """The views that have some usable ray, along the arc."""
        order = along_the_arc(self.geometry.radians)
        return order[~np.isnan(np.fmax.reduce(self.data.reshape(len(order), -1), axis=1))[order]]

    def _less(self, offsets: Array) -> Self:
        """With `offsets`, which broadcast to `views`, subtracted."""
        views = self.views - offsets.astype(self.data.dtype, copy=False)
        return self._but(data=views.reshape(self.data.shape))

    def _without(self, rays: Any) -> Self:
        """With `views[rays]` left out."""
        views = self.views.copy()
        views[rays] = np.nan
        return self._but(data=views.reshape(self.data.shape))

    def _shares(self, rows: Any) -> Array:
        """The matrix that interpolates values at these other `rows` to our own."""
        return np.array([np.interp(self.rows, rows, one) for one in np.eye(len(rows))], self.data.dtype).T

    def _fitted(self) -> Result:
        """At the user's strength, or one that is searched for, or one that a known noise calls for."""
        noise, strength, least = self.options["noise"], self.options["strength"], 0.0
        if noise is not None:
            least, seen = self._strength_for(noise), self._strength_for(None)
            # If the views are much rougher, the rest is detail, and only a search can tell what to keep.
            strength = least if least >= _MOSTLY_NOISE * seen else None
        result = self._at(strength)
        return self._at(least) if result.status is not Status.STOPPED and result.strength < least else result

    def _strength_for(self, noise: float | None) -> float:
        """That of a ray of weight 1; by default, what the views show."""
        roots = np.ones_like(self.data[:1]) if self.weights is None else np.sqrt(self.weights)
        noise = roughness(self.data, roots) if noise is None else noise
        return strength_for(noise, self.geometry, np.nan_to_num(self.data) * roots) * rms(roots)

    def _at(self, strength: float | None) -> Result:
        raise NotImplementedError

    def _preview(self, views: Array, columns: int, leeway: float) -> tuple[Preview, Any]:
        """Of these views; and what makes its projector from a geometry, if that is not a slice's."""
        return Preview.of(self.data, self.geometry, columns, leeway, views), None

    def _fullest(self) -> tuple[Array, Geometry]:
        """The sinogram of the row that attenuates most, and its geometry."""
        index = densest_slice(abs(self.views))
        return self.views[:, index], self.geometry._in_row(self.rows[index])


def direct(x: Array) -> Result:
    """A filtered back-projection, in the form of a result."""
    message = "this is the filtered back-projection, which is not held against the data."
    return Result(x, Status.DIRECT, {}, History(np.zeros(0, int), {}), 0, message)
