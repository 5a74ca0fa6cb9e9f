"""Scanners' files that are not read here: what they are, and what turns them into a format that is."""

import re
from pathlib import Path

from .._contents import Contents, acquisition_tables
from .._errors import FileError

_GE = "convert it to ISMRMRD with ge_to_ismrmrd"
_PHILIPS = "Philips raw data (.raw, .lab and .sin); convert them to ISMRMRD with philips_to_ismrmrd"
_PHILIPS_LIST = (
    "Philips raw data (.data and .list); export the scan as .raw, .lab and .sin, and convert those to "
    "ISMRMRD with philips_to_ismrmrd"
)
_PHILIPS_IMAGES = (
    "Philips images (.par and .rec), not raw data; convert them to NIfTI with nibabel's parrec2nii"
)
_BRUKER = "Bruker ParaVision raw data; convert the scan's folder to ISMRMRD with bruker_to_ismrmrd"
_VARIAN = "Varian or Agilent raw data; read it with nmrglue, and save the k-space with numpy.save"
_DICOM = "DICOM, which holds finished images and no raw data; to view them, convert to NIfTI with dcm2niix"
_ZEISS = "a Zeiss Xradia scan; read it with DXchange's read_txrm, and save the projections as TIFF"
_GATAN = "a Gatan DigitalMicrograph file; convert it to MRC with IMOD's dm2mrc"
_BY_ENDING = {
    ".7": f"a GE P-file; {_GE}",
    ".lab": _PHILIPS,
    ".sin": _PHILIPS,
    ".par": _PHILIPS_IMAGES,
    ".dcm": _DICOM,
    ".ima": _DICOM,
    ".txrm": _ZEISS,
    ".xrm": _ZEISS,
    ".dm3": _GATAN,
    ".dm4": _GATAN,
    ".edf": "an ESRF data file; convert the scan's folder to NXtomo with nxtomomill's edf2nx",
}
_BY_PARTNER = {".list": _PHILIPS_LIST, ".lab": _PHILIPS, ".sin": _PHILIPS, ".par": _PHILIPS_IMAGES}


def _by_parameters(folder: Path) -> str | None:
    """Bruker and Varian both call their data "fid". The file of parameters beside it tells them apart."""
    if (folder / "acqp").is_file():
        return _BRUKER
    return _VARIAN if (folder / "procpar").is_file() else None


def _what(path: Path, start: bytes, is_text: bool) -> str | None:
    """What the file is and how to convert it; None if it is not known to be foreign."""
    suffix = path.suffix.lower()
    if start[128:132] == b"DICM":  # after the standard's preamble
        return _DICOM
    if b"GE_MED_NMR" in start and not is_text:
        return _BY_ENDING[".7"]
    if suffix == ".list" and (b"DATA DESCRIPTION FILE" in start or path.with_suffix(".data").exists()):
        return _PHILIPS_LIST
    if re.fullmatch(r"fid|ser|rawdata\.job\d+|acqp|method|procpar", path.name):
        return _by_parameters(path.parent)
    if suffix in (".data", ".raw", ".rec"):
        for ending, what in _BY_PARTNER.items():
            if any(path.with_suffix(form).exists() for form in (ending, ending.upper())):
                return what
    if suffix == ".data" and not is_text:
        return f"probably {_PHILIPS_LIST}"
    # A table of numbers may be called scan.7, say.
    return None if is_text and suffix not in (".sin", ".par", ".edf") else _BY_ENDING.get(suffix)


def refuse_file(path: Path, start: bytes, is_text: bool) -> None:
    """Raise if the file, which begins with `start`, is of a kind that we know and do not read."""
    if what := _what(path, start, is_text):
        raise FileError(f"{path}: is {what}")


def refuse_folder(path: Path) -> None:
    """Raise if the folder holds a scan of a kind that we know and do not read."""
    endings = (file.suffix.lower() for file in path.iterdir())
    if what := _by_parameters(path) or next((_BY_ENDING[end] for end in endings if end in _BY_ENDING), None):
        raise FileError(f"{path}: holds {what}")


def refuse_hdf5(contents: Contents) -> None:
    """GE's archive is HDF5, but its readouts are packets of bytes that only GE's library decodes."""
    names = [*contents.arrays, *contents.texts, *contents.unreadable]
    marked = "scanarchive" in contents.path.name.lower() or any("DownloadData" in name for name in names)
    converted = any(array.dtype.kind == "c" for array in contents.arrays.values())
    converted |= bool(acquisition_tables(contents))
    if marked and not converted and not any(name.endswith("@cfpimaging") for name in names):
        raise FileError(f"{contents.path}: is a GE ScanArchive; {_GE}")
