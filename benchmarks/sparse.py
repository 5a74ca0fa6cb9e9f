"""Sparse recovery at 3072 × 6144: `cs.recover`, told nothing, against peers that are told a good setting."""

import math

import numpy as np
from sklearn.linear_model import Lasso
from spgl1 import spg_bpdn

from cfpimaging import cs

from .paper.methods import for_spgl1, good_weight
from .paper.problems import NOISE, Problem, synthetic
from .timing import race, report


def entrants(problem: Problem) -> dict:
    A, y, m, weight = problem.A, problem.y, len(problem.y), good_weight(problem)
    by_columns = np.asfortranarray(A)

    def lasso(matrix: np.ndarray, **options: bool) -> np.ndarray:
        return Lasso(weight / m, fit_intercept=False, copy_X=False).fit(matrix, y, **options).coef_

    return {
        "cs.recover": lambda: cs.recover(A, y).x,
        "scikit-learn Lasso, given a good weight": lambda: lasso(A),
        "the same, given a column-major copy, checks off": lambda: lasso(by_columns, check_input=False),
        "spgl1, given the noise": lambda: spg_bpdn(for_spgl1(A), y, 0.9 * NOISE * math.sqrt(m), opt_tol=1e-3)[
            0
        ],
    }


def main() -> None:
    for index in (0.1, 0.6):
        problem = synthetic(3072, index, 0)
        results = race(entrants(problem), repeats=3)
        rows = {name: (time, f"ideal error {problem.error(x):.2f}") for name, (time, x) in results.items()}
        report(f"Sparse recovery, 3072 × 6144, {problem.sparsity} entries (recovery index {index})", rows)


if __name__ == "__main__":
    main()
