"""`fit` on operators that it knows nothing about."""

import pickle

import cvxpy as cp
import numpy as np
import pylops
import pytest
from degraded import KINDS, PICTURE, POSITIVE, TV, degraded
from helpers import draw, relative_error

import cfpimaging as cfp
from cfpimaging import sets

A, Y, OPTIONS, _ = degraded("blur")
SIGMA = np.std(Y - A.matvec(PICTURE.ravel()))


@pytest.fixture(scope="module")
def default():
    return cfp.fit(A, Y, **OPTIONS)


@pytest.mark.parametrize("kind", KINDS)
def test_the_search_is_nearly_as_good_as_a_sweep_against_the_truth(kind):
    A, y, options, truth = degraded(kind)
    result = cfp.fit(A, y, **options)
    sweep = [cfp.fit(A, y, strength=factor * result.strength, **options).x for factor in (0.01, 0.3, 3, 100)]
    errors = [relative_error(x, truth) for x in sweep]
    assert (result.status, result.warnings, result.corrections) == ("converged", {}, {})
    assert relative_error(result.x, truth) < 1.15 * min(errors) < max(errors)


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_strength_gives_the_minimiser_that_cvxpy_finds(rng, dtype):
    M, y, weights = draw(rng, (30, 40), dtype), draw(rng, 30, dtype), rng.uniform(0.5, 2, 30)
    z = cp.Variable(40, complex=dtype is complex)
    misses = cp.multiply(np.sqrt(weights), M @ z - y)
    cp.Problem(cp.Minimize(cp.sum_squares(misses) / 2 + 2 * cp.norm1(z))).solve(cp.CLARABEL)
    result = cfp.fit(M, y, sets.L1(), weights=weights, strength=2, tol=1e-7)
    assert relative_error(result.x, z.value) < 1e-3
    assert result.radius == pytest.approx(np.linalg.norm(misses.value), rel=1e-3)


def test_the_misfit_is_reported_as_it_is(default):
    misfit = np.linalg.norm(A.matvec(default.x.ravel()) - Y)
    assert default.radius == pytest.approx(misfit)
    assert default.violations["Residual"] == default.misfit == pytest.approx(misfit / np.linalg.norm(Y))
    assert default.misfit < default.held_out_error < 2 * default.misfit
    assert "held_out_error" in str(pickle.loads(pickle.dumps(default)))


@pytest.mark.parametrize("setting", ["strength", "radius"])
def test_what_the_result_reports_gives_the_image_again(default, setting):
    again = cfp.fit(A, Y, **OPTIONS, **{setting: default.details[setting]})
    assert (again.status, again.held_out_error) == ("converged", None)
    assert relative_error(again.x, default.x) < 0.03


def test_the_message_does_not_say_that_the_data_hold_within_the_tolerance():
    free, positive = (cfp.fit(A, Y, TV, known, shape=PICTURE.shape) for known in ([], [sets.NonNegative()]))
    assert min(free.violations["Residual"], positive.violations["Residual"]) > 0.001
    assert free.message == "the image has settled."
    assert "every constraint besides the data holds within 0.001" in positive.message


def test_a_noise_level_sets_the_radius(default):
    result = cfp.fit(A, Y, noise=SIGMA, **OPTIONS)
    assert result.status == "converged"
    assert result.misfit * np.linalg.norm(Y) == pytest.approx(SIGMA * Y.size**0.5, rel=0.01)
    assert relative_error(result.x, PICTURE) < 1.2 * relative_error(default.x, PICTURE)


def test_a_radius_out_of_reach_never_converges():
    result = cfp.fit(A, Y, radius=1e-3, max_iter=300, **OPTIONS)
    assert result.status == "infeasible"
    assert "radius" in result.message
    result = cfp.fit(A, Y, radius=1e-3, max_iter=300, **OPTIONS | {"constraints": []})
    assert result.status == "max_iter"
    assert "radius" in result.message


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_no_unit_changes_the_image(default, factor):
    data, operator = cfp.fit(A, factor * Y, **OPTIONS), cfp.fit(factor * A, factor * Y, **OPTIONS)
    prior = cfp.fit(A, Y, **OPTIONS | {"prior": factor * TV})
    for image in (data.x / factor, operator.x, prior.x):
        assert relative_error(image, default.x) < 1e-6


def test_single_precision_stays(default):
    result = cfp.fit(A, Y.astype(np.float32), **OPTIONS)
    assert result.x.dtype == np.float32
    assert relative_error(result.x, default.x) < 0.02


def test_samples_of_no_weight_are_never_read(default, rng):
    kept = rng.random(Y.size) < 0.9
    result = cfp.fit(A, np.where(kept, Y, np.nan), weights=kept, **OPTIONS)
    assert relative_error(result.x, PICTURE) < 1.1 * relative_error(default.x, PICTURE)


def test_groups_keep_copies_from_giving_each_other_away(rng):
    noisy = PICTURE.ravel() + 0.1 * draw(rng, PICTURE.size)
    twice, y = pylops.VStack([pylops.Identity(noisy.size)] * 2), np.tile(noisy, 2)
    fooled = cfp.fit(twice, y, shape=PICTURE.shape)
    grouped = cfp.fit(twice, y, shape=PICTURE.shape, groups=np.tile(np.arange(noisy.size), 2))
    assert relative_error(grouped.x, PICTURE) < 0.7 * relative_error(fooled.x, PICTURE)


def test_too_few_groups_are_said():
    result = cfp.fit(A, Y, groups=np.arange(Y.size) % 3, **OPTIONS)
    assert (list(result.warnings), result.held_out_error) == (["search"], None)


def test_a_smooth_prior_with_only_a_gradient(rng):
    M, truth = draw(rng, (60, 30)), draw(rng, 30)
    y = M @ truth + 2 * draw(rng, 60)
    result = cfp.fit(M, y, sets.Function(lambda x: x @ x / 2, lambda x: x), tol=1e-5)
    ridge = np.linalg.solve(M.T @ M + result.strength * np.eye(30), M.T @ y)
    assert relative_error(result.x, ridge) < 1e-2


def test_the_count_covers_the_search_unless_told_otherwise(default):
    whole, last = [], []
    cfp.fit(A, Y, callback=lambda state: whole.append(state.iteration), **OPTIONS)
    result = cfp.fit(A, Y, callback=lambda state: last.append(state.iteration), count_search=False, **OPTIONS)
    assert whole == list(range(1, default.iterations + 1))
    assert last == list(range(1, result.iterations + 1))
    assert len(last) < len(whole)
    assert np.array_equal(result.x, default.x)


def test_data_of_zeros():
    result = cfp.fit(A, 0 * Y, **OPTIONS)
    assert result.status == "converged"
    assert not result.x.any()


def test_a_wrong_adjoint_never_converges():
    skewed = pylops.FunctionOperator(A.matvec, lambda v: A.rmatvec(np.roll(v, 1)), Y.size)
    result = cfp.fit(skewed, Y, strength=1e-2, max_iter=300, **OPTIONS)
    assert result.status != "converged"
    assert "adjoint" in result.warnings


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("factor", "options"), [(2, {}), (-1, {}), (10, {"constraints": [POSITIVE], "strength": 0.1})]
)
def test_a_wrong_adjoint_is_named_when_it_makes_the_run_diverge(factor, options):
    scaled = pylops.FunctionOperator(A.matvec, lambda v: factor * A.rmatvec(v), Y.size)
    with pytest.raises(FloatingPointError, match="the operator of Residual has a wrong adjoint"):
        cfp.fit(scaled, Y, TV, shape=PICTURE.shape, **options)


def test_a_wrong_adjoint_is_named_when_a_constraint_keeps_the_run_from_overflowing():
    scaled = pylops.FunctionOperator(A.matvec, lambda v: 10 * A.rmatvec(v), Y.size)
    result = cfp.fit(scaled, Y, TV, [POSITIVE], shape=PICTURE.shape, strength=1e-4, max_iter=100)
    assert result.status != "converged"
    assert "adjoint" in result.warnings


def test_an_error_shows_a_foreign_operators_shape_in_plain_numbers():
    with pytest.raises(ValueError, match=r"in shape \(48, 48\) or flat"):
        cfp.fit(A, Y[:5], **OPTIONS)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": Y[1:]}, "one value for each"),
        ({"y": Y * np.nan}, "y must be finite"),
        ({"weights": -np.ones(Y.size)}, "weights must be at least 0"),
        ({"weights": np.ones(7)}, "weights must have the data's shape"),
        ({"groups": np.arange(7)}, "groups must have the data's shape"),
        ({"noise": 1, "strength": 1}, "only one"),
        ({"strength": 0}, "strength must be above"),
        ({"prior": POSITIVE}, "prior must be a function"),
        ({"constraints": [TV]}, "function, not a set"),
        ({"shape": (3, 3)}, "shape"),
        ({"callback": 3}, "callback"),
    ],
)
def test_bad_input_is_refused_by_name(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cfp.fit(**{"A": A, "y": Y, **OPTIONS, **arguments})


def test_no_image_is_projected_twice_to_be_judged(monkeypatch):
    geometry = cfp.ct.ParallelBeam(degrees=np.arange(0, 180, 6), center=23.5)
    projector = geometry.projector(48, (48, 48))
    y = projector @ cfp.phantoms.shepp_logan(48)
    y += 0.01 * y.max() * np.random.default_rng(0).standard_normal(y.shape)
    seen, forward = [], type(projector)._forward
    monkeypatch.setattr(type(projector), "_forward", lambda A, x: seen.append(x.tobytes()) or forward(A, x))
    result = cfp.fit(projector, y, count_search=False)
    assert len(seen) == len(set(seen)) >= 3
    assert result.radius == pytest.approx(np.linalg.norm(projector @ result.x - y))


def test_the_evidence_holds_the_residual_the_wild_samples_and_the_trials(rng):
    truth = np.repeat([0.0, 1.0, 0.3], 40)
    A = rng.standard_normal((300, 120))
    y, weights = A @ truth + rng.normal(0, 0.3, 300), np.where(np.arange(300) == 7, 0, 4.0)
    y[50] += 60
    result = cfp.fit(A, y, weights=weights)
    evidence, used = result.evidence, ~np.isin(np.arange(300), [7, 50])
    assert np.flatnonzero(evidence.outliers).tolist() == [50]
    np.testing.assert_allclose(evidence.residual, 2 * (y - A @ result.x) * used, atol=1e-9)
    assert result.held_out_error in evidence.trials.values()
    assert cfp.fit(A, y, strength=1).evidence.trials == {}


def test_a_close_start_saves_iterations():
    geometry = cfp.ct.ParallelBeam(degrees=np.arange(20) * 9)
    A, y = geometry.projector(48), cfp.phantoms.shepp_logan_sinogram(geometry, 48)
    cold = cfp.fit(A, y, strength=1)
    warm = cfp.fit(A, y, strength=1, x0=cold.x)
    assert warm.iterations < cold.iterations
    assert np.linalg.norm(warm.x - cold.x) < 0.02 * np.linalg.norm(cold.x)
