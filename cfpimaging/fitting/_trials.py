"""What side trials settle before the search: weights of data sets, a blur's border, the prior for colours."""

import dataclasses
import math

import numpy as np

from .._core.checks import Array
from .._core.estimates import LEAST_NOISE, figure
from ..sets import ConvexFunction, TotalVariation
from ._compare import DECISIVE, ENOUGH, Candidate, Gain, cross_validate, first_splits
from ._data import Data, scale_of
from ._outliers import NO_SAMPLES
from ._path import Path
from ._search import RATIO, Ladder, search

_ROUNDS = 4  # a set that had no say at first shows its noise only once it is fitted
_ALIKE = 1.5  # noise levels within this factor gain under 10 % by weights
_UNCUT = 1e-4  # of a kernel: far above rounding, and below what most photographs resolve
_CHROMA = 2.0  # on four photographs, the best was 2 to 3 for denoising, and 2 for demosaicing


def weights_of_sets(path: Path, data: Data, sizes: list[int], groups: Array, seed: int) -> Array | None:
    """The inverse variance of each set, as its held-out samples show it; None if one level will do.

    Those samples also hold what the image fails to predict. So the weights stand only if the predictions
    improve, by the likelihood of a level for each set.
    """
    labels, masks = np.repeat(np.arange(len(sizes)), sizes).reshape(data.y.shape), first_splits(groups, seed)
    judges = [np.any(masks, axis=0) & (labels == n) for n in range(len(sizes))]
    # Zeros are no measurements: they are stacked on to regularize, with a weight that the user chose.
    if not masks or not all(own.sum() >= ENOUGH and data.y[own].any() for own in judges):
        return None

    def levels(roots: Array) -> Array:
        weighted = data.weighted(roots[labels])
        scale = scale_of(weighted, path.prior, path.start, None)
        ladders = [Ladder(path.aside(), weighted, held, scale) for held in masks]
        strength = search(ladders, weighted, groups, scale).strength or scale.first
        misses = np.asarray(sum(data.misses(own.near(strength).x) * own.held for own in ladders))
        return np.array(
            [max(abs(misses[own]).mean(), LEAST_NOISE * abs(data.y[own]).max()) for own in judges]
        )

    roots = np.ones(len(sizes))
    best, found = roots, levels(roots)
    least = np.dot(sizes, np.log(found))
    for _ in range(_ROUNDS):
        if np.ptp(np.log(found * roots)) < math.log(_ALIKE):
            break
        found = levels(roots := found.max() / found)
        if (cost := np.dot(sizes, np.log(found))) < least:
            best, least = roots, cost
    return np.array([figure(root**2) for root in best]) if np.ptp(best) else None


def cut_by_the_frame(path: Path, data: Data, response: Array) -> Array:
    """A mask of the samples for which a blur takes the scene beyond the frame to be dark, if it is not.

    `response` is that to an image of ones. It is less where the kernel is cut off.
    """
    usual = np.median(response := response.real)
    is_whole, shares = abs(response - usual) <= _UNCUT * abs(usual), response / (usual or math.inf)
    cut = ~is_whole & (shares > 0) & (shares < 1) & (data._origin[1] > 0)
    if cut.sum() < ENOUGH or is_whole.mean() < 1 / 2 or data.y.size != path.start.size:
        return NO_SAMPLES
    inner = data.weighted(~cut)
    x = path.aside().visit(inner, scale_of(inner, path.prior, path.start, None).first).x
    y, predicted = data.y[cut], (data.y + data.misses(x))[cut]
    goes_on = Gain.of(abs(predicted / shares[cut] - y), over=abs(predicted - y)).exceeds(material=DECISIVE)
    return cut if goes_on else NO_SAMPLES


def prior_for_channels(path: Path, data: Data, axis: int, groups: Array, seed: int) -> ConvexFunction:
    """Joint total variation; on opponent colours, if the channels then predict each other better."""

    def candidate(prior: ConvexFunction) -> Candidate:
        strength = scale_of(data, prior, path.start, None).first / RATIO
        own = dataclasses.replace(path, prior=prior)
        return lambda held: data.misses(own.aside().visit(data.weighted(~held), strength).x)

    joint, opponent = (TotalVariation(channel_axis=axis, chroma=chroma) for chroma in (1, _CHROMA))
    # Neither assumes more than the other, so any gain decides.
    is_better = cross_validate(candidate(joint), candidate(opponent), groups, seed, errors=0, material=0)
    return opponent if is_better else joint
