"""Outliers: samples that a robust image misses by more than noise and an inexact model can explain.

No model is exact at a sharp edge in the data, but it is off by less than the edge is high. So a residual is
wild if it exceeds both the noise and that *leeway*. Outliers bend an image toward themselves, so they are
judged by one in which large residuals have had less and less say. They stay in if the model fails elsewhere
too, and unless held-out samples are predicted better without them.
"""

from typing import Any

import numpy as np

from .._core.checks import Array, squared_norm
from .._core.estimates import SURE, chance_limit, deviation
from ._compare import cross_validate
from ._data import Data
from ._judge import is_gross
from ._path import Path
from ._picture import Picture

_REACH = 2  # samples to either side, over which an edge is measured
#: The shares of the leeway from which a residual raises suspicion, and loses weight. They are low,
#: since a bent image has false edges.
_TO_SUSPECT, TO_DAMP = 0.35, 0.1
_FEWEST_ALIKE = 32  # samples, whose median a few outliers do not move
#: Of the rays through a pixel: thin wires get more, and outliers strewn at random under 0.2. Of a blur's
#: footprint: a bead lights up all of it, and a burst only a part.
_AGREEMENT, _AGREEMENT_IN_A_BLUR = 0.3, 0.75
_ROUNDS = 3  # of damping: each frees the samples that the last still fitted through their neighbours
_MATERIAL = 0.1  # of the squared misfit. On sound scans, what stands out holds less, and harms nothing
_RARER = 0.2  # of lone wild pixels: the least share of the dark ones, and of the bright ones
#: The mask of no samples. It broadcasts to any data, and takes no memory.
NO_SAMPLES = np.zeros((), bool)


def excess(
    misses: Array, data: Data, all_misses: Array | None = None, share: float = 1.0, by_level: bool = False
) -> Array:
    """By what factor each of the `misses` exceeds both their noise and that `share` of its leeway; or 1.

    It broadcasts to the data. Samples that are not judged miss by exactly 0; `all_misses` then has theirs
    too.
    """
    sizes, factors = abs(misses), np.ones(misses.shape, misses.real.dtype)
    limit: Any = chance_limit(sizes.size) * deviation(misses[sizes > 0])
    if (large := np.flatnonzero(sizes > limit)).size:
        predicted = abs(data.y + (misses if all_misses is None else all_misses))
        if by_level:
            limit = np.maximum(limit, chance_limit(sizes.size) * _noise_by_level(misses, predicted)[large])
        limit = np.maximum(limit, share * _leeway(sizes, predicted, large, data))
        factors.flat[large] = np.maximum(sizes.flat[large] / limit, 1)
    return np.asarray(factors.max(data.A._coil_axes, keepdims=True))  # a spike reaches all coils at once


def _leeway(sizes: Array, predicted: Array, places: Array, data: Data) -> Array:
    """By how much a model that is only inexact can miss the samples at these flat `places`."""
    along, length = places[:, None] % sizes.shape[-1], sizes.shape[-1]
    around = places[:, None] - along + (along + np.arange(-_REACH, _REACH + 1)).clip(0, length - 1)
    if np.isrealobj(data.y):
        return np.asarray(np.ptp(predicted.take(around), axis=1))
    # A wrong phase misses by up to twice the signal, but then it misses the neighbours too.
    signal = np.broadcast_to(predicted.max(data.A._coil_axes, keepdims=True), sizes.shape).flat[places]
    beside = chance_limit(sizes.size) * np.median(sizes.take(around), axis=1)
    return np.asarray(np.minimum(beside, 2 * signal))


def _noise_by_level(misses: Array, predicted: Array) -> Array:
    """For each sample, flat, the deviation of the misses where about as much is predicted.

    Noise grows with a line integral, and a model's error with the signal. The highest levels are few, so the
    classes begin small there, and double in size.
    """
    order, noise = np.argsort(-predicted, axis=None), np.zeros(misses.size, predicted.dtype)
    doublings = max((order.size // _FEWEST_ALIKE).bit_length() - 1, 0)
    for alike in np.split(order, _FEWEST_ALIKE * 2 ** np.arange(doublings)):
        own = misses.take(alike)
        noise[alike] = deviation(own[own != 0])
    return noise


def _without_features(wild: Array, large: Array, data: Data) -> Array:
    """`wild`, less the samples that agree on one pixel, as those do that see a thin wire or a bright bead."""
    A, large, dtype = data.A, large.ravel(), data.y.dtype
    agreement = _AGREEMENT if A._interpolates else _AGREEMENT_IN_A_BLUR
    while dtype.kind != "c" and wild.any():
        pixel = np.zeros(A.shape[1], dtype)
        pixel[np.argmax(A.rmatvec(wild.ravel().astype(dtype)))] = 1  # the one that most of them see
        column = abs(A.matvec(pixel))
        column *= column > np.finfo(dtype).eps ** 0.5 * column.max()  # an FFT leaves no exact zeros
        if column[large].sum() < agreement * column.sum() or np.count_nonzero(column[large]) <= SURE:
            break
        wild = wild & (column == 0).reshape(wild.shape)
    return wild


def _matter(suspects: Array, misses: Array) -> bool:
    return squared_norm(misses * suspects) > _MATERIAL * squared_norm(misses)


def are_suspected(misses: Array, data: Data) -> bool:
    return _matter(excess(misses, data, share=_TO_SUSPECT, by_level=True) > 1, misses)


def outliers(path: Path, data: Data, misses: Array, groups: Array, seed: int, strength: float) -> Array:
    """A mask of them, given the `misses` of an image of all samples."""

    def trial(factors: Array) -> Array:
        """From the start, since an image would remember the samples that it has seen."""
        return data.misses(path.aside().visit(data.weighted(factors), strength).x)

    for _ in range(_ROUNDS):
        misses = trial(excess(misses, data, share=TO_DAMP) ** -2)
    large = excess(misses, data, share=0) > 1
    wild = _without_features(excess(misses, data, by_level=True) > 1, large, data)
    if not _matter(wild, misses):
        return NO_SAMPLES
    # Interference takes no heed of the signal, so mostly it is far more than a wrong phase could leave.
    sizes, signal = (abs(each).max(data.A._coil_axes, keepdims=True) for each in (misses, data.y + misses))
    follows_signal = np.iscomplexobj(misses) and np.median((sizes - 2 * signal)[wild]) < 0
    # If the rest is not explained either, the model is at fault, and these are just where it fails most.
    is_tail = squared_norm(misses * wild) < 2 * squared_norm(misses * (large & ~wild))
    if follows_signal or is_tail or is_gross(misses * ~wild, data.y):
        return NO_SAMPLES
    within, without = (lambda held: trial(~held)), (lambda held: trial(~held & ~wild))
    return wild if cross_validate(within, without, groups, seed, errors=1, material=0) else NO_SAMPLES


def salt_and_pepper(picture: Picture) -> Array:
    """A mask of lone pixels, if some are dark and some bright. Those of one kind may be stars, or pores."""
    steps = picture.lone_steps
    dark, bright = np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)
    if picture.noise is None or min(dark, bright) < max(SURE, _RARER * (dark + bright)):
        return NO_SAMPLES
    return steps != 0 if squared_norm(steps) > _MATERIAL * steps.size * picture.noise.level**2 else NO_SAMPLES
