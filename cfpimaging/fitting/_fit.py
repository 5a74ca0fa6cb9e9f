"""`fit`, and the checks of its arguments."""

import contextlib
import dataclasses
import functools
import math
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.blas import one_blas_thread
from .._core.checks import Shape, as_list, at_most_one_closeness, checked_callback, integer, number
from .._core.estimates import TOL, roughness
from .._core.progress import Progress
from .._core.rules import Rule, checked_rules, reason_to_stop
from ..engine import Method, Result, State
from ..engine._problem import pose
from ..engine._verdict import doubts
from ..sets import Constraint, TotalVariation, as_function
from ._arguments import checked_data, checked_groups, checked_likelihood, operator_of
from ._data import Data
from ._likelihood import LIKELIHOODS
from ._own_run import OwnRun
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
    x0: ArrayLike | Result | None = None,
    likelihood: str | None = None,
    channel_axis: int | None = None,
    method: Method | None = None,
    stop: Rule | Iterable[Rule] | None = None,
    _as_given: bool = False,
) -> Result:
    """The image that the prior likes best, of those that explain noisy data as closely as they deserve.

    It minimises ½‖A x − y‖² + strength·prior(x) within the constraints. Unless `strength`, `radius` or
    `noise` is given, an eighth of the samples is held out, and the strength that predicts them best is
    taken; for denoising and inpainting, the one with the least estimated error. The final image uses all.

    Parameters
    ----------
    A : operator
        Ours, any PyLops or SciPy operator, an array or a sparse matrix; real or complex. Or a pair of
        functions, the operator and its adjoint; or None, to denoise or inpaint `y` itself.
    y : array
        The data. Masked entries are left out.
    prior : function, optional
        What to minimise; by default `TotalVariation`. Its scale does not matter.
    constraints : list of sets
        What else you know of the image.
    shape : tuple of int, optional
        Of the image, if neither `A` nor the sets say.
    weights : array, optional
        Each sample's inverse variance, up to a common factor. 0 leaves it out, and it may then be NaN.
        For a ``pylops.VStack``, one for each of its parts will do; without any, the search finds those.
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
        Leave out outliers, and the samples for which a blur wrongly takes the scene beyond the frame to be
        dark. If False they are fitted, with a warning. If None, nobody looks for them.
    max_iter : int, optional
        The most iterations; by default 5000.
    tol : float
        The relative violation of a constraint, and change of the image in an iteration, to allow.
    callback, stop, progress
        As for `solve`.
    count_search : bool
        Whether `max_iter`, `callback` and the result's count and history include the search. If False,
        each of its trials has a `max_iter` of its own, as any side trial has anyway.
    seed : int
        Chooses the held-out samples.
    x0 : array or Result, optional
        An image to start from, which saves iterations if it is close. If it was made from these data,
        give `strength` too: it has seen the samples that a search would hold out.
    likelihood : {"gaussian", "poisson", "absolute"}, optional
        The data term: ½‖A x − y‖²; Σ μ − y·log μ with μ = A x, for counts; or ``Σ |A x − y|``, for noise
        with many wild values. By default it is the first, with a warning if the data call for another.
    channel_axis : int, optional
        That of the image's colours, or other channels. Total variation then spans them. If the prior is
        left to us, ``result.prior`` is the one that was taken.
    method : optional
        As for `solve`. It makes the final image, at the misfit that the quickest method has reached.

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
    rules = checked_rules(checked_callback(callback), stop)
    A = operator_of(A, y, shape)
    values, roots = checked_data(A, y, weights)
    own = checked_likelihood(likelihood, values, {"noise": noise, "radius": radius, "method": method})
    plain = Data(A, values, own)
    data = plain if roots is None else plain.weighted(roots)
    used = np.ones(A.dimsd, bool) if roots is None else roots > 0
    radius = radius if noise is None else noise * math.sqrt(used.sum())
    labels = A.sample_groups() if groups is None else checked_groups(groups, A, y)
    labels = np.where(used, labels, -1)  # a sample that was left out can test nothing
    chosen = TotalVariation() if prior is None else as_function(prior, "prior")
    chosen = chosen if channel_axis is None else chosen._with_channels(channel_axis)
    x0 = x0.x if isinstance(x0, Result) else x0
    problem = pose([data, *as_list(constraints)], x0, minimize=chosen, shape=shape)
    start, others = problem.start, list(problem._given[1:])
    if own is LIKELIHOODS["poisson"] and np.iscomplexobj(start):
        raise TypeError('likelihood="poisson" needs a real operator and a real image')
    seen_noise = roughness(plain.y, roots) if A.smooth_data else None

    with one_blas_thread(), contextlib.closing(Progress(progress, max_iter)) as bar:
        has_prox = chosen.as_splits(start) is not None
        stand_in = chosen if has_prox else with_prox(chosen)
        watch = functools.partial(reason_to_stop, rules) if rules else None
        path = Path(start, stand_in, others, max_iter, tol, watch, bool(count_search), bar, began)
        course = path, data, labels, seed, seen_noise, strength, radius
        channels = channel_axis if prior is None else None
        run = Run(*course) if _as_given else OwnRun(*course, likelihood is None, channels, x0 is not None)
        result = run.finish(outliers, method, None if has_prox or own else chosen)
    warnings = doubts(problem, shape is not None, np.shape(y)) | result.warnings
    return dataclasses.replace(result, warnings=warnings, _state=None)
