"""A cone beam's volume in slabs."""

import pickle
import signal
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from cone_scans import LUMPS, RODS, exact_views, lengths
from helpers import relative_error

from cfpimaging import ct, io, sets, volumes
from cfpimaging.ct._cone._slabs import Slabs

pytestmark = pytest.mark.slow

DEGREES = np.arange(24) * 15.0
DOOMED = """
import os, pickle, signal, sys
from cfpimaging import volumes
from cfpimaging.volumes._store import Store
put = Store.put
Store.put = lambda *args: os.kill(os.getpid(), signal.SIGKILL) if args[1] > 12 else put(*args)
with open(sys.argv[1], "rb") as file:
    volumes.reconstruct_ct(*pickle.load(file), sys.argv[2], flat=5000, chunk=12)
"""


@pytest.fixture(scope="module")
def scan():
    """Counts of a long object, under a drifting beam, on a shifted and rolled detector."""
    rng, lumps = np.random.default_rng(0), [(0.3 * value, *rest) for value, *rest in RODS] + LUMPS
    true = ct.ConeBeam(degrees=DEGREES, center=19.2, center_row=25, roll=3, **lengths(36, 2))
    beam = 5000 * rng.uniform(0.8, 1, (24, 1, 1))
    counts = rng.poisson(beam * np.exp(-0.08 * exact_views(lumps, true, (48, 36)))).astype(np.uint16)
    geometry = ct.ConeBeam(degrees=DEGREES, center_row=25, **lengths(36, 2))
    whole, slabs = (volumes.reconstruct_ct(counts, geometry, flat=5000, chunk=size) for size in (None, 12))
    return SimpleNamespace(counts=counts, geometry=geometry, whole=whole, slabs=slabs)


def test_slabs_match_the_whole_and_leave_no_seam(scan):
    assert scan.whole.details["roll"] == pytest.approx(3, abs=0.5)
    assert set(scan.slabs.status.values()) == {"converged"}
    errors = list(map(relative_error, scan.slabs.x, scan.whole.x))
    assert relative_error(scan.slabs.x, scan.whole.x) < 0.003
    assert max(errors[:-1]) < 0.01  # the detector ends before the last slice
    steps = [
        np.linalg.norm(np.diff(each.x, axis=0), axis=(1, 2))[11::12] for each in (scan.slabs, scan.whole)
    ]
    np.testing.assert_allclose(*steps, rtol=0.05)
    x = scan.slabs.x
    for cut, expected in zip(scan.slabs.cuts, (x[24], x[:, 18], x[:, :, 18]), strict=True):
        np.testing.assert_array_equal(cut, expected)


def test_a_killed_run_resumes(scan, tmp_path, monkeypatch):
    (tmp_path / "scan").write_bytes(pickle.dumps((scan.counts, scan.geometry)))
    output = tmp_path / "volume.npy"
    child = subprocess.run([sys.executable, "-c", DOOMED, tmp_path / "scan", output], check=False)
    assert child.returncode == -signal.SIGKILL
    monkeypatch.setattr(Slabs, "outlined", None)  # the survey is not made again
    volume = volumes.reconstruct_ct(scan.counts, scan.geometry, output, flat=5000, chunk=12)
    assert volume.resumed == 24
    np.testing.assert_allclose(np.load(output), scan.slabs.x, atol=1e-5)


def test_slabs_on_dask(scan):
    distributed = pytest.importorskip("distributed")
    with distributed.Client(
        processes=False, n_workers=2, dashboard_address=None, set_as_default=False
    ) as client:
        volume = volumes.reconstruct_ct(scan.counts, scan.geometry, flat=5000, chunk=12, client=client)
    np.testing.assert_allclose(volume.x, scan.slabs.x, atol=1e-5)


def test_the_fdk_of_some_slices(scan):
    views = ct.correct(ct.prepare(scan.counts, 5000, rings=False), scan.geometry)
    volume = volumes.reconstruct_ct(
        scan.counts, scan.geometry, flat=5000, fbp=True, slices=slice(30, 48), chunk=7
    )
    assert list(volume.status) == list(range(30, 48))
    assert relative_error(volume.x, ct.fbp(views.sinogram, views.geometry)[30:]) < 1e-3


def test_a_size_that_cannot_fit_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr(ct._cone._layout, "memory", lambda: 16e9)
    unreadable = io.StoredArray("scan", (3000, 2000, 2000), np.dtype(np.uint16), None)
    geometry = ct.ConeBeam(degrees=np.arange(3000) * 0.12, source_origin=77, source_detector=1127, pitch=0.2)
    with pytest.raises(ValueError, match=r"needs about \d+ GB .* with --bin \d "):
        volumes.reconstruct_ct(unreadable, geometry, tmp_path / "volume.zarr", flat=60000)
    assert not list(tmp_path.iterdir())


def test_what_slabs_cannot_do(scan):
    with pytest.raises(ValueError, match="must be neighbours"):
        volumes.reconstruct_ct(scan.counts, scan.geometry, slices=slice(0, 9, 2))
    with pytest.raises(ValueError, match="all slices at once"):
        volumes.reconstruct_ct(scan.counts, scan.geometry, constraints=sets.Ball(0, 1), chunk=12)
