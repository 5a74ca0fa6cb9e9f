"""MRC, the format of electron microscopy. A tilt series has its angles beside it, or in its header."""

import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.inputs import declare
from .._array import Array
from .._contents import Contents
from .._errors import reading, require
from .._image import Image
from ._raw import raw_array
from ._text import read_text

FORMAT = "MRC"
_ENDINGS = (".mrc", ".mrcs", ".st", ".ali", ".preali")
_HEADER_BYTES = 1024
#: IMOD leaves its stamp at this byte. The next number's lowest bit then says whether bytes are signed.
_IMOD_STAMP, _IMOD_STAMP_AT = 1146047817, 152
_BYTES_MODE, _MOST_SIGNED = 0, 127
_STANDARD = 20140  # the first version of the format's standard
_RECORD_SIZES_AT = 128  # the byte of two numbers that describe each record of the extended header
_SERIAL_EM = (2, 6, 4, 2, 2, 4)  # the bytes of each item that SerialEM may record; the first is the angle
_OLD_FEI = (128, 32)  # FEI's older files give the record's bytes in place of its number of integers
_TILT_ANGLE = re.compile(r"TiltAngle\s*=\s*([-+]?\d*\.?\d+(?:e[-+]?\d+)?)")
_ANGSTROM = 1e-7  # mm


def matches(path: Path, start: bytes) -> bool:
    return start[208:212] in (b"MAP ", b"MAP\0") or path.suffix.lower() in _ENDINGS


def _beside(path: Path, endings: tuple[str, ...]) -> Path | None:
    """IMOD keeps the refined angles of ts.st, and of ts_ali.mrc, in ts.tlt, and the stage's in ts.rawtlt."""
    files = {file.name.lower(): file for file in path.parent.iterdir()}
    stem = path.stem.lower()
    stems = (stem, path.name.lower(), stem.removesuffix("_ali").removesuffix("_preali"))
    return next((files[s + end] for s in stems for end in endings if s + end in files), None)


def _bytes_are_unsigned(header: Any) -> bool:
    """As IMOD decides: by its own flag if it wrote the file, or else by the range that the header states."""
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, count=2, offset=_IMOD_STAMP_AT)
    if stamp == _IMOD_STAMP:
        return not flags & 1
    if header.dmax > _MOST_SIGNED:
        return header.dmax - _MOST_SIGNED > -header.dmin
    return header.dmin >= 0 and header.nversion < _STANDARD  # only the standard made them signed


def _header_angles(path: Path, header: Any, mrcfile: Any) -> Array | None:
    """The extended header has a record for each image, in FEI's form, SerialEM's, or Agard's."""
    order, count, room = header.mode.dtype.byteorder, int(header.nz), int(header.nsymbt)
    integers, reals = np.frombuffer(header.tobytes(), f"{order}i2", count=2, offset=_RECORD_SIZES_AT).tolist()
    if room < 4:
        return None
    if (kind := bytes(header.exttyp)) in (b"FEI1", b"FEI2"):
        step = int(np.fromfile(path, f"{order}i4", 1, offset=_HEADER_BYTES)[0])  # each begins with its size
        form, at, scale = "f8", mrcfile.dtypes.get_ext_header_dtype(kind).fields["Alpha tilt"][1], 1.0
    elif kind == b"SERI" or integers == sum(size for bit, size in enumerate(_SERIAL_EM) if reals >> bit & 1):
        step, form, at, scale = integers * (reals & 1), "i2", 0, 0.01  # there, bytes and a flag for each item
    else:
        integers = 0 if (integers, reals) == _OLD_FEI else integers
        step, form, at, scale = 4 * (integers + reals) * (reals > 0), "f4", 4 * integers, 1.0
    if not 0 <= at <= step - np.dtype(form).itemsize or step * count > room:
        return None
    records = np.fromfile(path, np.uint8, step * count, offset=_HEADER_BYTES)
    return scale * np.ndarray(count, order + form, records, at, step).astype(float)


def _listed_angles(mdoc: Path) -> Array:
    """SerialEM's notes have a section for each image, in the order of the file."""
    entries = (_TILT_ANGLE.fullmatch(line.strip()) for line in read_text(mdoc).splitlines())
    return np.array([entry[1] for entry in entries if entry], float)


def _note_angles(contents: Contents, in_header: Array | None) -> None:
    """A list beside the file is newer than what the microscope recorded."""
    path, (count, *_) = contents.path, contents.arrays["array"].shape
    recorded = {"the extended header": in_header}
    if mdoc := _beside(path, (".mdoc",)):
        recorded[mdoc.name] = _listed_angles(mdoc)
    if listed := _beside(path, (".tlt", ".rawtlt")):
        declare(listed)
        contents.texts["array@degrees_file"] = str(listed)
    for source, degrees in reversed(recorded.items()):
        if degrees is not None and len(degrees) == count and np.isfinite(degrees).all() and np.ptp(degrees):
            contents.texts["array@degrees"] = " ".join(f"{angle:.7g}" for angle in degrees)
            contents.texts["array@degrees_source"] = source


def read(path: Path) -> Contents:
    mrcfile = require("mrcfile", "mrc", f"{path}: is an MRC file")
    # Many microscopes leave out the marks that the standard asks for, so those are not insisted on.
    with reading(path, FORMAT), warnings.catch_warnings(action="ignore"):
        with mrcfile.open(path, permissive=True, header_only=True) as file:
            header = file.header
        dtype = np.dtype(mrcfile.utils.data_dtype_from_header(header))
        if header.mode == _BYTES_MODE and _bytes_are_unsigned(header):
            dtype = np.dtype(np.uint8)
        shape = (int(header.nz), int(header.ny), int(header.nx))
        offset = _HEADER_BYTES + int(header.nsymbt)
        contents = Contents(path, FORMAT, {"array": raw_array(str(path), path, offset, shape, dtype)})
        in_header = _header_angles(path, header, mrcfile)
    for axis, length, count in (("column", header.cella.x, header.mx), ("row", header.cella.y, header.my)):
        if count > 0 and 0 < length < np.inf and length != count:  # exactly 1 Å means not set
            contents.texts[f"array@{axis}_mm"] = f"{_ANGSTROM * float(length) / int(count):.7g}"
    _note_angles(contents, in_header)
    return contents


def write(path: Path, image: Image) -> None:
    """mrcfile makes the header, but would need all values at once, so we add those plane by plane."""
    import mrcfile

    image = image.frames_apart()
    shape, voxel = (1, *image.shape)[-max(3, len(image.shape)) :], image.record["voxel_size"]
    with mrcfile.new(path, np.zeros((1,) * len(image.shape), np.float32)) as empty:
        header = empty.header.copy()
    header.nx, header.ny, header.nz = shape[-1], shape[-2], math.prod(shape[:-2])
    header.mx, header.my, header.mz = counts = shape[:-4:-1]
    if voxel and image.record["unit"] == "mm":
        header.cella = tuple(np.multiply([voxel[-1], voxel[-2], (voxel[-1], *voxel)[-3]], counts) / _ANGSTROM)
    header.label[0] = image.record["software"]
    least, most, total, squares = np.inf, -np.inf, 0.0, 0.0
    with open(path, "wb") as file:
        file.seek(_HEADER_BYTES)
        for plane in image.planes(np.float32):
            file.write(plane.tobytes())
            known = plane[np.isfinite(plane)].astype(float)
            least, most = known.min(initial=least), known.max(initial=most)
            total, squares = total + known.sum(), squares + known @ known
        mean = total / math.prod(shape)
        if least <= most:  # viewers take their greys from these
            header.dmin, header.dmax, header.dmean = least, most, mean
            header.rms = max(squares / math.prod(shape) - mean**2, 0) ** 0.5
        file.seek(0)
        file.write(header.tobytes())
