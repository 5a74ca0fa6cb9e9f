"""Spikes that must be found before calibration.

`fit` finds wild samples by what the image leaves of them. But a spike in the centre of k-space gets into the
coil maps, a large one into the virtual coils, and in a full scan of one coil the image simply fits it. So the
samples are first compared with their neighbours.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._core.checks import Array, Shape, norm, squared_norm
from ..._core.estimates import percentile
from ...pipeline import FITTING, Correction
from .._coils import compression_matrix, mixed
from .._model import Model
from .._samples import Cartesian, NonCartesian, Samples
from .echo import CANDIDATES, NEAR, find_echo

#: A spike is this many times the third highest of its neighbours, four to a side, on every axis. Noise gets
#: there once in a million samples.
_TOWERING, _RANK, _REACH = 6, 3, 4
_MATTERS = 1e-4  # of the energy, which is 1 % of the image; `fit` finds smaller ones
_ALIKE = 0.5  # stripes give a peak of at least this share on the opposite side
_WIDEST = {2: 26, 3: 10}  # samples a side of the centre that is examined, by the number of axes
_ROWS_PER_WEIGHT, _MOST_COILS, _RIDGE = 4, 8, 1e-4  # of the linear prediction there
#: A sample of the centre is a spike if its prediction misses by this many times the usual miss around it, and
#: by this share of the samples there. Clean scans stay under 4 times, but at the echo and on ridges.
_UNPREDICTED, _OF_SIGNAL = 7, 0.25
_MOST_IN_CENTER = 12  # spikes, which are found one at a time
_WINDOW = 3  # samples a side, of the patch from which its middle is predicted


class Spikes(Correction):
    """If it is switched off, it still warns."""

    key, _option, _always = "outliers", FITTING["outliers"], True

    def estimate(self, model: Model) -> dict[str, Any] | None:
        mended, spikes = without_spikes(model.scan)
        samples = mended.samples if model.options["outliers"] else None
        return {"where": spikes, "samples": samples} if spikes.any() else None

    def apply(self, model: Model, finding: dict[str, Any]) -> Model:
        if finding["samples"] is None:
            return model
        return model._but(scan=replace(model.scan, samples=finding["samples"]), spikes=finding["where"])

    def report(self, finding: dict[str, Any]) -> dict[str, Any]:
        return {} if finding["samples"] is None else {self.key: int(finding["where"].sum())}

    def advice(self, finding: dict[str, Any]) -> dict[str, str]:
        advice = f"{finding['where'].sum()} wild samples were fitted as asked, and harm the image."
        return {self.key: advice} if finding["samples"] is None else {}


def without_spikes(scan: Samples) -> tuple[Samples, Array]:
    """The scan with a likely value in place of each spike, and where they lay in the user's layout."""
    sizes = np.linalg.norm(scan.samples, axis=0)
    wild = np.zeros(len(sizes), bool)
    if isinstance(scan, NonCartesian):
        wild[_off_the_grid(scan, sizes)] = True
        scan = _bridged(scan, wild) if wild.any() else scan
    elif isinstance(scan, Cartesian):
        offset = find_echo(scan)
        wild[_on_the_grid(scan, sizes, np.array(scan.shape) // 2 + (offset or 0))] = True
        scan = replace(scan, samples=scan.samples * ~wild) if wild.any() else scan
        scan, wild = _with_sound_center(scan, wild, offset)
    return scan, scan.laid_out(wild)


def _towering(values: Array, indices: Array) -> Array:
    """Whether each of these `values` towers over those before and after it. Zeros were not measured."""
    steps = np.delete(np.arange(-_REACH, _REACH + 1), _REACH)
    level = np.sort(values.take(indices[:, None] + steps, mode="wrap"), axis=1)[:, -_RANK]
    return np.asarray((values[indices] > _TOWERING * level) & (level > 0))


def _peaks(values: Array, sizes: Array) -> Array:
    """The indices of strong samples whose `values` tower along the readout. `sizes` are what `fit` sees."""
    strongest = np.argpartition(sizes, -min(CANDIDATES, len(sizes)))[-CANDIDATES:]
    peaks = strongest[_towering(values, strongest)]
    # A true peak has a shoulder to either side. So has the middle one of three spikes, but those tower too.
    shoulders = np.minimum(*(values.take(peaks + step, mode="wrap") for step in (-1, 1)))
    in_run = np.isin(peaks - 1, peaks) & np.isin(peaks + 1, peaks)
    peaks = peaks[in_run | (values[peaks] > _TOWERING * shoulders)]
    rest = np.delete(sizes, peaks)
    if rest.max() < _TOWERING * percentile(rest, 50):
        # Without them there is only noise, so they are the signal.
        return peaks[:0]
    return peaks[sizes[peaks] ** 2 > _MATTERS * squared_norm(rest)]


def _off_the_grid(scan: NonCartesian, sizes: Array) -> Array:
    """The indices of the spikes among samples of these `sizes`."""
    values, points = sizes / scan.weights, scan.encoding.trajectory * scan.shape
    peaks = _peaks(values, sizes)

    def is_alone(peak: int) -> bool:
        """Other readouts pass through a true peak, or through the one opposite."""
        apart = np.minimum(*(abs(points - way * points[peak]).max(axis=1) for way in (1, -1)))
        others = (apart <= NEAR) & (abs(np.arange(len(points)) - peak) > _REACH)
        is_far = abs(points[peak]).max() > NEAR
        return bool(is_far and values[others].max(initial=0) < _ALIKE * values[peak])

    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    if not peaks.size or np.median(steps) > NEAR:  # points in no order have no neighbours
        return peaks[:0]
    return peaks[[is_alone(peak) for peak in peaks]]


def _bridged(scan: NonCartesian, wild: Array) -> NonCartesian:
    """With each wild sample interpolated from those before and after it."""
    samples, numbers = scan.samples.copy(), np.arange(len(wild))
    for coil in samples:
        plain = coil[~wild] / scan.weights[~wild]
        coil[wild] = np.interp(numbers[wild], numbers[~wild], plain) * scan.weights[wild]
    return replace(scan, samples=samples)


def _on_the_grid(scan: Cartesian, sizes: Array, echo: Array) -> list[int]:
    """The indices of the spikes among samples of these `sizes`, if k-space peaks at `echo`."""
    peaks = _peaks(sizes, sizes)
    if not peaks.size:
        return []
    grid = scan.on_grid(sizes)

    def is_alone(place: Shape) -> bool:
        # The straight edges of an object give ridges, so the other axes must agree.
        for axis in range(grid.ndim - 1):
            along: Any = (*place[:axis], slice(None), *place[axis + 1 :])
            line = grid[along]
            index, line = np.count_nonzero(line[: place[axis]]), line[line > 0]
            if len(line) > 2 * _REACH and not _towering(line, np.array([index]))[0]:
                return False
        return _has_no_twin(grid, np.array(place), echo)

    return [peak for peak in peaks if is_alone(np.unravel_index(scan.places[peak], scan.shape))]


def _has_no_twin(values: Array, place: Array, echo: Array) -> bool:
    """Whether `place` is not the echo, and nothing like it lies opposite, as it does for stripes."""
    steps = np.arange(-2 * NEAR, 2 * NEAR + 1)  # the opposite place is twice as unsure as the echo's
    across = zip(2 * echo - place, values.shape, strict=True)
    opposite = np.ix_(*((k + steps).clip(0, n - 1) for k, n in across))
    return bool(abs(place - echo).max() > NEAR and values[opposite].max() < _ALIKE * values[*place])


def _with_sound_center(scan: Cartesian, wild: Array, offset: Shape | None) -> tuple[Cartesian, Array]:
    """In the fully sampled centre the neighbours are high too, but there they predict each other."""
    centred = scan.recentered(offset) if offset else scan
    center, reach = np.array(scan.shape) // 2, _WIDEST[len(scan.shape)] // 2
    parts = zip(centred.encoding.sampled_center(), center, strict=True)
    box = [slice(max(part.start, k - reach), min(part.stop, k + reach)) for part, k in parts]
    numbers = centred.on_grid(np.searchsorted(scan.places, centred.places))[*box]
    data, holes = scan.samples[:, numbers], wild[numbers]
    rows = math.prod(max(n - _WINDOW + 1, 0) for n in holes.shape)
    coils = min(rows // (_ROWS_PER_WEIGHT * _WINDOW**holes.ndim), _MOST_COILS)
    if not coils or not data.any():
        return scan, wild
    echo = center - [part.start for part in box]
    for left in reversed(range(_MOST_IN_CENTER + 1)):  # the last round only fills the last hole
        neighbours = _Neighbours(data, holes, coils)
        if holes.any():
            data[:, holes] = np.transpose([neighbours.filling(row) for row in np.flatnonzero(holes).tolist()])
        least = np.maximum(_OF_SIGNAL * neighbours.levels, math.sqrt(_MATTERS) * norm(data))
        if (spike := _least_predictable(neighbours.misses(), least, echo)) is None or not left:
            break
        # One coil predicts itself too poorly to tell a spike from stripes by the misses alone.
        if len(data) == 1 and not _has_no_twin(abs(data[0]), np.array(spike), echo):
            break
        holes[spike] = True
    if not holes.any():
        return scan, wild
    samples, wild = scan.samples.copy(), wild.copy()
    samples[:, numbers], wild[numbers] = data, holes
    return replace(scan, samples=samples), wild


class _Neighbours:
    """Predicts a sample of every coil from those around it in a few virtual ones, by least squares."""

    def __init__(self, data: Array, holes: Array, coils: int) -> None:
        self._shape, window = holes.shape, (_WINDOW,) * holes.ndim
        data = data.astype(complex)
        virtual = mixed(compression_matrix(data, coils), data)

        def patches(values: Array) -> Array:
            return sliding_window_view(np.pad(values, _WINDOW // 2), window).reshape(holes.size, -1)

        known, own = patches(~holes), _WINDOW**holes.ndim // 2
        self._known = np.tile(np.delete(known, own, axis=1), len(virtual))
        self._around = np.hstack([np.delete(patches(coil), own, axis=1) for coil in virtual])
        self._values = data.reshape(len(data), -1).T
        levels = np.linalg.norm(self._around, axis=1) / math.sqrt(known.shape[1] - 1)
        #: The root mean square of each sample's neighbours.
        self.levels = levels.reshape(holes.shape)
        self._whole = known.all(axis=1) & (levels > 0)
        self._beside_hole = patches(holes).any(axis=1) & ~holes.ravel()
        # Each patch has the same say, or the few strongest would be fitted exactly, with their spikes.
        sizes = np.hypot(levels, np.linalg.norm(self._values, axis=1))
        weights = np.divide(1, sizes, out=np.zeros_like(sizes), where=self._whole)
        weighted = self._around.conj().T * weights**2
        self._gram, self._pull = weighted @ self._around, weighted @ self._values
        self._gram += _RIDGE * (np.trace(self._gram).real or 1) / len(self._gram) * np.eye(len(self._gram))

    def filling(self, row: int) -> Array:
        """The value at this flat place, from those of its neighbours that are known."""
        used = self._known[row]
        weights = np.linalg.solve(self._gram[np.ix_(used, used)], self._pull[used])
        return np.asarray(self._around[row, used] @ weights)

    def misses(self) -> Array:
        """How far each sample is from its prediction, or 0 at the border and in holes."""
        misses = self._values - self._around @ np.linalg.solve(self._gram, self._pull)
        misses *= self._whole[:, None]
        for row in np.flatnonzero(self._beside_hole).tolist():  # spikes often come in pairs
            misses[row] = self._values[row] - self.filling(row)
        return np.reshape(np.linalg.norm(misses, axis=1), self._shape)


def _least_predictable(misses: Array, least: Array, echo: Array) -> Shape | None:
    """The place of the worst spike, if there is one. Only `misses` above `least` count."""
    padded, axes = np.pad(misses, _REACH), range(misses.ndim)
    # A spike spoils the predictions next to it, but not those a step further, as a ridge does.
    ridges = np.sort([np.roll(padded, step, axis) for axis in axes for step in (-2, 2)], axis=0)[-2]
    least = np.maximum(least, ridges[tuple(slice(_REACH, -_REACH) for _ in axes)] / _ALIKE)
    for place in sorted(np.argwhere(misses > least), key=lambda place: -misses[*place]):
        around = padded[tuple(slice(k, k + 2 * _REACH + 1) for k in place)]
        usual = np.median(around[around > 0])
        if misses[*place] > _UNPREDICTED * usual and _has_no_twin(misses, place, echo):
            return tuple(place)
    return None
