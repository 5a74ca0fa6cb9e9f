"""The methods that apply the operator once an iteration, against CVXPY."""

import numpy as np
import pytest
from helpers import draw, relative_error

from cfpimaging import Accelerated, PrimalDual, sets, solve

cp = pytest.importorskip("cvxpy")


@pytest.fixture(params=[Accelerated, PrimalDual])
def method(request):
    return request.param


@pytest.fixture
def problem(rng):
    A, truth = draw(rng, (25, 40)) / 5, np.repeat([0, 1, 0, 2, 0.0], 8)
    return A, A @ truth + 0.05 * draw(rng, 25)


@pytest.mark.parametrize("case", ["l1", "tv", "tv in a box", "sum"])
def test_it_finds_the_minimiser_that_cvxpy_finds(problem, case, method):
    (A, y), z = problem, cp.Variable(40)
    ours, theirs = {
        "l1": (sets.L1(), cp.norm1(z)),
        "sum": (sets.L1() + 3 * sets.TotalVariation(), cp.norm1(z) + 3 * cp.tv(z)),
    }.get(case, (sets.TotalVariation(), cp.tv(z)))
    boxed = case == "tv in a box"
    best = cp.Problem(cp.Minimize(theirs), [cp.norm(A @ z - y) <= 0.5] + [z >= 0, z <= 1.95] * boxed).solve()
    constraints = [sets.Residual(A, y, 0.5)] + [sets.Box(0, 1.95)] * boxed
    result = solve(constraints, minimize=ours, method=method())
    assert result.status == "converged"
    assert result.objective == pytest.approx(best, rel=1e-3)
    assert np.linalg.norm(A @ result.x - y) < 0.5001


def test_a_fixed_weight_gives_the_penalised_minimiser(problem, method):
    (A, y), z = problem, cp.Variable(40)
    cp.Problem(cp.Minimize(cp.sum_squares(A @ z - y) / 2 + 0.2 * cp.norm1(z))).solve()
    result = solve([sets.Residual(A, y, 0)], minimize=sets.L1(), method=method(0.2), max_iter=1500)
    assert result.status != "converged"
    assert relative_error(result.x, z.value) < 1e-3


def test_a_ball_so_wide_that_it_does_not_bind(problem, method):
    result = solve([sets.Residual(*problem, 1e3)], minimize=sets.L1(), method=method())
    assert result.status == "converged"
    assert not result.x.any()


def test_it_says_what_it_needs(method):
    with pytest.raises(ValueError, match="needs a Residual"):
        solve([sets.NonNegative()], np.ones(3), minimize=sets.L1(), method=method())
