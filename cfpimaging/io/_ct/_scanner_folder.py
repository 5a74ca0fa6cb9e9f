"""A laboratory scanner's folder: a series of projections, with the scanner's settings beside them."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._array import Array
from .._containers._series import last_number, stems_of
from .._contents import Contents
from .._errors import FileError
from .._scans import CTScan, binned_row
from . import _fields, _scanner_settings
from ._scanner_settings import Settings

_SPARE_VIEWS = 1  # scanners may save the first view again at the end, and may or may not count it


def settings_for(named: Path, contents: Contents) -> Settings | None:
    """Those in the file that the user `named`, or else those beside a series."""
    if _scanner_settings.is_settings(named):
        return _scanner_settings.read(named)
    if not any(name.endswith("@names") for name in contents.texts):
        return None
    files = [file for file in sorted(contents.path.iterdir()) if not file.name.startswith(".")]
    found = [_scanner_settings.read(file) for file in files if _scanner_settings.is_settings(file)]
    found = [settings for settings in found if _named_after(settings, contents)] or found
    if len(set(found)) > 1:
        names = " and ".join(settings.path.name for settings in found[:3])
        raise FileError(
            f"{contents.path}: {names} describe different scans; name the one meant, not the folder"
        )
    return found[0] if found else None


def _named_after(settings: Settings, contents: Contents) -> str | None:
    """The series whose files are named by the scanner's prefix and a number."""
    pattern = re.compile(rf"{re.escape(settings.prefix)}[\W_]?\d+", re.IGNORECASE)
    return next((name for name in contents.arrays if pattern.fullmatch(stems_of(contents, name)[0])), None)


def projections_of(settings: Settings, contents: Contents) -> str | None:
    """The name of the projections. Previews and reconstructed slices may lie beside them."""
    series = [
        name for name in contents.arrays if len(stems_of(contents, name)) > 1 and not _fields.role(name)
    ]
    return _named_after(settings, contents) or (series[0] if len(series) == 1 else None)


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
            f"to {stems[-1]}; if they belong to it, give their angles="
        )
    return degrees, f"angles from {source}"


def described(scan: CTScan, settings: Settings, contents: Contents, name: str | None, angles: bool) -> CTScan:
    """`scan` with what it lacks taken from the settings. Their angles are taken only if `angles`."""
    count, rows, columns = scan.projections.shape
    notes = [f"{settings.maker} settings read from {settings.path.name}"]
    binning, center_row = 1.0, settings.center_row
    stated = settings.rows or rows, settings.columns or columns
    if stated != (rows, columns):
        factor = round(stated[1] / columns)
        is_binned = factor > 1 and (stated[0] // factor, stated[1] // factor) == (rows, columns)
        binning = factor if is_binned else 1
        center_row = binned_row(center_row, factor) if is_binned and center_row is not None else None
        notes.append(
            f"they are for {stated[0]:g} × {stated[1]:g} pixels, so the images are taken as "
            + (f"binned by {factor}" if is_binned else "cropped evenly above and below")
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
    return replace(
        scan,
        pitch=settings.pitch * binning,
        row_pitch=settings.row_pitch * binning,
        source_origin=settings.source_origin,
        source_detector=settings.source_detector,
        cone=settings.source_origin is not None,
        center_row=center_row,
        notes=(*scan.notes, *notes),
    )
