import pickle

import numpy as np
import pytest
from helpers import draw, relative_error
from mri_scans import error, noisy, scan, spectrum

from cfpimaging import mri, phantoms, sets
from cfpimaging.operators import Wavelet, limit_threads

TRUTH, MAPS, MASK, KSPACE = scan()
KSPACE.flags.writeable = MAPS.flags.writeable = MASK.flags.writeable = False
ALIASED = error(mri.zero_filled(KSPACE), TRUTH)


@pytest.fixture(scope="module")
def default():
    return mri.reconstruct(KSPACE)


def misfit(x):
    return np.linalg.norm(spectrum(MAPS * x) * MASK - KSPACE)


def test_the_default_finds_the_image_and_says_how(default):
    assert default.status == "converged"
    assert default.x.dtype == np.complex64
    assert error(default.x, TRUTH) < 0.06 < ALIASED / 5
    assert 0.5 < default.radius / (0.01 * np.sqrt(4 * MASK.sum())) < 1.3
    assert 0 < default.held_out_error < 0.5
    assert default.violations["Residual"] == pytest.approx(default.radius / np.linalg.norm(KSPACE), rel=1e-3)
    assert default.warnings == default.corrections == {}
    assert all(name in str(default) for name in ("radius", "held_out_error", "strength"))
    assert np.array_equal(pickle.loads(pickle.dumps(default)).x, default.x)


def test_the_search_is_as_good_as_a_sweep_against_the_truth(default):
    sweep = [error(mri.reconstruct(KSPACE, strength=s).x, TRUTH) for s in np.geomspace(2e-4, 2e-2, 7)]
    assert error(default.x, TRUTH) < 1.2 * min(sweep) < max(sweep)


@pytest.mark.parametrize("strength", [None, 0.1])
def test_the_prior_does_not_spread_the_object_to_where_no_coil_sees(strength):
    truth = phantoms.ellipse_image([(1, 0.2, 0.2, 0.4, 0, 0)], 64)
    is_seen = phantoms.ellipse_image([(1, 0.3, 0.3, 0.4, 0, 0)], 64) > 0
    maps = mri.simulated_maps(truth.shape, 6) * is_seen
    kspace = noisy(spectrum(maps * truth), 0.1)
    assert not mri.reconstruct(kspace, maps=maps, strength=strength, restore=False).x[~is_seen].any()
    assert error(mri.reconstruct(kspace, strength=strength).x, truth) < 0.15


def test_where_no_coil_sees_a_constraint_still_holds():
    maps = MAPS * (TRUTH > 0)
    result = mri.reconstruct(KSPACE, maps=maps, constraints=[sets.Box(0.05, 2)])
    assert result.x.real.min() > 0.049


def test_the_reported_radius_is_the_misfit():
    result = mri.reconstruct(KSPACE, maps=MAPS)
    assert result.radius == pytest.approx(misfit(result.x), rel=2e-3)
    assert relative_error(result.x, TRUTH) < 0.06


def test_the_radius_counts_the_coils_that_compression_dropped():
    truth, _, mask, kspace = scan(coils=16)
    few, every = mri.reconstruct(kspace), mri.reconstruct(kspace, coils=16)
    assert few.radius == pytest.approx(every.radius, rel=0.1)
    assert few.radius == pytest.approx(0.01 * np.sqrt(16 * mask.sum()), rel=0.15)
    assert error(few.x, truth) < 0.06


@pytest.mark.parametrize("setting", ["strength", "radius"])
def test_what_the_result_reports_gives_the_image_again(default, setting):
    again = mri.reconstruct(KSPACE, **{setting: default.details[setting]})
    assert again.status == "converged"
    assert again.held_out_error is None
    assert relative_error(again.x, default.x) < 0.03


@pytest.mark.parametrize("radius", [0.7, 1.0, 3.0])
@pytest.mark.parametrize("prior", ["wavelet", "tv"])
def test_a_given_radius_is_met_at_its_edge(radius, prior):
    result = mri.reconstruct(KSPACE, maps=MAPS, radius=radius, prior=prior)
    assert (result.status, result.radius) == ("converged", radius)
    assert 0.985 * radius < misfit(result.x) < 1.002 * radius


def test_a_radius_below_the_noise_never_converges():
    _, _, _, kspace = scan(coils=6, acceleration=1)
    result = mri.reconstruct(kspace, radius=0.01, max_iter=200)
    assert result.status != "converged"
    assert "radius=0.01" in result.message


def test_a_noise_level_replaces_the_search():
    result = mri.reconstruct(KSPACE, noise=0.01)
    assert (result.status, result.held_out_error) == ("converged", None)
    assert error(result.x, TRUTH) < 0.06


def test_noise_samples_whiten_a_noisy_coil(rng):
    deviations = np.array([0.3, 0.005, 0.005, 0.005, 0.005, 0.005])
    maps = mri.simulated_maps(TRUTH.shape, 6)
    kspace = (spectrum(maps * TRUTH) + deviations[:, None, None] * draw(rng, maps.shape, complex)) * MASK
    samples = deviations[:, None] * draw(rng, (6, 500), complex)
    plain, white = (
        mri.reconstruct(kspace.astype("F"), maps=maps, noise=n, whiten=False) for n in (None, samples)
    )
    assert error(white.x, TRUTH) < 0.5 * error(plain.x, TRUTH)
    assert error(mri.reconstruct(kspace.astype("F"), noise=samples).x, TRUTH) < 0.5 * error(plain.x, TRUTH)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_scaling_the_data_scales_the_answer(default, factor):
    scaled = mri.reconstruct(KSPACE * np.float32(factor))
    assert relative_error(scaled.x / factor, default.x) < 1e-3
    assert scaled.iterations == default.iterations
    assert scaled.radius == pytest.approx(factor * default.radius, rel=1e-3)


def test_the_scale_of_the_maps_only_scales_the_image():
    one, other = (mri.reconstruct(KSPACE, maps=factor * MAPS).x for factor in (1, 1000))
    assert relative_error(1000 * other, one) < 1e-3


def test_neither_precision_nor_threads_change_the_image(default):
    with limit_threads(1):
        double = mri.reconstruct(KSPACE.astype(complex))
    assert double.x.dtype == np.complex128
    assert relative_error(double.x, default.x) < 1e-3


def test_every_spelling_of_the_mask_gives_the_same_image(default):
    for mask in (MASK, MASK.astype(int), MASK[:, :1], np.broadcast_to(MASK, KSPACE.shape)):
        assert np.array_equal(mri.reconstruct(np.where(MASK, KSPACE, np.nan), mask).x, default.x)


def test_one_coil_needs_no_centre_and_keeps_its_phase():
    truth = TRUTH * np.exp(1j * np.linspace(0, 2, TRUTH.shape[1]))
    mask = mri.variable_density_mask(truth.shape, 2, center=2)
    result = mri.reconstruct(noisy(spectrum(truth[None])[0], 0.002) * mask)
    assert result.status == "converged"
    assert relative_error(result.x, truth) < 0.05


@pytest.mark.parametrize("kind", ["full", "uniform", "partial", "columns", "echo", "points"])
def test_other_patterns_on_an_odd_grid(kind):
    shape = (63, 55)
    truth, rows, columns = phantoms.shepp_logan(shape), *np.indices(shape)
    lines = mri.line_mask(shape, 2, center=12, uniform=True)
    mask = {
        "full": rows >= 0,
        "uniform": lines,
        "partial": rows > 20,
        "columns": mri.line_mask(shape[::-1], 2, center=12).T,
        "echo": lines & (columns > 12),
        "points": mri.poisson_disc_mask(shape, 4, center=12),
    }[kind]
    result = mri.reconstruct(noisy(spectrum(mri.simulated_maps(shape, 6) * truth), 0.01) * mask)
    assert result.status == "converged"
    assert error(result.x, truth) < 0.08


@pytest.mark.parametrize("along_readout", [True, False])
def test_a_volume(along_readout):
    shape = (16, 32, 24)
    truth = phantoms.shepp_logan(shape[1:]) * np.pad(np.ones(10), 3)[:, None, None]
    mask = (mri.line_mask if along_readout else mri.variable_density_mask)(shape, 2, center=8)
    kspace = noisy(spectrum(mri.simulated_maps(shape, 4) * truth), 0.005) * mask
    result = mri.reconstruct(kspace)
    assert (result.status, result.x.shape) == ("converged", shape)
    assert error(result.x, truth) < 0.3 * error(mri.zero_filled(kspace), truth)


@pytest.mark.parametrize("shape", [(2, 3), (1, 16), (8, 8), (3, 8, 8), (2, 1, 12, 12)])
def test_tiny_scans_work(shape):
    coils, grid = (1, shape) if len(shape) == 2 else (shape[0], shape[1:])
    truth = 2 + np.cos(np.linspace(0, 3, np.prod(grid))).reshape(grid)
    kspace = spectrum(np.stack([truth / np.sqrt(coils)] * coils)).reshape(shape)
    result = mri.reconstruct(kspace.astype(np.complex64), np.ones(grid, bool))
    assert result.status == "converged"
    assert relative_error(abs(result.x), truth) < 1e-3


@pytest.mark.parametrize("prior", ["tv", 1e3 * sets.TotalVariation(), sets.L1(Wavelet(TRUTH.shape, "haar"))])
def test_other_priors(prior):
    result = mri.reconstruct(KSPACE, prior=prior)
    assert result.status == "converged"
    assert error(result.x, TRUTH) < ALIASED / 2


def test_a_prior_without_a_proximal_map_is_the_one_minimised():
    energy = sets.Function(lambda x: np.vdot(x, x).real, lambda x: 2 * x)
    result = mri.reconstruct(KSPACE, maps=MAPS, prior=energy, max_iter=200)
    assert result.objective == pytest.approx(energy(result.x), rel=1e-4)
    assert result.objective < energy(mri.reconstruct(KSPACE, maps=MAPS).x)


def test_the_users_constraints_hold_and_help():
    support = np.hypot(*np.meshgrid(*(np.linspace(-1, 1, n) for n in TRUTH.shape), indexing="ij")) < 0.97
    result = mri.reconstruct(KSPACE, maps=MAPS, constraints=[sets.Support(support), sets.Box(0, 1)])
    assert result.status == "converged"
    assert list(result.violations) == ["Residual", "Support", "Box"]
    assert result.x.dtype == np.float32
    assert 0 <= result.x.min() < result.x.max() <= 1
    assert abs(result.x[~support]).max() < 1e-3
    assert error(result.x, TRUTH) < error(mri.reconstruct(KSPACE, maps=MAPS).x, TRUTH)


def test_a_constraint_known_only_by_its_subgradient_is_met():
    bound = 1.02 * np.sum(TRUTH**2)
    energy = sets.Function(lambda x: np.vdot(x, x).real, lambda x: 2 * x)
    result = mri.reconstruct(KSPACE, maps=MAPS, constraints=[energy <= bound])
    assert energy(result.x) < 1.001 * bound
    assert error(result.x, TRUTH) < 0.08


def test_constraints_that_cannot_meet_never_converge():
    result = mri.reconstruct(KSPACE, constraints=[sets.Box(0, 1), sets.Box(2, 3)], max_iter=300)
    assert result.status != "converged"


@pytest.mark.parametrize("budget", [0, 5, 25])
def test_max_iter_counts_the_whole_run(budget):
    result = mri.reconstruct(KSPACE, max_iter=budget)
    assert (result.status, result.iterations) == ("max_iter", budget)
    assert "max_iter" in result.message


def test_the_callback_sees_every_iteration(default):
    seen = []
    mri.reconstruct(KSPACE, callback=lambda state: seen.append(state.iteration))
    assert seen == list(range(1, default.iterations + 1))


@pytest.mark.parametrize("interrupt", [False, True])
def test_a_stopped_run_returns_its_iterate(interrupt):
    seen = []

    def stop(state):
        seen.append(state.x)
        if interrupt and state.iteration == 3:
            raise KeyboardInterrupt
        return state.iteration == 3

    result = mri.reconstruct(KSPACE, callback=stop)
    assert (result.status, result.iterations) == ("stopped", 3)
    assert np.array_equal(result.x, seen[-1])


SPOKES = mri.radial_trajectory(8, 16)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kspace": np.ones((16, 16, 4)), "maps": np.ones((4, 16, 16))}, r"\(16, 16, 4\).*\(4, 16, 16\)"),
        ({"kspace": np.ones((128, 128, 8))}, "coils first"),
        ({"kspace": np.ones((48, 48, 4))}, "coils first"),
        ({"kspace": np.ones((4, 48, 48, 2))}, "real and imaginary"),
        ({"kspace": np.ones(16)}, "kspace must be"),
        ({"kspace": np.zeros((2, 16, 16))}, "must hold measurements"),
        ({"kspace": np.where(MASK, np.nan, KSPACE)}, "NaN"),
        ({"mask": np.indices(MASK.shape)[0] % 2}, "fully sampled centre.*give maps"),
        ({"mask": MASK.T}, r"\(64, 56\).*\(56, 64\)"),
        ({"mask": MASK[:, 0]}, r"mask\[\.\.\., None\]"),
        ({"mask": MASK * 0.5}, "mask must hold only"),
        ({"mask": MASK * 0}, "mask must select"),
        ({"mask": MASK & (np.arange(4) > 0)[:, None, None]}, "same for every coil"),
        ({"maps": MAPS * 0}, "maps must not be zero"),
        ({"shape": (32, 32)}, "k-space grid"),
        ({"unit": "grid"}, "none was given"),
        ({"noise": 0.1, "radius": 1}, "only one"),
        ({"noise": -1}, "noise must be at least 0"),
        ({"noise": np.ones((100, 4))}, r"\(4, n\)"),
        ({"radius": np.nan}, "radius must be finite"),
        ({"strength": 0}, "strength must be above"),
        ({"coils": 0}, "coils must be at least"),
        ({"prior": "l1"}, "prior must be one of"),
        ({"prior": sets.NonNegative()}, "prior must be a function"),
        ({"constraints": [sets.Support(np.ones((3, 3)))]}, "Support"),
        ({"trajectory": SPOKES}, "to suit a trajectory"),
        ({"kspace": np.ones((8, 16)), "trajectory": np.moveaxis(SPOKES, -1, 0)}, "coordinates last"),
        ({"kspace": np.ones((8, 16)), "trajectory": SPOKES**3}, "shape must be given"),
        ({"kspace": np.ones((8, 16)), "trajectory": SPOKES * 1e5, "unit": "grid"}, "at most 4096"),
        ({"kspace": np.ones((2, 8, 16)), "trajectory": SPOKES / 8 + 0.4, "shape": 16}, "give maps"),
    ],
)
def test_bad_input_is_refused_by_name(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mri.reconstruct(**{"kspace": KSPACE, **arguments})


def test_what_cannot_fit_in_memory_is_refused(monkeypatch):
    monkeypatch.setattr("cfpimaging.mri._arguments.memory", lambda: 1e5)
    with pytest.raises(ValueError, match="100 kB of memory"):
        mri.reconstruct(KSPACE)


def test_with_little_noise_the_aliasing_is_gone_before_the_prior_grows_weak():
    truth, maps, _, _ = scan((256, 256), coils=8)
    mask = mri.line_mask(truth.shape, 4, center=24)
    kspace = noisy(spectrum(maps * truth), 0.002) * mask
    assert error(mri.reconstruct(kspace, maps=maps).x, truth) < 0.01
