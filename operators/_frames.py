"""A series of images, each measured by an operator of its own."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._core.checks import Array
from .._core.threads import share
from ._base import MisfitGradient, RowOperator
from ._foreign import as_operator

_GRAIN = 2**14  # pixels that are worth waking a thread for


class Frames(RowOperator):
    """The block-diagonal operator that applies ``parts[t]`` to frame ``x[t]``.

    Parameters
    ----------
    parts : list of operators
        For images of one shape. Their data are joined along the last axis, and must agree on the others,
        such as that of the coils. Give the same object for frames that were sampled alike.

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging.operators import Frames, MaskedFourier, MultiCoil
    >>> masks = np.eye(8), np.ones((8, 8))
    >>> A = Frames([MultiCoil(np.ones((4, 8, 8)), MaskedFourier(mask)) for mask in masks])
    >>> A.dims, A.dimsd
    ((2, 8, 8), (4, 72))
    """

    def __init__(self, parts: Sequence[Any]) -> None:
        converted = {id(part): as_operator(part, "each of parts") for part in parts}
        self.parts = [converted[id(part)] for part in parts]
        forms = {(part.dims, part.dimsd[:-1]) for part in self.parts}
        if len(forms) != 1:
            raise ValueError(
                "parts must be one or more operators for images of one shape, whose data differ only in the "
                f"last axis; got {', '.join(f'{part.dims} to {part.dimsd}' for part in self.parts) or 'none'}"
            )
        ((dims, leading),) = forms
        ends = np.cumsum([0, *(part.dimsd[-1] for part in self.parts)]).tolist()
        self._spans = list(itertools.starmap(slice, itertools.pairwise(ends)))
        dtype = np.result_type(*(part.dtype for part in self.parts))
        super().__init__((len(self.parts), *dims), (*leading, ends[-1]), dtype)
        self._coil_axes, self._crowds = self.parts[0]._coil_axes, self.parts[0]._crowds
        self._adjoint_holds = all(part._adjoint_holds for part in self.parts)
        self._cheap_rows = all(part._cheap_rows for part in self.parts)
        self._needs_real_image = any(part._needs_real_image for part in self.parts)

    def _each(self, work: Callable[[int], Any]) -> list[Any]:
        """`work` for each frame's number, in threads."""
        grain = -(-_GRAIN // self.parts[0].shape[1])
        shares = share(lambda start, stop: list(map(work, range(start, stop))), len(self.parts), grain=grain)
        return [result for own in shares for result in own]

    def _forward(self, x: Array) -> Array:
        data = self._each(lambda t: self.parts[t]._matvec(x[t]).reshape(self.parts[t].dimsd))
        return np.concatenate(data, axis=-1)

    def _adjoint_of(self, y: Array) -> Array:
        return np.reshape(self._each(lambda t: self.parts[t]._rmatvec(y[..., self._spans[t]])), self.dims)

    def _row_norms(self) -> Array:
        return np.concatenate([part.row_norms().reshape(part.dimsd) for part in self.parts], axis=-1)

    def _weighted(self, factors: Array) -> RowOperator:
        return Frames(self._each(lambda t: self.parts[t].weighted(factors[..., self._spans[t]])))

    @functools.cached_property
    def well_conditioned(self) -> bool:  # type: ignore[override]
        return all(self._each(lambda t: self.parts[t].well_conditioned))

    @functools.cached_property
    def spectral_norm(self) -> float:
        """That of the strongest frame."""
        return float(max(self._each(lambda t: self.parts[t].spectral_norm)))

    def misfit_gradient(self, y: Array) -> MisfitGradient:
        data = y.reshape(self.dimsd)
        own = self._each(lambda t: self.parts[t].misfit_gradient(data[..., self._spans[t]]))

        def gradient(x: Array) -> tuple[Array, float]:
            frames = x.reshape(self.dims)
            gradients, squares = zip(*self._each(lambda t: own[t](frames[t])), strict=True)
            return np.reshape([each.ravel() for each in gradients], x.shape), sum(squares)

        return gradient

    def sample_groups(self) -> Array:
        """Each frame's own. But if all were sampled alike, they lose the same samples.

        What is missing from one frame is then missing from all, and held-out samples must be no easier.
        """
        if all(part is self.parts[0] for part in self.parts):
            return np.concatenate([self.parts[0].sample_groups()] * len(self.parts), axis=-1)
        labels, first = [], 0
        for own in self._each(lambda t: self.parts[t].sample_groups()):
            labels.append(np.where(own < 0, -1, own + first))
            first += int(own.max()) + 1
        return np.concatenate(labels, axis=-1)
