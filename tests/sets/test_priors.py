"""Total variation with spacing and channels, its generalization, and the quadratic prior: against CVXPY."""

import cvxpy as cp
import numpy as np
import pylops
import pytest
from catalogue import differences, optimum
from helpers import assert_is_matrix, draw, relative_error

import cfpimaging as cfp
from cfpimaging import sets
from cfpimaging.operators import Gradient

SHAPE = (6, 7)


def denoised(y, f, strength):
    return cfp.fit(None, y, f, strength=strength, tol=1e-6, outliers=None).x


def best(y, twin, strength):
    return optimum(lambda v: cp.sum_squares(v - y.ravel()) / 2 + strength * twin(v), [], float, y.size)


def slopes_of(shape, spacing):
    return np.split(Gradient(shape).todense() / np.repeat(spacing, np.prod(shape))[:, None], len(shape))


@pytest.mark.parametrize(
    ("shape", "spacing"), [((3, 4, 17), (4, 1, 0.5)), ((5, 17), (1, 3)), ((4, 3), (2, 1))]
)
def test_variation_with_spacing(shape, spacing, rng):
    """Rows of 17 take the compiled kernels."""
    y, f = draw(rng, shape), sets.TotalVariation(spacing=spacing)

    def twin(v):
        return cp.sum(cp.norm(cp.vstack([D @ v for D in slopes_of(shape, spacing)]), axis=0))

    assert f(y) == pytest.approx(twin(y.ravel()).value)
    assert relative_error(denoised(y, f, 0.3), best(y, twin, 0.3)) < 1e-3
    solved = cfp.solve([sets.Ball(y, 1.0)], minimize=f).x
    assert (
        relative_error(solved, optimum(twin, [lambda v: [cp.norm(v - y.ravel()) <= 1]], float, y.size)) < 1e-3
    )


@pytest.mark.parametrize("chroma", [1, 3])
@pytest.mark.parametrize("axis", [0, -1])
def test_joint_variation(axis, chroma, rng):
    planes = draw(rng, (3, *SHAPE))
    y, f = np.moveaxis(planes, 0, axis), sets.TotalVariation(channel_axis=axis, chroma=chroma)
    mixing = chroma * np.eye(3) + (1 - chroma) / 3

    def twin(v):
        channels = mixing @ cp.reshape(v, (3, -1), order="C")
        return cp.sum(cp.norm(cp.vstack([channels @ D.T for D in differences(SHAPE)]), axis=0))

    assert f(y) == pytest.approx(twin(planes.ravel()).value)
    assert relative_error(np.moveaxis(denoised(y, f, 0.2), axis, 0), best(planes, twin, 0.2)) < 1e-3
    (split,) = f.as_splits(y)
    assert_is_matrix(split.operator, matrix := split.operator.todense())
    assert np.allclose(np.sort(split.operator.fourier_gram(), None), np.linalg.eigvalsh(matrix.T @ matrix))


def generalized(v, ratio):
    """With the slopes as unknowns. No difference is taken across the border."""
    down, across = differences(SHAPE)
    below, beside = (abs(D).sum(axis=1) / 2 for D in (down, across))
    w = cp.Variable((2, down.shape[0]))
    steps = [cp.multiply(below, down @ v - w[0]), cp.multiply(beside, across @ v - w[1])]
    shear = cp.multiply(below * beside, down @ w[1] + across @ w[0]) / 2**0.5
    bends = [down @ w[0], across @ w[1], shear]
    return cp.sum(cp.norm(cp.vstack(steps), axis=0)) + ratio * cp.sum(cp.norm(cp.vstack(bends), axis=0))


@pytest.mark.parametrize("ratio", [0.4, 2])
def test_generalized_variation(ratio, rng):
    y, f = np.add.outer(np.arange(6), np.arange(7)) + draw(rng, SHAPE), sets.TotalGeneralizedVariation(ratio)
    assert f(y) == pytest.approx(cp.Problem(cp.Minimize(generalized(y.ravel(), ratio))).solve(), rel=0.01)
    assert np.vdot(f.subgradient(y), y) == pytest.approx(f(y), rel=0.01)
    assert relative_error(denoised(y, f, 0.5), best(y, lambda v: generalized(v, ratio), 0.5)) < 1e-3


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_generalized_variation_keeps_the_precision_and_takes_channels(dtype, rng):
    y = draw(rng, (8, 9, 2), dtype)
    result = cfp.fit(None, y, sets.TotalGeneralizedVariation(), strength=0.3, channel_axis=-1)
    assert (result.status, result.x.dtype) == ("converged", dtype)
    assert sets.TotalGeneralizedVariation(channel_axis=-1)(np.broadcast_to([1, 5], y.shape)) == 0


def test_it_leaves_no_stairs_on_a_ramp(rng):
    rows, columns = np.indices((48, 48)) / 48
    truth = rows + columns + (abs(rows - 0.5) < 0.2) * (abs(columns - 0.5) < 0.2)
    y = truth + 0.05 * draw(rng, truth.shape)
    stairs, ramps = (cfp.fit(None, y, f).x for f in (None, sets.TotalGeneralizedVariation()))
    assert relative_error(ramps, truth) < 0.7 * relative_error(stairs, truth)


def test_a_quadratic_prior_gives_tikhonovs_solution(rng):
    A, y, D = draw(rng, (30, 42)), draw(rng, 30), Gradient(SHAPE)
    for transform, matrix in ((None, np.eye(42)), (D, D.todense())):
        result = cfp.fit(A, y, sets.Quadratic(transform), strength=2, tol=1e-7, outliers=None)
        assert relative_error(result.x, np.linalg.solve(A.T @ A + 2 * matrix.T @ matrix, A.T @ y)) < 1e-4
    nearest = cfp.solve([sets.Quadratic(D) <= 3], nearest=(x := draw(rng, SHAPE))).x
    twin = [lambda v: [cp.sum_squares(D.todense() @ v) <= 6]]
    assert relative_error(nearest, optimum(lambda v: cp.norm(v - x.ravel()), twin, float, 42)) < 1e-3


def test_two_unknown_images_take_a_few_lines(rng):
    low, sparse = draw(rng, (30, 2)) @ draw(rng, (2, 30)), 8.0 * (rng.random((30, 30)) < 0.04)
    first, second = (pylops.Restriction((2, 30, 30), [n], axis=0) for n in (0, 1))
    prior = sets.NuclearNorm(first) + 30**-0.5 * sets.L1(second)
    result = cfp.solve([sets.Equations(first + second, low + sparse)], minimize=prior)
    assert relative_error(result.x, [low, sparse]) < 1e-3
    assert sets.TotalVariation(transform=first)(result.x) == pytest.approx(sets.TotalVariation()(result.x[0]))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: sets.TotalVariation(pylops.Identity(4)), "transform="),
        (lambda: sets.TotalVariation(chroma=2), "channel_axis"),
        (lambda: sets.TotalVariation(channel_axis=True), "integer"),
        (lambda: sets.TotalVariation(channel_axis=2)(np.ones((4, 4))), "channel_axis"),
        (lambda: sets.TotalVariation(axes=(0, 1), channel_axis=1)(np.ones((4, 4))), "must not include"),
        (lambda: sets.TotalVariation(spacing=(1, 2, 3))(np.ones((4, 4))), "spacing"),
        (lambda: sets.TotalGeneralizedVariation(0), "ratio"),
        (lambda: sets.Denoiser(3), "function"),
        (lambda: sets.Denoiser(max) <= 1, "no set"),
    ],
)
def test_bad_input_is_named(make, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        make()
