"""Whatever the user calls an operator, as one of ours."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pylops
import scipy.sparse
from pylops.linearoperator import _ProductLinearOperator, _ScaledLinearOperator

from .._core.checks import Array, complex_dtype, floating, in_precision, norm, real_dtype, white_noise
from ._base import Probed, RowOperator
from ._composed import Stack
from ._matrix import Matrix

_ADJOINT_TOLERANCE = 1e-3  # far above single precision's rounding, and below any mistake that matters


def as_operator(A: Any, name: str = "A") -> RowOperator:
    """Any operator as a `RowOperator`.

    PyLops' multiples, products with a `Diagonal` and vertical stacks of our operators keep what those
    can do.

    Parameters
    ----------
    A : operator
        Ours, any PyLops or SciPy operator, an array or a sparse matrix.
    name : str
        What an error calls it.

    Returns
    -------
    RowOperator
        `A` itself, if it is one.

    Examples
    --------
    >>> from cfpimaging.operators import as_operator
    >>> A = as_operator([[3, 4], [0, 1]])
    >>> A.row_norms().tolist(), (A.rows([1]) @ [5, 7]).tolist()
    ([5.0, 1.0], [7.0])
    """
    if isinstance(A, RowOperator):
        return A
    if type(A) is pylops.MatrixMult and A.A.shape == A.shape:
        A = A.A
    if all(hasattr(A, attribute) for attribute in ("matvec", "rmatvec", "shape")):
        return _recomposed(A) or _Foreign(A)
    if not (scipy.sparse.issparse(A) or isinstance(A, list | tuple) or hasattr(A, "__array__")):
        raise TypeError(
            f"{name} must be a PyLops or SciPy operator, an array or a sparse matrix; got {type(A).__name__}"
        )
    matrix = Matrix(A, name=name)
    if not np.isfinite(matrix.row_norms()).all():
        row = np.argmin(np.isfinite(matrix.row_norms()))
        raise ValueError(f"{name} must be finite, but row {row} holds NaN or infinity")
    return matrix


def _recomposed(A: Any) -> RowOperator | None:
    """`A` rebuilt from our own operators, if PyLops only scaled, weighted or stacked those."""
    if isinstance(A, RowOperator):
        return A
    if type(A) is pylops.VStack:
        parts = [part for part in map(_recomposed, A.ops) if part is not None]
        return Stack(parts, A.dimsd) if len(parts) == len(A.ops) else None
    if type(A) is _ScaledLinearOperator:
        inner, factors = A.args[0], np.asarray(A.args[1])
    elif type(A) is _ProductLinearOperator and type(A.args[0]) is pylops.Diagonal:
        inner, factors = A.args[1], np.broadcast_to(A.args[0].diag, A.args[0].dims).ravel()
    else:
        return None
    plain = _recomposed(inner)
    are_weights = not (np.iscomplexobj(factors) or factors.min() < 0)
    return plain.weighted(factors) if plain is not None and are_weights else None


class _Foreign(Probed):
    """An operator known only by its products.

    It may be linear over the real numbers only, with a complex image and real data or the reverse.
    """

    def __init__(self, operator: Any) -> None:
        m, n = operator.shape
        self._operator = operator
        dtype = floating(np.zeros(0, getattr(operator, "dtype", float))).dtype
        # The dtype of a PyLops operator is only a label, so see what its products make of it.
        is_complex_linear = getattr(operator, "clinear", True)
        data = operator.matvec(np.ones(n, dtype if is_complex_linear else real_dtype(dtype)))
        try:
            image = operator.rmatvec(np.ones(m, np.result_type(data, np.float32)))
        except NotImplementedError as error:
            raise TypeError("the operator must have an adjoint, but its rmatvec is not defined") from error
        self._complex_data, self._complex_image = np.iscomplexobj(data), np.iscomplexobj(image)
        self._needs_real_image = self._complex_data and not self._complex_image
        kind = complex_dtype if self._complex_data or self._complex_image else real_dtype
        dims, dimsd = getattr(operator, "dims", (n,)), getattr(operator, "dimsd", (m,))
        super().__init__(tuple(map(int, dims)), tuple(map(int, dimsd)), kind(dtype))

    @property
    def _data_sets(self) -> list[int]:
        parts = self._operator.ops if isinstance(self._operator, pylops.VStack) else [self]
        return [int(part.shape[0]) for part in parts]

    def _apply(self, product: Callable[[Array], Array], vector: Array, takes_complex: bool) -> Array:
        """One of the operator's two products, given only what it can take, in the precision of `vector`."""

        def once(part: Array) -> Array:
            # A copy in the operator's own dtype: some write to their input, and some return it.
            own = self.dtype if takes_complex else real_dtype(self.dtype)
            copy = part.astype(np.result_type(part, own)).ravel()
            return in_precision(floating(product(copy), "the operator's result"), vector.dtype)

        if vector.dtype.kind == "c" and self.dtype.kind != "c":  # many real operators drop imaginary parts
            return once(vector.real) + 1j * once(vector.imag)
        return once(vector if takes_complex else vector.real)

    def _forward(self, x: Array) -> Array:
        return self._apply(self._operator.matvec, x, self._complex_image)

    def _adjoint_of(self, y: Array) -> Array:
        return self._apply(self._operator.rmatvec, y, self._complex_data)

    @functools.cached_property
    def _adjoint_holds(self) -> bool:  # type: ignore[override]
        rng = np.random.default_rng(0)
        y, x = (white_noise(size, np.result_type(self.dtype, float), rng) for size in self.shape)
        forward, backward = self._matvec(x), self._rmatvec(y)
        # Each inner product of random vectors is about as large as the longer of them.
        gap = abs(float(np.vdot(y, forward).real) - float(np.vdot(backward, x).real))
        return bool(gap <= _ADJOINT_TOLERANCE * max(norm(forward), norm(backward)))
