"""Faults of the beam and the detector, and the true features that look like them."""

import numpy as np
import pytest
import tifffile
from ct_scans import OBJECTS, geometry_of, image_of, line_integrals, with_noise
from helpers import relative_error
from scipy.ndimage import gaussian_filter, gaussian_filter1d
from skimage.transform import iradon

from cfpimaging import ct, io, phantoms

SCANS = {
    "half turn": geometry_of(90),
    "sparse": geometry_of(24, offset=2.3),
    "fan": geometry_of(120, arc=360, fan=True, offset=-1.5),
}


def scan(name, kind="half turn", seed=0):
    return with_noise(line_integrals(name, SCANS[kind]), seed=seed), SCANS[kind]


@pytest.mark.parametrize("kind", SCANS)
@pytest.mark.parametrize("name", OBJECTS)
def test_a_clean_scan_is_left_alone_whatever_it_shows(name, kind):
    sinogram, geometry = scan(name, kind)
    corrected = ct.correct(sinogram, geometry)
    assert corrected.corrections == {}
    np.testing.assert_array_equal(corrected.sinogram, sinogram)


@pytest.mark.parametrize("size", [16, 17, 18, 20, 24])
def test_the_detail_of_a_tiny_object_is_not_noisy_air(size):
    geometry = geometry_of(18, size)
    assert ct.correct(geometry.projector(size) @ phantoms.shepp_logan(size), geometry).corrections == {}


@pytest.mark.parametrize("seed", range(12))
def test_a_centred_capillary_is_no_ring_wherever_its_wall_falls_between_columns(seed):
    rng = np.random.default_rng(seed)
    outer, wall, offset = rng.uniform([0.3, 0.03, -3], [0.85, 0.12, 3])
    geometry = geometry_of(40, 64, arc=360, fan=True, offset=offset)
    tube = [(0.1, outer, outer, 0, 0, 0), (-0.1, outer - wall, outer - wall, 0, 0, 0)]
    sinogram = with_noise(phantoms.ellipse_sinogram(tube, geometry, 64), 10 ** rng.uniform(4, 6), seed)
    assert ct.correct(sinogram, geometry).corrections == {}


@pytest.mark.parametrize("name", ["centred wire", "tube", "layers"])
def test_prepare_keeps_what_is_centred_on_the_axis(name):
    counts = 2e4 * np.exp(-scan(name)[0])
    assert ct.prepare(counts, 2e4, return_corrections=True)[1] == {}


@pytest.mark.parametrize(("name", "size"), [("body", -1.5), ("grains", 2.0), ("wire", -0.6), ("wide", 0.8)])
def test_wild_rays_are_found_and_few_others(name, size):
    sinogram, geometry = scan(name, seed=1)
    wild = np.zeros(sinogram.shape, bool)
    wild.flat[np.random.default_rng(2).choice(wild.size, 25, replace=False)] = True
    result = ct.reconstruct(sinogram + np.float32(size) * wild, geometry)
    assert (result.evidence.outliers & wild).sum() >= 23
    assert (result.evidence.outliers & ~wild).sum() <= 5
    assert result.corrections["outliers"] == result.evidence.outliers.sum()


@pytest.mark.parametrize(("name", "value"), [("holes", 0.0), ("tube", 5.0)])
def test_a_column_that_is_dead_for_a_while_is_left_out(name, value):
    sinogram, geometry = scan(name, seed=3)
    sinogram[20:45, 80:82] = value
    missing = np.isnan(ct.correct(sinogram, geometry).sinogram)
    assert missing[20:45, 80:82].all()
    assert missing.sum() <= 55


@pytest.mark.parametrize("kind", SCANS)
@pytest.mark.parametrize("fault", ["no beam", "no object", "half a frame"])
def test_a_bad_view_is_left_out(fault, kind):
    sinogram, geometry = scan("body", kind, seed=4)
    noise = with_noise(np.zeros(128))
    half = np.where(np.arange(128) < 64, sinogram[11], 6 + noise)
    sinogram[11] = {"no beam": 7 + 20 * noise, "no object": noise, "half a frame": half}[fault]
    assert ct.correct(sinogram, geometry).corrections["views"] == [11]


@pytest.mark.parametrize("name", ["grains", "holes", "tube"])
@pytest.mark.parametrize("drift", ["dim", "bright", "decaying", "flickering"])
def test_the_level_of_the_beam_comes_from_the_air(name, drift):
    sinogram, geometry = scan(name, seed=5)
    flicker = np.random.default_rng(6).normal(0, 0.05, 90)
    levels = {"dim": 0.4, "bright": -0.03, "decaying": np.linspace(0, 0.2, 90), "flickering": flicker}[drift]
    corrected = ct.correct(sinogram + np.reshape(levels, (-1, 1)).astype(np.float32), geometry)
    assert list(corrected.corrections) == ["drift"]
    assert np.sqrt(np.mean((corrected.sinogram - sinogram) ** 2)) < 0.004  # half the noise in the air


@pytest.mark.parametrize(
    ("name", "blur", "size"), [("body", 0.3, 0.03), ("grains", 0.3, 0.01), ("holes", 2, 0.03)]
)
def test_rings_narrow_and_broad_are_removed_from_line_integrals(name, blur, size):
    sinogram, geometry = scan(name, seed=7)
    stripes = gaussian_filter1d(np.random.default_rng(8).standard_normal(128), blur)
    striped = (sinogram + size * stripes / stripes.std()).astype(np.float32)
    corrected = ct.correct(striped, geometry)
    before, after = (
        np.linalg.norm(ct.fbp(each - sinogram, geometry)) for each in (striped, corrected.sinogram)
    )
    assert "rings" in corrected.corrections
    assert after < 0.6 * before


def test_all_faults_at_once_cost_little_and_each_has_a_switch():
    sinogram, geometry = scan("holes", seed=9)
    rng, truth = np.random.default_rng(10), image_of("holes")
    damaged = sinogram + np.linspace(0.1, 0.3, 90, dtype=np.float32)[:, None]
    damaged[:, [40, 77]] += 0.2
    damaged.flat[rng.choice(damaged.size, 20)] = -1
    damaged[50] = 8
    clean, mended = (ct.reconstruct(each, geometry) for each in (sinogram, damaged))
    assert set(mended.corrections) == {"drift", "views", "outliers", "rings"}
    assert not mended.warnings
    assert relative_error(mended.x, truth) < 1.1 * relative_error(clean.x, truth)
    for switch in ("drift", "rings", "outliers"):
        assert switch not in ct.correct(damaged, geometry, **{switch: False}).corrections
    left = ct.reconstruct(damaged, geometry, drift=False, rings=False, outliers=False)
    assert left.corrections == {}
    assert left.status == "poor_fit"


def test_flats_before_and_after_are_interpolated():
    truth = line_integrals("wide", SCANS["half turn"])
    before, after = (1e4 * (1 + 0.3 * np.cos(np.arange(128) / 20 + shift)) for shift in (0, 1))
    shares = (np.arange(90)[:, None] + 1) / 91
    counts = (before + shares * (after - before)) * np.exp(-truth)
    sinogram, corrections = ct.prepare(counts, [before, after], flat_at=[-1, 90], return_corrections=True)
    assert corrections == {"flats": 2}
    np.testing.assert_allclose(sinogram, truth, atol=1e-4)


def test_a_monitor_levels_an_object_that_fills_the_detector():
    truth, beam = line_integrals("wide", SCANS["half turn"]), np.linspace(1, 0.7, 90)
    sinogram = ct.prepare(1e4 * beam[:, None] * np.exp(-truth), 1e4, monitor=beam)
    np.testing.assert_allclose(sinogram, truth, atol=1e-4)
    with pytest.raises(ValueError, match=r"monitor must have a value .* each of the 90 views"):
        ct.prepare(np.exp(-truth), 1, monitor=beam[1:])


def test_bad_flat_frames_and_their_zingers_are_left_out():
    flats = np.random.default_rng(11).poisson(1e4, (8, 128)).astype(float)
    counts = 1e4 * np.exp(-line_integrals("body", SCANS["sparse"]))
    clean, corrections = ct.prepare(counts, flats, rings=False, return_corrections=True)
    assert corrections == {}
    flats[2], flats[5, 60:63] = 100, 65535
    assert abs(ct.prepare(counts, flats, rings=False) - clean).max() < 0.01
    assert abs(ct.prepare(counts, flats, rings=False, outliers=False) - clean).max() > 0.1


def test_what_prepare_removes_is_reported_by_reconstruct():
    sinogram, geometry = scan("body")
    counts = 2e4 * np.exp(-sinogram)
    counts[:, [40, 85]] *= 0.8
    prepared = ct.prepare(counts, 2e4)
    assert relative_error(prepared, sinogram) < 0.01
    assert list(ct.reconstruct(prepared, geometry, rings=False).corrections) == ["rings"]
    kept = ct.reconstruct(ct.prepare(counts, 2e4, rings=False), geometry, rings=False, outliers=False)
    assert kept.corrections == {}


@pytest.mark.parametrize("kind", ["half turn", "fan"])
def test_a_column_that_is_dead_only_behind_thick_matter_is_left_out(kind):
    sinogram, geometry = scan("grains", kind)
    thick = sinogram[:, 70] > np.percentile(sinogram[:, 70], 60)
    damaged = sinogram.copy()
    damaged[thick, 70] = 9  # no counts are left above the dark level
    missing = np.isnan(ct.correct(damaged, geometry).sinogram)
    assert missing[thick, 70].all()
    assert missing.sum() <= thick.sum() + 3


OFFSET = geometry_of(90, arc=360)  # of which the last 44 columns are cut off


def test_a_tube_that_is_seen_on_one_side_of_the_axis_is_left_alone():
    sinogram = with_noise(line_integrals("tube", OFFSET))[:, :84]
    result = ct.reconstruct(sinogram, OFFSET, 128)
    assert result.corrections == {}
    assert relative_error(result.x, image_of("tube")) < 0.2


def test_an_object_of_nothing_but_rings_draws_no_warning_of_them():
    radii = [(1, 0.8), (-1, 0.74), (1, 0.66), (-1, 0.61)]
    tubes = phantoms.ellipse_sinogram([(0.04 * v, r, r, 0, 0, 0) for v, r in radii], OFFSET, 128)
    result = ct.reconstruct(with_noise(tubes)[:, :84], OFFSET, 128)
    assert (result.corrections, result.warnings) == ({}, {})


def test_a_stripe_on_one_side_of_the_axis_is_named_and_left_but_one_on_both_is_removed():
    sinogram = with_noise(line_integrals("body", OFFSET))[:, :84]
    sinogram[:, [35, 70]] += 0.1
    changes = (ct.correct(sinogram, OFFSET).sinogram - sinogram).mean(axis=0)
    assert changes[[35, 70]] == pytest.approx([0, -0.1], abs=0.02)
    assert "column 35" in ct.reconstruct(sinogram, OFFSET, 128).warnings["rings"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_real_neutron_scan_keeps_its_good_rays_and_loses_its_dead_ones(scans, seed):
    counts = tifffile.imread(scans / "ct-neutron/sinogram_360_neutron_image.tif")[:229, :491].astype(float)
    raw, degrees = -np.log(counts.clip(1) / counts[:, :30].mean()), np.arange(229) * 360 / 458
    sound = raw.copy()
    sound[:, [314, 346]] = (raw[:, [313, 345]] + raw[:, [315, 347]]) / 2
    inside = np.hypot(*np.ogrid[-245:246, -245:246]) < 239
    reference = gaussian_filter(iradon(sound.T, degrees), 1)[inside]
    for sinogram, step in ((sound, 12), (raw, 4)):
        geometry = ct.ParallelBeam(degrees=degrees[::step], center=245)
        result = ct.reconstruct(sinogram[::step].astype(np.float32), geometry, seed=seed)
        assert ("outliers" in result.corrections) == (sinogram is raw)
        assert relative_error(gaussian_filter(result.x, 1)[inside], reference) < 0.07


@pytest.mark.slow
def test_the_worst_rays_of_a_real_scan_with_rings_are_no_outliers(scans, rng):
    tooth = io.read_ct(scans / "ct-tooth/tooth.h5")
    sinogram = ct.prepare(tooth.projections[::3, 0], tooth.flat[:, 0], tooth.dark[:, 0], rings=False)
    sinogram += rng.normal(0, 0.025, sinogram.shape[1]).astype(np.float32)
    result = ct.reconstruct(sinogram, ct.ParallelBeam(degrees=tooth.degrees[::3], center=296))
    assert "rings" in result.corrections
    assert "outliers" not in result.corrections


def test_the_inside_of_a_holder_at_the_short_end_of_the_detector_is_not_air():
    holder = [(0.008, 0.75, 0.75, 0, 0, 0), (-0.008, 0.7, 0.7, 0, 0, 0), (0.03, 0.35, 0.15, 0.1, 0, 0)]
    sinogram = with_noise(phantoms.ellipse_sinogram(holder, OFFSET, 128), 1e4)[:, :84]
    assert ct.correct(sinogram, OFFSET).corrections == {}


def test_broad_rings_are_weakened_behind_a_sharp_skull_too():
    geometry = geometry_of(90, 256)
    sinogram = with_noise(phantoms.shepp_logan_sinogram(geometry, 256, 192) / 32)
    stripes = gaussian_filter1d(np.random.default_rng(1).standard_normal(256), 3)
    corrected = ct.correct(sinogram + np.float32(0.03 * stripes / stripes.std()), geometry).sinogram
    assert np.std(corrected - sinogram) < 0.7 * 0.03
