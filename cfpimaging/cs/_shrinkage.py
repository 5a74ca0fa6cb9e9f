"""The l1 path, and the estimate for signals whose entries fade into the residual."""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
import scipy.optimize

from .._core.checks import Array, in_precision, norm
from ._least_squares import lsqr
from ._model import Model
from ._pursuit import Estimate

_LEVELS, _LEVEL_RATIO, _STEPS_A_LEVEL = 16, 0.6, 100
#: With less than this share of the measurements to spare, the residual says nothing about new ones.
LEAST_SPARE = 0.1


class View(NamedTuple):
    """Each coefficient, times its column's length, plus an error that is close to white noise."""

    values: Array
    #: The deviation of that error. It is also how well the fit predicts a measurement it has not seen.
    deviation: float


def l1_path(model: Model, lengths: Array, start: Estimate) -> Generator[Estimate, None, View]:
    """Lower the weight of the l1 norm until new measurements would be predicted worse again.

    That is judged by generalized cross-validation, which needs no data held out.
    """
    weight = float(abs(model.adjoint(start.residual) / lengths).max())
    estimate, curvature, best = start, 1.0, View(start.coefficients, math.inf)
    for level in range(_LEVELS):
        weight *= _LEVEL_RATIO
        estimate, curvature = yield from _lasso(model, lengths, weight, estimate, curvature)
        z, residual = estimate.coefficients * lengths, estimate.residual
        spare = _spare(model, z, weight)
        deviation = norm(residual) / (math.sqrt(model.m) * spare)
        if level and (spare == LEAST_SPARE or deviation > 1.1 * best.deviation):
            break
        if deviation < best.deviation:
            best = View(z + model.adjoint(residual) / (lengths * spare), deviation)
    return best


def _lasso(
    model: Model, lengths: Array, weight: float, start: Estimate, curvature: float
) -> Generator[Estimate, None, tuple[Estimate, float]]:
    """FISTA on ½‖residual‖² + weight · ‖lengths · c‖₁, with backtracking and restarts."""
    z, residual = start.coefficients * lengths, start.residual.astype(model.dtype)
    ahead, residual_ahead, age = z, residual, 0
    for _ in range(_STEPS_A_LEVEL):
        slope = model.adjoint(residual_ahead) / lengths
        curvature *= 0.9
        while True:
            new = _soft(ahead + slope / curvature, weight / curvature)
            new_residual, move = model.data - model.forward(new / lengths), new - ahead
            # Written so that NaN ends the search, and reaches the loop's own check.
            if not norm(new_residual - residual_ahead) > math.sqrt(curvature) * norm(move) + model.rounding:
                break
            curvature *= 1.5
        age = 0 if np.vdot(move, new - z).real < 0 else age + 1
        momentum = age / (age + 3)
        ahead, z = new + momentum * (new - z), new
        residual_ahead, residual = new_residual + momentum * (new_residual - residual), new_residual
        yield Estimate(z / lengths, residual)
        if curvature * norm(move) <= 0.02 * weight * math.sqrt(np.count_nonzero(z)):
            break
    return Estimate(z / lengths, residual), curvature


def _soft(v: Array, threshold: float) -> Array:
    return v * (1 - threshold / np.maximum(abs(v), max(threshold, float(np.finfo(v.dtype).tiny))))


def _spare(model: Model, z: Array, weight: float) -> float:
    """1 − (the lasso's degrees of freedom) / m. The phase of a complex entry is only partly free."""
    magnitudes = abs(z[z != 0]).astype(float)

    def excess(spare: float) -> float:
        held = (model.parts - 1) / 2 * weight / (spare * magnitudes + weight)
        return 1 - float((1 - held).sum()) / model.m - spare

    return scipy.optimize.brentq(excess, LEAST_SPARE, 1) if excess(LEAST_SPARE) > 0 else LEAST_SPARE


def blend(model: Model, lengths: Array, view: View) -> tuple[Estimate, float]:
    """The Wiener estimate, with a variance for each coefficient learned from `view`; and the noise.

    Unlike a threshold, it keeps some of the many small entries.
    """
    variances, error = _learn(abs(view.values / view.deviation).astype(float) ** 2, model.parts)
    # The view's own error is the noise, plus what the coefficients' errors leak into each other.
    noise = math.sqrt(max(1 - error / model.m, 0))
    scales = in_precision(np.sqrt(variances), model.dtype) / lengths
    c = scales * lsqr(
        model,
        np.arange(model.n),
        scales,
        model.data,
        damping=noise,
        tol=1e-2 * view.deviation / norm(model.data),
    )
    return Estimate(c, model.data - model.forward(c)), noise * view.deviation


def _learn(powers: Array, parts: int) -> tuple[Array, float]:
    """Fit a mixture of normal laws to values in noise of variance 1 (empirical Bayes).

    Returns each value's expected prior variance, and the summed variance of the posteriors.
    """
    grid = np.append(0, 4.0 ** np.arange(-1, math.log(max(powers.max(), 1), 4) + 1))
    logs = -parts / 2 * (np.log1p(grid) + powers[:, None] / (1 + grid))
    likelihoods = np.exp(logs - logs.max(axis=1, keepdims=True))
    shares = np.full(len(grid), 1 / len(grid))
    for _ in range(50):
        shares *= (1 / (likelihoods @ shares)) @ likelihoods / len(powers)
    posterior, gains = likelihoods * shares / (likelihoods @ shares)[:, None], grid / (1 + grid)
    gain = posterior @ gains
    return posterior @ grid, float((gain + powers * (posterior @ gains**2 - gain**2)).sum())
