"""Volumes that are solved in chunks along their readout."""

import numpy as np
import pytest
from mri_scans import body, error, folded, noisy, spectrum

from cfpimaging import mri, sets, volumes
from cfpimaging.mri import _chunks, _plane_pairs, _series

SHAPE = (20, 24, 30)
TRUTH = body(SHAPE, reach=0.7)
MAPS = mri.simulated_maps(SHAPE, 4)
MASK = mri.line_mask(SHAPE, 2, center=10)
KSPACE = noisy(spectrum(MAPS * TRUTH), 0.02) * MASK


@pytest.fixture(scope="module")
def chunked():
    return mri.reconstruct(KSPACE, planes=6)


def test_chunks_are_as_good_as_the_whole_and_leave_no_seam(chunked):
    whole = mri.reconstruct(KSPACE, planes=30)
    assert (chunked.status, chunked.chunks, chunked.warnings, chunked.corrections) == ("converged", 5, {}, {})
    assert "chunks" not in whole.details
    assert error(chunked.x, TRUTH) < 1.03 * error(whole.x, TRUTH)
    ends = [11, 12, 17, 18]
    assert error(chunked.x[..., ends], TRUTH[..., ends]) < 1.1 * error(whole.x[..., ends], TRUTH[..., ends])


@pytest.mark.parametrize("readout", [0, 1, 2])
def test_the_residual_is_that_of_the_whole_scan_wherever_the_readout_lies(readout):
    kspace, maps = (np.moveaxis(array, -1, readout + 1) for array in (KSPACE, MAPS))
    result = mri.reconstruct(kspace, maps=maps, noise=0.02, planes=7, restore=False)
    left = (kspace - spectrum(maps * result.x)) * (kspace != 0)
    np.testing.assert_allclose(result.evidence.residual, left, atol=1e-4)
    assert result.radius == pytest.approx(np.linalg.norm(left), rel=1e-3)
    assert error(np.moveaxis(result.x, readout, -1), TRUTH) < 0.08


def test_a_large_volume_is_cut_by_itself_unless_something_speaks_of_the_whole(monkeypatch):
    monkeypatch.setattr(_chunks, "SMALL", KSPACE[0].size - 1)
    quick = {"maps": MAPS, "noise": 0.02, "max_iter": 2}
    result = mri.reconstruct(KSPACE, **quick)
    assert (result.chunks, result.status) == (2, "max_iter")
    for tie in ({"constraints": sets.NonNegative()}, {"callback": lambda state: False}):
        assert "chunks" not in mri.reconstruct(KSPACE, **quick, **tie).details
        with pytest.raises(ValueError, match="in chunks only"):
            mri.reconstruct(KSPACE, **quick, **tie, planes=8)
    with pytest.raises(ValueError, match="readout is fully sampled"):
        mri.reconstruct(KSPACE * (np.arange(30) > 5), **quick, planes=8)


def test_air_is_no_poor_fit_but_wrong_maps_are():
    short = TRUTH * (abs(np.arange(30) - 15) < 4)
    result = mri.reconstruct(spectrum(MAPS * short).astype(np.complex64) * MASK, noise=0.002, planes=5)
    assert (result.status, result.warnings) == ("converged", {})
    assert error(result.x, short) < 0.05
    wrong = mri.reconstruct(KSPACE, maps=MAPS[[0, 2, 1, 3]], noise=0.02, planes=10)
    assert (wrong.status, list(wrong.warnings)) == ("poor_fit", ["misfit"])


def test_a_spike_an_echo_off_centre_and_a_fold_are_corrected():
    tall = (30, 24, 30)
    maps = np.moveaxis(mri.simulated_maps((30, 30, 24), 6), 1, -1)
    images = folded(maps * body(tall, reach=0.9), 5)
    kspace = np.roll(noisy(spectrum(images), 0.005) * MASK, 4, axis=-1)
    z, y = np.argwhere(MASK[..., 0])[3]
    kspace[:, z, y, 3] += 8
    result = mri.reconstruct(kspace, noise=0.005, planes=10)
    assert result.corrections == {"echo": (0, 0, 4), "map_sets": 2, "outliers": 1}
    assert np.argwhere(result.evidence.outliers).tolist() == [[z, y, 3]]
    assert error(result.x, np.linalg.norm(images, axis=0)) < 0.1


def test_pairs_of_planes_give_the_planes_back():
    x = noisy(np.zeros((2, 5, 4, 3)), 1)
    np.testing.assert_allclose(_plane_pairs._unpaired(_plane_pairs._paired(x)), x, atol=1e-6)


def test_a_cluster_shares_the_chunks_of_one_volume(chunked):
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "n_workers": 2, "dashboard_address": None, "set_as_default": False}
    with distributed.Client(**options) as client:
        volume = volumes.reconstruct_mri(KSPACE[None], planes=6, client=client)
        tasks = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(tasks.values()) == 4
    np.testing.assert_allclose(volume.x[0], chunked.x, atol=1e-3)


def test_echoes_too_large_to_solve_together_are_solved_alone_and_say_so(monkeypatch):
    monkeypatch.setattr(_series, "memory", lambda: 10**6)
    monkeypatch.setattr(_chunks, "SMALL", KSPACE[0].size - 1)
    result = mri.reconstruct_series(np.stack([KSPACE, 1j * KSPACE]), noise=0.02)
    assert (result.across, result.chunks, list(result.warnings)) == ("none", 2, ["memory"])
    np.testing.assert_allclose(result.x[1], 1j * result.x[0], atol=0.02)


def test_the_size_of_a_voxel_reaches_total_variation():
    options = {"maps": MAPS, "strength": 0.02, "restore": False}
    own = mri.reconstruct(KSPACE, prior=sets.TotalVariation(spacing=(4, 1, 1)), **options).x
    told, cubic = (
        mri.reconstruct(KSPACE, prior="tv", spacing=each, **options).x for each in ((2, 0.5, 0.5), None)
    )
    stack = volumes.reconstruct_mri(KSPACE[None], prior="tv", voxel_size=(2, 0.5, 0.5), **options).x[0]
    assert max(error(told, abs(own)), error(stack, abs(own))) < 0.002 < error(cubic, abs(own)) / 3
    with pytest.raises(ValueError, match='prior="tv"'):
        mri.reconstruct(KSPACE, spacing=(4, 1, 1), **options)
