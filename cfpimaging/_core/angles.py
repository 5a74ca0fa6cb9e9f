"""View angles: their unit, and a good order to visit them in."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from .advice import setting
from .checks import Array, finite_array

_SLACK = 1e-3  # whole turns, written with three decimals, are off by less than this
#: Steps in degrees are round: a whole number of twentieths, to within a hundredth of one.
_TWENTIETHS, _ROUND = 20, 1e-2
_DECIMALS = 7  # of a turn: angles that agree so far are one direction, however they were wrapped
_TURN = 2 * np.pi
_USUAL_ARCS = 180, 360  # degrees
_GOLDEN_TURN = (3 - np.sqrt(5)) / 2  # the golden angle: its multiples fill a circle most evenly


def as_radians(degrees: ArrayLike | None, radians: ArrayLike | None) -> Array:
    """The one of the two that is given, as read-only radians. Warns if it looks like the other."""
    given = radians if degrees is None else degrees
    if given is None or (degrees is not None and radians is not None):
        raise TypeError("give the angles as exactly one of degrees= and radians=")
    name = "radians" if degrees is None else "degrees"
    angles = np.atleast_1d(finite_array(given, name, real=True).squeeze()).astype(float)
    if angles.ndim != 1 or angles.size == 0:
        raise ValueError(f"{name} must list one angle for each view, got shape {np.shape(given)}")
    span = np.ptp(angles)
    if name == "degrees":
        if angles.size > 2 and 0 < span <= _TURN + _SLACK:
            advice = "they are probably radians: pass them as " + setting("radians", typed="--unit radians")
            warnings.warn(f"the angles span only {span:.3g} degrees; " + advice, stacklevel=3)
        angles = np.radians(angles)
    elif span > 2 * _TURN + _SLACK and _look_like_degrees(angles):
        advice = "they are probably degrees: pass them as " + setting("degrees", typed="--unit degrees")
        warnings.warn(f"the angles span {span:.4g} radians; " + advice, stacklevel=3)
    angles.flags.writeable = False
    return angles


def _look_like_degrees(radians: Array) -> bool:
    """Golden-angle scans run to many turns, but stay within 2π a step and are not round numbers."""
    steps = np.diff(np.unique(radians))
    is_round = np.allclose(steps * _TWENTIETHS, np.round(steps * _TWENTIETHS), atol=_ROUND)
    step = np.median(steps)
    spans_a_usual_arc = any(abs(np.ptp(radians) + step / 2 - arc) <= step for arc in _USUAL_ARCS)
    return bool(is_round or spans_a_usual_arc or step > _TURN)


def by_direction(radians: Array) -> Array:
    """The views sorted by direction, alike however the angles were listed or wrapped."""
    turns = np.round(radians / _TURN % 1, _DECIMALS) % 1
    # Opposite views share a direction, and come one after the other.
    return np.lexsort((turns, np.round(turns % 0.5, _DECIMALS)))


def golden_order(count: int) -> Array:
    """A permutation of ``range(count)`` in which each entry lies far from those just before it."""
    return np.argsort(np.argsort(np.arange(count) * _GOLDEN_TURN % 1))
