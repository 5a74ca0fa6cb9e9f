"""A scan's samples and where they lie, in one form for any kind of sampling."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse.linalg import lsqr

from .._core import fft
from .._core.checks import Array, Shape, middle, squared_norm
from .._core.estimates import deviation
from ..operators import MaskedFourier, MultiCoil, NonuniformFourier, RowOperator
from ..operators._trajectory import EDGE
from ._coils import mixed
from ._density import density_compensation
from ._espirit import NARROWEST, cartesian_calibration

_GRIDDED_CALIBRATION = {2: 24, 3: 16}  # samples a side, by the number of axes
_COVERED = 0.85  # the least share of its area that the samples must stand for
_BRIDGED = 6  # samples more a side, in which least squares bridges the gaps well enough
_GUARD = 8  # samples more again, which keep the edge of the small grid away
_GRIDDING_STEPS = 5  # of that least squares
_TOLERANCE = 1e-3  # of the transform off the grid: below what noise and maps leave
_RIM = 2  # samples at the edge of a reduced k-space, which the coil maps mix with what lies beyond it


@dataclass(frozen=True, eq=False)
class Samples:
    """`samples` is (coil, sample). Where they lie is the business of a subclass."""

    samples: Array
    shape: Shape
    #: What one coil measures.
    encoding: RowOperator
    #: The shape of one coil's k-space as the user gave it, and each sample's flat place in that.
    layout: Shape
    places: Array

    @property
    def coverage(self) -> float:
        """The share of k-space that was measured, within the reach of the samples."""
        return 0.0

    @property
    def kspace(self) -> Array:
        """Laid out as the user had it."""
        return self.laid_out(self.samples)

    @property
    def measured(self) -> Array:
        return self.laid_out(np.ones(len(self.places), bool))

    @property
    def radii(self) -> Array:
        """Each sample's distance from zero frequency, in cycles per pixel."""
        raise NotImplementedError

    def noise_bound(self) -> float:
        """A little more than the deviation of a sample's noise: the faintest samples hold little else."""
        return deviation(self.samples, 25)

    def mixed(self, matrix: Array) -> Self:
        """The scan that these mixtures of the coils would have made."""
        return replace(self, samples=mixed(matrix, self.samples))

    def operator(self, maps: Array) -> RowOperator:
        return MultiCoil(maps, self.encoding)

    def coil_images(self, samples: Array | None = None) -> Array:
        """Each coil's image of its own samples, or of these, with the missing ones taken as zero."""
        coils = self.samples if samples is None else samples
        images = np.empty((len(coils), *self.shape), coils.dtype)
        for image, coil in zip(images, coils, strict=True):
            image[...] = self.encoding.rmatvec(coil).reshape(self.shape)
        return images

    def calibration(self) -> tuple[Array, Shape]:
        """The middle of k-space on the grid, and where zero frequency lies in it."""
        raise NotImplementedError

    def laid_out(self, values: Array) -> Array:
        """`values`, which end in an axis of samples, each where the user had it; zero elsewhere."""
        out = np.zeros((*values.shape[:-1], math.prod(self.layout)), values.dtype)
        out[..., self.places] = values
        return out.reshape(*values.shape[:-1], *self.layout)


@dataclass(frozen=True, eq=False)
class Cartesian(Samples):
    encoding: MaskedFourier

    @classmethod
    def of(cls, kspace: Array, measured: Array) -> Self:
        return cls.under(measured, np.ascontiguousarray(kspace[:, measured]))

    @classmethod
    def under(cls, measured: Array, samples: Array) -> Self:
        return cls(samples, measured.shape, MaskedFourier(measured), measured.shape, np.flatnonzero(measured))

    @property
    def coverage(self) -> float:
        spans = (np.ptp(along) + 1 for along in np.unravel_index(self.places, self.shape))
        return len(self.places) / int(math.prod(spans))

    @property
    def radii(self) -> Array:
        squares = ((np.arange(n, dtype=np.float32) - n // 2) ** 2 / n**2 for n in self.shape)
        return np.sqrt(functools.reduce(np.add.outer, squares)[self.encoding.mask])

    def on_grid(self, values: Array) -> Array:
        """`values`, which end in an axis of samples, each at its frequency."""
        grid = np.zeros((*values.shape[:-1], *self.shape), values.dtype)
        grid[..., self.encoding.mask] = values
        return grid

    def calibration(self) -> tuple[Array, Shape]:
        return cartesian_calibration(self.on_grid(self.samples), self.encoding.sampled_center())

    def recentered(self, offset: Shape) -> Self:
        """With what lay `offset` from the middle now in it. The image only loses a linear phase."""
        numbers = self.on_grid(np.arange(1, len(self.places) + 1))
        numbers = np.roll(numbers, np.negative(offset), range(len(offset)))
        order = numbers[numbers > 0] - 1
        samples = np.ascontiguousarray(self.samples[:, order])
        return replace(self, samples=samples, encoding=MaskedFourier(numbers > 0), places=self.places[order])


@dataclass(frozen=True, eq=False)
class NonCartesian(Samples):
    """The samples come multiplied by `weights`, which evens out the pull of the crowded centre."""

    encoding: NonuniformFourier
    weights: Array  # the square root of the density compensation
    #: In cycles per pixel, for all of `layout`.
    trajectory: Array

    @classmethod
    def of(cls, kspace: Array, measured: Array, trajectory: Array, shape: Shape) -> Self:
        measured = measured & (abs(trajectory) <= EDGE).all(axis=-1)
        weights = np.sqrt(density_compensation(trajectory[measured], shape))
        encoding = NonuniformFourier(shape, trajectory[measured], weights=weights, tolerance=_TOLERANCE)
        samples = np.ascontiguousarray(kspace[:, measured] * weights)
        return cls(samples, shape, encoding, measured.shape, np.flatnonzero(measured), weights, trajectory)

    @property
    def coverage(self) -> float:
        return squared_norm(self.weights) / math.prod(self.shape)

    @property
    def radii(self) -> Array:
        return np.asarray(np.linalg.norm(self.encoding.trajectory, axis=-1))

    @property
    def kspace(self) -> Array:
        """Without the weights, and laid out as the user had it."""
        return self.laid_out(self.samples / self.weights)

    def calibration(self) -> tuple[Array, Shape]:
        # The squared weights are the areas that the samples stand for. Gaps would alias the maps.
        reach, ndim = abs(self.encoding.trajectory * self.shape).max(axis=1), len(self.shape)
        widest, narrowest = min(_GRIDDED_CALIBRATION[ndim], *self.shape), min(NARROWEST, *self.shape)
        for side in range(widest, narrowest - 1, -1):
            if (self.weights[reach <= side / 2] ** 2).sum() >= _COVERED * side**ndim:
                break
        else:
            raise ValueError(
                f"coil maps need a fully sampled centre of k-space, at least {NARROWEST} grid steps "
                f"wide, but for shape {self.shape} the trajectory leaves gaps there; give maps, or a smaller "
                f"shape if the object fits in it"
            )
        side = min(side + _BRIDGED, widest)
        spectra = fft.centred(self._small_images(side + _GUARD), tuple(range(1, ndim + 1)))
        return spectra[:, *(middle(n, side) for n in spectra.shape[1:])], (side // 2,) * ndim

    def _small_images(self, side: int) -> Array:
        """Each coil's, by least squares. Gridding is off by several per cent where spokes are few."""
        small = tuple(min(side, n) for n in self.shape)
        points = self.encoding.trajectory * self.shape / small
        inside = (abs(points) <= 0.5 - 1 / side).all(axis=1)
        A = NonuniformFourier(small, points[inside], weights=self.weights[inside], tolerance=_TOLERANCE)
        images = [lsqr(A, coil[inside], iter_lim=_GRIDDING_STEPS)[0] for coil in self.samples]
        return np.reshape(images, (-1, *small)).astype(self.samples.dtype)


def reduced(scan: Samples, shape: Shape) -> Samples | None:
    """The middle of its k-space, which makes an image of `shape`; None if that is empty."""
    inner = [m if m == n else m - 2 * _RIM for m, n in zip(shape, scan.shape, strict=True)]
    if isinstance(scan, NonCartesian):
        cells = scan.trajectory * scan.shape
        measured = scan.measured & (abs(cells) <= np.divide(inner, 2)).all(axis=-1)
        return scan.of(scan.kspace, measured, cells / shape, shape) if measured.sum() > 1 else None
    assert isinstance(scan, Cartesian)
    measured = np.zeros(shape, bool)
    measured[*map(middle, shape, inner)] = scan.encoding.mask[*map(middle, scan.shape, inner)]
    kspace = scan.on_grid(scan.samples)[:, *map(middle, scan.shape, shape)]
    return scan.of(kspace, measured) if measured.sum() > 1 else None
