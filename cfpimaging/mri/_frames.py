"""The frames of a series: their checks, their pooling for calibration, and one scan of them all."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._core import fft
from .._core.checks import Array, Shape, as_mask, floating, middle
from ..operators import Frames, MultiCoil, RowOperator
from ._arguments import as_samples
from ._samples import Cartesian, NonCartesian, Samples

_THUMBNAIL = 16  # samples a side, of the middle of k-space by which frames are compared
_ENOUGH_CENTER = 12  # samples a side: with so many in common, frames are pooled only where all were measured
_CHIRPS = 6  # sets of phases to try, where frames would cancel in their sum
_FAINT = 0.3  # of the frames' own brightness: what their sum must keep of it at each pixel


def as_frames(
    kspace: Any, mask: Any, trajectory: Any, shape: Shape | None, unit: str | None, maps: Array | None
) -> list[Samples]:
    """Check the arguments that describe a series."""
    is_list = isinstance(kspace, list | tuple)
    data = [floating(frame, "kspace") for frame in kspace] if is_list else floating(kspace, "kspace")
    if len(data if is_list or np.ndim(data) else ()) < 1 or data[0].ndim < (2 if trajectory is None else 1):
        raise ValueError(
            "kspace must be (frame, coil, ky, kx), or (frame, coil, spoke, sample) with a trajectory; "
            f"got shape {np.shape(data)}"
        )
    paths = _trajectories(trajectory, data)
    grid = data[0].shape[data[0].ndim > 2 :] if paths[0] is None else paths[0].shape[:-1]
    frames: list[Samples] = []
    for number, (own, kept, path) in enumerate(zip(data, _masks(mask, len(data), grid), paths, strict=True)):
        try:
            frames.append(as_samples(own, kept, path, shape, unit, maps))
        except ValueError as error:
            raise ValueError(f"in frame {number}, {error}") from None
        shape = frames[0].shape
    if len(coils := {len(frame.samples) for frame in frames}) > 1:
        raise ValueError(f"all frames of kspace must have the same coils, but they have {sorted(coils)}")
    return frames


def _trajectories(trajectory: Any, data: Sequence[Array] | Array) -> list[Any]:
    if trajectory is None:
        return [None] * len(data)
    each = [np.asarray(own) for own in trajectory] if np.iterable(trajectory) else []
    layouts = data[0].shape, data[0].shape[1:]
    if len(each) == len(data) and each[0].shape[:-1] in layouts and each[0].ndim > 1:
        return each
    if each and each[0].ndim > 2:
        raise ValueError(
            f"trajectory must be (spoke, sample, 2), or one such for each frame; but kspace has {len(data)} "
            f"frames of shape {data[0].shape}, and trajectory {len(each)} of shape {each[0].shape}"
        )
    return [np.asarray(trajectory)] * len(data)


def _masks(mask: Any, count: int, grid: Shape) -> list[ArrayLike | None]:
    if mask is None:
        return [None] * count
    masks = as_mask(mask)
    if masks.ndim <= len(grid):
        return [masks] * count
    if len(masks) not in (1, count):
        raise ValueError(
            f"mask must have shape {grid}, or one such for each of the {count} frames; got {masks.shape}"
        )
    return list(masks) * (count // len(masks))


def sampled_alike(frames: Sequence[Samples]) -> bool:
    def where(frame: Samples) -> Array:
        return frame.encoding.trajectory if isinstance(frame, NonCartesian) else frame.places

    return all(np.array_equal(where(frame), where(frames[0])) for frame in frames)


def _visits(frames: Sequence[Samples]) -> Array:
    """How many frames on the grid measured each sample."""
    places = np.concatenate([frame.places for frame in frames])
    return np.bincount(places, minlength=frames[0].encoding.shape[1]).reshape(frames[0].shape)


def share_a_center(frames: Sequence[Samples]) -> bool:
    """Whether all measured the same samples, as far as coil maps need them."""
    if sampled_alike(frames) or not isinstance(frames[0], Cartesian):
        return sampled_alike(frames)
    center = tuple(middle(n, min(n, _ENOUGH_CENTER)) for n in frames[0].shape)
    return bool((_visits(frames)[center] == len(frames)).all())


def pooled(frames: Sequence[Samples]) -> Samples:
    """One scan of the same coils, made of all frames: it fills the gaps that each of them has."""
    first, centers = frames[0], np.stack([_center(frame) for frame in frames])
    if isinstance(first, NonCartesian):
        spokes: Any = frames
        if sampled_alike(frames):
            kspace: Any = sum(w * own.kspace for w, own in zip(_safe_phases(centers), spokes, strict=True))
            return first.of(kspace / len(frames), first.measured, first.trajectory, first.shape)
        turned = [w * frame.kspace for w, frame in zip(_agreeing_phases(centers), spokes, strict=True)]
        measured, trajectory = (
            np.concatenate([getattr(frame, name) for frame in spokes]) for name in ("measured", "trajectory")
        )
        return first.of(np.concatenate(turned, axis=1), measured, trajectory, first.shape)
    visits, suffices = _visits(frames), share_a_center(frames)
    total = np.zeros((len(first.samples), visits.size), first.samples.dtype)
    for phase, frame in zip((_safe_phases if suffices else _agreeing_phases)(centers), frames, strict=True):
        total[:, frame.places] += phase * frame.samples
    total /= visits.ravel().clip(1).astype(total.real.dtype)
    return Cartesian.of(total.reshape(-1, *first.shape), visits >= (len(frames) if suffices else 1))


def _center(frame: Samples) -> Array:
    """The middle of each coil's k-space, on the grid."""
    if isinstance(frame, Cartesian):
        grid = frame.on_grid(frame.samples)
    else:
        grid = fft.centred(frame.coil_images(), tuple(range(1, len(frame.shape) + 1)))
    return grid[:, *(middle(n, min(n, _THUMBNAIL)) for n in frame.shape)].copy()


def _agreeing_phases(centers: Array) -> Array:
    """A factor of length 1 for each frame, which turns it most nearly into the strongest one."""
    flat = centers.reshape(len(centers), -1)
    products = flat.conj() @ flat[np.linalg.norm(flat, axis=1).argmax()]
    return np.exp(1j * np.angle(products)).astype(centers.dtype)


def _safe_phases(centers: Array) -> Array:
    """Such factors, with which no part of the object cancels in the frames' sum.

    Fat and water turn against each other from echo to echo. What is missing from the sum would get no maps.
    """
    images = fft.centred(centers, tuple(range(2, centers.ndim)), inverse=True)
    own = np.linalg.norm(images, axis=1).mean(axis=0)
    turns = np.multiply.outer(np.arange(_CHIRPS), np.arange(len(centers)) ** 2) / (_CHIRPS * len(centers))
    trials = _agreeing_phases(centers) * np.exp(2j * np.pi * turns).astype(centers.dtype)
    sums = np.linalg.norm(np.tensordot(trials, images, 1), axis=1) / len(centers)
    shortfalls = np.maximum(_FAINT * own - sums, 0).reshape(_CHIRPS, -1)
    return trials[np.linalg.norm(shortfalls, axis=1).argmin()]


@dataclass(frozen=True, eq=False)
class SeriesSamples(Samples):
    """The samples of all frames, one frame after the other. `shape` is that of one frame."""

    encoding: Frames

    @classmethod
    def of(cls, frames: Sequence[Samples]) -> Self:
        samples = np.concatenate([frame.samples for frame in frames], axis=1)
        alike = sampled_alike(frames)
        encoding = Frames([(frames[0] if alike else frame).encoding for frame in frames])
        return cls(samples, frames[0].shape, encoding, encoding.dimsd, np.arange(samples.shape[1]))

    def operator(self, maps: Array) -> RowOperator:
        distinct = {id(part): part for part in self.encoding.parts}
        seen = {key: MultiCoil(maps, part) for key, part in distinct.items()}
        return Frames([seen[id(part)] for part in self.encoding.parts])
