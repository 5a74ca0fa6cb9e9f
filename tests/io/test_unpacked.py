"""However many chunks read a stack of compressed views, each view is unpacked only a few times."""

import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

from cfpimaging import io

VIEWS = np.random.default_rng(0).integers(0, 60000, (5, 40, 7), dtype=np.uint16)


def png(folder):
    for number, view in enumerate(VIEWS):
        Image.fromarray(view).save(folder / f"{number}.png")
    return folder, (Image, "open"), len(VIEWS)


def tiff(folder):
    tifffile.imwrite(folder / "a.tif", VIEWS, compression="zlib")
    return folder / "a.tif", (tifffile.TiffPage, "asarray"), len(VIEWS)


def hdf5(folder):
    with h5py.File(folder / "a.h5", "w") as file:
        file.create_dataset("exchange/data", data=VIEWS, chunks=(1, 40, 7), compression="gzip")
    return folder / "a.h5", (h5py.Dataset, "__getitem__"), 1


def zarr_store(folder):
    zarr.create_array(folder / "a.zarr", shape=VIEWS.shape, dtype="u2", chunks=(1, 40, 7))[:] = VIEWS
    return folder / "a.zarr", (zarr.Array, "__getitem__"), 1


@pytest.mark.parametrize("make", [png, tiff, hdf5, zarr_store])
@pytest.mark.parametrize("sent", [lambda array: array, lambda array: pickle.loads(pickle.dumps(array))])
def test_each_view_is_unpacked_twice(tmp_path, monkeypatch, make, sent):
    path, (owner, name), calls_for_all = make(tmp_path)
    projections, calls, original = io.read_ct(path).projections, [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(1) or original(*a, **k))
    for row in range(0, 40, 2):
        np.testing.assert_array_equal(sent(projections)[:, row : row + 2, 1:], VIEWS[:, row : row + 2, 1:])
    assert len(calls) == 2 * calls_for_all


@pytest.mark.parametrize("free", [100, 10**9])
def test_threads_and_a_full_temporary_folder_change_no_value(tmp_path, monkeypatch, free):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free))
    projections = io.read_ct(png(tmp_path)[0]).projections
    with ThreadPoolExecutor(4) as threads:
        rows = list(threads.map(lambda row: projections[row % 3 :, row], range(40)))
    for row, values in enumerate(rows):
        np.testing.assert_array_equal(values, VIEWS[row % 3 :, row])
