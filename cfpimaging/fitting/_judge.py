"""The judge of the residual: whether what an image leaves unexplained can pass for noise.

Noise is as large and as rough in one place as in the next. What a wrong model leaves is smooth, or gathers
where the signal is, so it is larger than its own median roughness would have it.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._core.checks import Array, norm, rms
from .._core.estimates import SURE, deviation, roughness
from ..engine import Result, Status

#: A misfit draws a warning above this share of the data, if it is also `SURE` times their noise.
#: Good fits of real scans have up to 3 times the noise, or else a share of a few per cent.
_LARGE = 0.1
#: Above this share, any misfit is gross that is not plainly noise, which has 0.9 to 1.3 times its roughness.
#: Between the two shares, the bar for a warning slides from the one factor to the other.
_GROSS, _NOT_NOISE = 0.5, 1.4


class Verdict(NamedTuple):
    """Whether the status is to be "poor_fit", and the warnings as (key, advice)."""

    is_poor: bool = False
    warnings: tuple[tuple[str, str], ...] = ()

    def passed_on(self, result: Result) -> Result:
        result = replace(result, warnings=result.warnings | dict(self.warnings))
        message = f"the image explains the data poorly, and leaves {result.misfit:.0%} of them."
        return replace(result, status=Status.POOR_FIT, message=message) if self.is_poor else result


def exceeds_noise(residual: Array) -> bool:
    return bool(residual.any() and rms(residual[residual != 0]) > _NOT_NOISE * roughness(residual))


def judge(misses: Array, y: Array, unpredicted: bool = False, is_rough: bool = False) -> Verdict:
    """Judge the `misses`, A x − y, which are exactly 0 for the samples that were left out.

    `unpredicted` is what the held-out samples said of the search's best image. `is_rough` says that the
    operator itself errs from one sample to the next, as a projector does at the finest detail.
    """
    used = misses != 0
    if not used.any():
        return Verdict()
    lasting = misses
    for axis in range(1, misses.ndim) if is_rough else ():  # those of the detector
        lasting = ndimage.convolve1d(lasting, [1 / 4, 1 / 2, 1 / 4], axis)
    misses, y = misses[used], y[used]
    share, noise = norm(misses) / (norm(y) or math.inf), roughness(misses)
    bar = np.interp(share, [_LARGE, _GROSS], [SURE, _NOT_NOISE])
    if norm(lasting) > _LARGE * norm(y) > 0 and rms(misses) > bar * noise:
        advice = (
            f"The image explains the data poorly: {share:.0%} of them is left, and that is not noise. Check "
            "that the operator describes the scan, and that the constraints are true. If all is right, a "
            "smaller strength shows more."
        )
        # A misfit that is confined to a few strong samples still leaves a usable image.
        is_everywhere = deviation(misses, 75) > SURE * noise
        return Verdict(share > _GROSS or is_everywhere, (("misfit", advice),))
    if unpredicted:
        advice = (
            "No image predicts the held-out samples better than their mean does, so the data look like noise "
            "alone. Check that they are the right data, in the order of the operator's rows."
        )
        return Verdict(True, (("noise", advice),))
    return Verdict()
