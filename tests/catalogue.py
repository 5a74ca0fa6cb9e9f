"""Every kind of set, built around a known point, each beside its definition in CVXPY."""

import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from helpers import draw

from cfpimaging import sets
from cfpimaging.operators import Gaussian, Gradient, MaskedFourier

SHAPE = (4, 5)
SIZE = 20


class Entry(NamedTuple):
    constraint: Any
    twin: Any  # flat CVXPY variable -> list of CVXPY constraints


def matrix_of(A):
    return np.stack([A.matvec(column) for column in np.eye(A.shape[1])], axis=1)


def differences(shape):
    """The forward differences down and across, as matrices, with none over the border."""

    def along(n):
        return np.vstack([np.diff(np.eye(n), axis=0), np.zeros(n)])

    return np.kron(along(shape[0]), np.eye(shape[1])), np.kron(np.eye(shape[0]), along(shape[1]))


def parts(v):
    return [cp.real(v), cp.imag(v)] if v.is_complex() else [v]


def real(v):
    return parts(v)[0]


def is_real(v):
    return [part == 0 for part in parts(v)[1:]]


def variation(v, shape=SHAPE, isotropic=True):
    down, across = (D @ v for D in differences(shape))
    if isotropic:
        return cp.sum(cp.norm(cp.vstack(parts(down) + parts(across)), axis=0))
    return cp.sum(cp.abs(down)) + cp.sum(cp.abs(across))


class Ellipsoid(sets.Constraint):
    """A user's set, by value and subgradient."""

    def __init__(self, centre, axes):
        self.centre, self.axes = centre, axes

    def value(self, x):
        return np.sum(abs(x - self.centre) ** 2 / self.axes**2) - 1

    def subgradient(self, x):
        return 2 * (x - self.centre) / self.axes**2


class Capped(sets.Constraint):
    """A user's set, by a projection that works in place."""

    def __init__(self, cap):
        self.cap = cap

    def project(self, x):
        x /= np.maximum(abs(x) / self.cap, 1)
        return x


def catalogue(rng, dtype):
    """A point, and sets that all hold it. The point is real, so that every set can."""
    point = rng.uniform(0.2, 1, SHAPE)
    point[0, :2] = 0
    flat, mask = point.ravel(), point > 0
    M, normal, centre = (
        draw(rng, (7, SIZE), dtype),
        draw(rng, SHAPE, dtype),
        point + 0.1 * draw(rng, SHAPE, dtype),
    )
    S = M * (rng.random(M.shape) < 0.5)
    Q = np.linalg.qr(draw(rng, (SIZE, SIZE), dtype))[0]
    samples = rng.random(SHAPE) < 0.4
    samples[2, 2] = True
    F, G = MaskedFourier(samples), Gaussian(6, SIZE, seed=1, memory=0)
    Fm, Gm, D = matrix_of(F), matrix_of(G), np.vstack(differences(SHAPE))
    foreign = scipy.sparse.linalg.aslinearoperator(M)
    noisy, noisy_samples = (
        M @ flat + 0.05 * draw(rng, 7, dtype),
        Fm @ flat + 0.02 * draw(rng, len(Fm), complex),
    )
    radius, sample_radius = (
        1.5 * np.linalg.norm(M @ flat - noisy),
        1.5 * np.linalg.norm(Fm @ flat - noisy_samples),
    )
    low, high = (M @ flat).real - 0.2, (M @ flat).real + np.array([0.1, np.inf] * 3 + [0.3])
    finite = np.isfinite(high)
    weights, labels = rng.uniform(0.5, 2, SHAPE), np.arange(SIZE) % 6
    region = np.zeros(SHAPE, bool)
    region[1:3, 1:4] = True
    P = rng.uniform(0, 10, (12, SIZE))
    counts = rng.poisson(P @ flat + 1.0).astype(float)
    reach, offset, slope = (
        1.2 * np.linalg.norm(point - centre),
        np.vdot(normal, point).real + 0.1,
        abs(D @ flat).max() + 0.05,
    )

    def below(function, twin):
        bound = 1.05 * function(point)
        return Entry(function <= bound, lambda v: [twin(v) <= bound])

    def slabs(v):
        return [real(M @ v) >= low, real(M @ v)[finite] <= high[finite]]

    return point, {
        "Real": Entry(sets.Real(), is_real),
        "NonNegative": Entry(sets.NonNegative(), lambda v: [real(v) >= 0, *is_real(v)]),
        "Box": Entry(
            sets.Box(-0.1, point + 0.1), lambda v: [real(v) >= -0.1, real(v) <= flat + 0.1, *is_real(v)]
        ),
        "Support": Entry(sets.Support(mask), lambda v: [v[~mask.ravel()] == 0]),
        "Ball": Entry(sets.Ball(centre, reach), lambda v: [cp.norm(v - centre.ravel()) <= reach]),
        "HalfSpace": Entry(
            sets.HalfSpace(normal, offset), lambda v: [real(normal.ravel().conj() @ v) <= offset]
        ),
        "FixedSum": Entry(sets.FixedSum(flat.sum()), lambda v: [cp.sum(v) == flat.sum()]),
        "FixedMean": Entry(sets.FixedMean(flat.mean()), lambda v: [cp.sum(v) == flat.sum()]),
        "Simplex": Entry(
            sets.Simplex(flat.sum()), lambda v: [real(v) >= 0, cp.sum(v) == flat.sum(), *is_real(v)]
        ),
        "Equations, dense": Entry(sets.Equations(M, M @ flat), lambda v: [M @ v == M @ flat]),
        "Equations, sparse": Entry(
            sets.Equations(scipy.sparse.csc_matrix(S), S @ flat), lambda v: [S @ v == S @ flat]
        ),
        "Equations, Fourier": Entry(sets.Equations(F, Fm @ flat), lambda v: [Fm @ v == Fm @ flat]),
        "Equations, on demand": Entry(sets.Equations(G, Gm @ flat), lambda v: [Gm @ v == Gm @ flat]),
        "Equations, foreign": Entry(sets.Equations(foreign, M @ flat), lambda v: [M @ v == M @ flat]),
        "Residual, dense": Entry(
            sets.Residual(M, noisy, radius), lambda v: [cp.norm(M @ v - noisy) <= radius]
        ),
        "Residual, foreign": Entry(
            sets.Residual(foreign, noisy, radius), lambda v: [cp.norm(M @ v - noisy) <= radius]
        ),
        "Residual, Fourier": Entry(
            sets.Residual(F, noisy_samples, sample_radius),
            lambda v: [cp.norm(Fm @ v - noisy_samples) <= sample_radius],
        ),
        "Slabs, dense": Entry(sets.Slabs(M, low, high), slabs),
        "Slabs, foreign": Entry(sets.Slabs(foreign, low, high), slabs),
        "Poisson": Entry(
            sets.Poisson(P, counts, bound=15, background=1),
            lambda v: [cp.sum(cp.kl_div(counts, P @ real(v) + 1)) <= 15, *is_real(P @ v)],
        ),
        "Box on gradient": Entry(
            sets.Transformed(Gradient(SHAPE), sets.Box(-slope, slope)),
            lambda v: [cp.abs(real(D @ v)) <= slope, *is_real(D @ v)],
        ),
        "Ball on unitary": Entry(
            sets.Transformed(Q, sets.Ball(Q @ centre.ravel(), reach)),
            lambda v: [cp.norm(v - centre.ravel()) <= reach],
        ),
        "Region": Entry(
            sets.Region(region, sets.FixedSum(point[region].sum())),
            lambda v: [cp.sum(v[region.ravel()]) == point[region].sum()],
        ),
        "Region, variation": Entry(
            sets.Region(region, sets.TotalVariation() <= 4.0),
            lambda v: [variation(v[region.ravel()], (2, 3)) <= 4.0],
        ),
        "L1": below(sets.L1(), cp.norm1),
        "L1, weighted": below(sets.L1(weights=weights), lambda v: weights.ravel() @ cp.abs(v)),
        "L1 on unitary": below(sets.L1(Q), lambda v: cp.norm1(Q @ v)),
        "L1 on matrix": below(sets.L1(M), lambda v: cp.norm1(M @ v)),
        "GroupL1": below(sets.GroupL1(labels), lambda v: sum(cp.norm(v[labels == g]) for g in range(6))),
        "GroupL1, axis": below(
            sets.GroupL1(axis=1, weights=weights[:, 0]),
            lambda v: sum(weights[i, 0] * cp.norm(v[5 * i : 5 * i + 5]) for i in range(4)),
        ),
        "NuclearNorm": below(sets.NuclearNorm(), lambda v: cp.normNuc(cp.reshape(v, SHAPE, order="C"))),
        "TotalVariation": below(sets.TotalVariation(), variation),
        "TotalVariation, anisotropic": below(
            sets.TotalVariation(isotropic=False), lambda v: variation(v, isotropic=False)
        ),
        "Function": below(
            sets.Function(lambda x: np.sum(abs(x) ** 4), lambda x: 4 * abs(x) ** 2 * x),
            lambda v: cp.sum(cp.abs(v) ** 4),
        ),
        "Own function": Entry(
            Ellipsoid(centre, 2 * weights),
            lambda v: [cp.norm((v - centre.ravel()) / (2 * weights.ravel())) <= 1],
        ),
        "Own projection": Entry(Capped(1.1), lambda v: [cp.abs(v) <= 1.1]),
    }


KINDS = list(catalogue(np.random.default_rng(0), float)[1])


def optimum(objective, twins, dtype, size=SIZE):
    """CVXPY's minimiser, or None if it finds the constraints infeasible."""
    v = cp.Variable(size, complex=np.dtype(dtype).kind == "c")
    problem = cp.Problem(cp.Minimize(objective(v)), [c for twin in twins for c in twin(v)])
    with warnings.catch_warnings():
        # Asked for all the digits it can give, the solver may end a little short of them.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    return v.value
