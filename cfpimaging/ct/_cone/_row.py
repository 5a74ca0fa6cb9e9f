"""Choosing between two rows for the plane of the source's orbit.

As the object turns, each of its points moves up and down in the views, the more the further it is from that
plane. With the wrong row, no volume explains that. So a quick volume is fitted under each row, and the two
are compared by their errors on views that neither has seen, with the standard error of the difference.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..._core.checks import Array, number
from ..._core.threads import share
from ...sets import NonNegative, TotalVariation
from .._shadow import grid_shape
from .._sketch import quick_fit
from ._align import aligned, sampled
from ._geometry import ConeBeam
from ._pixels import without_faults
from ._strength import quick_strength
from ._views import upright

_COLUMNS, _ROWS = 64, 48  # of the quick views
_PASSES = 10
_FOLDS = 3  # each view is held out once, from a fit to two thirds of them
_SURE = 3  # standard errors
#: Of the error. The two grids round the object differently, which all views agree on, but means nothing.
_MATERIAL = 0.02


def _band(sample: Array, geometry: ConeBeam, rows: Array) -> tuple[Array, ConeBeam, Array]:
    """Quick views around `rows`, their geometry, and where `rows` lie in them.

    Rows are binned only so far that the wrong choice still misplaces the object's rim by one. To bin them
    less than the columns just stretches the volume along z.
    """
    count, height, columns = sample.shape
    across = math.ceil(columns / _COLUMNS)
    misplaced = np.ptp(rows) * columns / 2 / geometry._distance
    down = min(max(1, int(misplaced / 2), math.ceil(2 * np.ptp(rows) / _ROWS)), height)
    kept = min(_ROWS, height // down)
    first = int(np.clip(round(rows.mean() - kept * down / 2), 0, height - kept * down))
    band = np.stack([upright(view, geometry, order=1)[first : first + kept * down] for view in sample])
    band = band[..., : columns // across * across].reshape(count, kept, down, -1, across).mean(axis=(2, 4))
    return (
        band,
        geometry._resampled(np.arange(count), across)._but(roll=0.0),
        (rows - first + 0.5) / down - 0.5,
    )


def _errors(views: Array, geometry: ConeBeam) -> Array:
    """The squared error of each view, as predicted by a volume from other views."""
    count, rows, columns = views.shape
    assert geometry.center_row is not None
    plane = grid_shape(views.max(axis=1), geometry._fan, (8, 8))
    nearer = min(plane[0], columns) / 2 / geometry._distance
    ends = np.outer(np.array([0, rows - 1]) - geometry.center_row, [1 - nearer, 1 + nearer])
    lowest = math.floor(ends.min() + geometry.center_row) - geometry.center_row  # slices stay level with rows
    shape, errors = (math.ceil(ends.max() - lowest) + 1, *plane), np.zeros_like(views)
    for fold in range(_FOLDS):
        held = np.arange(count) % _FOLDS == fold
        fitted, judging = (geometry._resampled(np.flatnonzero(chosen)) for chosen in (~held, held))
        A, B = (each._projector((rows, columns), shape, center_slice=-lowest) for each in (fitted, judging))
        strength = quick_strength(views[~held], fitted)
        x = quick_fit(A, views[~held], TotalVariation(), [NonNegative()], strength, _PASSES).x
        errors[held] = B @ x - views[held]
    # What all views have alike, such as a round outline or a fault of the detector, fits any row.
    return ((errors - errors.mean(axis=0)) ** 2).sum(axis=(1, 2), dtype=float)


def choose_center_row(projections: ArrayLike, geometry: ConeBeam, other: float) -> float | None:
    """Which of two rows lies in the plane of the source's orbit, if the data tell.

    Scanners' files give that row without saying from which edge they count; see ``io.CTScan``.

    Parameters
    ----------
    projections : array
        Line integrals, (angle, row, column). A few dozen views are enough.
    geometry : ConeBeam
        Its `center_row` is the one candidate.
    other : float
        The other.

    Returns
    -------
    float or None
        The row that the views clearly favour. None if they fit both about as well, as they do if the rows
        are close, or if the object hardly changes along the axis.

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging import ct
    >>> scan = {"degrees": np.arange(0, 360, 15), "source_origin": 60, "source_detector": 120, "pitch": 2}
    >>> block = np.zeros((32, 40, 40), np.float32)
    >>> block[12:18, 8:16, 22:30] = 1
    >>> views = ct.ConeBeam(**scan, center_row=11).projector((32, 40)) @ block
    >>> ct.choose_center_row(views, ct.ConeBeam(**scan, center_row=20), 11)
    11.0
    """
    sample, chosen = sampled(projections, geometry)
    geometry = aligned(sample, chosen, geometry)[0]._resampled(chosen)
    rows = np.array([geometry.center_row, number(other, "other")])
    if len(sample) < 2 * _FOLDS or not np.ptp(rows) or not sample.max() > 0:
        return None
    views, scan, places = _band((without_faults(sample) / sample.max()).astype(np.float32), geometry, rows)
    parts = share(lambda i, j: [_errors(views, scan._but(center_row=place)) for place in places[i:j]], 2)
    own, rival = (errors for part in parts for errors in part)
    gains = own - rival
    least = max(_SURE * gains.std(ddof=1) / math.sqrt(len(gains)), _MATERIAL * own.mean())
    return float(rows[int(gains.mean() > 0)]) if abs(gains.mean()) > least else None
