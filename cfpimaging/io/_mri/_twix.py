"""Siemens raw data ("twix"), of software VB and later. twixtools knows its records and parses its protocol.

The protocol names the patient. Only numbers are taken from it, and no message quotes it.
"""

import contextlib
import io
import struct
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._array import Array
from .._contents import Contents
from .._errors import FileError, require
from .._scans import MRIScan
from . import _twix_header
from ._acquisitions import CALIBRATION, NAVIGATOR, NOISE, Acquisitions, flagged
from ._readouts import assemble

FORMAT = "Siemens .dat"
_MOST_MEASUREMENTS = 64  # the table of measurements always has room for so many
_TABLE_START = struct.Struct("<II")  # a zero, and the number of measurements
_ENTRY = struct.Struct("<8xQQ128x")  # of the table of measurements: where each starts, and its length
_TABLE_BYTES = _TABLE_START.size + _MOST_MEASUREMENTS * _ENTRY.size
_LATEST_START = 1 << 16  # the first measurement follows the table closely; a later one is another format
_LENGTH_MASK = (1 << 25) - 1  # the higher bits of a block's length are flags
_SAMPLE_BYTES = 8  # complex64
_CHANNEL_BYTES = 32  # from VD on, before each channel's samples
_END, _SYNC = 1 << 0, 1 << 5  # flags of blocks that hold no samples


def _is_old(start: bytes) -> bool:
    """VB has one measurement, which begins with its protocol."""
    return start[8:15] == b"Config\0"


def _spans(start: bytes, size: int) -> list[tuple[int, int]]:
    """Where each measurement begins and ends; empty if the file is of another kind."""
    if _is_old(start):
        return [(0, size)]
    if len(start) < _TABLE_START.size:
        return []
    (mark, count), table = _TABLE_START.unpack_from(start), start[_TABLE_START.size :]
    if mark or not 0 < count <= _MOST_MEASUREMENTS or len(table) < count * _ENTRY.size:
        return []
    entries = [_ENTRY.unpack_from(table, number * _ENTRY.size) for number in range(count)]
    if not _TABLE_BYTES <= entries[0][0] <= _LATEST_START:
        return []
    return [(offset, offset + length if length else size) for offset, length in entries]


def _measurements(path: Path) -> list[tuple[int, int]]:
    with open(path, "rb") as file:
        return _spans(file.read(_TABLE_BYTES), path.stat().st_size)


def matches(path: Path) -> bool:
    return bool(_measurements(path))


def list_contents(path: Path) -> Contents:
    names = (f"measurement{number}" for number, _ in enumerate(_measurements(path), 1))
    return Contents(path, FORMAT, unreadable=dict.fromkeys(names, "is a table of MRI readouts, not an array"))


@dataclass(frozen=True)
class _Measurement:
    protocol: _twix_header.Protocol
    offsets: Array  # of each readout in the file
    heads: Array  # as ISMRMRD has them
    records: Array  # as Siemens has them


def _protocol(path: Path, file: BinaryIO, twixtools: Any) -> _twix_header.Protocol:
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            return _twix_header.Protocol(twixtools.twixprot.parse_twix_hdr(file))
    except Exception:  # its message could quote the patient's name
        raise FileError(f"{path}: its protocol is damaged") from None


def _gaps(record: np.dtype, old: bool) -> tuple[int, int]:
    """The bytes before a readout, and before each of its channels. VB repeats the record for each channel."""
    return (0, record.itemsize) if old else (record.itemsize, _CHANNEL_BYTES)


def _walk(
    path: Path, file: BinaryIO, place: int, end: int, record: np.dtype, old: bool
) -> tuple[Array, Array]:
    """The offset and the record of each readout. Only these records are read, not the samples between."""
    offsets, records = [], bytearray()
    flags_at = record.fields["EvalInfoMask"][1]  # type: ignore[index]
    while place + record.itemsize <= end:
        file.seek(place)
        data = file.read(record.itemsize)
        flags, samples, channels = struct.unpack_from("<QHH", data, flags_at)
        if flags & _END:
            break
        if flags & _SYNC:
            length = struct.unpack_from("<I", data)[0] & _LENGTH_MASK
        else:
            before, between = _gaps(record, old)
            length = before + channels * (between + _SAMPLE_BYTES * samples) if samples and channels else 0
            offsets.append(place)
            records += data
        if length < record.itemsize or place + length > end:
            raise FileError(f"{path}: is damaged or truncated at byte {place}, after {len(offsets)} readouts")
        place += length
    return np.array(offsets, np.int64), np.frombuffer(records, record)


def _measurement(path: Path, span: tuple[int, int], twixtools: Any) -> _Measurement:
    if span[1] > (size := path.stat().st_size) or span[0] + 8 > span[1]:
        raise FileError(f"{path}: truncated: a measurement ends at byte {span[1]}, but the file at {size}")
    old, kinds = span[0] == 0, twixtools.mdh_def
    record = np.dtype(kinds.VB17_header if old else kinds.Scan_header)
    with open(path, "rb") as file:
        file.seek(span[0])
        first = span[0] + struct.unpack("<I", file.read(4))[0]
        if first > span[1]:
            raise FileError(f"{path}: truncated: it ends within its protocol")
        file.seek(span[0])
        protocol = _protocol(path, file, twixtools)
        offsets, records = _walk(path, file, first, span[1], record, old)
    return _Measurement(protocol, offsets, _twix_header.heads(records, protocol, kinds.mask_dict), records)


def _numbers(path: Path, before: int, between: int, rows: Array, heads: Array, field: str) -> list[Array]:
    """Each readout has `before` bytes of its own, and each of its channels `between` bytes more."""
    lines, skipped = [], between // 4
    with open(path, "rb") as file:
        for offset, head in zip(rows.tolist(), heads, strict=True):
            width = skipped + 2 * int(head["number_of_samples"])
            file.seek(offset + before)
            numbers = np.frombuffer(file.read(4 * width * int(head["active_channels"])), "<f4")
            lines.append(numbers.reshape(-1, width)[:, skipped:].ravel())
    return lines


def _with_noise(
    main: _Measurement, earlier: list[tuple[int, int]], path: Path, twixtools: Any
) -> tuple[Array, Array]:
    """The offsets and headers of its readouts. Its noise scan is usually in an earlier adjustment."""
    if flagged(main.heads, NOISE).any():
        return main.offsets, main.heads
    coils = main.heads["active_channels"][-1]
    for span in reversed(earlier):
        other = _measurement(path, span, twixtools)
        fits = flagged(other.heads, NOISE) & (other.heads["active_channels"] == coils)
        if fits.any():
            heads = other.heads[fits]
            heads["sample_time_us"] = other.protocol.dwell
            return np.concatenate([other.offsets[fits], main.offsets]), np.concatenate([heads, main.heads])
    return main.offsets, main.heads


def read(contents: Contents, variable: str | None) -> MRIScan:
    """The last measurement, which is the scan itself, or the one that is named."""
    path, names = contents.path, list(contents.unreadable)
    twixtools = require("twixtools", "siemens", f"{path}: is Siemens raw data")
    if variable is not None and variable not in names:
        raise FileError(f"{path}: has no {variable!r}; it holds {', '.join(names)}")
    spans = _measurements(path)[: names.index(variable or names[-1]) + 1]
    main = _measurement(path, spans[-1], twixtools)
    imaging = ~flagged(main.heads, NOISE, NAVIGATOR, CALIBRATION)
    if not imaging.any():
        raise FileError(
            f"{path}: none of the {len(imaging)} readouts of {names[len(spans) - 1]} is imaging data"
        )
    header = _twix_header.header(path, main.protocol, main.records[imaging], main.heads[imaging])
    scaled = main.records["EvalInfoMask"][imaging] >> twixtools.mdh_def.mask_dict["RAWDATACORRECTION"] & 1
    if np.ptp(scaled):
        warnings.warn(
            f"{path}: {scaled.sum()} readouts were received at another gain, which is not corrected; "
            "the image's contrast will be wrong",
            stacklevel=4,
        )
    numbers = partial(_numbers, path.absolute(), *_gaps(main.records.dtype, old=spans[-1][0] == 0))
    offsets, heads = _with_noise(main, spans[:-1], path, twixtools)
    return assemble(FORMAT, Acquisitions(path, numbers, offsets, heads), header)
