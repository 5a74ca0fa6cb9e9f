"""The engine's methods for CT, against their textbook forms and CVXPY."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from helpers import relative_error

from cfpimaging import ct, phantoms, sets
from cfpimaging.ct._sinogram import strength_for
from cfpimaging.engine import CSP, BlockIterative, DualBlocks, Splitting, Superiorized, solve
from cfpimaging.fitting._data import Data, scale_of
from cfpimaging.operators import FanProjector, Gaussian, Gradient, ParallelProjector

SIDE = 20
TRUTH = phantoms.shepp_logan(SIDE)
A = FanProjector(SIDE, 22, degrees=np.arange(9) * 40 + 3, source_origin=50, source_detector=100, pitch=2)
MATRIX = np.array([A.row(i) for i in range(A.shape[0])])
NOISY = MATRIX @ TRUTH.ravel() + 0.05 * np.random.default_rng(0).standard_normal(A.shape[0])
TV = sets.TotalVariation()


def inverse(sums):
    return 1 / np.where(sums > 0, sums, np.inf)


def sart(blocks, lower, upper, relaxation, passes):
    x, sums = np.zeros(A.shape[1]), np.max([MATRIX[block].sum(axis=0) for block in blocks], axis=0)
    for _ in range(passes):
        for block in blocks:
            B = MATRIX[block]
            miss = B @ x - (B @ x).clip(lower[block], upper[block])
            x -= relaxation * inverse(sums) * (B.T @ (miss * inverse(B.sum(axis=1))))
        x = x.clip(0)
    return x


@pytest.mark.parametrize("width", [0, 0.1])
def test_sart_and_sirt_are_settings(width):
    lower, upper = NOISY - width, NOISY + width
    for operator, blocks, expected in (
        (A, None, A._blocks()),
        (A, 1, [np.arange(len(NOISY))]),
        (MATRIX, 1, [np.arange(len(NOISY))]),
    ):
        data = sets.Slabs(operator, lower, upper) if width else sets.Equations(operator, NOISY)
        result = solve([data, sets.NonNegative()], method=BlockIterative(blocks, 0.8, "sart"), max_iter=3)
        assert relative_error(result.x, sart(expected, lower, upper, 0.8, 3)) < 1e-9


@pytest.mark.parametrize("order", ["cyclic", "shuffled"])
def test_sart_converges_on_consistent_data(order):
    method = BlockIterative(scaling="sart", order=order)
    result = solve([sets.Equations(A, A @ TRUTH), sets.NonNegative()], method=method, tol=1e-3)
    assert result.status == "converged"
    assert relative_error(MATRIX @ result.x.ravel(), MATRIX @ TRUTH.ravel()) < 1e-3


def test_art_is_csp():
    ours, stored = (solve([sets.Equations(B, NOISY)], method=CSP(0.7), max_iter=2).x for B in (A, MATRIX))
    assert relative_error(ours, stored) < 1e-10


def minimised(objective, constraints=lambda x: []):
    x = cp.Variable(A.shape[1], nonneg=True)
    variation = cp.sum(cp.norm(cp.reshape(Gradient(A.dims).todense() @ x, (2, -1), order="C"), axis=0))
    cp.Problem(cp.Minimize(objective(x, variation)), constraints(x, variation)).solve("CLARABEL")
    return x.value


class BelowHalf(sets.Constraint):
    def project(self, x):
        return np.minimum(x, 0.5)


class MassAtMost(sets.Constraint):
    def value(self, x):
        return x.sum() - 40

    def subgradient(self, x):
        return np.ones_like(x)


@pytest.mark.parametrize(
    ("extra", "same"),
    [
        (sets.Real(), lambda x, tv: []),
        (BelowHalf(), lambda x, tv: [x <= 0.5]),
        (MassAtMost(), lambda x, tv: [cp.sum(x) <= 40]),
        (TV <= 50, lambda x, tv: [tv <= 50]),
    ],
)
def test_dual_blocks_with_a_weight_finds_the_minimiser(extra, same):
    expected = minimised(lambda x, tv: cp.sum_squares(MATRIX @ x - NOISY) / 2 + 0.2 * tv, same)
    constraints = [sets.Residual(A, NOISY, 100), sets.NonNegative(), extra]
    result = solve(constraints, minimize=TV, method=DualBlocks(0.2), tol=1e-5)
    assert result.status == "converged"
    assert relative_error(result.x, expected) < 3e-3


@pytest.mark.parametrize("function", ["tv", "l1"])
def test_dual_blocks_with_a_radius_finds_the_minimiser(function):
    f, objective = (TV, lambda x, tv: tv) if function == "tv" else (sets.L1(), lambda x, tv: cp.sum(x))
    expected = minimised(objective, lambda x, tv: [cp.norm(MATRIX @ x - NOISY) <= 1])
    result = solve(
        [sets.Residual(A, NOISY, 1), sets.NonNegative()], minimize=f, method=DualBlocks(), tol=1e-4
    )
    assert result.status == "converged"
    assert result.objective == pytest.approx(f(expected.reshape(A.dims)), rel=1e-3)


def test_dual_blocks_recovers_exactly_from_equations():
    truth = phantoms.shepp_logan(32)
    B = ParallelProjector(32, 32, degrees=np.arange(18) * 10)
    result = solve([sets.Equations(B, B @ truth), sets.NonNegative()], minimize=TV, method=DualBlocks())
    assert result.status == "converged"
    assert relative_error(result.x, truth) < 1e-3


def test_dual_blocks_does_not_claim_an_impossible_radius():
    constraints = [sets.Residual(A, NOISY, 0.01), sets.Box(0, 0.3)]
    assert solve(constraints, minimize=TV, method=DualBlocks(), max_iter=200).status != "converged"


@pytest.mark.parametrize("method", [DualBlocks(), Superiorized(BlockIterative(scaling="sart"), TV)])
def test_a_run_goes_on_where_it_ended(method):
    options = {"method": method, "minimize": TV if isinstance(method, DualBlocks) else None}
    constraints = [sets.Equations(A, A @ TRUTH), sets.NonNegative()]
    half = pickle.loads(pickle.dumps(solve(constraints, max_iter=4, **options)))
    continued = solve(constraints, half, max_iter=4, **options)
    np.testing.assert_array_equal(continued.x, solve(constraints, max_iter=8, **options).x)


def test_dual_blocks_goes_on_with_another_operator():
    def run(operator, y, start=None):
        return solve([sets.Residual(operator, y, 100)], start, minimize=TV, method=DualBlocks(0.3), tol=1e-5)

    other = ParallelProjector(SIDE, 22, degrees=np.arange(9) * 20)
    assert relative_error(run(A, NOISY, run(other, other @ TRUTH.T)).x, run(A, NOISY).x) < 3e-3


def test_superiorization_finds_a_better_feasible_image():
    truth = phantoms.shepp_logan(48)
    B = ParallelProjector(48, 48, degrees=np.arange(15) * 12)
    constraints = [sets.Equations(B, B @ truth), sets.NonNegative()]
    method = BlockIterative(scaling="sart")
    plain, nudged = (solve(constraints, method=m, tol=3e-3) for m in (method, Superiorized(method, TV)))
    assert plain.status == nudged.status == "converged"
    assert TV(nudged.x) < 0.9 * TV(plain.x)
    assert relative_error(nudged.x, truth) < 0.6 * relative_error(plain.x, truth)


def test_superiorization_takes_any_function():
    distance = sets.Function(lambda x: ((x - [5, 0]) ** 2).sum(), lambda x: 2 * (x - [5, 0]))
    constraints = [sets.Equations(np.ones((1, 2)), [4.0])]
    plain, nudged = (solve(constraints, method=m) for m in (CSP(0.3), Superiorized(CSP(0.3), distance)))
    assert nudged.status == "converged"
    assert distance(nudged.x) < 0.2 * distance(plain.x)


@pytest.mark.parametrize(("views", "side"), [(30, 64), (180, 32)])
def test_the_strength_in_closed_form_is_near_the_one_that_fit_measures(views, side):
    B = ParallelProjector(side, side, degrees=np.arange(views) * 180 / views)
    y = B @ phantoms.shepp_logan(side)
    measured = 0.3 * scale_of(Data(B, y), TV, np.zeros(B.dims), noise=0.3).per_noise
    assert (
        1 < strength_for(0.3, ct.ParallelBeam(degrees=np.arange(views) * 180 / views), y) / measured < 1.5
    )  # the search steps by factors of 2.5


def test_methods_say_what_they_need():
    equations = sets.Equations(Gaussian(3, 5, seed=0) * 1.0, np.ones(3))
    with pytest.raises(ValueError, match="CT projector"):
        solve([equations], minimize=sets.L1(), method=DualBlocks())
    with pytest.raises(ValueError, match="stored matrix"):
        solve([equations], method=BlockIterative(scaling="sart"))
    with pytest.raises(ValueError, match="projection method"):
        Superiorized(Splitting(), TV)
    with pytest.raises(ValueError, match="decay"):
        Superiorized(CSP(), TV, decay=1)
