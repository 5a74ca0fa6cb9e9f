"""Lines and coils that disagree; and scans that only resemble those."""

import numpy as np
import pytest
from helpers import draw
from mri_scans import along, body, coil_images, error, folded, noisy, spectrum

from cfpimaging import mri

N = 64
TRUTH = body((N, N), seed=2)
FULL = spectrum(coil_images(TRUTH))
KY, KX = np.ogrid[-N // 2 : N // 2, -N // 2 : N // 2]
MASK = mri.line_mask((N, N), 2, center=16)


def with_ghost(kspace):
    hybrid = np.fft.fftshift(np.fft.ifft(np.fft.ifftshift(kspace, -1)), -1)
    hybrid = hybrid * np.exp(1j * (KY % 2) * (0.4 + np.pi * KX / N))
    return np.fft.fftshift(np.fft.fft(np.fft.ifftshift(hybrid, -1)), -1)


DAMAGED = {
    "phase": MASK * FULL * np.exp(1j * np.random.default_rng(0).normal(0, 0.35, KY.shape)),
    "gain": MASK * FULL * (1 - 0.1 * (KY % 4 - 1.5)),
    "shift": np.where(KY % 8 == 3, FULL * np.exp(-2j * np.pi * (2 * KY + 3 * KX) / N), FULL),
    "delay": with_ghost(FULL),
    "left_out": np.where(KY % 8 == 5, spectrum(coil_images(body((N, N), seed=3, reach=0.6))), FULL),
}


def measured(kspace):
    return noisy(kspace, 0.02) * (kspace != 0)


@pytest.mark.parametrize("name", DAMAGED)
def test_each_fault_is_undone_and_can_be_given_back(name):
    kspace = measured(DAMAGED[name])
    found, off = mri.reconstruct(kspace), mri.reconstruct(kspace, lines=False)
    assert list(found.corrections) == ["lines"]
    assert name in found.corrections["lines"]
    assert error(found.x, TRUTH) < 0.7 * error(off.x, TRUTH)
    np.testing.assert_array_equal(mri.reconstruct(kspace, lines=found.corrections["lines"]).x, found.x)


def test_spokes_that_moved():
    spokes = mri.radial_trajectory(48, 2 * N, golden=True)
    moved = np.exp(-2j * np.pi * 2 * spokes[..., 0] * (np.arange(48)[:, None] % 5 == 0))
    kspace, given = (
        noisy(along(spokes, coil_images(TRUTH, 4)) * moved, 0.02),
        {"trajectory": spokes, "shape": (N, N)},
    )
    found, off = (mri.reconstruct(kspace, **given, lines=each) for each in (True, False))
    assert error(found.x, TRUTH) < 0.6 * error(off.x, TRUTH)


def test_each_frame_of_a_series_has_its_own():
    phases = np.random.default_rng(1).normal(0, 0.2, (3, 1, N, 1))
    result = mri.reconstruct_series(measured(MASK * FULL * np.exp(1j * phases)))
    found = np.array(result.corrections["lines"]["phase"])[:, 24:40]
    assert np.std(np.diff(found - phases[:, 0, 24:40, 0])) < 0.07


@pytest.mark.parametrize(
    "image", [TRUTH, TRUTH * (1 + np.cos(np.pi * KY / 2)), TRUTH * np.exp(0.004j * KY**2)]
)
def test_stripes_and_phases_of_the_object_are_no_fault(image):
    assert mri.reconstruct(measured(MASK * spectrum(coil_images(image)))).corrections == {}


def test_a_fold_is_not_taken_for_lines_and_is_named_in_a_reference():
    kspace = measured(spectrum(folded(coil_images(body((84, N), reach=0.95)), 10)))
    assert mri.reconstruct(kspace * MASK).corrections == {"map_sets": 2}
    reference = kspace[:, 20:44, 16:48]
    with pytest.warns(UserWarning, match="folds over"):
        assert mri.coil_maps(reference, shape=(N, N)).shape == (6, N, N)
    assert mri.coil_maps(reference, shape=(N, N), map_sets=1).shape == (6, N, N)
    assert mri.coil_maps(reference, shape=(N, N), map_sets=None).shape == (2, 6, N, N)


def test_a_reference_with_a_smaller_matrix():
    kspace = measured(FULL)
    maps = mri.coil_maps(kspace[:, 20:44, 16:48], shape=(N, N))
    assert error(mri.reconstruct(kspace * (KY % 2 == 0), maps=maps).x, TRUTH) < 0.05
    with pytest.raises(ValueError, match="at least"):
        mri.coil_maps(kspace, shape=(32, 32))


def test_a_noisy_coil_is_lowered_and_fine_detail_is_not(rng):
    kspace = measured(FULL)
    kspace[2] += 0.5 * draw(rng, (N, N), np.complex64)
    found, off = (mri.reconstruct(kspace * MASK, whiten=each) for each in (True, False))
    assert found.corrections["whitened"] > 10
    assert error(found.x, TRUTH) < 0.5 * error(off.x, TRUTH)
    speck = TRUTH + 60 * (KY == 9) * (KX == -7)  # its spectrum is as level as noise
    assert "whitened" not in mri.reconstruct(measured(spectrum(coil_images(speck)))).corrections


def test_rounding_errors_are_gaps_but_a_faint_signal_is_not():
    kspace = measured(MASK * FULL)
    again = spectrum(spectrum(kspace, inverse=True).astype(np.complex64)).astype(np.complex64)
    assert np.count_nonzero(again) > 1.5 * np.count_nonzero(kspace)
    assert np.array_equal(mri.reconstruct(again).evidence.residual != 0, kspace != 0)
    smooth = np.exp(-(KY**2 + KX**2) / 60).astype(np.complex64)  # it falls to 1e-15
    assert np.array_equal(mri.zero_filled(smooth), mri.zero_filled(smooth, np.ones((N, N), bool)))


@pytest.mark.parametrize(("first", "warned"), [(0, True), (-8, False)])
def test_half_an_echo_is_named(first, warned):
    assert ("half" in mri.reconstruct(measured(FULL * (first <= KX))).warnings) == warned


def test_wrong_values_are_refused():
    with pytest.raises(ValueError, match=r"shape \(64,\)"):
        mri.reconstruct(measured(FULL), lines={"phase": [0.1, 0.2]})
    with pytest.raises(ValueError, match="can have only"):
        mri.reconstruct(measured(FULL), lines={"side_shift": np.ones(N)})
