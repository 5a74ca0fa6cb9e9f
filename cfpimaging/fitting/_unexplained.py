"""The noise level of a fit, and the part of its residual that no image explains.

A fault shows where the signal is: in the low frequencies of a view, or in the strong samples of k-space. Fine
detail, and the errors of a model's pixels, lie elsewhere. So the residual is measured in that *band*, against
what noise would leave there. What is beyond that went into the image about as strongly as it stayed out.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import ndimage

from .._core.checks import Array, norm, rms, squared_norm, white_noise
from .._core.estimates import LEAST_NOISE, deviation, percentile, roughness
from ..operators import RowOperator

#: It matters if it is so many times the noise, and changes the image by this share. Of sound simulated scans,
#: 1 to 2 % do. Coil maps err with the signal, so strong samples are allowed more.
_BARS, _BARS_IF_STRONG = (1.5, 0.03), (2.0, 0.04)
_MOST_FITTED = 0.75  # of the noise's power, which a fit takes into its image
_STRONG = 90  # the percentile of k-space's samples from which they count as that
_SMOOTHING = np.array([1, 4, 6, 4, 1]) / 16
_APART, _MOST_SHARED = 3, 2  # columns, that share no noise; and how far sharing it raises its low frequencies
_STEPS = 6  # of conjugate gradients, which take what an image can explain out of the low frequencies first
_ENOUGH = 2**20  # samples to measure
#: A fault lies in a part of the data that is at most this share of them, and has the next of its power.
_FEW, _MOST = 0.25, 0.75
_RANGES_SHOWN = 4


class Unexplained(NamedTuple):
    #: The deviation of a sample's noise; the band's residual over that; and the image's share at stake.
    noise: float
    times: float
    effect: float
    matters: bool


def unexplained(misses: Array, y: Array, x: Array, A: RowOperator, may_solve: bool = True) -> Unexplained:
    """Of the `misses`, A x − y, which are 0 for samples that were left out.

    They also hold what the prior has kept out of `x`. If that could raise an alarm, it is taken out first.
    """
    some = slice(None, None, misses.size // _ENOUGH + 1 if A.smooth_data else 1)
    if not (count := np.count_nonzero(misses)):
        return Unexplained(0.0, 0.0, 0.0, False)
    noise = _noise(misses[some], y[some], min(x.size / count, _MOST_FITTED))
    if A.smooth_data:
        measure = _in_low_frequencies(misses[some], y[some], noise)
    else:
        seen = 0 if A._crowds else np.count_nonzero(abs(x) > noise)
        measure = _in_strong_samples(misses, y, noise, A._coil_axes, min(seen / count, _MOST_FITTED))
    found = measure(misses[some])
    if found.matters and may_solve:
        for rest in _without_an_image(misses, A):
            if not (found := measure(rest[some])).matters:
                break
    return found


def _noise(misses: Array, y: Array, fitted: float) -> float:
    """It is more than the residual's roughness, but no more than the data's, or than their faint samples."""
    least, most = roughness(misses), min(roughness(y), deviation(y[y != 0], 25))
    return max(min(most, least / math.sqrt(1 - fitted)), least, LEAST_NOISE * rms(y))


def _smoothed(views: Array) -> Array:
    return np.asarray(ndimage.convolve1d(views, _SMOOTHING, mode="constant") * (views != 0))


def _in_low_frequencies(misses: Array, y: Array, noise: float) -> Callable[[Array], Unexplained]:
    """For views. By the Fourier slice theorem, their power times its frequency is that of an image."""
    white = _smoothed(white_noise(misses.shape, misses.dtype) * (misses != 0))

    def bends(views: Array) -> float:
        second = views[..., 2 * _APART :] - 2 * views[..., _APART:-_APART] + views[..., : -2 * _APART]
        return deviation(second[second != 0], 25)

    def power(views: Array) -> float:
        return squared_norm(scipy.fft.dct(views, norm="ortho") * np.sqrt(np.arange(views.shape[-1]) + 1))

    level = float(np.clip(bends(_smoothed(misses)) / (bends(white) or math.inf), noise, _MOST_SHARED * noise))
    of_noise, of_image = level**2 * power(white), power(y) or math.inf

    def measure(residual: Array) -> Unexplained:
        low = _smoothed(residual)
        times, effect = (
            norm(low) / (level * norm(white) or math.inf),
            math.sqrt(max(power(low) - of_noise, 0) / of_image),
        )
        return Unexplained(noise, times, effect, bool(np.greater((times, effect), _BARS).all()))

    return measure


def _in_strong_samples(
    misses: Array, y: Array, noise: float, coils: tuple[int, ...], fitted: float
) -> Callable[[Array], Unexplained]:
    """For other data: in all samples; and for k-space, in its strong samples beside its faint ones."""
    used, size = (misses != 0).any(coils), norm(y) or math.inf
    signal = np.linalg.norm(y + misses, axis=coils)[used] if coils else abs(y + misses)[used]
    strong, faint = signal > percentile(signal, _STRONG), signal <= percentile(signal, 50)

    def measure(residual: Array) -> Unexplained:
        powers = (abs(residual) ** 2).sum(coils)[used]
        bands = [(powers, noise**2 * residual.size / used.size, _BARS, 1.0)]
        if np.iscomplexobj(y) and strong.any():
            bands.append((powers[strong], float(powers[faint].mean()), _BARS_IF_STRONG, 1 - fitted))
        found = []
        for own, level, bars, left in bands:
            times = math.sqrt(float(own.mean()) / max(level, (LEAST_NOISE * size) ** 2 / powers.size))
            effect = math.sqrt(max(float(own.sum()) - level * own.size, 0)) / size / left
            found.append(Unexplained(noise, times, effect, bool(np.greater((times, effect), bars).all())))
        return max(found, key=lambda each: (each.matters, each.times))

    return measure


def _without_an_image(misses: Array, A: RowOperator) -> Iterator[Array]:
    """The residual after each step of least squares, in its band."""
    band, rest = _smoothed if A.smooth_data else np.asarray, misses
    direction, before = np.zeros((), misses.dtype), math.inf
    for _ in range(_STEPS):
        gradient = A._rmatvec(band(band(rest)))
        direction = gradient + (now := squared_norm(gradient)) / before * direction
        change, before = A._matvec(direction).reshape(misses.shape), now
        if not (curvature := squared_norm(band(change))):
            return
        yield (rest := rest - now / curvature * change)


def where(residual: Array, axes: Sequence[str]) -> str:
    """In which few places along these named `axes` most of the residual lies, as a sentence."""
    powers, places = abs(residual) ** 2, []
    for axis, name in enumerate(axes):
        others = tuple(np.delete(range(residual.ndim), axis))
        counts = np.count_nonzero(powers, others)
        means = powers.sum(others) / np.maximum(counts, 1)
        excess = (means - np.percentile(means[counts > 0], 100 * _FEW)).clip(0) * counts
        order = np.argsort(-excess)
        few = np.sort(order[: np.searchsorted(np.cumsum(excess[order]), _MOST * excess.sum()) + 1])
        if (
            name
            and len(few) <= _FEW * np.count_nonzero(counts)
            and means[few].mean() > 2 * np.median(means[counts > 0])
        ):
            places.append(f"{name}{'s' * (len(few) > 1)} {_ranges(few)}")
    return f"Most of it lies in {', and in '.join(places)}." if places else "It is spread over all the data."


def _ranges(indices: Array) -> str:
    runs = np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)
    shown = sorted(sorted(runs, key=len, reverse=True)[:_RANGES_SHOWN], key=lambda run: run[0])
    more = len(indices) - sum(map(len, shown))
    text = ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in shown)
    return text + f" and {more} more" * (more > 0)
