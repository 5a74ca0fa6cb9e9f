from types import SimpleNamespace

import numpy as np
import pytest

from cfpimaging import ct, phantoms, volumes


@pytest.fixture(scope="session")
def stack(tmp_path_factory):
    """A small off-centre CT scan whose slices all differ, and its uninterrupted reconstruction."""
    geometry = ct.ParallelBeam(degrees=np.arange(24) * 7.5)
    truth = np.stack([np.pad(phantoms.shepp_logan(24, np.float32), 4) * (1 + i / 12) for i in range(12)])
    A = geometry.with_center(17.0).projector(32)
    sinograms = np.stack([A.matvec(image.ravel()).reshape(24, 32) for image in truth], axis=1)
    sinograms += np.random.default_rng(0).normal(0, 0.02, sinograms.shape).astype(np.float32)
    sinograms.flags.writeable = False
    path = tmp_path_factory.mktemp("stack") / "scan.npy"
    np.save(path, sinograms)
    whole = volumes.reconstruct_ct(sinograms, geometry)
    return SimpleNamespace(sinograms=sinograms, geometry=geometry, truth=truth, path=path, whole=whole)


@pytest.fixture
def solved(monkeypatch):
    """The numbers of the slices that get reconstructed in chunks."""
    numbers, original = [], volumes._run._solve

    def solve(chunk, *arguments):
        numbers.extend(chunk.slices)
        return original(chunk, *arguments)

    monkeypatch.setattr(volumes._run, "_solve", solve)
    return numbers
