"""When a scan has views enough for the quick way, through the spectrum."""

import math

import numpy as np

from .._core.checks import Array
from .._core.estimates import percentile
from ._geometry import Geometry

_FEWEST_COLUMNS = 640  # with fewer, the plain way takes only seconds
_VIEWS_A_COLUMN = 1 / 3  # with fewer, much of the spectrum lies between the views, and is slow to settle
_WIDEST_GAP = 3  # times the mean gap between directions
_LEAST_WEIGHT = 0.1  # of the greatest, for all rays but a few: the steps are as short as for the greatest
_FEW = 5  # per cent


def is_dense(geometry: Geometry, columns: int) -> bool:
    """Whether this is a large parallel scan with many views, in all directions, and our own projector."""
    if not geometry._can_move or math.isfinite(geometry.source_origin) or columns < _FEWEST_COLUMNS:
        return False
    directions = np.unique(np.round(geometry.radians / np.pi % 1, 5) % 1)
    gaps = np.diff(directions, append=directions[0] + 1)
    return bool(len(directions) >= _VIEWS_A_COLUMN * columns and gaps.max() <= _WIDEST_GAP * gaps.mean())


def has_even_weights(weights: Array) -> bool:
    return percentile(weights, _FEW) >= _LEAST_WEIGHT * float(weights.max())
