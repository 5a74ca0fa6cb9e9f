"""The line integrals of a CT scan, or of some of its rows, as the corrections see them."""

import dataclasses
from typing import Any, Self

import numpy as np

from .._core.checks import Array
from ..engine import History, Result, Status
from ..operators import RowOperator
from ..pipeline import Scan
from ._center import centered
from ._geometry import Geometry
from ._sinogram import broadcast_weights, densest_slice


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

    def _less(self, offsets: Array) -> Self:
        """With `offsets`, which broadcast to `views`, subtracted."""
        return self._but(
            data=(self.views - offsets.astype(self.data.dtype, copy=False)).reshape(self.data.shape)
        )

    def _without(self, rays: Any) -> Self:
        """With `views[rays]` left out."""
        views = self.views.copy()
        views[rays] = np.nan
        return self._but(data=views.reshape(self.data.shape))

    def _shares(self, rows: Any) -> Array:
        """The matrix that interpolates values at these other `rows` to our own."""
        return np.array([np.interp(self.rows, rows, one) for one in np.eye(len(rows))], self.data.dtype).T

    def _fullest(self) -> tuple[Array, Geometry]:
        """The sinogram of the row that attenuates most, and its geometry."""
        index = densest_slice(abs(self.views))
        return self.views[:, index], self.geometry._in_row(self.rows[index])


def direct(x: Array, details: dict[str, Any]) -> Result:
    """A filtered back-projection, in the form of a result."""
    message = "this is the filtered back-projection, which is not held against the data."
    return Result(x, Status.DIRECT, {}, History(np.zeros(0, int), {}), 0, message, details=details)
