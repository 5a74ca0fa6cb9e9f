"""Wild samples: a few that the image misses by far more than it misses those around them."""

import numpy as np

from .._core.checks import Array
from .._core.estimates import percentile
from ..operators import RowOperator
from ._data import Data
from ._path import Path

_OVER_MOST = 3  # times the miss that 95 % stay under: six deviations of normal noise
_OVER_NEIGHBOURS, _REACH = 8, 4  # times the median miss of so many samples to either side
_WORTHWHILE = 0.01  # the share by which leaving them out must improve the held-out predictions


def stand_out(misses: Array, A: RowOperator) -> Array:
    """True where a miss is wild; it broadcasts to the data. Samples that were left out miss by exactly 0."""
    sizes = np.linalg.norm(misses, axis=A._coil_axes[0], keepdims=True) if A._coil_axes else abs(misses)
    used, wild = np.flatnonzero(sizes), np.zeros(sizes.shape, bool)
    if used.size:
        sizes = sizes.ravel()[used]
        large = np.flatnonzero(sizes > _OVER_MOST * percentile(sizes, 95))
        # Misses are larger where the signal is, as in the middle of k-space, but there all of them are.
        around = sizes.take(large[:, None] + np.arange(-_REACH, _REACH + 1), mode="wrap")
        wild.flat[used[large[sizes[large] > _OVER_NEIGHBOURS * np.median(around, axis=1)]]] = True
    return wild


def do_harm(path: Path, data: Data, wild: Array, held: Array, strength: float) -> bool:
    """Whether the held-out samples are predicted better without the wild ones.

    The wild ones among them count too, by their plain size. A thin wire stands out in every view, but
    then some views predict it in the others, and leaving it out does not pay.
    """
    test, losses, point = data.weighted(held), [], path.point
    for training in (~held, ~held & ~wild):
        path.point = None  # an image that has seen the held-out samples would remember them
        losses.append(abs(test.misses(path.visit(data.weighted(training), strength).x)))
    path.point = point
    import os

    if os.environ.get("DBG"):
        print("wild", wild.sum(), (losses[0] - losses[1]).sum() / (losses[0] * ~wild).sum())
    return bool((losses[0] - losses[1]).sum() > _WORTHWHILE * (losses[0] * ~wild).sum())
