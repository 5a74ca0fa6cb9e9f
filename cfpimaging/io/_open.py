"""Finding out what a file is, by its first bytes where it has a signature."""

import errno
import glob
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._core.checks import PathLike
from .._core.inputs import declare, recording
from . import _pictures
from ._array import StoredArray, with_inputs
from ._containers import _cfl, _foreign, _matlab, _mrc, _numpy, _partial, _text
from ._contents import Contents, choose, declare_output
from ._ct import _scanner_files
from ._errors import FileError
from ._image import parse_record
from ._mri import _twix
from ._writers._atomic import is_zarr

Source = PathLike | Sequence[PathLike]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, 512, 1024, 2048, 4096)  # another program's header may come first, as MATLAB's does
_PICTURES = {
    "TIFF": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "PNG": (b"\x89PNG",),
    "JPEG": (b"\xff\xd8\xff",),
}
#: Endings that promise a signature. Without one, such a file is not tried as text.
_BINARY = {".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf", ".nx", ".nxs", ".mrd", ".tif", ".tiff"}
_KNOWN = ".npy, .npz, .cfl, MATLAB, HDF5, Siemens .dat, MRC, TIFF, PNG, JPEG, Zarr, NIfTI and tables as text"


def locate(source: Source) -> tuple[list[Path], str | None]:
    """The files that `source` stands for, and the array's name if it is given as ``file:name``."""
    if not isinstance(source, str | os.PathLike):
        if not isinstance(source, list | tuple) or not source:
            raise TypeError(f"path must be a file name or a list of TIFF files, got {type(source).__name__}")
        return locate(source[0]) if len(source) == 1 else ([Path(file) for file in source], None)
    text = os.path.expanduser(source)
    head, _, tail = text.rpartition(":")
    for name, variable in ((text, None), (head, tail)):
        for form in (name, f"{name}.cfl", f"{name}.CFL"):  # BART leaves the ending out
            if name and os.path.exists(form):
                return [Path(form)], variable
        if matches := glob.glob(name):
            return [Path(match) for match in matches], variable
    if os.path.isdir(f"{text}.partial"):
        raise FileError(
            f"{text}: is unfinished; run the same command again to resume it, or open {text}.partial"
        )
    raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), text)


def _read_folder(path: Path) -> Contents:
    if _partial.matches(path):
        return _partial.read(path)
    if is_zarr(path):
        from ._containers import _zarr

        return _zarr.read(path)
    return _pictures.read_folder(path)


def _read_file(path: Path) -> Contents:
    """Libraries that are slow to import are imported only for a file that needs them."""
    suffix = path.suffix.lower()
    if not path.is_file():
        raise FileError(f"{path}: is a pipe or a device; save its data to a file first")
    declare(path)
    with open(path, "rb") as file:
        start = file.read(_HDF5_OFFSETS[-1] + len(_HDF5))
    if not start:
        raise FileError(f"{path}: is empty")
    is_hdf5 = any(start.startswith(_HDF5, offset) for offset in _HDF5_OFFSETS)
    has_matlab_mark = start[126:128] in (b"IM", b"MI")  # its header ends with these, in either byte order
    if suffix in (".cfl", ".hdr"):
        return _cfl.read(path)
    if start.startswith(b"\x93NUMPY"):
        return _numpy.read_npy(path)
    if start.startswith(b"PK\3\4") and suffix not in (".xlsx", ".ods"):
        return _numpy.read_npz(path)
    if start.startswith(b"MATLAB") and has_matlab_mark:
        return _matlab.read_v73(path) if is_hdf5 else _matlab.read_v5(path)
    if is_hdf5:
        from ._containers import _hdf5

        _foreign.refuse_hdf5(contents := _hdf5.read(path))
        return contents
    for kind, signatures in _PICTURES.items():
        if start.startswith(signatures):
            return _pictures.read_picture(path, kind)
    if _scanner_files.is_settings(path):
        return _pictures.read_folder(path)
    if path.name.lower().endswith((".nii", ".nii.gz")):
        from ._containers import _nifti

        return _nifti.read(path)
    if suffix == ".mat" and has_matlab_mark:
        return _matlab.read_v5(path)
    if start.startswith(b"\x80") and suffix == ".npy":
        raise FileError(f"{path}: is a pickle, which could run code and is never loaded; use numpy.save")
    if _mrc.matches(path, start):
        return _mrc.read(path)
    if _twix.matches(path):
        return _twix.list_contents(path)
    _foreign.refuse_file(path, start, _text.is_text(start))
    if suffix in _BINARY:
        old = ", or of MATLAB 4 (save it again with -v7)" if suffix == ".mat" else ""
        raise FileError(
            f"{path}: does not begin as a {suffix} file does; it is damaged, truncated or misnamed{old}"
        )
    if not _text.is_text(start):
        raise FileError(f"{path}: is in no format known here; those are {_KNOWN}")
    return _text.read(path)


def open_source(source: Source, variable: str | None = None) -> tuple[Contents, str | None]:
    """The contents of a file, and the name of the array asked for in either way."""
    files, named = locate(source)
    if len(files) > 1:
        if other := next((file for file in files if not _pictures.kind_of(file)), None):
            raise FileError(
                f"{other}: only TIFF, PNG and JPEG files are read as a series; "
                "give one file at a time, or for several scans write into a folder"
            )
        contents = _pictures.read_files(files[0].parent, files)
    else:
        contents = _read_folder(files[0]) if files[0].is_dir() else _read_file(files[0])
    return contents, variable or named


def read_contents(path: Source) -> Contents:
    """List what a file holds, without reading its large arrays.

    Parameters
    ----------
    path : path
        A file; for a series of TIFF, PNG or JPEG files a folder, a pattern with ``*``, or a list of files.

    Returns
    -------
    Contents
        Its arrays and texts by name, and why any other entry cannot be read.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from cfpimaging import io
    >>> path = tempfile.mkdtemp() + "/scan.npz"
    >>> np.savez(path, counts=np.ones((6, 4)), angles=np.arange(6))
    >>> {name: array.shape for name, array in io.read_contents(path).arrays.items()}
    {'counts': (6, 4), 'angles': (6,)}
    """
    with recording() as inputs:
        contents = open_source(path)[0]
        for name in contents.arrays:
            declare_output(contents, name)
    return replace(
        contents, arrays={name: with_inputs(each, inputs) for name, each in contents.arrays.items()}
    )


def open_array(path: Source, variable: str | None = None) -> StoredArray:
    """One array of a file, read when it is indexed.

    Parameters
    ----------
    path : path
        As for :func:`read_contents`. ``"file:name"`` gives `variable` too. In the folder ``OUT.partial``
        of an unfinished volume, the slices that are still to do are NaN.
    variable : str, optional
        Its name, needed if the file holds several.

    Returns
    -------
    StoredArray
        In the shape that the file gives it.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from cfpimaging import io
    >>> path = tempfile.mkdtemp() + "/scan.npz"
    >>> np.savez(path, counts=np.ones((6, 4)), angles=np.arange(6) * 30)
    >>> io.open_array(f"{path}:angles")[-2:].tolist()
    [120, 150]
    """
    with recording() as inputs:
        contents, variable = open_source(path, variable)
        return with_inputs(contents.arrays[choose(contents, variable, "the one meant")], inputs)


def read_record(path: Source) -> dict[str, Any]:
    """The voxel size and settings that cfpimaging stored in an HDF5, Zarr, TIFF or NIfTI output.

    Parameters
    ----------
    path : path
        The output.

    Returns
    -------
    dict
        With "voxel_size", "unit", "axes", "settings" and the other keys that the manual's page on volumes
        lists.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from cfpimaging import io
    >>> path = tempfile.mkdtemp() + "/slice.h5"
    >>> io.write_image(path, np.eye(4), voxel_size=(0.5, 0.5), settings={"strength": 2})
    >>> record = io.read_record(path)
    >>> record["voxel_size"], record["unit"], record["settings"]
    ([0.5, 0.5], 'mm', {'strength': 2})
    """
    contents = read_contents(path)
    for name, text in contents.texts.items():
        if name.endswith("@cfpimaging"):
            return parse_record(contents.path, text)
    raise FileError(f"{path}: holds no cfpimaging record")
