"""A parallel projector for many views: the spectrum of a view is a line through that of the image."""

import functools
import math
from collections.abc import Callable

import numpy as np
import scipy.fft

from .._core.checks import Array, complex_dtype, in_precision
from .._core.threads import share, thread_count
from ._base import RowOperator
from ._nonuniform import NonuniformFourier
from ._projectors import SliceViews

_TOLERANCE = 1e-3  # of the transform: far below the noise of a scan, and several times as quick as 1e-6
#: Lines of the spectrum that lie far apart are each measured as strongly as a ray is long: so many sides.
_RAY_LENGTH = 1.2
_SPARE_COLUMNS = 2  # between the detector and the next copy of a view, for the tails of the interpolation
_LOWEST = 1 / 3  # cycles across the image: its mean is measured as strongly as a wave of that frequency


class FourierProjector(SliceViews):
    """`ParallelProjector` without its aliasing, at the cost of a few FFTs however many the views are.

    `center` may have a column for each view.
    `pixel` is the side of a pixel and the width of a column. `for_fbp` makes its adjoint interpolate
    linearly between columns. It is then right only for pixels that every view sees, and a little quicker.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        columns: int,
        radians: Array,
        center: float | Array,
        pixel: float,
        for_fbp: bool = False,
    ) -> None:
        super().__init__(shape, (len(radians), columns), float)
        self.radians, self.pixel, self._for_fbp = radians, pixel, for_fbp
        self._centers = centers = np.broadcast_to(center, radians.shape)
        # A sampled spectrum repeats the view, and the next copy must not reach the detector.
        shadow = math.hypot(*shape) / 2  # this and the next reach so far from the axis
        detector = max(centers.max(), columns - 1 - centers.min())
        clear = 0 if for_fbp else shadow + detector + _SPARE_COLUMNS
        self._period = 2 * scipy.fft.next_fast_len(math.ceil(max(columns, clear) / 2), real=True)
        self._weights = np.broadcast_to(np.float32(pixel), self.dimsd)
        # A share of the views for each thread. Weighted copies of this operator use the same ones.
        self._shares = np.array_split(np.arange(len(radians)), min(thread_count(), len(radians)))
        self._lines: dict[tuple[int, np.dtype], tuple[NonuniformFourier, Array]] = {}

    def _lines_of(self, index: int, dtype: np.dtype) -> tuple[NonuniformFourier, Array]:
        """The lines of a share of the views, and the factors that turn them into the views' spectra."""
        if (index, dtype) not in self._lines:
            radians, frequencies = self.radians[self._shares[index]], scipy.fft.rfftfreq(self._period)
            directions = np.stack([-np.sin(radians), np.cos(radians)], axis=-1)  # rows run down, and y up
            lines = NonuniformFourier(
                self.dims, frequencies[:, None] * directions[:, None], tolerance=_TOLERANCE
            )
            # The transform counts from pixel N // 2 and from column 0, but the axis is at the exact middles.
            shifts = self._centers[self._shares[index]] + directions @ [
                size // 2 - (size - 1) / 2 for size in self.dims
            ]
            turns = in_precision(2 * np.pi * (np.outer(shifts, frequencies) % 1), dtype)
            # Joseph's method interpolates between pixels, which lie closer together in a slanted view.
            spacings = np.ones(1) if self._for_fbp else abs(directions).max(axis=1)
            blur = _sinc(in_precision(np.outer(spacings, frequencies), dtype)) ** 2
            factors = (np.cos(turns) - 1j * np.sin(turns)) * (blur * math.sqrt(self.shape[1]))
            factors[:, -1] = 0  # a real view cannot hold the phase of its highest frequency
            self._lines[index, dtype] = lines, factors.astype(complex_dtype(dtype), copy=False)
        return self._lines[index, dtype]

    def _in_shares(self, work: Callable[[int], Array]) -> list[Array]:
        """`work` for the index of each share of the views, in threads."""
        parts = share(lambda start, stop: [work(index) for index in range(start, stop)], len(self._shares))
        return [each for part in parts for each in part]

    def _forward(self, x: Array) -> Array:
        if x.dtype.kind == "c":
            return self._forward(x.real) + 1j * self._forward(x.imag)
        image = x.astype(complex_dtype(x.dtype))

        def views(index: int) -> Array:
            lines, factors = self._lines_of(index, x.dtype)
            return scipy.fft.irfft(lines._forward(image) * factors, self._period)[:, : self.dimsd[1]]

        return np.concatenate(self._in_shares(views)) * in_precision(self._weights, x.dtype)

    def _adjoint_of(self, y: Array) -> Array:
        if y.dtype.kind == "c":
            return self._adjoint_of(y.real) + 1j * self._adjoint_of(y.imag)
        weighted = y * in_precision(self._weights * (2 / self._period), y.dtype)

        def image(index: int) -> Array:
            lines, factors = self._lines_of(index, y.dtype)
            spectra = scipy.fft.rfft(weighted[self._shares[index]], self._period) * factors.conj()
            spectra[:, 0] /= 2  # every other frequency stands for its negative too
            return lines._adjoint_of(spectra).real

        return np.ascontiguousarray(functools.reduce(np.add, self._in_shares(image))).reshape(self.dims)

    def _weighted(self, factors: Array) -> RowOperator:
        twin = self._without_caches()
        twin._weights = self._weights * factors
        return twin

    def cosine_bound(self) -> Array:
        return self._bound

    @functools.cached_property
    def _bound(self) -> Array:
        """Views that are spread evenly measure a frequency f as strongly as views / (π f)."""
        down, across = (np.arange(size, dtype=np.float32) / (2 * size) for size in self.dims)
        side, views = max(self.dims), len(self.radians)
        frequencies = np.hypot(down[:, None], across).clip(_LOWEST / side, 0.5)
        repeats = views / (self.sample_groups()[:, 0].max() + 1)  # views in each direction
        density = np.maximum(views / (np.pi * frequencies), float(_RAY_LENGTH * side * repeats))
        blur = _sinc(np.maximum(down[:, None], across)) ** 2
        return np.asarray(density * (float(self._weights.max()) * blur) ** 2)


def _sinc(values: Array) -> Array:
    """sin(π v) / (π v) for `values` of at least 0, in their own precision."""
    angles = np.pi * values.clip(np.finfo(values.dtype).eps)
    return np.asarray(np.sin(angles) / angles)
