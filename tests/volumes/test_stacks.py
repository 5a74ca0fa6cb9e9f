"""A stack in this process."""

import threading

import h5py
import numpy as np
import pytest
import tifffile
from helpers import relative_error
from threadpoolctl import threadpool_info

from cfpimaging import ct, io, mri, phantoms, sets, volumes
from cfpimaging._core.threads import thread_count
from cfpimaging.operators import limit_threads


def test_each_slice_is_what_a_single_call_gives_with_the_shared_numbers(stack):
    volume = stack.whole
    assert volume.details["center"] == pytest.approx(17, abs=0.25)
    assert relative_error(volume.x, stack.truth) < 0.15
    assert volume.x.dtype == np.float32
    assert volume.status == dict.fromkeys(range(12), "converged")
    geometry = stack.geometry.with_center(volume.details["center"])
    for index in (0, 7, 11):
        single = ct.reconstruct(stack.sinograms[:, index], geometry, strength=volume.details["strength"])
        np.testing.assert_array_equal(volume.x[index], single.x)


@pytest.mark.parametrize("name", ["v.zarr", "v.h5", "v.tif", "v.nii.gz", "v.npy"])
def test_outputs_and_their_record(stack, tmp_path, name):
    shared = stack.whole.details
    volume = volumes.reconstruct_ct(
        io.open_array(stack.path),
        stack.geometry.with_center(shared["center"]),
        tmp_path / name,
        strength=shared["strength"],
        slices=slice(1, None, 2),
        chunk=4,
        voxel_size=(0.5, 0.25, 0.25),
    )
    assert list(volume.status) == [1, 3, 5, 7, 9, 11]
    np.testing.assert_array_equal(io.open_array(tmp_path / name), stack.whole.x[1::2])
    assert [path.name for path in tmp_path.iterdir()] == [name]
    if name != "v.npy":
        record = io.read_record(tmp_path / name)
        assert " ".join(record) == "layout software axes voxel_size unit settings slices failed unconverged"
        assert (record["slices"], record["voxel_size"]) == ([1, 12, 2], [1, 0.25, 0.25])
        assert record["layout"] == (2 if name == "v.tif" else 1)
        assert (record["settings"]["center"], record["settings"]["strength"]) == (
            shared["center"],
            shared["strength"],
        )


def test_counts_from_an_open_dataset_are_never_read_whole(stack, tmp_path, monkeypatch):
    monkeypatch.setattr(volumes._fingerprint, "_BLOCK", 2000)
    gain = np.random.default_rng(0).uniform(900, 1100, (12, 32)).astype(np.float32)
    sizes = []

    class Watched(h5py.Dataset):
        def __getitem__(self, key):
            sizes.append((block := super().__getitem__(key)).size)
            return block

    with h5py.File(tmp_path / "scan.h5", "w") as file:
        counts = Watched(file.create_dataset("x", data=50 + gain * np.exp(-stack.sinograms / 4)).id)
        volumes.reconstruct_ct(
            counts, stack.geometry, tmp_path / "v.npy", flat=50 + gain, dark=50, rings=False, chunk=3
        )
    assert max(sizes) == 24 * 3 * 32
    assert relative_error(4 * np.load(tmp_path / "v.npy"), stack.whole.x) < 0.02


def test_air_is_not_probed(stack, rng):
    sinograms = rng.normal(0, 0.02, (24, 36, 32)).astype(np.float32)
    sinograms[:, :12] = stack.sinograms
    volume = volumes.reconstruct_ct(sinograms, stack.geometry)
    assert len(volume.details["probes"]) == 3
    assert max(volume.details["probes"]) < 12
    assert volume.details["center"] == pytest.approx(17, abs=0.25)
    assert abs(volume.x[12:]).max() < 0.05


def test_bad_slices_are_named_and_the_others_kept(stack, tmp_path):
    for index in range(12):
        tifffile.imwrite(tmp_path / f"{index}.tif", stack.sinograms[:, index] * (np.nan if index == 6 else 1))
    (tmp_path / "9.tif").write_bytes((tmp_path / "9.tif").read_bytes()[:900])
    projections = io.read_ct(tmp_path, axes="slice,angle,column").projections
    with pytest.warns(RuntimeWarning, match=r"slice 6 failed: .*no usable ray.*slice 9 failed: .*9.tif"):
        volume = volumes.reconstruct_ct(projections, stack.geometry, tmp_path / "v.h5")
    assert list(volume.failed) == [6, 9]
    assert list(io.read_record(tmp_path / "v.h5")["failed"]) == ["6", "9"]
    x, good = io.open_array(tmp_path / "v.h5")[...], [i for i in range(12) if i not in (6, 9)]
    assert np.isnan(x[[6, 9]]).all()
    assert relative_error(x[good], stack.truth[good]) < 0.15


def test_slices_that_did_not_converge_are_recorded(stack, tmp_path):
    volume = volumes.reconstruct_ct(
        stack.sinograms, stack.geometry, tmp_path / "v.h5", slices=range(3, 5), max_iter=2
    )
    assert "2 max_iter" in str(volume)
    assert io.read_record(tmp_path / "v.h5")["unconverged"] == [3, 4]


def test_threads_share_the_cores_and_leave_blas_as_it_was(stack):
    seen, before = set(), threadpool_info()

    class Watching(sets.Constraint):
        def project(self, x):
            if threading.current_thread() is not threading.main_thread():
                pools = [] if seen else [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
                blas = max((pool["num_threads"] for pool in pools), default=1)
                seen.add((threading.get_ident(), thread_count(), blas))
            return x

    with limit_threads(3):
        volumes.reconstruct_ct(
            stack.sinograms, stack.geometry, chunk=1, constraints=[Watching()], strength=0.1
        )
    assert 1 < len(seen) <= 3
    assert {counts[1:] for counts in seen} == {(1, 1)}
    assert threadpool_info()[: len(before)] == before


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"slices": slice(5, 20)}, "some of 0:12"),
        ({"slices": [1, 2]}, "slice or a range"),
        ({"flat": np.ones((3, 32))}, r"flat must be.*\(12, 32\)"),
        ({"dark": 1.0}, "without flat"),
        ({"chunk": 0}, "chunk"),
        ({"client": "tcp://127.0.0.1:1"}, "Client"),
        ({"voxel_size": (1, -1, 1)}, "voxel_size"),
        ({"strength": -1.0}, "strength"),
        ({"constraints": [sets.Support(np.ones((5, 5)))]}, "shape"),
        ({"projections": np.ones((32, 12, 24))}, "transpose"),
        ({"projections": "scan.h5"}, "io.read_ct"),
        ({"projections": np.full((24, 12, 32), np.nan)}, "no usable ray"),
    ],
)
def test_bad_input_leaves_nothing_behind(stack, tmp_path, solved, options, cause):
    arguments = {"projections": stack.sinograms, "geometry": stack.geometry.with_center(17)} | options
    with pytest.raises((ValueError, TypeError), match=cause):
        volumes.reconstruct_ct(**arguments, output=tmp_path / "v.zarr")
    assert not solved
    assert not any(tmp_path.iterdir())


def test_the_progress_bar(stack, capsys):
    volumes.reconstruct_ct(stack.sinograms, stack.geometry.with_center(17), strength=0.1, progress=True)
    assert "12/12" in capsys.readouterr().err


def test_mri_frames_with_their_own_masks_share_a_strength(rng):
    ramp = np.linspace(0.2, 1, 32)
    maps = np.stack([np.outer(ramp, ramp), np.outer(ramp[::-1], 1j * ramp[::-1])]).astype(np.complex64)
    images = np.stack([np.roll(phantoms.shepp_logan(32, np.float32), shift, 0) for shift in range(4)])
    kspace = np.fft.fftshift(
        np.fft.fft2(np.fft.ifftshift(images[:, None] * maps, (2, 3)), norm="ortho"), (2, 3)
    )
    masks = (rng.random((4, 32, 32)) < 0.6) | np.pad(np.ones((8, 8), bool), 12)
    kspace[2] = 0
    with pytest.warns(RuntimeWarning, match="slice 2"):
        volume = volumes.reconstruct_mri(kspace, mask=masks, maps=maps, crop=(32, 28), prior="tv")
    for index in (0, 3):
        single = mri.reconstruct(
            kspace[index], masks[index], maps=maps, prior="tv", strength=volume.details["strength"]
        )
        assert relative_error(volume.x[index], single.x[:, 2:30]) < 1e-4
        assert relative_error(volume.x[index], images[index, :, 2:30]) < 0.1
    with pytest.raises(ValueError, match="each of 4 slices"):
        volumes.reconstruct_mri(kspace, mask=masks[:3])
