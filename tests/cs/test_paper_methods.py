import functools

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from helpers import draw, relative_error

from benchmarks.paper import problems
from cfpimaging import cs
from cfpimaging.operators import PartialDFT, Wavelet

GAUSS = [functools.partial(method, support_size=9) for method in (cs.gauss_csp, cs.alternating_gauss_csp)]
METHODS = [cs.csp, cs.ssp, cs.csp_ssp, *GAUSS]


def small(rng, dtype=float):
    A, x = draw(rng, (48, 96), dtype), np.zeros(96, dtype)
    x[rng.choice(96, 6, replace=False)] = np.sign(draw(rng, 6, dtype)) * rng.uniform(0.3, 1, 6)
    return A, A @ x, x


def sign(x):
    return np.array([value / abs(value) if value else 1 for value in x])


def algorithm_3(A, y, x, lambdas, epsilon, alpha=1.8):
    for step in lambdas:
        for row, datum in zip(A, y, strict=True):
            x = x - alpha * (row @ x - datum) / np.vdot(row, row).real * row.conj()
        x = x - step * max(abs(x).sum() - epsilon, 0) / len(x) * sign(x)
    return x


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("dtype", [float, complex])
def test_csp_is_algorithm_3(rng, dtype):
    A, y, _ = small(rng, dtype)
    A[:, 7] = 0  # this entry is still zero at the first l1 step
    expected = algorithm_3(A, y, np.zeros(96), [0.3] * 4, 0.5)
    assert relative_error(cs.csp(A, y, l1_relaxation=0.3, l1_bound=0.5, max_iter=4).x, expected) < 1e-12
    assert cs.csp(A, y, max_iter=1).x[7].real < 0


def test_the_literal_schedule_in_both_its_stages(rng):
    A, y, _ = small(rng)
    early = cs.csp(A, y, schedule="paper", max_iter=1999, min_change=0)
    lambdas = [96 / 70**2] * 2 + [96 / 100**2 / (1 + k / 1e4) for k in (2001, 2002)]
    late = cs.csp(A, y, schedule="paper", max_iter=4, min_change=0, x0=early)
    assert relative_error(late.x, algorithm_3(A, y, early.x, lambdas, 1e-4)) < 1e-12


def test_literal_ssp_is_algorithm_2(rng):
    A, y, _ = small(rng)
    x = draw(rng, 96)
    points = [x - 1.8 * (row @ x - datum) / (row @ row) * row for row, datum in zip(A, y, strict=True)]
    points.append(x - (abs(x).sum() - 1e-4) / 70**2 * sign(x))
    assert relative_error(cs.ssp(A, y, x0=x, schedule="paper", max_iter=1).x, np.mean(points, axis=0)) < 1e-12


def test_fourier_rows_and_a_basis_give_what_their_matrices_give(rng):
    rows, basis = rng.choice(64, 30, replace=False), Wavelet(64)
    A, W, y = np.fft.fft(np.eye(64), norm="ortho")[rows], basis.todense(), draw(rng, 30, complex)
    expected = W.T @ algorithm_3(A @ W.T, y, np.zeros(64), [0.2] * 3, 0)
    result = cs.csp(PartialDFT(64, rows), y, basis=basis, l1_relaxation=0.2, max_iter=3)
    assert relative_error(result.x, expected) < 1e-10


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.complex64])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_recovers_at_any_scale_in_the_precision_given(rng, method, dtype):
    A, y, x = small(rng, dtype)
    A.flags.writeable = y.flags.writeable = False
    for scale in (1e-6, 1e6):
        result = method(A, scale * y)
        assert result.x.dtype == dtype
        assert relative_error(result.x / scale, x) < (1e-5 if method in GAUSS else 0.08)
        assert result.status == ("converged" if method in GAUSS else "max_iter")


@pytest.mark.parametrize("wrap", [scipy.sparse.csr_array, scipy.sparse.linalg.aslinearoperator])
@pytest.mark.parametrize("method", METHODS)
def test_other_kinds_of_operator(rng, method, wrap):
    A, y, x = small(rng)
    assert relative_error(method(wrap(A), y).x, x) < (1e-10 if method in GAUSS else 0.08)


@pytest.mark.parametrize("method", METHODS)
def test_a_real_signal_in_a_basis_behind_complex_data(rng, method):
    basis, A = Wavelet(96), PartialDFT(96, np.arange(40))
    x = basis.H @ np.r_[draw(rng, 6), np.zeros(90)]
    result = method(A, A @ x, basis=basis, real=True)
    assert result.x.dtype == float
    assert relative_error(result.x, x) < 0.08


@pytest.mark.parametrize("block_size", [7, 48, 100])
def test_blocks_reach_the_same_signal_by_another_way(rng, block_size):
    A, y, x = small(rng)
    assert (
        relative_error(cs.csp(A, y, block_size=block_size, max_iter=1).x, cs.csp(A, y, max_iter=1).x) > 0.01
    )
    result = cs.csp(A, y, block_size=block_size, l1_bound=abs(x).sum())
    assert result.status == "converged"
    assert relative_error(result.x, x) < 1e-4


def test_stopping_rules_and_continuing(rng):
    A, y, _ = small(rng)
    path = [np.zeros(96)]
    result = cs.csp(A, y, min_change=0.05, callback=lambda state: path.append(state.x))
    changes = np.linalg.norm(np.diff(path, axis=0), axis=1)
    assert result.status == "stalled"
    assert changes[-1] <= 0.05 < changes[:-1].min()
    continued = cs.csp(A, y, x0=cs.csp(A, y, max_iter=10), max_iter=5)
    assert (continued.status, continued.iterations) == ("max_iter", 15)
    assert np.array_equal(continued.x, cs.csp(A, y, max_iter=15).x)


@pytest.mark.parametrize("method", METHODS)
def test_a_callback_stops_every_stage(rng, method):
    result = method(*small(rng)[:2], callback=lambda state: True)
    assert (result.status, result.iterations) == ("stopped", 1)


@pytest.mark.parametrize("method", METHODS)
def test_zero_data_noise_and_dense_signals(rng, method):
    A = small(rng)[0]
    zero = method(A, np.zeros(48))
    assert zero.status == "converged"
    assert not zero.x.any()
    for y in (draw(rng, 48), A @ draw(rng, 96)):
        assert method(A, y).status in ("max_iter", "stalled")


@pytest.mark.parametrize("wrap", [np.asarray, scipy.sparse.linalg.aslinearoperator])
@pytest.mark.parametrize("method", GAUSS)
def test_duplicate_columns(rng, method, wrap):
    A, y, x = small(rng)
    A[:, np.flatnonzero(x == 0)[0]] = A[:, abs(x).argmax()]
    result = method(wrap(A), y)
    assert result.status == "stalled"
    assert "duplicate columns" in result.message


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("wrap", [np.asarray, scipy.sparse.csr_array, scipy.sparse.linalg.aslinearoperator])
def test_refit_is_least_squares_on_the_largest_entries(rng, wrap, dtype):
    A, y, estimate = draw(rng, (30, 60), dtype), draw(rng, 30, dtype), draw(rng, 60)
    kept, expected = np.sort(np.argsort(abs(estimate))[-12:]), np.zeros(60, dtype)
    expected[kept] = np.linalg.lstsq(A[:, kept], y)[0]
    result = cs.refit(wrap(A), y, estimate, 12)
    assert relative_error(result.x, expected) < 1e-10
    assert np.array_equal(result.support, kept)
    assert result.violations["Equations"] == pytest.approx(relative_error(A @ expected, y))
    assert result.status == "stalled"


def test_a_fit_that_is_exact_only_by_its_size_is_not_trusted(rng):
    A = np.tile(draw(rng, (10, 60)), (3, 1))  # 30 rows, but only 10 that differ
    assert cs.gauss_csp(A, A @ draw(rng, 60), 12).status == "stalled"


@pytest.mark.parametrize(("index", "plain", "gauss"), [(0.1, 9.28, 2.05), (0.6, 5.04, 2.07)])
def test_the_papers_first_table(index, plain, gauss):
    errors = []
    for p in (problems.synthetic(512, index, run) for run in range(10)):
        first = cs.csp(p.A, p.y)
        errors.append([p.error(first.x), p.error(cs.refit(p.A, p.y, first, p.support_size).x)])
    assert np.array_equal(
        cs.gauss_csp(p.A, p.y, p.support_size).x, cs.refit(p.A, p.y, first, p.support_size).x
    )
    assert rms(np.array(errors)[:, 0]) <= 1.25 * plain
    assert rms(np.array(errors)[:, 1]) <= 1.1 * gauss


@pytest.mark.parametrize(("m", "index", "printed"), [(512, 0.2, 0.11), (512, 0.8, 0.23), (2048, 0.8, 0.18)])
def test_the_papers_dft_tables(m, index, printed):
    drawn = [problems.dft(m, index, run) for run in range(3)]
    assert rms([p.error(cs.csp(p.A, p.y).x) for p in drawn]) <= printed + 0.03


@pytest.mark.parametrize(("lines", "printed"), [(64, 0.12), (32, 0.22)])
def test_the_papers_phantom(lines, printed):
    p = problems.phantom(128, lines)
    assert p.error(cs.csp(p.A, p.y).x) <= printed
    with pytest.raises(ValueError, match="diverges"):
        cs.csp(p.A, p.y, schedule="paper")


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"support_size": 48}, "below the 48 measurements"),
        ({"support_size": 0}, "support_size must be at least 1"),
        ({"support_size": 1.5 * 7}, "support_size must be an integer"),
        ({"relaxation": 2}, "relaxation must lie strictly"),
        ({"l1_relaxation": 0}, "l1_relaxation must lie strictly"),
        ({"l1_bound": -1}, "l1_bound must be at least 0"),
        ({"schedule": "literal"}, "schedule must be one of"),
        ({"block_size": 0}, "block_size must be at least 1"),
        ({"x0": np.ones(5)}, "x0 must have the signal's shape"),
    ],
)
@pytest.mark.parametrize("method", GAUSS)
def test_bad_input_is_refused_before_any_work(rng, method, options, match):
    with pytest.raises((ValueError, TypeError), match=match):
        method(*small(rng)[:2], callback=lambda state: pytest.fail("it ran"), **options)


def test_measures():
    truth = np.array([3, 4j, 0.05, 0])
    assert cs.normalized_error([0, 4j, 0.05, 0], truth) == pytest.approx(3 / np.sqrt(25.0025))
    assert cs.ideal_error([3, 4j, 0.05, 0.3], truth, 0.1) == pytest.approx(0.3 / 0.15)
    assert cs.recovery_index(44, 512, 1024) == pytest.approx(0.5957, abs=1e-4)
    assert (cs.effective_sparsity(truth), cs.effective_sparsity(truth, 0.01), cs.effective_sparsity([0])) == (
        2,
        3,
        0,
    )
    with pytest.raises(ValueError, match="all zeros"):
        cs.normalized_error([1], [0])
    with pytest.raises(ValueError, match="shape of truth"):
        cs.normalized_error(np.ones((2, 3)), np.ones((3, 2)))
