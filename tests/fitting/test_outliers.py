"""Wild samples are left out, and true features that look like them are not."""

import numpy as np
import pytest
from degraded import degraded
from helpers import relative_error
from mri_scans import coil_images, error, noisy, scan, spectrum

import cfpimaging as cfp
from cfpimaging import ct, mri, phantoms


def spoiled(y, count, seed):
    """A few samples are off by as much as the largest; in k-space, by a tenth of its peak."""
    rng, y = np.random.default_rng(seed), y.copy()
    height = abs(y).max() / (10 if np.iscomplexobj(y) else 1)
    y.flat[rng.choice(y.size, count, replace=False)] += height * rng.choice([-1, 1], count)
    return y


@pytest.mark.parametrize("kind", ["blur", "views", "coils", "spokes", "random"])
@pytest.mark.parametrize(("count", "seed"), [(1, 1), (6, 2)])
def test_wild_samples_move_neither_the_strength_nor_the_image(kind, count, seed):
    A, y, options, truth = degraded(kind, seed)
    clean, result = cfp.fit(A, y, **options), cfp.fit(A, spoiled(y, count, seed), **options)
    assert (clean.corrections, result.status) == ({}, "converged")
    assert count - 1 <= result.corrections["outliers"] <= 2 * count
    assert 0.4 < result.strength / clean.strength < 2.5
    assert relative_error(result.x, truth) < 1.1 * relative_error(clean.x, truth)
    assert "corrected outliers" in str(result)


def test_a_wild_sample_that_no_other_checks_leaves_the_strength():
    A, y, options, _ = degraded("holes")
    assert 0.5 < cfp.fit(A, spoiled(y, 6, 0), **options).strength / cfp.fit(A, y, **options).strength < 2


@pytest.mark.parametrize("setting", ["strength", "radius"])
def test_they_are_found_without_a_search_too(setting):
    A, y, options, _ = degraded("blur")
    clean = cfp.fit(A, y, **options)
    result = cfp.fit(A, spoiled(y, 5, 0), **options, **{setting: clean.details[setting]})
    assert (result.status, result.corrections) == ("converged", {"outliers": 5})
    assert relative_error(result.x, clean.x) < 0.04


def test_they_can_be_kept_and_are_then_warned_of():
    A, y, options, truth = degraded("blur")
    without, kept = (cfp.fit(A, spoiled(y, 5, 0), outliers=switch, **options) for switch in (True, False))
    assert (kept.corrections, kept.strength) == ({}, without.strength)
    assert "outliers" in kept.warnings
    assert relative_error(kept.x, truth) > 1.5 * relative_error(without.x, truth)


@pytest.mark.parametrize("views", [20, 90])
@pytest.mark.parametrize("width", [0.01, 0.03])
def test_a_thin_dense_wire_is_no_outlier(views, width, rng):
    geometry = ct.ParallelBeam(degrees=np.arange(views) * 180 / views, center=31.5)
    disc, wire = (1, 0.8, 0.8, 0, 0, 0), (60, width, width, 0.3, 0.2, 0)
    sinogram = phantoms.ellipse_sinogram([disc, wire], geometry, 64) + rng.normal(0, 0.2, (views, 64))
    image, kept = (ct.reconstruct(sinogram, geometry, outliers=switch).x for switch in (True, False))
    near = np.s_[22:29, 38:45]
    assert (image[near] - 1).sum() > 0.9 * (kept[near] - 1).sum() > 0.5 * 60 * np.pi * (32 * width) ** 2


def test_wild_rays_go_and_the_wires_beside_them_stay(rng):
    geometry = ct.ParallelBeam(degrees=np.arange(60) * 3, center=47.5)
    wires = [(60, 0.007, 0.007, x, y, 0) for x, y in [(0.3, 0.2), (-0.4, 0.1), (0.05, -0.5)]]
    sinogram = phantoms.ellipse_sinogram([(1, 0.8, 0.8, 0, 0, 0), *wires], geometry, 96)
    sinogram += rng.normal(0, 0.2, sinogram.shape)
    clean, result = (ct.reconstruct(each, geometry) for each in (sinogram, spoiled(sinogram, 12, 0)))
    assert clean.corrections == {}
    assert 10 <= result.corrections["outliers"] <= 16
    assert np.sort(result.x, None)[-12:].sum() > 0.9 * np.sort(clean.x, None)[-12:].sum() > 30


def test_a_star_is_no_outlier(rng):
    A, _, options, truth = degraded("blur")
    truth = truth + 10 * (np.arange(truth.size).reshape(truth.shape) == 500)
    result = cfp.fit(A, A.matvec(truth.ravel()) + rng.normal(0, 0.01, truth.size), **options)
    assert result.corrections == {}


def test_a_grating_is_no_spike():
    truth, maps, mask, _ = scan()
    truth = truth * (1 + 0.8 * np.cos(2 * np.pi * 18 * np.arange(truth.shape[1]) / truth.shape[1]))
    result = mri.reconstruct(noisy(spectrum(maps * truth), 0.01) * mask, maps=maps)
    assert result.corrections == {}
    assert error(result.x, truth) < 0.15


def test_a_spike_in_all_coils_counts_once():
    truth, _, mask, kspace = scan()
    line = np.flatnonzero(mask[:, 0])[2]
    kspace[:, line, 40] += abs(kspace).max()
    result = mri.reconstruct(kspace)
    assert result.corrections == {"outliers": 1}
    assert error(result.x, truth) < 0.06 < error(mri.reconstruct(kspace, outliers=False).x, truth)


def test_what_the_edge_of_k_space_leaves_unexplained_is_signal():
    """The coils mix each sample with its neighbours, of which those beyond the edge are not in the image."""
    wires = phantoms.ellipse_image([(0.1, 0.7, 0.7, 0, 0, 0), (2, 0.03, 0.03, 0.2, -0.1, 0)], 96)
    kspace = spectrum(coil_images(wires, 8))[:, 24:-24, 24:-24] / 2
    assert mri.reconstruct(noisy(kspace, 0.001)).corrections == {}


def test_none_does_not_look_for_them():
    A, y, options, _ = degraded("blur")
    y.flat[500] += 10 * y.max()
    assert cfp.fit(A, y, **options).corrections == {"outliers": 1}
    result = cfp.fit(A, y, **options, outliers=None)
    assert "outliers" not in result.corrections | result.warnings
