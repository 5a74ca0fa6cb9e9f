"""One image seen through several receiver coils."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, complex_dtype, finite_array
from .._core.threads import share
from ._base import RowOperator
from ._foreign import as_operator
from ._fourier import MaskedFourier
from ._kernels.coil_misfit import CartesianMisfit, varying_axes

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
        self._cheap_rows = self.encoding._cheap_rows
        self._grain = -(-_GRAIN // self.shape[1])
        self._last_misfit: tuple[Array, CartesianMisfit] | None = None

    def _with_encoding(self, encoding: RowOperator) -> "MultiCoil":
        """The same coils measuring something else. The maps, which can be large, are shared."""
        twin = MultiCoil(self.maps, encoding)
        twin.maps = self.maps
        return twin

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
        if hasattr(self.encoding, "mask") or hasattr(self.encoding, "trajectory"):
            # All entries of a Fourier row are equally large.
            return np.outer(np.sqrt(power.mean(axis=1)), self.encoding.row_norms())
        rows = range(self.encoding.shape[0])
        return np.sqrt([power @ abs(self.encoding.row(i)) ** 2 for i in rows]).T

    @functools.cached_property
    def _norm(self) -> float:
        """A bound, and close to the norm itself wherever the maps are smooth."""
        return float(np.sqrt((abs(self.maps) ** 2).sum(axis=0).max())) * self.encoding._norm

    def _misfit(self, y: Array) -> Callable[[Array], tuple[Array, float]] | None:
        """A quicker way to x → Aᴴ(A x − y) and ‖A x − y‖², in the precision of `y`, if there is one."""
        if not isinstance(self.encoding, MaskedFourier) or len(varying_axes(self.encoding.mask)) > 2:
            return None
        # A path of solves asks again and again about the same data.
        last = self._last_misfit
        if last is None or last[0].dtype != y.dtype or not np.array_equal(last[0], y):
            last = self._last_misfit = (
                y.copy(),
                CartesianMisfit(self.maps, self.encoding.mask, y),
            )
        return last[1]
