"""MRC, as electron microscopes write tilt series. The angles lie beside it, in a text file."""

import warnings
from pathlib import Path

import numpy as np

from .._contents import Contents
from .._errors import reading, require
from ._raw import raw_array

FORMAT = "MRC"
_ENDINGS = (".mrc", ".mrcs", ".st", ".ali", ".preali")
_HEADER_BYTES = 1024
#: IMOD leaves its stamp at this byte. The next number's lowest bit then says whether bytes are signed.
_IMOD_STAMP, _IMOD_STAMP_AT = 1146047817, 152
_BYTES_MODE = 0
_ANGSTROM = 1e-7  # mm


def matches(path: Path, start: bytes) -> bool:
    return start[208:212] in (b"MAP ", b"MAP\0") or path.suffix.lower() in _ENDINGS


def _angles_file(path: Path) -> Path | None:
    """IMOD keeps the refined angles of ts.st, and of ts_ali.mrc, in ts.tlt, and the stage's in ts.rawtlt."""
    files = {file.name.lower(): file for file in path.parent.iterdir()}
    stem = path.stem.lower()
    stems = (stem, path.name.lower(), stem.removesuffix("_ali").removesuffix("_preali"))
    return next((files[s + end] for s in stems for end in (".tlt", ".rawtlt") if s + end in files), None)


def read(path: Path) -> Contents:
    mrcfile = require("mrcfile", "mrc", f"{path}: is an MRC file")
    # Many microscopes leave out the marks that the standard asks for, so those are not insisted on.
    with reading(path, FORMAT), warnings.catch_warnings(action="ignore"):
        with mrcfile.open(path, permissive=True, header_only=True) as file:
            header = file.header
        dtype = np.dtype(mrcfile.utils.data_dtype_from_header(header))
        stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, count=2, offset=_IMOD_STAMP_AT)
        if header.mode == _BYTES_MODE and stamp == _IMOD_STAMP and not flags & 1:
            dtype = np.dtype(np.uint8)
        shape = (int(header.nz), int(header.ny), int(header.nx))
        offset = _HEADER_BYTES + int(header.nsymbt)
        contents = Contents(path, FORMAT, {"array": raw_array(str(path), path, offset, shape, dtype)})
    for axis, length, count in (("column", header.cella.x, header.mx), ("row", header.cella.y, header.my)):
        if count > 0 and 0 < length < np.inf and length != count:  # exactly 1 Å means not set
            contents.texts[f"array@{axis}_mm"] = f"{_ANGSTROM * float(length) / int(count):.7g}"
    if angles := _angles_file(path):
        contents.texts["array@degrees_file"] = str(angles)
    return contents
