"""Sets that bound the misfit to measured data."""

import math
from typing import Any

import numpy as np
import scipy.special
from numpy.typing import ArrayLike

from .._core.checks import Array, finite_array, floating, in_precision, norm, number
from ..operators._base import RowOperator
from ..operators._foreign import as_operator
from . import _spectral
from ._constraint import Constraint, fraction_of_radius
from ._piece import Split, fit, forward
from ._simple import Ball
from ._thresholds import project_by_prox
from ._transformed import Transformed


def checked_data(values: ArrayLike, A: RowOperator, name: str, *, real: bool = False) -> Array:
    """A finite copy of `values`, shaped like the data of `A`."""
    data = finite_array(values, name, real=real)
    shaped = np.squeeze(data).shape
    expected = tuple(size for size in A.dimsd if size != 1)
    if data.size != A.shape[0] or (len(shaped) > 1 and len(expected) > 1 and shaped != expected):
        hint = ""
        if data.size == A.shape[1] and hasattr(A, "mask"):
            hint = f"; for a full grid of samples, pass {name}[A.mask]"
        elif shaped == expected[::-1]:
            hint = "; is it transposed?"
        raise ValueError(
            f"{name} must have one value for each of the {A.shape[0]} rows of A, in shape {A.dimsd} "
            f"or flat; got shape {data.shape}{hint}"
        )
    largest, limit = float(abs(data).max()), float(np.finfo(data.dtype).max) ** 0.39
    if largest and not 1 / limit < largest < limit:
        raise ValueError(
            f"{name} reaches {largest:.3g}, but {data.dtype} can square and sum only data that reach between "
            f"{1 / limit:.0e} and {limit:.0e}; rescale them"
        )
    return data.reshape(A.dimsd)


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
    """

    _measured = True

    def __init__(self, A: Any, y: ArrayLike, radius: float) -> None:
        A = as_operator(A)
        ball = Ball(checked_data(y, A, "y"), radius)
        super().__init__(A, ball)
        self.y, self.radius = ball.center, ball.radius
        self._dtype = np.result_type(self.y, np.complex64) if A.dtype.kind == "c" else self.y.dtype
        self._forms: dict[np.dtype, _spectral.Spectrum] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_forms": {}}  # they hold closures

    def _is_exact(self, x: Array) -> bool:
        return _spectral.has_spectrum(self.A)

    def _form(self, x: Array) -> _spectral.Spectrum:
        if x.dtype not in self._forms:
            self._forms[x.dtype] = _spectral.spectrum(self.A, self.y, x.dtype)
        return self._forms[x.dtype]

    def project(self, x: ArrayLike) -> Array:
        x = self._image(x)
        return _spectral.project(self._form(x), x, self.radius) if self._is_exact(x) else super().project(x)

    def _coefficients(self, x: Array) -> Array:
        v = forward(self.A, x)
        return v.astype(np.result_type(v, np.complex64), copy=False) if self.y.dtype.kind == "c" else v

    def _split(self, x: Array) -> Split:
        ball = self.constraint._plain_split()
        return ball._replace(operator=self.A, target=None if self.radius else self.y)

    def _violation(self, x: Array, scale: float) -> float:
        misfit = norm(self.A._matvec(x) - in_precision(self.y, x.dtype).ravel())
        size = norm(self.y) or scale * self.A._norm
        return fraction_of_radius(misfit - self.radius, self.radius, size, x.dtype)

    def _flaw(self, x: Array) -> str | None:
        if x.dtype in self._forms:
            least = self._forms[x.dtype].floor ** 0.5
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
        On the Kullback–Leibler divergence. By default half the number of counts, which is about what
        the true image gives when most counts are above one.
    background : float or array
        Expected counts that do not come from the image.
    """

    _measured = True

    def __init__(
        self, A: Any, counts: ArrayLike, bound: float | None = None, background: ArrayLike = 0.0
    ) -> None:
        A = as_operator(A)
        self.counts = checked_data(counts, A, "counts", real=True)
        extra = fit(finite_array(background, "background", real=True), self.counts, "background")
        for name, values in (("counts", self.counts), ("background", extra)):
            if values.min() < 0:
                raise ValueError(f"{name} must be at least 0, but the least is {values.min():g}")
        self.bound = self.counts.size / 2 if bound is None else number(bound, "bound", above=0)
        super().__init__(A, _Divergence(self.counts, extra, self.bound))
        self._dtype = self.counts.dtype


class _Divergence(Constraint):
    """The same set for μ − background. Its projection keeps methods clear of the logarithm's edge."""

    def __init__(self, counts: Array, background: Array, bound: float) -> None:
        self._counts, self._background, self._bound = counts.astype(float), background, bound

    def _divergence(self, v: Array) -> float:
        return float(scipy.special.kl_div(self._counts, v).sum())

    def _prox(self, v: Array, step: float) -> Array:
        """The positive root of μ² − (v − step) μ − step·c, in the form that does not cancel."""
        half = (v - step) / 2
        larger = abs(half) + np.sqrt(half**2 + step * self._counts)
        return np.where(half >= 0, larger, step * self._counts / np.maximum(larger, 1e-300))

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
