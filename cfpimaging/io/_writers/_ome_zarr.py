"""OME-Zarr 0.5, for viewers: the magnitude, and copies of it that are each half as fine as the last."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from .._array import Array
from .._image import Image

_TILE = 512  # pixels a side of a chunk
_OVERVIEW = 256  # and at most of the coarsest level


def _shrunk(block: Array, factors: list[int]) -> Array:
    """The mean over cells of this size. At an odd end the last value is repeated."""
    block = np.pad(
        block, [(0, -size % factor) for size, factor in zip(block.shape, factors, strict=True)], "edge"
    )
    cells = [n for size, factor in zip(block.shape, factors, strict=True) for n in (size // factor, factor)]
    return block.reshape(cells).mean(axis=tuple(range(1, len(cells), 2)))


def _factors(shape: tuple[int, ...], scale: Array, names: str) -> list[int]:
    """What the next level halves: planes always, and z once its steps are no longer than theirs would be."""
    return [
        2 if size > 1 and (name in "yx" or (name == "z" and step < 2 * scale[-2:].min())) else 1
        for name, size, step in zip(names, shape, scale, strict=True)
    ]


def _level(group: zarr.Group, number: int, shape: tuple[int, ...], names: str) -> zarr.Array:
    chunks = (*[1] * (len(shape) - 2), *(min(size, _TILE) for size in shape[-2:]))
    return group.create_array(
        str(number), shape=shape, dtype="float32", chunks=chunks, dimension_names=[*names]
    )


def _dataset(number: int, scale: Array, finest: Array) -> dict[str, Any]:
    """The metadata of one level: its voxel's size, and its shift against the finest level."""
    steps = [
        {"type": "scale", "scale": scale.tolist()},
        {"type": "translation", "translation": ((scale - finest) / 2).tolist()},  # to a cell's centre
    ]
    return {"path": str(number), "coordinateTransformations": steps}


def write(path: Path, image: Image) -> None:
    image = image.frames_apart().for_viewers()
    names = "tzyx"[-len(image.shape) :]
    finest = scale = np.array([1.0] * 4 + (image.record["voxel_size"] or []))[-len(names) :]
    group = zarr.create_group(path, zarr_format=3)
    level, datasets = _level(group, 0, image.shape, names), [_dataset(0, scale, finest)]
    for place, plane in zip(np.ndindex(image.shape[:-2]), image.planes(np.float32), strict=True):
        level[*place, ...] = plane
    while max(level.shape[-2:]) > _OVERVIEW:
        finer, factors = level, _factors(level.shape, scale, names)
        shape = tuple(math.ceil(size / factor) for size, factor in zip(finer.shape, factors, strict=True))
        level, scale = _level(group, len(datasets), shape, names), scale * factors
        for place in np.ndindex(shape[:-2]):
            cell = tuple(
                slice(i * factor, (i + 1) * factor) for i, factor in zip(place, factors, strict=False)
            )
            level[*place, ...] = _shrunk(np.asarray(finer[cell]), factors).reshape(shape[-2:])
        datasets.append(_dataset(len(datasets), scale, finest))
    measured = "zyx"[-len(image.record["voxel_size"]) :] if image.record["unit"] == "mm" else ""
    axes = [
        {"name": name, "type": "time" if name == "t" else "space"}
        | ({"unit": "millimeter"} if name in measured else {})
        for name in names
    ]
    multiscale = {"name": "image", "axes": axes, "datasets": datasets, "type": "mean"}
    group.update_attributes(
        {"ome": {"version": "0.5", "multiscales": [multiscale]}, "cfpimaging": image.record}
    )
