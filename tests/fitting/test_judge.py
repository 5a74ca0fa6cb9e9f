"""Data that no image explains get "poor_fit", and data that are only noisy do not."""

import numpy as np
import pytest
from degraded import KINDS, PICTURE, degraded
from helpers import draw
from mri_scans import noisy, scan, spectrum

import cfpimaging as cfp
from cfpimaging import ct, io, mri, phantoms, sets


@pytest.mark.parametrize("kind", KINDS)
def test_pure_noise(kind, rng):
    A, y, options, _ = degraded(kind)
    result = cfp.fit(A, draw(rng, y.shape, y.dtype), **options)
    assert (result.status, list(result.warnings)) == ("poor_fit", ["noise"])
    assert "warning (noise)" in str(result)


@pytest.mark.parametrize("kind", ["blur", "holes", "views", "random"])
def test_data_in_the_wrong_order(kind, rng):
    A, y, options, _ = degraded(kind)
    assert cfp.fit(A, rng.permutation(y), **options).status == "poor_fit"


@pytest.mark.parametrize("kind", ["blur", "holes", "views", "coils"])
def test_strong_noise_on_a_true_image_is_no_poor_fit(kind, rng):
    A, y, options, _ = degraded(kind)
    result = cfp.fit(A, y + 0.7 * np.std(y) * draw(rng, y.shape, y.dtype), **options)
    assert (result.status, result.warnings) == ("converged", {})


@pytest.mark.parametrize("strength", [None, 1e-3])
def test_a_constraint_that_is_not_true(strength):
    A, y, _, _ = degraded("blur")
    result = cfp.fit(A, y, constraints=sets.Box(0, 0.3), shape=PICTURE.shape, strength=strength)
    assert (result.status, list(result.warnings)) == ("poor_fit", ["misfit"])


@pytest.mark.parametrize("order", [[1, 2, 3, 4, 5, 0], [3, 1, 2, 0, 4, 5], [5, 4, 3, 2, 1, 0]])
def test_coil_maps_in_the_wrong_order(order):
    _, maps, _, kspace = scan(coils=6)
    assert mri.reconstruct(kspace, maps=maps[order]).status == "poor_fit"


@pytest.mark.parametrize("coils", [4, 8])
def test_kspace_that_is_not_centred(coils):
    truth, maps, _, _ = scan(coils=coils)
    kspace = noisy(spectrum(maps * truth), 0.01)
    result = mri.reconstruct(np.fft.ifftshift(kspace, (1, 2)))
    assert "zero frequency" in result.warnings["center"]


def test_views_in_the_wrong_order(rng):
    geometry = ct.FanBeam(
        degrees=np.arange(40) * 9, source_origin=200, source_detector=400, pitch=2, center=23.5
    )
    sinogram = phantoms.shepp_logan_sinogram(geometry, 48)
    assert ct.reconstruct(sinogram, geometry).status == "converged"
    assert ct.reconstruct(rng.permutation(sinogram), geometry).status == "poor_fit"


@pytest.mark.parametrize(
    "pattern",
    [
        "mri-larson*/*.mat",
        "mri-pulseq*/brain*",
        "mri-pulseq*/phantom*",
        "mri-sigpy*/*.npy",
        "mri-ismrmrd*/*.h5",
    ],
)
def test_clean_real_scans_are_left_alone(scans, pattern):
    scan = io.read_mri(next(scans.glob(pattern)))
    result = mri.reconstruct(scan.kspace[0], scan.mask, noise=scan.noise)
    assert (result.status, result.warnings, result.corrections) == ("converged", {}, {})


def views_with(fault, noise=0.01):
    geometry = ct.ParallelBeam(degrees=np.arange(90) * 2, center=31.5)
    exact = 0.03 * phantoms.ellipse_sinogram([(1, 0.7, 0.6, 0, 0, 0), (1, 0.2, 0.2, 0.3, 0, 0)], geometry, 64)
    return ct.reconstruct(fault(exact) + np.random.default_rng(0).normal(0, noise, exact.shape), geometry)


def test_a_good_fit_gives_its_noise_and_no_violation():
    result = views_with(np.asarray, 0.04)
    assert result.noise_level == pytest.approx(0.04, rel=0.25)
    assert result.unexplained == pytest.approx(1, abs=0.25)
    assert not result.warnings
    assert "Residual" not in str(result)
    assert "NonNegative" in str(result)


def test_a_small_fault_that_nobody_looks_for_is_placed():
    result = views_with(lambda views: views * np.where((np.arange(90)[:, None] // 3) == 10, 1.2, 1))
    assert result.misfit < 0.1
    assert result.unexplained > 2
    assert "views 30–32" in result.warnings["misfit"]


def test_a_coil_that_changes_during_the_scan_is_named():
    truth, maps, _, _ = scan(coils=8)
    kspace = noisy(spectrum(maps * truth), 0.003)
    kspace[5, ::2] *= -1
    assert "coil 5" in mri.reconstruct(kspace, maps=maps).warnings["misfit"]
