"""The judge of the residual: whether what an image leaves unexplained can pass for noise.

Noise is as large and as rough in one place as in the next. What a wrong model leaves is smooth, or gathers
where the signal is. A *gross* misfit is one whatever its cause, be it a constraint or too strong a prior. A
smaller one counts only if no image explains it, and if it matters to the image.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from .._core.checks import Array, norm, rms
from .._core.estimates import SURE, deviation, figure, roughness
from ..engine import Result, Status
from ..operators import RowOperator
from ._unexplained import unexplained, where

#: A misfit is gross above this share of the data, if it is also `SURE` times their noise.
_LARGE = 0.1
#: Above this share, any misfit is gross that is not plainly noise, which has 0.9 to 1.3 times its roughness.
#: Between the two shares, the bar slides from the one factor to the other.
_MOST, _NOT_NOISE = 0.5, 1.4


def exceeds_noise(residual: Array) -> bool:
    return bool(residual.any() and rms(residual[residual != 0]) > _NOT_NOISE * roughness(residual))


def is_gross(misses: Array, y: Array, is_rough: bool = False) -> bool:
    """Of the `misses`, A x − y, which are exactly 0 for the samples that were left out.

    `is_rough` says that the operator itself errs from one sample to the next, as a projector does.
    """
    used, lasting = misses != 0, misses
    if norm(misses) <= _LARGE * (size := norm(y[used])) or not size:
        return False
    for axis in range(1, misses.ndim) if is_rough else ():  # those of the detector
        lasting = ndimage.convolve1d(lasting, [1 / 4, 1 / 2, 1 / 4], axis)
    bar = np.interp(norm(misses) / size, [_LARGE, _MOST], [SURE, _NOT_NOISE])
    return bool(norm(lasting) > _LARGE * size and rms(misses[used]) > bar * roughness(misses[used]))


def judged(
    result: Result, y: Array, A: RowOperator, is_final: bool, unpredicted: bool, may_solve: bool = True
) -> Result:
    """`result` with its noise level and what is unexplained. If it `is_final`, with the verdict on that too.

    `unpredicted` is what the held-out samples said of the search's best image.
    """
    assert result.evidence is not None
    residual = result.evidence.residual
    found = unexplained(residual, -y, result.x, A, may_solve and is_final)
    figures = {"noise_level": figure(found.noise), "unexplained": figure(found.times)}
    result = replace(result, details=result.details | figures)
    if not is_final or not residual.any():
        return result
    is_poor = gross = is_gross(residual, y, A._interpolates)
    if gross:  # one that is confined to a few strong samples still leaves a usable image
        left = residual[residual != 0]
        is_poor = norm(left) > _MOST * norm(y) or deviation(left, 75) > SURE * roughness(left)
    if gross or (found.matters and not unpredicted):
        axes = ["sample"] if residual.ndim == 1 else [f"axis {n}'s place" for n in range(residual.ndim)]
        advice = "Check that the operator describes the scan, and that the constraints are true."
        result = replace(result, warnings=result.warnings | {"misfit": misfit_in(result, axes) + advice})
    elif unpredicted:
        advice = (
            "No image predicts the held-out samples better than their mean does, so the data look like noise "
            "alone. Check that they are the right data, in the order of the operator's rows."
        )
        is_poor, result = True, replace(result, warnings=result.warnings | {"noise": advice})
    message = f"the image explains the data poorly, and leaves {result.misfit:.0%} of them."
    return replace(result, status=Status.POOR_FIT, message=message) if is_poor else result


def misfit_in(result: Result, axes: Sequence[str]) -> str:
    """The start of the warning, for evidence whose `axes` have these names. Nameless ones do not count."""
    assert result.evidence is not None
    times = f", {result.unexplained:.2g} times what noise would leave" * (1 < result.unexplained < 100)
    place = where(result.evidence.residual, axes)
    return f"The image explains the data poorly: {result.misfit:.1%} of them is left{times}. {place} "
