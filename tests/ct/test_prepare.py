import h5py
import numpy as np
import pytest
from helpers import relative_error

from cfpimaging import ct, phantoms

GEOMETRY = ct.ParallelBeam(degrees=np.arange(60) * 3, center=47.5)
SINOGRAM = phantoms.ellipse_sinogram([(1, 0.7, 0.5, 0.1, 0, 20), (1, 0.1, 0.2, 0.3, 0, 0)], GEOMETRY, 96) / 50


def scan(rng, sinogram=SINOGRAM):
    flat = rng.uniform(4e4, 5e4, sinogram.shape[1:])
    return rng.poisson(flat * np.exp(-sinogram)) + 100.0, flat + 100, np.full(flat.shape, 100.0)


def test_frames_are_averaged_and_the_logarithm_taken(rng):
    flats, darks = rng.uniform(900, 1000, (5, 96)), rng.uniform(5, 10, (3, 96))
    counts = (flats.mean(0) - darks.mean(0)) * np.exp(-SINOGRAM) + darks.mean(0)
    np.testing.assert_allclose(ct.prepare(counts, flats, darks, rings=False), SINOGRAM, atol=1e-12)
    np.testing.assert_allclose(ct.noise_weights([[0, 1, np.nan]]), [[1, np.exp(-1), 0]])


def test_unsigned_counts_do_not_wrap():
    result = ct.prepare(np.array([[5, 60, 110]], ">u2"), np.uint16(110), np.uint16(10))
    assert result.dtype == np.float32
    np.testing.assert_allclose(result, [[np.nan, np.log(2), 0]], rtol=1e-6)


def test_unusable_rays_are_left_out_and_counted(rng):
    counts, flat, dark = scan(rng)
    counts[3, 40], counts[4, 41], counts[5, 42], counts[6, 43] = 0, -7, 100, np.inf
    flat[20], flat[30] = dark[20], dark[30] + 3
    counts[:, 50], counts[:, 60:62] = 0, 30000
    expected = np.zeros(counts.shape, bool)
    expected[:, [20, 30, 50, 60, 61]] = expected[[3, 4, 5, 6], [40, 41, 42, 43]] = True
    sinogram = ct.prepare(counts, flat, dark)
    np.testing.assert_array_equal(np.isnan(sinogram), expected)
    result = ct.reconstruct(sinogram, GEOMETRY, weights=ct.noise_weights(sinogram))
    assert result.rays_left_out == expected.sum()
    assert relative_error(result.x, ct.reconstruct(SINOGRAM, GEOMETRY).x) < 0.05
    assert np.isfinite(ct.fbp(sinogram, GEOMETRY)).all()


def test_stripes_are_removed(rng):
    stripes = 0.02 * rng.standard_normal(96)
    stripes[33] = 0.4
    counts, flat, dark = scan(rng, SINOGRAM + stripes)
    before, after = (ct.fbp(ct.prepare(counts, flat, dark, rings=rings), GEOMETRY) for rings in (False, True))
    clean = ct.fbp(SINOGRAM, GEOMETRY)
    assert relative_error(after, clean) < 0.3 * relative_error(before, clean)


def test_a_centred_cylinder_is_not_a_stripe(rng):
    cylinder = phantoms.ellipse_sinogram([(1, 0.7, 0.7, 0, 0, 0)], GEOMETRY, 96) / 50
    assert abs((ct.prepare(*scan(rng, cylinder)) - cylinder).mean(axis=0)).max() < 0.02


def test_slices_are_prepared_alone(rng):
    counts, flat, dark = scan(rng, np.stack([SINOGRAM, 2 * SINOGRAM], axis=1))
    np.testing.assert_array_equal(
        ct.prepare(counts, flat, dark)[:, 1], ct.prepare(counts[:, 1], flat[1], dark[1])
    )


def test_bad_frames(rng):
    counts, flat, dark = scan(rng)
    with pytest.raises(ValueError, match="swapped"):
        ct.prepare(counts, dark, flat)
    with pytest.raises(ValueError, match=r"flat must be .*\(96,\).*\(95,\)"):
        ct.prepare(counts, flat[1:])
    with pytest.raises(ValueError, match="counts must be"):
        ct.prepare(flat, flat)


def test_masked_counts_and_flats_are_left_out(rng):
    counts, flat, dark = scan(rng)
    counts, flat = np.ma.masked_array(counts.astype(np.uint16)), np.ma.masked_array(flat)
    counts[3, 20] = flat[9] = np.ma.masked
    sinogram = ct.prepare(counts, flat, dark)
    assert np.isnan(sinogram[3, 20])
    assert np.isnan(sinogram[:, 9]).all()
    assert np.isnan(sinogram).sum() == 61
    assert ct.noise_weights(np.ma.masked_array([[0.0, 1.0]], [[0, 1]])).tolist() == [[1, 0]]


def test_strong_stripes_go_from_a_real_scan(scans):
    with h5py.File(scans / "ct-tooth/tooth.h5") as file:
        counts, flat, dark = (file["exchange"][name][:, 0] for name in ("data", "data_white", "data_dark"))
    clean = ct.prepare(counts, flat, dark)
    flat[:, 20:620:17] *= 1.05
    left = abs(ct.prepare(counts, flat, dark) - clean)[0, 20:620:17] > 0.025
    assert left.mean() < 0.1


def test_a_flat_field_without_beam_is_refused(rng):
    with pytest.raises(ValueError, match="nowhere above the dark"):
        ct.prepare(scan(rng)[0], 0)


@pytest.mark.parametrize("wall", [0.7, 1.5, 3, 6])
@pytest.mark.parametrize("radius", [30, 33.3, 38.6])
def test_the_wall_of_a_centred_tube_is_no_stripe(rng, radius, wall):
    outer, inner = radius / 48, (radius - wall) / 48
    tube = phantoms.ellipse_sinogram([(1, outer, outer, 0, 0, 0), (-1, inner, inner, 0, 0, 0)], GEOMETRY, 96)
    counts, flat, dark = scan(rng, tube / tube.max())
    kept = ct.prepare(counts, flat, dark, rings=False)
    flat[40] *= 1.2
    assert abs(ct.prepare(counts, flat, dark) - kept).max() < 0.05
