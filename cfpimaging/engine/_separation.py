"""A search for proof that sets do not meet."""

import contextlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.checks import Array, in_precision, norm
from ..sets import Constraint
from ._bundle import Bundle

#: Without a bounded set, the search ends this many image sizes away.
HORIZON = 1e3
_SHALLOWEST = 1e-8  # of the image: the direction of a cut that is no deeper is rounding noise
#: No set is taken to be placed more exactly than this, relative to the lengths involved. It allows for
#: data that were once in single precision.
_FINEST = 1e-7
_ROUNDINGS = 10  # units in the last place by which a cut may be misplaced, where that is more
#: A projection that lands this many times further out than is sure rests on rounding errors.
_OVERSHOOT = 10


class Separation(NamedTuple):
    """What `separate` found."""

    #: Every common point is at least this far from the start. Past a bounded set's reach, it is proof.
    distance: float
    #: The positions of the sets that the bound, and the proof if there is one, rest on.
    involved: tuple[int, ...]
    #: A common point turned up, within the tolerance.
    met: bool = False
    #: The distance is past a bounded set's reach or, without one, past the horizon.
    far: bool = False


def reach_of(constraints: Sequence[Constraint], x: Array) -> tuple[float, tuple[int, ...]]:
    """How far from `x` a common point of the sets can be; and the positions of those that say so."""
    reaches = [constraint._reach(x) for constraint in constraints]
    if min(reaches, default=math.inf) < math.inf:
        return min(reaches), (int(np.argmin(reaches)),)
    with contextlib.suppress(ValueError), np.errstate(all="ignore"):  # a user's set may overflow far out
        return _joint_reach(constraints, in_precision(x, float))
    return math.inf, ()


def _joint_reach(constraints: Sequence[Constraint], x: Array) -> tuple[float, tuple[int, ...]]:
    """For sets that are bounded only together, as limits on a dose are with weights that are not negative.

    Bounds on the pixels leave a cone. If the other sets' cuts, made far out in it, add up to a half-space
    that crosses all its edges, only a simplex is left.
    """
    bounds = [i for i, each in enumerate(constraints) if each.is_pointwise and each._is_exact(x)]
    if not bounds or np.iscomplexobj(x):
        return math.inf, ()
    far = HORIZON * (norm(x) or 1.0)
    lower, upper = np.full(x.shape, -far), np.full(x.shape, far)
    for i in bounds:
        lower, upper = (constraints[i]._call("project", own).real for own in (lower, upper))
    edges = np.subtract(upper == far, lower == -far, dtype=float)  # from the corner, where a pixel is free
    if ((upper == far) & (lower == -far)).any() or lower.max() >= far or upper.min() <= -far:
        return math.inf, ()
    corner, widths = np.where(edges < 0, upper, lower), np.where(edges == 0, upper - lower, 0)
    normal, room, cutting = np.zeros_like(x), 0.0, []
    for i, constraint in enumerate(constraints):
        cut = None if i in bounds else constraint._cut(corner + far * edges)
        if cut is not None and cut.distance < math.inf:
            unit = cut.normal / norm(cut.normal)
            normal, room = normal + unit, room + far * float(np.vdot(unit, edges)) - cut.distance
            cutting.append(i)
    if (gentlest := (normal * edges).min(where=edges != 0, initial=math.inf)) <= _noise(x.dtype):
        return math.inf, ()
    room = max(room, 0) + float(np.vdot(abs(normal), widths)) + _noise(x.dtype) * far * math.sqrt(x.size)
    return norm(x - corner) + norm(widths) + room / gentlest, (*bounds, *cutting)


def separate(constraints: Sequence[Constraint], x: Array, budget: int, tol: float) -> Separation:
    """Project `x` onto an ever tighter bundle of the sets' cuts, at most `budget` times, and watch how far.

    This is Haugazeau's method. Where the sets meet, the distance rises to that of the nearest common point.
    Where they do not, it rises without end.
    """
    if not budget:
        return Separation(0.0, ())
    anchor = point = in_precision(x, float)
    reach, bounding = reach_of(constraints, anchor)
    bundle, size = Bundle(anchor), norm(anchor)
    distance, involved = 0.0, frozenset[int]()
    for turn in range(budget):
        scale = max(norm(point), tol * size)
        cuts = [(i, cut) for i, constraint in enumerate(constraints) for cut in constraint._cuts(point)]
        for i, cut in cuts:
            if cut.distance == math.inf:
                return Separation(math.inf, (i,), far=True)
        if turn == 0:
            size = max([size, *(cut.distance for _, cut in cuts)])
        deepest = sorted(cuts, key=lambda item: -item[1].distance)[: bundle.room]
        deepest = [(i, cut) for i, cut in deepest if cut.distance > _SHALLOWEST * scale]
        if not deepest or deepest[0][1].distance <= tol * scale:
            allowed = max(tol, _FINEST)
            unmet = tuple(i for i, c in enumerate(constraints) if c._violation(point, scale) > allowed)
            if not (deepest and unmet):  # an empty set may have no cut, if its projection does its best
                return Separation(distance, unmet, met=not unmet)
        for i, cut in reversed(deepest):
            bundle.add(point, cut, i)
        limit = reach if reach < math.inf else HORIZON * size
        error = _noise(x.dtype) * (size + min(limit, distance + _OVERSHOOT * size))
        landing = bundle.project(anchor, error=error)
        if landing.distance > distance:
            distance, involved = landing.distance, frozenset(i for i in landing.sources if isinstance(i, int))
        if distance > limit:
            if distance < HORIZON * size:  # the proof leans on the sets that bound the search
                involved |= set(bounding)
            return Separation(distance, tuple(sorted(involved)), far=True)
        if norm(landing.point - anchor) > _OVERSHOOT * limit:  # too fine a gap to be sure of
            break
        point = landing.point
    return Separation(distance, tuple(sorted(involved)))


def _noise(dtype: np.dtype) -> float:
    """How far rounding, of the data too, may have misplaced a cut, relative to the lengths involved."""
    return max(_FINEST, _ROUNDINGS * float(np.finfo(dtype).eps))
