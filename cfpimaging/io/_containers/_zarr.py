"""Zarr arrays and groups in a folder."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ..._core.inputs import declare
from .._array import Array, Box, StoredArray
from .._contents import Contents
from .._errors import reading
from .._image import Image
from .._writers._atomic import ZARR_METADATA


def read(path: Path) -> Contents:
    contents = Contents(path, "Zarr")
    for name in ZARR_METADATA:
        declare(path / name)
    with reading(path, "Zarr"):
        root = zarr.open(path, mode="r")
        members = [("", root)] if isinstance(root, zarr.Array) else sorted(root.members(max_depth=None))
        for inner, item in members:
            if isinstance(item, zarr.Array) and inner and "cfpimaging" in item.attrs:
                contents.texts[f"{inner}@output"] = str(path / inner)
            elif isinstance(item, zarr.Array):
                declare(path / inner)
            if isinstance(item, zarr.Array) and item.dtype.kind in "biufc":
                name, fetch = inner or "array", partial(_fetch, path.absolute() / inner)
                contents.arrays[name] = StoredArray(str(path / inner), item.shape, item.dtype, fetch)
                if item.ndim == 3 and item.chunks[1] >= item.shape[1]:
                    contents.texts[f"{name}@packed"] = "true"
                if "cfpimaging" in item.attrs:
                    contents.texts[f"{name}@cfpimaging"] = json.dumps(item.attrs["cfpimaging"])
        if isinstance(root, zarr.Group):
            _describe(contents, dict(root.attrs))
    return contents


def _describe(contents: Contents, attributes: dict[str, Any]) -> None:
    """In OME-Zarr, the array that is meant is the finest level."""
    for multiscale in attributes.get("ome", attributes).get("multiscales", [])[:1]:
        name = multiscale["datasets"][0]["path"]
        contents.texts[f"{name}@finest"] = "true"
        if "cfpimaging" in attributes:
            contents.texts[f"{name}@cfpimaging"] = json.dumps(attributes["cfpimaging"])


def _fetch(path: Path, box: Box) -> Array:
    return np.asarray(zarr.open_array(path, mode="r")[box])


def write(path: Path, image: Image) -> None:
    """One array of Zarr format 3, with a plane to a chunk."""
    outer = image.shape[:-2]
    array = zarr.create_array(
        path,
        shape=image.shape,
        dtype=image.dtype,
        chunks=(*[1] * len(outer), *image.shape[-2:]),
        dimension_names=image.record["axes"],
        attributes={"cfpimaging": image.record},
        zarr_format=3,
    )
    for place, plane in zip(np.ndindex(outer), image.planes(image.dtype), strict=True):
        array[*place, ...] = plane
