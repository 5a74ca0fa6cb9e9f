"""Writing an image in the format that its file name asks for."""

import importlib
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from .._core.checks import PathLike
from ._atomic import check_target, staged
from ._errors import FileError
from ._image import LAYOUT, Image

_WRITERS = {
    ".npy": "_numpy",
    ".cfl": "_cfl",
    ".png": "_png",
    ".tif": "_tiff",
    ".tiff": "_tiff",
    ".nii": "_nifti",
    ".nii.gz": "_nifti",
    ".h5": "_hdf5",
    ".hdf5": "_hdf5",
    ".zarr": "_zarr",
}
_MOST_PNG_PIXELS = 8192**2


def _writer(path: Path, shape: Sequence[int]) -> str:
    module = next((name for end, name in _WRITERS.items() if path.name.lower().endswith(end)), None)
    if module is None:
        raise FileError(f"{path}: the name of an output must end in one of {', '.join(_WRITERS)}")
    if module == "_png" and math.prod(shape) > _MOST_PNG_PIXELS:
        raise FileError(f"{path}: shape {tuple(shape)} is too much for one picture; write .tif, .h5 or .zarr")
    if module == "_nifti" and max(shape, default=0) > 32767:
        raise FileError(f"{path}: NIfTI holds at most 32767 values an axis, not {tuple(shape)}; write .h5")
    return module


def check_output(
    path: PathLike, shape: Sequence[int] = (), *, overwrite: bool = False, inputs: Iterable[PathLike] = ()
) -> None:
    """Raise now, before the work, what :func:`write_image` would raise after it.

    Parameters
    ----------
    path : path
    shape : tuple of int, optional
        Of the image, if known.
    overwrite : bool
        Whether an existing file may be replaced.
    inputs : iterable of path
        Files that must not be replaced even so.
    """
    _writer(Path(path), shape)
    check_target(Path(path), overwrite, inputs=inputs, size=math.prod(shape))


def plain(value: Any) -> Any:
    """`value` as JSON has it."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if isinstance(value, int | float | None) else str(value)


def check_voxel_size(voxel_size: Sequence[float] | None) -> None:
    if voxel_size is not None and not (
        np.ndim(voxel_size) == 1
        and len(voxel_size) in (2, 3)
        and all(0 < size < math.inf for size in voxel_size)
    ):
        raise ValueError(f"voxel_size must be 2 or 3 positive sizes, (z,) y and x; got {voxel_size!r}")


def make_record(
    ndim: int, stack: bool, voxel_size: Sequence[float] | None, unit: str | None, settings: Any
) -> dict[str, Any]:
    return {
        "layout": LAYOUT,
        "software": f"cfpimaging {__version__}",
        "axes": ["slice"] * stack + ["t", "z", "y", "x"][stack - ndim :],
        "voxel_size": None if voxel_size is None else [float(size) for size in voxel_size],
        "unit": None if voxel_size is None else unit,
        "settings": plain(settings or {}),
    }


def save(path: Path, image: Image, overwrite: bool, scratch: Path | None = None) -> None:
    module = importlib.import_module(f".{_writer(path, image.shape)}", __package__)
    with staged(path, overwrite, scratch) as draft:
        module.write(draft, image)


def write_image(
    path: PathLike,
    image: Any,
    *,
    stack: bool = False,
    voxel_size: Sequence[float] | None = None,
    unit: str | None = "mm",
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Write an image. The file appears whole or not at all.

    Parameters
    ----------
    path : path
        Its ending picks the format. ``.npy``, ``.cfl``, ``.h5`` and ``.zarr`` keep complex values;
        ``.tif``, ``.nii``, ``.nii.gz`` and ``.png`` hold their magnitude.
    image : array
        Of two to four axes. One in a file is copied a slice at a time.
    stack : bool
        Whether the first axis counts separate images.
    voxel_size : (y, x) or (z, y, x), optional
    unit : str or None
        Of `voxel_size`.
    settings : dict, optional
        Recorded as JSON, in all formats but ``.npy`` and ``.cfl``.
    overwrite : bool
        Whether an existing file may be replaced.
    """
    values = image if hasattr(image, "shape") and hasattr(image, "dtype") else np.asarray(image)
    if np.dtype(values.dtype).kind not in "biufc":
        hint = "; pass result.x" if hasattr(image, "x") else ""
        raise TypeError(f"image must hold numbers, got dtype {values.dtype}{hint}")
    if not 2 + stack <= len(values.shape) <= 4 or not all(values.shape):
        raise ValueError(f"image must have {2 + stack} to 4 axes, none empty; got shape {values.shape}")
    check_voxel_size(voxel_size)
    record = make_record(len(values.shape), stack, voxel_size, unit, settings)
    save(Path(path), Image(values, stack, record), overwrite)


def parse_record(source: PathLike, text: str) -> dict[str, Any]:
    try:
        record = json.loads(text)
        layout = record["layout"]
    except (ValueError, KeyError, TypeError):
        raise FileError(f"{source}: its cfpimaging record is damaged") from None
    if layout != LAYOUT:
        raise FileError(f"{source}: has layout {layout}, and this version reads {LAYOUT}; upgrade cfpimaging")
    return record
