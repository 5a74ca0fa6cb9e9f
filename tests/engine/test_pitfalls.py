"""Problems on which a solver is easily wrong without knowing it."""

import numpy as np
import pylops
import pyproximal
import pytest
import scipy.sparse
from degraded import PICTURE, POSITIVE, TV
from helpers import draw, relative_error
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from scipy.special import kl_div

import cfpimaging as cfp
from cfpimaging import sets


@pytest.mark.parametrize("error", [0.5, 0.02])
@pytest.mark.parametrize("place", ["data", "prior"])
def test_no_optimum_rests_on_a_wrong_adjoint(rng, error, place):
    M, y = draw(rng, (6, 12)), draw(rng, 6)
    wrong = LinearOperator(M.shape, M.dot, (M + error * draw(rng, M.shape)).T.dot)
    A, f = (wrong, sets.L1()) if place == "data" else (M, sets.L1() + sets.L1(wrong))

    def has_diverged(state):
        """Whether such a run would also overflow, which raises, depends on the processor's rounding."""
        return abs(state.x).max() > 1e50

    result = cfp.solve([sets.Residual(A, y, 0.5)], minimize=f, max_iter=500, stop=has_diverged)
    assert result.status != "converged"
    assert "adjoint" in result.warnings


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("goal", ["nearest", "minimize"])
@pytest.mark.parametrize("width", [0, 1])
def test_the_units_of_the_rows_change_nothing(rng, form, goal, width):
    A, y, z = draw(rng, (7, 12)), draw(rng, 7), 3 * draw(rng, 12)

    def solved(units):
        B = form(units[:, None] * A)
        rows = sets.Slabs(B, units * (y - 0.1), units * (y + 0.1)) if width else sets.Equations(B, units * y)
        question = {goal: z if goal == "nearest" else sets.L1()}
        return cfp.solve([rows, sets.Box(-2, 2)], tol=1e-9, **question)

    plain, scaled = solved(np.ones(7)), solved(np.logspace(-4, 4, 7))
    assert plain.status == scaled.status == "converged"
    assert relative_error(scaled.x, plain.x) < 1e-3


def test_a_long_row_does_not_hide_a_broken_one():
    assert cfp.solve([sets.Equations(np.diag([1e8, 1]), [5e7, 3]), sets.Box(0, 1)]).status == "infeasible"


def test_a_linear_objective_from_zero():
    c = np.array([-1.0, -3.0, 2.0])
    f = sets.Function(lambda x: c @ x, lambda x: c, prox=lambda x, step: x - step * c)
    result = cfp.solve([sets.Slabs([[1, 1, 1]], upper=1.5), sets.Box(0, 1)], minimize=f)
    assert result.x == pytest.approx([0.5, 1, 0], abs=1e-3)


def test_an_objective_whose_least_is_zero_gets_there():
    errors = []
    for rng in map(np.random.default_rng, range(12)):
        A = draw(rng, (5, 12))
        flat = A @ np.ones(12)  # so a flat image is feasible
        known = [sets.Slabs(A, flat - rng.random(5), flat + rng.random(5))]
        result = cfp.solve(known, minimize=sets.TotalVariation(isotropic=False), shape=(3, 4))
        assert result.status == "converged"
        errors.append(result.objective / np.linalg.norm(result.x))
    assert np.mean(errors) < 5e-8


def test_operators_that_are_linear_over_the_reals_only(rng):
    spectrum, seen = pylops.signalprocessing.FFT(48, real=True), np.sort(rng.choice(48, 20, replace=False))
    tone = pylops.Restriction(48, seen) @ spectrum.H
    found = cfp.solve([sets.Equations(tone, np.sin(2 * np.pi * 7 * seen / 48))], minimize=sets.L1()).x
    assert np.flatnonzero(abs(found) > 1e-2).tolist() == [7]
    signal = draw(rng, 48)
    cosines = pylops.signalprocessing.FFT(48).toreal()
    for A in (spectrum, cosines):
        result = cfp.solve([sets.Equations(A, A.matvec(signal))], nearest=np.zeros(48))
        assert (result.status, result.warnings, result.x.dtype) == ("converged", {}, float)
        assert relative_error(A.matvec(result.x), A.matvec(signal)) < 1e-5
    for A in (spectrum, tone, cosines):
        cfp.testing.check_operator(A)


@pytest.mark.parametrize("brightness", [0.5, 5, 200])
def test_poissons_default_bound_is_what_the_truth_gives(rng, brightness):
    mean = brightness * cfp.phantoms.shepp_logan(96).clip(0)
    counts = rng.poisson(mean)
    bound = sets.Poisson(pylops.Identity(mean.shape), counts).bound
    assert bound == pytest.approx(kl_div(counts, mean).sum(), rel=0.1)


def test_the_variation_of_a_flattened_square_is_doubted():
    known = [sets.Equations(pylops.Restriction(PICTURE.size, [0, 5]), [1, 2])]
    assert "shape=(48, 48)" in cfp.solve(known, minimize=TV, max_iter=1).warnings["shape"]
    assert "shape" in cfp.solve([*known, TV <= 1], max_iter=1).warnings
    for options in ({"minimize": TV, "shape": PICTURE.size}, {"minimize": sets.L1()}):
        assert not cfp.solve(known, max_iter=1, **options).warnings


@pytest.mark.parametrize("method", [None, cfp.Splitting()])
def test_whiteness_waits_for_a_residual_that_is_noise(rng, method):
    truth, A = cfp.phantoms.shepp_logan(48), cfp.ct.ParallelBeam(degrees=np.arange(20) * 9).projector(48)
    y = A @ truth + 0.15 * draw(rng, A.dimsd)
    result = cfp.solve([sets.Equations(A, y), POSITIVE], minimize=TV, method=method, stop=cfp.Whiteness(A, y))
    assert result.status == "stopped"
    assert relative_error(result.x, truth) < (0.3 if method is None else 0.6)


def test_pyproximal_with_images_as_bounds_and_in_sums(rng):
    top = rng.random((4, 5))
    assert cfp.solve([pyproximal.Box(0 * top, top)], nearest=2 * top).x == pytest.approx(top)
    noisy = np.repeat([0.0, 1.0], 10) + 0.1 * draw(rng, 20)
    expected = cfp.fit(np.eye(20), noisy, TV, strength=0.1, tol=1e-7).x
    for f in (pyproximal.L2(b=noisy) + 0.1 * TV, 0.1 * TV + pyproximal.L2(b=noisy)):
        assert relative_error(cfp.solve([], minimize=f, shape=20).x, expected) < 1e-3
    assert (pyproximal.L2() + np.ones(2))(np.ones(2)) == 3  # their own sums are as they were
