"""The default method follows what operators and sets declare."""

import numpy as np
import pylops
import pytest
from degraded import PICTURE, POSITIVE, TV, degraded
from helpers import draw, relative_error

import cfpimaging as cfp
from cfpimaging import sets
from cfpimaging.engine._choice import chosen
from cfpimaging.engine._problem import pose
from cfpimaging.operators import MaskedFourier, RadialFourier2D, RowOperator, as_operator

COMPOSED = {
    "plain": lambda A: A,
    "scaled": lambda A: 3 * A,
    "weighted": lambda A: pylops.Diagonal(np.linspace(1, 2, A.shape[0])) @ A,
    "stacked": lambda A: pylops.VStack([A, A * 0.5]),
}


def default_for(A):
    data = sets.Residual(A, np.ones(A.shape[0]), 1)
    return type(chosen(None, pose([data, POSITIVE], minimize=TV, shape=PICTURE.shape)))


@pytest.mark.parametrize("way", COMPOSED)
def test_composing_keeps_the_fast_methods(way):
    views, coils, blur = (COMPOSED[way](degraded(kind)[0]) for kind in ("views", "coils", "blur"))
    assert default_for(views) is cfp.DualBlocks
    assert default_for(COMPOSED[way](RadialFourier2D(PICTURE.shape, 10))) is cfp.Splitting
    assert default_for(blur) is cfp.PrimalDual
    assert isinstance(cfp.method_for(as_operator(coils), False, 1.0), cfp.Accelerated)


@pytest.mark.parametrize("way", COMPOSED)
@pytest.mark.parametrize("kind", ["views", "coils", "fourier"])
def test_the_fast_methods_find_what_plain_products_find(way, kind, rng):
    mask = rng.random(PICTURE.shape) < 0.5
    mask[24, 24] = True  # without zero frequency, nothing fixes the image's level
    A = MaskedFourier(mask) if kind == "fourier" else degraded(kind)[0]
    A = COMPOSED[way](A)
    y = A.matvec(PICTURE.ravel())
    hidden = pylops.FunctionOperator(A.matvec, A.rmatvec, *A.shape, dtype=A.dtype)
    options = {"strength": 1e-3 * as_operator(A).spectral_norm ** 1.5, "shape": PICTURE.shape, "tol": 1e-4}
    assert relative_error(*(cfp.fit(B, y, TV, POSITIVE, **options).x for B in (A, hidden))) < 5e-3


def test_a_foreign_operator_is_applied_once_each_way_an_iteration():
    (blur, y, _, _), calls = degraded("blur"), []
    A = pylops.FunctionOperator(
        lambda x: calls.append(1) or blur.matvec(x), lambda v: calls.append(1) or blur.rmatvec(v), y.size
    )
    radius = np.linalg.norm(y - blur.matvec(PICTURE.ravel()))
    result = cfp.solve([sets.Residual(A, y, radius), POSITIVE], minimize=TV, shape=PICTURE.shape)
    assert result.status == "converged"
    assert len(calls) < 2 * result.iterations + 12 < 4000
    same = cfp.fit(blur, y, TV, POSITIVE, shape=PICTURE.shape, strength=result.strength, tol=1e-5)
    assert relative_error(same.x, result.x) < 1e-2


def test_an_operator_of_ones_own_earns_a_method_by_declaring():
    class Shading(RowOperator):
        well_conditioned = True

        def __init__(self):
            super().__init__(PICTURE.shape, PICTURE.shape, float)

        def _forward(self, x):
            return x * np.linspace(0.8, 1, 48)

        _adjoint_of = _forward

    cfp.testing.check_operator(Shading())
    assert isinstance(cfp.method_for(Shading(), True, 1.0), cfp.Accelerated)
    assert relative_error(cfp.fit(Shading(), Shading() @ PICTURE, strength=1e-4).x, PICTURE) < 1e-2


def test_a_set_is_not_taken_for_a_residual_by_its_attributes():
    class WorstRay(sets.Constraint):
        def __init__(self, A, y):
            self.A, self.y, self.radius, self.shape = A, y, 1.0, A.dims

        def project(self, x):
            return x

    for method in (cfp.DualBlocks(), cfp.Accelerated()):
        with pytest.raises(ValueError, match="needs a Residual"):
            cfp.solve([WorstRay(*degraded("views")[:2])], minimize=TV, method=method)


def test_a_run_of_primal_dual_goes_on_where_it_ended():
    A, y, _, _ = degraded("blur")
    known, options = [sets.Residual(A, y, 1.0), POSITIVE], {"minimize": TV, "shape": PICTURE.shape}
    half = cfp.solve(known, max_iter=13, **options)
    assert np.array_equal(
        cfp.solve(known, half, max_iter=13, **options).x, cfp.solve(known, max_iter=26, **options).x
    )


def test_sets_that_barely_meet_get_a_second_try(rng):
    normal = draw(rng, 12)
    normal /= np.linalg.norm(normal)
    lens = [sets.Ball(np.zeros(12), 1), sets.HalfSpace(normal, -1 + 1e-4)]
    start = 3 * draw(rng, 12)
    assert cfp.solve(lens, start, method=cfp.CSP()).status == "max_iter"
    result = cfp.solve(lens, start)
    assert result.status == "converged"
    assert max(np.linalg.norm(result.x) - 1, normal @ result.x + 1 - 1e-4) < 2e-6
