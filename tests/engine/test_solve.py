"""The loop: starts, stops, errors and reports."""

import gc
import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from helpers import draw, relative_error

import cfpimaging as cfp
from cfpimaging import sets
from cfpimaging.operators import Gaussian, RadialFourier2D

TRUTH = cfp.phantoms.shepp_logan(24)
A = RadialFourier2D((24, 24), lines=10)
SLOW = [
    sets.Equations(A, A @ TRUTH),
    sets.NonNegative(),
    sets.TotalVariation() <= sets.TotalVariation()(TRUTH),
]


@pytest.mark.parametrize(
    "x0",
    [
        np.ones(576),
        np.ones((24, 24)),
        np.ones((24, 24), int),
        np.ones((24, 24), order="F"),
        np.ones((24, 24)).tolist(),
    ],
)
def test_any_start_gives_the_same_shape_and_is_left_alone(x0):
    if isinstance(x0, np.ndarray):
        x0.flags.writeable = False
    result = cfp.solve(SLOW, x0, max_iter=3)
    np.testing.assert_array_equal(result.x, cfp.solve(SLOW, np.ones((24, 24)), max_iter=3).x)
    assert result.x.shape == cfp.solve(SLOW, max_iter=3).x.shape == (24, 24)
    assert (np.asarray(x0) == 1).all()


def test_a_feasible_start_converges_at_once():
    result = cfp.solve(SLOW, TRUTH)
    assert (result.status, result.iterations) == ("converged", 0)
    assert not np.shares_memory(result.x, TRUTH)


def test_the_unknown_is_real_only_if_the_problem_says_so():
    assert cfp.solve(SLOW[:1]).x.dtype == np.complex128
    assert cfp.solve([SLOW[0], sets.Real()]).x.dtype == np.float64
    assert cfp.solve([sets.Equations(np.eye(2), [1, 2])]).x.dtype == np.float64
    assert cfp.solve([sets.Equations(Gaussian(2, 4), np.ones(2, "f"))], np.ones(4, int)).x.dtype == np.float32


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_scaled_data_give_the_same_image_scaled(scale):
    plain, scaled = (
        cfp.solve(
            [sets.Equations(A, s * (A @ TRUTH)), sets.NonNegative()], minimize=sets.TotalVariation(), tol=1e-4
        )
        for s in (1, scale)
    )
    assert (scaled.status, scaled.iterations) == ("converged", plain.iterations)
    assert relative_error(scaled.x / scale, plain.x) < 1e-9


@pytest.mark.parametrize("minimize", [None, sets.L1(), sets.TotalVariation()])
def test_data_of_zeros(minimize):
    result = cfp.solve([sets.Equations(A, np.zeros(A.shape[0])), sets.NonNegative()], minimize=minimize)
    assert result.status == "converged"
    assert not result.x.any()


@pytest.mark.parametrize("method", [cfp.CSP(), cfp.SSP(), cfp.SSP(extrapolate=True), cfp.BlockIterative(3)])
@pytest.mark.parametrize("wrap", [np.array, scipy.sparse.csr_array])
def test_a_row_of_zeros(wrap, method):
    matrix = wrap([[1.0, 1], [0, 0], [1, -1]])
    skipped = cfp.solve([sets.Equations(matrix, [2, 0, 0])], method=method)
    assert skipped.status == "converged"
    np.testing.assert_allclose(skipped.x, 1, rtol=1e-5)
    for constraint in sets.Equations(matrix, [2, 3, 0]), sets.Slabs(matrix, [2, 3, 0], [2, 4, 0]):
        hopeless = cfp.solve([constraint], method=method)
        assert hopeless.status == "infeasible"
        assert "unsatisfiable: row 1" in hopeless.message
        np.testing.assert_allclose(hopeless.x, 1, rtol=1e-4)


def test_noisy_equations_of_a_stranger_settle_at_least_squares(rng):
    M, y = draw(rng, (30, 5)), draw(rng, 30)
    result = cfp.solve([sets.Equations(scipy.sparse.linalg.aslinearoperator(M), y)])
    assert result.status in ("stalled", "infeasible")
    assert relative_error(result.x, np.linalg.lstsq(M, y)[0]) < 1e-4


def test_noisy_equations_with_more_rows_than_unknowns_are_explained(rng):
    constraints = [sets.Equations(draw(rng, (30, 5)), draw(rng, 30))]
    result = cfp.solve(constraints)
    assert result.status == "infeasible"
    assert "Residual" in result.message
    assert cfp.diagnose(constraints).feasible is False


def test_a_wrong_adjoint_is_no_proof(rng):
    M = draw(rng, (5, 9))
    wrong = scipy.sparse.linalg.LinearOperator(M.shape, M.dot, (-M.T).dot, dtype=float)
    result = cfp.solve([sets.Equations(wrong, M @ np.ones(9)), sets.Box(-2, 2)], max_iter=100)
    assert result.status in ("stalled", "max_iter")
    assert "wrong adjoint" in result.message
    with pytest.raises(TypeError, match="must have an adjoint"):
        cfp.solve([sets.Equations(scipy.sparse.linalg.LinearOperator(M.shape, M.dot), M[:, 0])])


def test_least_variation_on_a_large_background(rng):
    M, truth = draw(rng, (20, 40)), 1000.0 + (np.arange(40) > 17)
    result = cfp.solve([sets.Equations(M, M @ truth)], minimize=sets.TotalVariation(), tol=1e-9)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, truth, atol=1e-3)
    noisy = cfp.solve([sets.Residual(M, M @ truth, 0.1), sets.NonNegative()], minimize=sets.TotalVariation())
    assert noisy.status == "converged"
    np.testing.assert_allclose(noisy.x, truth, atol=0.1)


def test_a_goal_is_given_up_soon_if_a_set_is_empty(rng):
    noisy = sets.Equations(A, A @ TRUTH + 0.01 * draw(rng, A.shape[0], complex))
    result = cfp.solve([noisy, sets.NonNegative()], minimize=sets.TotalVariation(), max_iter=1e3)
    assert result.status == "infeasible"
    assert result.iterations < 200


def test_noisy_fourier_samples_of_a_real_image_are_explained(rng):
    result = cfp.solve([sets.Equations(A, A @ TRUTH + 0.01 * draw(rng, A.shape[0], complex)), sets.Real()])
    assert result.status == "infeasible"
    assert "no real image" in result.message
    assert "Residual" in result.message


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        (True, "callback"),
        ("enough", "enough"),
        (StopIteration, "callback"),
        (KeyboardInterrupt, "interrupted"),
    ],
)
def test_stopping_at_iteration_three(answer, reason):
    def callback(state):
        if state.iteration == 3:
            if isinstance(answer, type):
                raise answer
            return answer

    result = cfp.solve(SLOW, callback=callback)
    assert (result.status, result.iterations) == ("stopped", 3)
    assert reason in result.message
    np.testing.assert_array_equal(result.x, cfp.solve(SLOW, max_iter=3).x)


def test_ctrl_c_in_the_middle_of_a_pass_keeps_the_last_whole_iterate():
    class Impatient(sets.Constraint):
        armed = False

        def project(self, x):
            if self.armed:
                self.armed = False
                raise KeyboardInterrupt
            return x

    impatient = Impatient()
    result = cfp.solve(
        [*SLOW, impatient], callback=lambda state: setattr(impatient, "armed", state.iteration == 4)
    )
    assert (result.status, result.iterations) == ("stopped", 4)
    np.testing.assert_array_equal(result.x, cfp.solve(SLOW, max_iter=4).x)


def test_callbacks_see_true_states_that_they_may_keep():
    states = []
    result = cfp.solve(SLOW[:2], minimize=sets.TotalVariation(), max_iter=4, callback=states.append)
    assert [state.iteration for state in states] == [1, 2, 3, 4]
    assert states[-1].violations == result.violations
    np.testing.assert_array_equal(
        states[1].x, cfp.solve(SLOW[:2], minimize=sets.TotalVariation(), max_iter=2).x
    )
    with pytest.raises(ValueError, match="read-only"):
        states[0].x[0] = 1


@pytest.mark.parametrize(
    "options",
    [
        {"method": cfp.CSP(lambda k: 1 + 0.8 / (k + 1), order="shuffled")},
        {"minimize": sets.L1()},
        {"minimize": sets.L1(), "method": cfp.CSP()},
        {"nearest": TRUTH.T, "method": cfp.Dykstra()},
        {"nearest": TRUTH.T, "method": cfp.Haugazeau()},
    ],
)
def test_a_run_continues_where_it_ended(options):
    half = pickle.loads(pickle.dumps(cfp.solve(SLOW[:2], max_iter=13, **options)))
    whole = cfp.solve(SLOW[:2], max_iter=26, **options)
    for _ in range(2):  # the first result is not used up
        continued = cfp.solve(SLOW[:2], half, max_iter=13, **options)
        assert relative_error(continued.x, whole.x) < 1e-12
    assert continued.iterations == continued.history.iteration[-1] == 26
    assert continued.history.iteration[0] == 0


@pytest.mark.parametrize("method", [cfp.Dykstra(), cfp.Haugazeau(), cfp.Splitting()])
def test_a_run_continues_on_other_constraints(method):
    first = cfp.solve([sets.Ball([0, 0], 1)], nearest=[3.0, 4], method=method)
    second = cfp.solve([sets.Ball([0, 0], 2)], first, nearest=[3.0, 4], method=method)
    np.testing.assert_allclose(second.x, [1.2, 1.6], rtol=1e-5)


def test_the_report_is_true_and_readable():
    result = cfp.solve(SLOW, max_iter=40)
    y = A @ TRUTH
    assert result.status == "max_iter"
    assert result.violations["Equations"] == pytest.approx(
        np.linalg.norm(A @ result.x - y) / np.linalg.norm(y)
    )
    assert {name: values[-1] for name, values in result.history.violations.items()} == result.violations
    assert str(result).startswith("max_iter after 40 iterations")
    assert "pass this result as x0" in str(result)
    lines = result.plot().lines
    assert sorted(line.get_label() for line in lines) == sorted(result.violations)
    np.testing.assert_array_equal(lines[0].get_xdata(), result.history.iteration)


def test_history_can_hold_every_iteration():
    seen = []
    result = cfp.solve(
        SLOW, max_iter=12, check_every=1, callback=lambda state: seen.append(state.violations["Equations"])
    )
    np.testing.assert_array_equal(result.history.iteration, np.arange(13))
    np.testing.assert_array_equal(result.history.violations["Equations"][1:], seen)


def test_names_are_unique_and_can_be_chosen():
    balls = [sets.Ball(0, 1), sets.Ball(0, 2), sets.Ball(0, 3).named("Ball 1"), sets.Ball(0, 4).named("dose")]
    assert list(cfp.solve(balls, shape=3).violations) == ["Ball 2", "Ball 3", "Ball 1", "dose"]


def test_the_bar_is_silent_unless_watched_or_asked_for(capsys):
    cfp.solve(SLOW, max_iter=5)
    assert capsys.readouterr().err == ""
    cfp.solve(SLOW, max_iter=5, progress=True)
    assert "5/5" in capsys.readouterr().err


def test_memory_stays_level():
    def traced_after(count):
        for _ in range(count):
            cfp.solve([sets.Equations(A, SLOW[0].y), sets.NonNegative()], max_iter=1)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    before, after = traced_after(20), traced_after(1000)
    tracemalloc.stop()
    assert after - before < 100_000


def own(**methods):
    return type("Mine", (sets.Constraint,), {name: staticmethod(f) for name, f in methods.items()})()


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (own(project=lambda x: x * np.nan), "Mine.project returned NaN"),
        (own(project=np.ravel), r"Mine.project must return the shape of x, \(24, 24\)"),
        (own(project=lambda x: None), "Mine.project must return an array"),
        (own(value=lambda x: np.nan, subgradient=abs), "Mine.value must be finite"),
        (own(value=abs, subgradient=abs), "Mine.value must return one real number"),
        (own(value=lambda x: 1, subgradient=np.sum), "Mine.subgradient must return the shape"),
        (own(value=np.sum), "Mine must define"),
        (sets.Region(TRUTH > 0, own(project=lambda x: x * np.nan)), "Mine.project returned NaN"),
        (sets.Function(np.sum, lambda x: x + np.inf, name="mass") <= -1, "mass.subgradient returned NaN"),
        (sets.NonNegative, r"NonNegative\(\)"),
        (sets.L1(), "function, not a set"),
        (sets.Support(np.ones((12, 48))), r"\(24, 24\).*\(12, 48\)"),
    ],
)
def test_a_bad_set_is_named_before_any_work(constraint, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cfp.solve([*SLOW, constraint], callback=pytest.fail)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cfp.CSP(relaxation=2), "between 0 and 2"),
        (lambda: cfp.SSP(relaxation=0), "between 0 and 2"),
        (lambda: cfp.CSP(order="random"), "shuffled"),
        (lambda: cfp.SSP(weights=[1, 0]), "positive"),
        (lambda: cfp.solve(SLOW, method=cfp.CSP(lambda k: 2.5)), r"relaxation\(0\)"),
        (lambda: cfp.solve(SLOW, method=cfp.CSP([1, 1])), "3 constraints"),
        (lambda: cfp.solve(SLOW, method=cfp.SSP(weights=[1, 1])), "weights must have"),
        (lambda: cfp.solve(SLOW, method=cfp.StringAveraging([[0, 1]])), "every position"),
        (lambda: cfp.solve(SLOW, method=cfp.CSP), r"CSP\(\)"),
        (lambda: cfp.solve(SLOW, method="csp"), "method must be"),
        (lambda: cfp.solve(SLOW, method=cfp.Dykstra()), "needs nearest="),
        (lambda: cfp.solve(SLOW, method=cfp.CSP(), nearest=TRUTH), "cannot honour nearest="),
        (
            lambda: cfp.solve(SLOW, method=cfp.Splitting(), minimize=sets.Function(np.sum, np.ones_like)),
            "proximal map",
        ),
        (lambda: cfp.solve(SLOW, minimize=sets.L1(), nearest=TRUTH), "not both"),
        (lambda: cfp.solve(SLOW, minimize=sets.L1() <= 1), "drop its bound"),
        (lambda: cfp.solve(SLOW, np.full((24, 24), np.nan)), "x0 must be finite"),
        (lambda: cfp.solve(SLOW, np.zeros(5)), "x0 has shape"),
        (lambda: cfp.solve(SLOW, tol=-1), "tol"),
        (lambda: cfp.solve(SLOW, max_iter=2.5), "max_iter"),
        (lambda: cfp.solve(SLOW, callback=3), "callback"),
        (lambda: cfp.solve([sets.NonNegative()]), "x0 or shape"),
        (lambda: cfp.solve([]), "at least one"),
        (lambda: cfp.solve(sets.Real(), [1.0], minimize=sets.Function(np.sum, np.ones_like)), "without end"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
