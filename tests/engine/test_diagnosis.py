import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse.linalg
from catalogue import optimum
from helpers import draw, relative_error

import cfpimaging as cfp
from cfpimaging import sets

APART = [sets.Ball([0, 0], 1), sets.Ball([3, 0], 1)]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": cfp.SSP()},
        {"method": cfp.SSP(extrapolate=True)},
        {"method": cfp.CSP(0.1)},
        {"minimize": sets.L1()},
        {"minimize": sets.L1(), "method": cfp.CSP()},
        {"nearest": [0, 5]},
        {"nearest": [0, 5], "method": cfp.Haugazeau()},
    ],
)
def test_disjoint_balls_are_both_named(options):
    result = cfp.solve([*APART, sets.HalfSpace([0, 1], 9)], max_iter=600, **options)
    assert result.status == "infeasible"
    assert result.conflict == ("Ball 1", "Ball 2")
    assert "Ball 1 and Ball 2" in str(result)


def test_small_balls_far_from_the_origin_never_converge():
    assert cfp.solve([sets.Ball([1e7, 0], 1), sets.Ball([1e7, 3], 1)], max_iter=100).status != "converged"


def test_touching_balls_are_not_infeasible():
    result = cfp.solve([sets.Ball([0, 0], 1), sets.Ball([2, 0], 1)], [1.0, 3.0], tol=1e-12, max_iter=400)
    assert result.status == "max_iter"


def test_without_a_bounded_set_there_is_no_proof():
    """The third unknown is free."""
    constraints = [sets.HalfSpace([1, 1, 0], -1), sets.HalfSpace([1, 0, 0], 5), sets.NonNegative()]
    result = cfp.solve(constraints)
    assert (result.status, result.conflict) == ("stalled", ("HalfSpace 1", "NonNegative"))
    diagnosis = cfp.diagnose(constraints)
    assert (diagnosis.feasible, diagnosis.conflict) == (None, result.conflict)
    assert diagnosis.gap == pytest.approx(0.5**0.5, rel=1e-4)
    assert "not proved" in str(diagnosis)


def random_problem(seed):
    """Sets that meet only if the bounded one is large enough.

    CVXPY finds how large, and the size given is 1 to 50 % above or below that.
    """
    rng = np.random.default_rng(seed)
    n, dtype = int(rng.integers(4, 25)), (float, complex)[seed % 8 >= 6]
    inner, m = 2 + draw(rng, n, dtype), int(rng.integers(1, n))
    A, B = draw(rng, (m, n), dtype), draw(rng, (2 * n, n), dtype)
    y, bounds, normal = (
        A @ inner,
        (B @ inner).real + rng.uniform(0, 2, 2 * n),
        -inner + draw(rng, n, dtype) / 4,
    )
    radius, offset = rng.uniform(0.1, 0.5) * np.linalg.norm(y), np.vdot(normal, inner).real / 2

    def real(v):
        return cp.real(v) if dtype is complex else v

    pool = [
        (sets.Equations(A, y), lambda v: [A @ v == y]),
        (sets.Residual(A, y, radius), lambda v: [cp.norm(A @ v - y) <= radius]),
        (sets.Slabs(B, upper=bounds), lambda v: [real(B @ v) <= bounds]),
        (sets.FixedSum(inner.sum()), lambda v: [cp.sum(v) == inner.sum()]),
        (
            sets.TotalVariation() <= abs(np.diff(inner)).sum(),
            lambda v: [cp.norm1(v[1:] - v[:-1]) <= abs(np.diff(inner)).sum()],
        ),
    ]
    chosen = [pool[i] for i in rng.choice(5, rng.integers(1, 4), replace=False)]
    chosen.append((sets.HalfSpace(normal, offset), lambda v: [real(normal.conj() @ v) <= offset]))
    constraints, twins = zip(*chosen, strict=True)
    order, bounded = [
        (2, lambda r: sets.Ball(0, r)),
        (1, lambda r: sets.L1() <= r),
        (np.inf, lambda r: sets.Box(-r, r)),
    ][seed // 2 % (3 if dtype is float else 2)]
    least = np.linalg.norm(optimum(lambda v: cp.norm(v, order), twins, dtype, n), order)
    feasible, margin = seed % 2 == 0, 10 ** rng.uniform(-2, -0.3)
    return [*constraints, bounded(least * (1 + margin if feasible else 1 - margin))], feasible


@pytest.mark.slow
def test_statuses_on_200_problems_that_cvxpy_decides():
    statuses = {True: [], False: []}
    for seed in range(200):
        constraints, feasible = random_problem(seed)
        statuses[feasible].append(cfp.solve(constraints, max_iter=500).status)
    assert "infeasible" not in statuses[True]
    assert "converged" not in statuses[False]
    assert statuses[False].count("infeasible") >= 90


def test_diagnose_finds_the_smallest_conflict():
    triangle = [sets.HalfSpace([-1, 0, 0], -1), sets.HalfSpace([0, -1, 0], -1), sets.HalfSpace([1, 1, 0], 0)]
    low, high = sets.HalfSpace([0, 0, 1], 0).named("low"), sets.HalfSpace([0, 0, -1], -0.25).named("high")
    diagnosis = cfp.diagnose([*triangle, low, sets.Ball(0, 10), high])
    assert (diagnosis.feasible, diagnosis.conflict) == (False, ("low", "high"))
    assert diagnosis.gap == pytest.approx(0.25, rel=1e-4)
    assert cfp.diagnose([*triangle, low, sets.Ball(0, 10)]).conflict == (
        "HalfSpace 1",
        "HalfSpace 2",
        "HalfSpace 3",
    )


def test_diagnose_of_a_sound_problem_and_of_an_empty_set():
    assert cfp.diagnose([sets.Ball([0, 0], 2), sets.Ball([3, 0], 2)]).feasible is True
    alone = cfp.diagnose([sets.NonNegative(), sets.Equations([[1, 0], [0, 0]], [1, 1])])
    assert (alone.feasible, alone.conflict) == (False, ("Equations",))
    assert "even alone" in str(alone)


def test_compromise_between_balls():
    np.testing.assert_allclose(cfp.compromise(APART).x, [1.5, 0], atol=1e-5)
    np.testing.assert_allclose(cfp.compromise(APART, weights={"Ball 2": 3}).x, [1.75, 0], atol=1e-5)
    for hard in (APART[0], "Ball 1", ["Ball 1"]):
        result = cfp.compromise(APART, hard=hard)
        np.testing.assert_allclose(result.x, [1, 0], atol=1e-5)
        assert result.distances == {"Ball 2": pytest.approx(1, rel=1e-4)}
        assert result.violations["Ball 1"] < 1e-6 < result.violations["Ball 2"]
    assert cfp.compromise([*APART, sets.Real()], hard=APART).status == "infeasible"
    with pytest.raises(ValueError, match="Ball 1, Ball 2"):
        cfp.compromise(APART, hard="Box")


def test_soft_equations_under_hard_bounds_are_constrained_least_squares(rng):
    A, y = draw(rng, (20, 8)), draw(rng, 20)
    result = cfp.compromise([sets.Equations(A, y), sets.NonNegative()], hard="NonNegative")
    assert result.status == "converged"
    assert (
        relative_error(result.x, optimum(lambda v: cp.norm(A @ v - y), [lambda v: [v >= 0]], float, 8)) < 1e-4
    )


@pytest.mark.parametrize("seed", range(12))
def test_doses_are_infeasible_exactly_if_a_linear_program_says_so(seed):
    """No set is bounded, but limits on the dose bound weights that are not negative."""
    rng = np.random.default_rng(seed)
    places, sign = np.linspace(0, 1, 60), (1, -1)[seed % 2]
    dose = np.exp(-(((places[:, None] - (np.arange(15) + rng.random(15)) / 15) / 0.1) ** 2))
    target, organ = dose[abs(places - 0.4) < 0.06], dose[abs(places - 0.6) < 0.04]
    rows, limits = np.r_[-target, dose], np.r_[np.full(len(target), -50), np.full(len(dose), 80)]
    least = scipy.optimize.linprog(  # of the organ's highest dose
        np.eye(16)[-1],
        np.r_[np.c_[rows, 0 * limits], np.c_[organ, -np.ones(len(organ))]],
        np.r_[limits, 0 * organ[:, 0]],
    ).fun
    operator = scipy.sparse.linalg.aslinearoperator if seed % 3 == 0 else np.asarray
    known = [
        sets.Slabs(operator(sign * rows), None, limits),
        sets.Box(0, None) if sign > 0 else sets.Box(None, 0),
    ]
    too_low, enough = ([*known, sets.Slabs(sign * organ, None, share * least)] for share in (0.7, 1.05))
    assert cfp.solve(too_low).status == "infeasible"
    assert cfp.diagnose(too_low).feasible is False
    assert cfp.solve(enough, max_iter=30).status != "infeasible"
