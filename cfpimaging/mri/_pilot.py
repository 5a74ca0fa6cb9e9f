"""A small version of a series, which tells at little cost which priors and maps suit the whole."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._core.checks import Array, Shape, choice, middle, norm
from ..fitting import cross_validate
from ..pipeline import Correction, Option, Probe
from ..sets import ConvexFunction
from ._coarse import coarse_shape, resampled
from ._fitting import STRENGTH_PER_NOISE, rough_fit
from ._frames import SeriesSamples
from ._model import Model
from ._samples import Cartesian, Samples, reduced
from ._series_priors import ACROSS, series_prior

_READOUT = 16  # pixels along it, where fewer lose no line
_MOST_FRAMES = 8  # that follow each other: enough to show what they share


class Pilot:
    """Some frames in the middle of a series, for images of `shape`."""

    def __init__(self, scans: list[Samples], shape: Shape) -> None:
        chosen = scans[middle(len(scans), min(len(scans), _MOST_FRAMES))]
        self.frames = [small for small in (reduced(scan, shape) for scan in chosen) if small is not None]
        self.series = SeriesSamples.of(self.frames or chosen)
        self._noise = min(scan.noise_bound() for scan in chosen)
        self.groups = self.series.encoding.sample_groups()

    def without(self, held: Array) -> list[Samples]:
        """The frames, with zeros for the `held` samples."""
        masks = np.split(held, np.cumsum([len(frame.places) for frame in self.frames[:-1]]))
        pairs = zip(self.frames, masks, strict=True)
        return [replace(frame, samples=frame.samples * ~own) for frame, own in pairs]

    def trial(self, maps: Array, prior: ConvexFunction, held: Array) -> tuple[Array, Array]:
        """A quick series that has not seen the `held` samples, and its residual. `maps` has sets."""
        A, y = self.series.operator(maps if len(maps) > 1 else maps[0]), self.series.samples
        strength = STRENGTH_PER_NOISE * (self._noise or norm(y) / y.size) * A.spectral_norm
        x = rough_fit(A, y, prior, weights=~held, groups=-1, strength=strength)
        return x, abs(A.matvec(x.ravel()).reshape(y.shape) - y).sum(axis=0)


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
    pilot, maps = Pilot(scans, shape), resampled(models[0].maps, shape)
    residuals, totals = dict[tuple[str, bytes], Array](), dict[str, float]()

    def residual(across: str, held: Array) -> Array:
        if (key := (across, held.tobytes())) not in residuals:
            residuals[key] = own = pilot.trial(maps, series_prior(within, across, len(shape)), held)[1]
            size = abs(pilot.series.samples[:, held]).sum() or 1
            totals.setdefault(across, float(own[held].sum() / size))
        return residuals[key]

    best = ACROSS[0]
    for across in ACROSS[1:] if len(pilot.frames) > 1 else ():
        # All share one grid. And most of the error may be noise, beside which a large gain looks small.
        rivals = partial(residual, best), partial(residual, across)
        if not cross_validate(*rivals, pilot.groups, errors=1, material=0):
            break  # to assume still more would not help either
        best = across
    return best, {across: totals[across] for across in ACROSS if across in totals}


def _small_shape(scans: list[Samples]) -> Shape:
    shape = scans[0].shape
    masks = [scan.encoding.mask for scan in scans if isinstance(scan, Cartesian)]
    for axis in (1, 0) if masks and len(shape) == 2 else ():
        small = tuple(min(n, _READOUT) if own == axis else n for own, n in enumerate(shape))
        if not any(np.diff(mask[*map(middle, shape, small)], axis=axis).any() for mask in masks):
            return small
    return coarse_shape(shape)
