"""Every method with every set, real and complex."""

import functools

import cvxpy as cp
import numpy as np
import pytest
from catalogue import KINDS, SHAPE, catalogue, optimum, variation
from helpers import draw, relative_error

import cfpimaging as cfp
from cfpimaging import sets
from cfpimaging.engine._problem import pose

TV = sets.TotalVariation()
PROJECTING = {
    "cyclic": cfp.CSP(1.5),
    "symmetric": cfp.CSP(order="symmetric"),
    "shuffled": cfp.CSP(1.2, order="shuffled"),
    "most-violated": cfp.CSP(order="most-violated"),
    "simultaneous": cfp.SSP(1.9),
    "extrapolated": cfp.SSP(extrapolate=True),
    "blocks": cfp.BlockIterative(2, order="most-violated"),
    "own blocks": cfp.BlockIterative(relaxation=1.5, scaling="mean", order="symmetric"),
    "strings": cfp.StringAveraging(2, 1.5),
}
# Their steps are not orthogonal projections, so they need not near every feasible image.
OBLIQUE = {
    "superiorized": cfp.Superiorized(cfp.CSP(1.5), TV, steps=2, decay=0.8),
    "SART": cfp.BlockIterative(scaling="sart"),
}
NEAREST = {"Dykstra": cfp.Dykstra(), "Haugazeau": cfp.Haugazeau(), "nearest by splitting": cfp.Splitting()}
MINIMIZING = {"splitting": TV, "levels": sets.Function(TV.value, TV.subgradient)}


@functools.cache
def case(kind, dtype):
    """The set beside two others, a start, and CVXPY's answers, made when first asked for."""
    rng = np.random.default_rng(0)
    point, entries = catalogue(rng, dtype)
    constraints, twins = zip(entries[kind], entries["HalfSpace"], entries["Ball"], strict=True)
    start = cfp.solve(constraints, point + draw(rng, SHAPE, dtype), max_iter=0).x

    def misfit(v):
        return cp.norm(v - start.ravel())

    nearest, flattest = (
        functools.cache(functools.partial(optimum, f, twins, start.dtype)) for f in (misfit, variation)
    )
    return point, constraints, start, nearest, flattest


@pytest.mark.parametrize("name", [*PROJECTING, *OBLIQUE, *NEAREST, *MINIMIZING, "DualBlocks"])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("kind", KINDS)
def test_every_method_with_every_set(kind, dtype, name):
    point, constraints, start, nearest, flattest = case(kind, dtype)
    if name in PROJECTING:
        path = [start]
        result = cfp.solve(
            constraints, start, method=PROJECTING[name], tol=1e-3, callback=lambda s: path.append(s.x)
        )
        distances = [np.linalg.norm(x - point) for x in path]
        assert (np.diff(distances) <= 1e-12).all(), "not Fejér monotone"
    elif name == "DualBlocks":
        with pytest.raises(ValueError, match=r"DualBlocks needs .* CT projector"):
            cfp.solve(constraints, start, minimize=TV, method=cfp.DualBlocks())
        return
    elif (
        name == "SART"
        and constraints[0].name in ("Equations", "Slabs")
        and constraints[0].A._stored() is None
    ):
        with pytest.raises(ValueError, match="needs a CT projector or a stored matrix"):
            cfp.solve(constraints, start, method=OBLIQUE[name])
        return
    elif name in OBLIQUE:
        result = cfp.solve(constraints, start, method=OBLIQUE[name], tol=1e-3)
    elif name in MINIMIZING:
        tol = 1e-6 if name == "splitting" else 1e-3
        result = cfp.solve(constraints, start, minimize=MINIMIZING[name], tol=tol)
        assert result.objective == pytest.approx(TV(flattest().reshape(SHAPE)), rel=20 * tol)
    elif name == "Dykstra" and not constraints[0]._is_exact(start):
        with pytest.raises(ValueError, match=r"Dykstra needs exact projections.*Haugazeau"):
            cfp.solve(constraints, nearest=start, method=NEAREST[name])
        return
    else:
        result = cfp.solve(constraints, nearest=start, method=NEAREST[name])
        assert relative_error(result.x, nearest()) < 1e-5
    assert result.status == "converged"
    assert result.x.dtype == start.dtype


@pytest.mark.parametrize("name", PROJECTING)
@pytest.mark.parametrize("dtype", [float, complex])
def test_the_gain_that_proofs_rest_on_is_a_lower_bound(name, dtype, rng):
    point, entries = catalogue(rng, dtype)
    for entry in entries.values():
        problem = pose([entry.constraint, entries["Ball"].constraint], point + 3 * draw(rng, SHAPE, dtype))
        step = PROJECTING[name].prepare(problem, None)(problem.start, 0)
        assert (
            0 < step.gain <= np.linalg.norm(problem.start - point) ** 2 - np.linalg.norm(step.x - point) ** 2
        )


@pytest.mark.parametrize("name", [*PROJECTING, *NEAREST, *MINIMIZING])
@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_single_precision_throughout_and_any_scale(name, dtype, rng):
    A, truth = draw(rng, (8, 20), dtype), draw(rng, SHAPE, dtype)

    def run(scale):
        constraints = [sets.Equations(A, scale * (A @ truth.ravel())), sets.Ball(scale * truth, scale * 2.0)]
        goal = (
            {"nearest": scale * truth.conj() * 3} if name in NEAREST else {"minimize": MINIMIZING.get(name)}
        )
        method = (PROJECTING | NEAREST).get(name)
        return cfp.solve(constraints, method=method, shape=SHAPE, max_iter=15, **goal)

    plain = run(1.0)
    assert plain.x.dtype == dtype
    for scale in (2.0**-20, 2.0**20):
        scaled = run(scale)
        assert (scaled.status, scaled.iterations) == (plain.status, plain.iterations)
        assert relative_error(scaled.x / scale, plain.x) < 1e-4


@pytest.mark.parametrize("seed", range(12))
def test_nearest_agrees_with_cvxpy_on_random_mixtures(seed):
    rng, dtype = np.random.default_rng(seed), (float, complex)[seed % 2]
    point, entries = catalogue(rng, dtype)
    constraints, twins = zip(*(entries[kind] for kind in rng.choice(KINDS, 4, replace=False)), strict=True)
    prior = point + draw(rng, SHAPE, dtype)
    result = cfp.solve(constraints, nearest=prior)
    assert result.status == "converged"
    target = prior if np.iscomplexobj(result.x) else prior.real
    assert (
        relative_error(result.x, optimum(lambda v: cp.norm(v - target.ravel()), twins, result.x.dtype)) < 1e-5
    )


@pytest.mark.parametrize("seed", [1, 2, 4])
@pytest.mark.parametrize("method", [cfp.SSP(extrapolate=True), cfp.CSP(1.5)])
def test_the_level_search_does_not_circle_at_its_optimum(method, seed):
    entries = catalogue(np.random.default_rng(seed), complex)[1]
    constraints = [entries[name].constraint for name in ("Residual, dense", "Support")]
    f = sets.TotalVariation(isotropic=False) + 0.5 * sets.L1()
    result = cfp.solve(constraints, minimize=f, method=method, tol=1e-5, max_iter=2000)
    assert result.status == "converged"
    assert result.objective == pytest.approx(cfp.solve(constraints, minimize=f, tol=1e-8).objective, rel=1e-4)


@pytest.mark.parametrize("method", [None, cfp.SSP(extrapolate=True), cfp.CSP(1.5)])
@pytest.mark.parametrize("dtype", [float, complex])
def test_minimize_a_sum_agrees_with_cvxpy(method, dtype, rng):
    entries = catalogue(rng, dtype)[1]
    constraints, twins = zip(entries["Residual, dense"], entries["Support"], strict=True)

    def twin(v):
        return variation(v, isotropic=False) + 0.5 * cp.norm1(v)

    f = sets.TotalVariation(isotropic=False) + 0.5 * sets.L1()
    result = cfp.solve(constraints, minimize=f, method=method, tol=1e-5)
    assert result.status == "converged"
    assert result.objective == pytest.approx(f(optimum(twin, twins, dtype).reshape(SHAPE)), rel=1e-4)
