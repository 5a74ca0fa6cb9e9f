"""Total generalized variation, and the small ADMM that its value and its proximal map take."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core import fft
from .._core.checks import Array, floating, norm, number, squared_norm
from ..operators import Gradient
from ._differences import over_channels, periodic_gradient
from ._function import ConvexFunction
from ._piece import Split
from ._variation import TotalVariation

#: ADMM's penalties: slopes are shrunk by this share of their mean length, and bends are held so many times
#: as stiffly for each unit of the ratio. A factor of three in either makes little difference on photographs.
_SHRINKAGE, _STIFFNESS = 0.5, 8
_RELAXATION = 1.7
#: The relative change at which it stops: for a value; and for a proximal map, whose next call goes on.
_FINE, _ROUGH = 5e-3, 3e-2
_MOST_STEPS, _FURTHER_STEPS = 1000, 5  # from nothing; and from the last call's state
_OTHER_IMAGE = 10  # a factor in the mean slope, from which it starts afresh


class TotalGeneralizedVariation(ConvexFunction):
    """The least ``Σ |∇x − w| + ratio · Σ |ℰw|`` over all fields of slopes w: small for ramps and steps.

    ℰ is the symmetrised gradient. Total variation turns smooth shading into stairs, and this does not.
    It takes a small solve of its own, so it is about ten times as slow, and its value is good to about 1 %.

    Parameters
    ----------
    ratio : float
        The cost of a change of slope, over that of a step. A large one gives total variation.
    axes, spacing, channel_axis, chroma
        As for `TotalVariation`.

    References
    ----------
    Bredies, Kunisch and Pock, "Total Generalized Variation", 2010.

    Examples
    --------
    A ramp costs nothing, and a step about its height:

    >>> import numpy as np
    >>> from cfpimaging import sets
    >>> f = sets.TotalGeneralizedVariation()
    >>> round(f(np.arange(20)), 1), round(f(np.repeat([0, 3], 10)), 1)
    (0.0, 3.0)
    """

    _least = 0.0

    def __init__(
        self,
        ratio: float = 2.0,
        *,
        axes: int | Sequence[int] | None = None,
        spacing: Sequence[float] | None = None,
        channel_axis: int | None = None,
        chroma: float = 1.0,
    ) -> None:
        self.ratio = number(ratio, "ratio", above=0)
        self._plain = TotalVariation(axes=axes, spacing=spacing, channel_axis=channel_axis, chroma=chroma)

    def value(self, x: ArrayLike) -> float:
        return self._solved(floating(x)).value()

    def subgradient(self, x: ArrayLike) -> Array:
        return self._solved(floating(x)).subgradient()

    def _solved(self, x: Array) -> "_Slopes":
        slopes = _Slopes(self._plain, self.ratio, x)
        slopes.solve(x, 0.0, _FINE, _MOST_STEPS)
        return slopes

    def as_splits(self, x: Array) -> list[Split]:
        slopes: _Slopes | None = None

        def prox(v: Array, step: float) -> Array:
            nonlocal slopes
            if slopes is not None and slopes.suits(v):
                return slopes.solve(v, step, _ROUGH, _FURTHER_STEPS)
            slopes = _Slopes(self._plain, self.ratio, v)
            return slopes.solve(v, step, _ROUGH, _MOST_STEPS)

        return [Split(None, prox, lambda v: self._plain(v) / v.size, is_exact=False)]

    def _level_split(self, x: Array, bound: float) -> None:
        return None  # a projection would need an exact proximal map

    def _with_channels(self, axis: int) -> ConvexFunction:
        twin = copy.copy(self)
        twin._plain = self._plain._with_channels(axis)
        return twin

    def _spans_all_axes(self) -> bool:
        return self._plain._spans_all_axes()

    def _wants_axes(self) -> bool:
        return True


class _Slopes:
    """ADMM for an image z and slopes w, with the terms G z − w and ℰ w. Its linear step is exact, by FFTs."""

    def __init__(self, plain: TotalVariation, ratio: float, x: Array) -> None:
        self._plain, self._ratio, self._G = plain, ratio, plain._gradient(x.shape)
        self._stiffness = _STIFFNESS * ratio
        self._D = periodic_gradient(x.shape, self._G.axes, plain.spacing, None)  # it does not mix channels
        self._mean_slope, self._dtype = plain(x) / x.size, x.dtype
        self._threshold = _SHRINKAGE * self._mean_slope or 1.0
        self._squares = [self._spectral(own, x) for own in (self._G, self._D)]
        steps = self._G._forward(x)
        #: Each term; its copy, which is shrunk; and the scaled multiplier that ties the two.
        self._terms = [steps, np.zeros((len(steps), *steps.shape), x.dtype)]
        self._copies, self._multipliers = ([0 * own for own in self._terms] for _ in range(2))

    def suits(self, x: Array) -> bool:
        slope = self._plain(x) / x.size
        return x.dtype == self._dtype and slope / _OTHER_IMAGE <= self._mean_slope <= slope * _OTHER_IMAGE

    @staticmethod
    def _spectral(gradient: Gradient, x: Array) -> Array:
        assert gradient._grams is not None
        return gradient._grams[np.isrealobj(x)].astype(x.real.dtype)

    def _counted(self, term: Array) -> tuple[Array, Array]:
        """Without the differences across the border; and its length at each pixel."""
        term, order = term.copy(), term.ndim - len(self._D.dims)
        for leading in range(order):
            for axis, own in zip(self._D.axes, term.swapaxes(0, leading), strict=True):
                own.swapaxes(0, axis + order - 1)[-1] = 0
        squares = (term * term.conj()).real.reshape(-1, *self._D.dims).sum(axis=0)
        return term, np.sqrt(over_channels(squares, self._plain.channel_axis))

    def solve(self, v: Array, step: float, tol: float, most: int) -> Array:
        """Go on toward the proximal map. For a `step` of 0, toward the best slopes of `v` itself."""
        thresholds = self._threshold, self._threshold * self._ratio / self._stiffness
        for _ in range(most):
            targets = [shrunk - own for shrunk, own in zip(self._copies, self._multipliers, strict=True)]
            z, w = self._linear_step(v, step / self._threshold, *targets)
            bends = np.stack([self._D._forward(own) for own in w])
            self._terms, moved = [self._G._forward(z) - w, (bends + bends.swapaxes(0, 1)) / 2], 0.0
            copies, size = [], 0.0
            for n, (term, shrunk, weight) in enumerate(
                zip(self._terms, self._copies, (1, self._stiffness), strict=True)
            ):
                change = _RELAXATION * (term - shrunk)
                counted, lengths = self._counted(point := shrunk + self._multipliers[n] + change)
                self._multipliers[n] = counted * (thresholds[n] / np.maximum(lengths, thresholds[n]))
                copies.append(point - self._multipliers[n])
                moved, size = (
                    moved + weight * squared_norm(change),
                    size + weight * norm(self._multipliers[n]) ** 2,
                )
            self._copies = copies
            if math.sqrt(moved) <= tol * math.sqrt(size + self._threshold**2):
                break
        return z

    def _linear_step(self, v: Array, penalty: float, steps: Array, bends: Array) -> tuple[Array, Array]:
        """The least ‖z − v‖² / penalty + ‖G z − w − steps‖² + stiffness · ‖ℰ w − bends‖².

        In Fourier space ℰᴴℰ is |D|² along the frequency, and half of that across it.
        """
        (G, D), (mixed, plain) = (self._G, self._D), self._squares
        along, across = 1 + self._stiffness * plain, 1 + self._stiffness / 2 * plain
        pull = self._stiffness * np.stack([D._adjoint_of(own) for own in bends]) - steps
        z = v
        if penalty:
            gain = 1 / (1 + penalty * mixed * (1 - 1 / along))
            z = _filtered(
                (v + penalty * G._adjoint_of(steps), gain), (G._adjoint_of(pull), penalty * gain / along)
            )
        pull += G._forward(z)
        pull -= D._forward(_filtered((D._adjoint_of(pull), self._stiffness / 2 / along)))
        return z, np.stack([_filtered((own, 1 / across)) for own in pull])

    def value(self) -> float:
        steps, bends = (float(self._counted(term)[1].sum(dtype=float)) for term in self._terms)
        return steps + self._ratio * bends

    def subgradient(self) -> Array:
        return self._G._adjoint_of(self._multipliers[0] / self._threshold)


def _filtered(*pairs: tuple[Array, Any]) -> Array:
    """The sum of the images, each with its spectrum multiplied by its response."""
    first = pairs[0][0]
    transform = fft.rfftn if np.isrealobj(first) else fft.fftn
    spectrum = np.asarray(sum(transform(image) * (response / image.size) for image, response in pairs))
    return fft.irfftn(spectrum, first.shape) if np.isrealobj(first) else fft.ifftn(spectrum)
