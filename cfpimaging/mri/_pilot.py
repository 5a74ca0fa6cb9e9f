"""A small version of a series, which tells at little cost which priors and maps suit the whole."""

from typing import Any

import numpy as np

from .._core.checks import Array, Shape, choice, middle, norm
from ..fitting import fit
from ..pipeline import Correction, Option, Probe
from ..sets import ConvexFunction
from ._coarse import resampled
from ._fitting import STRENGTH_PER_NOISE
from ._frames import SeriesSamples
from ._model import Model
from ._samples import Cartesian, NonCartesian, Samples
from ._series_priors import ACROSS, series_prior

#: Pixels along the readout, where fewer lose no line, and along the other axes of a plane and of a volume.
_READOUT, _SIDE = 16, {2: 48, 3: 20}
_RIM = 2  # samples at the edge of the small k-space, which the coil maps mix with what lies beyond it
_MOST_FRAMES = 10  # that follow each other: enough to show what they share
_ONE_IN = 7  # of the groups of samples is held out. A prime, to be out of step with the lines of a frame
_TOL, _STEPS = 5e-3, 12  # for each strength on the way
#: The share by which assuming more must lower the held-out error. Small images look more alike than they are,
#: so the first step needs plain evidence; a heart or an uptake of contrast gives 0.2 to 0.7.
_WORTHWHILE = {"none": 0, "variation": 0.1, "low_rank": 0.01}


class Pilot:
    """The `most` frames in the middle of a series, for images of `shape`, with some samples held out."""

    def __init__(self, scans: list[Samples], shape: Shape, most: int) -> None:
        chosen = scans[middle(len(scans), min(len(scans), most))]
        self.frames = [small for small in (_reduced(scan, shape) for scan in chosen) if small is not None]
        self.series = SeriesSamples.of(self.frames or chosen)
        self._noise = min(scan.noise_bound() for scan in chosen)
        groups = self.series.encoding.sample_groups()
        self._held = (groups >= 0) & (groups % _ONE_IN == 0)

    @property
    def can_judge(self) -> bool:
        return len(self.frames) > 1 and bool(self.series.samples[:, self._held].any())

    def trial(self, maps: Array, prior: ConvexFunction) -> tuple[Array, float]:
        """A quick series, and its error on the held-out samples. `maps` is (set, coil, ...)."""
        A, y = self.series.operator(maps if len(maps) > 1 else maps[0]), self.series.samples
        strength = STRENGTH_PER_NOISE * (self._noise or norm(y) / y.size) * A.spectral_norm
        options: dict[str, Any] = {"tol": _TOL, "max_iter": _STEPS, "count_search": False, "progress": False}
        result = fit(A, y, prior, weights=~self._held, groups=-1, strength=strength, **options)
        if result.interrupted:
            raise KeyboardInterrupt
        misses = A.matvec(result.x.ravel()).reshape(y.shape) - y
        # Magnitudes, and not their squares, so that a spike has little say.
        return result.x, float(abs(misses[:, self._held]).sum() / abs(y[:, self._held]).sum())


class Across(Correction):
    """No fault, but a choice that is made like one: once, for all slices. It is given a whole series."""

    shared = True
    _option = Option(
        "across",
        None,
        '{"variation", "low_rank", "none"}, optional',
        'What ties the frames together. "variation" favours few changes in time. "low_rank" adds that '
        'neighbouring pixels follow few courses in time. "none" solves each frame alone. By default each is '
        "tried on a small version of the series; with a `prior` of your own, nothing is added to it.",
        lambda value, name: choice(value, name, ACROSS),
        "--across NAME",
        f"what ties frames together: {', '.join(ACROSS)}; by default chosen",
    )

    def estimate(self, series: Any) -> dict[str, Any]:
        across, prior, errors = series.options["across"], series.options["prior"], dict[str, float]()
        if across is None and isinstance(prior, str) and len(series.frames) > 1:
            across, errors = chosen_across(series.frames, prior)
        return {"across": across or "none", "across_errors": errors}

    def apply(self, series: Any, finding: dict[str, Any]) -> Any:
        return series._but(options=series.options | {"across": finding["across"]})

    def report(self, finding: dict[str, Any]) -> dict[str, Any]:
        return {}

    def _agreed(self, probes: list[Probe], name: str) -> dict[str, Any]:
        choices = [probe.findings[name]["across"] for probe in probes]
        return {"across": max(choices, key=choices.count), "across_errors": {}}


def chosen_across(models: list[Model], within: str) -> tuple[str, dict[str, float]]:
    """One of `ACROSS`, and the held-out error of each that was tried."""
    scans = [model.scan for model in models]
    shape = _small_shape(scans)
    pilot, maps = Pilot(scans, shape, _MOST_FRAMES), resampled(models[0].maps, shape)
    best, errors = ACROSS[0], dict[str, float]()
    for across in ACROSS if pilot.can_judge else ():
        errors[across] = pilot.trial(maps, series_prior(within, across, len(shape)))[1]
        if errors[across] < (1 - _WORTHWHILE[across]) * errors[best]:
            best = across
        elif across != best:
            break  # to assume still more would not help either
    return best, errors


def _small_shape(scans: list[Samples]) -> Shape:
    shape = scans[0].shape
    masks = [scan.encoding.mask for scan in scans if isinstance(scan, Cartesian)]
    for axis in (1, 0) if masks and len(shape) == 2 else ():
        small = tuple(min(n, _READOUT) if own == axis else n for own, n in enumerate(shape))
        if not any(np.diff(mask[*map(middle, shape, small)], axis=axis).any() for mask in masks):
            return small
    return tuple(min(n, _SIDE[len(shape)]) for n in shape)


def _reduced(scan: Samples, shape: Shape) -> Samples | None:
    """The middle of its k-space, which makes an image of `shape`; None if that is empty."""
    inner = [m if m == n else m - 2 * _RIM for m, n in zip(shape, scan.shape, strict=True)]
    if isinstance(scan, NonCartesian):
        cells = scan.trajectory * scan.shape
        measured = scan.measured & (abs(cells) <= np.divide(inner, 2)).all(axis=-1)
        return scan.of(scan.kspace, measured, cells / shape, shape) if measured.sum() > 1 else None
    assert isinstance(scan, Cartesian)
    measured = np.zeros(shape, bool)
    measured[*map(middle, shape, inner)] = scan.encoding.mask[*map(middle, scan.shape, inner)]
    kspace = scan.on_grid(scan.samples)[:, *map(middle, scan.shape, shape)]
    return scan.of(kspace, measured) if measured.sum() > 1 else None
