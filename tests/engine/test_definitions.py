"""Each fast pass against the algorithms as the paper prints them, one row at a time."""

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from catalogue import matrix_of
from helpers import draw, relative_error

import cfpimaging as cfp
from cfpimaging import sets
from cfpimaging.engine.methods._terms import Term
from cfpimaging.operators import Gaussian, MaskedFourier, PartialDFT


def hyperplane(row, datum):
    return lambda x: -(row @ x - datum) / np.vdot(row, row).real * row.conj()


def slab(row, low, high):
    return lambda x: hyperplane(row, 1j * (row @ x).imag + np.clip((row @ x).real, low, high))(x)


def quartic(x):
    """The subgradient step for Σ|x|⁴ ≤ 1."""
    value, slope = np.sum(abs(x) ** 4) - 1, 4 * abs(x) ** 2 * x
    return -max(value, 0) / np.vdot(slope, slope).real * slope


QUARTIC = sets.Function(lambda x: np.sum(abs(x) ** 4), lambda x: 4 * abs(x) ** 2 * x) <= 1


def cyclic(steps, x, alpha):
    for step in steps:
        move = alpha * step(x)
        x = x + (move if np.iscomplexobj(x) else move.real)
    return x


def simultaneous(steps, x, alpha, weights=None, extrapolate=False):
    weights = np.full(len(steps), 1 / len(steps)) if weights is None else weights / weights.sum()
    moves = np.array([step(x) for step in steps])
    mean = weights @ moves
    if extrapolate and mean.any():
        alpha *= weights @ np.linalg.norm(moves, axis=1) ** 2 / np.linalg.norm(mean) ** 2
    return x + alpha * mean


def iterate(constraints, x0, method, count=3):
    return cfp.solve(constraints, x0, method=method, max_iter=count, tol=0).x.ravel()


@pytest.fixture(
    params=["dense", "sparse", "stored Gaussian", "Gaussian on demand", "DFT", "masked", "by row"]
)
def system(request, rng):
    def make(dtype):
        M = draw(rng, (7, 12), dtype) * (rng.random((7, 12)) < 0.7)
        A = {
            "dense": M,
            "sparse": scipy.sparse.csr_array(M),
            "stored Gaussian": Gaussian(7, 12, dtype=dtype),
            "Gaussian on demand": Gaussian(7, 12, dtype=dtype, memory=0),
            "DFT": PartialDFT(12, [0, 1, 11, 3, 4, 6, 7]),
            "masked": MaskedFourier(np.arange(12) % 5 < 3),
            "by row": scipy.sparse.linalg.aslinearoperator(M),
        }[request.param]
        M = matrix_of(A) if hasattr(A, "row") else M
        return A, M, draw(rng, len(M), M.dtype), draw(rng, 12, M.dtype)

    return make


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("kind", ["equations", "slabs"])
def test_passes_equal_their_definitions(system, kind, dtype, rng):
    A, M, y, x0 = system(dtype)
    if kind == "equations":
        rows, steps = sets.Equations(A, y, by_row=True), list(map(hyperplane, M, y))
    else:
        rows = sets.Slabs(A, y.real - 0.1, y.real + 0.1, by_row=True)
        steps = list(map(slab, M, y.real - 0.1, y.real + 0.1))
    steps.append(quartic)
    m, weights = len(M), rng.uniform(1, 2, len(steps))
    halves = steps[: (m + 2) // 2], steps[(m + 2) // 2 :]

    def schedule(k):
        return 1.9 - 0.5 * k

    def blockwise(x, extrapolate):
        for half in halves:
            x = simultaneous(half, x, 1.2, extrapolate=extrapolate)
        return x

    def furthest_first(x, k):
        lengths = np.array([np.linalg.norm(step(x)) for step in steps])
        ranked = [steps[i] for i in np.argsort(-lengths[:m], kind="stable")]
        return cyclic([quartic, *ranked] if lengths[m] > lengths[:m].max() else [*ranked, quartic], x, 1.3)

    for method, definition in [
        (cfp.CSP(1.8), lambda x, k: cyclic(steps, x, 1.8)),
        (cfp.CSP(schedule), lambda x, k: cyclic(steps, x, schedule(k))),
        (cfp.CSP([1.5, 0.2]), lambda x, k: cyclic([quartic], cyclic(steps[:m], x, 1.5), 0.2)),
        (cfp.CSP(1.3, "symmetric"), lambda x, k: cyclic(steps + steps[-2::-1], x, 1.3)),
        (cfp.CSP(1.3, "most-violated"), furthest_first),
        (cfp.SSP(schedule), lambda x, k: simultaneous(steps, x, schedule(k))),
        (cfp.SSP(1.5, weights), lambda x, k: simultaneous(steps, x, 1.5, weights)),
        (cfp.SSP(1.5, [3, 1]), lambda x, k: simultaneous(steps, x, 1.5, np.array([3 / m] * m + [1]))),
        (cfp.SSP(1.5, extrapolate=True), lambda x, k: simultaneous(steps, x, 1.5, extrapolate=True)),
        (cfp.BlockIterative(2, 1.2, scaling="mean"), lambda x, k: blockwise(x, False)),
        (cfp.BlockIterative(2, 1.2), lambda x, k: blockwise(x, True)),
        (cfp.StringAveraging(2, 1.2), lambda x, k: sum(cyclic(half, x, 1.2) for half in halves) / 2),
        (
            cfp.StringAveraging([[1, 0], [0]]),
            lambda x, k: (cyclic([quartic, *steps[:m]], x, 1) + cyclic(steps[:m], x, 1)) / 2,
        ),
    ]:
        expected = x0
        for k in range(3):
            expected = definition(expected, k)
        assert relative_error(iterate([rows, QUARTIC], x0, method), expected) < 1e-11, method


@pytest.mark.parametrize("wrap", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize(("matrix_type", "image_type"), [(float, complex), (complex, float)])
def test_sweeps_mix_real_and_complex(wrap, matrix_type, image_type, rng):
    M, y, x0 = draw(rng, (4, 9), matrix_type), draw(rng, 4, complex), draw(rng, 9, image_type)
    constraints = [sets.Equations(wrap(M), y)] + [sets.Real()] * (image_type is float)
    assert (
        relative_error(iterate(constraints, x0, cfp.CSP(1.5), 1), cyclic(map(hyperplane, M, y), x0, 1.5))
        < 1e-12
    )


@pytest.mark.parametrize("shape", [(5, 7), (6, 4), (4, 5)])
def test_mirrored_samples_of_a_real_image_are_one_equation(shape, rng):
    A, x0 = MaskedFourier(rng.random(shape) < 0.5), draw(rng, shape).ravel()
    M, y = matrix_of(A), A @ draw(rng, shape)
    residual = M @ x0 - y
    step = np.linalg.pinv(np.vstack([M.real, M.imag]), rcond=1e-9) @ np.concatenate(
        [residual.real, residual.imag]
    )
    assert (
        relative_error(iterate([sets.Equations(A, y), sets.Real()], x0, cfp.CSP(1.7), 1), x0 - 1.7 * step)
        < 1e-12
    )


def test_a_simultaneous_step_over_a_large_matrix(rng):
    M, y, x0, weights = draw(rng, (603, 900)), draw(rng, 603), draw(rng, 900), rng.uniform(1, 2, 603)
    expected = simultaneous(list(map(hyperplane, M, y)), x0, 1.5, weights)
    assert relative_error(iterate([sets.Equations(M, y)], x0, cfp.SSP(1.5, weights), 1), expected) < 1e-13


def test_a_stranger_is_not_asked_for_rows(rng):
    M, calls = draw(rng, (40, 60)), []
    A = scipy.sparse.linalg.LinearOperator(M.shape, M.dot, lambda y: calls.append(1) or M.T @ y, dtype=float)
    iterate([sets.Equations(A, draw(rng, 40))], None, cfp.CSP())
    assert 3 <= len(calls) < 30


def test_shuffled_order_follows_its_seed(rng):
    constraints = [sets.Equations(draw(rng, (8, 12)), draw(rng, 8))]
    first, again, other = (
        iterate(constraints, None, cfp.CSP(order="shuffled", seed=seed)) for seed in (1, 1, 2)
    )
    np.testing.assert_array_equal(first, again)
    assert relative_error(first, other) > 1e-3


@pytest.mark.parametrize("shape", [(5, 7), (1, 6), (6, 1), (2, 2), (9, 40)])
@pytest.mark.parametrize("dtype", [np.float64, np.complex128, np.float32])
def test_fused_splitting_updates_equal_the_plain_ones(shape, dtype, rng):
    x = draw(rng, shape, dtype)
    splits = (2 * sets.TotalVariation()).as_splits(x) + [sets.Box(-0.3, 0.5).as_split(x)] * (
        x.dtype.kind == "f"
    )
    for split in splits:
        assert split.fused is not None
        z, u = draw(rng, (2, *(split.operator.dimsd if split.operator else shape)), dtype)
        outcomes = []
        for form in (split, split._replace(fused=None)):
            term, total = Term(z.copy(), u.copy(), 1.7, 1.7), x.copy()
            sums = term.update(form, 1.4, x, total)
            outcomes.append(np.concatenate([sums, term.z.ravel(), term.u.ravel(), total.ravel()]))
        np.testing.assert_allclose(*outcomes, rtol=1e3 * np.finfo(dtype).eps, atol=1e2 * np.finfo(dtype).eps)
