"""Siemens raw data ("twix"), of software VB and later. twixtools knows its records and parses its protocol.

The protocol names the patient. Only numbers are taken from it, and no message quotes it.
"""

import contextlib
import io
import struct
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._array import Array
from .._contents import Contents
from .._errors import FileError, require
from . import _twix_header
from ._acquisitions import CALIBRATION, NAVIGATOR, NOISE, Acquisitions, flagged
from ._mr_header import Header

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
    return _Measurement(
        protocol, offsets, _twix_header.heads(records, protocol, kinds.mask_dict, old), records
    )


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


def _noise_in(
    path: Path, spans: list[tuple[int, int]], coils: int | None, twixtools: Any
) -> Acquisitions | None:
    """The noise readouts of the last of these measurements that has any with so many coils."""
    for span in reversed(spans):
        other = _measurement(path, span, twixtools)
        channels = other.heads["active_channels"]
        if (fits := flagged(other.heads, NOISE) & (channels == (coils or channels))).any():
            noise = _acquisitions(path, other, span)[fits]
            noise.heads["sample_time_us"] = other.protocol.adjustment_dwell or other.protocol.dwell
            return noise
    return None


def _acquisitions(path: Path, measurement: _Measurement, span: tuple[int, int]) -> Acquisitions:
    numbers = partial(_numbers, path.absolute(), *_gaps(measurement.records.dtype, old=span[0] == 0))
    return Acquisitions(path, numbers, measurement.offsets, measurement.heads)


def _up_to(contents: Contents, variable: str | None) -> tuple[list[tuple[int, int]], Any]:
    """The measurements up to the one that is named, or else all; and the library that reads them."""
    path, names = contents.path, list(contents.unreadable)
    twixtools = require("twixtools", "siemens", f"{path}: is Siemens raw data")
    if variable is not None and variable not in names:
        raise FileError(f"{path}: has no {variable!r}; it holds {', '.join(names)}")
    return _measurements(path)[: names.index(variable or names[-1]) + 1], twixtools


def noise(contents: Contents, variable: str | None) -> Acquisitions:
    """The noise scan of a file that is read for nothing else."""
    spans, twixtools = _up_to(contents, variable)
    last = _acquisitions(contents.path, _measurement(contents.path, spans[-1], twixtools), spans[-1])
    own = last[flagged(last.heads, NOISE)]
    earlier = None if len(own) else _noise_in(contents.path, spans[:-1], None, twixtools)
    return own if earlier is None else earlier


def readouts(contents: Contents, variable: str | None) -> tuple[Acquisitions, Header]:
    """Those of the last measurement, which is the scan itself, or of the one that is named."""
    path, (spans, twixtools) = contents.path, _up_to(contents, variable)
    main = _measurement(path, spans[-1], twixtools)
    imaging = ~flagged(main.heads, NOISE, NAVIGATOR, CALIBRATION)
    if not imaging.any():
        raise FileError(
            f"{path}: none of the {len(imaging)} readouts of measurement{len(spans)} is imaging data"
        )
    header = _twix_header.header(path, main.protocol, main.records[imaging], main.heads[imaging])
    scans = _acquisitions(path, main, spans[-1])
    if flagged(main.heads, NOISE).any():
        return scans, header
    # The noise scan is usually in an earlier adjustment.
    if earlier := _noise_in(path, spans[:-1], int(main.heads["active_channels"][-1]), twixtools):
        rows, heads = np.concatenate([earlier.rows, scans.rows]), np.concatenate([earlier.heads, scans.heads])
        scans = replace(scans, rows=rows, heads=heads)
    return scans, header
