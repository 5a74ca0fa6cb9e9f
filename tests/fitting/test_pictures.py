"""`fit` on photographs: their noise, their borders, their colours."""

import functools

import numpy as np
import pylops
import pytest
import skimage
from helpers import draw, relative_error
from scipy import ndimage
from skimage import restoration

import cfpimaging as cfp
from cfpimaging import sets
from cfpimaging.operators import Binning, Blur

BELL = np.outer(*[np.exp(-(np.arange(-4, 5) ** 2) / 3)] * 2) / np.exp(-(np.arange(-4, 5) ** 2) / 3).sum() ** 2


@functools.cache
def photograph(name, side=96):
    whole = skimage.img_as_float(getattr(skimage.data, name)())
    if name in ("grass", "gravel", "page", "text"):  # their finest detail is what looks like noise
        return whole[50 : 50 + side, 100 : 100 + side]
    return skimage.transform.resize(whole[: min(whole.shape[:2]), : min(whole.shape[:2])], (side, side))


def over_the_best(result, truth, *problem, **options):
    errors = [
        relative_error(cfp.fit(*problem, strength=factor * result.strength, **options).x, truth)
        for factor in (0.25, 0.5, 0.7, 1.4, 2, 4)
    ]
    return relative_error(result.x, truth) / min(errors)


@pytest.mark.parametrize("seen", [1, 0.5])
@pytest.mark.parametrize("noise", [0.03, 0.1])
@pytest.mark.parametrize("name", ["camera", "moon"])
def test_denoising_and_inpainting_find_the_strength_and_the_noise(name, noise, seen, rng):
    """The noise is drawn from the seed that the search is given too."""
    truth = photograph(name)
    y, known = truth + noise * draw(rng, truth.shape), rng.random(truth.shape) < seen
    result = cfp.fit(None, y, weights=known)
    assert (result.status, result.warnings, result.corrections) == ("converged", {}, {})
    assert over_the_best(result, truth, None, y, weights=known) < 1.1
    assert result.noise_level == pytest.approx(noise, rel=0.2)


@pytest.mark.parametrize("widths", [(0.6, 0.6), (0.9, 0.9), (0, 0.9)])
def test_noise_that_neighbours_share_is_removed(widths, rng):
    truth, noise = photograph("camera"), ndimage.gaussian_filter(draw(rng, (96, 96)), widths)
    y = truth + 0.08 * noise / noise.std()
    result = cfp.fit(None, y)
    true = [np.corrcoef(noise.ravel(), np.roll(noise, 1, axis).ravel())[0, 1] for axis in (0, 1)]
    assert result.corrections["shared_noise"] == pytest.approx(true, abs=0.15)
    assert (result.status, result.warnings) == ("converged", {})
    assert over_the_best(result, truth, None, y) < 1.1
    assert relative_error(result.x, truth) < 0.8 * relative_error(y, truth)


def test_it_does_not_mislead_a_deblurring_either(rng):
    truth, noise = photograph("camera"), ndimage.gaussian_filter(draw(rng, (88, 88)), 0.7)
    A = Blur(noise.shape, BELL)
    result = cfp.fit(A, y := A @ truth + 0.03 * noise / noise.std())
    assert list(result.corrections) == ["shared_noise"]
    assert relative_error(A.crop(result.x), A.crop(truth)) < relative_error(y, A.crop(truth))


@pytest.mark.parametrize("noise", [0.003, 0.02])
@pytest.mark.parametrize("name", ["grass", "gravel", "page", "text"])
def test_fine_texture_is_neither_noise_nor_outliers(name, noise, rng):
    truth = photograph(name)
    result = cfp.fit(None, y := truth + noise * draw(rng, truth.shape))
    assert (result.status, result.warnings, result.corrections) == ("converged", {}, {})
    assert relative_error(result.x, truth) < max(1.1 * relative_error(y, truth), 0.015)


@pytest.mark.parametrize("name", ["camera", "coins", "page", "microaneurysms"])
def test_a_picture_as_it_was_saved_holds_no_outliers(name):
    result = cfp.fit(None, getattr(skimage.data, name)()[-256:, -256:])
    assert "outliers" not in result.corrections
    assert (result.status, result.warnings) == ("converged", {})


def test_a_constant_is_no_noise():
    assert cfp.fit(None, np.full((32, 32), 3.0)).status == "converged"


def test_what_another_prior_predicts_is_no_noise(rng):
    """A matrix of low rank looks like white noise, as a picture."""
    truth = draw(rng, (48, 2)) @ draw(rng, (2, 48))
    result = cfp.fit(
        None, truth + 0.01 * draw(rng, truth.shape), sets.NuclearNorm(), weights=rng.random(truth.shape) < 0.6
    )
    assert relative_error(result.x, truth) < 0.02


def test_salt_and_pepper_are_left_out_and_stars_are_kept(rng):
    truth, lot = 0.2 + 0.6 * photograph("moon"), rng.random((96, 96))
    noisy = truth + 0.01 * draw(rng, truth.shape)
    result = cfp.fit(None, np.where(lot < 0.01, 0, np.where(lot > 0.99, 1, noisy)))
    assert result.corrections["outliers"] == pytest.approx(np.sum(abs(lot - 0.5) > 0.49), rel=0.1)
    assert relative_error(result.x, truth) < 1.5 * relative_error(cfp.fit(None, noisy).x, truth)
    stars = cfp.fit(None, noisy + (lot < 0.003))
    assert (stars.corrections, stars.warnings) == ({}, {})
    assert (stars.x - truth)[lot < 0.003].min() > 0.9


def test_noise_free_traces_with_gaps_hold_no_outliers(rng):
    traces, times = np.ogrid[:48, :96]
    phases = [(times - start - dip * traces) / 2.5 for start, dip in ((20, 0.5), (70, -0.4))]
    truth = sum((1 - 2 * own**2) * np.exp(-(own**2)) for own in phases)
    A = pylops.Restriction(truth.shape, np.sort(rng.choice(48, 24, False)), axis=0)
    for prior in (None, sets.L1(pylops.signalprocessing.FFT2D(truth.shape))):
        assert cfp.fit(A, A @ truth, prior, [sets.Real()]).corrections == {}


def test_a_blur_that_takes_the_scene_for_dark_beyond_the_frame_is_mended_only_if_it_is_not(rng):
    scene, wide = photograph("camera"), Blur((88, 88), BELL)
    truth, noise = wide.crop(scene), 0.005 * draw(rng, (88, 88))
    A, photo = pylops.signalprocessing.Convolve2D(truth.shape, BELL, (4, 4)), wide @ scene + noise
    result, kept = cfp.fit(A, photo), cfp.fit(A, photo, outliers=False)
    assert (list(result.corrections), result.warnings) == (["border"], {})
    assert relative_error(result.x, truth) < 0.8 * relative_error(photo, truth)
    assert "Blur" in kept.warnings["border"]
    assert np.array_equal(cfp.fit(A, photo, strength=result.strength).x, result.x)
    assert cfp.fit(A, A @ truth + noise).corrections == {}


def test_super_resolution_composes(rng):
    truth, binning = cfp.phantoms.shepp_logan(72), Binning((32, 32), 2)
    blur = Blur(binning.dims, BELL)
    y = binning @ blur @ truth + 0.002 * draw(rng, (32, 32))
    result, cubic = cfp.fit(binning @ blur, y), skimage.transform.resize(y, binning.dims, order=3)
    assert relative_error(blur.crop(result.x), blur.crop(truth)) < 0.8 * relative_error(
        cubic, blur.crop(truth)
    )


def test_colours_share_their_edges_and_other_channels_are_not_mixed(rng):
    truth = photograph("astronaut", 64)
    y = truth + 0.08 * draw(rng, truth.shape)
    result, apart = cfp.fit(None, y, channel_axis=-1), cfp.fit(None, y, sets.TotalVariation(axes=(0, 1)))
    assert (result.prior.chroma > 1, result.warnings, apart.warnings) == (True, {}, {})
    assert relative_error(result.x, truth) < 0.85 * relative_error(apart.x, truth)
    assert np.array_equal(cfp.fit(None, y, result.prior, strength=result.strength).x, result.x)
    assert "channel_axis=-1" in cfp.fit(None, y).warnings["channels"]
    dyes = np.stack([photograph(name, 64) for name in ("camera", "coins", "clock")])
    assert cfp.fit(None, dyes + 0.03 * draw(rng, dyes.shape), channel_axis=0).prior.chroma == 1


@pytest.mark.parametrize("dtype", [float, np.float32])
def test_a_large_constant_changes_nothing(dtype, rng):
    A, seen = Blur((88, 88), BELL), []
    y = A @ photograph("camera") + 0.01 * draw(rng, (88, 88))
    plain = cfp.fit(A, y, None, [sets.Box(0.1, 0.8)])
    raised = cfp.fit(A, (y + 300).astype(dtype), None, [sets.Box(300.1, 300.8)], callback=seen.append)
    assert (raised.status, raised.x.dtype, list(raised.violations)) == (
        "converged",
        dtype,
        ["Residual", "Box"],
    )
    errors = [relative_error(A.crop(x), A.crop(photograph("camera"))) for x in (plain.x, raised.x - 300)]
    assert errors[1] == pytest.approx(errors[0], rel=0.05)
    assert np.array_equal(seen[-1].x, raised.x)
    assert 300.0999 < raised.x.min() < raised.x.max() < 300.8001


def test_a_denoiser_that_is_a_proximal_map_gives_its_priors_image(rng):
    truth, A = photograph("camera", 48), Blur((40, 40), BELL)
    y = A @ truth + 0.02 * draw(rng, A.dimsd)
    prior = sets.Denoiser(functools.partial(restoration.denoise_tv_chambolle, eps=1e-6))
    result = cfp.fit(A, y, prior, strength=0.004, tol=1e-4)
    assert (result.status, result.objective) == ("converged", None)
    assert "need not minimise" in result.message
    assert relative_error(A.crop(result.x), A.crop(cfp.fit(A, y, strength=0.004, tol=1e-4).x)) < 0.01
    with pytest.raises(ValueError, match="Accelerated"):
        cfp.solve([sets.Residual(A, y, 1)], minimize=prior, method=cfp.Splitting())


def test_a_denoiser_that_never_settles_is_not_converged(rng):
    y = photograph("camera", 48) + 0.05 * draw(rng, (48, 48))
    result = cfp.fit(None, y, sets.Denoiser(lambda x, sigma: x + 0.03 * draw(rng, x.shape)), strength=0.05)
    assert (result.status, result.iterations < 1000) == ("stalled", True)
    assert "swinging" in result.message
