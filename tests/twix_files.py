"""Siemens raw files, written by twixtools."""

import contextlib
import struct

import numpy as np
import pytest

PATIENT = b"Secret^Name"
PROTOCOL = {
    "sKSpace.lBaseResolution": 12,
    "sKSpace.lPhaseEncodingLines": 16,
    "sKSpace.ucTrajectory": "0x1",
    "sRXSPEC.alDwellTime[0]": 5000,
    "sSliceArray.asSlice[0].dThickness": 4.0,
    "sSliceArray.asSlice[0].dPhaseFOV": 32.0,
    "sSliceArray.asSlice[0].dReadoutFOV": 24.0,
}


def protocol(changes):
    settings = "".join(f"{key} = {value}\n" for key, value in (PROTOCOL | changes).items())
    sections = {
        b"Config": b'<ParamString."tPatientName"> { "' + PATIENT + b'" }\n',
        b"MeasYaps": f"### ASCCONV BEGIN ###\n{settings}\n### ASCCONV END ###\n".encode(),
    }
    body = b"".join(name + b"\0" + struct.pack("<I", len(text)) + text for name, text in sections.items())
    body = body.ljust(16376, b"\0")  # twixtools tells VB by a long protocol
    return struct.pack("<II", 8 + len(body), len(sections)) + body


def readout(data, *flags, height=0, old=False, center=8, **counters):
    block = pytest.importorskip("twixtools").mdb.Mdb_local(data, version_is_ve=not old)
    block.mdh.CenterCol, block.mdh.CenterLin = data.shape[1] // 2, center
    block.mdh.SliceData.SlicePos.Tra = height
    block.mdh.SliceData.Quaternion[:] = [0.5**0.5, 0, 0, 0.5**0.5]
    for name, value in counters.items():
        setattr(block.mdh.Counter, name, value)
    for flag in flags:
        block.add_flag(flag)
    return block


def lines(kspace, *flags, rows=range(16), **fields):
    return [readout(kspace[:, y], *flags, Lin=y, **fields) for y in rows]


def write_twix(path, *measurements, changes=None):
    """`changes` are to the protocol, or a list of them for each measurement."""
    changes = changes if isinstance(changes, list) else [changes or {}] * len(measurements)
    heads = [np.frombuffer(protocol(each), "S1") for each in changes]
    scans = [
        {"hdr_str": head, "mdb": blocks, "hdr": {"Config": {"tPatientName": PATIENT.decode()}}}
        for head, blocks in zip(heads, measurements, strict=True)
    ]
    path.unlink(missing_ok=True)
    with contextlib.redirect_stdout(None), contextlib.redirect_stderr(None):
        pytest.importorskip("twixtools").write_twix(scans, path)
    return path
