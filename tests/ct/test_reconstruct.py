import pickle

import h5py
import numpy as np
import pytest
from helpers import relative_error
from scipy import io, ndimage
from skimage.filters import threshold_otsu
from skimage.transform import iradon

from cfpimaging import ct, phantoms, sets
from cfpimaging.engine import CSP, BlockIterative, solve
from cfpimaging.operators import limit_threads

N = 64
DEGREES = np.arange(24) * 7.5
GEOMETRY = ct.ParallelBeam(degrees=DEGREES, center=31.5)
TRUTH = phantoms.shepp_logan(4 * N).reshape(N, 4, N, 4).mean(axis=(1, 3))
CLEAN = phantoms.shepp_logan_sinogram(GEOMETRY, N)
SIGMA = 0.4
NOISY = (CLEAN + SIGMA * np.random.default_rng(0).standard_normal(CLEAN.shape)).astype(np.float32)
NOISY.flags.writeable = False


def beam(fan, degrees, center=None, pitch=1.0):
    if not fan:
        return ct.ParallelBeam(degrees=degrees, center=center, pitch=pitch)
    distances = {"source_origin": 150 * pitch, "source_detector": 300 * pitch}
    return ct.FanBeam(degrees=degrees, center=center, pitch=2 * pitch, **distances)


@pytest.fixture(scope="module")
def default():
    return ct.reconstruct(NOISY, GEOMETRY)


def test_the_default_is_good_and_says_what_it_did(default):
    assert default.status == "converged"
    assert default.x.dtype == np.float32
    assert default.x.min() == 0
    assert relative_error(default.x, TRUTH) < 0.5 * relative_error(ct.fbp(NOISY, GEOMETRY), TRUTH)
    assert default.radius == pytest.approx(
        np.linalg.norm(GEOMETRY.projector(N) @ default.x - NOISY), rel=1e-4
    )
    assert default.misfit < default.held_out_error < 0.15
    assert (default.center, default.pixel, default.rays_left_out) == (31.5, 1, 0)
    assert default.history.violations["Residual"][0] > default.history.violations["Residual"][-1]
    assert default.violations["Residual"] == pytest.approx(default.radius / np.linalg.norm(NOISY), rel=1e-4)
    assert default.warnings == default.corrections == {}
    assert "poorly" not in default.message
    assert "held_out_error" in repr(pickle.loads(pickle.dumps(default)))


@pytest.mark.parametrize("sigma", [0, 0.2, 1.0])
def test_the_strength_is_nearly_the_best(sigma, rng):
    sinogram = CLEAN + sigma * rng.standard_normal(CLEAN.shape)
    others = [ct.reconstruct(sinogram, GEOMETRY, strength=s) for s in np.geomspace(0.05, 20, 10)]
    best = min(relative_error(other.x, TRUTH) for other in others)
    for noise in (None, sigma):
        assert relative_error(ct.reconstruct(sinogram, GEOMETRY, noise=noise).x, TRUTH) < 1.2 * best


def test_exact_data_give_the_exact_image():
    truth = phantoms.shepp_logan(N)
    assert relative_error(ct.reconstruct(GEOMETRY.projector(N) @ truth, GEOMETRY).x, truth) < 0.01


def test_strength_and_noise_skip_the_search(default):
    again = ct.reconstruct(NOISY, GEOMETRY, strength=default.strength)
    assert again.held_out_error is None
    assert relative_error(again.x, default.x) < 0.02
    told = ct.reconstruct(NOISY, GEOMETRY, noise=1.5 * SIGMA)
    assert told.held_out_error is None
    assert told.radius == pytest.approx(1.5 * SIGMA * NOISY.size**0.5, rel=0.35)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_units_only_scale_the_image(default, factor):
    assert relative_error(ct.reconstruct(NOISY * factor, GEOMETRY).x / factor, default.x) < 1e-3
    scaled = ct.reconstruct(NOISY, beam(False, DEGREES, 31.5, pitch=factor))
    assert relative_error(scaled.x * factor, default.x) < 1e-3


def test_it_matters_not_how_the_angles_are_listed(default, rng):
    views = np.append(rng.permutation(24), 0)
    degrees = DEGREES[views] + 360 * rng.integers(-50, 50, 25)
    geometry = ct.ParallelBeam(degrees=degrees, center=31.5)
    assert relative_error(ct.reconstruct(NOISY[views], geometry).x, default.x) < 1e-4
    assert relative_error(ct.fbp(NOISY[views], geometry), ct.fbp(NOISY, GEOMETRY)) < 1e-4


@pytest.mark.parametrize(("fan", "arc"), [(False, 180), (False, 270), (False, 360), (True, 210), (True, 360)])
def test_a_disc_of_one_is_one(fan, arc):
    geometry = beam(fan, np.arange(0, arc, 3) + 100, center=33.0, pitch=0.05)
    sinogram = phantoms.ellipse_sinogram([(1, 0.5, 0.5, 0.25, 0.1, 0)], geometry, N)
    inside = phantoms.ellipse_image([(1, 0.4, 0.4, 0.25, 0.1, 0)], N) > 0
    constraints = [sets.Equations(geometry.projector(N), sinogram), sets.NonNegative()]
    images = [ct.fbp(sinogram, geometry, filter=name) for name in ("ramp", "shepp-logan", "hann")]
    images.append(ct.reconstruct(sinogram, geometry).x)
    assert all(abs(image[inside] - 1).max() < 0.06 for image in images)
    for method in (CSP(0.2), BlockIterative(scaling="sart"), BlockIterative(1, 1.9, "sart")):
        assert solve(constraints, method=method, max_iter=30).x[inside].mean() == pytest.approx(1, abs=0.05)


def test_fbp_agrees_with_scikit_image():
    geometry = ct.ParallelBeam(degrees=np.arange(90) * 2, center=32)
    sinogram = phantoms.shepp_logan_sinogram(geometry, 65)
    inside = phantoms.ellipse_image([(1, 0.95, 0.95, 0, 0, 0)], 65) > 0
    assert (
        relative_error(ct.fbp(sinogram, geometry)[inside], iradon(sinogram.T, geometry.degrees)[inside])
        < 1e-3
    )


@pytest.mark.parametrize("size", [8, 9])
def test_a_point_comes_back_unshifted(size):
    geometry = ct.ParallelBeam(degrees=[0, 90, 180, 270], center=(size - 1) / 2)
    point = np.zeros((size, size))
    point[3, 2] = 1
    sinogram = geometry.projector(size) @ point
    for image in (ct.fbp(sinogram, geometry), ct.reconstruct(sinogram, geometry).x):
        assert image.argmax() == point.argmax()
        assert ndimage.center_of_mass(image[2:5, 1:4]) == pytest.approx((1, 1), abs=0.05)


@pytest.mark.parametrize("fan", [False, True])
@pytest.mark.parametrize(
    ("views", "arc", "center", "size"),
    [(12, 180, 35, 56), (40, 360, 15.2, 70), (40, 180, 28, 100), (40, 130, 35, 56)],
)
def test_the_centre_is_found(fan, views, arc, center, size, rng):
    geometry = beam(fan, np.arange(views) * arc / views, center)
    sinogram = phantoms.shepp_logan_sinogram(geometry, N, size) + 0.1 * rng.standard_normal((views, N))
    sinogram[:, 20] = np.nan
    assert ct.find_center(sinogram, geometry.with_center(0)) == pytest.approx(center, abs=0.5)


def test_a_missing_centre_is_found_and_reported():
    sinogram = phantoms.shepp_logan_sinogram(GEOMETRY.with_center(39), 72, N)
    result = ct.reconstruct(sinogram, GEOMETRY.with_center(None), N)
    assert result.center == pytest.approx(39, abs=0.2)
    assert relative_error(result.x, ct.reconstruct(sinogram, GEOMETRY.with_center(39), N).x) < 0.05


@pytest.mark.parametrize("fan", [False, True])
def test_a_wide_object_has_no_bright_rim(fan):
    geometry = beam(fan, np.arange(0, 360, 7), 31.5)
    ellipses = [(1, 0.9, 0.8, 0, 0, 0), (0.5, 0.15, 0.15, 0.2, 0.1, 0)]
    sinogram = phantoms.ellipse_sinogram(ellipses, geometry, N, 96)
    truth = phantoms.ellipse_image(ellipses, 96)[16:-16, 16:-16]
    seen = phantoms.ellipse_image([(1, 0.95, 0.95, 0, 0, 0)], N) > 0
    assert relative_error(ct.reconstruct(sinogram, geometry).x[seen], truth[seen]) < 0.15
    assert ct.fbp(sinogram, geometry).max() < 2


def test_a_smaller_size_crops_and_constraints_follow(default):
    shapes = []
    support = np.ones((30, 40), bool)
    support[0, 0] = False
    result = ct.reconstruct(
        NOISY,
        GEOMETRY,
        (30, 40),
        constraints=[sets.Support(support), sets.Box(upper=0.5)],
        callback=lambda state: shapes.append(state.x.shape),
    )
    assert set(shapes) == {result.x.shape} == {(30, 40)}
    assert set(result.violations) == {"Residual", "NonNegative", "Support", "Box"}
    assert result.x[0, 0] == 0
    assert relative_error(result.x, default.x[17:47, 12:52].clip(max=0.5) * support) < 0.1


def test_weights_discount_noisy_views(rng):
    sigmas = np.where(np.arange(24) % 3, 0.1, 3.0)[:, None]
    sinogram = GEOMETRY.projector(N) @ TRUTH + sigmas * rng.standard_normal(CLEAN.shape)
    plain, weighted = (ct.reconstruct(sinogram, GEOMETRY, weights=w).x for w in (None, sigmas**-2))
    assert relative_error(weighted, TRUTH) < 0.7 * relative_error(plain, TRUTH)


def test_the_status_is_honest():
    assert ct.reconstruct(NOISY, GEOMETRY, max_iter=2).status == "max_iter"
    stopped = ct.reconstruct(NOISY, GEOMETRY, callback=lambda state: state.iteration == 3)
    assert (stopped.status, stopped.iterations) == ("stopped", 3)
    assert ct.reconstruct(NOISY, GEOMETRY, constraints=sets.Box(upper=-1), max_iter=30).status != "converged"
    assert "poorly" in ct.reconstruct(-NOISY, GEOMETRY).message


def test_ctrl_c_ends_the_search():
    class Impatient(sets.Constraint):
        calls = 0

        def project(self, x):
            Impatient.calls += 1
            if Impatient.calls == 6:
                raise KeyboardInterrupt
            return x

    assert ct.reconstruct(NOISY, GEOMETRY, constraints=Impatient()).status == "stopped"
    assert Impatient.calls < 10
    Impatient.calls = 0
    with pytest.raises(KeyboardInterrupt):
        ct.reconstruct_slices(NOISY[:, None], GEOMETRY, constraints=Impatient())


def test_slices_are_independent(default, rng):
    air = SIGMA * rng.standard_normal(NOISY.shape, "f")
    stack = np.stack([air, NOISY, 0 * NOISY, NOISY / 2], axis=1)
    results = ct.reconstruct_slices(stack, GEOMETRY)
    assert {(result.strength, result.status) for result in results} == {(default.strength, "converged")}
    assert results[0].x.mean() < 0.01
    assert not results[2].x.any()
    with limit_threads(1):
        for index, result in enumerate(results):
            alone = ct.reconstruct(stack[:, index], GEOMETRY, strength=default.strength)
            np.testing.assert_array_equal(result.x, alone.x)


def test_air_alone_is_no_error(rng):
    for sinogram in (0 * NOISY, rng.standard_normal(NOISY.shape)):
        assert ct.reconstruct(sinogram, GEOMETRY.with_center(None)).x.mean() < 0.05


def test_a_likely_wrong_unit_is_named():
    with pytest.warns(UserWarning, match="probably degrees"):
        ct.ParallelBeam(radians=np.arange(180))
    with pytest.warns(UserWarning, match="probably degrees"):
        ct.ParallelBeam(radians=np.linspace(0, 180, 77))
    with pytest.warns(UserWarning, match="probably radians"):
        ct.ParallelBeam(degrees=np.linspace(0, np.pi, 180))
    golden = ct.ParallelBeam(radians=np.arange(500) * np.pi * (5**0.5 - 1) / 2)
    assert "500 views" in repr(pickle.loads(pickle.dumps(golden)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ct.ParallelBeam(degrees=[0, np.nan, 90]), "degrees must be finite"),
        (lambda: ct.ParallelBeam(), "exactly one"),
        (lambda: ct.reconstruct(NOISY.T, GEOMETRY), "transpose"),
        (lambda: ct.fbp(NOISY[1:], GEOMETRY), "24 angles"),
        (lambda: ct.reconstruct(NOISY, DEGREES), "ParallelBeam"),
        (lambda: ct.reconstruct(NOISY[:, None], GEOMETRY), "reconstruct_slices"),
        (lambda: ct.reconstruct(NOISY * np.nan, GEOMETRY), "no usable ray"),
        (lambda: ct.reconstruct(NOISY * 1j, GEOMETRY), "real"),
        (lambda: ct.reconstruct(NOISY, GEOMETRY.with_center(-3)), "detector column"),
        (lambda: ct.reconstruct(NOISY, GEOMETRY, 10**6), "at most 16384"),
        (lambda: ct.reconstruct(NOISY, GEOMETRY, noise=1, strength=1), "not both"),
        (lambda: ct.reconstruct(NOISY, GEOMETRY, weights=np.ones(5)), "sinogram's shape"),
        (lambda: ct.reconstruct(NOISY, GEOMETRY, weights=0), "usable ray"),
        (lambda: ct.reconstruct(NOISY, GEOMETRY, constraints=sets.Support(np.ones((5, 5)))), "size="),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_the_tooth(scans):
    with h5py.File(scans / "ct-tooth/tooth.h5") as file:
        counts, flat, dark, degrees = (
            file["exchange"][k][:] for k in ("data", "data_white", "data_dark", "theta")
        )
    sinogram = ct.prepare(counts, flat, dark)[:, 1]
    result = ct.reconstruct(sinogram[2::5], ct.ParallelBeam(degrees=degrees[2::5]))
    assert result.status == "converged"
    assert result.center == pytest.approx(296, abs=0.5)
    full = ct.fbp(sinogram, ct.ParallelBeam(degrees=degrees, center=result.center))
    assert (
        relative_error(*(ndimage.gaussian_filter(x, 1)[120:-120, 120:-120] for x in (result.x, full))) < 0.08
    )


def test_the_disc(scans):
    scan = io.loadmat(scans / "ct-htc2022/htc2022_ta_full.mat", simplify_cells=True)["CtDataFull"]
    segments = io.loadmat(scans / "ct-htc2022/htc2022_ta_full_recon_fbp_seg.mat")["reconFullFbpSeg"] > 0
    distances = {"source_origin": 410.66, "source_detector": 553.74, "pitch": 0.2}
    geometry = ct.FanBeam(degrees=scan["parameters"]["angles"][9::29], **distances)
    result = ct.reconstruct(scan["sinogram"][9::29].astype("f"), geometry, 512)
    assert result.center == pytest.approx(279.5, abs=0.5)
    assert np.mean((result.x > threshold_otsu(result.x)) != segments) < 0.005
