"""Outputs put slices and frames where they belong, as other programs read them."""

import shutil
import subprocess

import nibabel
import numpy as np
import pytest
import tifffile
from helpers import draw
from scipy.spatial.transform import Rotation

from cfpimaging import io

OBLIQUE = Rotation.from_euler("xyz", [20, -35, 50], degrees=True).as_matrix()  # rows: slice, phase, read
VOXEL = (7.5, 2, 1.5)
STACK = draw(np.random.default_rng(0), (6, 5, 8), np.complex64)


def placed(heights, shift=0, **counters):
    centers = np.array([10, -20, 30]) + np.outer(heights, OBLIQUE[0] + shift * OBLIQUE[1])
    slices = np.unique(heights, return_inverse=True)[1]
    return io.Placement({"slice": slices, **counters}, centers, [OBLIQUE] * len(centers))


def where(image, *index):
    """In the scanner's terms: left, back, head."""
    return nibabel.affines.apply_affine(image.affine, index) * [-1, -1, 1]


@pytest.mark.parametrize("shift", [0, 0.3])
@pytest.mark.parametrize("way", [1, -1])
def test_nibabel_finds_each_pixel_of_an_oblique_stack(tmp_path, way, shift):
    placement = placed(way * 7.5 * np.arange(6), shift)
    io.write_image(tmp_path / "a.nii", STACK, stack=True, voxel_size=VOXEL, placement=placement)
    image = nibabel.load(tmp_path / "a.nii")
    expected = placement.centers[4] + (1 - 2) * 2 * OBLIQUE[1] + (7 - 4) * 1.5 * OBLIQUE[2]
    np.testing.assert_allclose(where(image, 7, 1, 4), expected, atol=1e-4)
    assert (image.header["sform_code"], image.header["qform_code"]) == (1, 0 if shift else 1)
    assert image.header.get_zooms() == pytest.approx(VOXEL[::-1])
    assert shift or np.allclose(image.get_qform(), image.affine, atol=1e-4)


@pytest.mark.parametrize(("values", "center"), [(STACK[0], (4, 2, 0)), (STACK, (4, 2, 3))])
def test_one_slice_and_one_slab(tmp_path, values, center):
    io.write_image(tmp_path / "a.nii.gz", values, voxel_size=VOXEL, placement=placed([0]))
    image = nibabel.load(tmp_path / "a.nii.gz")
    assert image.shape == (*values.shape[::-1], 1)[:3]
    np.testing.assert_allclose(where(image, *center), [10, -20, 30], atol=1e-4)
    np.testing.assert_allclose(where(image, 0, 0, 1) - where(image, 0, 0, 0), 7.5 * OBLIQUE[0], atol=1e-4)


def test_no_orientation_is_claimed_for_uneven_slices(tmp_path):
    placement = placed([0, 5, 10, 15, 20, 40])
    io.write_image(tmp_path / "a.nii", STACK, stack=True, voxel_size=VOXEL, placement=placement)
    assert nibabel.load(tmp_path / "a.nii").header["sform_code"] == 0
    np.testing.assert_allclose(io.read_record(tmp_path / "a.nii")["centers"], placement.centers)


@pytest.mark.parametrize("name", ["a.nii", "a.ome.zarr"])
def test_frames_have_an_axis_of_their_own(tmp_path, name):
    placement = placed([0, 0, 0, 7.5, 7.5, 7.5], phase=[0, 1, 2] * 2)
    io.write_image(tmp_path / name, STACK[:5], stack=True, voxel_size=VOXEL, placement=placement[:5])
    expected = abs(STACK).reshape(2, 3, 5, 8).swapaxes(0, 1)
    expected[2, 1] = np.nan
    np.testing.assert_array_equal(io.open_array(tmp_path / name), expected)
    record = io.read_record(tmp_path / name)
    assert (record["layout"], record["axes"]) == (2, ["frame", "slice", "y", "x"])


@pytest.mark.parametrize("name", ["a.h5", "a.zarr", "a.tif"])
def test_other_formats_stay_flat_and_say_which_image_is_which(tmp_path, name):
    counters = {"slice": [0, 1] * 3, "phase": [0, 0, 1, 1, 2, 2]}
    io.write_image(tmp_path / name, STACK, stack=True, placement=io.Placement(counters))
    assert io.open_array(tmp_path / name).shape == STACK.shape
    assert io.read_record(tmp_path / name)["images"] == counters


def test_imagej_sees_the_frames_of_one_slice_as_time(tmp_path):
    io.write_image(tmp_path / "a.tif", STACK, stack=True, placement=io.Placement({"phase": range(6)}))
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert file.series[0].axes == "TYX"


@pytest.mark.skipif(not shutil.which("bart"), reason="needs BART")
@pytest.mark.parametrize(
    ("counters", "positions"),
    [
        ({"slice": [0, 1] * 3, "phase": [0, 0, 1, 1, 2, 2]}, "10 2 13 0"),
        ({"contrast": [0, 1] * 3, "repetition": [0, 0, 1, 1, 2, 2]}, "5 0 10 2"),
        ({"phase": [0, 1, 2] * 2, "set": [0, 0, 0, 1, 1, 1]}, "10 1 11 1"),
    ],
)
def test_bart_slices_out_the_right_frame(tmp_path, counters, positions):
    io.write_image(tmp_path / "a.cfl", STACK, stack=True, placement=io.Placement(counters))
    subprocess.run(f"bart slice {positions} a b".split(), cwd=tmp_path, check=True)
    np.testing.assert_array_equal(io.open_array(tmp_path / "b"), STACK[4])


def test_a_placement_of_another_length(tmp_path):
    with pytest.raises(ValueError, match="describes 6 images, but there are 1"):
        io.write_image(tmp_path / "a.nii", STACK[0], placement=placed(range(6)))
