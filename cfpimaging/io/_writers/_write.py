"""Writing an image in the format that its file name asks for."""

import importlib
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ..._core.checks import PathLike
from ..._core.inputs import recording
from .._containers._partial import folder_of, note_draft
from .._errors import FileError, require
from .._image import LAYOUT, Image
from .._placement import Placement, affine
from ._atomic import check_target, parts, spare_inputs, staged
from ._declare import declare_arrays, declare_sources

_WRITERS = {
    ".npy": ".._containers._numpy",
    ".cfl": ".._containers._cfl",
    ".png": ".._containers._png",
    ".gif": "._gif",
    ".tif": ".._containers._tiff",
    ".tiff": ".._containers._tiff",
    ".nii": ".._containers._nifti",
    ".nii.gz": ".._containers._nifti",
    ".mrc": ".._containers._mrc",
    ".dcm": "._dicom",
    ".h5": ".._containers._hdf5",
    ".hdf5": ".._containers._hdf5",
    ".ome.zarr": "._ome_zarr",
    ".zarr": ".._containers._zarr",
}
#: The library that an ending needs, and our extra that brings it.
_EXTRAS = {".mrc": ("mrcfile", "mrc"), ".dcm": ("pydicom", "dicom")}
_LONGEST_DICOM_AXIS = 2**16 - 1
_MOST_PNG_PIXELS = 8192**2  # a picture is made in memory, and Pillow warns on opening one much larger
_LONGEST_NIFTI_AXIS = 2**15 - 1  # its header has 16 bits for a size, with a sign


def writer_for(path: Path, shape: Sequence[int] = ()) -> str:
    """The module that writes `path`. It is named and not imported, since some take long to import."""
    module = next((name for end, name in _WRITERS.items() if path.name.lower().endswith(end)), None)
    if module is None:
        raise FileError(f"{path}: the name of an output must end in one of {', '.join(_WRITERS)}")
    if module.endswith(("_png", "_gif")) and math.prod(shape) > _MOST_PNG_PIXELS:
        raise FileError(f"{path}: shape {tuple(shape)} is too much for one picture; write .tif, .h5 or .zarr")
    if module.endswith("_nifti") and max(shape, default=0) > _LONGEST_NIFTI_AXIS:
        raise FileError(
            f"{path}: NIfTI holds at most {_LONGEST_NIFTI_AXIS} values an axis, not {tuple(shape)}; write .h5"
        )
    if module.endswith("_dicom") and max(shape[-2:], default=0) > _LONGEST_DICOM_AXIS:
        raise FileError(f"{path}: DICOM holds at most {_LONGEST_DICOM_AXIS} pixels a side; write .h5")
    if path.suffix.lower() in _EXTRAS:
        require(*_EXTRAS[path.suffix.lower()], f"{path}: is to be a {path.suffix} file")
    return module


def check_attributes(path: PathLike | None, dicom: Mapping[str, Any] | None) -> None:
    """Raise unless the output can hold these DICOM attributes."""
    if dicom is not None and not isinstance(dicom, Mapping):
        raise TypeError(f"dicom must be a dict such as {{'PatientID': '7'}}, got {type(dicom).__name__}")
    if dicom and (path is None or not writer_for(Path(path)).endswith("_dicom")):
        raise ValueError("DICOM attributes were given, but the output's name does not end in .dcm")
    if dicom:
        from ._dicom import attributes

        attributes(dicom)


def check_output(
    path: PathLike, shape: Sequence[int] = (), *, overwrite: bool = False, inputs: Iterable[PathLike] = ()
) -> None:
    """Raise now, before the work, what :func:`write_image` would raise after it.

    Parameters
    ----------
    path : path
        The output. Its ending must name a format, and its folder must exist and have room.
    shape : tuple of int, optional
        Of the image, if known.
    overwrite : bool
        Whether an existing file may be replaced.
    inputs : iterable of path
        Files and folders that must not be replaced even so. Nor must what reading them would read: the
        views in a folder, or the files that an HDF5 file links to.

    Raises
    ------
    FileError
        If the name, the shape or a file that is there forbids it.
    OSError
        If the folder may not be written to, or the disk is too full.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from cfpimaging import io
    >>> path = tempfile.mkdtemp() + "/scan.npy"
    >>> np.save(path, np.ones((4, 4)))
    >>> try:
    ...     io.check_output(path, overwrite=True, inputs=[path])
    ... except io.FileError as error:
    ...     print(str(error).removeprefix(f"{path}: "))
    is an input of this run; choose another name for the output
    """
    writer_for(Path(path), shape)
    check_inputs([Path(path)], inputs)
    check_room(Path(path), shape, math.prod(shape), overwrite)  # a value takes a byte at least


@recording()
def check_inputs(
    outputs: Iterable[Path], sources: Iterable[PathLike] = (), arrays: Iterable[Any] = ()
) -> None:
    """Raise if an output, or the folder of its chunks, would touch a file of the `sources` or `arrays`."""
    targets = [target for output in outputs if output.name for target in (output, folder_of(output))]
    declare_arrays(arrays)
    if any(part.exists() for target in targets for part in parts(target)):  # else spare the opening
        declare_sources(sources)
    spare_inputs(targets)


def check_room(path: Path, shape: Sequence[int], size: int, overwrite: bool) -> None:
    """`check_output`, for a run that knows how many bytes it will put on the disk."""
    writer_for(path, shape)
    check_target(path, overwrite, size=size)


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


def describe(
    values: Any,
    stack: bool,
    voxel_size: Sequence[float] | None,
    unit: str | None,
    settings: Any,
    placement: Placement | None = None,
    dicom: Mapping[str, Any] | None = None,
) -> Image:
    """`values` with their record."""
    axes = ["t", "z", "y", "x"][-len(values.shape) :]
    if stack:
        axes[0] = "slice"
    record = {
        "layout": LAYOUT,
        "software": f"cfpimaging {__version__}",
        "axes": axes,
        "voxel_size": None if voxel_size is None else [float(size) for size in voxel_size],
        "unit": None if voxel_size is None else unit,
        "settings": plain(settings or {}),
    }
    if placement is not None:
        record["images"] = plain(placement.counters)
        one_image = values.shape[1:] if stack else values.shape
        matrix = affine(placement, one_image, voxel_size if unit == "mm" else None)
        if matrix is not None:
            record["affine"] = matrix.tolist()
        elif placement.centers is not None:
            record |= plain({"centers": placement.centers, "directions": placement.directions})
    return Image(values, stack, record, placement, attributes=dicom)


def check_placement(placement: Placement | None, count: int) -> None:
    if placement is not None and not isinstance(placement, Placement):
        raise TypeError(f"placement must be an io.Placement, got {type(placement).__name__}")
    if placement is not None and len(placement) != count:
        raise ValueError(
            f"placement describes {len(placement)} images, but there are {count}; "
            "index it as the images were, as in placement[2:5]"
        )


def save(path: Path, image: Image, overwrite: bool, scratch: Path | None = None) -> None:
    module = importlib.import_module(writer_for(path, image.shape), __package__)
    with staged(path, overwrite, scratch) as draft:
        module.write(draft, image)
        if scratch is not None:
            note_draft(scratch, draft)


@recording()
def write_image(
    path: PathLike,
    image: Any,
    *,
    stack: bool = False,
    voxel_size: Sequence[float] | None = None,
    unit: str | None = "mm",
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    placement: Placement | None = None,
    dicom: Mapping[str, Any] | None = None,
) -> None:
    """Write an image. The file appears whole or not at all.

    Parameters
    ----------
    path : path
        Its ending picks the format. ``.npy``, ``.cfl``, ``.h5`` and ``.zarr`` keep complex values;
        ``.tif``, ``.nii``, ``.nii.gz``, ``.ome.zarr``, ``.mrc``, ``.dcm``, ``.png`` and the animated
        ``.gif`` hold their magnitude. For several planes, ``.dcm`` is a folder with a file for each.
    image : array
        Of two to four axes. One in a file is copied a slice at a time. ``.png`` and ``.tif`` take a real
        one of shape (y, x, 3) for red, green and blue, unless it is a `stack`.
    stack : bool
        Whether the first axis counts separate images.
    voxel_size : (y, x) or (z, y, x), optional
        The distance from one pixel to the next along each axis.
    unit : str or None
        Of `voxel_size`.
    settings : dict, optional
        Recorded as JSON, in all formats but ``.npy``, ``.cfl``, ``.mrc`` and ``.dcm``.
    overwrite : bool
        Whether an existing file may be replaced. One that `image` is read from never is.
    placement : Placement, optional
        Of the image, or of each in the stack. NIfTI and DICOM then have the patient's orientation, and
        NIfTI, BART, MRC and OME-Zarr have frames on an axis of their own.
    dicom : dict, optional
        Attributes for a ``.dcm`` output, by keyword, such as ``{"PatientID": "7"}``. Without them it says
        nothing of the patient.

    Raises
    ------
    FileError, OSError
        As :func:`check_output` does.

    References
    ----------
    J. Moore et al., "OME-Zarr: a cloud-optimized bioimaging file format with international community
    support", Histochemistry and Cell Biology 160, 2023.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from cfpimaging import io
    >>> path = tempfile.mkdtemp() + "/image.tif"
    >>> io.write_image(path, np.array([[3 + 4j, 0], [0, -2]]), voxel_size=(0.5, 0.5))
    >>> io.open_array(path)[...].tolist()
    [[5.0, 0.0], [0.0, 2.0]]
    """
    values = image if hasattr(image, "shape") and hasattr(image, "dtype") else np.asarray(image)
    if np.dtype(values.dtype).kind not in "biufc":
        hint = "; pass result.x" if hasattr(image, "x") else ""
        raise TypeError(f"image must hold numbers, got dtype {values.dtype}{hint}")
    fewest = 3 if stack else 2
    if not fewest <= len(values.shape) <= 4 or not all(values.shape):
        raise ValueError(f"image must have {fewest} to 4 axes, none empty; got shape {values.shape}")
    check_voxel_size(voxel_size)
    check_placement(placement, values.shape[0] if stack else 1)
    check_attributes(path, dicom)
    declare_arrays([values])
    save(Path(path), describe(values, stack, voxel_size, unit, settings, placement, dicom), overwrite)
