"""The l1 path, and the estimate for signals whose entries fade into the residual."""

import math
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

from .._core.checks import Array, in_precision, norm
from ..engine import Accelerated, Result, solve
from ..operators import RowOperator
from ..sets import L1, Residual
from ._least_squares import lsqr
from ._model import Model
from ._pursuit import Estimate

_LEVELS, _LEVEL_RATIO, _STEPS_A_LEVEL = 16, 0.6, 100
_SETTLED = 0.08  # of the shrinkage at a level: the change in an iteration at which it is left
_WORSE = 1.1  # times the best prediction error, at which the path has surely passed its best
#: With less than this share of the measurements to spare, the residual says nothing about new ones.
LEAST_SPARE = 0.1
_LEAST_FREEDOM = 3  # nor does it with fewer measurements than this to spare
#: With less than this share to spare, it makes their error seem too small, where the rows are orthogonal.
_TRUSTED_SPARE = 0.25


class View(NamedTuple):
    """Each coefficient, times its column's length, plus an error that is close to white noise."""

    values: Array
    #: The deviation of that error. It is also how well the fit predicts a measurement it has not seen.
    deviation: float
    #: `deviation` and its standard error. The least of many unsure estimates is too low by about that.
    cautious: float


def l1_path(model: Model, lengths: Array, start: Estimate) -> Generator[Estimate, None, tuple[View, View]]:
    """Lower the weight of the l1 norm until new measurements would be predicted worse again.

    That is judged by generalized cross-validation, which needs no data held out. Returns the best view whose
    deviation can be trusted, and the best of all, which may show more of a sparse signal.
    """
    weight = float(abs(model.adjoint(start.residual) / lengths).max())
    z, best = start.coefficients * lengths, View(start.coefficients, math.inf, math.inf)
    data = Residual(_UnitColumns(model, lengths), model.data, norm(model.data))  # the weights set the misfit
    result: Result | None = None
    trusted = best
    for level in range(_LEVELS):
        weight *= _LEVEL_RATIO
        shrinkage = weight * math.sqrt(np.count_nonzero(z) or 1) / data.A.spectral_norm**2
        limits: Any = {
            "max_iter": _STEPS_A_LEVEL,
            "tol": _SETTLED * shrinkage / norm(model.data),
            "progress": False,
        }
        result = solve(data, result or z, method=Accelerated(weight), minimize=L1(), **limits)
        if result.interrupted:
            raise KeyboardInterrupt
        z, residual = result.x, model.data - model.forward(result.x / lengths)
        yield Estimate(z / lengths, residual)
        spare = _spare(model, z, weight)
        deviation = norm(residual) / (math.sqrt(model.m) * spare)
        freedom = spare * model.m
        cautious = deviation * (1 + 1 / math.sqrt(2 * freedom))
        if level and (spare == LEAST_SPARE or freedom < _LEAST_FREEDOM or cautious > _WORSE * best.cautious):
            break
        if cautious < best.cautious:
            best = View(z + model.adjoint(residual) / (lengths * spare), deviation, cautious)
            trusted = best if spare >= _TRUSTED_SPARE or not level else trusted
    return trusted, best


class _UnitColumns(RowOperator):
    """The model, with each column divided by its length."""

    def __init__(self, model: Model, lengths: Array) -> None:
        super().__init__((model.n,), (model.m,), model.dtype)
        self._model, self._lengths = model, lengths

    def _forward(self, x: Array) -> Array:
        return self._model.forward(x / self._lengths)

    def _adjoint_of(self, y: Array) -> Array:
        return self._model.adjoint(y) / self._lengths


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
