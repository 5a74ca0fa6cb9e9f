"""What release 0.1.0 wrote opens whole. released/make.py made the files, with that release."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from cfpimaging import io
from cfpimaging.cli import main

NAMES = ["ct-slice", "ct-stack", "mri-slice", "mri-stack", "python-slabs"]


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    shutil.unpack_archive(Path(__file__).parent / "released/0.1.0.zip", folder)
    return folder


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("ending", [".npy", ".cfl", ".h5", ".zarr", ".ome.zarr", ".tif", ".nii", ".nii.gz"])
def test_an_output(released, capsys, name, ending):
    path, expected = released / f"{name}{ending}", np.load(released / f"{name}.npy")
    assert np.nanmax(abs(expected)) > 0.5
    values = io.open_array(path)[...]
    if ending == ".cfl" and "slice" not in name:
        values = np.moveaxis(values, 13, 0).squeeze()
    magnitude = ending in (".tif", ".nii", ".nii.gz") and np.iscomplexobj(expected)
    assert values.shape == expected.shape
    np.testing.assert_allclose(values, abs(expected) if magnitude else expected, atol=1e-3)
    assert main(["info", str(path)]) == 0
    if ending in (".npy", ".cfl"):
        return
    assert "written by cfpimaging 0.1.0" in capsys.readouterr().out
    record = io.read_record(path)
    assert (record["layout"], len(record["axes"])) == (1, expected.ndim)
    assert record["voxel_size"] == ([0.5] * 3 if "ct" in name else [3, 2, 1])
    if name == "mri-stack":
        assert (list(record["failed"]), record["slices"]) == (["1"], [0, 3, 1])


@pytest.mark.parametrize("name", NAMES)
def test_a_picture(released, name):
    with Image.open(released / f"{name}.png") as picture:
        assert json.loads(picture.text["cfpimaging"])["layout"] == 1


@pytest.mark.parametrize(("name", "first", "count"), [("whole", 0, 7), ("inner", 1, 5)])
def test_an_unfinished_volume(released, capsys, name, first, count):
    volume, finished = io.open_array(released / f"{name}.h5.partial"), np.load(released / "finished.npy")
    assert volume.shape == (count, 16, 16)
    np.testing.assert_allclose(volume[:4], finished[first : first + 4], atol=0.02 * finished.max())
    np.testing.assert_array_equal(volume[1:4, 3:, 5], volume[...][1:4, 3:, 5])
    assert np.isnan(volume[4:]).all()
    assert main(["info", str(released / f"{name}.h5.partial")]) == 0
    said = capsys.readouterr().out
    assert f"4 of {count} slices are done" in said
    assert "only that version can resume" in said
