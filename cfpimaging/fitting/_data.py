"""The data of a fit, and what they say of the strength before any image is made."""

import functools
import hashlib
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, in_precision, like, norm, rms, white_noise
from .._core.estimates import LEAST_NOISE
from ..operators import RowOperator
from ..sets import ConvexFunction, Residual, Split
from ._likelihood import Likelihood

#: The best strength over the one at which the prior's gradient is as large as the back-projected noise. Over
#: simulated CT scans of 30 to 360 views with 0.5 to 5 % noise, it was 1.3 to 2.2.
_STRENGTH_PER_NOISE = 1.55
_REWEIGHTED_SLOPE = 1 / 3  # of the plain norm's, about, since reweighting only lowers the weights
_FIRST_NOISE = 0.1  # of the data: where nothing tells the noise, the search starts from what this calls for
_FIRST_FACTOR = 6.25  # it starts this much stronger if the noise is known, since smooth images come quickest


class Data(Residual):
    """Data without a radius: the strength says how closely they are fitted.

    Their violation is the relative misfit. It is reported, but keeps no run from converging.
    """

    name = "Residual"
    _required = False
    #: Set for plain data whose operator is known to be a blur.
    has_even_rows = False

    def __init__(self, A: RowOperator, y: ArrayLike, likelihood: Likelihood | None = None) -> None:
        super().__init__(A, y, 0.0)
        self.likelihood = likelihood  # None is least squares
        self._source: tuple[Data, Array] | None = None  # the data and the factors that these were made of
        self._last: tuple[bytes, Array] | None = None  # an image's digest, and its misses

    def weighted(self, factors: Array) -> "Data":
        """With each sample and its row multiplied by its factor. 0 leaves it out."""
        part = Data(self.A.weighted(factors), self.y * in_precision(factors, self.y.dtype), self.likelihood)
        part._source = self, factors
        return part

    @functools.cached_property
    def _origin(self) -> tuple["Data", Array]:
        """The plain data, and each sample's factor on them."""
        if self._source is None:
            return self, np.ones(self.y.shape, self.y.real.dtype)
        plain, factors = self._source[0]._origin
        return plain, factors * in_precision(self._source[1], factors.dtype)

    def _penalty_prox(self, v: Array, step: float) -> Array:
        if self._is_split_plainly:
            y, steps = self._origin[0].y, step * self._origin[1] ** 2
            return self.likelihood.prox(v, y, steps) if self.likelihood else v + steps / (1 + steps) * (y - v)
        if self.likelihood is None:
            return super()._penalty_prox(v, step)
        return self.likelihood.prox(v, self.y, step * self._origin[1])  # both scale with their data

    @property
    def _is_split_plainly(self) -> bool:
        """Whether the weights go into the proximal map, since they would make even rows uneven."""
        return self._source is not None and (
            self._source[0].has_even_rows or self._source[0]._is_split_plainly
        )

    def as_split(self, x: Array) -> Split:
        if not self._is_split_plainly:
            return super().as_split(x)
        plain, factors = self._origin
        return Split(plain.A, lambda v, step: np.where(factors > 0, plain.y, v))

    def _misfit_of(self, product: Array) -> float:
        return super()._misfit_of(product * self._origin[1] if self._is_split_plainly else product)

    def as_squares(self, x: Array | None) -> "Data":
        """Weighted, so that least squares has the likelihood's gradient at `x`; or about, for None."""
        if self.likelihood is None:
            return self
        plain, factors = self._origin
        used, variances = factors > 0, np.ones_like(factors)
        misses = (plain.y[used].mean() - plain.y if x is None else plain.misses(x))[used]
        variances[used] = self.likelihood.variances(misses, plain.y[used])
        part = self.weighted(variances**-0.5)
        part.likelihood = None
        return part

    def usual_variance(self, noise: float) -> float:
        """A strength is that of least squares over this, if the misses have the deviation `noise`."""
        if self.likelihood is None:
            return 1.0
        plain, factors = self._origin
        return self.likelihood.usual_variance(noise / rms(factors[factors > 0]), plain.y[factors > 0])

    def misses(self, x: Array) -> Array:
        """A x − y. The engine, the search and the judge all ask it of one image, and share the product."""
        if self._source is not None:
            whole, factors = self._source
            misses = whole.misses(x)
            return misses * in_precision(factors, misses.dtype)
        digest = hashlib.sha256(np.ascontiguousarray(x).data).digest()  # a copy would cost an image's memory
        if self._last is None or self._last[0] != digest:
            self._last = digest, self.A._matvec(x).reshape(self.y.shape) - self.y
        return self._last[1]

    def trust_in(self, image: Array) -> float:
        """The mean weight of the samples that see this positive image, over that of all."""
        if self._source is None:
            return 1.0
        whole, factors = self._source
        if not np.ptp(weights := factors.astype(image.dtype) ** 2) or not image.any():
            return whole.trust_in(image)
        seen = whole.A._matvec(image).reshape(self.y.shape)
        return whole.trust_in(image) * float(np.sum(weights * seen) / (seen.sum() * weights.mean()))

    def misfit(self, x: ArrayLike) -> float:
        x = self._image(x)
        return norm(self.misses(x) if x.any() else self.y)


class Scale(NamedTuple):
    """The strengths that suit a problem, whatever the units of its operator, data and prior."""

    #: The strength that white noise of deviation 1 calls for.
    per_noise: float
    #: The deviation of the noise, if the data show it.
    noise: float | None
    #: Where the search begins.
    first: float
    #: The norm of a typical pixel's data.
    gain: float


def scale_of(data: Data, prior: ConvexFunction, blank: Array, noise: float | None) -> Scale:
    """Compare the misfit's gradient for data of white noise with the prior's for an image of it.

    `blank` gives only the image's shape and dtype. This costs a back-projection, so CT has a closed form for
    its first guesses, `strength_for`. A test holds the two close.
    """
    gain = rms(like(data.A._rmatvec(white_noise(data.y.shape, data.y.dtype)), blank)) or 1.0
    # A prior that is no norm has a slope that depends on the image's size, so the noise gets about that size.
    value = norm(data.y) / (gain * np.sqrt(blank.size)) or 1.0
    rough_image = like(value * white_noise(blank.shape, blank.dtype), blank)
    slope = prior._usual_slope * rms(prior._call("subgradient", rough_image)) or 1.0
    if prior._rounds:
        slope *= _REWEIGHTED_SLOPE
    per_noise, size = _STRENGTH_PER_NOISE * gain / slope, rms(data.y) or 1.0
    if noise is None:
        first = _FIRST_NOISE * size
        return Scale(per_noise, None, first * per_noise / data.usual_variance(first), gain)
    noise = max(noise, LEAST_NOISE * size)
    return Scale(per_noise, noise, _FIRST_FACTOR * noise * per_noise / data.usual_variance(noise), gain)
