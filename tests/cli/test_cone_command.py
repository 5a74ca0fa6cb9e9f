"""``cfpimaging ct`` on the folders of cone-beam scanners."""

import re

import numpy as np
import pytest
import tifffile
from cone_scans import LUMPS, RODS, exact_views, lengths, voxels
from helpers import relative_error
from PIL import Image

from cfpimaging import ct, io

pytestmark = pytest.mark.slow

DEGREES = np.arange(24) * 15
DISTANCES = "--source-origin 60 --source-detector 180"
NIKON = """[XTekCT]
Name=view
SrcToObject=60
SrcToDetector=180
DetectorPixelSizeX=0.75
WhiteLevel=50000
Projections=24
AngularStep=15
"""


@pytest.fixture(scope="module")
def counts():
    """80 pixels of 0.75 mm a side, of an object that turns the negative way."""
    cone = ct.ConeBeam(degrees=-DEGREES, center=42.5, **lengths(40) | {"pitch": 0.75})
    views = 0.06 * exact_views(LUMPS, cone, (80, 80))
    return np.random.default_rng(0).poisson(50000 * np.exp(-views)).astype(np.uint16)


def error_of(path):
    return relative_error(io.open_array(path)[:], 0.06 * voxels(LUMPS, (40,) * 3))


def test_a_nikon_folder_needs_no_flag(command, tmp_path, counts):
    (tmp_path / "scan").mkdir()
    (tmp_path / "scan/view.xtekct").write_text(NIKON)
    for number, view in enumerate(counts, 1):
        tifffile.imwrite(tmp_path / f"scan/view_{number:04}.tif", view)
    said = command("ct scan --bin 2 -o volume.tif --report report.png")
    assert error_of("volume.tif") < 0.1
    assert "cone beam, pitch 1.5 mm" in said.out
    assert "(direction)" in said.err
    record = io.read_record("volume.tif")
    assert record["voxel_size"] == [0.5] * 3
    assert record["settings"]["center"] == pytest.approx(21, abs=0.1)
    assert record["settings"]["direction"] == -1
    assert (tmp_path / "report.png").stat().st_size > 50_000
    command("ct scan --bin 2 --slices 17 --fbp -o one.npy --report one.png")
    assert relative_error(np.load("one.npy"), io.open_array("volume.tif")[17]) < 0.4


@pytest.mark.parametrize(
    ("line", "words"),
    [(14, "row 25.5 is used; the views fit it better"), (26, "row 25.5 is used, counted from")],
)
def test_the_views_settle_from_which_edge_skyscan_counts(command, tmp_path, line, words):
    cone = ct.ConeBeam(degrees=DEGREES, center_row=25.5, **lengths(40, 1.5))
    (tmp_path / "scan").mkdir()
    for number, view in enumerate(50000 * np.exp(-0.06 * exact_views(LUMPS, cone, (40, 40)))):
        tifffile.imwrite(tmp_path / f"scan/a{number:04}.tif", view.astype(np.uint16))
    entries = {"Object to Source (mm)": 30, "Camera to Source (mm)": 90, "Image Pixel Size (um)": 500}
    entries |= {"Rotation Step (deg)": 15, "Reference Intensity": 50000, "Optical Axis (line)": line}
    (tmp_path / "scan/a.log").write_text("".join(f"{key}={value}\n" for key, value in entries.items()))
    assert words in command("ct scan --fbp -o x.h5").out
    assert io.read_record("x.h5")["settings"]["center_row"] == 25.5
    assert "is used" not in command("ct scan --fbp --center-row 20 -o y.h5").out


def test_pngs_with_no_flat_and_a_horizontal_axis(command, tmp_path, counts, rng):
    (tmp_path / "scan").mkdir()
    for angle, view in zip(DEGREES, counts, strict=True):
        Image.fromarray((view.T * rng.uniform(0.8, 1)).astype(np.uint16)).save(f"scan/p{angle}.png")
    flags = f"--cone {DISTANCES} --pitch 0.75 --angles 0:-360 --axes angle,column,row --bin 2"
    said = command(f"ct scan {flags} -o volume.npy")
    assert error_of("volume.npy") < 0.1
    assert "air is in view" in said.out
    assert said.err == ""


def test_without_the_flag_each_row_is_a_fan_and_a_steep_one_is_warned_of(command, counts):
    np.save("counts.npy", counts)
    fans = f"ct counts.npy --flat 50000 --angles 0:-360 {DISTANCES} --pitch 0.75 --center 42.5 --fbp"
    assert "add --cone" in command(f"{fans} --slices 15:17 -o high.npy").err
    assert command(f"{fans} --slices 39:41 -o level.npy").err == ""
    assert "--roll is for a cone beam" in command(f"{fans} --roll 1 -o x.npy", 2).err
    assert "give --roll" in command(f"{fans} --cone --tilt 1 -o x.npy", 2).err
    assert "needs all of" in command("ct counts.npy --cone --angles 0:360 -o x.npy", 2).err


def test_counts_with_no_air_in_view_need_a_flat(command, counts):
    np.save("counts.npy", counts[:, 30:50, 25:60])
    flags = f"--cone {DISTANCES} --pitch 0.75 --angles 0:360"
    assert "give --flat" in command(f"ct counts.npy {flags} -o x.npy", 2).err


def test_the_advice_on_size_can_be_typed_as_it_stands(command, tmp_path):
    cone = ct.ConeBeam(degrees=DEGREES, center=8.5, **lengths(40))
    np.save(tmp_path / "views.npy", 0.05 * exact_views(RODS, cone, (6, 40), 36))
    line = f"ct views.npy --cone {DISTANCES} --pitch 1.5 --angles 0:360 --center 8.5 --strength 0.01"
    advice = re.search(r"Give (.*)\.$", command(f"{line} -o cut.npy").err, re.MULTILINE)[1]
    assert re.fullmatch(r"--size 6x\d+x\d+", advice)
    assert "--size" not in command(f"{line} -o whole.npy {advice}").err
