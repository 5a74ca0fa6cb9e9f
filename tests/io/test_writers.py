"""Outputs are read back by other libraries, appear whole, and replace nothing unasked."""

import errno
import json
import os

import h5py
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from helpers import draw
from PIL import Image

from cfpimaging import io


def read_cfl(path):
    sizes = [int(word) for word in path.with_suffix(".hdr").read_text().splitlines()[1].split()]
    return np.fromfile(path, np.complex64).reshape(sizes, order="F").squeeze()


def read_hdf5(path):
    with h5py.File(path) as file:
        return file["image"][...]


COMPLEX = {
    "a.npy": np.load,
    "a.cfl": read_cfl,
    "a.H5": read_hdf5,
    "a.zarr": lambda path: zarr.open(path)[...],
}
MAGNITUDE = {"ä b.TIF": tifffile.imread} | dict.fromkeys(
    ("a.nii", "a.nii.gz"), lambda path: np.asarray(nibabel.load(path).dataobj).T
)
MAGNITUDE["a.ome.zarr"] = lambda path: zarr.open(path)["0"][...]
MAGNITUDE["a.mrc"] = lambda path: pytest.importorskip("mrcfile").read(path)
NAMES = [*COMPLEX, *MAGNITUDE, "a.png", "a.dcm"]


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("name", [*COMPLEX, *MAGNITUDE])
@pytest.mark.parametrize("shape", [(5, 7), (3, 5, 4), (2, 3, 5, 7)])
@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_other_libraries_read_it(tmp_path, rng, name, shape, dtype):
    image = draw(rng, shape, dtype)
    io.write_image(tmp_path / name, image)
    expected = abs(image) if name in MAGNITUDE and dtype == np.complex64 else image
    np.testing.assert_array_equal((COMPLEX | MAGNITUDE)[name](tmp_path / name), expected)
    assert {path.name for path in tmp_path.iterdir()} - {"a.hdr"} == {name}


def test_a_stack_lies_along_barts_slice_axis(tmp_path, rng):
    stack = draw(rng, (3, 5, 7), np.complex64)
    io.write_image(tmp_path / "a.cfl", stack, stack=True)
    assert io.open_array(tmp_path / "a").shape == (5, 7, *[1] * 11, 3)
    np.testing.assert_array_equal(read_cfl(tmp_path / "a.cfl"), np.moveaxis(stack, 0, -1))


def test_png_shows_planes_side_by_side_despite_nan_and_a_hot_pixel(tmp_path):
    stack = np.ones((3, 40, 50)) * np.array([1, 0.5, np.nan])[:, None, None]
    stack[0, 0, 0] = 1e6
    io.write_image(tmp_path / "a.png", stack)
    with Image.open(tmp_path / "a.png") as picture:
        assert json.loads(picture.text["cfpimaging"])["layout"] == 1
        assert np.asarray(picture)[20::40, 25::50].tolist() == [[255, 128], [0, 0]]


@pytest.mark.parametrize("name", ["a.h5", "a.zarr", "a.ome.zarr", "a.tif", "a.nii", "a.nii.gz"])
def test_voxel_size_and_any_text_are_recorded(tmp_path, name):
    settings = {"input": 'Schädel\n"}, \0 <x> ImageJ=1', "center": np.float32(2.5), "degrees": np.arange(2)}
    io.write_image(
        tmp_path / name, np.ones((2, 5, 7)), stack=True, voxel_size=(3, 0.5, 0.25), settings=settings
    )
    record = io.read_record(tmp_path / name)
    assert record["settings"] == settings | {"degrees": [0, 1]}
    assert (record["axes"], record["voxel_size"], record["unit"]) == (
        ["slice", "y", "x"],
        [3, 0.5, 0.25],
        "mm",
    )
    if "nii" in name:
        assert nibabel.load(tmp_path / name).header.get_zooms() == (0.25, 0.5, 3)
    if "tif" in name:
        with tifffile.TiffFile(tmp_path / name) as file:
            assert file.pages.first.get_resolution("millimeter") == pytest.approx((4, 2))
            assert file.pages.first.resolutionunit == tifffile.RESUNIT.CENTIMETER
            assert [file.imagej_metadata[key] for key in ("spacing", "unit", "slices")] == [0.3, "cm", 2]
        assert io.read_ct(tmp_path / name).pitch == pytest.approx(0.25)


def test_a_later_layout_is_refused(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("image", data=np.ones((2, 2))).attrs["cfpimaging"] = '{"layout": 3}'
    with pytest.raises(io.FileError, match=r"layout 3.*upgrade"):
        io.read_record(tmp_path / "a.h5")


@pytest.mark.parametrize("name", NAMES)
def test_replaced_only_on_request(tmp_path, name):
    io.write_image(tmp_path / name, np.eye(5))
    before = snapshot(tmp_path)
    with pytest.raises(io.FileError, match=r"exists.*overwrite"):
        io.write_image(tmp_path / name, np.eye(6))
    assert snapshot(tmp_path) == before
    io.write_image(tmp_path / name, np.eye(6), overwrite=True)
    assert snapshot(tmp_path).keys() == before.keys()
    assert snapshot(tmp_path) != before


class Failing:
    shape, dtype = (4, 5, 5), np.dtype("f4")

    def __getitem__(self, index):
        if index == 2:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return np.ones((5, 5))


@pytest.mark.parametrize("name", NAMES)
def test_a_failed_write_leaves_the_old_output_and_nothing_else(tmp_path, name):
    io.write_image(tmp_path / name, np.eye(5))
    before = snapshot(tmp_path)
    with pytest.raises(OSError, match=f"No space.*{name}"):
        io.write_image(tmp_path / name, Failing(), stack=True, overwrite=True)
    assert snapshot(tmp_path) == before


def test_what_is_refused_before_the_work(tmp_path):
    (tmp_path / "mine.zarr").mkdir()
    (tmp_path / "half.hdr").write_text("another program's")
    np.save(tmp_path / "input.npy", np.eye(2))
    (tmp_path / "link.npy").symlink_to("input.npy")
    causes = {
        "a.jpg": "must end in",
        "absent/a.npy": "no folder",
        "mine.zarr": "never replaced",
        "link.npy": "is an input",
    }
    for name, cause in causes.items():
        with pytest.raises(io.FileError, match=cause):
            io.check_output(tmp_path / name, overwrite=True, inputs=[tmp_path / "input.npy"])
    with pytest.raises(io.FileError, match=r"half\.hdr: exists"):
        io.check_output(tmp_path / "half.cfl")
    with pytest.raises(io.FileError, match="too much for one picture"):
        io.check_output(tmp_path / "a.png", (100, 2048, 2048))
    with pytest.raises(OSError, match="Not enough space"):
        io.check_output(tmp_path / "a.npy", (10**6,) * 3)
    for image in (np.ones(3), np.ones((0, 3)), [["a"]]):
        with pytest.raises((ValueError, TypeError), match="image must"):
            io.write_image(tmp_path / "a.npy", image)


@pytest.mark.parametrize("shape", [(1, 5, 7), (1, 3, 5, 7), (3, 1, 5, 7)])
def test_a_tiff_keeps_an_axis_of_one_image(tmp_path, rng, shape):
    io.write_image(tmp_path / "a.tif", stack := draw(rng, shape, np.float32), stack=True)
    np.testing.assert_array_equal(io.open_array(tmp_path / "a.tif"), stack, strict=True)


@pytest.mark.parametrize(
    ("shape", "voxel", "levels"),
    [
        ((40, 30), None, [(40, 30)]),
        ((5, 601, 300), (0.5, 0.5, 0.5), [(5, 601, 300), (3, 301, 150), (2, 151, 75)]),
        ((3, 300, 300), (5, 1, 1), [(3, 300, 300), (3, 150, 150)]),  # thick slices stay apart
    ],
)
def test_ome_zarr_is_valid_and_its_levels_lie_on_each_other(tmp_path, shape, voxel, levels):
    models = pytest.importorskip("ome_zarr_models.v05")
    ramp = np.tensordot(voxel or (1, 1), np.indices(shape), 1)  # the sum of each voxel's coordinates
    io.write_image(tmp_path / "a.ome.zarr", ramp, voxel_size=voxel)
    group = zarr.open_group(tmp_path / "a.ome.zarr", mode="r")
    (multiscale,) = models.Image.from_zarr(group).ome_attributes.multiscales
    assert {axis.unit for axis in multiscale.axes} == {"millimeter" if voxel else None}
    assert [group[level.path].shape for level in multiscale.datasets] == levels
    for level in multiscale.datasets:
        scale, shift = level.coordinateTransformations
        whole = group[level.path][(slice(-1),) * len(shape)]  # the last cell may be cut short
        expected = np.tensordot(scale.scale, np.indices(whole.shape), 1) + sum(shift.translation)
        np.testing.assert_allclose(whole, expected, atol=1e-3)
    np.testing.assert_array_equal(io.open_array(tmp_path / "a.ome.zarr"), ramp)


@pytest.mark.parametrize("shape", [(5, 7), (3, 5, 7), (2, 3, 5, 7)])
def test_mrc_is_valid_and_has_its_voxel_size(tmp_path, rng, shape):
    mrcfile = pytest.importorskip("mrcfile")
    io.write_image(tmp_path / "a.mrc", rng.normal(5, 2, shape), voxel_size=(3e-7, 2e-7, 1.5e-7))
    assert mrcfile.validate(tmp_path / "a.mrc")  # which checks the statistics too
    with mrcfile.open(tmp_path / "a.mrc") as file:
        assert file.voxel_size.item() == pytest.approx((1.5, 2, 3))


def test_a_placed_plane_has_a_third_axis_in_nifti_and_opens_as_it_was(tmp_path, rng):
    coronal, plane = (
        io.Placement({"slice": [0]}, [[0, 20, 0]], [[[0, 1, 0], [0, 0, -1], [1, 0, 0]]]),
        rng.random((5, 7)),
    )
    io.write_image(tmp_path / "a.nii", plane, voxel_size=(4, 2, 1), placement=coronal)
    upright = nibabel.as_closest_canonical(nibabel.load(tmp_path / "a.nii"))
    assert (upright.shape, upright.header.get_zooms()) == ((7, 1, 5), (1, 4, 2))
    np.testing.assert_array_equal(io.open_array(tmp_path / "a.nii"), plane.astype("f4"), strict=True)


def test_a_colour_picture_is_written_in_colour_and_a_stack_is_not(tmp_path, rng):
    picture = rng.random((20, 30, 3)).astype(np.float32)
    for name in ("colour.png", "colour.tif"):
        io.write_image(tmp_path / name, picture, voxel_size=(0.5, 0.25))
    with Image.open(tmp_path / "colour.png") as png:
        assert png.mode == "RGB"
        assert abs(np.asarray(png) / 255 - picture).max() < 0.01
    with tifffile.TiffFile(tmp_path / "colour.tif") as tiff:
        assert (tiff.pages[0].photometric.name, tiff.pages[0].resolution) == ("RGB", (40, 20))
        assert np.array_equal(tiff.asarray(), picture)
    assert np.array_equal(io.open_array(tmp_path / "colour.tif")[...], picture)
    io.write_image(tmp_path / "stack.tif", picture, stack=True)
    with tifffile.TiffFile(tmp_path / "stack.tif") as tiff:
        assert len(tiff.pages) == 20
