"""Signs, in what least squares has left, that another likelihood suits the data."""

import functools
import math

import numpy as np

from .._core.checks import Array, rms
from .._core.estimates import SURE, deviation
from ._compare import ENOUGH
from ._data import Data
from ._outliers import excess
from ._picture import Picture

_CLASSES = 8  # of samples, by their level
#: Photon noise grows as the root of the signal. It is named if it grows so many times, by about that power.
_GROWTH, _POWERS = 1.5, (0.35, 0.65)
_FAINTEST = 0.1  # of the mean level. A lower one is known too roughly
_MANY_WILD = 0.01  # of the samples. Normal noise leaves none, and Laplace's about so many
_FOR_COUNTS = (
    "The noise grows with the signal, as that of counts does, but was taken to be even. "
    'Try likelihood="poisson", with NonNegative().'
)
_FOR_TAILS = 'Many samples are far off the rest. If they are no true detail, try likelihood="absolute".'


def suggestion(data: Data, x: Array, picture: Picture | None, left_out: Array) -> dict[str, str]:
    misses, (plain, factors) = data.misses(x), data._origin
    if picture and picture.is_image:  # the image has followed the noise, and the wild samples too
        wild, (levels, noise) = picture.lone_steps != 0, picture.levels_and_noise()
    else:
        wild = excess(misses, data, by_level=True) > 1
        levels, noise = (data.y + misses)[factors > 0], misses[factors > 0]
    is_even = np.isin(factors, (0, 1)).all()
    if is_even and np.isrealobj(plain.y) and plain.y.min() >= 0:
        # Of very few counts, the levels are too rough to compare. But their variance is their mean.
        are_few = levels.size > ENOUGH and 0 < levels.mean() < 1 and not (plain.y % 1).any()
        if (are_few and 0.5 < rms(noise) ** 2 / levels.mean() < 2) or _grows_as_counts(levels, noise):
            return {"likelihood": _FOR_COUNTS}
    are_many = np.count_nonzero(wild | left_out) > max(_MANY_WILD * wild.size, ENOUGH)
    return {"likelihood": _FOR_TAILS} if are_many or (picture and picture.is_speckled) else {}


def _grows_as_counts(levels: Array, noise: Array) -> bool:
    if levels.size < _CLASSES * 2 * ENOUGH:
        return False
    classes = np.array_split(np.argsort(levels), _CLASSES)
    means = np.array([levels[own].mean() for own in classes])
    if (counted := means > _FAINTEST * abs(levels.mean())).sum() < SURE or not np.ptp(means[counted]):
        return False
    # Edges do not move a percentile. But that is no measure of counts that are mostly 0.
    for spread in (functools.partial(deviation, percent=75), rms):
        spreads = np.array([spread(noise[own]) for own in classes])[counted]
        if spreads.all():
            line = np.polynomial.Polynomial.fit(np.log(means[counted]), np.log(spreads), 1)
            power, misses = line.deriv()(0), line(np.log(means[counted])) - np.log(spreads)
            growth = power * np.ptp(line.domain)
            if _POWERS[0] < power < _POWERS[1] and growth > max(math.log(_GROWTH), SURE * np.ptp(misses)):
                return True
    return False
