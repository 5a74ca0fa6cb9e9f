"""A CT scan from any of the formats."""

import numbers
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from . import _angles, _axes, _exchange, _nxtomo
from ._array import Array, StoredArray, arranged, in_memory, squeezed
from ._axes import Axes
from ._contents import Contents, beside, choose, leaf, millimetres, one_of, planes
from ._errors import FileError
from ._open import Source, open_source
from ._scans import GAP, CTScan

_PROJECTIONS = {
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
_FLAT = {"flat", "flats", "flatfield", "white", "datawhite", "bright", "ref", "ff", "i0"}
_DARK = {"dark", "darks", "darkfield", "datadark", "df"}
_ORDER = ("angle", "column")


def _arrange(array: StoredArray, axes: Axes | None) -> tuple[StoredArray, list[str]]:
    if axes is not None:
        return _axes.parse(array, axes, _ORDER, ["slice"])
    array = squeezed(array)
    if array.ndim not in (2, 3):
        raise FileError(
            f"{array.source}: expected (angle, column) or (angle, slice, column), got shape {array.shape}"
        )
    return array, ["angle", "slice", "column"] if array.ndim == 3 else list(_ORDER)


def _field(array: StoredArray, names: list[str], like: StoredArray) -> StoredArray:
    """A flat or dark field as (frame, slice, column). Its axes lie as the projections' do."""
    array = squeezed(array)
    for own in ([name for name in names if name != "angle"], names):
        own = [name for name in own if name != "slice" or like.shape[1] > 1]
        if array.ndim == len(own):
            field = arranged(_axes.in_order(array, own, _ORDER), [1, 0, 2])
            if field.shape[1:] == like.shape[1:]:
                return field
    raise FileError(
        f"{array.source}: has shape {array.shape}, but a flat or dark field must match the detector's "
        f"{like.shape[1]} slices × {like.shape[2]} columns"
    )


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


def _from_arrays(
    contents: Contents, variable: str | None, axes: Axes | None, unit: str | None, find_angles: bool
) -> tuple[CTScan, list[str]]:
    candidates = [name for name in planes(contents) if leaf(name) not in _FLAT | _DARK]
    name = choose(contents, variable, "the projections", _PROJECTIONS, candidates)
    array, names = _arrange(contents.arrays[name], axes)
    scan = CTScan(contents.format, arranged(_axes.in_order(array, names, _ORDER), [1, 0, 2]))
    notes = [_axes.describe(array, names)]
    if files := contents.texts.get(f"{name}@files"):
        notes.append(f"the series runs from {files}")
    if find_angles and (found := beside(contents, name, _angles.NAMES)):
        degrees, note = _angles.angles_of(contents, found, unit)
        _check_count(degrees, scan.projections, names)
        scan, notes = replace(scan, degrees=degrees), [*notes, f"{found}: {note}"]
    fields = []
    for role, usual in (("flat", _FLAT), ("dark", _DARK)):
        found = beside(contents, name, usual)
        fields.append(_field(contents.arrays[found], names, scan.projections) if found else None)
        notes += [f"{found} read as the {role} field"] * bool(found)
    return _fan(contents, name, replace(scan, flat=fields[0], dark=fields[1], notes=tuple(notes))), names


def _given_field(source: Source | float, role: str, names: list[str], like: StoredArray) -> StoredArray:
    if isinstance(source, numbers.Real):
        return in_memory(role, np.full((1, *like.shape[1:]), source, np.float32))
    contents, variable = open_source(source)  # type: ignore[arg-type]
    name = choose(contents, variable, f"the {role} field", _FLAT if role == "flat" else _DARK)
    return _field(contents.arrays[name], names, like)


def _given_angles(angles: Any, unit: str | None, count: int) -> tuple[Array, str]:
    if not (isinstance(angles, tuple) and all(isinstance(end, numbers.Real) for end in angles)):
        return _angles.open_angles(angles, unit)
    if len(angles) != 2 or not np.isfinite(angles).all() or (angles[0] == angles[1] and count > 1):
        raise ValueError(f"angles= must be a file, or a start and a different stop; got {angles}")
    start, stop = np.degrees(angles) if unit == "radians" else angles
    degrees = np.linspace(start, stop, count, endpoint=False)
    return degrees, f"{count} angles in even steps from {degrees[0]:g}° to {degrees[-1]:g}°"


def _check_count(degrees: Array, projections: StoredArray, names: list[str]) -> None:
    count, slices, columns = projections.shape
    if len(degrees) == count:
        return
    message = f"{projections.source}: has {count} projections, but there are {len(degrees)} angles"
    for other, size in (("column", columns), ("slice", slices)):
        if len(degrees) == size and other in names:
            swapped = [{"angle": other, other: "angle"}.get(name, name) for name in names]
            raise FileError(
                f"{message}, as many as it has {other}s; transpose it with axes={','.join(swapped)}"
            )
    if len(degrees) == count + 1:
        message += f"; is the first, {degrees[0]:g}, a heading or a count, or the last one too many?"
    raise FileError(message)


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
        Data Exchange, NXtomo or any array file; for a TIFF series a folder, a pattern or a list of files.
    variable : str, optional
        The array or NXtomo entry, if there are several. ``"file:name"`` says the same, for any file here.
    axes : str, optional
        The order of the axes if it is not ``"angle,column"`` or ``"angle,slice,column"``.
    angles : path or (start, stop), optional
        In place of the file's own: a list, or even steps from `start` up to but not including `stop`.
    unit : {"degrees", "radians"}, optional
        Of the angles; see :func:`read_angles`.
    flat, dark : path or float, optional
        In place of the file's own: an array, or one level for all pixels.
    """
    contents, variable = open_source(path, variable)
    names = ["angle", "slice", "column"]
    if axes is None and (entry := one_of(contents, _nxtomo.entries(contents), variable, "NXtomo entries")):
        scan = _nxtomo.read(contents, entry, unit, angles is None)
    elif axes is None and variable is None and _exchange.matches(contents):
        scan = _exchange.read(contents, unit, angles is None)
    else:
        scan, names = _from_arrays(contents, variable, axes, unit, angles is None)
    projections = scan.projections
    if projections.dtype.kind == "c":
        raise FileError(f"{projections.source}: holds complex values, so it is no CT scan")
    if angles is not None:
        degrees, note = _given_angles(angles, unit, len(projections))
        scan = replace(scan, degrees=degrees, notes=(*scan.notes, note))
        if isinstance(angles, tuple) and (gaps := [note for note in scan.notes if GAP in note]):
            warnings.warn(f"{gaps[0]}, so even steps are probably wrong; list the angles", stacklevel=2)
    if scan.degrees is not None:
        _check_count(scan.degrees, projections, names)
    if flat is not None:
        scan = replace(scan, flat=_given_field(flat, "flat", names, projections))
    if dark is not None:
        scan = replace(scan, dark=_given_field(dark, "dark", names, projections))
    for field in (scan.flat, scan.dark):
        if field is not None and field.shape[1:] != projections.shape[1:]:
            raise FileError(
                f"{field.source}: has shape {field.shape}, but the projections have {projections.shape}"
            )
    return scan
