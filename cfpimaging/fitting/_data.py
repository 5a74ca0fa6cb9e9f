"""The data of a fit, and what they say of the strength before any image is made."""

import hashlib
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, in_precision, like, norm, rms, white_noise
from .._core.estimates import LEAST_NOISE
from ..operators import RowOperator
from ..sets import ConvexFunction, Residual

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

    def __init__(self, A: RowOperator, y: ArrayLike) -> None:
        super().__init__(A, y, 0.0)
        self._source: tuple[Data, Array] | None = None  # the data and the factors that these were made of
        self._last: tuple[bytes, Array] | None = None  # an image's digest, and its misses

    def weighted(self, factors: Array) -> "Data":
        """With each sample and its row multiplied by its factor. 0 leaves it out."""
        part = Data(self.A.weighted(factors), self.y * in_precision(factors, self.y.dtype))
        part._source = self, factors
        return part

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
    slope = rms(prior._call("subgradient", rough_image)) or 1.0
    if prior._rounds:
        slope *= _REWEIGHTED_SLOPE
    per_noise, size = _STRENGTH_PER_NOISE * gain / slope, rms(data.y) or 1.0
    if noise is None:
        return Scale(per_noise, None, _FIRST_NOISE * size * per_noise, gain)
    noise = max(noise, LEAST_NOISE * size)
    return Scale(per_noise, noise, _FIRST_FACTOR * noise * per_noise, gain)
