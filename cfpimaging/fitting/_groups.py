"""The regression of each group's residual on the slopes of its prediction, and its shrinkage toward none."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._core.checks import Array, Shape
from .._core.estimates import deviation

_STRETCH = 4  # samples, within which a model's errors are alike
_NEIGHBOURS = 7  # groups, whose median a few bad ones do not move
_RIDGE = 1e-3  # it lets two slopes of a group be the same
_TINY = 1e-30
#: The standard errors leave out that the image takes in most of a fault, so their squares are raised by this.
#: And a slope from central differences is too gentle at an edge, so the curvature is raised by the next.
_INFLATION, _DAMPING = 2.5, 1.3
_EM_STEPS = 3
_FREEDOM = 4  # of the prior, which is Student's t, since a few groups may be far off
NARROWEST = 0.1**2  # of the prior's variances, from which it can still widen


def coefficients(patterns: Array, values: Array, weights: Array) -> Array:
    """Of the weighted least-squares fit of `values` by the columns of `patterns`."""
    roots = np.sqrt(weights)
    return np.linalg.lstsq(patterns * roots[:, None], values * roots, rcond=None)[0]


class Regression(NamedTuple):
    """Normal equations, as (group, parameter, ...), and a sample's variance as each parameter sees it."""

    gram: Array
    pull: Array
    variances: Array
    #: Of the residual, what the slopes do not explain.
    rest: Array

    @property
    def powers(self) -> Array:
        return np.asarray(np.einsum("gpp->gp", self.gram) + _TINY)

    @property
    def leverage(self) -> Array:
        """Under 1 for a parameter that changes these data less than the first does, as to turn a disc."""
        totals = self.powers.sum(axis=0)
        return np.asarray(np.minimum(4 * totals / totals[0], 1))

    def shrunk(self, values: Array, means: Array, widths: Array, used: Array) -> tuple[Array, Array, Array]:
        """The step from `values` to the posterior mean, under a prior with these `means`.

        The prior's variances, `widths`, are estimated on the way. Returns the new values, how far the data
        and not the prior decide each, from 0 to 1, and the new widths.
        """
        gram, eye = _DAMPING * self.gram, np.eye(len(widths))
        target, is_free = np.einsum("gpq,gq->gp", gram, values) + self.pull, widths > 0
        new = values
        for _ in range(_EM_STEPS):
            own = (_FREEDOM * widths + (new - means) ** 2) / (_FREEDOM + 1)
            stiffness = _INFLATION * self.variances / (own * is_free + _TINY**0.5)
            inverse = np.linalg.inv(gram + stiffness[..., None] * eye)
            new = np.einsum("gpq,gq->gp", inverse, target + stiffness * means)
            certainty = (1 - np.einsum("gpp->gp", inverse) * stiffness).clip(_TINY**0.5) * used[:, None]
            widths = np.maximum(((new - means)[used] ** 2).sum(axis=0) / certainty.sum(axis=0), NARROWEST)
        return new, certainty, widths


class Groups:
    """The `labels` of samples. Data have the `coils` axes besides, along which the group is the same."""

    def __init__(self, labels: Array, count: int, coils: Shape) -> None:
        self.labels, self.count, self.coils = labels, count, coils
        self.used = np.bincount(labels.ravel(), minlength=count) > 0

    @functools.cached_property
    def _stretches(self) -> tuple[Array, Array]:
        """Where short stretches of a group's samples start in the flat data, and each one's group."""
        labels = self.labels.ravel()
        is_start = (np.arange(labels.size) % _STRETCH == 0) | (np.diff(labels, prepend=-1) != 0)
        return np.flatnonzero(is_start), labels[is_start]

    def sums(self, values: Array) -> Array:
        return np.bincount(self.labels.ravel(), values.ravel(), self.count)

    def power(self, data: Array) -> Array:
        """Of each sample, over all coils."""
        return np.asarray((abs(data) ** 2).sum(self.coils))

    def spread(self, values: Array) -> Array:
        """From one for each sample to what broadcasts to the data."""
        return np.expand_dims(values, self.coils)

    def around(self, values: Array) -> Array:
        """The median over the neighbouring groups."""
        # With an axis to spare: on a 1-D array, SciPy 1.15's filter writes past the end of its output.
        medians, own = values.copy(), values[self.used, ..., None]
        medians[self.used] = ndimage.median_filter(own, _NEIGHBOURS, mode="mirror", axes=0)[..., 0]
        return medians

    def regression(
        self, residual: Array, slopes: list[Array], weights: Array, floor: float, is_wary: bool
    ) -> Regression:
        """If it `is_wary`, the variances are Huber's sandwich: a model errs most where slopes are steep."""
        conjugates, count = [slope.conj() for slope in slopes], len(slopes)

        def products(index: int, data: Array) -> Array:
            return np.asarray((conjugates[index] * data).sum(self.coils).real * weights)

        gram = np.zeros((self.count, count, count))
        for i, j in itertools.combinations_with_replacement(range(count), 2):
            gram[:, i, j] = gram[:, j, i] = self.sums(products(i, slopes[j]))
        pull = np.column_stack([self.sums(products(i, residual)) for i in range(count)])
        powers = np.einsum("gpp->gp", gram)
        ridge = _RIDGE * (powers + _RIDGE**2 * powers.mean(axis=0)) + _TINY
        free = np.linalg.solve(gram + ridge[..., None] * np.eye(count), pull[..., None])[..., 0]
        rest = residual.copy()
        for slope, values in zip(slopes, free.T.astype(weights.dtype), strict=True):
            rest -= slope * self.spread(values[self.labels])
        variances = np.full_like(powers, max(floor, deviation(rest)) ** 2 / 2)
        if is_wary:
            starts, owners = self._stretches
            scores = (np.add.reduceat(products(i, rest).ravel(), starts).astype(float) for i in range(count))
            squares = np.column_stack([np.bincount(owners, own**2, self.count) for own in scores])
            variances = np.maximum(self.around(squares / (powers + ridge)), variances)
        return Regression(gram, pull, variances, rest)
