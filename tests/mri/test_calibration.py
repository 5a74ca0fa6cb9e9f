import numpy as np
import pytest
from helpers import draw, relative_error
from mri_scans import scaled_error, scan, spectrum

from cfpimaging import mri
from cfpimaging.fitting._compare import splits
from cfpimaging.mri._prior import WaveletNorm, sparser_wavelet
from cfpimaging.operators import MaskedFourier


@pytest.mark.parametrize("shape", [(40, 40), (101, 74)])
def test_espirit_finds_the_maps_up_to_a_phase(shape):
    truth, maps, _, kspace = scan(shape, coils=6, acceleration=2, deviation=0.002)
    found = mri.coil_maps(kspace)
    assert found.dtype == np.complex64
    assert abs((found.conj() * maps).sum(axis=0))[truth > 0].min() > 0.995
    assert np.linalg.norm(found, axis=0).max() < 1.0001


def test_zero_filled_is_the_root_sum_of_squares():
    kspace = scan((31, 40), acceleration=2)[-1]
    assert (
        relative_error(mri.zero_filled(kspace), np.linalg.norm(spectrum(kspace, inverse=True), axis=0)) < 1e-6
    )


def test_whitening_decorrelates_and_keeps_the_power(rng):
    noise = draw(rng, (4, 4), complex) @ draw(rng, (4, 300), complex)
    white = mri.whitening_matrix(noise) @ noise
    assert np.allclose(white @ white.conj().T, np.eye(4) * np.linalg.norm(noise) ** 2 / 4)
    noise[2] = 0
    assert np.allclose(mri.whitening_matrix(noise)[:, 2], 0)


def test_compression_keeps_the_signals_subspace(rng):
    kspace = draw(rng, (12, 3), complex) @ draw(rng, (3, 200), complex)
    matrix = mri.compression_matrix(kspace, 3)
    assert np.allclose(matrix @ matrix.conj().T, np.eye(3))
    assert np.allclose(matrix.conj().T @ matrix @ kspace, kspace)
    assert mri.compression_matrix(kspace).shape == (6, 12)


@pytest.mark.parametrize("readout", [0, 1])
def test_whole_lines_away_from_the_centre_are_held_out(readout):
    mask = mri.line_mask((120, 120), 3)
    held = np.zeros_like(mask)
    turn = np.asarray if readout else np.transpose
    turn(held)[turn(mask)] = next(splits(MaskedFourier(turn(mask)).sample_groups(), seed=0))
    assert held.all(axis=1).sum() == held.any(axis=1).sum() == 3  # an eighth of the 24 outside the centre
    assert not held[52:68].any()


@pytest.mark.parametrize("wavelet", ["haar", "db2"])
@pytest.mark.parametrize(("shape", "dtype"), [((20, 3), "F"), ((5, 33), "f"), ((37, 64), "D")])
def test_the_compiled_shrinkage_is_the_plain_one(rng, wavelet, shape, dtype):
    x = draw(rng, shape, dtype)
    prior = WaveletNorm(wavelet, rng.uniform(0.2, 1, (10, *shape)) * (np.arange(10) < 9)[:, None, None])
    plain, compiled = prior._shrink(x, 0.5), prior._shrink_compiled(x, 0.5)
    assert compiled.dtype == x.dtype
    assert relative_error(compiled, plain) < 20 * np.finfo(dtype).eps < 0.05 < relative_error(plain, x)


def test_the_wavelet_suits_the_image():
    distance = np.hypot(*(np.indices((48, 48)) - 24))
    assert sparser_wavelet(1.0 * (distance < 15)) == "haar"
    assert sparser_wavelet(np.exp(-((distance / 8) ** 2))) == "db2"


@pytest.mark.parametrize("acceleration", [1, 4, 3.3])
@pytest.mark.parametrize("make", [mri.line_mask, mri.variable_density_mask, mri.poisson_disc_mask])
def test_a_mask_has_as_many_samples_as_asked(make, acceleration):
    mask = make((512, 80), acceleration)
    expected = 80 * round(512 / acceleration) if make is mri.line_mask else round(512 * 80 / acceleration)
    assert (mask.dtype, mask.shape, mask.sum()) == (bool, (512, 80), expected)
    assert mask[248:264, 32:48].all()
    assert np.array_equal(mask, make((512, 80), acceleration))
    assert np.array_equal(mask, make((512, 80), acceleration, seed=1)) == (acceleration == 1)


def test_uniform_lines_and_poisson_discs_keep_their_distance():
    gaps = np.diff(np.flatnonzero(mri.line_mask((120, 4), 4, center=0, uniform=True)[:, 0]))
    assert set(gaps) == {4}
    rim = mri.poisson_disc_mask((96, 96), 8)[:24]
    assert rim.any()
    assert not (rim[1:] & rim[:-1]).any()


def test_a_centre_larger_than_the_budget_is_refused():
    with pytest.raises(ValueError, match="center=16"):
        mri.line_mask((32, 32), 4)


@pytest.mark.parametrize(("golden", "degrees"), [(False, 20), (True, 111.246)])
def test_spokes_turn_by_the_right_angle(golden, degrees):
    spokes = mri.radial_trajectory(9, 16, golden=golden) @ [1j, 1]
    assert np.allclose(abs(spokes), abs(np.arange(-8, 8)) / 16)
    assert np.allclose(np.angle(spokes[1:, 0] / spokes[:-1, 0], deg=True), degrees, atol=1e-3)


@pytest.mark.parametrize(("name", "limit"), [("brain", 0.05), ("phantom", 0.025)])
def test_a_real_scan_from_a_third_of_its_lines(scans, name, limit):
    full = np.load(scans / f"mri-pulseq-16ch/{name}_kspace.npy").astype(np.complex64)
    result = mri.reconstruct(full, mri.line_mask(full.shape[1:], 3, uniform=True))
    assert result.status == "converged"
    assert scaled_error(result.x, mri.zero_filled(full)) < limit
