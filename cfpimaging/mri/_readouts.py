"""The lines, spokes or arms of a scan, and how to undo an error of each."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft

from .._core.checks import Array, Shape
from ._samples import Cartesian, NonCartesian, Samples
from ._spokes import straight_readouts

MOST_GAIN = 0.7  # a line that is dimmer than half is mostly noise, and better left out


class Readouts(NamedTuple):
    """For each sample: its line's flat number, and its frequency along each direction of that line."""

    lines: Array
    frequencies: dict[str, Array]
    #: Off the grid, those directions as (line, axis).
    directions: dict[str, Array]
    #: If all lines lie on the grid without gaps: each sample's place in its line, and the lines' length.
    places: Array | None = None
    length: int = 0

    @classmethod
    def of(cls, scan: Samples, axis: int, whole: Shape) -> "Readouts":
        """`scan` may be the middle of the k-space of an image of shape `whole`, with lines along `axis`."""
        real = scan.samples.real.dtype
        if isinstance(scan, Cartesian):
            mask, sizes = scan.encoding.mask, np.delete(whole, axis)
            cells = np.array(np.nonzero(mask))
            across = np.delete(
                cells + (np.array(whole) // 2 - np.array(mask.shape) // 2)[:, None], axis, axis=0
            )
            along = {"shift": ((cells[axis] - mask.shape[axis] // 2) / whole[axis]).astype(real)}
            is_whole = mask.sum() == mask.any(axis).sum() * (np.ptp(cells[axis]) + 1)
            places = cells[axis] if is_whole else None
            return cls(np.ravel_multi_index(tuple(across), sizes), along, {}, places, mask.shape[axis])
        assert isinstance(scan, NonCartesian)
        points = scan.trajectory.reshape(-1, *scan.trajectory.shape[-2:]) * np.divide(scan.shape, whole)
        chords = points[:, -1] - points[:, 0]
        directions = {
            "shift": chords / np.linalg.norm(chords, axis=1, keepdims=True).clip(np.finfo(real).tiny)
        }
        if len(whole) == 2 and straight_readouts(scan.trajectory) is None:
            directions["side_shift"] = directions["shift"][:, ::-1] * [-1, 1]
        along = {name: np.einsum("lsa,la->ls", points, own).ravel() for name, own in directions.items()}
        along = {name: own[scan.places].astype(real) for name, own in along.items()}
        return cls(scan.places // scan.layout[-1], along, directions)

    @classmethod
    def joined(cls, frames: Sequence["Readouts"], count: int) -> "Readouts":
        """Of one frame's samples after the other's. Each frame has numbers for `count` lines."""
        lines = np.concatenate([own.lines + count * number for number, own in enumerate(frames)])
        names = [name for name in frames[0].frequencies if all(name in own.frequencies for own in frames)]
        along = {name: np.concatenate([own.frequencies[name] for own in frames]) for name in names}
        places = [own.places for own in frames if own.places is not None]
        return cls(
            lines, along, {}, np.concatenate(places) if len(places) == len(frames) else None, frames[0].length
        )

    @property
    def names(self) -> list[str]:
        """Of the errors that can be undone."""
        return ["phase", "gain", *self.frequencies, *["delay"] * (self.places is not None)]

    def undone(self, samples: Array, parameters: Mapping[str, Array]) -> Array:
        """The (coil, sample) without these errors."""
        if np.any(parameters.get("delay", 0)):
            ramps = np.exp(2j * np.pi * np.outer(parameters["delay"], scipy.fft.fftfreq(self.length)))
            samples = self._filtered(samples, ramps)
        own = {name: np.ravel(values)[self.lines] for name, values in parameters.items()}
        turns = own.get("phase", 0) - 2 * np.pi * sum(
            own.get(name, 0) * k for name, k in self.frequencies.items()
        )
        gains = np.clip(own.get("gain", 0), -MOST_GAIN, MOST_GAIN)
        return np.asarray(samples * np.exp(-gains - 1j * turns, dtype=samples.dtype))

    def slopes(self, predicted: Array) -> dict[str, Array]:
        turned = 1j * predicted
        slopes = {name: -2 * np.pi * k * turned for name, k in self.frequencies.items()}
        if self.places is not None:
            ramp = -2j * np.pi * scipy.fft.fftfreq(self.length)
            slopes["delay"] = self._filtered(
                predicted, np.broadcast_to(ramp, (self.lines.max() + 1, self.length))
            )
        return {"phase": turned, "gain": predicted} | slopes

    def _filtered(self, samples: Array, responses: Array) -> Array:
        """Each line, by its own row of `responses`."""
        is_used = np.bincount(self.lines, minlength=len(responses)) > 0
        cells = (np.cumsum(is_used) - 1)[self.lines] * self.length + self.places
        grid = np.zeros((len(samples), is_used.sum(), self.length), samples.dtype)
        grid.reshape(len(grid), -1)[:, cells] = samples
        spectra = scipy.fft.fft(grid, overwrite_x=True) * responses[is_used].astype(samples.dtype)
        return np.asarray(
            scipy.fft.ifft(spectra, overwrite_x=True).reshape(len(grid), -1).take(cells, axis=1)
        )
