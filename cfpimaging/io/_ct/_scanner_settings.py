"""What the settings of Nikon, Bruker SkyScan and Waygate (phoenix) scanners say of a cone-beam scan.

Signs are left out: other readers disagree on the direction of rotation and on the detector's offsets.
"""

import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .._array import Array
from .._containers._text import read_text
from .._errors import FileError
from ._entries import Entries
from ._scanner_files import NIKON, SKYSCAN, WAYGATE, WAYGATE_LOG, naming_of

_PARALLEL = 10_000  # mm. SkyScan's logs describe a parallel beam by a source further off than this
#: A projection's number, and its angle with a decimal point or comma.
_ANGLE_ROW = re.compile(
    r"\s*(\d{1,9})(?:[\s:;]+|,(?=\s*-?\d*\.))\s*([-+]?\d*[.,]?\d+(?:[eE][-+]?\d+)?)(?![^\s;,])"
)


@dataclass(frozen=True)
class Settings:
    """Lengths are in mm. Two are equal if they describe the same geometry, as a log and its copy do."""

    path: Path = field(compare=False)
    maker: str
    is_cone: bool = True
    source_origin: float | None = None
    source_detector: float | None = None
    pitch: float | None = None
    row_pitch: float | None = None
    rows: float | None = None
    columns: float | None = None
    views: float | None = None
    #: In degrees, as is `step`.
    first_angle: float = 0.0
    step: float | None = None
    #: The count of a pixel with nothing in the beam.
    white: float | None = None
    #: The row in the source's plane, counted from 0 at the first row, or at the last if `counts_upward`.
    center_row: float | None = None
    counts_upward: bool = False
    #: Such as "part 1 of 2", of a tall object that was scanned in several.
    part: str | None = field(default=None, compare=False)


def read(path: Path) -> Settings:
    if path.suffix.lower() == WAYGATE_LOG:  # it has the angles, and shows that the beam was a cone
        return Settings(path, "Waygate")
    return {NIKON: _nikon, SKYSCAN: _skyscan, WAYGATE: _waygate}[path.suffix.lower()](Entries(path))


def _nikon(entries: Entries) -> Settings:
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
        source_origin=entries.length("SrcToObject"),
        source_detector=entries.length("SrcToDetector"),
        pitch=pitch,
        row_pitch=entries.number("DetectorPixelSizeY", positive=True) or pitch,
        rows=entries.number("DetectorPixelsY"),
        columns=entries.number("DetectorPixelsX"),
        views=entries.number("Projections"),
        first_angle=entries.number("InitialAngle") or 0.0,
        step=entries.number("AngularStep"),
        white=entries.number("WhiteLevel", positive=True),
    )


def _skyscan(entries: Entries) -> Settings:
    if re.search("spiral|helic", orbit := entries.text("Scanning Trajectory"), re.IGNORECASE):
        raise FileError(f"{entries.path}: describes a {orbit} scan, but only a circular orbit is modelled")
    near = entries.length("Object to Source (mm)")
    is_cone = near < _PARALLEL
    far = entries.length("Camera to Source (mm)") if is_cone else near
    # The size at the axis is calibrated, and allows for the camera's binning; the camera's own does neither.
    pitch = entries.length("Image Pixel Size (um)") / 1000 * far / near
    line = entries.number("Optical Axis (line)")
    part, parts = entries.number("Current scan number"), entries.number("Number of connected scans")
    return Settings(
        entries.path,
        "SkyScan",
        is_cone,
        source_origin=near if is_cone else None,
        source_detector=far if is_cone else None,
        pitch=pitch,
        row_pitch=pitch,
        rows=entries.number("Number Of Rows"),
        columns=entries.number("Number Of Columns"),
        views=entries.number("Number Of Files"),
        step=entries.number("Rotation Step (deg)"),
        white=entries.number("Reference Intensity", positive=True),
        center_row=None if line is None else line - 0.5,  # a centred one is given as half the rows
        counts_upward=True,  # as TIGRE has it; Bruker does not say
        part=f"part {part:g} of {parts:g}" if part and parts and parts > 1 else None,
    )


def _waygate(entries: Entries) -> Settings:
    """The format has no public description. The keys are those that Tomviz found in real scans."""
    for name in ("Geometry.Tilt", "Trajectory.Active"):
        if value := entries.number(name):
            cause = f"has {name} = {value:g}, which is ignored: the orbit is taken as a level circle"
            warnings.warn(f"{entries.path}: {cause}", stacklevel=1)
    near, far = entries.length("Geometry.FOD"), entries.length("Geometry.FDD")

    def pitch(axis: str) -> float | None:
        """The size at the axis allows for binning by the detector and by the software."""
        voxel = entries.number(f"Geometry.VoxelSize{axis}", positive=True)
        return voxel * far / near if voxel else None

    across = pitch("X") or entries.length("Detector.PixelsizeX") * 2 ** (
        entries.number("Detector.Binning") or 0
    )
    views, sector = entries.number("CT.NumberImages", positive=True), entries.number("CT.RotationSector")
    return Settings(
        entries.path,
        "Waygate",
        source_origin=near,
        source_detector=far,
        pitch=across,
        row_pitch=pitch("Y") or across,
        rows=entries.number("Image.DimY"),
        columns=entries.number("Image.DimX"),
        views=views,
        step=sector / views if sector and views else None,
        white=entries.number("Image.FreeRay") or None,
        center_row=entries.number("Geometry.cy"),
    )


def measured_angles(settings: Settings) -> tuple[Path, Array] | None:
    """The file in which the scanner lists each projection's number and angle, and those angles."""
    stems = "", naming_of(settings.path).prefix, settings.path.stem
    endings = {"Nikon": ("_ctdata.txt", ".ang"), "Waygate": (WAYGATE_LOG,)}.get(settings.maker, ())
    names = {f"{stem}{ending}".lower() for stem in stems for ending in endings}
    files = sorted(file for file in settings.path.parent.iterdir() if file.name.lower() in names)
    if not files:
        return None
    rows = [row.groups() for line in read_text(files[0]).splitlines() if (row := _ANGLE_ROW.match(line))]
    # The heading holds numbers too, but they do not count up to the first projection's.
    breaks = np.flatnonzero(np.diff([int(number) for number, _ in rows]) != 1)
    first = breaks[-1] + 1 if breaks.size else 0
    angles = [float(angle.replace(",", ".")) for _, angle in rows[first:]]
    return files[0], settings.first_angle + np.array(angles)
