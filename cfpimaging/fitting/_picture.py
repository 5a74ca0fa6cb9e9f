"""Data that are a picture themselves, as in denoising, inpainting and deblurring; and the noise in it.

Where a picture is flat, differences between neighbours hold little but noise. White noise is as large between
next neighbours as between pixels three apart. Noise that neighbours share is smaller between next ones. So is
texture; but that goes on growing with the distance, and is stronger in some places than in others.
"""

import functools
import itertools
import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from .._core.checks import Array, Shape, norm, real_dtype, rms, white_noise
from .._core.estimates import SURE, chance_limit, deviation
from ..operators import RowOperator

_SHORTEST = 8  # pixels. A shorter axis counts channels, as a rule
_FEWEST = 200  # differences, for a deviation good to a tenth
_FLAT, _ENOUGH_FLAT = 0.3, 2000  # the share of the picture that counts as flat; more, to have so many pixels
_COARSE = 2  # pixels: the blur through which flatness is judged, so that the noise has little say in it
_APART = 3  # pixels that share no noise
_LEAK = 0.15  # of a photograph's power between pixels so far apart, the share that next neighbours show
_SHARED = 0.6  # the deviation between next neighbours, over that far apart. Resampling leaves 0.3 to 0.6
_NOT_TEXTURE = 1.25  # the growth to twice as far apart, times the tails' excess. Noise has 1, and grass 1.4
_FEWEST_AROUND = 5  # of a pixel's eight neighbours, to judge it by
_EDGES = 0.9  # the quantile of the bumps around a pixel at which an edge beside it shows
_STRIKING = 0.5  # of the picture's own deviation. In a picture without noise, smaller steps are its grain
_ALIKE = 1.2  # texture within this factor
_OWN_STREAM = 7919  # a simulation may well have drawn its noise from the same seed
_HEAVY = 2  # the tails' deviation over that of the small steps. Normal noise has 1
_CORRELATIONS = np.linspace(0, 0.85, 86)  # of next neighbours. With more, pixels far apart share noise too


class Noise(NamedTuple):
    #: The deviation in a sample of weight 1.
    level: float
    #: Along each axis, that of next neighbours. It is empty for white noise.
    correlations: tuple[float, ...] = ()


class Picture:
    """Each sample is one of the `pixels` of a picture of this `shape`, times its gain. 0 leaves it out.

    `is_image` says that this picture is the unknown image.
    """

    def __init__(self, y: Array, shape: Shape, pixels: Array, gains: Array, is_image: bool) -> None:
        self.gains, self.is_image, self._pixels, self._y = gains, is_image, pixels, y
        self.axes = [axis for axis, n in enumerate(shape) if n >= _SHORTEST]
        self._used, self._shape = gains != 0, shape
        self.seen = np.count_nonzero(gains) / math.prod(shape)

    @classmethod
    def of(cls, A: RowOperator, response: Array, y: Array, roots: Array, shape: Shape) -> "Picture | None":
        """For data that are weighted by these `roots` already. `A` is not; `response` is its to ones."""
        if (pixels := _one_pixel_each(A, response.ravel())) is not None:
            picture = cls(y, shape, pixels, response.real * roots, True)
        elif (
            np.isrealobj(y)
            and not A.smooth_data
            and sum(n >= _SHORTEST for n in y.shape) > 1
            and _blurs(A, y)
        ):
            picture = cls(y, y.shape, np.arange(y.size).reshape(y.shape), roots, False)
        else:
            return None
        return picture if picture.axes else None

    def _laid_out(self, samples: Array) -> Array:
        """Each divided by its gain, in its place. The other pixels are NaN."""
        grid = np.full(self._shape, np.nan, samples.dtype)
        grid.flat[self._pixels[self._used]] = samples[self._used] / self.gains[self._used]
        return grid

    @functools.cached_property
    def _values(self) -> Array:
        return self._laid_out(self._y)

    @functools.cached_property
    def _variances(self) -> Array:
        return abs(self._laid_out(np.ones_like(self._y))) ** 2

    @functools.cached_property
    def _activity(self) -> Array:
        """How far from flat each place is."""
        smooth = self._blurred(self._values, _COARSE)
        return self._blurred(
            np.asarray(sum(abs(np.gradient(smooth, axis=n)) ** 2 for n in self.axes)), _COARSE
        )

    def _blurred(self, grid: Array, width: float) -> Array:
        """NaN is passed over."""
        sums, shares = (
            ndimage.gaussian_filter(own, width, axes=self.axes)
            for own in (np.nan_to_num(grid), 1.0 * np.isfinite(grid))
        )
        return np.asarray(sums / np.where(shares > 0, shares, 1))

    def _differences(self, orders: Shape, lags: Shape) -> Array:
        """In the flattest places, of these orders along the last axes. White noise keeps its deviation."""
        values, variances, activity = self._values, self._variances, self._activity
        for axis, order, lag in zip(self.axes[-2:], orders, lags, strict=True):
            length = max(values.shape[axis] - order * lag, 0)
            taps = [
                ((-1) ** n * math.comb(order, n), (slice(None),) * axis + (slice(n * lag, n * lag + length),))
                for n in range(order + 1)
            ]
            values = np.asarray(sum(tap * values[part] for tap, part in taps))
            variances = np.asarray(sum(tap**2 * variances[part] for tap, part in taps))
            activity = functools.reduce(np.maximum, (activity[part] for _, part in taps))
        known = abs(values) > 0  # what was clipped has no noise
        values, activity = values[known] / np.sqrt(variances[known]), activity[known]
        count = max(int(_FLAT * values.size), _ENOUGH_FLAT)
        return values[activity <= np.partition(activity, count)[count]] if count < values.size else values

    @functools.cached_property
    def noise(self) -> Noise | None:
        """None if too few pixels have neighbours."""
        return self._shared_noise() or (self._white_noise() if self.is_image else None)

    def _white_noise(self) -> Noise | None:
        """Every kind of difference bounds it. Missing pixels leave few of the higher orders."""
        bounds = []
        for *orders, lag in itertools.product(*[(2, 1, 0)] * len(self.axes[-2:]), (1, 2)):
            if not any(orders):
                continue
            near, far = (
                self._differences(tuple(orders), (own,) * len(orders)) for own in (lag, _APART * lag)
            )
            if min(near.size, far.size) >= _FEWEST:
                power = (deviation(near) ** 2 - _LEAK * deviation(far) ** 2) / (1 - _LEAK)
                level = min(math.sqrt(max(power, _LEAK * deviation(near) ** 2)), deviation(near))
                bounds.append((level * (1 + 2 * SURE / math.sqrt(near.size)), level))
                if self.seen == 1:  # the highest order lets the least of the picture through
                    break
        return Noise(min(bounds)[1]) if bounds else None

    def _shared_noise(self) -> Noise | None:
        count = len(self.axes[-2:])
        near, far, further = (
            self._differences((2,) * count, (lag,) * count) for lag in (1, _APART, 2 * _APART)
        )
        if min(near.size, further.size) < _FEWEST or deviation(near) > _SHARED * (level := deviation(far)):
            return None
        correlations = [0.0] * len(self._shape)
        for place, axis in enumerate(self.axes[-2:]):
            lags = tuple(1 if own == place else _APART for own in range(count))
            share = (deviation(self._differences((2,) * count, lags)) / deviation(far)) ** 2
            best = _CORRELATIONS[
                np.argmin(abs(_shown(_CORRELATIONS, 1) / _shown(_CORRELATIONS, _APART) - share))
            ]
            correlations[axis], level = round(float(best), 2), level / math.sqrt(_shown(best, _APART))
        growth, tails = deviation(further) / level, deviation(far, 95) / deviation(far)
        if growth * max(tails, 1 / tails) > _NOT_TEXTURE:
            return None
        noise = Noise(level, tuple(correlations))
        # Without a picture that stands out of it, it may as well be the signal.
        alone = self._laid_out(level * self.draw(noise, 0))
        own, by_chance = (np.std(self._blurred(each, SURE * _COARSE)) for each in (self._values, alone))
        return noise if own > 2 * by_chance else None

    def draw(self, noise: Noise, seed: int) -> Array:
        """For each sample, noise of deviation 1 that is shared as this is."""
        values = white_noise(self._shape, self._y.dtype, np.random.default_rng([seed, _OWN_STREAM]))
        for axis, own in enumerate(noise.correlations):
            lags = abs(np.fft.fftfreq(n := self._shape[axis], 1 / n))
            response = np.sqrt(np.fft.fft(own ** (lags**2)).real.clip(0))
            values = np.fft.ifft(np.fft.fft(values.swapaxes(axis, -1)) * response).swapaxes(axis, -1)
        values = values if np.iscomplexobj(self._y) else values.real
        return np.asarray(values.take(self._pixels) * self._used / rms(values), self._y.dtype)

    @property
    def is_speckled(self) -> bool:
        """Whether even its flat places have steps of its own size, between many pixels that agree."""
        steps = self._differences((0,) * (len(self.axes[-2:]) - 1) + (1,), (1,) * len(self.axes[-2:]))
        usual, size = deviation(steps, 25), np.nanstd(self._values) / math.sqrt(np.nanmean(self._variances))
        return steps.size >= _FEWEST and deviation(steps, 90) > max(_HEAVY * usual, size / 2)

    def levels_and_noise(self) -> tuple[Array, Array]:
        """For pairs of neighbours in the flatter half of the picture: their level, and their difference."""
        steps = np.diff(self._values, axis=self.axes[-1], append=np.nan) / math.sqrt(2)
        levels = self._blurred(self._values, _COARSE)
        activity = self._activity / np.maximum(abs(levels), np.finfo(float).tiny)  # photon noise adds so much
        flat = np.isfinite(steps) & (activity <= np.median(activity))
        return levels[flat], steps[flat]

    @functools.cached_property
    def lone_steps(self) -> Array:
        """By how much each sample stands out of its neighbours; 0 unless by more than noise and texture do.

        The highest and the lowest neighbour do not count, since they may be wild too. A thin line has two.
        Wild samples strike anywhere, so all are 0 if those that stand out gather where there is texture.
        """
        steps = np.zeros(self._y.size)
        if self.noise is None or len(self.axes) < 2 or np.iscomplexobj(self._y):
            return steps.reshape(self._y.shape)
        places, gains = self._pixels[self._used], abs(self.gains[self._used])
        around, own = self._around(self._values, places, 1), self._values.take(places)
        low, high = _ranked(around, 1), _ranked(around, np.isfinite(around).sum(axis=1) - 2)
        found = (own - own.clip(low, high)) * gains * (np.isfinite(around).sum(axis=1) >= _FEWEST_AROUND)
        bumps = np.full(self._shape, np.nan)
        bumps.flat[places] = abs(own - _ranked(around)) * gains

        def texture(which: Array | slice, share: float) -> Array:
            near = self._around(bumps, places[which], _APART)
            ranks = (share * np.isfinite(near).sum(axis=1)).astype(int)
            return np.asarray(np.fmax(_ranked(near, ranks) / NormalDist().inv_cdf(0.5 + share / 2), level))

        limit, level = chance_limit(places.size), self.noise.level
        contrast = _STRIKING * np.nanstd(self._values) * gains
        suspects = np.flatnonzero(abs(found) > np.maximum(limit * level, contrast))
        suspects = suspects[abs(found[suspects]) > limit * texture(suspects, 0.5)]
        usual = np.median(texture(slice(None, None, places.size // _ENOUGH_FLAT | 1), _EDGES))
        if suspects.size and np.median(texture(suspects, _EDGES)) <= _ALIKE * usual:
            steps[np.flatnonzero(self._used)[suspects]] = found[suspects]
        return steps.reshape(self._y.shape)

    def _around(self, grid: Array, places: Array, reach: int) -> Array:
        """For each of the flat `places`, its neighbours within a plane, in rising order. NaN comes last."""
        axes, side = tuple(self.axes[-2:]), 2 * reach + 1
        padded = np.pad(grid, [(reach * (n in axes),) * 2 for n in range(grid.ndim)], constant_values=np.nan)
        windows = sliding_window_view(padded, (side, side), axes)[np.unravel_index(places, grid.shape)]
        return np.sort(np.delete(windows.reshape(-1, side**2), side**2 // 2, axis=1))


def _ranked(rows: Array, ranks: Array | int | None = None) -> Array:
    """Of each sorted row, the entry of this rank; by default the median of those that are not NaN."""
    ranks = np.isfinite(rows).sum(axis=1) // 2 if ranks is None else ranks
    return np.asarray(rows[np.arange(len(rows)), ranks])


def _shown(correlation: Array, lag: int) -> Array:
    """The share of its power that second differences show, of noise whose correlation is a Gaussian."""
    return np.asarray(1 - 4 / 3 * correlation ** (lag**2) + correlation ** (4 * lag**2) / 3)


def _blurs(A: RowOperator, y: Array) -> bool:
    """Whether it makes white noise smooth along some axis: next neighbours then share over half of it."""
    values = A._matvec(white_noise(A.shape[1], y.dtype)).reshape(y.shape)
    return any(
        rms(np.diff(values, axis=axis)) < rms(values) for axis, n in enumerate(y.shape) if n >= _SHORTEST
    )


def _one_pixel_each(A: RowOperator, gains: Array) -> Array | None:
    """Each sample's pixel, if it sees only one and none is seen twice. `gains` are the rows' sums."""
    rows, size = A.shape
    if rows > size or gains.imag.any():
        return None
    real = real_dtype(gains.dtype) if size < 2**20 else np.dtype(float)  # it must hold each pixel's number
    numbers = A._matvec(np.arange(size, dtype=real)) / np.where(gains != 0, gains, 1)
    pixels, probe = np.rint(numbers.real.clip(0, size - 1)).astype(np.intp), white_noise(size, real)
    if not norm(A._matvec(probe) - gains * probe[pixels]) < np.finfo(np.float32).eps ** 0.5 * norm(gains):
        return None
    return pixels.reshape(A.dimsd) if np.bincount(pixels[gains != 0]).max() == 1 else None
