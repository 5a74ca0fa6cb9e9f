"""A CT scan from any of the formats."""

import numbers
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.advice import setting
from ..._core.inputs import declared, recording
from .. import _axes
from .._array import Array, StoredArray, arranged, squeezed, with_inputs
from .._axes import Axes
from .._containers import _mrc, _series
from .._contents import Contents, beside, choose, millimetres, one_of, planes
from .._errors import FileError
from .._open import Source, open_source
from .._scans import CTScan
from . import _angles, _exchange, _fields, _nxtomo, _scanner_folder
from ._unpacked import unpacking

PROJECTIONS = {
    "sinogram",
    "sinograms",
    "sino",
    "projections",
    "projection",
    "proj",
    "projs",
    "tomo",
    "counts",
}
_ORDER = ("angle", "column")


def _named_axes(array: StoredArray, axes: Axes | None) -> tuple[StoredArray, list[str]]:
    """The array without its idle axes, and a name for each of the others."""
    if axes is not None:
        return _axes.parse(array, axes, _ORDER, ["slice"])
    array = squeezed(array)
    if array.ndim not in (2, 3):
        raise FileError(
            f"{array.source}: expected (angle, column) or (angle, slice, column), got shape {array.shape}"
        )
    return array, ["angle", "slice", "column"] if array.ndim == 3 else list(_ORDER)


def _fan(contents: Contents, name: str, scan: CTScan) -> CTScan:
    """`scan` with the geometry from a struct in the manner of the Helsinki tomography data sets."""
    origin = beside(contents, name, {"distancesourceorigin"})
    if origin is None:
        return scan
    struct = origin[: origin.rfind(".") + 1]
    unit = contents.texts.get(f"{struct}distanceUnit", "mm")
    near, far, binned, pixel = (
        millimetres(contents, struct + field, unit)
        for field in ("distanceSourceOrigin", "distanceSourceDetector", "pixelSizePost", "pixelSize")
    )
    return replace(scan, source_origin=near, source_detector=far, pitch=binned or pixel)


def _views(array: StoredArray, names: list[str]) -> StoredArray:
    """(angle, slice, column)."""
    return arranged(_axes.in_order(array, names, _ORDER), [1, 0, 2])


def _turned_to_fit(array: StoredArray, names: list[str], count: int) -> list[str]:
    """The names of the axes, changed if the array can only be sinograms with `count` angles."""
    views = array.shape[0]
    # One angle too many is more often a list with a heading, or with both 0° and 180°.
    if count in (views, views + 1) or array.shape[1] != count or count in array.shape[2:]:
        return names
    return ["column", "angle"] if array.ndim == 2 else ["slice", "angle", "column"]


def _from_arrays(
    contents: Contents, variable: str | None, axes: Axes | None, angles: Any, unit: str | None, own: list[str]
) -> tuple[CTScan, list[str]]:
    """The scan with those of the file's fields that are named in `own`, and the names of its array's axes."""
    candidates = [name for name in planes(contents) if not _fields.role(name)]
    name = choose(contents, variable, "the projections", PROJECTIONS, candidates)
    array, names = _named_axes(contents.arrays[name], axes)
    degrees, notes = None, []
    if files := contents.texts.get(f"{name}@files"):
        notes.append(f"the series runs from {files}")
        if _is_range(angles) and f"{name}@gap" in contents.texts:
            warnings.warn(f"{notes[0]}, so even steps are probably wrong; list the angles", stacklevel=4)
    if angles is not None and not _is_range(angles):
        degrees, note = _angles.open_angles(angles, unit)
        degrees, matched = _series.angles_by_name(contents, name, degrees)
        notes += [note, *matched]
    elif angles is None and (found := beside(contents, name, _angles.NAMES)):
        degrees, note = _angles.angles_of(contents, found, unit)
        notes.append(f"{found}: {note}")
    elif angles is None and (sidecar := contents.texts.get(f"{name}@degrees_file")):
        degrees = _angles.read_angles(sidecar, unit or "degrees")
        notes.append(f"angles read from {sidecar}, as {unit or 'degrees'}")
    elif angles is None and (listed := contents.texts.get(f"{name}@degrees")):
        degrees = np.array(listed.split(), float)
        notes.append(f"angles read from {contents.texts[f'{name}@degrees_source']}")
    given = names
    if axes is None and degrees is not None and contents.format != _mrc.FORMAT:
        names = _turned_to_fit(array, names, len(degrees))
    reading = _axes.describe(array, names)
    if names != given:
        reading += ", transposed to match the angles"
    scan = CTScan(contents.format, _views(array, names), degrees, notes=(reading, *notes))
    if degrees is not None:
        _check_count(degrees, scan.projections, names)
    for role in own:
        scan = _fields.with_found(scan, role, contents, _fields.find(contents, name, role), names)
    pitch, row_pitch = (_pixel(contents, name, axis) for axis in ("column", "row"))
    if names[-1] == "column":
        scan = replace(scan, pitch=pitch, row_pitch=row_pitch if names[-2] == "slice" else None)
    return _fan(contents, name, scan), names


def _pixel(contents: Contents, name: str, axis: str) -> float | None:
    size = contents.texts.get(f"{name}@{axis}_mm")
    return float(size) if size else None


def _is_range(angles: Any) -> bool:
    return isinstance(angles, tuple) and all(isinstance(end, numbers.Real) for end in angles)


def _given_angles(angles: Any, unit: str | None, count: int) -> tuple[Array, str]:
    """The degrees that ``angles=`` stands for, and a note on them."""
    if not _is_range(angles):
        return _angles.open_angles(angles, unit)
    if len(angles) != 2 or not np.isfinite(angles).all() or (angles[0] == angles[1] and count > 1):
        raise ValueError(setting("angles") + f" must be a file, or a start and another stop; got {angles}")
    start, stop = np.degrees(angles) if unit == "radians" else angles
    degrees = np.linspace(start, stop, count, endpoint=False)
    return degrees, f"{count} angles in even steps from {degrees[0]:g}° to {degrees[-1]:g}°"


def _check_count(degrees: Array, projections: StoredArray, names: list[str]) -> None:
    """Raise, with the likely cause, unless there is an angle for each projection."""
    count, slices, columns = projections.shape
    if len(degrees) == count:
        return
    message = f"{projections.source}: has {count} projections, but there are {len(degrees)} angles"
    for other, size in (("column", columns), ("slice", slices)):
        if len(degrees) == size and other in names:
            swapped = [{"angle": other, other: "angle"}.get(name, name) for name in names]
            advice = "transpose it with " + setting("axes", ",".join(swapped))
            raise FileError(f"{message}, as many as it has {other}s; " + advice)
    if len(degrees) == count + 1:
        message += f"; is the first, {degrees[0]:g}, a heading or a count, or the last one too many?"
    raise FileError(message)


def _ends_blank(frames: StoredArray) -> bool:
    """Whether the last frame is all zeros, and the first is not."""
    try:
        # One row nearly always tells, and is cheap however the file is laid out.
        return not (frames[-1, frames.shape[1] // 2].any() or frames[-1].any()) and bool(frames[0].any())
    except FileError:  # a damaged frame is reported when it is needed
        return False


def _warn_of_holes(scan: CTScan, contents: Contents) -> None:
    """As a scan leaves them that was broken off. Its other frames may still be of use.

    Only chunked HDF5 knows what was never written. Elsewhere the zeros must tell, but a dark may be zeros.
    """
    causes = {}
    for frames in (scan.projections, scan.flat, scan.dark):
        if frames is None:
            continue
        if f"{frames.source.removeprefix(f'{contents.path}:')}@holes" in contents.texts:
            causes[frames.source] = "some of its frames were never written, and read as zeros"
        elif frames is not scan.dark and frames.size and _ends_blank(frames):
            causes[frames.source] = "its last frame is all zeros, as if the scan was broken off"
    for source, cause in causes.items():
        warnings.warn(f"{source}: {cause}", stacklevel=4)


def _check_turning(degrees: Array, projections: StoredArray) -> None:
    if len(degrees) > 1 and not np.ptp(degrees):
        raise FileError(
            f"{projections.source}: all {len(degrees)} angles are {degrees[0]:g}°, so the rotation was not "
            "recorded; give it with " + setting("angles")
        )


@recording()
def read_ct(
    path: Source,
    *,
    variable: str | None = None,
    axes: Axes | None = None,
    angles: Source | tuple[float, float] | None = None,
    unit: str | None = None,
    flat: Source | float | None = None,
    dark: Source | float | None = None,
) -> CTScan:
    """Open a CT scan. The projections stay in the file until they are indexed.

    Parameters
    ----------
    path : path
        Data Exchange, NXtomo, an MRC tilt series or any array file; for a series of TIFF, PNG or JPEG
        files a folder, a pattern or a list. A Nikon .xtekct, SkyScan .log or Waygate .pca file beside a
        series gives its geometry, angles and white level, and may be named in place of the folder.
    variable : str, optional
        The array or NXtomo entry, if there are several. ``"file:name"`` says the same, for any file here.
    axes : str, optional
        The order of the axes if it is not ``"angle,column"`` or ``"angle,slice,column"``. Without
        it, an array whose second axis alone matches a list of angles is transposed.
    angles : path or (start, stop), optional
        In place of the file's own: a list, or even steps from `start` up to but not including `stop`.
    unit : {"degrees", "radians"}, optional
        Of the angles; see :func:`read_angles`.
    flat, dark : path or float, optional
        In place of the file's own: an array, or one level for all pixels.

    Returns
    -------
    CTScan
        Its ``notes`` say how the file was read.

    Raises
    ------
    FileError
        If the file is damaged or holds no CT scan, or if its parts do not fit together.

    References
    ----------
    F. De Carlo et al., "Scientific data exchange: a schema for HDF5-based storage of raw and analyzed
    data", Journal of Synchrotron Radiation 21, 2014.

    M. Könnecke et al., "The NeXus data format", Journal of Applied Crystallography 48, 2015.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from cfpimaging import io
    >>> path = tempfile.mkdtemp() + "/sinogram.npy"
    >>> np.save(path, np.ones((4, 16)))
    >>> scan = io.read_ct(path, angles=(0, 180))
    >>> scan.projections.shape, scan.degrees.tolist()
    ((4, 1, 16), [0.0, 45.0, 90.0, 135.0])
    """
    contents, variable = open_source(path, variable)
    contents = unpacking(contents)
    settings, variable = _scanner_folder.settings_for(contents, variable)
    names, beam = ["angle", "slice", "column"], None
    given = {"flat": flat, "dark": dark}
    own = [role for role, source in given.items() if source is None]  # the fields to take from the file
    if axes is None and (entry := one_of(contents, _nxtomo.entries(contents), variable, "NXtomo entries")):
        scan, beam = _nxtomo.read(contents, entry, unit, angles is None)
    elif axes is None and variable is None and _exchange.matches(contents):
        scan, beam = _exchange.read(contents, unit, angles is None, own)
    else:
        scan, names = _from_arrays(contents, variable, axes, angles, unit, own)
    if settings:
        scan = _scanner_folder.described(scan, settings, contents, variable, angles is None)
    projections = scan.projections
    if projections.dtype.kind == "c":
        raise FileError(f"{projections.source}: holds complex values, so it is no CT scan")
    if angles is not None and scan.degrees is None:
        degrees, note = _given_angles(angles, unit, len(projections))
        scan = replace(scan, degrees=degrees, notes=(*scan.notes, note))
    if scan.degrees is not None:
        _check_count(scan.degrees, projections, names)
        _check_turning(scan.degrees, projections)
    for role, source in given.items():
        if source is not None:
            scan = _fields.with_given(scan, role, source, names)
    for field in (scan.flat, scan.dark):
        if field is not None:
            _fields.check_size(field, projections)
    if flat is not None and beam is not None:
        beam = replace(beam, flats=None)  # those were the file's own
    scan = scan if beam is None else _fields.with_beam(scan, beam)
    scan = _nxtomo.upright(scan, contents, entry) if scan.format == _nxtomo.FORMAT and entry else scan
    _warn_of_holes(scan, contents)
    return with_inputs(scan, declared())
