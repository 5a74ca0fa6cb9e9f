"""The base of all our operators: a PyLops operator that can hand out its rows."""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pylops
from numpy.typing import DTypeLike

from .._core import fft
from .._core.checks import Array, Shape, as_indices, floating, in_precision, like, norm


class RowOperator(pylops.LinearOperator):
    """A complex-linear PyLops operator with row access.

    Parameters
    ----------
    dims, dimsd : tuple of int
        Shapes of the image and of the data.
    dtype : dtype
        Says whether the entries are real or complex. Results take the precision of the input.

    Attributes
    ----------
    orthonormal_rows : bool
        Whether A Aᴴ = I.
    orthonormal_columns : bool
        Whether Aᴴ A = I.
    """

    orthonormal_rows = False
    orthonormal_columns = False
    _adjoint_holds = True
    _cheap_rows = True  # False where a row costs a whole adjoint

    def __init__(self, dims: Shape, dimsd: Shape, dtype: DTypeLike) -> None:
        super().__init__(dtype=np.dtype(dtype), dims=dims, dimsd=dimsd, explicit=False)
        self._norms: Array | None = None

    def dot(self, x: Any) -> Any:
        # PyLops takes no lists, and no image for an operator whose input is flat.
        if isinstance(x, list | tuple):
            x = np.asarray(x)
        if (
            isinstance(x, np.ndarray)
            and len(self.dims) == 1
            and x.ndim > 1
            and x.size == self.shape[1] != len(x)
        ):
            x = x.ravel()
        return super().dot(x)

    def row(self, i: int) -> Array:
        """Row `i`, flat: ``A.row(i) @ x.ravel() == A.matvec(x.ravel())[i]``."""
        i, count = operator.index(i), self.shape[0]
        if not -count <= i < count:
            raise IndexError(f"row {i} is out of range for an operator with {count} rows")
        return self._row(i % count).ravel()

    def rows(self, indices: Sequence[int] | Array | slice) -> "RowOperator":
        """The operator made of the given rows (integers, a slice or a boolean mask), in that order."""
        return self._rows(as_indices(indices, self.shape[0]))

    def row_norms(self) -> Array:
        """The Euclidean length of every row, flat and read-only."""
        if self._norms is None:
            self._norms = np.asarray(self._row_norms(), dtype=float).ravel()
            self._norms.flags.writeable = False
        return self._norms

    # A subclass gives these three, and overrides the rest where it knows a quicker way. The first two
    # take floating arrays shaped like `dims` and `dimsd`, keep their precision and never write to them.

    def _forward(self, x: Array) -> Array:
        raise NotImplementedError

    def _adjoint_of(self, y: Array) -> Array:
        raise NotImplementedError

    def _row(self, i: int) -> Array:
        raise NotImplementedError

    def _rows(self, indices: Array) -> "RowOperator":
        return _Selection(self, indices)

    def _row_norms(self) -> Array:
        return np.array([np.linalg.norm(self._row(i)) for i in range(self.shape[0])])

    # What an operator can offer to the sets and the engine.

    def _stored(self) -> Any:
        """The entries as an array or a CSR matrix, if they are held in memory; else None."""
        return None

    @functools.cached_property
    def _norm(self) -> float:
        """An estimate of the largest singular value, good to a few per cent."""
        if self.orthonormal_rows or self.orthonormal_columns:
            return 1.0
        if self._grams is not None:
            return math.sqrt(self._grams[0].max())
        x, square = np.random.default_rng(0).standard_normal(self.shape[1]), 0.0
        for _ in range(30):
            x = self._rmatvec(self._matvec(x / np.linalg.norm(x)))
            previous, square = square, float(np.linalg.norm(x))
            if square <= 1.01 * previous:
                break
        return math.sqrt(square)

    def _blocks(self) -> list[Array] | None:
        """Groups of rows that are cheap to apply together (views, say), in a good order to visit."""
        return None

    def _fourier_gram(self) -> Array | None:
        """The eigenvalues of AᴴA, laid out as by ``numpy.fft.fftn``, if the DFT diagonalises it."""
        return None

    @functools.cached_property
    def _grams(self) -> tuple[Array, Array] | None:
        """`_fourier_gram`, and its form for real images: that of Re AᴴA, laid out as by ``rfftn``."""
        gram = self._fourier_gram()
        if gram is None:
            return None
        return gram, (gram + fft.mirrored(gram))[..., : gram.shape[-1] // 2 + 1] / 2

    def _mirror_rows(self) -> Array | None:
        """For DFT rows: the index of each row's conjugate, or −1 where that one is left out."""
        return None

    def _sweep(self, x: Array, lower: Array, upper: Array, relaxation: float, order: Array) -> float:
        """Project flat `x`, in place, toward lower ≤ Re(row·x) ≤ upper for each row of `order` in turn.

        ``lower is upper`` means equations, which may be complex. Rows of zeros are skipped.
        Returns the sum of the squared distances that the rows found.
        """
        from ._matrix import Matrix

        total = 0.0
        height = max(1, 2**20 // self.shape[1])
        for start in range(0, len(order), height):
            indices = order[start : start + height]
            block = Matrix(self._dense_rows(indices))
            low = lower[indices]
            high = low if lower is upper else upper[indices]
            total += block._sweep(x, low, high, relaxation, np.arange(len(indices)))
        return total

    def _pull(self, x: Array, lower: Array, upper: Array, weights: Array) -> tuple[Array, float]:
        """Σ wᵢ dᵢ and Σ wᵢ ‖dᵢ‖², where dᵢ is the step that `_sweep` would take from flat `x` for row i."""
        misses = self._misses(x, lower, upper)
        steps = in_precision(misses * (weights / self._squares), x.dtype)
        return -like(self._rmatvec(steps), x), float(np.vdot(misses, steps).real)

    def _misses(self, x: Array, lower: Array, upper: Array) -> Array:
        """By how much each row's product lies outside its bounds."""
        products = self._matvec(x)
        return products - lower if lower is upper else products.real - products.real.clip(lower, upper)

    @functools.cached_property
    def _squares(self) -> Array:
        """The rows' squared lengths, with infinity for a row of zeros so that it is skipped."""
        squares = np.ones(1) if self.orthonormal_rows else self.row_norms() ** 2
        return np.where(squares > 0, squares, np.inf)

    def _dense_rows(self, indices: Array) -> Array:
        return np.stack([self._row(i).ravel() for i in indices])

    def _matvec(self, x: Array) -> Array:
        return self._forward(floating(x).reshape(self.dims)).ravel()

    def _rmatvec(self, y: Array) -> Array:
        return self._adjoint_of(floating(y, "y").reshape(self.dimsd)).ravel()


class Probed(RowOperator):
    """An operator of the user's, whose orthonormality is found out by trial."""

    @functools.cached_property
    def orthonormal_rows(self) -> bool:  # type: ignore[override]
        return self.shape[0] <= self.shape[1] and self._undoes(self._matvec, self._rmatvec, self.shape[0])

    @functools.cached_property
    def orthonormal_columns(self) -> bool:  # type: ignore[override]
        return self.shape[0] >= self.shape[1] and self._undoes(self._rmatvec, self._matvec, self.shape[1])

    def _undoes(self, second: Callable[[Array], Array], first: Callable[[Array], Array], size: int) -> bool:
        """One random vector decides: only the identity returns it."""
        probe = np.random.default_rng(0).standard_normal(size)
        return norm(second(first(probe)) - probe) <= 1e-2 * np.sqrt(np.finfo(self.dtype).eps) * norm(probe)


class _Selection(RowOperator):
    """Some rows of an operator that has no cheaper way than to apply all of them."""

    def __init__(self, whole: RowOperator, indices: Array) -> None:
        super().__init__(whole.dims, indices.shape, whole.dtype)
        self._whole, self._indices, self._cheap_rows = whole, indices, whole._cheap_rows
        self.orthonormal_rows = whole.orthonormal_rows and len(np.unique(indices)) == len(indices)

    def _forward(self, x: Array) -> Array:
        return self._whole._forward(x).ravel()[self._indices]

    def _adjoint_of(self, y: Array) -> Array:
        spread = np.zeros(self._whole.shape[0], y.dtype)
        np.add.at(spread, self._indices, y)
        return self._whole._rmatvec(spread)

    def _row(self, i: int) -> Array:
        return self._whole._row(self._indices[i])

    def _rows(self, indices: Array) -> RowOperator:
        return self._whole._rows(self._indices[indices])

    def _row_norms(self) -> Array:
        return self._whole.row_norms()[self._indices]
