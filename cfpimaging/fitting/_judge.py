"""The judge of the residual: whether what an image leaves unexplained can pass for noise."""

import math

import numpy as np

from .._core.checks import Array, norm
from .._core.estimates import roughness

#: A misfit is gross if it is above this share of the data, and this many times their noise.
_GROSS, _OVER_NOISE = 0.1, 3
#: The data are nothing but noise if this share is unexplained, and nearly all of the held-out samples.
_MOSTLY, _UNPREDICTED = 0.7, 0.95


def objections(misses: Array, y: Array, held_out_error: float | None) -> dict[str, str]:
    """The warnings that make a fit poor; none for a fit that is not.

    Noise is as large and as rough in one place as in the next. What a wrong model leaves is smooth, or
    gathers where the signal is, so its size is far above its median roughness.
    """
    share = norm(misses) / (norm(y) or math.inf)
    noise = roughness(misses.ravel())
    import os

    if os.environ.get("DBG"):
        print(
            "share",
            share,
            "over",
            norm(misses) / (noise * math.sqrt(np.count_nonzero(misses)) or 1),
            held_out_error,
        )
    if share > _GROSS and norm(misses) > _OVER_NOISE * noise * math.sqrt(np.count_nonzero(misses)):
        return {
            "misfit": f"The image explains the data poorly: {share:.0%} of them is left, far more than their "
            "noise. Check that the operator describes the scan, and that the constraints are true. If all is "
            "right, a smaller strength shows more."
        }
    if share > _MOSTLY and held_out_error is not None and held_out_error > _UNPREDICTED:
        return {
            "noise": "No image predicts the samples that were held out, so the data look like noise alone. "
            "Check that they are the right data, in the order of the operator's rows."
        }
    return {}
