import pickle

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from helpers import draw, relative_error
from sklearn.linear_model import LassoCV
from sklearn.model_selection import KFold

from benchmarks.paper import problems
from cfpimaging import cs, phantoms
from cfpimaging.operators import Gaussian, MaskedFourier, PartialDFT, Wavelet


def sparse_vector(rng, n, s, dtype=float):
    x = np.zeros(n, dtype)
    x[rng.choice(n, s, replace=False)] = draw(rng, s, dtype)
    return x


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


OPERATORS = {
    "array": lambda rng: draw(rng, (100, 256)),
    "complex": lambda rng: draw(rng, (100, 256), complex),
    "zeros and ones": lambda rng: rng.integers(2, size=(100, 256)),
    "uneven columns": lambda rng: draw(rng, (100, 256)) * np.logspace(-2, 2, 256),
    "correlated columns": lambda rng: draw(rng, (100, 256)) + draw(rng, (100, 1)),
    "tall": lambda rng: draw(rng, (300, 256)),
    "sparse": lambda rng: scipy.sparse.random_array((100, 256), density=0.2, rng=rng),
    "foreign": lambda rng: scipy.sparse.linalg.aslinearoperator(
        draw(rng, (100, 256)) * np.logspace(0, 1, 256)
    ),
    "made on demand": lambda rng: Gaussian(100, 256, memory=0),
    "Fourier": lambda rng: PartialDFT(256, rng.choice(256, 100, replace=False)),
}


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("name", OPERATORS)
def test_noise_free_sparse_data_are_recovered_exactly(rng, name, dtype):
    A, x = OPERATORS[name](rng), sparse_vector(rng, 256, 15, dtype)
    result = cs.recover(A, A @ x)
    assert (result.status, result.kind, result.noise) == ("converged", "sparse", 0)
    assert relative_error(result.x, x) < 1e-10
    assert np.array_equal(result.support, np.flatnonzero(x))


@pytest.mark.parametrize(
    "magnitudes",
    [np.ones(75), np.r_[np.full(5, 100), np.ones(65)], np.logspace(-7, 0, 90)],
    ids=["equal", "two levels", "wide"],
)
def test_exact_near_the_limit_of_l1_whatever_the_magnitudes(rng, magnitudes):
    A, x = draw(rng, (256, 512)), np.zeros(512)
    x[: len(magnitudes)] = magnitudes * rng.choice([-1, 1], len(magnitudes))
    assert relative_error(cs.recover(A, A @ x).x, x) < 1e-10


def test_many_small_entries_behind_a_few_large_are_not_taken_for_noise_in_a_large_problem(rng):
    A, x = PartialDFT(8192, rng.choice(8192, 4096, replace=False)), np.zeros(8192, complex)
    x[rng.choice(8192, 1100, replace=False)] = np.exp(7j * rng.random(1100)) * np.r_[[200] * 5, [1] * 1095]
    assert relative_error(cs.recover(A, A @ x).x, x) < 1e-10


@pytest.mark.parametrize("index", [0.1, 0.6])
def test_ideal_error_and_noise_on_the_papers_problem(index):
    drawn = [problems.synthetic(512, index, run) for run in range(16)]
    results = [cs.recover(p.A, p.y) for p in drawn]
    assert rms([p.error(r.x) for p, r in zip(drawn, results, strict=True)]) <= 1.35
    assert {(r.status, r.kind) for r in results} == {("converged", "sparse")}
    assert rms([r.noise for r in results]) == pytest.approx(problems.NOISE, rel=0.03)


@pytest.mark.parametrize("index", [0.2, 0.8])
def test_no_worse_than_csp_on_the_dft_problem(index):
    drawn = [problems.dft(512, index, run) for run in range(4)]
    errors = [[p.error(method(p.A, p.y).x) for p in drawn] for method in (cs.recover, cs.csp)]
    assert rms(errors[0]) <= rms(errors[1])


@pytest.mark.parametrize(("decay", "status"), [(1.5, "converged"), (0.8, "stalled")])
def test_prediction_error_is_that_on_new_measurements(rng, decay, status):
    x = rng.permutation(np.arange(1, 1025.0) ** -decay) * rng.choice([-1, 1], 1024)
    A, unseen = draw(rng, (2, 512, 1024))
    result = cs.recover(A, A @ x)
    assert (result.status, result.kind) == (status, "compressible")
    assert 0.8 < result.prediction_error / relative_error(unseen @ result.x, unseen @ x) < 1.5


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("dtype", [np.float32, np.complex64, np.float64])
def test_scale_and_precision_carry_over(rng, dtype, noise):
    A, x = draw(rng, (80, 160), dtype), sparse_vector(rng, 160, 8, dtype)
    y = A @ x + noise * draw(rng, 80, dtype)
    A.flags.writeable = y.flags.writeable = False
    plain = cs.recover(A, y)
    assert plain.x.dtype == dtype
    assert relative_error(plain.x, x) < 1e-5 + noise
    for scale in (1e-6, 1e6):
        for result, expected in ((cs.recover(A, scale * y), scale), (cs.recover(scale * A, y), 1 / scale)):
            assert result.status == "converged"
            assert relative_error(result.x / expected, plain.x) < 1e-5


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_an_image_that_is_sparse_in_a_basis(rng, dtype):
    """Its support is too large for the columns to be fetched."""
    image, basis = phantoms.shepp_logan(64, dtype), Wavelet((64, 64), "haar")
    mask = rng.random((64, 64)) < 0.5
    mask[24:40, 24:40] = True
    A = MaskedFourier(mask)
    result = cs.recover(A, A @ image, basis=basis, real=True)
    assert (result.status, result.x.shape, result.x.dtype) == ("converged", (64, 64), dtype)
    assert result.support_size > 512
    assert relative_error(result.x, image) < 1e3 * np.finfo(dtype).eps


def test_a_real_signal_that_is_sparse_in_a_complex_basis(rng):
    x, A = np.cos(2 * np.pi * np.outer([5, 31], np.arange(128) + 0.3) / 128).sum(axis=0), draw(rng, (40, 128))
    result = cs.recover(A, A @ x, basis=PartialDFT(128, np.arange(128)))
    assert result.x.dtype == float
    assert result.support.tolist() == [5, 31, 97, 123]
    assert relative_error(result.x, x) < 1e-10


def test_mirrored_samples_of_a_real_signal_count_once(rng):
    rows = np.r_[0, 256, (half := rng.choice(np.arange(1, 256), 90, replace=False)), -half[:80]]
    A, x = PartialDFT(512, rows), sparse_vector(rng, 512, 8)
    y = A @ x + 0.01 * draw(rng, len(rows), complex) / np.sqrt(2)
    result = cs.recover(A, y, real=True)
    assert np.array_equal(result.support, np.flatnonzero(x))
    assert result.noise == pytest.approx(0.01, rel=0.15)
    assert result.radius == pytest.approx(np.linalg.norm(A @ result.x - y))
    assert cs.recover(A, A @ sparse_vector(rng, 512, 110), real=True).status == "stalled"
    with pytest.raises(ValueError, match="is x complex"):
        cs.recover(A, 1j * y, real=True)


def test_zero_data(rng):
    result = cs.recover(draw(rng, (20, 40)), np.zeros(20))
    assert (result.status, result.support_size) == ("converged", 0)
    assert not result.x.any()


@pytest.mark.parametrize("m", [1, 2, 3, 8, 30, 200])
def test_pure_noise_is_never_a_recovery(rng, m):
    for _ in range(8):
        result = cs.recover(draw(rng, (m, 2 * m)), draw(rng, m))
        assert result.status == "stalled"
        assert "Do not trust" in result.message


@pytest.mark.parametrize("s", [60, 70, 90, 128, 256])
@pytest.mark.parametrize("name", ["array", "Fourier"])
def test_a_signal_too_dense_is_not_called_recovered(rng, name, s):
    for _ in range(3):
        A, x = OPERATORS[name](rng), sparse_vector(rng, 256, s)
        result = cs.recover(A, A @ x)
        assert result.status == "stalled" or relative_error(result.x, x) < 1e-8


@pytest.mark.parametrize(("noise", "difference"), [(0, 0), (0.1, 0), (0.1, 1e-3)])
@pytest.mark.parametrize("wrap", [np.asarray, scipy.sparse.linalg.aslinearoperator])
def test_duplicate_columns_matter_only_in_the_support(rng, wrap, noise, difference):
    A, x = draw(rng, (60, 120)), np.r_[1, -2, 3, np.zeros(117)]
    y = A @ x + noise * draw(rng, 60)
    A[:, 50] = A[:, 51]
    assert cs.recover(wrap(A), y).status == "converged"
    A[:, 50] = -2 * A[:, 1] + difference * draw(rng, 60)
    result = cs.recover(wrap(A), y)
    assert result.status == "stalled"
    assert "duplicate columns" in result.message
    assert relative_error(A @ result.x, y) < 1e-10 + noise


@pytest.mark.parametrize("m", [16, 32, 64])
def test_the_few_largest_entries_of_a_dense_signal_seldom_pass_for_a_sparse_one(rng, m):
    """A draw with a few large entries and many small ones is just what a sparse signal in noise gives."""
    passed = 0
    for _ in range(25):
        A, x = draw(rng, (m, 3 * m)), sparse_vector(rng, 3 * m, m // 2)
        result = cs.recover(A, A @ x)
        if result.status == "converged" and (error := relative_error(result.x, x)) > 0.15:
            assert result.prediction_error > error / 2
            passed += 1
    assert passed <= (m == 16)


def test_rows_and_columns_of_zeros(rng):
    A, x = draw(rng, (60, 120)), sparse_vector(rng, 120, 14)
    A[3], A[:, np.flatnonzero(x == 0)[:70]] = 0, 0
    assert relative_error(cs.recover(A, A @ x).x, x) < 1e-10
    assert cs.recover(A, A @ x + 0.01 * draw(rng, 60)).status == "converged"
    assert cs.recover(0 * A, np.ones(60)).status == "stalled"


def test_stopping_early_is_reported(rng):
    p = problems.synthetic(512, 0.6, 0)
    seen = []
    result = cs.recover(p.A, p.y, callback=lambda state: seen.append(state.x) or state.iteration == 2)
    assert (result.status, result.iterations) == ("stopped", 2)
    assert np.array_equal(result.x, seen[-1])
    assert cs.recover(p.A, p.y, max_iter=2).status == "max_iter"
    assert "noise" in repr(pickle.loads(pickle.dumps(cs.recover(p.A, p.y))))


@pytest.mark.parametrize(
    ("change", "match"),
    [
        ({"y": np.ones(5)}, "one value for each of the 4 rows"),
        ({"y": np.full(4, np.nan)}, "y must be finite"),
        ({"A": np.full((4, 8), np.inf)}, "A must be finite"),
        ({"A": scipy.sparse.linalg.aslinearoperator(np.full((4, 8), np.nan))}, "A must give finite"),
        ({"basis": np.eye(4)}, "basis must be 8 × 8"),
        ({"basis": 2 * np.eye(8)}, "basis must be orthonormal"),
        ({"basis": 1j * np.eye(8), "real": True, "y": np.ones(4, complex)}, "needs a real basis"),
    ],
)
def test_bad_input(change, match):
    with pytest.raises(ValueError, match=match):
        cs.recover(**({"A": np.ones((4, 8)), "y": np.ones(4)} | change))


@pytest.mark.parametrize("width", [1.5, 3, 5])
def test_a_deconvolution_is_as_good_as_a_lasso_or_does_not_converge(width):
    lags = (np.arange(200)[:, None] - np.arange(200)) / width
    A, statuses = (1 - lags**2) * np.exp(-(lags**2) / 2), set()  # a Ricker wavelet in each column
    for seed, (count, noise) in enumerate([(3, 0.002), (8, 0.002), (8, 0.05), (16, 0.02)]):
        rng = np.random.default_rng(seed)
        x = sparse_vector(rng, 200, count)
        y = A @ x + noise * draw(rng, 200)
        result = cs.recover(A, y)
        statuses.add(result.status)
        if result.status == "converged":
            lasso = LassoCV(
                fit_intercept=False, cv=KFold(5, shuffle=True, random_state=0), max_iter=10**5, tol=1e-3
            )
            assert relative_error(result.x, x) < 1.05 * relative_error(lasso.fit(A, y).coef_, x)
    assert ("converged" if width < 2 else "stalled") in statuses


def test_the_misfit_is_reported_as_it_is(rng):
    A, x = draw(rng, (60, 120)), sparse_vector(rng, 120, 3)
    y = A @ x + 0.05 * draw(rng, 60)
    result = cs.recover(A, y)
    assert result.status == "converged"
    assert result.violations["Residual"] == pytest.approx(relative_error(A @ result.x, y))


def test_a_close_fit_on_most_of_the_measurements_does_not_pass_for_the_signal():
    problem = problems.dft(512, 0.2, 33)  # here a search finds hundreds of entries that fit almost exactly
    result = cs.recover(problem.A, problem.y)
    assert problem.error(result.x) < 0.07
    assert result.prediction_error > problem.error(result.x) / 4
