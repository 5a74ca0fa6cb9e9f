"""A scanner's readouts, described as ISMRMRD describes them: read in bulk, and put in their places."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._array import Array, Box, Shape
from .._errors import FileError, require_memory
from ._mr_header import narrow

#: ISMRMRD's flags, by the number of their bit.
NOISE, CALIBRATION, CALIBRATION_AND_IMAGING, REVERSED, NAVIGATOR = 19, 20, 21, 22, 23
SURFACE_CORRECTION = 29
#: The counters that place a readout along kz and along ky.
PARTITION, LINE = STEPS = ("kspace_encode_step_2", "kspace_encode_step_1")
COUNTERS = ("repetition", "set", "phase", "contrast", "slice")  # each value of these is another image
DIRECTIONS = ("slice_dir", "phase_dir", "read_dir")
#: What is used of an acquisition's header.
HEAD = np.dtype(
    [
        ("flags", "u8"),
        *((name, "u2") for name in ("number_of_samples", "discard_pre", "discard_post", "center_sample")),
        *((name, "u2") for name in ("active_channels", "encoding_space_ref", "trajectory_dimensions")),
        ("sample_time_us", "f4"),
        *((name, "f4", 3) for name in ("position", *DIRECTIONS)),
        ("idx", [*((name, "u2") for name in (*STEPS, *COUNTERS)), ("user", "u2", 8)]),
    ]
)


def flagged(heads: Array, *flags: int) -> Array:
    """Whether each acquisition has any of these flags, which count from 1."""
    return heads["flags"].astype(np.uint64) & np.uint64(sum(1 << (flag - 1) for flag in flags)) != 0


def kept(heads: Array) -> Array:
    """How many samples of each acquisition are to be used."""
    return heads["number_of_samples"].astype(int) - heads["discard_pre"] - heads["discard_post"]


@dataclass(frozen=True)
class Acquisitions:
    """Some rows of the file's table, in ascending order, with their headers."""

    path: Path
    #: Given rows, their headers and "data" or "traj", it reads that field of each as flat real numbers.
    numbers: Callable[[Array, Array, str], Iterable[Array]]
    rows: Array
    heads: Array

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: Array) -> "Acquisitions":
        return Acquisitions(self.path, self.numbers, self.rows[chosen], self.heads[chosen])

    def counter(self, name: str) -> Array:
        return self.heads["idx"][name].astype(int)

    def read(self, field: str) -> list[Array]:
        """For each, ``"data"`` as (coil, sample) or ``"traj"`` as (dimension, sample), less its discards."""
        values = self.numbers(self.rows, self.heads, field)
        counts = self.heads["active_channels" if field == "data" else "trajectory_dimensions"].tolist()
        lengths, starts = self.heads["number_of_samples"].tolist(), self.heads["discard_pre"].tolist()
        result = []
        for row, flat, count, length, start, used in zip(
            self.rows, values, counts, lengths, starts, kept(self.heads), strict=True
        ):
            if flat.size != count * length * (2 if field == "data" else 1):
                raise FileError(
                    f"{self.path}: acquisition {row} claims {count} × {length} values of {field}, "
                    f"but holds {flat.size} numbers"
                )
            flat = flat.astype(np.float32, copy=False)
            if field == "data":
                block = flat.view(np.complex64).reshape(count, length)
            else:
                block = flat.reshape(-1, count).T
            result.append(block[:, start : start + used])
        return result


def echo_centers(heads: Array) -> Array:
    """Where zero frequency lies among the kept samples, once reversed readouts are turned round."""
    centers = heads["center_sample"].astype(int) - heads["discard_pre"]
    centers = np.where(flagged(heads, REVERSED), kept(heads) - 1 - centers, centers)
    return np.where(heads["center_sample"] == 0, kept(heads) // 2, centers)  # 0: never filled in


def whole_echo(heads: Array) -> int:
    """How many samples the longest readout would have if its echo were not partial."""
    centers = echo_centers(heads)
    return 2 * int(np.maximum(centers, kept(heads) - centers).max())


@dataclass(frozen=True)
class Grid:
    """Fetches Cartesian frames. A line that was measured several times is averaged."""

    frames: list[Acquisitions]
    shape: Shape  # (coil, z, y, x), before the readout is narrowed
    offsets: tuple[int, int]  # added to the partition and line counters
    width: int  # of the readout, once its oversampling is removed

    def __call__(self, index: int, box: Box) -> Array:
        frame = self.frames[index]
        require_memory(frame.path, self.shape, np.complex64)
        kspace, visits = np.zeros(self.shape, np.complex64), np.zeros(self.shape[1:], np.float32)
        size, lengths = self.shape[-1], kept(frame.heads)
        places = zip(
            frame.counter(PARTITION) + self.offsets[0],
            frame.counter(LINE) + self.offsets[1],
            (size // 2 - echo_centers(frame.heads)).clip(0, size - lengths),
            flagged(frame.heads, REVERSED),
            strict=True,
        )
        for (z, y, x, backwards), line in zip(places, frame.read("data"), strict=True):
            kspace[:, z, y, x : x + line.shape[1]] += line[:, ::-1] if backwards else line
            visits[z, y, x : x + line.shape[1]] += 1
        kspace /= visits.clip(1)
        if self.width < size:
            kspace = narrow(kspace, self.width, -1)
        return (kspace if self.shape[1] > 1 else kspace[:, 0])[box]


@dataclass(frozen=True)
class Spokes:
    """Fetches non-Cartesian frames, or their trajectories, padded to one size."""

    frames: list[Acquisitions]
    field: str
    spokes: int
    samples: int
    ndim: int = 2

    def __call__(self, index: int, box: Box) -> Array:
        lines = self.frames[index].read(self.field)
        block = np.zeros((len(lines[0]), self.spokes, self.samples), lines[0].dtype)
        for spoke, line in enumerate(lines):
            block[:, spoke, : line.shape[1]] = line
        if self.field == "data":
            return block[box]
        # Stored as (kx, ky) or (kx, ky, kz), perhaps with a density weight after them. Ours end with kx.
        return np.moveaxis(block[: self.ndim][::-1], 0, -1)[box]
