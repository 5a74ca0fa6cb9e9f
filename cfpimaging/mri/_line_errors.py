"""Each line's phase, gain and shift, as parameters that are fitted together with a small image."""

import functools
import math
from typing import Any

import numpy as np
import scipy.sparse
from numpy.polynomial.legendre import legvander
from scipy import ndimage

from .._core.checks import Array, Shape
from .._core.estimates import chance_limit
from ..fitting import SelfCalibration, common_part, without
from ..operators import RowOperator
from ._coarse import resampled
from ._frames import SeriesSamples, pooled
from ._prior import stack_prior, wavelet_prior
from ._readouts import MOST_GAIN, Readouts
from ._samples import Cartesian, Samples
from ._series_priors import series_prior
from ._smooth_maps import FIRST_DEGREE, first_terms, fitted_terms, maps_of

#: In radians, as a logarithm, in pixels, and in samples. Each adds 1 or 2 % to the error of an image.
LEAST = {"phase": 0.02, "gain": 0.012, "shift": 0.05, "side_shift": 0.05, "delay": 0.015}
#: Half widths of a line's peak, to either side, within which it is looked for. If the correlation at 0 is
#: lower by the next share, slopes may not lead there.
_FURTHEST, _FAR = 16, 0.3
_DEGREE, _FULL_DEGREE_AT = 7, 0.6  # of the maps, and the share of the rounds by which they reach it
_SMOOTH = 2.0  # lines. Gains that change more slowly only filter the image; the prior would blur it by them
_LONGEST_PERIOD, _FEWEST_REPEATS = 16, 3  # in lines
_MOST = 55  # per cent
_TINY = 1e-30
_LINES_A_TERM = 8  # of the polynomial in the phases that the image can nearly take in


class LineErrors(SelfCalibration):
    """Of small `frames`, whose lines are laid out as (frame, ...) in `layout`.

    Without the user's `maps` it fits smooth ones, since ESPIRiT's would take in much of the fault.
    """

    _smoothing = 0.5

    def __init__(
        self, frames: list[Samples], readouts: list[Readouts], layout: Shape, maps: Array | None
    ) -> None:
        first, self._readouts = frames[0], Readouts.joined(readouts, math.prod(layout[1:]))
        self.frames, self._each, self._layout = frames, readouts, layout
        self._scan = SeriesSamples.of(frames) if len(frames) > 1 else first
        ndim, is_folded = len(first.shape), maps is not None and len(maps) > 1
        prior = stack_prior(ndim) if is_folded else wavelet_prior
        prior = series_prior("wavelet", "variation", ndim) if len(frames) > 1 else prior
        super().__init__(self._readouts.lines, {name: LEAST[name] for name in self._readouts.names}, prior)
        self.count = math.prod(layout)
        self._is_cartesian, self._has_maps = isinstance(first, Cartesian), maps is not None
        if maps is None:
            self._maps = maps_of(
                first_terms((pooled(frames) if len(frames) > 1 else first).coil_images()), first.shape
            )
        else:
            self._maps = resampled(maps, first.shape)

    def problem(self, parameters: dict[str, Array]) -> tuple[RowOperator, Array]:
        maps = self._maps if len(self._maps) > 1 else self._maps[0]
        return self._scan.operator(maps), self._readouts.undone(self._scan.samples, parameters)

    def slopes(self, A: RowOperator, x: Array, predicted: Array) -> dict[str, Array]:
        return self._readouts.slopes(predicted)

    @functools.cached_property
    def _waves(self) -> tuple[Array, Array]:
        """The shifts that are tried, and what undoes each."""
        k = self._readouts.frequencies["shift"]
        shifts = np.arange(-_FURTHEST, _FURTHEST + 1, dtype=k.dtype) / (2 * np.ptp(k))
        turns = 2 * np.pi * np.outer(k, shifts)
        return shifts, np.cos(turns) + 1j * np.sin(turns)

    def _jumps(self, y: Array, predicted: Array) -> dict[str, Array]:
        """By the peak of each line's correlation with its prediction, where that is plainly not at 0."""
        lines, count, (shifts, waves) = self.groups, self.count, self._waves
        products = (predicted.conj() * y).sum(axis=0)
        peaks = (
            scipy.sparse.csr_array((products, (lines, np.arange(len(lines)))), (count, len(lines))) @ waves
        )
        best = abs(peaks).argmax(axis=1)
        peak, here = peaks[range(count), best], peaks[:, _FURTHEST].real
        noise = np.bincount(lines, (abs(y - predicted) ** 2).mean(axis=0), count) / np.bincount(
            lines, None, count
        ).clip(1)
        is_far = abs(peak) - here > np.maximum(_FAR * abs(peak), chance_limit(peaks.size) ** 2 * noise)
        return {"phase": np.angle(peak) * is_far, "shift": shifts[best] * is_far}

    def _follow(self, x: Array, residual: Array, progress: float) -> None:
        if self._has_maps:
            return
        shape = self._maps.shape[2:]
        ends = np.cumsum([len(own.places) for own in self.frames[:-1]], dtype=int)
        images = x.reshape(-1, *shape)
        power = (abs(images) ** 2).sum(axis=0)
        parts = zip(self.frames, np.split(residual, ends, -1), images, strict=True)
        products = self._maps[0] * power + sum(
            frame.coil_images(own) * image.conj() for frame, own, image in parts
        )
        degree = round(np.interp(progress, [0, _FULL_DEGREE_AT], [FIRST_DEGREE, _DEGREE]))
        self._maps = maps_of(fitted_terms(products, power, degree), shape)

    def _patterns(self, name: str, frame: int, degree: int = 1) -> Array:
        """Over a frame's lines, those that only turn or move its image; of a higher degree, blur it too."""
        sizes, directions = self._layout[1:], self._each[frame].directions
        if self._is_cartesian and name == "phase":
            places = zip(np.indices(sizes).reshape(len(sizes), -1), sizes, strict=True)
            return np.hstack([legvander(2 * own / size - 1, degree) for own, size in places])
        if name not in directions:
            return np.ones((math.prod(sizes), 1))
        return np.pad(directions[name], [(0, math.prod(sizes) - len(directions[name])), (0, 0)])

    def _trend(self, name: str, values: Array, weights: Array) -> Array | None:
        """Interleaved shots, and EPI's two directions, repeat. The likeliest period, by Schwarz's rule."""
        numbers, count = np.arange(self.count) % self._layout[-1], int(np.count_nonzero(weights))

        def cost(period: int) -> float:
            classes = numbers % period
            means = np.bincount(classes, weights * values) / np.bincount(classes, weights).clip(_TINY)
            misfit = max(weights @ (values - means[classes]) ** 2, _TINY)
            return count * math.log(misfit) + 2 * period * math.log(count or 1)

        longest = max(min(_LONGEST_PERIOD, count // _FEWEST_REPEATS), 1)
        period = min(range(1, longest + 1), key=cost)
        return np.eye(period)[numbers % period] - 1 / period if period > 1 else None

    def _by_frame(self, *arrays: Array) -> Any:
        return enumerate(zip(*(own.reshape(self._layout[0], -1) for own in arrays), strict=True))

    def identifiable(self, name: str, values: Array, weights: Array) -> Array:
        values = values.clip(-MOST_GAIN, MOST_GAIN) if name == "gain" else values
        if name == "gain" and self._is_cartesian:
            axes = range(1, len(self._layout))
            sums, totals = (
                ndimage.gaussian_filter(own.reshape(self._layout), _SMOOTH, axes=axes).ravel()
                for own in (values * weights, weights)
            )
            return np.asarray(values - sums / totals.clip(_TINY))
        return np.concatenate(
            [without(self._patterns(name, n), *own) for n, own in self._by_frame(values, weights)]
        )

    def _anchored(self, parameters: dict[str, Array], weights: dict[str, Array]) -> dict[str, Array]:
        """The image belongs where it lay for most lines."""

        def anchored(name: str, frame: int, values: Array, trust: Array) -> Array:
            across = np.count_nonzero(trust) ** (1 / (len(self._layout) - 1))
            if not trust.any():
                return values
            patterns = self._patterns(name, frame, max(int(across / _LINES_A_TERM), 1))
            return np.asarray(values - patterns @ common_part(patterns, values, trust, _MOST) * (trust > 0))

        return parameters | {
            name: np.concatenate(
                [anchored(name, n, *own) for n, own in self._by_frame(values, weights[name])]
            )
            for name, values in parameters.items()
            if values.any()
        }
