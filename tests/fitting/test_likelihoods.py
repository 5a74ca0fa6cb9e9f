"""Counts, heavy tails, and data sets with noise of their own."""

import cvxpy as cp
import numpy as np
import pylops
import pytest
import skimage
from catalogue import optimum, variation
from degraded import KINDS, PICTURE, POSITIVE, degraded
from helpers import draw, relative_error

import cfpimaging as cfp
from cfpimaging import ct, phantoms
from cfpimaging.operators import Blur, as_operator

BELL = np.outer(*[[1, 4, 6, 4, 1]] * 2) / 256


def small(kind):
    """The projector takes weights that follow the image; the blur, the likelihood's proximal map."""
    truth = 5 + 40 * phantoms.shepp_logan(10)
    A = Blur((6, 6), BELL) if kind == "blur" else ct.ParallelBeam(degrees=np.arange(12) * 15).projector(10)
    return A, A.todense(), truth


@pytest.mark.parametrize("kind", ["blur", "views"])
def test_poisson_minimises_the_likelihood(kind, rng):
    A, matrix, truth = small(kind)
    y, weights = rng.poisson(matrix @ truth.ravel()), rng.choice([0, 1, 2], len(matrix), p=[0.1, 0.6, 0.3])
    result = cfp.fit(A, y, None, [POSITIVE], likelihood="poisson", weights=weights, strength=0.1, tol=1e-6)
    background = 0.05 * y[weights > 0].mean() * (kind == "views")

    def cost(v):
        return weights @ cp.kl_div(y + background, matrix @ v + background) + 0.1 * variation(v, (10, 10))

    least = cost(cp.Constant(optimum(cost, [lambda v: [v >= 0]], float, 100))).value
    assert cost(cp.Constant(result.x.ravel())).value == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize(("kind", "slack"), [("blur", 1e-3), ("views", 0.03)])
def test_absolute_minimises_the_sum_of_the_misses(kind, slack, rng):
    A, matrix, truth = small(kind)
    y = matrix @ truth.ravel() + rng.standard_cauchy(len(matrix))
    result = cfp.fit(A, y, likelihood="absolute", strength=0.3, tol=1e-6)

    def cost(v):
        return cp.norm1(matrix @ v - y) + 0.3 * variation(v, (10, 10))

    least = cost(cp.Constant(optimum(cost, [], float, 100))).value
    assert cost(cp.Constant(result.x.ravel())).value == pytest.approx(least, rel=slack)


@pytest.mark.parametrize("peak", [3, 100])
@pytest.mark.parametrize("kind", ["blur", "none"])
def test_counts_are_named_and_then_fitted_near_the_best(kind, peak, rng):
    truth = peak * skimage.transform.resize(skimage.data.camera(), (96, 96))
    A = Blur((92, 92), BELL) if kind == "blur" else None
    y = rng.poisson(truth if A is None else A @ truth)
    assert "poisson" in cfp.fit(A, y, None, [POSITIVE]).warnings["likelihood"]
    assert "likelihood" not in cfp.fit(A, y, None, [POSITIVE], likelihood="gaussian").warnings
    result = cfp.fit(A, y, None, [POSITIVE], likelihood="poisson")
    others = (
        cfp.fit(A, y, None, [POSITIVE], likelihood="poisson", strength=factor * result.strength)
        for factor in (0.25, 0.5, 2, 4)
    )
    assert (result.status, result.warnings, result.corrections) == ("converged", {}, {})
    assert relative_error(result.x, truth) < 1.1 * min(relative_error(each.x, truth) for each in others)


@pytest.mark.parametrize("factor", [1e-3, 1e3])
@pytest.mark.parametrize("likelihood", ["poisson", "absolute"])
def test_their_unit_changes_nothing(likelihood, factor, rng):
    A = Blur((44, 44), BELL)
    y = rng.poisson(A @ (30 * PICTURE)).astype(float)
    plain, scaled = (cfp.fit(A, own * y, None, [POSITIVE], likelihood=likelihood) for own in (1, factor))
    assert relative_error(scaled.x / factor, plain.x) < 0.01


def test_a_bright_bead_is_no_outlier(rng):
    truth = np.pad(np.full((20, 20), 20.0), 8)
    truth[9, 24] += 1e5
    A = Blur((32, 32), BELL)
    y = rng.poisson(means := A @ truth + 2) - 2
    result = cfp.fit(A, y, None, [POSITIVE], weights=1 / means)
    assert result.corrections == {}
    assert result.x[6:13, 21:28].sum() == pytest.approx(truth[6:13, 21:28].sum(), rel=0.05)


@pytest.mark.parametrize("kind", ["blur", "none"])
def test_a_quarter_of_wild_samples_is_named_and_then_does_little_harm(kind, rng):
    truth = skimage.transform.resize(skimage.data.camera(), (96, 96))
    A = Blur((92, 92), BELL) if kind == "blur" else None
    y = truth if A is None else A @ truth
    y = np.where(rng.random(y.shape) < 0.25, rng.integers(2, size=y.shape), y + 0.01 * draw(rng, y.shape))
    assert "absolute" in cfp.fit(A, y).warnings["likelihood"]
    result = cfp.fit(A, y, likelihood="absolute")
    assert (result.status, result.warnings) == ("converged", {})
    assert relative_error(result.x, truth) < 0.1


def test_an_absolute_misfit_under_l1_keeps_all_or_nothing_and_says_so(rng):
    """The pixel in the middle is free, so it cannot show what a lone one costs."""
    spikes, weights = 5.0 * (rng.random((48, 48)) < 0.02), np.arange(48 * 48) != 24 * 48 + 24
    y, prior = spikes + 0.01 * draw(rng, spikes.shape), cfp.sets.L1(weights=weights)
    assert cfp.fit(None, y, prior, likelihood="absolute", max_iter=1000).status == "poor_fit"


@pytest.mark.parametrize("kind", KINDS)
def test_normal_noise_draws_no_suggestion(kind):
    A, y, options, _ = degraded(kind)
    assert cfp.fit(A, y, **options).warnings == {}


def two_sets(rng, unit, noises):
    parts = [Blur((44, 44), BELL), unit * ct.ParallelBeam(degrees=np.arange(20) * 9).projector(48)]
    exact = [as_operator(A).matvec(PICTURE.ravel()) for A in parts]
    sigmas = [noise * own.std() for noise, own in zip(noises, exact, strict=True)]
    y = np.concatenate([own + sigma * draw(rng, own.shape) for own, sigma in zip(exact, sigmas, strict=True)])
    return pylops.VStack(parts), y, np.array(sigmas)


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_each_of_two_data_sets_gets_its_own_noise_level(unit, rng):
    A, y, sigmas = two_sets(rng, unit, (0.1, 0.03))
    result, told = cfp.fit(A, y), cfp.fit(A, y, weights=sigmas**-2)
    weights = result.corrections["weights"]
    assert (result.status, result.warnings, told.corrections) == ("converged", {}, {})
    # A level also holds what the image fails to predict, which in the quiet set is as much as its noise.
    assert 1 < (weights[0] / weights[1]) ** 0.5 / (sigmas[1] / sigmas[0]) < 2
    assert relative_error(result.x, PICTURE) < 1.05 * relative_error(told.x, PICTURE)
    assert np.allclose(cfp.fit(A, y, weights=weights, strength=result.strength).x, result.x, atol=0.01)


def test_sets_of_one_level_and_rows_that_regularize_keep_their_weights(rng):
    blurs = pylops.VStack([Blur((44, 48), np.ones((5, 1)) / 5), Blur((48, 44), np.ones((1, 5)) / 5)])
    y = blurs.matvec(PICTURE.ravel()) + 0.02 * draw(rng, blurs.shape[0])
    assert cfp.fit(blurs, y).corrections == {}
    damped = pylops.VStack([blurs, 0.01 * pylops.Identity(PICTURE.size)])
    assert cfp.fit(damped, np.r_[y, np.zeros(PICTURE.size)], shape=PICTURE.shape).corrections == {}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"likelihood": "laplace"}, "'absolute'"),
        ({"likelihood": "poisson", "noise": 1}, "noise="),
        ({"likelihood": "absolute", "radius": 1}, "radius="),
        ({"likelihood": "poisson"}, "background"),
    ],
)
def test_bad_input_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        cfp.fit(None, PICTURE - 0.5, **options)
