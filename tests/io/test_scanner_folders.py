"""Folders of laboratory scanners: PNG series, and Nikon's and SkyScan's settings."""

import shutil

import numpy as np
import pytest
import tifffile
from PIL import Image

from cfpimaging import io

NIKON = """[XTekCT]
Name=part
SrcToObject=80.5
SrcToDetector=1000.25
DetectorPixelsX=8
DetectorPixelsY=6
DetectorPixelSizeX=0.2
DetectorPixelSizeY=0.2
WhiteLevel=60000.0
Projections=4
InitialAngle=3.5
AngularStep=90
Units=mm
"""
SKYSCAN = """[System]
Camera Pixel Size (um)=9.0
[Acquisition]
Filename Prefix=part_
Number Of Files=    4
Number Of Rows=    6
Number Of Columns=    8
Optical Axis (line)=    2
Camera to Source (mm)=200.0
Object to Source (mm)=50.0
Image Pixel Size (um)=4.5
Reference Intensity=57000
Rotation Step (deg)=50.000
[Reconstruction]
Image Pixel Size (um)=9.0
[File name convention]
Filename Prefix=part_rec
"""


@pytest.fixture
def counts(tmp_path, rng):
    """Four projections, among a preview and reconstructed slices."""
    counts = rng.integers(300, 60000, (4, 6, 8)).astype(np.uint16)
    for number, view in enumerate(counts, 1):
        tifffile.imwrite(tmp_path / f"part_{number:04}.tif", view)
        tifffile.imwrite(tmp_path / f"part_rec{number:04}.tif", view[:5, :5])
    tifffile.imwrite(tmp_path / "part_pp.tif", counts[0])
    return counts


@pytest.mark.parametrize(
    "saved",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace(".", ",").replace("=", " = ").encode("utf-8-sig"),
    ],
)
def test_nikon_settings(tmp_path, counts, saved):
    (tmp_path / "part.xtekct").write_bytes(saved(NIKON))
    for named in (tmp_path, tmp_path / "part.xtekct"):
        scan = io.read_ct(named)
        np.testing.assert_array_equal(scan.projections[:], counts)
        assert (scan.cone, scan.source_origin, scan.source_detector, scan.pitch) == (True, 80.5, 1000.25, 0.2)
        assert list(scan.degrees) == [3.5, 93.5, 183.5, 273.5]
        assert (scan.flat[:] == 60000).all()


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "_ctdata.txt",
            "Projections\tFrames\n4\t1\nProjection\tAngle\n1\t0\t.5\n2\t91.5\t1\n3\t180\t2\n4\t269\t3",
        ),
        ("part.ang", "Proj:\tAngle\r\n1:\t000.000\r\n2:\t091,500\r\n3:\t180.000\r\n4:\t269.000\r\n"),
        ("part.ang", "Proj,Angle\n1,0.0\n2,91.5\n3,180.0\n4,269.0\n"),
    ],
)
def test_measured_angles_and_a_missing_file(tmp_path, counts, name, text):
    (tmp_path / "part.xtekct").write_text(NIKON)
    (tmp_path / name).write_text(text)
    (tmp_path / "part_0003.tif").unlink()
    assert list(io.read_ct(tmp_path).degrees) == [3.5, 95, 272.5]


def test_skyscan_settings(tmp_path, counts):
    (tmp_path / "part_.log").write_text(SKYSCAN.replace("um", "µm"), "cp1252")
    (tmp_path / "copy.log").write_text("Another program's log")
    scan = io.read_ct(tmp_path, flat=5.0)
    assert (scan.source_origin, scan.source_detector, scan.center_row) == (50, 200, 3.5)
    assert scan.other_center_row == 1.5
    assert scan.pitch == pytest.approx(0.018)
    assert list(scan.degrees) == [0, 50, 100, 150]
    assert (scan.flat[:] == 5).all()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("SrcToObject=80.5\n", "", "has no SrcToObject"),
        ("80.5", "near", "line 3: SrcToObject must be a positive number"),
        ("Units=mm", "SrcToObject=7", "different values"),
        ("Projections=4", "Projections=400", "is for 400 projections"),
        ("Units=mm", "ObjectTilt=30", "right angle"),
    ],
)
def test_bad_settings(tmp_path, counts, old, new, cause):
    (tmp_path / "part.xtekct").write_text(NIKON.replace(old, new))
    with pytest.raises(io.FileError, match=cause):
        io.read_ct(tmp_path)


def test_settings_that_scanners_wrote(tmp_path, scans):
    shutil.copy(scans / "fmt-skyscan/scan.log", tmp_path)
    for number in range(22):
        tifffile.imwrite(tmp_path / f"scan{number:08}.tif", np.ones((42, 63), np.uint16))
    scan = io.read_ct(tmp_path)
    assert scan.pitch == pytest.approx(64 * 0.009, rel=1e-4)  # the camera's own pixel, which is not read
    assert (scan.degrees[-1], scan.center_row) == (336, 20.5)
    shutil.copy(scans / "fmt-nikon/settings.xtekct", tmp_path)
    for number in range(22):
        tifffile.imwrite(tmp_path / f"scan{number:08}.tif", np.ones((20, 20), np.uint16))
    scan = io.read_ct(tmp_path / "settings.xtekct", angles=(0, 360))
    assert scan.pitch * scan.source_origin / scan.source_detector == pytest.approx(100 * 0.01360917)


@pytest.mark.parametrize("mode", ["I;16", "L", "RGB", "P"])
def test_png_series(tmp_path, rng, mode):
    counts = rng.integers(65536 if mode == "I;16" else 256, size=(3, 6, 8), dtype=np.uint16)
    for number, view in zip((0, 6, 12), counts, strict=True):
        picture = Image.fromarray(view if mode == "I;16" else view.astype(np.uint8))
        if mode == "P":  # a palette whose indices are not its greys
            picture = Image.fromarray(255 - view.astype(np.uint8))
            picture.putpalette([255 - index for index in range(256) for _ in "rgb"])
        (picture.convert(mode) if mode == "RGB" else picture).save(tmp_path / f"View{number}.PNG")
    Image.new("RGB", (9, 9), "red").save(tmp_path / "report.png")
    np.testing.assert_array_equal(io.read_ct(tmp_path).projections[:, 1:], counts[:, 1:])
    with pytest.raises(io.FileError, match="colour"):
        io.open_array(tmp_path / "report.png")[:]


@pytest.mark.parametrize("field", [None, "flat_1.tif", "flats/1.tif"])
def test_an_error_names_the_inner_folder_that_may_hold_the_views(tmp_path, field):
    for name in filter(None, ["views/1.tif", "views/2.tif", ".hidden/1.tif", field]):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        tifffile.imwrite(tmp_path / name, np.ones((6, 8), np.uint16))
    with pytest.raises(io.FileError, match=r"name that one: views$"):
        io.read_ct(tmp_path)


def test_binning_keeps_the_geometry(tmp_path, counts):
    (tmp_path / "part.xtekct").write_text(NIKON)
    scan = io.read_ct(tmp_path).binned(4)
    expected = counts[:, :4].reshape(4, 1, 4, 2, 4).mean((2, 4))
    np.testing.assert_allclose(scan.projections[:], expected, 1e-6)
    assert (scan.pitch, scan.flat.shape, scan.center_row) == (0.8, (1, 1, 2), 0.25)
    with pytest.raises(ValueError, match="at least 2 of the 2 columns"):
        scan.binned(2)


def test_the_prefix_of_skyscans_reconstruction_is_not_that_of_its_views(tmp_path, counts):
    (tmp_path / "part_.log").write_text(SKYSCAN.replace("Filename Prefix=part_\n", ""))
    np.testing.assert_array_equal(io.read_ct(tmp_path).projections, counts)


def write_part(folder, prefix, level, log=None, more=""):
    text = SKYSCAN.replace("part_", prefix).replace("[Reconstruction]", f"{more}[Reconstruction]")
    (folder / (log or f"{prefix}.log")).write_text(text)
    for view in range(4):
        tifffile.imwrite(folder / f"{prefix}{view:08}.tif", np.full((6, 8), level + view, np.uint16))


@pytest.mark.parametrize("master", [None, "fish~00", "fish"])
def test_the_parts_of_a_tall_scan_are_never_merged(tmp_path, master):
    for part in range(2):
        more = f"Number of connected scans=2\nCurrent scan number={part + 1}\n"
        write_part(tmp_path, f"fish~0{part}", 100 * part, more=more)
    if master:
        (tmp_path / "fish.log").write_text(SKYSCAN.replace("part_", master))
    for named in (tmp_path / "fish~01.log", f"{tmp_path}:fish~01"):
        scan = io.read_ct(named)
        assert scan.projections[:, 0, 0].tolist() == [100, 101, 102, 103]
        assert "SkyScan settings read from fish~01.log, part 2 of 2" in scan.notes
    for whole in (tmp_path, tmp_path / "fish.log")[: 2 if master else 1]:
        with pytest.raises(io.FileError, match=r"2 parts.*fish~00\.log.*fish~\?\?\.log"):
            io.read_ct(whole)
    for view in tmp_path.glob("fish~01*.tif"):
        view.unlink()
    with pytest.raises(io.FileError, match="views are missing"):
        io.read_ct(tmp_path / "fish~01.log")


def test_scans_whose_names_differ_only_in_a_number_stay_apart(tmp_path):
    for number in (1, 10):
        write_part(tmp_path, f"a{number}", number, more="Filename Index Length=8\n")
    assert io.read_ct(tmp_path / "a1.log").projections[:, 0, 0].tolist() == [1, 2, 3, 4]
    assert io.read_ct(tmp_path / "a10.log").projections[:, 0, 0].tolist() == [10, 11, 12, 13]
    with pytest.raises(io.FileError, match="different scans"):
        io.read_ct(tmp_path)


@pytest.mark.parametrize("named", ["views", ".\\views\\", "D:\\CT Data\\part\\views"])
def test_nikons_views_in_the_folder_that_it_names(tmp_path, counts, named):
    (tmp_path / "views").mkdir()
    (tmp_path / "part.xtekct").write_text(f"{NIKON}InputFolderName={named}\n")
    np.testing.assert_array_equal(io.read_ct(tmp_path).projections, counts)
    for file in tmp_path.glob("part_0*"):
        file.rename(tmp_path / "views" / file.name)
    for source in (tmp_path, tmp_path / "views", tmp_path / "part.xtekct"):
        scan = io.read_ct(source)
        np.testing.assert_array_equal(scan.projections, counts)
        assert scan.source_origin == 80.5


WAYGATE = """[Geometry]
FDD=800.00000000
FOD=200.00000000
VoxelSizeX=0.10000000
VoxelSizeY=0.10000000
cx=3.50000000
cy=2.50000000
Tilt=0.00000000
[CT]
NumberImages=3
RotationSector=360.00000000
[CalibValue]
NumberImages=18
[Image]
DimX=8
DimY=6
FreeRay=8877
[Detector]
PixelsizeX=0.20000000
Binning=1
"""
POSITIONS = "Datos|x\r\nImgNr\tRotPos\tU\tI\r\n" + "".join(
    f"{number}\t{angle:.3f}\t99\t9\r\n" for number, angle in enumerate([0, 120.5, 239, 360], 1)
)


@pytest.mark.parametrize("text", [WAYGATE, WAYGATE.replace("VoxelSize", "Other")])
def test_waygate_settings(tmp_path, counts, text):
    (tmp_path / "part_.pca").write_text(text)
    scan = io.read_ct(tmp_path)
    np.testing.assert_array_equal(scan.projections, counts)
    assert (scan.cone, scan.source_origin, scan.source_detector, scan.pitch) == (True, 200, 800, 0.4)
    assert (scan.center_row, scan.other_center_row, scan.flat[0, 0, 0]) == (2.5, None, 8877)
    assert scan.degrees.tolist() == [0, 120, 240, 360]  # the scanner adds a view at the end
    (tmp_path / "part_.pcp").write_text(POSITIONS)
    for named in (tmp_path, tmp_path / "part_.pca", tmp_path / "part_.pcp"):
        scan = io.read_ct(named)
        assert (scan.degrees.tolist(), scan.source_origin) == ([0, 120.5, 239, 360], 200)
    (tmp_path / "part_.pca").write_text(text.replace("Tilt=0", "Tilt=20"))
    with pytest.warns(UserWarning, match="Tilt = 20"):
        io.read_ct(tmp_path)


def test_waygates_log_alone_does_not_pass_for_a_parallel_scan(tmp_path, counts):
    (tmp_path / "part_.pcp").write_text(POSITIONS)
    scan = io.read_ct(tmp_path)
    assert (scan.cone, scan.source_origin, scan.degrees[1]) == (True, None, 120.5)
    assert io.read_angles(tmp_path / "part_.pcp").tolist() == scan.degrees.tolist()


@pytest.mark.parametrize(("mode", "turned"), [("L", False), ("RGB", False), ("L", True)])
def test_jpeg_series(tmp_path, mode, turned):
    counts = (np.add.outer(np.arange(3) * 20, np.add.outer(np.arange(16) * 3, np.arange(24) * 5))).astype(
        "u1"
    )
    exif = Image.Exif()
    exif[0x0112] = 6 if turned else 1  # to be shown a quarter turn clockwise
    for number, view in zip((1, 2, 10), counts, strict=True):
        picture = Image.fromarray(np.rot90(view) if turned else view).convert(mode)
        picture.save(tmp_path / f"v{number}.JPG", quality=98, exif=exif)
    Image.new("RGB", (9, 9), "red").save(tmp_path / "sample.jpeg")
    io.write_image(tmp_path / "slice3.png", np.eye(9))
    scan = io.read_ct(tmp_path)
    assert scan.format == "JPEG series"
    np.testing.assert_allclose(scan.projections[:, 2:].astype(int), counts[:, 2:], atol=2)
    with pytest.raises(io.FileError, match="colour"):
        io.open_array(tmp_path / "sample.jpeg")[:]
    (tmp_path / "v2.JPG").write_bytes((tmp_path / "v2.JPG").read_bytes()[:-30])
    with pytest.raises(io.FileError, match=r"v2\.JPG: damaged"):
        io.read_ct(tmp_path).projections[1]
