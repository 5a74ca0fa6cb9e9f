"""MRC tilt series, and the files that are only named."""

import struct

import h5py
import numpy as np
import pytest

from cfpimaging import io

TILTS = np.arange(5 * 4 * 6).reshape(5, 4, 6)


@pytest.mark.parametrize("dtype", ["i1", "<i2", ">u2", "<f2", ">f4"])
@pytest.mark.parametrize(("name", "angles"), [("ts.st", "ts.rawtlt"), ("ts_ali.MRC", "TS.tlt")])
def test_a_tilt_series(tmp_path, dtype, name, angles):
    mrcfile = pytest.importorskip("mrcfile")
    with mrcfile.new(tmp_path / name, TILTS.astype(dtype)) as file:
        file.voxel_size = 2.5
        file.set_extended_header(np.zeros(100, "V1"))
    assert io.read_ct(tmp_path / name).degrees is None
    (tmp_path / angles).write_bytes(b" -2.00\r\n -1.00\r\n  0.00\r\n  1.00\r\n  2.00\r\n")
    scan = io.read_ct(tmp_path / name)
    np.testing.assert_array_equal(scan.projections, TILTS)
    assert scan.degrees.tolist() == [-2, -1, 0, 1, 2]  # however narrow their span
    assert scan.pitch == pytest.approx(2.5e-7)
    (tmp_path / angles).write_text("0\n1\n2\n3\n")
    with pytest.raises(io.FileError, match="5 projections, but there are 4 angles"):
        io.read_ct(tmp_path / name)


def test_mrc_from_older_programs_and_cut_short(tmp_path):
    mrcfile = pytest.importorskip("mrcfile")
    mrcfile.write(path := tmp_path / "a.mrc", (TILTS + 100).astype("u1").view("i1"), voxel_size=1)
    data = bytearray(path.read_bytes())
    data[152:160], data[208:216] = struct.pack("<ii", 1146047817, 0), bytes(8)  # IMOD's unsigned bytes
    path.write_bytes(data)
    scan = io.read_ct(path)
    np.testing.assert_array_equal(scan.projections, TILTS + 100)
    assert scan.pitch is None
    for length in (-1, 500):
        path.write_bytes(data[:length])
        with pytest.raises(io.FileError, match=r"a\.mrc.*truncated"):
            io.open_array(path)


@pytest.mark.parametrize(
    ("low", "high", "version", "dtype"),
    [
        (10, 250, 0, "u1"),
        (10, 250, 20140, "u1"),
        (-100, 100, 0, "i1"),
        (0, -1, 0, "u1"),
        (0, -1, 20140, "i1"),
    ],
)
def test_mrc_bytes_without_imods_stamp(tmp_path, low, high, version, dtype):
    values = (2 * TILTS).astype("u1").view(dtype)
    with pytest.importorskip("mrcfile").new(tmp_path / "a.mrc", values.view("i1")) as file:
        file.header.dmin, file.header.dmax, file.header.nversion = low, high, version
    np.testing.assert_array_equal(io.open_array(tmp_path / "a.mrc"), values, strict=True)


@pytest.mark.parametrize("form", ["FEI1", "FEI2", "SERI", "old SerialEM", "AGAR", "old FEI", "mdoc"])
def test_the_angles_that_the_microscope_recorded(tmp_path, form):
    mrcfile, path = pytest.importorskip("mrcfile"), tmp_path / "ts.mrc"
    degrees, sizes = np.array([0, 3.25, -3.5, 6, -6]), (0, 0)
    if form in ("FEI1", "FEI2"):
        records = np.zeros(5, mrcfile.dtypes.get_ext_header_dtype(form.encode()))
        records["Metadata size"], records["Alpha tilt"] = records.itemsize, degrees
    elif form in ("SERI", "old SerialEM"):  # the angle, the stage's place and the magnification
        records, sizes = np.c_[100 * degrees, np.ones((5, 3))].astype("<i2"), (8, 0b1101)
    elif form == "AGAR":
        records, sizes = np.c_[np.zeros((5, 2)), degrees, np.ones(5)].astype("<f4"), (2, 2)
    else:
        records, sizes = np.zeros((1024, 32), "<f4"), (128, 32)
        records[:5, 0] = degrees * (form == "old FEI")
        notes = "".join(f"[ZValue = {n}]\rTiltAngle = {angle}\r\n" for n, angle in enumerate(degrees))
        (tmp_path / "ts.mrc.mdoc").write_text(notes if form == "mdoc" else "")
    with mrcfile.new(path, TILTS.astype("i2")) as file:
        file.set_extended_header(np.frombuffer(records.tobytes(), "V1"))
        file.header.exttyp = form.encode() if form.isupper() else b""
    path.write_bytes(path.read_bytes()[:128] + struct.pack("<hh", *sizes) + path.read_bytes()[132:])
    scan = io.read_ct(path)
    np.testing.assert_array_equal(scan.projections, TILTS)
    assert scan.degrees.tolist() == degrees.tolist()
    np.savetxt(tmp_path / "ts.tlt", degrees + 1)
    assert io.read_ct(path).degrees[0] == 1


BYTES = bytes(range(256))


@pytest.mark.parametrize(
    ("files", "said"),
    [
        ({"P12345.7": BYTES}, "GE P-file.*ge_to_ismrmrd"),
        ({"renamed.raw": BYTES[:34] + b"GE_MED_NMR"}, "GE P-file"),
        ({"raw_001.data": BYTES, "raw_001.list": b"#"}, r"Philips.*\.list.*philips_to_ismrmrd"),
        ({"raw_001.list": b"# === DATA DESCRIPTION FILE ===\n  STD 0 0 1\n"}, r"Philips.*\.list"),
        ({"a.raw": BYTES, "a.sin": b" 01 00 00: x"}, r"Philips.*\.sin.*philips_to_ismrmrd"),
        ({"rawdata.job0": BYTES, "acqp": b"##TITLE"}, "Bruker.*bruker_to_ismrmrd"),
        ({"IM0001": BYTES[:128] + b"DICM"}, "DICOM"),
        ({"a.txrm": BYTES}, "Zeiss"),
        ({"a.raw": BYTES}, "no format known"),
    ],
)
def test_another_scanners_file_is_named(tmp_path, files, said):
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    with pytest.raises(io.FileError, match=said):
        io.read_mri(tmp_path / next(iter(files)))


def test_a_scan_archive_and_a_folder(tmp_path):
    with h5py.File(tmp_path / "ScanArchive_1.h5", "w") as file:
        file["Data/Acquisition/0"] = np.ones((4, 100), np.uint8)
    with pytest.raises(io.FileError, match=r"GE ScanArchive.*ge_to_ismrmrd"):
        io.read_mri(tmp_path / "ScanArchive_1.h5")
    (tmp_path / "acqp").touch()
    with pytest.raises(io.FileError, match="Bruker"):
        io.read_mri(tmp_path)


@pytest.mark.parametrize("name", ["angles.dat", "angles.data", "angles.list", "scan.7"])
def test_a_table_of_numbers_may_have_any_ending(tmp_path, name):
    (tmp_path / name).write_text("0\n45\n90\n")
    assert io.read_angles(tmp_path / name).tolist() == [0, 45, 90]
