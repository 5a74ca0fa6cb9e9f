"""Choosing the prior's strength by how well it predicts views that were held out."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._core.checks import Array, norm
from ..engine._result import Result, Status
from ._fit import Fit

_FACTOR = 2.5  # between neighbouring strengths
_FIRST, _LOWEST, _HIGHEST = 2, -6, 7  # powers of it, from the strength that the noise alone calls for
_HELD_OUT = 1 / 8
# Held-out views favour too weak a prior: what it lets in lies along the directions that were fitted. So
# near and below what the noise calls for, a weaker one must lower the error by this power of the
# strength. The same holds throughout where the error is mostly not noise.
_EVIDENCE = 0.15
_TOL = 2.5e-3


class Choice(NamedTuple):
    strength: float
    held_out_error: float | None = None
    start: Result | None = None


def choose(fit: Fit, roughness: float, noise: float | None, seed: int, **options: Any) -> Choice:
    """Walk downhill in held-out error, with warm starts.

    `roughness` is the noise as estimated from the data. If the known `noise` is much lower, the rest is
    detail that the pixels may or may not be able to hold, and only the search can tell.
    """
    if noise is not None and noise >= 0.7 * roughness:
        return Choice(fit.strength_for(noise))
    baseline, held = fit.strength_for(roughness), _held_out(fit.A.radians, seed)
    size = norm(fit.y[held])
    if size == 0:
        return Choice(baseline)
    training, judge = fit.views(~held), fit.A._views(held)
    noise_norm = roughness * math.sqrt(np.count_nonzero(judge._weights))
    misses: dict[int, Array] = {}

    def score(power: int) -> float:
        doubt = np.interp(norm(misses[_FIRST]), [3 * noise_norm, 6 * noise_norm], [0, 0.8])
        evidence = _EVIDENCE * (1.0 if power < 0.5 else float(doubt))
        return _image_error(misses[power], noise_norm) * _FACTOR ** (evidence * (0.5 - power))

    best, start = _FIRST, None
    power: int | None = _FIRST
    while power is not None:
        strength = baseline * _FACTOR**power
        result = training.run(strength, start, tol=_TOL, **options)
        if result.status is Status.STOPPED:
            return Choice(strength, None, result)
        misses[power] = judge._forward(result.x) - fit.y[held]
        if score(power) <= score(best):
            best, start = power, result
        untried = (p for p in (best - 1, best + 1) if p not in misses and _LOWEST <= p <= _HIGHEST)
        power = next(untried, None)
    shift = vertex(*map(score, (best - 1, best, best + 1))) if _LOWEST < best < _HIGHEST else 0.0
    least = fit.strength_for(noise) if noise else 0.0
    return Choice(max(baseline * _FACTOR ** (best + shift), least), norm(misses[best]) / size, start)


def _image_error(misses: Array, noise_norm: float) -> float:
    """The error in the image, up to a factor, that these misses of whole views stand for.

    By the Fourier slice theorem their power counts by its frequency; the taper spares the finest scale,
    which is nearly all noise. No image predicts the noise, so that is taken out, though never all.
    """
    frequencies = abs(np.fft.fftfreq(2 * misses.shape[1]))
    ramp = frequencies * np.cos(np.pi * frequencies) ** 2
    power = (abs(np.fft.fft(misses.astype(float), len(ramp))) ** 2).sum(axis=0) @ ramp / ramp.sum()
    return math.sqrt(max(power - noise_norm**2, power / 4))


def vertex(left: float, middle: float, right: float) -> float:
    """Where the parabola through values at −1, 0 and 1 is least, if `middle` is the least of them."""
    curvature = left - 2 * middle + right
    return (left - right) / (2 * curvature) if curvature > 0 else 0.0


def _held_out(radians: Array, seed: int) -> Array:
    """A mask of views in evenly spread directions. Opposite views would give each other away."""
    _, direction = np.unique(np.round(radians / np.pi % 1, 5) % 1, return_inverse=True)
    total = direction.max() + 1
    count = math.ceil(total * _HELD_OUT) if total >= 5 else 0
    places = (np.arange(count) + np.random.default_rng(seed).random()) * total / max(count, 1)
    return np.isin(direction, places.astype(int))
