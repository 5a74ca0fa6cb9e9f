"""What Nikon's .xtekct and Bruker SkyScan's .log files say of a cone-beam scan.

Signs are left out: other readers disagree on the direction of rotation and on the detector's offsets.
"""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .._array import Array
from .._containers._text import read_text
from .._errors import FileError

_LARGEST = 1_000_000  # bytes. Settings take a few thousand, and another program's log may be huge
_PARALLEL = 10_000  # mm. SkyScan's logs describe a parallel beam by a source further off than this
#: A projection's number, and its angle with a decimal point or comma.
_ANGLE_ROW = re.compile(
    r"\s*(\d{1,9})(?:[\s:;]+|,(?=\s*-?\d*\.))\s*([-+]?\d*[.,]?\d+(?:[eE][-+]?\d+)?)(?![^\s;,])"
)


@dataclass(frozen=True)
class Settings:
    """Lengths are in mm. Two are equal if they describe the same scan, as a log and its copy do."""

    path: Path = field(compare=False)
    maker: str
    #: What the projections' names begin with.
    prefix: str = field(compare=False)
    #: None for a parallel beam.
    source_origin: float | None
    source_detector: float | None
    pitch: float
    row_pitch: float
    rows: float | None
    columns: float | None
    views: float | None
    #: In degrees, as is `step`.
    first_angle: float
    step: float | None
    #: The count of a pixel with nothing in the beam.
    white: float | None
    center_row: float | None = None


class _Entries:
    """The ``name = value`` lines of a file. Names are compared without case, spaces and punctuation."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines: dict[str, list[tuple[int, str]]] = {}
        for number, line in enumerate(read_text(path).splitlines(), 1):
            if line.strip().lower() == "[reconstruction]":  # it repeats some names, with other meanings
                break
            if entry := re.match(r"\s*([^;#=][^=]*)=(.*)", line):
                value = re.sub(r"\s[;#].*", "", entry[2]).strip().strip("\"';")
                self._lines.setdefault(_plain(entry[1]), []).append((number, value))

    def text(self, name: str) -> str:
        return self._lines.get(_plain(name), [(0, "")])[0][1]

    def number(self, name: str, positive: bool = False) -> float | None:
        """None if the entry is missing or empty."""
        found = {}
        for line, text in self._lines.get(_plain(name), []):
            try:
                value = float(text.replace(",", ".")) if text else None
            except ValueError:
                value = math.nan
            if value is not None and not (math.isfinite(value) and (value > 0 or not positive)):
                wanted = "a positive number" if positive else "a number"
                raise FileError(f"{self.path}: line {line}: {name} must be {wanted}, got {text[:40]!r}")
            found[value] = line
        if len(found) > 1:
            lines = " and ".join(map(str, found.values()))
            raise FileError(f"{self.path}: lines {lines} give different values for {name}; delete one")
        return next(iter(found), None)

    def length(self, name: str) -> float:
        """An entry that must be there, and positive."""
        if (value := self.number(name, positive=True)) is None:
            raise FileError(f"{self.path}: has no {name}; add that line, or move the file away")
        return value


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower().replace("μ", "u"))


def is_settings(path: Path) -> bool:
    """Whether `path` is one of the two kinds of file."""
    if path.suffix.lower() not in (".xtekct", ".log") or not path.is_file():
        return False
    if path.suffix.lower() == ".xtekct":
        return True
    return path.stat().st_size < _LARGEST and "objecttosourcemm" in _plain(read_text(path))


def read(path: Path) -> Settings:
    entries = _Entries(path)
    return _nikon(entries) if path.suffix.lower() == ".xtekct" else _skyscan(entries)


def _nikon(entries: _Entries) -> Settings:
    if entries.text("Units").lower() not in ("", "mm"):
        raise FileError(f"{entries.path}: gives its lengths in {entries.text('Units')!r}; only mm are read")
    if tilt := entries.number("ObjectTilt"):
        raise FileError(
            f"{entries.path}: has ObjectTilt={tilt:g}, but only an axis at a right angle to the beam is "
            "modelled; set it to 0 to ignore it"
        )
    pitch = entries.length("DetectorPixelSizeX")
    return Settings(
        entries.path,
        "Nikon",
        entries.text("Name"),
        entries.length("SrcToObject"),
        entries.length("SrcToDetector"),
        pitch,
        entries.number("DetectorPixelSizeY", positive=True) or pitch,
        rows=entries.number("DetectorPixelsY"),
        columns=entries.number("DetectorPixelsX"),
        views=entries.number("Projections"),
        first_angle=entries.number("InitialAngle") or 0.0,
        step=entries.number("AngularStep"),
        white=entries.number("WhiteLevel", positive=True),
    )


def _skyscan(entries: _Entries) -> Settings:
    if re.search("spiral|helic", orbit := entries.text("Scanning Trajectory"), re.IGNORECASE):
        raise FileError(f"{entries.path}: describes a {orbit} scan, but only a circular orbit is modelled")
    near = entries.length("Object to Source (mm)")
    far = entries.length("Camera to Source (mm)") if near < _PARALLEL else near
    # The size at the axis is calibrated, and allows for the camera's binning; the camera's own does neither.
    pitch = entries.length("Image Pixel Size (um)") / 1000 * far / near
    line = entries.number("Optical Axis (line)")
    return Settings(
        entries.path,
        "SkyScan",
        entries.text("Filename Prefix") or entries.path.stem,
        near if near < _PARALLEL else None,
        far if near < _PARALLEL else None,
        pitch,
        pitch,
        rows=entries.number("Number Of Rows"),
        columns=entries.number("Number Of Columns"),
        views=entries.number("Number Of Files"),
        first_angle=0.0,
        step=entries.number("Rotation Step (deg)"),
        white=entries.number("Reference Intensity", positive=True),
        center_row=None if line is None else line - 0.5,  # a centred one is given as half the rows
    )


def measured_angles(settings: Settings) -> tuple[Path, Array] | None:
    """The file in which a Nikon scanner lists each projection's number and angle, and those angles."""
    stems = "", settings.prefix, settings.path.stem
    names = {f"{stem}{ending}".lower() for stem in stems for ending in ("_ctdata.txt", ".ang")}
    files = sorted(file for file in settings.path.parent.iterdir() if file.name.lower() in names)
    if settings.maker != "Nikon" or not files:
        return None
    rows = [row.groups() for line in read_text(files[0]).splitlines() if (row := _ANGLE_ROW.match(line))]
    # The heading holds numbers too, but they do not count up to the first projection's.
    breaks = np.flatnonzero(np.diff([int(number) for number, _ in rows]) != 1)
    first = breaks[-1] + 1 if breaks.size else 0
    angles = [float(angle.replace(",", ".")) for _, angle in rows[first:]]
    return files[0], settings.first_angle + np.array(angles)
