"""The quick way for many parallel views, held to the plain one and to exact line integrals."""

import numpy as np
import pylops
import pytest
from ct_scans import geometry_of, image_of, line_integrals, with_noise
from helpers import relative_error

from cfpimaging import ct, sets
from cfpimaging.ct import _dense, _patch
from cfpimaging.operators._slice_theorem import FourierProjector

GEOMETRY = geometry_of(120, offset=1.7)


def both_ways(monkeypatch, run):
    plain = run()
    monkeypatch.setattr(_dense, "_FEWEST_COLUMNS", 0)
    monkeypatch.setattr(_patch, "_SIDE", 48)
    return plain, run()


@pytest.mark.parametrize("shape", [(128, 128), (127, 127)])
def test_the_projector_gives_the_line_integrals_and_has_a_matched_adjoint(shape):
    A = FourierProjector(shape, 128, GEOMETRY.radians, GEOMETRY.center, 1.0)
    image = image_of("body", shape[0])
    assert relative_error(A @ image, GEOMETRY.projector(128, shape) @ image) < 0.005
    assert pylops.utils.dottest(A, rtol=1e-6)


@pytest.mark.parametrize("size", [None, (90, 140)])
def test_fbp_is_as_close_to_the_truth(monkeypatch, size):
    sinogram = line_integrals("body", GEOMETRY)
    plain, quick = both_ways(monkeypatch, lambda: ct.fbp(sinogram, GEOMETRY, size))
    truth = image_of("body") if size is None else np.pad(image_of("body")[19:-19], [(0, 0), (6, 6)])
    assert not np.array_equal(quick, plain)
    assert relative_error(quick, truth) < 1.02 * relative_error(plain, truth)


@pytest.mark.parametrize(("name", "photons"), [("body", 2e3), ("grains", 5e4)])
def test_reconstruct_is_as_good_with_its_search_on_a_patch(monkeypatch, name, photons):
    sinogram, truth = with_noise(line_integrals(name, GEOMETRY), photons), image_of(name)
    plain, quick = both_ways(monkeypatch, lambda: ct.reconstruct(sinogram, GEOMETRY))
    assert quick.status == "converged"
    assert not quick.warnings
    assert not quick.corrections
    assert not np.array_equal(quick.x, plain.x)
    assert relative_error(quick.x, truth) < 1.1 * relative_error(plain.x, truth)


def test_it_reaches_the_same_optimum_with_sets_and_missing_rays(monkeypatch):
    sinogram = with_noise(line_integrals("body", GEOMETRY))
    sinogram[:, 50] = sinogram[17] = np.nan
    options = {"strength": 0.3, "constraints": [sets.Box(upper=0.018)], "tol": 2e-4}
    plain, quick = both_ways(monkeypatch, lambda: ct.reconstruct(sinogram, GEOMETRY, **options))
    assert quick.x.max() < 0.0181
    assert 0 < relative_error(quick.x, plain.x) < 0.02


@pytest.mark.parametrize(
    ("name", "geometry"),
    [("wide", GEOMETRY), ("body", geometry_of(20)), ("body", geometry_of(60, arc=90))],
    ids=["truncated", "sparse", "short"],
)
def test_other_scans_go_the_plain_way(monkeypatch, name, geometry):
    sinogram = with_noise(line_integrals(name, geometry))
    plain, quick = both_ways(monkeypatch, lambda: ct.reconstruct(sinogram, geometry, strength=0.1).x)
    np.testing.assert_array_equal(quick, plain)


def test_a_subclass_keeps_its_own_projector():
    class Doubled(ct.ParallelBeam):
        def projector(self, columns, size=None, *, weights=None):
            return super().projector(columns, size, weights=np.full((len(self.radians), columns), 2))

    plain = geometry_of(220, 640)
    assert _dense.is_dense(plain, 640)
    own = Doubled(degrees=plain.degrees, center=plain.center)
    result = ct.reconstruct(2 * line_integrals("body", plain, 640), own, strength=0.1, max_iter=3)
    assert relative_error(result.x, image_of("body", 640)) < 0.1
