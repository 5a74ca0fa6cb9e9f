"""Operators made of others: some rows, weighted rows, and stacks. They can do what their parts can."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.checks import Array, Shape, in_precision
from ._base import MisfitGradient, RowOperator


class Selection(RowOperator):
    """Some rows of an operator that has no cheaper way than to apply all of them."""

    def __init__(self, whole: RowOperator, indices: Array) -> None:
        super().__init__(whole.dims, indices.shape, whole.dtype)
        self._whole, self._indices = whole, indices
        self._cheap_rows, self._one_unit = whole._cheap_rows, whole._one_unit
        self._inherit_limits(whole)
        self.orthonormal_rows = whole.orthonormal_rows and len(np.unique(indices)) == len(indices)

    def _forward(self, x: Array) -> Array:
        return self._whole._matvec(x)[self._indices]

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


class Weighted(RowOperator):
    """diag(factors) · A, for an operator with no way of its own to take them in."""

    def __init__(self, plain: RowOperator, factors: Array) -> None:
        super().__init__(plain.dims, plain.dimsd, plain.dtype)
        self._plain, self._factors = plain, factors.ravel()
        self.well_conditioned, self.smooth_data = plain.well_conditioned, plain.smooth_data
        self._cheap_rows, self._coil_axes = plain._cheap_rows, plain._coil_axes
        self._inherit_limits(plain)

    def _forward(self, x: Array) -> Array:
        return self._plain._matvec(x) * in_precision(self._factors, x.dtype)

    def _adjoint_of(self, y: Array) -> Array:
        return self._plain._rmatvec(y.ravel() * in_precision(self._factors, y.dtype))

    def _row(self, i: int) -> Array:
        return self._plain._row(i) * self._factors[i]

    def _row_norms(self) -> Array:
        return self._plain.row_norms() * self._factors

    def fourier_gram(self) -> Array | None:
        gram = self._plain.fourier_gram()
        return None if gram is None or np.ptp(self._factors) else gram * self._factors[0] ** 2

    def sample_groups(self) -> Array:
        return self._plain.sample_groups()

    def error_power(self, misses: Array) -> float:
        return self._plain.error_power(misses)


class Stack(RowOperator):
    """The rows of several operators, one after the other."""

    def __init__(self, parts: Sequence[RowOperator], dimsd: Shape) -> None:
        dims = max((part.dims for part in parts), key=len)  # some parts may know the image only as flat
        super().__init__(dims, dimsd, np.result_type(*(part.dtype for part in parts)))
        starts = np.cumsum([0, *(part.shape[0] for part in parts)])
        # Each part, with the slice of the rows that are its own.
        self._parts = list(zip(parts, itertools.starmap(slice, itertools.pairwise(starts)), strict=True))
        self.well_conditioned = all(part.well_conditioned for part in parts)
        self.has_block_pass = all(part.has_block_pass for part in parts)
        self.smooth_data = all(part.smooth_data for part in parts)
        self._inherit_limits(*parts)

    @property
    def _data_sets(self) -> list[int]:
        return [part.shape[0] for part, _ in self._parts]

    def _forward(self, x: Array) -> Array:
        return np.concatenate([part._matvec(x) for part, _ in self._parts])

    def _adjoint_of(self, y: Array) -> Array:
        return functools.reduce(np.add, (part._rmatvec(y.ravel()[rows]) for part, rows in self._parts))

    def _weighted(self, factors: Array) -> RowOperator:
        return Stack([part.weighted(factors.ravel()[rows]) for part, rows in self._parts], self.dimsd)

    def fourier_gram(self) -> Array | None:
        grams: Any = [part.fourier_gram() if part.dims == self.dims else None for part, _ in self._parts]
        return None if any(gram is None for gram in grams) else np.sum(grams, axis=0)

    def misfit_gradient(self, y: Array) -> MisfitGradient:
        each = [part.misfit_gradient(y.ravel()[rows].reshape(part.dimsd)) for part, rows in self._parts]

        def gradient(x: Array) -> tuple[Array, float]:
            gradients, squares = zip(*(own(x) for own in each), strict=True)
            return functools.reduce(np.add, map(np.ravel, gradients)), sum(squares)

        return gradient

    def sample_groups(self) -> Array:
        """Each part's own, counted on from its first row so that no two parts share a label."""
        labels = [(part.sample_groups().ravel(), rows.start) for part, rows in self._parts]
        distinct = [np.where(own < 0, -1, own + first) for own, first in labels]
        return np.concatenate(distinct).reshape(self.dimsd)

    def error_power(self, misses: Array) -> float:
        return sum(part.error_power(misses.ravel()[rows].reshape(part.dimsd)) for part, rows in self._parts)

    def block_bounds(self) -> Array:
        return np.concatenate([part.block_bounds() for part, _ in self._parts])

    def block_pass(self, x: Array, bounds: tuple[Array, Array], gains: Array, **options: Any) -> Array:
        multipliers = options.pop("multipliers", None)
        for part, rows in self._parts:
            own = None if multipliers is None else multipliers.reshape(-1)[rows]
            limits = bounds[0].ravel()[rows], bounds[1].ravel()[rows]
            x = part.block_pass(x, limits, gains.ravel()[rows], multipliers=own, **options)
        return x
