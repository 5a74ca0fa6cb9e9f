"""The rivals that we wrote ourselves, and the command that reruns the paper."""

import numpy as np
import pytest
from helpers import draw, relative_error
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import Lasso

from benchmarks.paper import methods, problems, study, tables
from benchmarks.paper.__main__ import main
from benchmarks.paper.bayesian import bayesian_cs
from benchmarks.paper.gpsr import gpsr
from cfpimaging import cs


@pytest.mark.parametrize("weight", [0.003, 0.1, 100])
def test_gpsr_solves_the_lasso(weight):
    p = problems.synthetic(64, 0.6, 0)
    expected = Lasso(weight / 64, fit_intercept=False, tol=1e-13, max_iter=10**5).fit(p.A, p.y).coef_
    assert np.allclose(gpsr(aslinearoperator(p.A), p.y, weight, tol=1e-15), expected, atol=1e-6)


def test_bayesian_cs_on_orthonormal_columns_has_a_closed_form(rng):
    A, y = np.linalg.qr(draw(rng, (40, 40)))[0], draw(rng, 40)
    x, _ = bayesian_cs(aslinearoperator(A), y, np.ones(40), 0.8, least_gain=1e-12)
    assert np.allclose(x, (A.T @ y) * np.maximum(1 - (0.8 / (A.T @ y)) ** 2, 0))


def test_bayesian_cs_reaches_a_maximum_of_the_marginal_likelihood():
    p = problems.synthetic(32, 0.9, 0)
    x, alpha = bayesian_cs(aslinearoperator(p.A), p.y, np.ones(64), 0.02, least_gain=1e-9)

    def covariance(variances):
        return 0.02**2 * np.eye(32) + (p.A * variances) @ p.A.T

    def evidence(variances):
        return -np.linalg.slogdet(covariance(variances))[1] - p.y @ np.linalg.solve(
            covariance(variances), p.y
        )

    assert relative_error(x, p.A.T @ np.linalg.solve(covariance(1 / alpha), p.y) / alpha) < 1e-6
    for i in range(64):
        for variance in (0, 0.9 / alpha[i], 1.1 / alpha[i] + 1e-5):
            assert evidence(np.where(np.arange(64) == i, variance, 1 / alpha)) < evidence(1 / alpha) + 1e-6


@pytest.mark.parametrize(
    "problem", [problems.dft(128, 0.6, 0), problems.phantom(16, 6)], ids=["dft", "phantom"]
)
def test_the_real_form_is_the_same_problem(problem):
    form = methods.RealForm(problem)
    matrix, identity = form.matrix(), np.eye(problem.truth.size)
    basis = np.array([form.signal(column).ravel() for column in identity])
    assert np.allclose(form.A @ identity, matrix)
    assert np.allclose(matrix @ (basis.conj() @ problem.truth.ravel()).real, form.y)
    assert np.allclose((matrix**2).sum(axis=0), form.squares)


@pytest.mark.parametrize("index", [0.2, 0.8])
def test_the_dft_problem_has_its_recovery_index(index):
    p = problems.dft(512, index, 3)
    assert cs.recovery_index(cs.effective_sparsity(p.truth), 512, 1024) == pytest.approx(index, rel=0.12)
    assert np.allclose(p.A @ p.truth, p.y)


def test_the_quick_study_resumes_after_an_interruption(tmp_path, capsys):
    main(["--quick", "--out", str(tmp_path), "--seconds", "0"])
    runs = tmp_path / "runs.jsonl"
    first = study.load(runs)
    assert len(first) == 1
    runs.write_text(runs.read_text() + '\n[["synthetic", 64, 0.1, 0, "BP"], {"err')
    main(["--quick", "--out", str(tmp_path)])
    done = study.load(runs)
    assert set(done) == set(study.tasks(study.QUICK))
    assert all(done[task] == result for task, result in first.items())
    assert len(list(tmp_path.glob("paper-*.png"))) == 5
    summary = tables.read(tmp_path / "summary.csv")
    assert all(figures["refit"] < 4 for key, figures in summary.items() if key[0] == "synthetic")
    assert "| 0.6 | recover | 2 |" in capsys.readouterr().out


def test_the_page_shows_the_published_summary():
    page = (tables.ROOT / "docs/paper.md").read_text("utf-8")
    summary = tables.read(tables.ROOT / "data/paper_reproduced.csv")
    assert all(table in page for table in tables.tables(summary).values())
    assert tables.filled(page, summary) == page
