"""Any set, applied to a transform or to a region of the image."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, Shape, as_mask, floating, like, squared_norm
from ..operators import RowOperator, as_operator
from ._constraint import Constraint, Cut, flaw_of
from ._piece import Split, adjoint, forward
from ._proximal import as_constraint


class Transformed(Constraint):
    """{x: A x lies in `constraint`}, such as a box on the gradient or a ball on wavelet coefficients.

    The projection is exact if the rows of `A` are orthonormal, which is found out for you. Otherwise
    methods project A x onto `constraint`, and move x along the adjoint of that change.

    Parameters
    ----------
    A : operator
        Ours, any PyLops or SciPy operator, an array or a sparse matrix.
    constraint : Constraint
        It sees A x, shaped like ``A.dimsd``.

    References
    ----------
    Byrne, "Iterative Oblique Projection onto Convex Sets and the Split Feasibility Problem", 2002.

    Examples
    --------
    >>> from cfpimaging import sets
    >>> import cfpimaging as cfp
    >>> gentle = sets.Transformed(cfp.operators.Gradient((2,)), sets.Box(-1, 1))
    >>> cfp.solve([gentle], nearest=[0.0, 5.0]).x.round(3).tolist()
    [2.0, 3.0]
    """

    def __init__(self, A: Any, constraint: Constraint) -> None:
        self.A, self.constraint = as_operator(A), as_constraint(constraint, "constraint")
        self.shape = self.A.dims
        # A complex transform, a Fourier one say, does not by itself make the image complex.
        self._dtype = self.constraint._dtype
        if self.A._needs_real_image:
            self.real = True
        if self.constraint._measured:
            self._measured = True
        if type(self) in (Transformed, Region):  # other subclasses are known by their own names
            self.name = f"{type(self).__name__}({self.constraint.name})"

    def _image(self, x: ArrayLike) -> Array:
        x = floating(x)
        if x.size != self.A.shape[1]:
            raise ValueError(f"{self.name} needs an image of shape {self.shape}, got {x.shape}")
        return x

    def _sample(self, x: Array) -> Array:
        """Something with the shape and dtype of A x, for questions that need no values."""
        return np.broadcast_to(np.zeros((), self.A._data_dtype(x.dtype)), self.A.dimsd)

    def value(self, x: ArrayLike) -> float:
        return self.constraint._excess(forward(self.A, self._image(x)))

    def subgradient(self, x: ArrayLike) -> Array:
        x = self._image(x)
        return adjoint(self.A, self.constraint._call("subgradient", forward(self.A, x)), x.shape)

    def project(self, x: ArrayLike) -> Array:
        x = self._image(x)
        if not self._is_exact(x):
            return super().project(x)
        v = forward(self.A, x)
        return x + adjoint(self.A, self.constraint._call("project", v) - v, x.shape)

    def _is_exact(self, x: Array) -> bool:
        return self.A.orthonormal_rows and self.constraint._is_exact(self._sample(x))

    def _cut(self, x: Array) -> Cut | None:
        if self._is_exact(x):
            return super()._cut(x)
        return self._inner_cut(x)

    def _cuts(self, x: Array) -> list[Cut]:
        if self._is_exact(x):
            return super()._cuts(x)
        return [self._for_images(cut, x) for cut in self.constraint._cuts(self._coefficients(x))]

    def _inner_cut(self, x: Array) -> Cut | None:
        """The cut that `constraint` makes at A x, as a half-space of images."""
        cut = self.constraint._cut(self._coefficients(x))
        return None if cut is None else self._for_images(cut, x)

    def _for_images(self, cut: Cut, x: Array) -> Cut:
        """⟨normal, A z⟩ = ⟨Aᴴ normal, z⟩, so the adjoint turns a cut for A x into one for x."""
        return Cut(cut.excess, like(self.A._rmatvec(cut.normal), x))

    def _coefficients(self, x: Array) -> Array:
        """A x, as `constraint` is to see it."""
        return forward(self.A, x)

    def _sweep(self, x: Array, relaxation: float, order: Array | None = None) -> tuple[Array, float]:
        if self._is_exact(x) or not self.constraint._is_exact(self._sample(x)):
            return super()._sweep(x, relaxation)
        return self._descend(x, relaxation)

    def _descend(self, x: Array, relaxation: float) -> tuple[Array, float]:
        """Byrne's split-feasibility step, with the length of steepest descent.

        It is never longer than the subgradient projection, and unlike that one it settles at the
        least-squares image when noise leaves the set empty.
        """
        cut = self._inner_cut(x)
        square = 0.0 if cut is None else squared_norm(cut.normal)
        if cut is None or square == 0:
            return x, 0.0
        length = relaxation / squared_norm(self.A._matvec(cut.normal / math.sqrt(square)))
        return x - length * cut.normal, length * (2 * cut.excess - length * square)

    def as_split(self, x: Array) -> Split | None:
        inner = self.constraint.as_split(self._sample(x))
        if inner is None:
            return None
        operator = self.A if inner.operator is None else Chain(inner.operator, self.A)
        return Split(operator, inner.prox, target=inner.target)

    def _violation(self, x: Array, scale: float) -> float:
        return self.constraint._violation(forward(self.A, x), scale * self.A.spectral_norm)

    def _flaw(self, x: Array) -> str | None:
        # It shows only at a least-squares image, which passes over rows do not seek.
        return None if self._parts > 1 else flaw_of(self._inner_cut(x))

    def _is_sound(self) -> bool:
        return self.A._adjoint_holds and self.constraint._is_sound()

    def _reach(self, x: Array) -> float:
        return self.constraint._reach(forward(self.A, x)) if self.A.orthonormal_columns else math.inf


class Region(Transformed):
    """{x: the pixels under `mask` lie in `constraint`}; the other pixels are free.

    Parameters
    ----------
    mask : array of bool, or of zeros and ones
        Shaped like the image.
    constraint : Constraint
        It sees a rectangular region as a small image, and any other as the flat ``x[mask]``.

    Examples
    --------
    >>> from cfpimaging import sets
    >>> sets.Region([True, True, False], sets.FixedMean(0)).project([1, 3, 7]).tolist()
    [-1.0, 1.0, 7.0]
    """

    def __init__(self, mask: ArrayLike, constraint: Constraint) -> None:
        self.mask = as_mask(mask)
        if not self.mask.any():
            raise ValueError("mask must select at least one pixel, but it is False everywhere")
        extent = tuple(int(np.ptp(index)) + 1 for index in np.nonzero(self.mask))
        count = int(self.mask.sum())
        is_rectangle = math.prod(extent) == count
        super().__init__(_Pixels(self.mask, extent if is_rectangle else (count,)), constraint)
        self.is_pointwise = self.constraint.is_pointwise

    def project(self, x: ArrayLike) -> Array:
        x = self._image(x)
        inside = self.constraint._call("project", forward(self.A, x))
        result = x.astype(np.result_type(x, inside))
        result[self.mask.reshape(x.shape)] = inside.ravel()
        return result


class _Pixels(RowOperator):
    """x → x[mask], in the shape `dimsd`."""

    orthonormal_rows = True

    def __init__(self, mask: Array, dimsd: Shape) -> None:
        super().__init__(mask.shape, dimsd, np.float64)
        self._mask, self.orthonormal_columns = mask, bool(mask.all())

    def _forward(self, x: Array) -> Array:
        return x[self._mask]

    def _adjoint_of(self, y: Array) -> Array:
        result = np.zeros(self.dims, y.dtype)
        result[self._mask] = y.ravel()
        return result


class Chain(RowOperator):
    """second · first. Unlike PyLops' product it does not mind if the shapes between them differ."""

    def __init__(self, second: RowOperator, first: RowOperator) -> None:
        super().__init__(first.dims, second.dimsd, np.result_type(first.dtype, second.dtype))
        self._second, self._first = second, first

    def _forward(self, x: Array) -> Array:
        return self._second._matvec(self._first._matvec(x))

    def _adjoint_of(self, y: Array) -> Array:
        return self._first._rmatvec(self._second._rmatvec(y))
