"""Our methods and the paper's five rivals, each as a function of the problem.

A rival's setting is the one with the least error on tuning runs: ``python -m benchmarks.paper.methods``.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn.linear_model import LassoLars, orthogonal_mp
from spgl1 import spg_bpdn

from cfpimaging import cs

from .bayesian import bayesian_cs
from .gpsr import gpsr
from .problems import Problem, dft, synthetic


class RealForm:
    """The problem with real unknowns and real data, which is all that the rivals take.

    The spectrum of a real series becomes its cosine and sine coefficients. That tells the rivals of
    its symmetry, which our methods are not told.
    """

    def __init__(self, problem: Problem) -> None:
        self._A, (m, self._n) = problem.A, problem.A.shape
        self._shape, self._spectrum = problem.truth.shape, np.iscomplexobj(problem.truth)
        self.y = np.ascontiguousarray(problem.y).view(float)
        if isinstance(self._A, np.ndarray):
            self.A, self.squares = aslinearoperator(self._A), np.ones(self._n)
        else:
            self.A = LinearOperator((len(self.y), self._n), self._forward, self._adjoint, dtype=float)
            self.squares = self._squares() if self._spectrum else np.full(self._n, m / self._n)
        #: What settings are relative to: the noise, or else the size of a measurement.
        self.scale = problem.noise or np.linalg.norm(self.y) / math.sqrt(m)

    def signal(self, c: np.ndarray) -> np.ndarray:
        if not self._spectrum:
            return c.reshape(self._shape)
        half = (c[1:-1:2] + 1j * c[2:-1:2]) / math.sqrt(2)
        return np.concatenate([c[:1], half, c[-1:], half[::-1].conj()])

    def matrix(self) -> np.ndarray:
        if isinstance(self._A, np.ndarray):
            return self._A
        return np.array([self._adjoint(row) for row in np.eye(len(self.y))])

    def _forward(self, c: np.ndarray) -> np.ndarray:
        data = self._A.matvec(self.signal(c.ravel()).ravel())
        return data.real if self._spectrum else data.view(float)

    def _adjoint(self, residual: np.ndarray) -> np.ndarray:
        if not self._spectrum:
            return self._A.rmatvec(np.ascontiguousarray(residual).ravel().view(complex)).real
        x, half = self._A.rmatvec(residual.ravel()), self._n // 2
        return np.concatenate([x[:1].real, math.sqrt(2) * x[1:half].view(float), x[half : half + 1].real])

    def _squares(self) -> np.ndarray:
        """From 2 cos² θ = 1 + cos 2θ, summed over the sampled times."""
        m, n = self.A.shape
        swing = self._A.rmatvec(np.ones(m)).real[2:-1:2] / math.sqrt(n)
        return m / n + np.concatenate([[0], np.column_stack([swing, -swing]).ravel(), [0]])


def omp(problem: Problem, setting: float = 1.5) -> np.ndarray:
    """Its support is the paper's: 1.5 times the sparsity."""
    form = RealForm(problem)
    lengths, size = np.sqrt(form.squares), round(setting * problem.sparsity)
    columns = np.divide(form.matrix(), lengths, order="F")
    return form.signal(orthogonal_mp(columns, form.y, n_nonzero_coefs=size, copy_X=False) / lengths)


def good_weight(problem: Problem) -> float:
    """The l1 weight with the least error on noisy data. It takes the noise and the sparsity to know."""
    return problem.noise * (math.sqrt(2 * math.log(problem.truth.size / problem.sparsity)) - 1.15)


def lars(problem: Problem, setting: float = 1.0) -> np.ndarray:
    weight = setting * good_weight(problem) / len(problem.y)
    return (
        LassoLars(weight, fit_intercept=False, fit_path=False, max_iter=5000).fit(problem.A, problem.y).coef_
    )


def for_spgl1(matrix: np.ndarray):
    operator = aslinearoperator(matrix)
    operator.imag = np.zeros(1)  # spgl1 calls np.isreal(operator).all(), which newer NumPy needs this for
    return operator


def basis_pursuit(problem: Problem, setting: float = 1.0) -> np.ndarray:
    """The denoising form, with the misfit bounded by a little less than the noise's norm."""
    A = for_spgl1(problem.A)
    return spg_bpdn(A, problem.y, setting * 0.9 * problem.noise * math.sqrt(len(problem.y)))[0]


def gradient_projection(problem: Problem, setting: float = 1.0) -> np.ndarray:
    form = RealForm(problem)
    return form.signal(gpsr(form.A, form.y, setting * (good_weight(problem) or 0.01 * form.scale)))


def bayesian(problem: Problem, setting: float = 1.0, max_iter: int = 10000) -> np.ndarray:
    """It is best told a noise level well above the true one."""
    form = RealForm(problem)
    noise = setting * form.scale * (3 if problem.noise else 0.06)
    return form.signal(bayesian_cs(form.A, form.y, form.squares, noise, max_iter=max_iter)[0])


METHODS: dict[str, Callable[[Problem], np.ndarray]] = {
    "LARS": lars,
    "BP": basis_pursuit,
    "OMP": omp,
    "BCS": bayesian,
    "GPSR": gradient_projection,
    "CSP": lambda p: cs.csp(p.A, p.y).x,
    "CSP, literal": lambda p: cs.csp(p.A, p.y, schedule="paper").x,
    "recover": lambda p: cs.recover(p.A, p.y).x,
}


def tune(m: int = 512, runs: int = 6) -> None:
    """Print each rival's error around its setting, on draws that the study does not use."""
    wide = (0.25, 0.5, 0.75, 1, 1.25, 2, 4)
    settings = {"LARS": wide, "BP": (0.6, 0.9, 1, 1.1, 1.2), "BCS": wide, "GPSR": wide}
    for draw, index in ((synthetic, 0.1), (synthetic, 0.6), (dft, 0.2), (dft, 0.8)):
        drawn = [draw(m, index, 1000 + run) for run in range(runs)]
        for name in settings if draw is synthetic else ("BCS", "GPSR"):
            errors = {
                setting: math.sqrt(np.mean([p.error(METHODS[name](p, setting)) ** 2 for p in drawn]))
                for setting in settings[name]
            }
            print(
                draw.__name__,
                index,
                name,
                *(f" {key}: {value:.3g}" for key, value in errors.items()),
                flush=True,
            )


if __name__ == "__main__":
    tune()
