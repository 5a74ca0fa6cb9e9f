"""The error that a projector's pixels make, as the deviation of noise that would call for the same strength.

A projector interpolates between pixels, which blurs. The image that predicts held-out rays best makes up for
that with overshoots at its edges, so those rays cannot show this error. It is in proportion to the image's
edges. But data that were simulated on the same pixels have none, so the misfit must bear it out. Both factors
were fitted on 540 scans that were simulated on a finer grid.
"""

import math

import numpy as np

from .._core.checks import Array
from ._data import Data, Scale

_PER_EDGE, _PER_MISFIT = 0.09, 12


def by_edges(x: Array, data: Data, scale: Scale) -> float:
    """By the typical step between neighbouring pixels, if each counts by its height and its rays' weights."""
    total, powers = 0.0, np.zeros_like(x.real)
    for axis in range(x.ndim):
        steps = abs(np.diff(x, axis=axis, append=x.take([-1], axis)))
        total, powers = total + float(steps.sum()), powers + steps**2
    return _PER_EDGE * scale.gain * data.trust_in(powers) * float(powers.sum()) / (total or math.inf)


def by_bends(misses: Array, data: Data, fitted: Array) -> float:
    """By the part of the `fitted` rays' misses that grows with the bends of the predicted views."""
    known = misses != 0
    used = fitted[..., 1:-1] & known[..., :-2] & known[..., 1:-1] & known[..., 2:]
    bends = abs(np.diff(data.y + misses, 2)[used]).astype(float) ** 2
    powers = abs(misses[..., 1:-1][used]).astype(float) ** 2
    if not bends.size or not (spread := bends.var()):
        return 0.0
    slope = np.mean((bends - bends.mean()) * powers) / spread
    return _PER_MISFIT * math.sqrt(max(slope, 0) * bends.mean())
