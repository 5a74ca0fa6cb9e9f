"""Each line's phase, gain and shift, as parameters that are fitted together with a small image."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import ndimage

from .._core.checks import Array, Shape
from ..fitting import SelfCalibration, common_part, without
from ..operators import RowOperator
from ._coarse import resampled
from ._frames import SeriesSamples, pooled
from ._prior import wavelet_prior
from ._samples import Cartesian, Samples
from ._series_priors import series_prior
from ._smooth_maps import FIRST_DEGREE, first_terms, fitted_terms, maps_of
from ._spokes import straight_readouts

#: In radians, as a logarithm, and in pixels. Each adds about 2 % to the error of an image.
LEAST = {"phase": 0.02, "gain": 0.02, "shift": 0.05, "side_shift": 0.05}
_MOST_GAIN = 0.7  # a line that is dimmer than half is mostly noise, and better left out
_DEGREE, _FULL_DEGREE_AT = 7, 0.6  # of the maps, and the share of the rounds by which they reach it
_SMOOTH = (
    2.0  # lines. Gains that change more slowly only filter the image, and the prior would blur it by them
)
_LONGEST_PERIOD, _FEWEST_REPEATS = 16, 3  # in lines
_TINY = 1e-30
_LINES_A_TERM = 8  # of the polynomial in the phases that the image can nearly take in


class Readouts(NamedTuple):
    """For each sample: its line's flat number, and its frequency along each direction of that line."""

    lines: Array
    frequencies: dict[str, Array]
    #: Off the grid, those directions as (line, axis).
    directions: dict[str, Array]

    @classmethod
    def of(cls, scan: Samples, axis: int, whole: Shape) -> "Readouts":
        """`scan` may be the middle of the k-space of an image of shape `whole`. Its lines run along `axis`."""
        if isinstance(scan, Cartesian):
            cells = list(np.transpose(np.argwhere(scan.encoding.mask) - np.array(scan.shape) // 2))
            along, others = cells.pop(axis) / whole[axis], np.delete(whole, axis)
            return cls(np.ravel_multi_index(cells + others[:, None] // 2, others), {"shift": along}, {})
        trajectory = scan.trajectory  # type: ignore[attr-defined]
        points = trajectory.reshape(-1, *trajectory.shape[-2:]) * np.divide(scan.shape, whole)
        chords = points[:, -1] - points[:, 0]
        directions = {
            "shift": chords / np.linalg.norm(chords, axis=1, keepdims=True).clip(_TINY)
        }
        if len(whole) == 2 and straight_readouts(trajectory) is None:
            directions["side_shift"] = directions["shift"][:, ::-1] * [-1, 1]
        along = {
            name: np.einsum("lsa,la->ls", points, own).ravel()[scan.places]
            for name, own in directions.items()
        }
        return cls(scan.places // scan.layout[-1], along, directions)

    def undoing(self, parameters: Mapping[str, Array], dtype: np.dtype) -> Array:
        """A factor for each sample."""
        own = {name: np.ravel(values)[self.lines] for name, values in parameters.items()}
        turns = own.get("phase", 0) - 2 * np.pi * sum(
            own.get(name, 0) * k for name, k in self.frequencies.items()
        )
        return np.exp(-np.clip(own.get("gain", 0), -_MOST_GAIN, _MOST_GAIN) - 1j * turns, dtype=dtype)


class LineErrors(SelfCalibration):
    """Of small `frames`, whose lines are laid out as (frame, ...) in `layout`.

    Without the user's `maps` it fits smooth ones, since ESPIRiT's would take in much of the fault.
    """

    _rounds, _material, _smoothing = 30, 0.0, 0.5

    def __init__(
        self, frames: list[Samples], readouts: list[Readouts], layout: Shape, maps: Array | None
    ) -> None:
        first, count, names = frames[0], math.prod(layout[1:]), list(readouts[0].frequencies)
        self._frames, self._each, self._layout = frames, readouts, layout
        self._scan = SeriesSamples.of(frames) if len(frames) > 1 else first
        lines = np.concatenate([own.lines + count * number for number, own in enumerate(readouts)])
        along = {name: np.concatenate([own.frequencies[name] for own in readouts]) for name in names}
        self._readouts = Readouts(
            lines, {name: k.astype(first.samples.real.dtype) for name, k in along.items()}, {}
        )
        prior = series_prior("wavelet", "variation", len(first.shape)) if len(frames) > 1 else wavelet_prior
        super().__init__(lines, {name: LEAST[name] for name in ("phase", "gain", *names)}, prior)
        self.count, self.may_leave_out = math.prod(layout), len(first.shape) == 2
        self._is_cartesian, self._has_maps = isinstance(first, Cartesian), maps is not None
        if maps is None:
            self._maps = maps_of(
                first_terms((pooled(frames) if len(frames) > 1 else first).coil_images()), first.shape
            )
        else:
            self._maps = resampled(maps, first.shape)

    def problem(self, parameters: dict[str, Array]) -> tuple[RowOperator, Array]:
        samples = self._scan.samples
        return self._scan.operator(self._maps[0]), samples * self._readouts.undoing(parameters, samples.dtype)

    def slopes(self, A: RowOperator, x: Array, predicted: Array) -> dict[str, Array]:
        turned = 1j * predicted
        shifted = {name: -2 * np.pi * k * turned for name, k in self._readouts.frequencies.items()}
        return {"phase": turned, "gain": predicted} | shifted

    def _follow(self, x: Array, residual: Array, progress: float) -> None:
        if self._has_maps:
            return
        shape, ends = (
            self._maps.shape[2:],
            np.cumsum([len(own.places) for own in self._frames[:-1]], dtype=int),
        )
        images = x.reshape(-1, *shape)
        power = (abs(images) ** 2).sum(axis=0)
        parts = zip(self._frames, np.split(residual, ends, -1), images, strict=True)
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
        """Interleaved shots, and EPI's two directions, repeat with a period. The likeliest, by Schwarz's rule."""
        numbers, count = np.arange(self.count) % self._layout[-1], np.count_nonzero(weights)

        def cost(period: int) -> float:
            classes = numbers % period
            means = np.bincount(classes, weights * values) / np.bincount(classes, weights).clip(_TINY)
            misfit = max(weights @ (values - means[classes]) ** 2, _TINY)
            return count * math.log(misfit) + 2 * period * math.log(count)

        period = min(range(1, max(min(_LONGEST_PERIOD, count // _FEWEST_REPEATS), 1) + 1), key=cost)
        return np.eye(period)[numbers % period] - 1 / period if period > 1 else None

    def _by_frame(self, *arrays: Array) -> Any:
        return enumerate(zip(*(own.reshape(self._layout[0], -1) for own in arrays), strict=True))

    def identifiable(self, name: str, values: Array, weights: Array) -> Array:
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
        name, frames = "phase" if self._is_cartesian else "shift", []
        for number, (values, trust) in self._by_frame(parameters[name], weights[name]):
            across = np.count_nonzero(trust) ** (1 / (len(self._layout) - 1))
            patterns = self._patterns(name, number, max(int(across / _LINES_A_TERM), 1))
            frames.append(values - patterns @ common_part(patterns, values, trust) * (trust > 0))
        return parameters | {name: np.concatenate(frames)}
