"""One image seen through several receiver coils."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, complex_dtype, finite_array
from .._core.threads import share
from ._base import MisfitGradient, RowOperator
from ._foreign import as_operator
from ._kernels.coil_misfit import CartesianMisfit, suits

_GRAIN = 2**14  # pixels that are worth waking a thread for


class MultiCoil(RowOperator):
    """The SENSE model: ``(A @ x)[c] == encoding @ (maps[c] * x)``.

    Parameters
    ----------
    maps : array, (coil, y, x) or (coil, z, y, x)
        The sensitivity of each coil.
    encoding : operator
        What each coil measures: a `MaskedFourier`, a `NonuniformFourier`, or any other operator.
    """

    _coil_axes = (0,)

    def __init__(self, maps: ArrayLike, encoding: RowOperator) -> None:
        self.encoding = as_operator(encoding, "encoding")
        maps = finite_array(maps, "maps")
        dims = self.encoding.dims
        if maps.shape[1:] != dims and not (len(dims) == 1 and maps.shape[1:] and maps[0].size == dims[0]):
            fix = "; move the coils first with np.moveaxis(maps, -1, 0)" if maps.shape[:-1] == dims else ""
            raise ValueError(
                f"maps must have shape (coil, {', '.join(map(str, dims))}) to suit the encoding, "
                f"got {maps.shape}{fix}"
            )
        self.maps = maps.astype(complex_dtype(maps.dtype), copy=False)
        self.maps.flags.writeable = False
        super().__init__(maps.shape[1:], (len(maps), *self.encoding.dimsd), complex)
        self._cheap_rows, self._adjoint_holds = self.encoding._cheap_rows, self.encoding._adjoint_holds
        self._grain = -(-_GRAIN // self.shape[1])

    @property
    def well_conditioned(self) -> bool:  # type: ignore[override]
        return self.encoding.well_conditioned

    def _weighted(self, factors: Array) -> RowOperator:
        if (factors != factors[0]).any():
            return super()._weighted(factors)
        twin = self._without_caches()  # the maps, which can be large, are shared
        twin.encoding = self.encoding.weighted(factors[0])
        twin._cheap_rows = twin.encoding._cheap_rows
        return twin

    def sample_groups(self) -> Array:
        """The encoding's, in all coils at once: one coil would give another away."""
        return np.broadcast_to(self.encoding.sample_groups(), self.dimsd)

    def _forward(self, x: Array) -> Array:
        out = np.empty((len(self.maps), self.encoding.shape[0]), complex_dtype(x.dtype))

        def encode(start: int, stop: int) -> None:
            for coil in range(start, stop):
                out[coil] = self.encoding._matvec(np.multiply(self.maps[coil], x, dtype=out.dtype))

        share(encode, len(self.maps), grain=self._grain)
        return out.reshape(self.dimsd)

    def _adjoint_of(self, y: Array) -> Array:
        def combine(start: int, stop: int) -> Array:
            total = np.zeros(self.dims, complex_dtype(y.dtype))
            for coil in range(start, stop):
                total += self.maps[coil].conj() * self.encoding._rmatvec(y[coil]).reshape(self.dims)
            return total

        return functools.reduce(np.add, share(combine, len(self.maps), grain=self._grain))

    def _row(self, i: int) -> Array:
        coil, sample = divmod(i, self.encoding.shape[0])
        return self.encoding.row(sample) * self.maps[coil].ravel()

    def _row_norms(self) -> Array:
        power = abs(self.maps.reshape(len(self.maps), -1).astype(complex)) ** 2
        if self.encoding._even_rows:
            return np.outer(np.sqrt(power.mean(axis=1)), self.encoding.row_norms())
        rows = range(self.encoding.shape[0])
        return np.sqrt([power @ abs(self.encoding.row(i)) ** 2 for i in rows]).T

    @functools.cached_property
    def spectral_norm(self) -> float:
        """A bound, and close to the norm itself wherever the maps are smooth."""
        return float(np.sqrt((abs(self.maps) ** 2).sum(axis=0).max())) * self.encoding.spectral_norm

    def misfit_gradient(self, y: Array) -> MisfitGradient:
        factors = self.encoding._grid_factors()
        if factors is None or not suits(factors):
            return super().misfit_gradient(y)
        return CartesianMisfit(self.maps, self.encoding.mask, factors, y)
