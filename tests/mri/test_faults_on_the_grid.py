"""Cartesian scans that break the model, and sound ones that look as if they did."""

import numpy as np
import pytest
from helpers import draw, relative_error
from mri_scans import body, coil_images, error, folded, noisy, spectrum

from cfpimaging import mri, phantoms, sets
from cfpimaging.operators import MaskedFourier, MultiCoil


def lines(images, acceleration=2.5, deviation=0.01, seed=0):
    mask = mri.line_mask(images.shape[1:], acceleration, center=14, seed=seed)
    return noisy(spectrum(images), deviation, seed) * mask


@pytest.mark.parametrize(
    "mask", [mri.line_mask((12, 10), 2, center=2), mri.poisson_disc_mask((12, 10), 2, center=2)]
)
def test_two_sets_of_maps_against_their_matrix(rng, mask):
    maps, x, encoding = (
        draw(rng, (2, 3, 12, 10), complex),
        draw(rng, (2, 12, 10), complex),
        MaskedFourier(mask),
    )
    A, y = MultiCoil(maps, encoding), draw(rng, (3, mask.sum()), complex)
    matrix = np.hstack([MultiCoil(own, encoding).todense() for own in maps])
    assert np.allclose((A @ x).ravel(), matrix @ x.ravel())
    assert np.allclose(A.rmatvec(y.ravel()), matrix.conj().T @ y.ravel())
    assert np.allclose(A.row(7), matrix[7])
    assert np.allclose(A.row_norms(), np.linalg.norm(matrix, axis=1))
    assert A.spectral_norm >= np.linalg.norm(matrix, 2)
    gradient, square = A.misfit_gradient(y)(x)
    misses = matrix @ x.ravel() - y.ravel()
    assert np.allclose(gradient.ravel(), matrix.conj().T @ misses)
    assert square == pytest.approx(np.vdot(misses, misses).real)


@pytest.mark.parametrize(("shape", "rows", "coils"), [((84, 60), 13, 8), ((101, 72), 11, 6)])
def test_what_folds_over_gets_a_second_set_of_maps(shape, rows, coils):
    images = folded(coil_images(body(shape, seed=rows, reach=0.92), coils), rows)
    kspace, truth, seen = lines(images, 2), np.linalg.norm(images, axis=0), []
    two = mri.reconstruct(kspace, callback=lambda state: seen.append(state.x.shape))
    one = mri.reconstruct(kspace, map_sets=1)
    assert (two.status, two.corrections, one.corrections) == ("converged", {"map_sets": 2}, {})
    assert {two.x.shape, *seen} == {truth.shape}
    assert error(two.x, truth) < min(0.025, 0.6 * error(one.x, truth))
    given = mri.reconstruct(kspace, maps=mri.coil_maps(kspace, map_sets=2), prior="tv")
    assert error(given.x, truth) < 0.05


def test_constraints_keep_one_set_and_say_so():
    kspace = lines(folded(coil_images(body((70, 48), reach=0.92)), 11), 2)
    result = mri.reconstruct(kspace, constraints=sets.NonNegative(), noise=0.01)
    assert "fold" in result.warnings
    assert result.x.min() >= 0


@pytest.mark.parametrize(("reach", "deviation"), [(0.7, 0.01), (0.97, 0.01), (0.8, 0.15)])
def test_a_sound_scan_is_left_alone_even_if_noisy_or_close_to_the_edge(reach, deviation):
    result = mri.reconstruct(lines(coil_images(body((72, 64), seed=3, reach=reach)), deviation=deviation))
    assert (result.status, result.corrections, result.warnings) == ("converged", {}, {})


@pytest.mark.parametrize("offset", [(0, 11), (-9, 0), (5, -14)])
def test_an_echo_off_centre_is_found(offset):
    kspace = lines(coil_images(body((64, 75), seed=1)))
    centred, moved = (mri.reconstruct(k, noise=0.01) for k in (kspace, np.roll(kspace, offset, (1, 2))))
    assert moved.corrections == {"echo": pytest.approx(offset, abs=1)}
    assert error(moved.x, centred.x) < 0.01
    assert np.array_equal(moved.evidence.residual != 0, np.roll(kspace, offset, (1, 2)) != 0)


def test_the_echo_never_leaves_the_calibration_lines():
    kspace = np.roll(spectrum(coil_images(body((64, 64)))), 12, 1) * mri.line_mask((64, 64), 1.3, center=12)
    kspace[:, [42, 47]] = 0
    assert "echo" not in mri.reconstruct(kspace, max_iter=2).corrections


def test_partial_fourier_with_the_wrong_centre():
    kspace = noisy(spectrum(coil_images(body((64, 56), seed=9))), 0.01)
    kspace[:, :16] = 0
    right, wrong = (mri.reconstruct(k, noise=0.01) for k in (kspace, np.roll(kspace, -16, 1)))
    assert wrong.corrections == {"echo": (-16, 0)}
    assert error(wrong.x, right.x) < 1e-3


def test_the_echo_can_be_given_or_left_where_it_is():
    kspace = np.roll(lines(coil_images(body((48, 48)))), 8, 2)
    assert mri.reconstruct(kspace, noise=0.01, echo=False, map_sets=1).corrections == {}
    assert mri.reconstruct(kspace, noise=0.01, echo=(0, 7)).corrections == {"echo": (0, 7)}


@pytest.mark.parametrize("coils", [1, 4])
@pytest.mark.parametrize("in_maps", [False, True])
def test_with_ones_own_maps_a_linear_phase_stays_where_it_was(coils, in_maps):
    truth, maps = (
        body((56, 56), seed=2),
        mri.simulated_maps((56, 56), 4) if coils > 1 else np.ones((1, 56, 56)),
    )
    ramp = np.exp(2j * np.pi * 12 * np.arange(56) / 56)
    truth, maps = (truth, maps * ramp) if in_maps else (truth * ramp, maps)
    result = mri.reconstruct(lines(maps * truth, 1.5), maps=maps if coils > 1 or in_maps else None)
    assert relative_error(result.x, truth) < 0.05


@pytest.mark.parametrize("mean", [0, 1])
def test_stripes_in_the_object_are_no_echo(mean):
    truth = body((64, 64)) * (mean + np.cos(2 * np.pi * 9 * np.arange(64) / 64))
    result = mri.reconstruct(noisy(spectrum(truth[None])[0], 0.01), noise=0.01)
    assert result.corrections == {}


@pytest.mark.parametrize(("level", "acceleration"), [(0.01, 1), (0.03, 2)])
def test_a_faint_object_beside_a_bright_one_survives(level, acceleration):
    truth = np.pad(body((64, 64), seed=5, reach=0.9), ((8, 8), (0, 28)))
    tube = np.hypot(*np.ix_(np.arange(80) - 25, np.arange(92) - 79)) < 5
    truth[tube] = level
    result = mri.reconstruct(lines(coil_images(truth, 8), acceleration, deviation=0.001), noise=0.001)
    assert abs(result.x[tube]).mean() == pytest.approx(level, rel=0.2)


@pytest.mark.parametrize(("level", "acceleration"), [(1, 1), (0.25, 2)])
def test_the_maps_keep_what_a_steep_phase_moves_out_of_the_centre(level, acceleration):
    y, x = np.ix_(*[np.arange(88) - 44] * 2)
    steep = sum((np.hypot(y - 18, x - 20 * way) < 16) * np.exp(1.7j * way * x) for way in (1, -1))
    truth = 0.8 * (np.hypot(y + 20, x) < 16) + level * steep
    kspace = lines(coil_images(truth), acceleration, deviation=0.005)
    result = mri.reconstruct(kspace, noise=0.005)
    assert (result.corrections, result.warnings) == ({"local_maps": True}, {})
    assert error(result.x, truth) < 0.04
    assert mri.reconstruct(kspace, noise=0.005, map_sets=1).warnings


def test_ghosts_of_a_small_object_do_not_get_into_the_maps():
    truth = np.pad(body((10, 10)), 43)
    mask = mri.line_mask(truth.shape, 2, center=8, uniform=True)
    result = mri.reconstruct(noisy(spectrum(coil_images(truth)), 0.002) * mask, noise=0.002)
    assert result.corrections == {}
    assert error(result.x, truth) < 0.05


@pytest.mark.parametrize("coils", [1, 6])
def test_a_full_scan_is_as_sharp_as_its_plain_transform(coils):
    kspace = noisy(spectrum(coil_images(body((70, 66), seed=7), coils)), 0.03)
    images = mri.zero_filled(kspace), *(mri.reconstruct(kspace, restore=on).x for on in (True, False))
    plain, ours, smoothed = (np.linalg.norm(np.diff(abs(x)[20:50, 20:46])) for x in images)
    assert ours > 0.97 * plain > 1.05 * smoothed


def test_flat_patches_get_no_noise_back_unless_the_scan_is_full():
    truth = phantoms.shepp_logan(96)
    half, full = (lines(coil_images(truth), acceleration, deviation=0.02) for acceleration in (2, 1))
    restored, smoothed = (error(mri.reconstruct(half, restore=on).x, truth) for on in (True, False))
    assert restored < 1.05 * smoothed
    assert error(mri.reconstruct(full, restore=False).x, truth) < 0.5 * error(mri.zero_filled(full), truth)


def test_a_grid_as_faint_as_the_noise_shows_in_a_full_scan():
    truth, grid = phantoms.shepp_logan(80), np.zeros((80, 80))
    grid[46:58, 34:46] = (-1.0) ** np.arange(12)
    kspace = noisy(spectrum(coil_images(truth + 0.04 * grid, 2)), 0.04)
    result = mri.reconstruct(kspace)
    ours, plain = (np.vdot(abs(x) - truth, grid) for x in (result.x, mri.zero_filled(kspace)))
    assert ours > 0.95 * plain > 0
    assert result.corrections == {}


def test_the_noise_of_two_coils_is_no_fold():
    assert (
        mri.coil_maps(noisy(spectrum(coil_images(body((96, 96), reach=0.97), 2)), 0.1), map_sets=None).ndim
        == 3
    )


@pytest.mark.parametrize("deviation", [0, 0.003])
def test_with_little_noise_no_setting_does_much_better(deviation):
    truth = body((48, 48), seed=8)
    kspace = noisy(spectrum(coil_images(truth, 8)), deviation) * mri.poisson_disc_mask((48, 48), 3, center=14)
    result = mri.reconstruct(kspace)
    best = min(
        error(mri.reconstruct(kspace, coils=8, tol=3e-5, strength=factor * result.strength).x, truth)
        for factor in (0.3, 1, 3)
    )
    assert result.status == "converged"
    assert error(result.x, truth) < 1.05 * best


def test_going_further_never_costs_a_run_its_convergence():
    assert (
        mri.reconstruct(lines(coil_images(body((48, 48))), deviation=0), max_iter=150).status == "converged"
    )


def test_more_coils_are_kept_where_their_signal_stands_out():
    kspace = spectrum(coil_images(body((48, 48)), 16))
    quiet, loud = (len(mri.compression_matrix(noisy(kspace, deviation))) for deviation in (1e-4, 0.01))
    assert quiet >= loud + 2


@pytest.mark.parametrize("coils", [1, 5])
def test_mistaken_input_draws_a_warning(coils):
    truth = body((40, 52))
    images = noisy(coil_images(truth, coils), 0.01)
    assert "image" in mri.reconstruct(images, max_iter=2).warnings
    shifted = mri.reconstruct(np.fft.ifftshift(spectrum(images), (1, 2)), noise=0.01)
    assert "fftshift" in shifted.warnings["center"]
    assert error(shifted.x, truth) < 0.03


def test_a_few_bright_points_are_not_taken_for_an_image():
    for places in ([20], [20], [3]), ([5, 20, 31], [9, 20, 14], [0]):
        truth = np.zeros((1, 40, 40))
        truth[0, places[0], places[1]] = 1
        assert mri.reconstruct(noisy(spectrum(truth), 1e-3), max_iter=2).warnings == {}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"map_sets": 3}, "map_sets must be 1 or 2"),
        ({"echo": (1, 2, 3)}, "echo must be True, False or 2 numbers"),
        ({"delays": (1, 1, 0)}, "there is no trajectory"),
    ],
)
def test_bad_values_are_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        mri.reconstruct(lines(coil_images(body((48, 48)))), **arguments)


def test_noise_does_not_make_maps_from_the_whole_images_look_better():
    wires = [(0.1, 0.7, 0.7, 0, 0, 0), (2, 0.03, 0.03, 0.2, -0.1, 0), (2, 0.025, 0.025, -0.3, 0.2, 0)]
    full = spectrum(coil_images(phantoms.ellipse_image(wires, 64), 8))
    for seed in range(6):
        kspace = noisy(full, 0.12, seed) * mri.line_mask((64, 64), 2, center=10, seed=seed)
        assert "local_maps" not in mri.reconstruct(kspace, max_iter=1).corrections
