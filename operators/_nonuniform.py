"""The Fourier transform at points off the grid."""

import math
import threading
from typing import Any

import finufft
import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, Shape, as_shape, complex_dtype, finite_array, in_precision, number
from .._core.estimates import percentile
from .._core.fft import planning
from ._base import RowOperator
from ._trajectory import as_trajectory, in_cycles

_STRETCH = 8  # grid cells of a trajectory that are held out together
_CENTER_REACH = 12  # grid cells from zero frequency, within which no sample is held out
#: ‖A‖² over the longest row's square: 1 on the grid, below 2 with density compensation, tens without.
_MOST_OVERLAP = 4
_FEWEST_STRETCHES = 100  # so that those held out are a fair sample
_LEAST_STEP = 1e-3  # grid cells. It keeps a trajectory that stands still from dividing by zero
#: Rounding a coordinate turns the phase at the image's edge by the side times as much. No accuracy is asked
#: for that is finer than a few times that, with a small image counted as one of `_SHORTEST_SIDE`.
_ROUNDINGS, _SHORTEST_SIDE = 4, 16
#: FINUFFT works on a grid finer than the image's. The coarser of its two is enough for a loose tolerance.
_COARSE_GRID, _FINE_GRID, _LOOSE_TOLERANCE = 1.25, 2.0, 1e-4


class NonuniformFourier(RowOperator):
    """Samples of the spectrum anywhere: y(k) = Σ x[n] exp(−2πi k·(n − N // 2)) / √(pixels).

    On the grid these are the values of `MaskedFourier`. FINUFFT computes them.

    Parameters
    ----------
    shape : tuple of int
        Of the image: one to three axes.
    trajectory : array, (..., len(shape))
        Where the samples lie, with coordinates in the order of the image's axes. The data are shaped
        like its leading axes.
    unit : {"cycles", "radians", "grid"}, optional
        Cycles per pixel (±0.5, the default), radians per pixel (±π), or steps of the Cartesian grid
        (±N/2). A trajectory that leaves this range is refused.
    weights : array, optional
        A real factor for each sample, such as the square root of its density compensation.
    tolerance : float
        The relative error allowed. 1e-3 is several times as quick as the default.

    Attributes
    ----------
    trajectory : ndarray
        In cycles per pixel.

    References
    ----------
    Barnett, Magland and af Klinteberg, "A Parallel Nonuniform Fast Fourier Transform Library Based on an
    'Exponential of Semicircle' Kernel", 2019.

    Examples
    --------
    A point that lies one pixel past the origin turns the phase by −k cycles.

    >>> import numpy as np
    >>> from cfpimaging.operators import NonuniformFourier
    >>> A = NonuniformFourier(4, [[0.1], [0.3]])
    >>> (np.angle(A @ [0, 0, 0, 1]) / (2 * np.pi)).round(6).tolist()
    [-0.1, -0.3]
    """

    _cheap_rows = _crowds = _even_rows = True

    def __init__(
        self,
        shape: int | Shape,
        trajectory: ArrayLike,
        *,
        unit: str | None = None,
        weights: ArrayLike | None = None,
        tolerance: float = 1e-12,
    ) -> None:
        shape = as_shape(shape)
        if len(shape) > 3:
            raise ValueError(f"shape must have one to three axes, got {shape}")
        self.trajectory = in_cycles(as_trajectory(trajectory, len(shape)), shape, unit)
        self.trajectory.flags.writeable = False
        super().__init__(shape, self.trajectory.shape[:-1], complex)
        self.tolerance = number(tolerance, "tolerance", above=0)
        factors = np.ones(self.dimsd) if weights is None else finite_array(weights, "weights", real=True)
        if factors.shape != self.dimsd:
            raise ValueError(f"weights must have one entry a sample, shape {self.dimsd}, got {factors.shape}")
        self._weights = factors.astype(float).ravel()
        self._points = self.trajectory.reshape(-1, len(shape))
        self._local = threading.local()

    def _forward(self, x: Array) -> Array:
        plan, factors = self._plan(x.dtype)
        samples = plan.execute(np.ascontiguousarray(x, plan.dtype)) * factors
        return in_precision(samples, x.dtype).reshape(self.dimsd)

    def _adjoint_of(self, y: Array) -> Array:
        plan, factors = self._plan(y.dtype)
        return in_precision(plan.execute_adjoint((y.ravel() * factors).astype(plan.dtype)), y.dtype)

    def _plan(self, dtype: np.dtype) -> tuple[Any, Array]:
        """This thread's plan and the rows' factors. A plan holds a work array, so threads cannot share it."""
        dtype = complex_dtype(dtype)
        plans = vars(self._local)
        if dtype.name not in plans:
            accuracy = max(self.tolerance, float(np.finfo(dtype).eps))
            working = dtype if accuracy >= self._finest_accuracy(dtype) else np.dtype(np.complex128)
            settings: Any = {
                "eps": max(accuracy, self._finest_accuracy(working)),
                "upsampfac": _COARSE_GRID if accuracy >= _LOOSE_TOLERANCE else _FINE_GRID,
            }
            with planning:
                plan = finufft.Plan(2, self.dims, isign=-1, dtype=working, nthreads=1, **settings)
                plan.setpts(*in_precision(np.ascontiguousarray(2 * np.pi * self._points.T), working))
            plans[dtype.name] = plan, in_precision(self._weights / math.sqrt(self.shape[1]), working)
        return plans[dtype.name]

    def _finest_accuracy(self, dtype: np.dtype) -> float:
        return _ROUNDINGS * max(*self.dims, _SHORTEST_SIDE) * float(np.finfo(dtype).eps)

    def _row(self, i: int) -> Array:
        row = np.array(self._weights[i] / math.sqrt(self.shape[1]))
        for k, size in zip(self._points[i], self.dims, strict=True):
            row = np.multiply.outer(row, np.exp(-2j * np.pi * k * (np.arange(size) - size // 2)))
        return row

    def _rows(self, indices: Array) -> RowOperator:
        points, weights = self._points[indices], self._weights[indices]
        return NonuniformFourier(self.dims, points, weights=weights, tolerance=self.tolerance)

    def _row_norms(self) -> Array:
        return abs(self._weights)

    def _weighted(self, factors: Array) -> RowOperator:
        weights = self._weights.reshape(self.dimsd) * factors
        return NonuniformFourier(self.dims, self.trajectory, weights=weights, tolerance=self.tolerance)

    @property
    def well_conditioned(self) -> bool:  # type: ignore[override]
        return bool(self.spectral_norm**2 <= _MOST_OVERLAP * abs(self._weights).max() ** 2)

    def sample_groups(self) -> Array:
        """Short stretches of the trajectory, away from the centre.

        A few whole spokes are too small a sample, and a lone point is told by its neighbours on the spoke.
        """
        cells = self._points * self.dims
        distance = np.linalg.norm(cells, axis=1)
        step = percentile(np.linalg.norm(np.diff(cells, axis=0), axis=1), 50)
        length = min(round(_STRETCH / max(step, _LEAST_STEP)), len(cells) // _FEWEST_STRETCHES)  # in samples
        outer = distance >= min(_CENTER_REACH, np.median(distance))
        return np.where(outer, np.arange(len(cells)) // max(length, 1), -1).reshape(self.dimsd)

    def __getstate__(self) -> dict[str, Any]:
        # Plans cannot be pickled. They are made again when needed.
        return {name: value for name, value in vars(self).items() if name != "_local"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _local=threading.local())
