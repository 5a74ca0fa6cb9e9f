"""The base of all our operators: a PyLops operator that can hand out its rows."""

import copy
import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pylops
from numpy.typing import ArrayLike, DTypeLike

from .._core import fft
from .._core.checks import (
    Array,
    Shape,
    as_indices,
    cached_names,
    complex_dtype,
    finite_array,
    floating,
    in_precision,
    like,
    norm,
    squared_norm,
    white_noise,
)

#: x → the gradient Aᴴ(A x − y), and ‖A x − y‖².
MisfitGradient = Callable[[Array], tuple[Array, float]]

_POWER_STEPS, _POWER_GROWTH = 30, 1.01  # the power method ends when its estimate grows by less
_ENTRIES_A_BLOCK = 2**20  # of rows that are stored for a sweep
#: Data may reach the largest number to this power. It is short of the square root, to leave room for sums
#: and for the operator's gain.
_DATA_EXPONENT = 0.39
#: Times the square root of the rounding: far above what rounding does to an identity, and far below any gain.
_IDENTITY_TOLERANCE = 1e-2


class Bounds(NamedTuple):
    """lower ≤ Re(row·x) ≤ upper for each row; or, with `equality`, row·x = lower, which may be complex."""

    lower: Array
    upper: Array
    equality: bool


class RowOperator(pylops.LinearOperator):
    """A PyLops operator with row access, which declares what it can do.

    A subclass defines ``_forward(x)`` and ``_adjoint_of(y)``. They take arrays shaped like `dims` and
    `dimsd`, keep their precision and never write to them. All else has a default. What a subclass
    declares beyond that earns it the fast methods of `solve` and `fit`.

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
    well_conditioned : bool
        Whether most of what A measures is measured about equally strongly. It earns `Accelerated`.
    has_block_pass : bool
        Whether `block_pass` and `block_bounds` are defined. It earns `DualBlocks`; in `fit`, only if
        `weighted` is defined too, to give such an operator again.
    smooth_data : bool
        Whether the data are smooth along their last axis but for the noise, as a CT view is. `fit`
        then reads the noise from them, and starts its search nearer to the end.
    well_seen : slice
        Along the image's first axis, the part that the data determine. `DualBlocks` does not wait for the
        rest to settle.

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging.operators import RowOperator
    >>> class RunningSum(RowOperator):
    ...     def _forward(self, x):
    ...         return np.cumsum(x)
    ...     def _adjoint_of(self, y):
    ...         return np.cumsum(y[::-1])[::-1]
    >>> A = RunningSum((3,), (3,), float)
    >>> (A @ [1, 2, 3]).tolist(), A.row(1).tolist()
    ([1.0, 3.0, 6.0], [1.0, 1.0, 0.0])
    """

    orthonormal_rows = False
    orthonormal_columns = False
    well_conditioned = False
    has_block_pass = False
    smooth_data = False
    well_seen = slice(None)
    _adjoint_holds = True  # False if a trial has shown that `_adjoint_of` is not the adjoint
    _cheap_rows = False  # True where a row costs far less than an adjoint
    _even_rows = False  # True if all entries of a row are equally large, as in a Fourier transform
    _interpolates = False  # True if it reads the image between its pixels, which blurs it a little
    _crowds = False  # True if its strong samples lie so close together that no image can take in their errors
    _one_unit = False  # True if rows differ in length by their nature, and not by their units
    _needs_real_image = False  # True if it drops an image's imaginary part, as a real FFT does
    _coil_axes: Shape = ()  # of the data: along these, a burst of interference hits all samples at once

    def __init__(self, dims: Shape, dimsd: Shape, dtype: DTypeLike) -> None:
        super().__init__(dtype=np.dtype(dtype), dims=dims, dimsd=dimsd, explicit=False)

    def dot(self, x: Any) -> Any:
        """``A @ x``. Unlike in PyLops, `x` may be a list, or an image where `dims` is flat."""
        if isinstance(x, list | tuple):
            x = np.asarray(x)
        if isinstance(x, np.ndarray) and x.ndim > 1 and len(self.dims) == 1:
            is_column = len(x) == self.shape[1]
            if x.size == self.shape[1] and not is_column:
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
        return self._norms

    @functools.cached_property
    def _norms(self) -> Array:
        norms = np.asarray(self._row_norms(), dtype=float).ravel()
        norms.flags.writeable = False
        return norms

    def weighted(self, factors: ArrayLike) -> "RowOperator":
        """The operator with each row multiplied by its factor, which can still do what this one can.

        Parameters
        ----------
        factors : float or array
            At least 0: one for all rows, or an array that broadcasts to the data. 0 leaves a row out.

        Returns
        -------
        RowOperator
        """
        array = finite_array(factors, "factors", real=True)
        if array.min() < 0:
            raise ValueError(f"factors must be at least 0, but the least is {array.min():g}")
        shaped = array.reshape(self.dimsd) if array.size == self.shape[0] else array
        try:
            shaped = np.broadcast_to(shaped, self.dimsd)
        except ValueError:
            raise ValueError(
                f"factors must broadcast to the data's shape {self.dimsd}, or be flat; got {array.shape}"
            ) from None
        return self._weighted(shaped)

    def as_data(self, values: ArrayLike, name: str = "y", *, real: bool = False) -> Array:
        """A finite copy of `values`, shaped like this operator's data; or an error that calls them `name`."""
        data = finite_array(values, name, real=real)
        shaped = np.squeeze(data).shape
        expected = tuple(size for size in self.dimsd if size != 1)
        if data.size != self.shape[0] or (len(shaped) > 1 and len(expected) > 1 and shaped != expected):
            hint = "; is it transposed?" if shaped == expected[::-1] else ""
            if data.size == self.shape[1] and self._grid_factors() is not None:
                hint = f"; for a full grid of samples, pass {name}[A.mask]"
            raise ValueError(
                f"{name} must have one value for each of the {self.shape[0]} rows of A, in shape "
                f"{self.dimsd} or flat; got shape {data.shape}{hint}"
            )
        largest, limit = float(abs(data).max()), float(np.finfo(data.dtype).max) ** _DATA_EXPONENT
        if largest and not 1 / limit < largest < limit:
            raise ValueError(
                f"{name} reaches {largest:.3g}, but {data.dtype} can square and sum only data that reach "
                f"between {1 / limit:.0e} and {limit:.0e}; rescale them"
            )
        return data.reshape(self.dimsd)

    # What a subclass defines. Only the first two have no default.

    def _forward(self, x: Array) -> Array:
        raise NotImplementedError

    def _adjoint_of(self, y: Array) -> Array:
        raise NotImplementedError

    def _row(self, i: int) -> Array:
        return self._rmatvec(np.eye(1, self.shape[0], i)[0]).conj()

    def _weighted(self, factors: Array) -> "RowOperator":
        from ._composed import Weighted  # late, since that file imports this one

        return Weighted(self, factors)

    def _rows(self, indices: Array) -> "RowOperator":
        from ._composed import Selection

        return Selection(self, indices)

    def _row_norms(self) -> Array:
        return np.array([np.linalg.norm(self._row(i)) for i in range(self.shape[0])])

    # Tools for subclasses.

    def _without_caches(self) -> Self:
        """A shallow copy that has forgotten what was worked out for this one, and so may be changed."""
        twin = copy.copy(self)
        for name in cached_names(type(self)):
            twin.__dict__.pop(name, None)
        return twin

    def _inherit_limits(self, *parts: "RowOperator") -> None:
        """For an operator made of `parts`: a wrong adjoint in any, or a need for real images, is its own."""
        self._adjoint_holds = all(part._adjoint_holds for part in parts)
        self._needs_real_image = any(part._needs_real_image for part in parts)

    def _data_dtype(self, image_dtype: np.dtype) -> np.dtype:
        """The dtype of A x."""
        return complex_dtype(image_dtype) if self.dtype.kind == "c" else image_dtype

    # What an operator can offer to the sets and the engine.

    def _stored(self) -> Any:
        """The entries as an array or a CSR matrix, if they are held in memory; else None."""
        return None

    @functools.cached_property
    def spectral_norm(self) -> float:
        """An estimate of the largest singular value, good to a few per cent."""
        if self.orthonormal_rows or self.orthonormal_columns:
            return 1.0
        if self._grams is not None:
            return math.sqrt(self._grams[0].max())
        x, square = white_noise(self.shape[1], self.dtype), 0.0
        for _ in range(_POWER_STEPS):
            x = self._rmatvec(self._matvec(x / norm(x)))
            previous, square = square, norm(x)
            if square <= _POWER_GROWTH * previous:
                break
        return math.sqrt(square)

    def misfit_gradient(self, y: Array) -> MisfitGradient:
        """The function x → (Aᴴ(A x − y), ‖A x − y‖²). Define it if you can beat two products."""

        def gradient(x: Array) -> tuple[Array, float]:
            residual = self._matvec(x) - y.ravel()
            return self._rmatvec(residual), squared_norm(residual)

        return gradient

    def sample_groups(self) -> Array:
        """Labels, shaped like the data, of the samples that `fit` holds out together; −1 for never.

        Samples that would give each other away belong together. Similar groups should have neighbouring
        labels, since those held out are spread evenly over the labels. By default each sample is a group.
        """
        return np.arange(self.shape[0]).reshape(self.dimsd)

    def error_power(self, misses: Array) -> float:
        """The squared error of an image, up to a factor, that these misses of held-out data stand for.

        On white noise it must agree with the default, which is their sum of squares.
        """
        return squared_norm(misses)

    def block_bounds(self) -> Array:
        """Flat d with B Bᴴ ≤ diag(d) for each block B of rows that `block_pass` takes together."""
        raise NotImplementedError

    def block_pass(
        self,
        x: Array,
        bounds: tuple[Array, Array],
        gains: Array,
        *,
        damping: float = 0.0,
        multipliers: Array | None = None,
        scales: Array | None = None,
    ) -> Array:
        """Real `x` after a step toward lower ≤ B x − damping · u ≤ upper for each block B of rows in turn.

        A step is x ← x − Bᵀs and u ← u + s, where s is `gains` times the amounts by which the rows miss
        their `bounds`. Bᵀs is multiplied by `scales`, one for each pixel. The `multipliers` u, of the
        dtype of `x`, change in place.
        """
        raise NotImplementedError

    @property
    def _data_sets(self) -> list[int]:
        """For a stack of operators, the rows of each. Their noise may differ."""
        return [self.shape[0]]

    def _grid_factors(self) -> Array | None:
        """For samples of the centred DFT, in the grid's order: the factor at each place, 0 if not taken."""
        return None

    def _blocks(self) -> list[Array] | None:
        """Groups of rows that are cheap to apply together (views, say), in a good order to visit."""
        return None

    def cosine_bound(self) -> Array | None:
        """The eigenvalues of a close upper bound on real AᵀA that the cosine transform diagonalises.

        They are laid out as by ``scipy.fft.dctn``. It earns `fit` a method that needs few products.
        """
        return None

    def fourier_gram(self) -> Array | None:
        """The eigenvalues of AᴴA, laid out as by ``numpy.fft.fftn``, if the DFT diagonalises it.

        It earns `Splitting` an exact linear step.
        """
        return None

    @functools.cached_property
    def _grams(self) -> tuple[Array, Array] | None:
        """`fourier_gram`, and its form for real images: that of Re AᴴA, laid out as by ``rfftn``."""
        gram = self.fourier_gram()
        if gram is None:
            return None
        return gram, (gram + fft.mirrored(gram))[..., : gram.shape[-1] // 2 + 1] / 2

    def _mirror_rows(self) -> Array | None:
        """For DFT rows: the index of each row's conjugate, or −1 where that one is left out."""
        return None

    def _sweep(self, x: Array, bounds: Bounds, relaxation: float, order: Array) -> float:
        """Project flat `x`, in place, toward the bounds of each row of `order` in turn.

        Rows of zeros are skipped. Returns the sum of the squared distances that the rows found.
        """
        total = 0.0
        height = max(1, _ENTRIES_A_BLOCK // self._entries_a_row)
        for start in range(0, len(order), height):
            indices = order[start : start + height]
            part = Bounds(bounds.lower[indices], bounds.upper[indices], bounds.equality)
            total += self._stored_rows(indices)._sweep(x, part, relaxation, np.arange(len(indices)))
        return total

    def _stored_rows(self, indices: Array) -> "RowOperator":
        """As a matrix, with `_entries_a_row` in memory for each."""
        from ._matrix import Matrix

        return Matrix(self._dense_rows(indices))

    @property
    def _entries_a_row(self) -> int:
        return int(self.shape[1])

    def _summed_steps(self, x: Array, bounds: Bounds, weights: Array) -> tuple[Array, float]:
        """Σ wᵢ dᵢ and Σ wᵢ ‖dᵢ‖², where dᵢ is the step that `_sweep` would take from flat `x` for row i."""
        misses = self._misses(x, bounds)
        steps = in_precision(misses * (weights / self._squares), x.dtype)
        return -like(self._rmatvec(steps), x), float(np.vdot(misses, steps).real)

    def _misses(self, x: Array, bounds: Bounds) -> Array:
        """By how much each row's product lies outside its bounds."""
        products, (lower, upper, equality) = self._matvec(x), bounds
        return products - lower if equality else products.real - products.real.clip(lower, upper)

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
        probe = white_noise(size, np.result_type(self.dtype, float))
        tolerance = _IDENTITY_TOLERANCE * np.sqrt(np.finfo(self.dtype).eps)
        return norm(second(first(probe)) - probe) <= tolerance * norm(probe)
