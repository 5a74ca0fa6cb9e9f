"""Choosing between two rows for the plane of the source's orbit.

As the object turns, each of its points moves up and down in the views, the more the further it is from that
plane. With the wrong row, no volume explains that. So a quick volume is fitted under each row, and the two
are compared by cross-validation.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..._core.checks import Array, number
from ...fitting import Guess
from ...sets import NonNegative, TotalVariation
from .._preview import COARSEST, FEWEST_VIEWS, binned, quick_strength
from .._shadow import grid_shape
from ._align import aligned, sampled
from ._geometry import ConeBeam
from ._views import upright, without_faults


def _band(sample: Array, geometry: ConeBeam, rows: Array) -> tuple[Array, ConeBeam, Array]:
    """Quick views around `rows`, their geometry, and where `rows` lie in them.

    Rows are binned only so far that the wrong choice still misplaces the object's rim by one. To bin them
    less than the columns just stretches the volume along z.
    """
    count, height, columns = sample.shape
    across = math.ceil(columns / COARSEST)
    misplaced = np.ptp(rows) * columns / 2 / geometry._distance
    down = min(max(1, int(misplaced / 2), math.ceil(2 * np.ptp(rows) / COARSEST)), height)
    kept = min(COARSEST, height // down)
    first = int(np.clip(round(rows.mean() - kept * down / 2), 0, height - kept * down))
    band = np.stack([upright(view, geometry, order=1)[first : first + kept * down] for view in sample])
    scan = geometry._resampled(np.arange(count), across)._but(roll=0.0)
    return binned(band, down, across), scan, (rows - first + 0.5) / down - 0.5


def _guess(views: Array, geometry: ConeBeam, row: float) -> Guess:
    rows, columns = views.shape[1:]
    plane = grid_shape(views.max(axis=1), geometry._fan, (8, 8))
    nearer = min(plane[0], columns) / 2 / geometry._distance
    ends = np.outer(np.array([0, rows - 1]) - row, [1 - nearer, 1 + nearer])
    lowest = math.floor(ends.min() + row) - row  # slices stay level with rows
    shape = math.ceil(ends.max() - lowest) + 1, *plane
    A = geometry._but(center_row=row)._projector((rows, columns), shape, center_slice=-lowest)
    return Guess(A, views, TotalVariation(), [NonNegative()], quick_strength(views, geometry))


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
    if len(sample) < FEWEST_VIEWS or not np.ptp(rows) or not sample.max() > 0:
        return None
    views, scan, places = _band((without_faults(sample) / sample.max()).astype(np.float32), geometry, rows)
    own, rival = (_guess(views, scan, place) for place in places)
    return float(rows[1]) if rival.beats(own) else float(rows[0]) if own.beats(rival) else None
