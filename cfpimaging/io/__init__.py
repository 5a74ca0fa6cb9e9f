"""Readers and writers. They return plain data, and large arrays stay in their files until indexed."""

from ._array import StoredArray
from ._contents import Contents
from ._ct._angles import read_angles
from ._ct._read_ct import read_ct
from ._errors import FileError
from ._mri._read_mri import read_mri
from ._open import open_array, read_contents, read_record
from ._placement import Placement
from ._scans import CTScan, MRIScan
from ._writers._write import check_output, write_image

__all__ = [
    "CTScan",
    "Contents",
    "FileError",
    "MRIScan",
    "Placement",
    "StoredArray",
    "check_output",
    "open_array",
    "read_angles",
    "read_contents",
    "read_ct",
    "read_mri",
    "read_record",
    "write_image",
]
