"""Sets that bound the misfit to measured data."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.ndimage
import scipy.special
from numpy.typing import ArrayLike

from .._core.checks import Array, finite_array, floating, in_precision, like, norm, number
from .._core.counts import poisson_prox
from ..operators import as_operator
from . import _spectral
from ._constraint import Constraint, fraction_of_radius
from ._piece import Split, fitted, forward
from ._simple import Ball
from ._thresholds import project_by_prox
from ._transformed import Transformed

_NEIGHBOURS = 25  # counts over which a small mean is estimated
_DIVERGENCE_A_COUNT = 0.5  # expected of a count whose mean is large, as half a squared normal value is
#: The means for which it is worked out instead, and the counts that they can give.
_SMALL_MEANS, _OUTCOMES = np.geomspace(1e-3, 20, 60), np.arange(80)[:, None]


class Residual(Transformed):
    """{x: ‖A x − y‖₂ ≤ radius}: the images that explain noisy data.

    The projection is exact for orthonormal rows and for a small stored matrix.

    Parameters
    ----------
    A : operator
        Ours, any PyLops or SciPy operator, an array or a sparse matrix.
    y : array
        The data.
    radius : float
        About σ √m for m samples with noise of deviation σ.

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging import sets
    >>> near = sets.Residual(np.eye(2), [3, 4], radius=1)
    >>> near.misfit([0, 0]), near.project([0, 0]).round(6).tolist()
    (5.0, [2.4, 3.2])
    """

    _measured = True

    def __init__(self, A: Any, y: ArrayLike, radius: float) -> None:
        A = as_operator(A)
        ball = Ball(A.as_data(y), radius)
        super().__init__(A, ball)
        self.y, self.radius = ball.center, ball.radius
        self._dtype = A._data_dtype(self.y.dtype)

    @functools.cached_property
    def _spectra(self) -> dict[np.dtype, _spectral.Spectrum]:
        """Those made so far, by the image's dtype."""
        return {}

    @functools.cached_property
    def _gradients(self) -> dict[np.dtype, Callable[[Array], tuple[Array, float]]]:
        """The operator's `misfit_gradient` for our data, by the image's dtype."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        # Both hold closures, which cannot be pickled. They are made again when needed.
        return {name: value for name, value in vars(self).items() if name not in ("_spectra", "_gradients")}

    def as_residual(self) -> "Residual":
        return self

    def misfit(self, x: ArrayLike) -> float:
        """‖A x − y‖."""
        x = self._image(x)
        if not x.any():  # as at most starts
            return norm(self.y)
        return norm(self.A._matvec(x) - in_precision(self.y, x.dtype).ravel())

    def _gradient(self, x: Array) -> tuple[Array, float]:
        """The gradient of ½‖A x − y‖², and ‖A x − y‖."""
        if x.dtype not in self._gradients:
            self._gradients[x.dtype] = self.A.misfit_gradient(in_precision(self.y, x.dtype))
        gradient, square = self._gradients[x.dtype](x)
        return like(gradient, x), math.sqrt(square)

    def _misfit_of(self, product: Array) -> float:
        """Given the product of the image with the operator of `as_split`."""
        return norm(product - self.y)

    def _penalty_prox(self, v: Array, step: float) -> Array:
        """The proximal map of ½‖v − y‖², which takes the ball's place where a weight is held."""
        return v + step / (1 + step) * (in_precision(self.y, v.dtype) - v)

    def _is_exact(self, x: Array) -> bool:
        return _spectral.has_spectrum(self.A)

    def _spectrum(self, x: Array) -> _spectral.Spectrum:
        if x.dtype not in self._spectra:
            self._spectra[x.dtype] = _spectral.spectrum(self.A, self.y, x.dtype)
        return self._spectra[x.dtype]

    def project(self, x: ArrayLike) -> Array:
        x = self._image(x)
        if not self._is_exact(x):
            return super().project(x)
        return _spectral.project(self._spectrum(x), x, self.radius)

    def _coefficients(self, x: Array) -> Array:
        v = forward(self.A, x)
        return v.astype(np.result_type(v, np.complex64), copy=False) if self.y.dtype.kind == "c" else v

    def as_split(self, x: Array) -> Split:
        ball = self.constraint._plain_split()
        return ball._replace(operator=self.A, target=None if self.radius else self.y)

    def _violation(self, x: Array, scale: float) -> float:
        return self._violation_by(self.misfit(x), x, scale)

    def _violation_by(self, misfit: float, x: Array, scale: float) -> float:
        """`_violation`, for a method that has the misfit already."""
        size = norm(self.y) or scale * self.A.spectral_norm
        return fraction_of_radius(misfit - self.radius, self.radius, size, x.dtype)

    def _flaw(self, x: Array) -> str | None:
        if x.dtype in self._spectra:  # a verdict is not worth an SVD of its own
            least = self._spectra[x.dtype].floor ** 0.5
            if least > self.radius + np.finfo(x.dtype).eps ** 0.5 * norm(self.y):
                kind = "image" if x.dtype.kind == "c" else "real image"
                return f"no {kind} has a misfit below {least:.3g}; allow for noise with a larger Residual"
        return super()._flaw(x)


class Poisson(Transformed):
    """{x: Σ μ − c + c log(c / μ) ≤ bound}, with μ = A x + background: the images that explain counts c.

    Parameters
    ----------
    A : operator
        Gives the expected counts.
    counts : array
        Measured, at least 0.
    bound : float, optional
        On the Kullback–Leibler divergence. By default about what the true image gives: a half for each
        count, and less where the counts around it are nearly all zero.
    background : float or array
        Expected counts that do not come from the image.

    References
    ----------
    Bertero, Boccacci, Talenti, Zanella and Zanni, "A Discrepancy Principle for Poisson Data", 2010.

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging import sets
    >>> counted = sets.Poisson(np.eye(2), counts=[100, 400])
    >>> counted.bound
    1.0
    >>> counted.value([105, 390]), counted.value([150, 400]) > 0  # inside, and outside
    (0.0, True)
    """

    _measured = True

    def __init__(
        self, A: Any, counts: ArrayLike, bound: float | None = None, background: ArrayLike = 0.0
    ) -> None:
        A = as_operator(A)
        self.counts = A.as_data(counts, "counts", real=True)
        extra = fitted(finite_array(background, "background", real=True), self.counts, "background")
        for name, values in (("counts", self.counts), ("background", extra)):
            if values.min() < 0:
                raise ValueError(f"{name} must be at least 0, but the least is {values.min():g}")
        self.bound = _expected_divergence(self.counts) if bound is None else number(bound, "bound", above=0)
        super().__init__(A, _Divergence(self.counts, extra, self.bound))
        self._dtype = self.counts.dtype


def _expected_divergence(counts: Array) -> float:
    """About the divergence of the counts from their true means, which their neighbourhoods stand in for.

    A zero may come from a mean of zero, and then adds nothing. So only the counts above zero are summed,
    each standing for the 1 / P(count > 0) draws that it takes to get one.
    """
    means, outcomes = _SMALL_MEANS, _OUTCOMES
    chances = np.exp(outcomes * np.log(means) - means - scipy.special.gammaln(outcomes + 1))
    expected = (chances * scipy.special.kl_div(outcomes, means)).sum(axis=0) / (1 - chances[0])
    local = scipy.ndimage.uniform_filter(counts, math.ceil(_NEIGHBOURS ** (1 / counts.ndim)))
    each = np.interp(local[counts > 0], means, expected, right=_DIVERGENCE_A_COUNT)
    return max(float(each.sum()), _DIVERGENCE_A_COUNT)


class _Divergence(Constraint):
    """The values A x that `Poisson` allows. Given its projection, no method takes the logarithm of μ ≤ 0."""

    def __init__(self, counts: Array, background: Array, bound: float) -> None:
        self._counts, self._background, self._bound = counts.astype(float), background, bound

    def _divergence(self, v: Array) -> float:
        return float(scipy.special.kl_div(self._counts, v).sum())

    def _prox(self, v: Array, step: float) -> Array:
        return poisson_prox(v, self._counts, step)

    def project(self, x: ArrayLike) -> Array:
        x = floating(x).real
        background = in_precision(self._background, x.dtype)
        if self._divergence(x + background) <= self._bound:
            return x.copy()
        return project_by_prox(x + background, self._divergence, self._prox, self._bound) - background

    def _violation(self, x: Array, scale: float) -> float:
        # The set's own size: near the counts, the divergence is Σ (μ − c)² / 2c.
        radius = math.sqrt(2 * self._bound * self._counts.mean())
        return fraction_of_radius(norm(x - self.project(x)), radius, norm(self._counts) or scale, x.dtype)
