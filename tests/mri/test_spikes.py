"""Spikes wherever they fall, and peaks of k-space that are true."""

import numpy as np
import pytest
from mri_scans import along, body, coil_images, error, noisy, spectrum

from cfpimaging import mri
from cfpimaging.mri._arguments import as_samples
from cfpimaging.mri._corrections.spikes import without_spikes


def spiked(kspace, places, height):
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((len(kspace), len(places))))
    kspace = kspace.copy()
    kspace[:, *np.transpose(places)] += height * abs(kspace).max() * phases
    return kspace


def found(kspace, trajectory=None, shape=None):
    return np.argwhere(without_spikes(as_samples(kspace, None, trajectory, shape, None))[1]).tolist()


@pytest.mark.parametrize(
    ("coils", "acceleration", "places", "height"),
    [
        (6, 2.5, [[26, 1], [26, 60]], 2),
        (6, 2.5, [[29, 40]], 0.3),  # it would get into the maps
        (8, 1, [[34, 30], [34, 31], [28, 43]], 1),
        (1, 1, [[10, 50]], 0.2),  # the image would fit it
        (1, 1, [[5, 20], [5, 21], [5, 22]], 0.3),
        (1, 2, [[35, 41]], 2),
    ],
)
def test_spikes_are_left_out_and_not_put_back(coils, acceleration, places, height):
    truth = body((64, 72), seed=4)
    images = coil_images(truth, coils) if coils > 1 else truth[None]
    kspace = noisy(spectrum(images), 0.01) * mri.line_mask(truth.shape, acceleration, center=14)
    clean, result = (mri.reconstruct(k, noise=0.01) for k in (kspace, spiked(kspace, places, height)))
    assert (result.corrections, result.warnings) == ({"outliers": len(places)}, {})
    assert np.argwhere(result.evidence.outliers).tolist() == sorted(places)
    assert error(result.x, truth) < 1.1 * error(clean.x, truth)


def test_they_are_fitted_if_asked_but_with_a_warning():
    truth = body((40, 40))
    result = mri.reconstruct(
        spiked(noisy(spectrum(truth[None]), 0.01), [[5, 9]], 1), outliers=False, noise=0.01
    )
    assert (result.corrections, list(result.warnings)) == ({}, ["outliers"])
    assert error(result.x, truth) > 0.3


def test_they_are_found_beside_an_echo_off_centre_and_in_a_volume():
    moved = np.roll(noisy(spectrum(coil_images(body((48, 56)))), 0.01), 12, 2)
    assert found(spiked(moved, [[20, 44], [40, 3]], 0.5)) == [[20, 44], [40, 3]]
    volume = noisy(spectrum(coil_images(body((20, 24, 24)), 4)), 0.01)
    assert found(spiked(volume, [[3, 4, 20], [10, 15, 11]], 0.5)) == [[3, 4, 20], [10, 15, 11]]


def test_they_do_not_spoil_the_delays_of_spokes():
    truth, spokes = body((40, 40), seed=1), mri.radial_trajectory(31, 80, golden=True)
    kspace = noisy(along(spokes + 0.8 * (spokes[:, 1:2] - spokes[:, :1]), coil_images(truth, 4)), 0.02)
    result = mri.reconstruct(
        spiked(kspace, [[3, 47], [9, 70]], 3), trajectory=spokes, shape=truth.shape, noise=0.02
    )
    assert result.corrections == {"delays": pytest.approx((0.8, 0.8, 0), abs=0.03), "outliers": 2}
    assert error(result.x, truth) < 0.05


WAVE = np.cos(2 * np.pi * 9 * np.arange(48) / 48)
OBJECTS = {
    "a box that nearly fills the field": np.pad(np.ones((44, 42)), ((2, 2), (3, 3))),
    "stripes across the field": np.ones((48, 1)) * (1 + WAVE),
    "stripes in a body": body((48, 48)) * WAVE,
    "a lattice": body((48, 48), reach=1) * (np.outer(WAVE, WAVE) > 0),
    "a bright background": 3 + body((48, 48)),
}


@pytest.mark.parametrize("coils", [1, 5])
@pytest.mark.parametrize("name", OBJECTS)
def test_true_peaks_are_left_alone(name, coils):
    images = coil_images(OBJECTS[name], coils) if coils > 1 else OBJECTS[name][None]
    kspace, spokes = noisy(spectrum(images), 0.005), mri.radial_trajectory(40, 48)
    for offset in (0, 0), (1, -2), (2, 9):
        assert found(np.roll(kspace, offset, (1, 2))) == []
    assert found(kspace * mri.line_mask((48, 48), 2, center=10)) == []
    assert found(noisy(along(spokes, images), 0.005), spokes, (48, 48)) == []
