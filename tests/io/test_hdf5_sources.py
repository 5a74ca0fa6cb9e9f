"""HDF5 gives zeros for what it cannot find behind a dataset. We do not."""

import subprocess
import sys

import h5py
import numpy as np
import pytest
from scan_files import COUNTS, virtual

from cfpimaging import io


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def in_parts(file, *parts):
    layout = h5py.VirtualLayout(COUNTS.shape, COUNTS.dtype)
    for frames in parts:
        layout[frames] = h5py.VirtualSource("camera.h5", "frames", COUNTS.shape)[frames]
    file.create_virtual_dataset("data", layout)


@pytest.mark.parametrize(
    ("fill", "cause"),
    [
        (lambda file: virtual(file, "data", "gone.h5", "frames"), "gone.h5, which is missing"),
        (lambda file: virtual(file, "data", "camera.h5", "gone"), "gone in camera.h5, which is missing"),
        (lambda file: virtual(file, "data", "text.h5", "frames"), "text.h5, which is missing"),
        (lambda file: virtual(file, "data", "camera.h5", "link"), "link in camera.h5, which is missing"),
        (lambda file: virtual(file, "data", "camera.h5", "short"), r"only shape \(4, 3, 12\)"),
        (lambda file: virtual(file, "data", "camera.h5", "empty"), "no values were written"),
        (lambda file: virtual(file, "data", ".", "data"), "draws on itself"),
        (lambda file: in_parts(file, slice(0, 2), slice(3, 6)), "no source for frame 2"),
        (lambda file: in_parts(file, slice(0, 6, 2), slice(5, 6)), "no source for frame 1"),
        (
            lambda file: file.create_dataset("data", COUNTS.shape, "u1", external=[("text.h5", 0, 999)]),
            "text.h5, which is missing or cut short",
        ),
    ],
)
def test_missing_frames_are_an_error_at_any_depth(tmp_path, fill, cause):
    (tmp_path / "text.h5").write_text("no HDF5")
    with h5py.File("camera.h5", "w") as file:
        file["frames"], file["short"], file["link"] = COUNTS, COUNTS[:4], h5py.ExternalLink("gone.h5", "a")
        file.create_dataset("empty", COUNTS.shape, "u1")
    with h5py.File("master.h5", "w") as file:
        fill(file)
    with h5py.File("scan.nxs", "w") as file:
        virtual(file, "exchange/data", "master.h5", "data")
    for name in ("master.h5", "scan.nxs"):
        with pytest.raises(io.FileError, match=cause):
            io.read_ct(name)


def test_a_source_that_ends_within_the_part_that_is_used():
    with h5py.File("scan.h5", "w") as file:
        in_parts(file, slice(0, 6, 2), slice(1, 6, 2))
    with h5py.File("camera.h5", "w") as file:
        file.create_dataset("frames", data=COUNTS, maxshape=(None, 3, 12))
    np.testing.assert_array_equal(io.read_ct("scan.h5").projections, COUNTS)
    with h5py.File("camera.h5", "a") as file:
        file["frames"].resize(5, axis=0)
    with pytest.raises(io.FileError, match="only shape"):
        io.read_ct("scan.h5")


def test_sources_are_sought_where_hdf5_seeks_them(tmp_path, monkeypatch):
    for folder in ("elsewhere", "scans"):
        (tmp_path / folder).mkdir()
    with h5py.File("elsewhere/camera.h5", "w") as file:
        file["frames"] = COUNTS
    with h5py.File("scans/scan.h5", "w") as file:
        virtual(file, "data", "camera.h5", "frames")
    monkeypatch.setenv("HDF5_VDS_PREFIX", "nowhere")
    with pytest.raises(io.FileError, match="missing"):
        io.open_array("scans/scan.h5")
    monkeypatch.setenv("HDF5_VDS_PREFIX", str(tmp_path / "elsewhere"))
    np.testing.assert_array_equal(io.open_array("scans/scan.h5"), COUNTS)


def test_frames_of_a_scan_that_was_broken_off_are_warned_of():
    with h5py.File("camera.h5", "w") as file:
        file.create_dataset("frames", COUNTS.shape, "u1", chunks=(1, 3, 12))[:4] = COUNTS[:4]
    with h5py.File("scan.h5", "w") as file:
        virtual(file, "exchange/data", "camera.h5", "frames")
    for name in ("camera.h5", "scan.h5"):
        with pytest.warns(UserWarning, match="never written") as said:
            io.read_ct(name)
        assert said[0].filename == __file__


def test_the_filters_of_a_source_are_loaded():
    """In a new process, since this one has them as soon as it imports hdf5plugin."""
    hdf5plugin = pytest.importorskip("hdf5plugin")
    with h5py.File("camera.h5", "w") as file:
        file.create_dataset("frames", data=COUNTS, chunks=(1, 3, 12), **hdf5plugin.Bitshuffle())
    with h5py.File("scan.h5", "w") as file:
        virtual(file, "data", "camera.h5", "frames")
    code = "from cfpimaging import io; print(io.open_array('scan.h5')[...].sum())"
    assert int(subprocess.check_output([sys.executable, "-c", code])) == COUNTS.sum()
