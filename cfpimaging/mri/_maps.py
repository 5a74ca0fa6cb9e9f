"""Which coil maps a scan gets: ESPIRiT's, or where those miss signal, maps from the whole coil images."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter
from scipy.sparse.linalg import LinearOperator, cg

from .._core import fft
from .._core.checks import Array, Shape, integer, norm, squared_norm
from .._core.estimates import bright, percentile
from ..fitting import cross_validate
from ..operators import MultiCoil
from ._coarse import coarse_shape
from ._espirit import Coarse, enlarged, espirit, local_maps
from ._samples import NonCartesian, Samples, reduced

#: Maps from the whole coil images are tried if the centre holds less than this share of the data's norm. Over
#: 0.8 is usual. They must leave only the next share as much unexplained: with much noise, they are noisy.
_CENTRAL, _FAR_BETTER = 0.6, 0.75
#: They are tried too if a patch of so many pixels a side, outside the maps, is this many times as bright as
#: most of what is outside, and has this share of the image's brightness. Aliasing reaches 2 to 5 times.
_PATCH, _OVER_ALIASING, _VISIBLE = 7, 6, 0.08
#: A line of the image is no gap above this share of the brightest. And of a fold's power, at least the
#: next share lies within half of the field of view, or in its outer eighths.
_NO_GAP, _IN_BAND = 0.2, 0.7
_FITTING_STEPS = 10  # of least squares


def checked_sets(map_sets: int | None) -> int | None:
    if map_sets is not None and integer(map_sets, "map_sets") > 2:
        raise ValueError(f"map_sets must be 1 or 2, or None to let the data tell; got {map_sets}")
    return None if map_sets is None else int(map_sets)


def estimated_maps(scan: Samples, sets: int | None, corrections: dict[str, Any] | None = None) -> Array:
    """As (set, coil, ...). For `sets` of None the data choose, and `corrections` gets a note if need be."""
    if len(scan.samples) == 1:
        return np.ones((1, 1, *scan.shape), scan.samples.dtype)
    data, origin = scan.calibration()
    # Off the grid nothing folds over: what lies beyond the field of view streaks.
    wanted = 1 if sets is None and isinstance(scan, NonCartesian) else sets
    found = _sets(scan, data, origin, wanted)
    if sets is not None:
        return enlarged(found, scan.shape)
    found = found if _is_fold(scan, found) else found[:1]
    # A steep phase, as from off-resonance, moves signal out of the centre, where ESPIRiT does not see it.
    maps, images = enlarged(found, scan.shape), scan.coil_images()
    if norm(data) >= _CENTRAL * norm(scan.samples) and not _cuts_signal(maps, images):
        return maps
    local = local_maps(images)
    if _unexplained(local, images) >= _FAR_BETTER * _unexplained(maps, images):
        return maps
    # Maps from whole images explain their aliasing too, so they must not have seen the samples that judge.
    # And in much noise they would win just by predicting less, so they must also beat no maps at all.
    for rival, far in ((maps, 1 - _FAR_BETTER), (0 * maps, 0)):
        if not _predicts_better(scan, rival, lambda seen: local_maps(scan.coil_images(seen)), material=far):
            return maps
    if corrections is not None:
        corrections["local_maps"] = True
    return local


def _sets(scan: Samples, data: Array, origin: Shape, sets: int | None) -> list[Coarse]:
    """A reference scan has no faint samples to tell its noise by, so there a second set is always tried."""
    is_reference = scan.samples.size == data.size and len(scan.places) < math.prod(scan.shape) / 2
    return espirit(data, origin, scan.shape, sets or (2 if is_reference else None), scan.noise_bound())


def folds(scan: Samples) -> bool:
    """Whether the object folds over, so that one set of maps cannot explain the data."""
    if len(scan.samples) == 1 or isinstance(scan, NonCartesian):
        return False
    return _is_fold(scan, _sets(scan, *scan.calibration(), None))


def _is_fold(scan: Samples, found: list[Coarse]) -> bool:
    """An object that is too wide leaves no gap along some axis, and meets itself in one band across it.

    One that just fills the field of view meets itself at the edges. Ghosts and motion lend themselves to a
    second set too, but all over the image.
    """
    middle = tuple(min(n, 2 * few) for n, few in zip(scan.shape, coarse_shape(scan.shape), strict=True))
    if len(found) < 2 or (small := reduced(scan, middle)) is None:
        return len(found) > 1
    both = enlarged(found, middle)
    grid, center = small.on_grid(small.samples), small.encoding.sampled_center()  # type: ignore[attr-defined]
    blurred = np.zeros_like(grid)
    blurred[:, *center] = grid[:, *center]  # without aliasing
    first, second = (
        abs((both.conj() * fft.centred(blurred, tuple(range(1, grid.ndim)), inverse=True)).sum(axis=1)) ** 2
    )

    def wraps(axis: int) -> bool:
        lines = np.moveaxis(first + second, axis, 0).reshape(middle[axis], -1).max(axis=1)
        shares = np.moveaxis(second, axis, 0).reshape(middle[axis], -1).sum(axis=1)
        band = uniform_filter(shares, len(shares) // 2 or 1, mode="wrap").max() * (len(shares) // 2)
        return bool(lines.min() > _NO_GAP**2 * lines.max() and band > _IN_BAND * shares.sum())

    # An object that nearly touches the edge rings across it, which looks like a fold but predicts nothing.
    inner = second[*(slice(n // 8, n - n // 8) for n in middle)].sum()
    is_placed = inner < (1 - _IN_BAND) * second.sum() or any(map(wraps, range(len(middle))))
    return is_placed and _predicts_better(small, both[:1], lambda _: both)


def _cuts_signal(maps: Array, images: Array) -> bool:
    """Whether a patch where the maps are zero is far brighter than noise and aliasing make the rest."""
    power, outside = np.asarray(sum(abs(coil) ** 2 for coil in images)), maps[0, 0] == 0
    level = max(_OVER_ALIASING**2 * percentile(power[outside], 50), _VISIBLE**2 * bright(power))
    return bool(uniform_filter(power * outside, _PATCH).max() > level)


def _predicts_better(
    scan: Samples, maps: Array, others: Callable[[Array], Array], **strictness: float
) -> bool:
    """Whether the maps that `others` makes of some samples predict the rest better than `maps` do."""

    def residual(maps_of: Callable[[Array], Array], held: Array) -> Array:
        seen = scan.samples * ~held
        A = MultiCoil(maps_of(seen), scan.encoding)
        slope = A.weighted(~held).misfit_gradient(seen)  # it is far quicker than two products
        pull = -slope(np.zeros(A.shape[1], seen.dtype))[0]
        normal = LinearOperator((pull.size,) * 2, lambda x: slope(x)[0] + pull, dtype=seen.dtype)
        x = cg(normal, pull, maxiter=_FITTING_STEPS)[0]
        return np.linalg.norm(A.matvec(x).reshape(seen.shape) - scan.samples, axis=0)

    groups = scan.encoding.sample_groups()
    simpler, other = partial(residual, lambda _: maps), partial(residual, others)
    return cross_validate(simpler, other, groups, 0, **strictness)


def _unexplained(maps: Array, images: Array) -> float:
    """The norm of what the coil images hold beside the maps."""
    explained = sum(squared_norm((own.conj() * images).sum(axis=0)) for own in maps)
    return math.sqrt(max(squared_norm(images) - explained, 0))
