"""One image seen through several receiver coils."""

import functools
import math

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
        The sensitivity of each coil. With one more axis in front, they are several sets of maps. Then `x`
        has an image for each set, and a coil sees their sum, as where the object folds over.
    encoding : operator
        What each coil measures: a `MaskedFourier`, a `NonuniformFourier`, or any other operator.

    References
    ----------
    Pruessmann, Weiger, Scheidegger and Boesiger, "SENSE: Sensitivity Encoding for Fast MRI", 1999.

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging.operators import MaskedFourier, MultiCoil
    >>> A = MultiCoil(np.ones((2, 4, 8, 8)), MaskedFourier(np.eye(8)))
    >>> A.dims, A.dimsd
    ((2, 8, 8), (4, 8))
    """

    _coil_axes = (0,)

    def __init__(self, maps: ArrayLike, encoding: RowOperator) -> None:
        self.encoding = as_operator(encoding, "encoding")
        maps = finite_array(maps, "maps")
        dims = self.encoding.dims
        # A matrix knows the image only as flat, and leaves its shape to the maps.
        fits_flat = len(dims) == 1 and maps.ndim > 1 and maps[0].size == dims[0]
        is_one_set = maps.shape[1:] == dims or fits_flat
        if not is_one_set and maps.shape[2:] != dims:
            fix = "; move the coils first with np.moveaxis(maps, -1, 0)" if maps.shape[:-1] == dims else ""
            raise ValueError(
                f"maps must have shape (coil, {', '.join(map(str, dims))}) to suit the encoding, "
                f"got {maps.shape}{fix}"
            )
        self.maps = maps.astype(complex_dtype(maps.dtype), copy=False)
        self.maps.flags.writeable = False
        self._sets = self.maps[None] if is_one_set else self.maps  # (set, coil, ...)
        image = maps.shape[1:] if is_one_set else (len(maps), *dims)
        super().__init__(image, (self._sets.shape[1], *self.encoding.dimsd), complex)
        self._cheap_rows, self._adjoint_holds = self.encoding._cheap_rows, self.encoding._adjoint_holds
        self._crowds = self.encoding._crowds
        self._gain = _largest_gain(self._sets)
        self._grain = math.ceil(_GRAIN / self.shape[1])  # in coils

    @property
    def well_conditioned(self) -> bool:  # type: ignore[override]
        return self.encoding.well_conditioned

    def _weighted(self, factors: Array) -> RowOperator:
        if (factors != factors[0]).any():  # they differ from coil to coil, so the encoding cannot take them
            return super()._weighted(factors)
        twin = self._without_caches()  # the maps, which can be large, are shared
        twin.encoding = self.encoding.weighted(factors[0])
        twin._cheap_rows = twin.encoding._cheap_rows
        return twin

    def sample_groups(self) -> Array:
        """The encoding's, in all coils at once: one coil would give another away."""
        return np.broadcast_to(self.encoding.sample_groups(), self.dimsd)

    def _forward(self, x: Array) -> Array:
        out = np.empty((self.dimsd[0], self.encoding.shape[0]), complex_dtype(x.dtype))
        images = x.reshape(self._sets[:, 0].shape)

        def encode(start: int, stop: int) -> None:
            for coil in range(start, stop):
                seen = map(functools.partial(np.multiply, dtype=out.dtype), self._sets[:, coil], images)
                out[coil] = self.encoding._matvec(functools.reduce(np.add, seen))

        share(encode, len(out), grain=self._grain)
        return out.reshape(self.dimsd)

    def _adjoint_of(self, y: Array) -> Array:
        def combine(start: int, stop: int) -> Array:
            total = np.zeros(self._sets[:, 0].shape, complex_dtype(y.dtype))
            for coil in range(start, stop):
                total += self._sets[:, coil].conj() * self.encoding._rmatvec(y[coil]).reshape(total.shape[1:])
            return total

        return functools.reduce(np.add, share(combine, len(y), grain=self._grain)).reshape(self.dims)

    def _row(self, i: int) -> Array:
        coil, sample = divmod(i, self.encoding.shape[0])
        return self.encoding.row(sample) * self._sets[:, coil].reshape(len(self._sets), -1)

    def _row_norms(self) -> Array:
        power = (abs(self._sets.astype(complex)) ** 2).sum(axis=0).reshape(self.dimsd[0], -1)
        if self.encoding._even_rows:
            return np.outer(np.sqrt(power.mean(axis=1)), self.encoding.row_norms())
        rows = range(self.encoding.shape[0])
        return np.sqrt([power @ abs(self.encoding.row(i)) ** 2 for i in rows]).T

    @functools.cached_property
    def spectral_norm(self) -> float:
        """A bound, and close to the norm itself wherever the maps are smooth and their sets orthogonal."""
        return self._gain * self.encoding.spectral_norm

    def misfit_gradient(self, y: Array) -> MisfitGradient:
        factors = self.encoding._grid_factors()
        if factors is None or not suits(factors):
            return super().misfit_gradient(y)
        return CartesianMisfit(self._sets, self.encoding.mask, factors, y)


def _largest_gain(sets: Array) -> float:
    """A bound on what the maps do to the length of a pixel's values: Gershgorin's, for several sets."""

    def overlap(one: Array, other: Array) -> Array:
        return np.abs(sum(a.conj() * b for a, b in zip(one, other, strict=True)))

    return max(float(np.sqrt(np.max(sum(overlap(one, other) for other in sets)))) for one in sets)
