"""Straight spokes: how to know them in a trajectory, and how far they show the object to reach."""

from dataclasses import dataclass

import numpy as np

from .._core.checks import Array

LARGEST_DELAY = 4  # samples; a readout that misses the middle by more is no spoke
_UNEVEN = 0.02  # the share by which steps along a spoke may differ
_SHORTEST = 16  # samples
_MOST_SPOKES = 64  # that are looked at, spread over the scan
_LOPSIDED = 0.4  # of its length: a spoke whose echo lies further from its middle starts at the centre


@dataclass(frozen=True)
class Spokes:
    """Sample t of spoke i lies at ``start[i] + t * step[i]``, in cycles per pixel."""

    start: Array
    step: Array
    #: (coil, spoke, sample), zero where nothing was measured.
    data: Array

    @property
    def echoes(self) -> Array:
        """Where along each spoke it comes nearest to zero frequency."""
        return np.asarray(-(self.start * self.step).sum(axis=1) / (self.step**2).sum(axis=1))


def as_spokes(kspace: Array, trajectory: Array) -> Spokes | None:
    """Some of the spokes, if the readouts are straight, evenly sampled and run through the middle."""
    if (readouts := straight_readouts(trajectory)) is None:
        return None
    points, steps = readouts
    data, length = kspace.reshape(len(kspace), *points.shape[:2]), points.shape[1]
    mostly_measured = 2 * data.any(axis=0).sum(axis=1) > length
    usable = np.flatnonzero(mostly_measured & steps.any(axis=1))
    if not usable.size:
        return None
    chosen = usable[np.linspace(0, len(usable) - 1, min(len(usable), _MOST_SPOKES)).round().astype(int)]
    spokes = Spokes(points[chosen, 0], steps[chosen], data[:, chosen])
    misses = np.linalg.norm(spokes.start + spokes.echoes[:, None] * spokes.step, axis=1)
    meet_the_middle = (misses <= LARGEST_DELAY * np.linalg.norm(spokes.step, axis=1)).all()
    run_through = (abs(spokes.echoes - length / 2) < _LOPSIDED * length).all()
    return spokes if meet_the_middle and run_through else None


def straight_readouts(trajectory: Array) -> tuple[Array, Array] | None:
    """The points as (readout, sample, axis) and each readout's step, if all are straight and even."""
    points = trajectory.reshape(-1, trajectory.shape[-1])
    steps = np.diff(points, axis=0)
    if len(points) < _SHORTEST or not steps[0].any():
        return None
    limit = _UNEVEN * np.linalg.norm(steps[0])
    length = int(np.argmax(np.linalg.norm(steps - steps[0], axis=1) > limit)) + 1  # of the first readout
    if length < _SHORTEST or len(points) % length:
        return None
    readouts = points.reshape(-1, length, points.shape[-1])
    mean_steps = (readouts[:, -1] - readouts[:, 0]) / (length - 1)
    bends = np.linalg.norm(np.diff(readouts, axis=1) - mean_steps[:, None], axis=-1)
    return (readouts, mean_steps) if bends.max() <= limit else None
