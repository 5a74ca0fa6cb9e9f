"""A search for proof that sets do not meet."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.checks import Array, in_precision, norm
from ..sets import Constraint
from ._bundle import Bundle

#: Without a bounded set, the search ends this many image sizes away.
HORIZON = 1e3


class Separation(NamedTuple):
    #: Every common point is at least this far from the start. Past a bounded set's reach, it is proof.
    distance: float
    #: The positions of the sets that the bound, and the proof if there is one, rest on.
    involved: tuple[int, ...]
    #: A common point turned up, within the tolerance.
    met: bool
    #: The distance is past the horizon.
    far: bool


def separate(constraints: Sequence[Constraint], x: Array, budget: int, tol: float) -> Separation:
    """Project `x` onto an ever tighter bundle of the sets' cuts: Haugazeau's method, watched for its dual.

    Where sets meet, the distance rises to that of the nearest common point; where not, without end.
    """
    if not budget:
        return Separation(0.0, (), False, False)
    anchor = point = in_precision(x, float)
    reaches = [constraint._reach(anchor) for constraint in constraints]
    reach = min(reaches)
    bundle, size = Bundle(anchor), norm(anchor)
    distance, involved = 0.0, frozenset[int]()
    for turn in range(budget):
        scale = max(norm(point), tol * size)
        cuts = [(i, cut) for i, constraint in enumerate(constraints) for cut in constraint._cuts(point)]
        for i, cut in cuts:
            if cut.distance == math.inf:
                return Separation(math.inf, (i,), False, True)
        if turn == 0:
            size = max([size, *(cut.distance for _, cut in cuts)])
        deepest = sorted(cuts, key=lambda item: -item[1].distance)[: bundle.room]
        # The direction of a cut no deeper than rounding is noise.
        deepest = [(i, cut) for i, cut in deepest if cut.distance > 1e-8 * scale]
        if not deepest or deepest[0][1].distance <= tol * scale:
            unmet = tuple(i for i, c in enumerate(constraints) if c._violation(point, scale) > max(tol, 1e-7))
            if not (deepest and unmet):  # an empty set may have no cut, if its projection does its best
                return Separation(distance, unmet, not unmet, False)
        for i, cut in reversed(deepest):
            bundle.add(point, cut, i)
        limit = reach if reach < math.inf else HORIZON * size
        error = _noise(x.dtype) * (size + min(limit, distance + 10 * size))
        landing = bundle.project(anchor, error=error)
        if landing.distance > distance:
            distance, involved = landing.distance, frozenset(i for i in landing.sources if isinstance(i, int))
        if distance > limit:
            if distance < HORIZON * size:  # the proof leans on the set that bounds the search
                involved |= {int(np.argmin(reaches))}
            return Separation(distance, tuple(sorted(involved)), False, True)
        if norm(landing.point - anchor) > 10 * limit:  # too fine a gap to be sure of
            break
        point = landing.point
    return Separation(distance, tuple(sorted(involved)), False, False)


def _noise(dtype: np.dtype) -> float:
    """How far rounding, of the data too, may have misplaced a cut, relative to the lengths involved."""
    return max(1e-7, 10 * float(np.finfo(dtype).eps))
