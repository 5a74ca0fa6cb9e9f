"""Bayesian compressive sensing (Ji, Xue and Carin, 2008), by Tipping and Faul's fast algorithm."""

import numpy as np
from scipy.linalg.blas import dger
from scipy.sparse.linalg import LinearOperator


def bayesian_cs(
    A: LinearOperator,
    y: np.ndarray,
    squares: np.ndarray,
    noise: float,
    least_gain: float = 0.01,
    max_iter: int = 10000,
) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mean of real x, and the prior precision of each entry (infinity where it is zero).

    Each step adds, re-estimates or deletes the one column that raises the marginal likelihood most,
    until twice its logarithm gains less than `least_gain`. `squares` holds the columns' squared lengths.
    """
    n, beta = A.shape[1], noise**-2
    alpha = np.full(n, np.inf)
    S, Q = beta * squares, beta * A.rmatvec(y)
    active, mean, covariance = np.zeros(0, int), np.zeros(0), np.zeros((0, 0), order="F")
    cross = np.empty((64, n))  # β AᵀA, one row for each active column
    for _ in range(max_iter):
        k = len(active)
        # Sparsity and quality of each column, with its own share in the model taken out.
        s, q = S.copy(), Q.copy()
        s[active], q[active] = 1 / covariance.diagonal() - alpha[active], mean / covariance.diagonal()
        relevant = (q**2 > s) & (s > 1e-9 * beta * squares)
        best = np.full(n, np.inf)
        best[relevant] = s[relevant] ** 2 / (q[relevant] ** 2 - s[relevant])
        gains = _evidence(best, s, q) - _evidence(alpha, s, q)
        i = int(gains.argmax())
        if gains[i] < least_gain:
            break
        if np.isinf(alpha[i]):
            if k == len(cross):
                cross = np.vstack([cross, np.empty_like(cross)])
            cross[k] = beta * A.rmatvec(A.matvec(np.eye(1, n, i)[0]))
            variance, leaning = 1 / (best[i] + S[i]), covariance @ cross[:k, i]
            value, novel = variance * Q[i], cross[k] - leaning @ cross[:k]
            covariance = _updated(np.pad(covariance, (0, 1)), variance, np.append(leaning, -1))
            mean, active = np.append(mean - value * leaning, value), np.append(active, i)
            S, Q = S - variance * novel**2, Q - value * novel
        else:
            j = int(np.flatnonzero(active == i)[0])
            column, value = covariance[:, j].copy(), mean[j]
            kappa, effect = 1 / (column[j] + 1 / (best[i] - alpha[i])), column @ cross[:k]
            covariance, mean = _updated(covariance, -kappa, column), mean - kappa * value * column
            S, Q = S + kappa * effect**2, Q + kappa * value * effect
            if np.isinf(best[i]):  # the last column takes its place
                kept = np.arange(k - 1)
                kept[j : j + 1], cross[j] = k - 1, cross[k - 1]
                active, mean, covariance = active[kept], mean[kept], covariance[np.ix_(kept, kept)]
        alpha[i] = best[i]
    x = np.zeros(n)
    x[active] = mean
    return x, alpha


def _evidence(alpha: np.ndarray, s: np.ndarray, q: np.ndarray) -> np.ndarray:
    """Twice a column's share of the log marginal likelihood."""
    return q**2 / (alpha + s) - np.log1p(s / alpha)


def _updated(symmetric: np.ndarray, factor: float, vector: np.ndarray) -> np.ndarray:
    """symmetric + factor · vector vectorᵀ, in place."""
    return dger(
        factor, vector, vector, a=symmetric if symmetric.flags.f_contiguous else symmetric.T, overwrite_a=True
    )
