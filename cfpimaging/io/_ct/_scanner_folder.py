"""A laboratory scanner's folder: a series of projections, with the scanner's settings beside them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._core.advice import setting
from .._array import Array
from .._containers._series import last_number, stems_of
from .._contents import Contents
from .._errors import FileError
from .._scans import CTScan, binned_row
from . import _fields, _scanner_settings
from ._scanner_files import naming_of
from ._scanner_settings import Settings

_SPARE_VIEWS = 1  # scanners may save the first view again at the end, and may or may not count it


def settings_for(contents: Contents, variable: str | None) -> tuple[Settings | None, str | None]:
    """The settings that go with a series, and the name of its projections; by default `variable`."""
    files = [Path(name.removesuffix("@settings")) for name in contents.texts if name.endswith("@settings")]
    series = [
        name for name in contents.arrays if len(stems_of(contents, name)) > 1 and not _fields.role(name)
    ]
    if not files or not any(name.endswith("@names") for name in contents.texts):
        return None, variable
    # Previews and reconstructed slices may lie beside the projections, and other scans too.
    owned = {contents.texts.get(f"{name}@prefix"): name for name in series if variable in (None, name)}
    scans = {file: owned.get(naming_of(file).prefix) for file in files}
    scans = {file: name for file, name in scans.items() if name} or scans
    found = {(_scanner_settings.read(file), name): file for file, name in scans.items()}
    if len(found) > 1:
        raise FileError(f"{contents.path}: {_choices(list(found.values()))}")
    settings, name = next(iter(found))
    if not (variable or name) and any("~" in (prefix or "") for prefix in owned):
        raise FileError(f"{settings.path}: its views are missing; those beside it are another part's")
    return settings, variable or name or (series[0] if len(series) == 1 else None)


def _choices(files: list[Path]) -> str:
    names = " and ".join(file.name for file in files[:3])
    whole = {file.stem.rpartition("~")[0] for file in files}
    if len(whole) > 1 or "" in whole:
        return f"{names} describe different scans; name the one meant, not the folder"
    pattern = files[0].with_name(f"{whole.pop()}~??{files[0].suffix}")
    return (
        f"holds a tall scan in {len(files)} parts, which are reconstructed one by one; name one, such as "
        f"{files[0].name}, or give '{pattern}' and a folder for the outputs"
    )


def _angles(settings: Settings, stems: list[str], count: int) -> tuple[Array, str] | None:
    """By the files' numbers, so that a missing file shifts no other."""
    numbers = np.array([last_number(stem) for stem in stems])
    counts_up = len(numbers) == count and (np.diff(numbers) > 0).all()
    places = numbers - numbers[0] if counts_up else np.arange(count)
    if settings.views is not None and count == settings.views:  # then the numbers may as well be angles
        places = np.arange(count)
    if (measured := _scanner_settings.measured_angles(settings)) and places[-1] < len(measured[1]):
        degrees, source = measured[1][places], measured[0].name
    elif settings.step:
        degrees, source = settings.first_angle + settings.step * places, f"steps of {settings.step:g}°"
    else:
        return None
    stride = int(np.median(np.diff(places))) if count > 1 else 1
    leeway = max(stride - 1, _SPARE_VIEWS)  # the user may have kept only every few files
    if settings.views is not None and abs(places[-1] + stride - settings.views) > leeway:
        raise FileError(
            f"{settings.path}: is for {settings.views:g} projections, but there are {count}, from {stems[0]} "
            f"to {stems[-1]}; if they belong to it, give their " + setting("angles")
        )
    return degrees, f"angles from {source}"


def _with_center_row(scan: CTScan, settings: Settings, binning: int) -> CTScan:
    """No maker says from which edge its rows are counted, so the scan keeps the other reading too."""
    assert settings.center_row is not None
    last = (settings.rows or scan.projections.shape[1] * binning) - 1
    readings = [binned_row(row, binning) for row in (settings.center_row, last - settings.center_row)]
    row, other = readings[::-1] if settings.counts_upward else readings
    if row == other:
        return replace(scan, center_row=row)
    edge = "bottom" if settings.counts_upward else "top"
    note = f"the source's plane is at row {row:g}, if the scanner counts its rows from the {edge}"
    return replace(scan, center_row=row, other_center_row=other, notes=(*scan.notes, note))


def described(scan: CTScan, settings: Settings, contents: Contents, name: str | None, angles: bool) -> CTScan:
    """`scan` with what it lacks taken from the settings. Their angles are taken only if `angles`."""
    count, rows, columns = scan.projections.shape
    notes = [
        ", ".join(filter(None, [f"{settings.maker} settings read from {settings.path.name}", settings.part]))
    ]
    stated = settings.rows or rows, settings.columns or columns
    binning = max(1, round(stated[1] / columns))
    is_whole = (stated[0] // binning, stated[1] // binning) == (rows, columns)
    binning = binning if is_whole else 1
    if stated != (rows, columns):
        notes.append(
            f"they are for {stated[0]:g} × {stated[1]:g} pixels, so the images are taken as "
            + (f"binned by {binning}" if is_whole else "cropped evenly above and below")
        )
    if (
        angles
        and scan.degrees is None
        and (found := _angles(settings, stems_of(contents, name or ""), count))
    ):
        degrees, note = found
        scan = replace(scan, degrees=degrees)
        notes.append(note)
    if scan.flat is None and settings.white is not None:
        scan = _fields.with_level(scan, "flat", settings.white)
        notes.append(f"white level {settings.white:g}")
    scan = replace(
        scan,
        pitch=settings.pitch and settings.pitch * binning,
        row_pitch=settings.row_pitch and settings.row_pitch * binning,
        source_origin=settings.source_origin,
        source_detector=settings.source_detector,
        cone=settings.is_cone,
        notes=(*scan.notes, *notes),
    )
    return _with_center_row(scan, settings, binning) if is_whole and settings.center_row is not None else scan
