"""What eddy currents do to spokes, as found where the spokes cross.

They delay the gradients, which moves each spoke off its stated place. They also shift the main field while a
gradient is on, which gives each spoke a phase that depends on its direction.

Rosenzweig, Holme and Uecker, "Simple Auto-Calibrated Gradient Delay Estimation From Few Spokes Using Radial
Intersections (RING)", 2019, use the same crossings.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from scipy.optimize import least_squares

from ..._core.checks import Array, Shape, squared_norm
from ..._core.estimates import deviation, figure
from ...fitting import Gain, cross_validate
from ...pipeline import Correction, Option
from .._arguments import switch_or_numbers
from .._coarse import coarse_shape, resampled
from .._fitting import rough_fit
from .._maps import estimated_maps
from .._model import Model
from .._prior import wavelet_prior
from .._samples import NonCartesian
from .._spokes import LARGEST_DELAY, Spokes, as_spokes, straight_readouts

_WINDOW = 32  # samples to either side of the echo, from which the values at a crossing are interpolated
_COARSE_STEP = 0.5  # samples between the delays that are tried first
_STARTS = 6  # of the best of them, from which least squares goes on
_TABLE_STEPS = 8  # entries to a sample, in the table from which those trials read
_STEEP = 0.5  # the sine of the least angle at which a crossing is well defined
#: A delay of so many samples, or a phase of so many radians, adds about 1 % to the error of an image.
_LEAST_DELAY, _LEAST_PHASE = 0.05, 0.02
_DISAGREEING = 0.25  # where spokes cross; on the way to a steady state they differ by about 0.1


class Delays(Correction):
    _option = Option(
        "delays",
        True,
        "bool or tuple of float",
        "Find the gradient delays of spokes, and the phases that eddy currents give them. Or give the "
        "delays in samples: on the image's first axis, on its second, and the cross term. Two more numbers "
        "are the phases in radians, of a spoke along each axis.",
        functools.partial(switch_or_numbers, (3, 5), "in samples, or 5 with the spokes' phases"),
        "--delays off|YY,XX,YX",
        "of spokes, in samples",
    )

    def estimate(self, model: Model) -> dict[str, Any] | None:
        scan, given = model.scan, model.options["delays"]
        if not isinstance(scan, NonCartesian):
            if given is not True:
                raise ValueError("delays describe spokes, but there is no trajectory; leave it out")
            return None
        if given is not True:
            return {"eddies": Eddies(given[:3], given[3:] or Eddies().phases), "disagreement": 0.0}
        spokes = as_spokes(scan.kspace, scan.trajectory)
        if spokes is None or len(scan.shape) != 2 or not (found := likely_eddies(spokes)):
            return None
        eddies = _best_of([Eddies(), *found], scan, scan.shape, model.maps)
        return {"eddies": eddies, "disagreement": disagreement(spokes, eddies)}

    def apply(self, model: Any, finding: dict[str, Any]) -> Any:
        if not self.report(finding):
            return model
        kspace, trajectory = finding["eddies"].mended(model.data, model.geometry)
        return model._but(scan=NonCartesian.of(kspace, model.weights, trajectory, model.scan.shape))

    def report(self, finding: dict[str, Any]) -> dict[str, Any]:
        return dict(finding["eddies"].corrections())

    def advice(self, finding: dict[str, Any]) -> dict[str, str]:
        advice = (
            f"The spokes differ by {finding['disagreement']:.0%} where they cross, so their gradient delays "
            "are unsure. The object may have changed, or be wider than the spokes' sampling allows. If the "
            "image is streaked, give delays."
        )
        return {self.key: advice} if finding["disagreement"] > _DISAGREEING else {}


class Eddies(NamedTuple):
    #: In samples: on the image's first axis, on its second, and the cross term.
    delays: tuple[float, ...] = (0.0, 0.0, 0.0)
    #: In radians: of a spoke that runs along the first axis, and of one along the second.
    phases: tuple[float, ...] = (0.0, 0.0)

    def corrections(self) -> dict[str, tuple[float, ...]]:
        named = {"delays": self.delays, "spoke_phases": self.phases}
        return {name: values for name, values in named.items() if any(values)}

    def mended(self, kspace: Array, trajectory: Array) -> tuple[Array, Array]:
        """The samples without their phases, and where they truly lie."""
        readouts = straight_readouts(trajectory)
        if readouts is None or trajectory.shape[-1] != 2:
            raise ValueError("delays apply to straight, evenly sampled spokes in a plane; leave them out")
        points, steps = readouts
        turns = np.exp(-1j * _directions(steps) @ self.phases).astype(kspace.dtype)
        turned = kspace.reshape(-1, *points.shape[:2]) * turns[:, None]
        moved = points + _shifts(steps, self.delays)[:, None]
        return turned.reshape(kspace.shape), moved.reshape(trajectory.shape)


def _best_of(choices: list[Eddies], scan: NonCartesian, shape: Shape, maps: Array | None) -> Eddies:
    """The one with which a small image predicts held-out samples best. A close call goes to the earlier."""
    small = coarse_shape(shape)
    zoom = np.divide(shape, small)
    rivals = [eddies.mended(scan.kspace, scan.trajectory) for eddies in choices]
    measured = scan.measured
    for _, trajectory in rivals:
        measured &= (abs(trajectory * zoom) <= 0.5).all(axis=-1)
    maps = None if maps is None else resampled(maps[:1], small)
    pilots = [NonCartesian.of(kspace, measured, trajectory * zoom, small) for kspace, trajectory in rivals]

    def residual(pilot: NonCartesian, held: Array) -> Array:
        seen = pilot.of(pilot.kspace, pilot.laid_out(~held), pilot.trajectory, small)
        A = pilot.operator((estimated_maps(seen, 1) if maps is None else maps)[0])
        x = rough_fit(A, pilot.samples, wavelet_prior, weights=~held)
        return np.asarray(np.linalg.norm(A @ x - pilot.samples, axis=0) * pilots[0].weights / pilot.weights)

    candidates, best = [functools.partial(residual, pilot) for pilot in pilots], 0
    for number in range(1, len(choices)):
        if cross_validate(candidates[best], candidates[number], pilots[0].encoding.sample_groups()):
            best = number
    return choices[best]


def _directions(steps: Array) -> Array:
    lengths = np.linalg.norm(steps, axis=-1, keepdims=True)
    return np.divide(steps, lengths, out=np.zeros_like(steps), where=lengths > 0)


def _shifts(steps: Array, delays: Array | tuple[float, ...]) -> Array:
    """How far these delays move spokes with these steps."""
    first, second, cross = delays
    return np.asarray(steps @ np.array([[first, cross], [cross, second]]))


def likely_eddies(spokes: Spokes) -> list[Eddies]:
    """The delays at which spokes agree best where they cross; then, if phases do better, both together.

    What is too small to matter is zero, and the list is empty if all is.
    """
    pairs = _steep_pairs(spokes.step)
    if len(pairs) < sum(map(len, Eddies())):  # fewer than there are unknowns
        return []
    crossings, options = _Crossings(spokes, pairs), {"xtol": 1e-3, "max_nfev": 20}
    fits = (least_squares(crossings.differences, start, **options) for start in crossings.rough_delays())
    plain = min(fits, key=lambda fit: fit.cost)
    start = [*plain.x, *Eddies().phases]
    turned = least_squares(lambda both: crossings.differences(both[:3], both[3:]), start, **options)
    # One coil can hardly tell a phase from a delay, so the crossings must favour the phases too.
    by_pair = (abs(fit.fun).reshape(len(pairs), -1).sum(axis=1) for fit in (turned, plain))
    is_plain = Gain.of(*by_pair).exceeds()
    found = [Eddies(_reported(plain.x, _LEAST_DELAY))]
    if is_plain and any(phases := _reported(turned.x[3:], _LEAST_PHASE)):
        found.append(Eddies(_reported(turned.x[:3], _LEAST_DELAY), phases))
    return [eddies for eddies in found if eddies.corrections()]


def disagreement(spokes: Spokes, eddies: Eddies) -> float:
    """By what share the spokes still differ where they cross, beyond their noise."""
    values = _Crossings(spokes, _steep_pairs(spokes.step)).values(np.array(eddies.delays), eddies.phases)
    # A large object leaves the ends of the spokes empty, and a small one most of its shadow.
    noise = min(deviation(each, 25) for each in (spokes.data, scipy.fft.fft(spokes.data, norm="ortho")))
    beyond_noise = squared_norm(values[:, 0] - values[:, 1]) - values.size * noise**2
    return math.sqrt(2 * max(beyond_noise, 0) / (squared_norm(values) or 1))


def _reported(values: Array, least: float) -> tuple[float, ...]:
    matters = abs(values).max() >= least
    return tuple(figure(value) if matters else 0.0 for value in values)


def _steep_pairs(steps: Array) -> Array:
    """Each spoke with the one that is nearest to perpendicular, as (pair, 2)."""
    y, x = _directions(steps).T
    sines = abs(np.outer(y, x) - np.outer(x, y))
    pairs = np.stack([np.arange(len(steps)), sines.argmax(axis=1)], axis=1)
    return np.unique(np.sort(pairs[sines.max(axis=1) > _STEEP], axis=1), axis=0)


class _Crossings:
    """What the two spokes of each pair measured where they cross, under any delays."""

    def __init__(self, spokes: Spokes, pairs: Array) -> None:
        self._taps = np.arange(2 * _WINDOW + 1)
        first = np.rint(spokes.echoes).astype(int) - _WINDOW
        along = first[:, None] + self._taps
        inside = (along >= 0) & (along < spokes.data.shape[2])
        windows = np.take_along_axis(spokes.data, (along * inside)[None], axis=2) * inside
        self._scale = float(abs(windows).max()) or 1.0
        #: (pair, 2, sample, coil): the samples around each echo.
        self._windows = np.moveaxis(windows / self._scale, 0, -1)[pairs]
        self._directions = _directions(spokes.step)[pairs]

        def places(delays: Array) -> Array:
            """Where in its window each spoke meets the other: start + t·step is the same for both."""
            starts = (spokes.start + _shifts(spokes.step, delays))[pairs]
            steps = np.stack([spokes.step[pairs[:, 0]], -spokes.step[pairs[:, 1]]], axis=-1)
            return np.linalg.solve(steps, (starts[:, 1] - starts[:, 0])[..., None])[..., 0] - first[pairs]

        # They are an affine function of the delays.
        self._undelayed = places(np.zeros(3))
        self._slopes = np.stack([places(unit) - self._undelayed for unit in np.eye(3)], axis=-1)

    def values(self, delays: Array, phases: Array | tuple[float, ...]) -> Array:
        """As (pair, 2, coil)."""
        places = self._undelayed + self._slopes @ delays
        values = (np.sinc(places[..., None, None] - self._taps) @ self._windows)[:, :, 0]
        return np.asarray(values * np.exp(-1j * self._directions @ phases)[..., None] * self._scale)

    def differences(self, delays: Array, phases: Array | tuple[float, ...] = (0.0, 0.0)) -> Array:
        """Those within each pair, as real numbers, relative to the norm of both spokes' values."""
        values = self.values(delays, phases)
        return np.ravel((values[:, 0] - values[:, 1]) / (np.linalg.norm(values) or 1)).view(float)

    def rough_delays(self) -> Array:
        """The best few of a grid of delays, from which to start: least squares has false minima."""
        reach = 3 * LARGEST_DELAY  # a shallow crossing moves further than the spokes do
        tabled = _WINDOW + np.arange(-reach * _TABLE_STEPS, reach * _TABLE_STEPS + 1) / _TABLE_STEPS
        table = np.sinc(tabled[:, None] - self._taps).astype(np.float32) @ self._windows
        each = np.arange(-LARGEST_DELAY, LARGEST_DELAY + _COARSE_STEP, _COARSE_STEP)
        trials = np.stack(np.meshgrid(each, each, [0.0]), axis=-1).reshape(-1, 3)
        places = self._undelayed[..., None] + self._slopes @ trials.T
        entries = np.rint((places - tabled[0]) * _TABLE_STEPS).astype(int).clip(0, len(tabled) - 1)
        values = np.take_along_axis(table, entries[..., None], axis=2)  # (pair, 2, trial, coil)
        apart = (abs(values[:, 0] - values[:, 1]) ** 2).sum(axis=(0, 2))
        power = (abs(values) ** 2).sum(axis=(0, 1, 3))
        best = trials[np.argsort(apart / np.maximum(power, np.finfo(power.dtype).tiny))[:_STARTS]]
        return best if best[0].any() else best[:1]  # a sound scan is spared the others
