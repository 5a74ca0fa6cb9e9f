"""Small estimates that several layers make."""

import math
from statistics import NormalDist

import numpy as np

from .checks import Array

#: The one significance level, in standard errors. Chance exceeds it about once in 700 tries.
SURE = 3.0
TOL = 1e-3  # at which a fit stops: the relative change of its image in an iteration
LEAST_NOISE = 1e-5  # of the data: rounding, and the solver's own error
_ENOUGH = 2**14  # values, for a median good to 1 %
_BRIGHT_PERCENTILE = 99  # high, but out of the reach of a few wild values
_PEAK_OVER_BRIGHT = 10  # at most. In a sparse image even that percentile may be zero
_SECOND_DIFFERENCE_GAIN = math.sqrt(1 + 4 + 1)  # what the taps (1, −2, 1) do to white noise


def figure(value: float) -> float:
    """`value` as it is reported. What can be given back is also used so, and then makes the same image."""
    return float(f"{value:.3g}")


def percentile(values: Array, percent: float) -> float:
    """A quick percentile: of an evenly spaced sample if the values are many, and 0 if there are none."""
    some = values.ravel()[:: values.size // _ENOUGH | 1]  # an odd stride is out of step with rows of 2ⁿ
    return float(np.percentile(some, percent)) if values.size else 0.0


def bright(magnitudes: Array) -> float:
    """What counts as large: the 99th percentile, or a tenth of the peak where nearly all are small."""
    return max(percentile(magnitudes, _BRIGHT_PERCENTILE), float(magnitudes.max()) / _PEAK_OVER_BRIGHT)


def chance_limit(count: int) -> float:
    """The standard errors that the largest of so many values exceeds as seldom as one does `SURE`."""
    return -NormalDist().inv_cdf(NormalDist().cdf(-SURE) / max(count, 1))


def deviation(values: Array, percent: float = 50) -> float:
    """The standard deviation of normal noise, real or complex, by that percentile of its magnitudes.

    The larger `values` may be anything. All estimates of the noise are this, of values that hold little else.
    """
    share = percent / 100
    normal = NormalDist().inv_cdf(0.5 + share / 2)
    usual = math.sqrt(-math.log(1 - share)) if np.iscomplexobj(values) else normal
    return percentile(abs(values), percent) / usual


def median_and_error(values: Array) -> tuple[Array, Array]:
    """The median along the first axis, and its standard error, which is √(π/2) times a mean's."""
    median = np.median(values, axis=0)
    spread = np.median(abs(values - median), axis=0) / NormalDist().inv_cdf(0.75)
    return median, spread * math.sqrt(math.pi / 2 / len(values))


def roughness(values: Array, factors: Array | None = None) -> float:
    """The deviation of the white noise in `values` times `factors`, if the rest is mostly smooth.

    It is read from the median second difference along the last axis. NaN is passed over. So is 0:
    what was clipped, padded or left out has no noise, and its border is not noise either.
    """
    bends = np.diff(values, 2) * (1 if factors is None else factors[..., 1:-1])
    known = values != 0
    bends = bends[(abs(bends) > 0) & known[..., :-2] & known[..., 1:-1] & known[..., 2:]]
    return deviation(bends) / _SECOND_DIFFERENCE_GAIN


def vertex(left: float, middle: float, right: float) -> float:
    """Where the parabola through values at −1, 0 and 1 is least, if `middle` is the least of them."""
    curvature = left - 2 * middle + right
    return (left - right) / (2 * curvature) if curvature > 0 else 0.0
