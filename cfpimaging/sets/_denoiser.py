"""Plug-and-play: any denoiser in the place of a prior's proximal map."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, floating, rms
from ._function import ConvexFunction
from ._piece import Split


class Denoiser(ConvexFunction):
    """A function that removes noise, as the prior of `fit`, or as ``minimize=`` under a `Residual`.

    Each iteration takes a step toward the data, and denoises the result; the strength sets its ``sigma``.
    As a rule no objective is minimised by that. So "converged" means that one more such iteration leaves the
    image as it is, and a run that keeps swinging ends as "stalled".

    Parameters
    ----------
    function : callable
        ``function(x, sigma)`` gives the image `x` without white noise of the deviation `sigma`.

    References
    ----------
    Venkatakrishnan, Bouman and Wohlberg, "Plug-and-Play Priors for Model Based Reconstruction", 2013.

    Examples
    --------
    >>> import numpy as np, cfpimaging as cfp
    >>> from skimage.restoration import denoise_tv_chambolle
    >>> steps = np.repeat([0.0, 1.0, 0.3], 100)
    >>> noisy = steps + np.random.default_rng(0).normal(0, 0.1, 300)
    >>> result = cfp.fit(None, noisy, cfp.sets.Denoiser(denoise_tv_chambolle))
    >>> print(result.status, np.std(result.x - steps) < 0.05)
    converged True
    """

    _has_value = False

    def __init__(self, function: Callable[[Array, float], Array]) -> None:
        if not callable(function):
            raise TypeError(f"function must be a function of (x, sigma), got {type(function).__name__}")
        self.function = function

    def value(self, x: Array) -> float:
        raise TypeError(f"{self.name} has no value, and bounds no set; give it to fit as the prior")

    def subgradient(self, x: ArrayLike) -> Array:
        """What it takes from `x` at a `sigma` as large as `x`, over that. It sets the strength's scale."""
        x = floating(x)
        return (x - self._denoised(x, size)) / size if (size := rms(x)) else np.zeros_like(x)

    def _denoised(self, x: Array, sigma: float) -> Array:
        return self._checked_image(self.function(x.copy(), float(sigma)), x, "function")

    def as_splits(self, x: Array) -> list[Split]:
        return [Split(None, self._denoised, is_exact=False)]
