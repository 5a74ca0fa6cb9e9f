from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import assert_is_matrix, draw, relative_error

from cfpimaging.operators import MaskedFourier, MultiCoil, NonuniformFourier, limit_threads


def exact_sum(shape, points):
    pixels = np.indices(shape).reshape(len(shape), -1) - np.array(shape)[:, None] // 2
    return np.exp(-2j * np.pi * points.reshape(-1, len(shape)) @ pixels) / np.sqrt(np.prod(shape))


def grid_points(mask):
    return (np.argwhere(mask) - np.array(mask.shape) // 2) / mask.shape


@pytest.mark.parametrize("shape", [(9,), (7, 10), (4, 3, 5)])
def test_nonuniform_fourier_is_the_exact_sum(rng, shape):
    points, weights = rng.uniform(-0.5, 0.5, (3, 8, len(shape))), rng.random((3, 8))
    A = NonuniformFourier(shape, points, weights=weights)
    assert A.dimsd == (3, 8)
    assert_is_matrix(A, weights.reshape(-1, 1) * exact_sum(shape, points))


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-20])
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_any_tolerance_is_met_as_far_as_the_precision_goes(rng, tolerance, dtype):
    points, x = rng.uniform(-0.5, 0.5, (40, 2)), draw(rng, (600, 5), dtype)
    y = NonuniformFourier(x.shape, points, tolerance=tolerance) @ x
    assert y.dtype == dtype
    limit = 3 * max(tolerance, np.finfo(dtype).eps, 1e-12)
    assert relative_error(y, exact_sum(x.shape, points) @ x.ravel()) < limit


@pytest.mark.parametrize("shape", [(7, 9), (6, 10), (8, 8)])
def test_samples_on_the_grid_are_the_cartesian_ones(rng, shape):
    mask, x = rng.random(shape) < 0.5, draw(rng, shape, complex)
    assert relative_error(NonuniformFourier(shape, grid_points(mask)) @ x, MaskedFourier(mask) @ x) < 1e-10


def test_a_trajectory_a_hair_past_the_edge_is_accepted(rng):
    points, x = np.array([[-0.500015, 0.1], [0.2, 0.5]]), draw(rng, (8, 8))
    assert (
        relative_error(NonuniformFourier((8, 8), points) @ x, exact_sum((8, 8), points) @ x.ravel()) < 1e-10
    )


@pytest.mark.parametrize(
    ("factor", "unit", "hint"),
    [(2 * np.pi, None, "radians"), (32, None, "grid"), (2, None, "halve"), (64, "grid", "shape of 64")],
)
def test_a_trajectory_out_of_range_is_never_wrapped(factor, unit, hint):
    with pytest.raises(ValueError, match=hint):
        NonuniformFourier((32, 32), factor * np.array([[-0.5, 0.1]]), unit=unit)


def test_threads_may_share_a_nonuniform_operator(rng):
    A, images = NonuniformFourier((32, 32), rng.uniform(-0.5, 0.5, (500, 2))), draw(rng, (16, 1024), complex)
    with ThreadPoolExecutor(4) as pool:
        assert relative_error(list(pool.map(A.matvec, images)), [A.matvec(x) for x in images]) < 1e-12


@pytest.mark.parametrize("kind", ["masked", "nonuniform", "matrix"])
def test_multicoil_is_the_encoding_of_each_weighted_image(rng, kind):
    mask, maps = rng.random((5, 6)) < 0.5, draw(rng, (3, 5, 6), complex)
    single = draw(rng, (7, 30)) if kind == "matrix" else exact_sum(mask.shape, grid_points(mask))
    choices = {"masked": MaskedFourier(mask), "nonuniform": NonuniformFourier(mask.shape, grid_points(mask))}
    A = MultiCoil(maps, choices.get(kind, single))
    matrix = np.concatenate([single * coil.ravel() for coil in maps])
    assert_is_matrix(A, matrix)
    assert A.spectral_norm > 0.9 * np.linalg.norm(matrix, 2)


def test_multicoil_says_when_the_coils_come_last():
    with pytest.raises(ValueError, match=r"\(16, 16, 4\).*moveaxis"):
        MultiCoil(np.ones((16, 16, 4)), MaskedFourier(np.ones((16, 16))))


@pytest.mark.parametrize(
    ("shape", "pattern"),
    [
        ((230, 180), (230, 180)),
        ((46, 33), (46, 1)),
        ((17, 98), (1, 98)),
        ((128, 256), (128, 1)),
        ((7, 9), (1, 1)),
        ((37,), (37,)),
        ((6, 19, 8), (6, 19, 1)),
        ((6, 19, 8), (6, 1, 8)),
        ((6, 19, 8), (1, 19, 1)),
    ],
)
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_compiled_misfit_is_the_plain_one(rng, shape, pattern, dtype, weighted):
    mask = rng.random(pattern) < 0.5
    mask.flat[0] = True
    A = MultiCoil(draw(rng, (3, *shape), dtype), MaskedFourier(np.broadcast_to(mask, shape)))
    if weighted:  # some of the weights are zero, and their data then count in full
        weights = np.broadcast_to(
            rng.integers(4, size=pattern) / 2 + (np.indices(pattern).sum(0) == 0), shape
        )
        A = A.weighted(weights[A.encoding.mask])
    x, y = draw(rng, shape, dtype), draw(rng, A.dimsd, dtype)
    residual = A.matvec(x.ravel()) - y.ravel()
    for threads in (1, 2):
        with limit_threads(threads):
            gradient, square = A.misfit_gradient(y)(x)
        assert gradient.dtype == dtype
        assert relative_error(gradient, A.rmatvec(residual)) < 50 * np.finfo(dtype).eps
        assert square == pytest.approx(np.linalg.norm(residual.astype(complex)) ** 2, rel=1e-5)
