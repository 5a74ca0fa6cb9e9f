"""ISMRMRD raw data: a table of acquisitions in HDF5, beside a header in XML."""

from functools import partial
from pathlib import Path

import numpy as np
from numpy.lib.recfunctions import repack_fields

from .._array import Array
from .._containers._hdf5 import opened
from .._contents import Contents
from .._errors import FileError, require_memory
from . import _mr_header
from ._acquisitions import HEAD, Acquisitions
from ._mr_header import Header

FORMAT = "ISMRMRD"
_BLOCK_BYTES = 1 << 25  # read at a time: the headers can only be had together with their samples
_OVERHEAD_BYTES = 1000  # about what a record takes beside its samples


def _heads(contents: Contents, table: str) -> Array:
    """The header of every acquisition, with only the fields that are used."""
    with opened(contents.path) as file:
        dataset = file[table]
        require_memory(f"{contents.path}:{table}", dataset.shape, dataset.dtype)
        if not dataset.size or not dataset.id.get_storage_size():
            raise FileError(f"{contents.path}: holds no acquisitions")
        fields = [name for name in HEAD.names or () if name in dataset.dtype["head"].names]
        step = 1 + _BLOCK_BYTES // (dataset[len(dataset) // 2]["data"].nbytes + _OVERHEAD_BYTES)
        blocks = (dataset[start : start + step]["head"] for start in range(0, len(dataset), step))
        return np.concatenate([repack_fields(block[fields]) for block in blocks])


def _numbers(path: Path, table: str, rows: Array, heads: Array, field: str) -> Array:
    """The "data" or "traj" of these rows. Rows that lie close together are quicker to read as one range."""
    first, last = rows[0], rows[-1]
    with opened(path) as file:
        # Whole records: HDF5 never frees the variable-length fields that a read leaves out.
        if last - first < 2 * len(rows):
            return file[table][first : last + 1][field][rows - first]
        return file[table][rows][field]


def readouts(contents: Contents, group: str) -> tuple[Acquisitions, Header]:
    path, table = contents.path.absolute(), f"{group}/data"
    heads = _heads(contents, table)
    scans = Acquisitions(path, partial(_numbers, path, table), np.arange(len(heads)), heads)
    return scans, _mr_header.parse(contents.texts.get(f"{group}/xml", ""))
