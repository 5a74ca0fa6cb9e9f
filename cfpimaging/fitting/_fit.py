"""`fit`, and the checks of its arguments."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.blas import one_blas_thread
from .._core.checks import (
    Array,
    Shape,
    as_list,
    at_most_one_closeness,
    checked_callback,
    finite_array,
    floating,
    integer,
    number,
)
from .._core.estimates import TOL, roughness
from .._core.progress import Progress
from ..engine import Result, State
from ..engine._problem import pose
from ..engine._verdict import doubts
from ..operators import RowOperator, as_operator
from ..sets import Constraint, TotalVariation, as_function
from ._data import Data
from ._path import Path
from ._run import Run
from ._smooth import with_prox

_MAX_ITER = 5000  # as for `solve`


def fit(
    A: Any,
    y: ArrayLike,
    prior: Any = None,
    constraints: Iterable[Constraint] | Constraint = (),
    *,
    shape: Shape | None = None,
    weights: ArrayLike | None = None,
    noise: float | None = None,
    radius: float | None = None,
    strength: float | None = None,
    groups: ArrayLike | None = None,
    outliers: bool | None = True,
    max_iter: int | None = None,
    tol: float = TOL,
    callback: Callable[[State], Any] | None = None,
    count_search: bool = True,
    progress: bool | None = None,
    seed: int = 0,
    x0: ArrayLike | None = None,
) -> Result:
    """The image that the prior likes best, of those that explain noisy data as closely as they deserve.

    It minimises ½‖A x − y‖² + strength·prior(x) within the constraints. Unless `strength`, `radius` or
    `noise` is given, an eighth of the samples is held out, and the strength that predicts them best is
    taken. The final image uses them too.

    Parameters
    ----------
    A : operator
        Ours, any PyLops or SciPy operator, an array or a sparse matrix; real or complex.
    y : array
        The data.
    prior : function, optional
        What to minimise; by default `TotalVariation`. Its scale does not matter.
    constraints : list of sets
        What else you know of the image.
    shape : tuple of int, optional
        Of the image, if neither `A` nor the sets say.
    weights : array, optional
        Each sample's inverse variance, up to a common factor. 0 leaves it out, and it may then be NaN.
    noise : float, optional
        The standard deviation of the noise in a sample of weight 1. The data are fitted no more closely
        than such noise warrants: to the radius noise·√(samples).
    radius : float, optional
        The weighted misfit to allow.
    strength : float, optional
        The prior's weight, such as ``result.strength`` for similar data. Larger is smoother.
    groups : array of int, optional
        Labels of the samples that are held out together, such as lines or views; negative for never.
        By default as the operator declares, and else each sample alone.
    outliers : bool or None
        Leave out outliers. If False they are fitted, with a warning. If None, nobody looks for them.
    max_iter : int, optional
        The most iterations; by default 5000.
    tol : float
        The relative violation of a constraint, and change of the image in an iteration, to allow.
    callback, progress
        As for `solve`.
    count_search : bool
        Whether `max_iter`, `callback` and the result's count and history include the search. If False,
        each of its trials has a `max_iter` of its own, as any side trial has anyway.
    seed : int
        Chooses the held-out samples.
    x0 : array, optional
        An image to start from, which saves iterations if it is close. If it was made from these data,
        give `strength` too: it has seen the samples that a search would hold out.

    Returns
    -------
    Result
        Its status is "poor_fit" if the image leaves far more than noise unexplained, or the data hold
        nothing else. Its details are ``strength``; ``radius``, as given, or else the weighted misfit
        reached; ``misfit``, that misfit relative to the data; ``noise_level``, the deviation of a sample's
        noise; ``unexplained``, how many times that the image leaves where the signal is; and
        ``held_out_error``, the relative error on the held-out samples with their noise, or None without a
        search. Its ``evidence`` holds the residual, the wild samples and the search's trials.

    Examples
    --------
    >>> import numpy as np, cfpimaging as cfp
    >>> steps = np.repeat([0.0, 1.0, 0.3], 100)
    >>> noisy = steps + np.random.default_rng(0).normal(0, 0.1, 300)
    >>> result = cfp.fit(np.eye(300), noisy, cfp.sets.TotalVariation())
    >>> print(result.status, np.std(result.x - steps) < 0.04)
    converged True
    """
    began = time.perf_counter()
    noise = None if noise is None else number(noise, "noise", at_least=0)
    strength = None if strength is None else number(strength, "strength", above=0)
    radius = None if radius is None else number(radius, "radius", at_least=0)
    max_iter = _MAX_ITER if max_iter is None else integer(max_iter, "max_iter", at_least=0)
    tol, seed = number(tol, "tol", at_least=0), integer(seed, "seed", at_least=0)
    at_most_one_closeness({"noise": noise, "radius": radius, "strength": strength})
    checked_callback(callback)
    data, used, seen_noise = _checked_data(as_operator(A), y, weights)
    radius = radius if noise is None else noise * math.sqrt(used.sum())
    labels = data.A.sample_groups() if groups is None else _checked_groups(groups, data.A, y)
    labels = np.where(used, labels, -1)  # a sample that was left out can test nothing
    prior = TotalVariation() if prior is None else as_function(prior, "prior")
    problem = pose([data, *as_list(constraints)], x0, minimize=prior, shape=shape)
    start, others = problem.start, list(problem._given[1:])

    with one_blas_thread(), contextlib.closing(Progress(progress, max_iter)) as bar:
        has_prox = prior.as_splits(start) is not None
        stand_in = prior if has_prox else with_prox(prior)
        path = Path(start, stand_in, others, max_iter, tol, callback, bool(count_search), bar, began)
        run = Run(path, data, labels, seed, seen_noise, strength, radius)
        result = run.finish(leave_out=outliers, exact_prior=None if has_prox else prior)
    warnings = doubts(problem, shape_given=shape is not None) | result.warnings
    return dataclasses.replace(result, warnings=warnings, _state=None)


def _checked_data(
    A: RowOperator, y: ArrayLike, weights: ArrayLike | None
) -> tuple[Data, Array, float | None]:
    """The weighted data, which of them are used, and their noise if they show it."""
    if weights is None:
        data = Data(A, y)
        return data, np.ones(A.dimsd, bool), roughness(data.y) if A.smooth_data else None
    roots = _per_sample(finite_array(weights, "weights", real=True), "weights", A, y)
    if roots.min() < 0 or not roots.any():
        raise ValueError(f"weights must be at least 0 and not all 0; the least is {roots.min():g}")
    values, roots = floating(y, "y"), np.sqrt(roots)
    if values.size == roots.size:
        # A sample of weight 0 may be NaN. If the sizes differ, `Data` says so.
        values = np.where(roots.reshape(values.shape) > 0, values, 0)
    plain = Data(A, values)
    return plain.weighted(roots), roots > 0, roughness(plain.y, roots) if A.smooth_data else None


def _per_sample(values: Array, name: str, A: RowOperator, y: ArrayLike) -> Array:
    """One value for each sample, shaped like the data of `A`."""
    if values.size == A.shape[0]:
        return A.as_data(values, name)
    for layout in (A.dimsd, np.shape(y)):
        with contextlib.suppress(ValueError):
            return np.broadcast_to(values, layout).reshape(A.dimsd)
    raise ValueError(f"{name} must have the data's shape, {A.dimsd}, or broadcast to it; got {values.shape}")


def _checked_groups(groups: ArrayLike, A: RowOperator, y: ArrayLike) -> Array:
    """Labels from 0 up in the same order, and −1 for those that were negative."""
    labels = _per_sample(finite_array(groups, "groups", real=True), "groups", A, y)
    return np.where(labels < 0, -1, np.unique(labels, return_inverse=True)[1].reshape(labels.shape))
