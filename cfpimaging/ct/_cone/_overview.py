"""A small copy of a cone's views, on which is found what all slabs must agree on.

It has the means of all views over a few bands of rows, and some of the views whole.
"""

import dataclasses
import functools
import math
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from scipy import ndimage

from ..._core.checks import Array
from ...operators import RowOperator
from .._corrections.outliers import stuck_pixels
from .._geometry import Geometry
from .._preview import Preview, binned, spread_views
from .._scan import Views
from .._shadow import grid_shape
from .._sinogram import nan_mean
from ._geometry import ConeBeam
from ._views import filled_view, without_faults

_BANDS = 6  # enough to follow the beam from top to bottom


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class ConeViews(Views):
    geometry: ConeBeam

    def operator(self) -> RowOperator:
        """Each band is taken as one row, which squashes the volume along z."""
        height = float(np.diff(self.rows).mean()) if len(self.rows) > 1 else 1.0
        geometry = self.geometry._but(center_row=(self.geometry.center_row - self.rows[0]) / height)
        return geometry.projector((len(self.rows), self.data.shape[2]))


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class Overview(ConeViews):
    """Its `data` are the bands."""

    #: The numbers of the whole views; and those views and their bands, as they were read.
    chosen: Array
    whole: Array
    measured: Array
    #: The mean of each (view, row).
    profiles: Array

    @classmethod
    def of(cls, blocks: Iterable[ConeViews], rows: int, geometry: ConeBeam, **fields: Any) -> Self:
        """From `blocks` of neighbouring rows, which together have all `rows`."""
        count = min(rows, _BANDS)
        edges = np.arange(count + 1) * rows // count
        chosen = spread_views(np.zeros(len(geometry.radians)), geometry)  # none is known to be bad yet
        sums: Any = 0
        counts: Any = 0
        whole, profiles = [], []
        for block in blocks:
            views = block.data
            if block.options["outliers"] and (stuck := stuck_pixels(views)).any():
                views = np.where(stuck, np.nan, views)
            whole.append(views[chosen].astype(np.float32, copy=False))
            profiles.append(nan_mean(views, axis=2))
            parts = np.split(views, (edges[1:-1] - int(block.rows[0])).clip(0), axis=1)
            sums += np.stack([np.nansum(part, axis=1) for part in parts], axis=1).astype(np.float32)
            counts += np.stack([np.isfinite(part).sum(axis=1) for part in parts], axis=1).astype(np.float32)
        if not counts[chosen].any():
            raise ValueError("projections have no usable ray: all are NaN, infinite or of weight 0")
        bands, middles = sums / np.where(counts > 0, counts, np.nan), (edges[:-1] + edges[1:] - 1) / 2
        views = np.concatenate(whole, axis=1)
        own: Any = {
            "chosen": chosen,
            "whole": views,
            "measured": bands[chosen],
            "profiles": np.hstack(profiles),
        }
        return cls(data=bands, rows=middles, geometry=geometry, **own, **fields)

    @functools.cached_property
    def sample(self) -> tuple[Array, Array]:
        """The usable whole views, without NaN and changed as their bands were; and their numbers."""
        usable = ~np.isnan(self.data[self.chosen]).all(axis=(1, 2))
        changes = (self.data[self.chosen] - self.measured)[usable]
        shares = self._but(rows=np.arange(self.whole.shape[1]))._shares(self.rows)
        pairs = zip(self.whole[usable], changes, strict=True)
        views = np.stack([filled_view(view) + shares @ filled_view(own) for view, own in pairs])
        return views, self.chosen[usable]

    def _preview(self, views: Array, columns: int, leeway: float) -> tuple[Preview, Any]:
        """The bands, turned upright, as the views of a volume that is squashed along z."""
        geometry, binning = self.geometry, math.ceil(self.data.shape[2] / columns)
        assert geometry.center is not None
        heights, bands = (
            self.rows - geometry.center_row,
            np.stack([filled_view(view) for view in self.data[views]]),
        )
        for band, shift in enumerate(
            heights * math.tan(math.radians(geometry.roll or 0)) if geometry.roll else ()
        ):
            bands[:, band] = ndimage.shift(bands[:, band], (0, -shift), order=1, mode="nearest")
        right = np.arange(bands.shape[2]) - geometry.center
        bands /= np.sqrt(
            1 + heights[:, None] ** 2 / (geometry._distance**2 + right**2)
        )  # level rays are shorter
        bands, heights = (
            binned(bands, binning),
            heights / (np.diff(heights).mean() if len(heights) > 1 else 1),
        )
        scan = geometry._resampled(views, binning)._but(center_row=-heights[0], roll=0.0)
        assert scan.center is not None
        widest = scan.with_center(max(scan.center, bands.shape[2] - 1 - scan.center) + leeway / binning)
        plane = grid_shape(bands.max(axis=1), widest._fan, (8, 8))
        nearer = min(plane[0], bands.shape[2]) / 2 / scan._distance  # the object's near side, than the axis
        ends = np.outer(heights[[0, -1]], [1 - nearer, 1 + nearer])
        shape = math.ceil(np.ptp(ends)) + 1, *plane

        def projector(moved: ConeBeam) -> RowOperator:
            return moved._projector(bands.shape[1:], shape, center_slice=-ends.min())

        return Preview(bands, scan, plane, binning), projector

    def _fullest(self) -> tuple[Array, Geometry]:
        """Of a single row: the mean of a band is not the line integral through any slice."""
        (views, chosen), rows = self.sample, np.arange(self.whole.shape[1])
        geometry = self.geometry._resampled(chosen)
        return Views._fullest(self._but(data=without_faults(views), rows=rows, geometry=geometry))
