"""The one comparison: is this image better than that one, by samples that neither has seen?

Both are judged on the same held-out groups of samples, so most of the noise cancels in the difference of
their errors. How that difference varies from group to group gives its standard error.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._core.checks import Array
from .._core.estimates import SURE

HELD_OUT = 1 / 8  # of the groups: enough to judge by, and few enough to leave the image much as it is
_FEWEST_GROUPS = 4  # with fewer in all, holding one out takes too much; and fewer judges are joined by others
#: With fewer held-out samples, the strength would depend on which they are. Then more splits are made, which
#: is cheap for so few; but half of the data tell all that more would.
_FEWEST_SAMPLES, _MOST_SPLITS = 512, 4
ENOUGH = 16  # groups, for a standard error that is itself good to a fifth
#: Of the error. Any two grids round an object a little differently, and all groups agree on that.
_MATERIAL = 0.01
#: What a reading of the scan must gain to overrule the user's. If neither is right, one still wins by less.
DECISIVE = 0.125

#: It is given the mask of the samples that it must not see, and returns the residual of all samples.
Candidate = Callable[[Array], Array]


class Gain(NamedTuple):
    """The share of one candidate's error that another is without, and its standard error."""

    share: float
    error: float

    @classmethod
    def of(cls, other: Array, over: Array) -> "Gain":
        """From their errors on each of the same groups."""
        over = over.astype(float)  # the squares of squared errors may overflow in single precision
        differences, total = over - other, float(over.sum()) or math.inf
        share = float(differences.sum()) / total
        if len(over) < 2:
            return cls(share, math.inf)
        return cls(share, float((differences - share * over).std(ddof=1)) * math.sqrt(len(over)) / total)

    def exceeds(self, errors: float = SURE, material: float = _MATERIAL) -> bool:
        """Whether it is more than so many standard errors, and enough to matter."""
        return self.share > max(errors * self.error, material)


def splits(groups: Array, seed: int) -> Iterator[Array]:
    """Masks of an eighth of the groups each, spread evenly over the labels. No two share a group.

    Negative labels are never held out. There are no masks if the groups are too few.
    """
    labels = np.flatnonzero(np.bincount(groups[groups >= 0]))
    if len(labels) < _FEWEST_GROUPS:
        return
    # Multiples of the golden ratio fall in step with no period that the labels may have.
    places = (np.arange(len(labels)) * (math.sqrt(5) - 1) / 2 + np.random.default_rng(seed).random()) % 1
    labels, count = labels[np.argsort(places)], math.ceil(HELD_OUT * len(labels))
    for first in range(0, len(labels), count):
        yield np.isin(groups, labels[first : first + count])


def first_splits(groups: Array, seed: int) -> list[Array]:
    """Enough of them to judge by, which is one unless the data are few."""
    masks: list[Array] = []
    for held in itertools.islice(splits(groups, seed), _MOST_SPLITS):
        masks.append(held)
        judges = np.concatenate([groups[mask] for mask in masks])
        if len(judges) >= _FEWEST_SAMPLES and np.count_nonzero(np.bincount(judges)) >= _FEWEST_GROUPS:
            break
    return masks


def by_group(errors: Array, groups: Array, held: Array) -> Array:
    """The sum of each held-out group's `errors`."""
    labels = groups[held]
    return np.bincount(labels, errors[held])[np.bincount(labels) > 0]


def cross_validate(
    simpler: Candidate,
    other: Candidate,
    groups: Array,
    seed: int = 0,
    *,
    errors: float = SURE,
    material: float = _MATERIAL,
) -> bool:
    """Whether the `other` candidate predicts held-out groups better, by so many standard `errors`.

    One eighth after another is held out, until the answer is clear. A tie goes to the `simpler`. The
    residuals' magnitudes count, and not their squares, so that an outlier has little say.
    """
    found = np.zeros((2, 0))
    for count, held in enumerate(splits(groups, seed), 1):
        found = np.hstack([found, [by_group(abs(each(held)), groups, held) for each in (other, simpler)]])
        gain = Gain.of(*found)
        doubt = math.sqrt(max(ENOUGH / found.shape[1], 1))  # few groups give only a rough standard error
        needed = max(material, errors * gain.error * math.sqrt(count * HELD_OUT))  # once all have judged
        is_clear = gain.exceeds(doubt * errors, material) or gain.share + doubt * gain.error <= needed
        if is_clear and found.shape[1] >= _FEWEST_GROUPS:
            break
    return Gain.of(*found).exceeds(errors, material)
