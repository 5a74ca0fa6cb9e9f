"""The search for the strength on a patch of a large slice.

A patch needs fewer views than the slice, in proportion to its size. So neighbouring views are averaged,
each shifted to follow the patch, and the small scan that results goes through the usual search.
"""

import math

import numpy as np

from .._core.checks import Array
from ..engine import Result
from ..fitting import fit
from ..sets import NonNegative, TotalVariation
from ._geometry import Geometry, ParallelBeam

_SIDE = 160  # pixels


def search_patch(rough: Result, weights: Array, geometry: Geometry, nonnegative: bool, seed: int) -> Result:
    """The fit of a patch of a `rough` image. Merged rays add their weights, so its strength suits all."""
    assert rough.evidence is not None
    side = min(_SIDE, *rough.x.shape)
    top, left = _typical_patch(rough.x, side)
    x, y = left + (side - rough.x.shape[1]) / 2, (rough.x.shape[0] - side) / 2 - top
    width, (views, columns) = math.ceil(side * math.sqrt(2)) | 1, weights.shape
    middles = geometry._centers + x * np.cos(geometry.radians) + y * np.sin(geometry.radians)
    rays = middles.round().astype(int)[:, None] + np.arange(width) - width // 2
    residual, weights = (
        np.take_along_axis(each, rays.clip(0, columns - 1), axis=1) * ((rays >= 0) & (rays < columns))
        for each in (rough.evidence.residual, weights)
    )
    merged = max(columns // side, 1)
    starts = np.arange(0, views, merged)
    sums, totals = (np.add.reduceat(each, starts) for each in (residual * np.sqrt(weights), weights))
    directions = np.add.reduceat(np.exp(1j * geometry.radians), starts)
    scan = ParallelBeam(radians=np.angle(directions), pitch=geometry.pixel)
    A = scan.projector(width, side)
    # What lies outside the patch is explained by the rough image; what is left holds noise and lost detail.
    data = A @ rough.x[top : top + side, left : left + side] + sums / np.where(totals > 0, totals, np.inf)
    options = {"weights": totals, "seed": seed, "outliers": None, "count_search": False, "progress": False}
    return fit(A, data, TotalVariation(), [NonNegative()] * nonnegative, _as_given=True, **options)  # type: ignore[arg-type]


def _typical_patch(image: Array, side: int) -> tuple[int, int]:
    """The corner of the patch such that half of the image's edges lie in patches with more of them."""
    rows, columns = (size // side for size in image.shape)
    top, left = ((size % side) // 2 for size in image.shape)
    tiles = image[top : top + rows * side, left : left + columns * side].reshape(rows, side, columns, side)
    edges = sum((np.diff(tiles, axis=axis) ** 2).sum(axis=(1, 3)) for axis in (1, 3))
    order = np.argsort(edges, axis=None)
    shares = np.cumsum(np.ravel(edges)[order])
    row, column = divmod(int(order[np.searchsorted(shares, shares[-1] / 2)]), columns)
    return top + row * side, left + column * side
