"""Scans that are not as the user says: the geometry, a hardened beam, negative values."""

import numpy as np
import pytest
from ct_scans import geometry_of, image_of, line_integrals, with_noise
from helpers import relative_error
from scipy import ndimage

from cfpimaging import ct, phantoms


def hardened(sinogram, a):
    return (np.sqrt(1 + 4 * a * sinogram) - 1) / (2 * a)


@pytest.mark.parametrize("name", ["body", "grains"])
def test_a_fan_turned_the_wrong_way_is_named(name):
    geometry = geometry_of(72, arc=360, fan=True)
    sinogram = with_noise(line_integrals(name, geometry))
    assert ct.reconstruct(sinogram, geometry).warnings == {}
    assert "direction" in ct.reconstruct(sinogram[-np.arange(72)], geometry).warnings


def test_a_wrong_centre_is_named_with_the_right_one():
    geometry = geometry_of(offset=4)
    sinogram = with_noise(line_integrals("grains", geometry))
    assert "column 67." in ct.reconstruct(sinogram, geometry.with_center(64)).warnings["center"]


@pytest.mark.parametrize(("name", "offset"), [("body", 2.3), ("grains", -5.7)])
def test_the_centre_is_found_to_a_fifth_of_a_column(name, offset):
    geometry = geometry_of(40, offset=offset)
    result = ct.reconstruct(with_noise(line_integrals(name, geometry)), geometry.with_center(None))
    assert result.center == pytest.approx(geometry.center, abs=0.2)
    assert not result.warnings


@pytest.mark.parametrize(("name", "arc"), [("body", 30), ("holes", 60), ("grains", 90)])
def test_a_short_arc_keeps_the_middle_of_the_detector(name, arc):
    geometry = geometry_of(30, arc=arc)
    assert ct.find_center(with_noise(line_integrals(name, geometry)), geometry) == pytest.approx(
        63.5, abs=0.5
    )


def test_a_centre_that_the_data_cannot_fix_is_named():
    geometry = geometry_of(30, arc=30)
    result = ct.reconstruct(with_noise(line_integrals("holes", geometry)), geometry.with_center(None))
    assert "cannot fix" in result.warnings["center"]


def test_the_size_that_is_advised_holds_a_half_acquisition():
    geometry = ct.ParallelBeam(degrees=np.arange(120) * 3, center=8)
    sinogram = with_noise(geometry.projector(56, 96) @ image_of("holes", 96))
    size = int(ct.reconstruct(sinogram, geometry).warnings["size"].split("size=")[1].split()[0])
    whole = ct.reconstruct(sinogram, geometry, size)
    assert not whole.warnings
    assert whole.x.sum() == pytest.approx(image_of("holes", 96).sum(), rel=0.02)


@pytest.mark.parametrize("tilt", [0, 0.25])
def test_a_leaning_axis_is_followed_and_an_upright_one_is_not(tilt):
    geometry, centers = geometry_of(40, 64), 32.5 + tilt * (np.arange(12) - 5.5)
    stack = np.stack([line_integrals("body", geometry.with_center(each), 64) for each in centers], axis=1)
    results = ct.reconstruct_slices(with_noise(stack), geometry.with_center(None))
    np.testing.assert_allclose([each.center for each in results], centers, atol=0.2)
    assert ("tilt" in results[0].corrections) == bool(tilt)


@pytest.mark.parametrize(("a", "fan"), [(0.15, False), (0.4, True)])
def test_beam_hardening_is_named_and_undone_when_asked(a, fan):
    geometry = geometry_of(arc=360 if fan else 180, fan=fan)
    sinogram = with_noise(hardened(line_integrals("holes", geometry), a), 1e5)
    plain, mended = (ct.reconstruct(sinogram, geometry, hardening=each) for each in (False, True))
    assert "hardening=True" in plain.warnings["hardening"]
    assert not mended.warnings
    assert mended.corrections["hardening"] == pytest.approx(a, rel=0.25)
    assert relative_error(mended.x, image_of("holes")) < 0.6 * relative_error(plain.x, image_of("holes"))


@pytest.mark.parametrize("name", ["holes", "layers", "tube"])
def test_no_hardening_is_seen_in_a_straight_beam_or_behind_a_dense_shell(name):
    geometry = geometry_of()
    assert ct.reconstruct(with_noise(line_integrals(name, geometry), 1e5), geometry).warnings == {}


def test_values_that_are_truly_negative_are_named_and_can_be_had():
    geometry, shapes = geometry_of(), [(0.01, 0.3, 0.4, 0.35, 0, 0), (-0.01, 0.25, 0.3, -0.35, 0.1, 0)]
    sinogram = with_noise(phantoms.ellipse_sinogram(shapes, geometry, 128), 1e5)
    assert "nonnegative=False" in ct.reconstruct(sinogram, geometry).warnings["negative"]
    free = ct.reconstruct(sinogram, geometry, nonnegative=False)
    assert not free.warnings
    assert relative_error(free.x, phantoms.ellipse_image(shapes, 128)) < 0.15


@pytest.mark.parametrize("seed", range(3))
def test_broad_stripes_that_stay_do_not_drive_the_strength_up(seed):
    geometry = geometry_of(90)
    clean = with_noise(line_integrals("body", geometry), seed=seed)
    stripes = ndimage.gaussian_filter1d(np.random.default_rng(seed).standard_normal(128), 3)
    striped = ct.reconstruct(clean + 0.02 * stripes / stripes.std(), geometry, rings=False)
    assert striped.strength < 1.6 * ct.reconstruct(clean, geometry).strength


@pytest.mark.parametrize(("views", "photons", "kept"), [(300, 1e4, 0.45), (600, 3e3, 0.6)])
def test_a_full_scan_keeps_faint_detail(views, photons, kept):
    geometry, places = geometry_of(views), np.linspace(-0.45, 0.45, 4)
    spots = [(0.0015, 0.035, 0.035, x, y, 0) for x in places for y in places]
    sinogram = phantoms.ellipse_sinogram([(0.012, 0.8, 0.8, 0, 0, 0), *spots], geometry, 128)
    image = ct.reconstruct(with_noise(sinogram, photons, seed=3), geometry).x
    assert image[phantoms.ellipse_image(spots, 128) > 0].mean() - 0.012 > kept * 0.0015


@pytest.mark.parametrize("seed", range(3))
def test_a_sample_that_leans_on_an_upright_axis_gets_no_correction(seed):
    rng, geometry = np.random.default_rng(seed), geometry_of(40, 64)
    places = np.outer(np.linspace(-1, 1, 12), rng.uniform(-0.15, 0.15, 2))
    tubes = [[(0.1, 0.6, 0.6, *place, 0), (-0.1, 0.5, 0.5, *place, 0)] for place in places]
    stack = np.stack([phantoms.ellipse_sinogram(tube, geometry, 64) for tube in tubes], axis=1)
    results = ct.reconstruct_slices(with_noise(stack, seed=seed), geometry.with_center(None))
    assert [(each.corrections, each.warnings) for each in results] == [({}, {})] * 12
