"""Scan geometries: where each ray runs."""

import copy
import math
from typing import Any, Never, Self

import numpy as np
from numpy.typing import ArrayLike

from .._core.angles import as_radians
from .._core.checks import Array, number
from ..operators._projectors import Projector, fan_distances


class Geometry:
    """What `ParallelBeam` and `FanBeam` share; a parallel beam is a fan whose source is infinitely far.

    Attributes
    ----------
    radians : array
        The views' angles.
    center : float or None
        The detector column of the rotation axis, if it is known.
    pitch, pixel : float
        The width of a detector column, and the side of a pixel.

    Examples
    --------
    >>> from cfpimaging import ct
    >>> geometry = ct.ParallelBeam(degrees=[0, 60, 120])
    >>> isinstance(geometry, ct.Geometry), geometry.projector(16).dimsd
    (True, (3, 16))
    """

    source_origin = math.inf
    #: If the object moved: a row for each view, as `Projector` takes them.
    _moves: Array | None = None

    def __init__(self, radians: Array, center: float | None, pitch: float) -> None:
        self.radians = radians
        self.center = None if center is None else number(center, "center")
        self.pitch = self.pixel = number(pitch, "pitch", above=0)

    @property
    def degrees(self) -> Array:
        """The views' angles."""
        return np.degrees(self.radians)

    def with_center(self, center: float | None) -> Self:
        """The same scan with the rotation axis on another column."""
        return self._but(center=None if center is None else number(center, "center"))

    def projector(
        self, columns: int, size: int | tuple[int, int] | None = None, *, weights: ArrayLike | None = None
    ) -> Projector:
        """The operator from an image of `size` pixels a side (by default `columns`) to this scan's sinogram.

        A `center` of None is taken as the middle column. `weights` scale the rays.
        """
        shape = columns if size is None else size
        return Projector(
            shape,
            columns,
            self.radians,
            self.center,
            self.pixel,
            None,
            self.source_origin,
            weights,
            self._moves,
        )

    def rays(self, columns: int) -> tuple[Array, Array]:
        """Each ray as the line x cos θ + y sin θ = t: θ shaped (angle, column), and t shaped (column,).

        x runs right and y up from the axis. A `center` of None is taken as the middle column.
        """
        center = (columns - 1) / 2 if self.center is None else self.center
        offsets = (np.arange(columns) - center) * self.pixel
        tilt = np.arctan(offsets / self.source_origin)
        return self.radians[:, None] - tilt, offsets * np.cos(tilt)

    @property
    def _can_move(self) -> bool:
        """A projector of the user's own knows nothing of `_moves`."""
        return type(self).projector.__module__.startswith("cfpimaging.")

    @property
    def _centers(self) -> Array:
        """The column of the axis in each view."""
        return np.full(len(self.radians), self.center) + (0 if self._moves is None else self._moves[:, 0])

    def _but(self, **changes: Any) -> Self:
        """A copy with these attributes changed, unchecked."""
        twin = copy.copy(self)
        vars(twin).update(changes)
        return twin

    def _resampled(self, views: Array, binning: int = 1) -> Self:
        """Some of the views, with every `binning` columns merged."""
        twin = self.with_center(None if self.center is None else (self.center + 0.5) / binning - 0.5)
        if self._moves is not None:
            twin._moves = self._moves[views] / [binning, 1]
        return twin._but(radians=self.radians[views], pitch=self.pitch * binning, pixel=self.pixel * binning)

    def _in_row(self, row: float) -> "Geometry":
        """The geometry of the sinogram in one row of the detector."""
        return self

    def _record(self) -> dict[str, Any]:
        """As it is written into an output."""
        return {"beam": "parallel", "pitch": self.pitch, "degrees": self.degrees.round(6)}

    def __repr__(self) -> str:
        shown = {name: value for name, value in vars(self).items() if name not in ("radians", "_moves")}
        settings = ", ".join(f"{name}={value}" for name, value in shown.items())
        settings += "" if self._moves is None else ", each view moved"
        span = f"{len(self.radians)} views from {self.degrees.min():g}° to {self.degrees.max():g}°"
        return f"<{type(self).__name__}: {span}, {settings}>"


class ParallelBeam(Geometry):
    """Parallel rays. Column j at angle θ integrates along x cos θ + y sin θ = (j − center) · pitch.

    Parameters
    ----------
    degrees, radians : array_like
        The views' angles, in any order. Give one of the two.
    center : float, optional
        The column, counted from 0, that sees the rotation axis. None means find it.
    pitch : float
        The distance between columns, and the side of a pixel. Images hold attenuation per its unit.

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging import ct
    >>> ct.ParallelBeam(degrees=[0, 90]).projector(2) @ np.array([[1.0, 2.0], [3.0, 4.0]])
    array([[4., 6.],
           [7., 3.]])
    """

    def __init__(
        self,
        *angles: Never,
        degrees: ArrayLike | None = None,
        radians: ArrayLike | None = None,
        center: float | None = None,
        pitch: float = 1.0,
    ) -> None:
        if angles:
            raise TypeError("angles must carry their unit: pass them as degrees= or radians=")
        super().__init__(as_radians(degrees, radians), center, pitch)


class FanBeam(Geometry):
    """A point source and a flat detector.

    With x right and y up, the source at angle θ lies at source_origin · (sin θ, −cos θ), and the
    columns run along (cos θ, sin θ).

    Parameters
    ----------
    degrees, radians, center
        As for `ParallelBeam`.
    source_origin, source_detector : float
        The distances from the source to the rotation axis and to the detector.
    pitch : float
        The distance between columns on the detector, in the same unit. Images hold attenuation per this
        unit, and their `pixel` is the pitch at the axis, pitch · source_origin / source_detector.

    Examples
    --------
    >>> from cfpimaging import ct
    >>> ct.FanBeam(degrees=range(360), source_origin=100, source_detector=400, pitch=0.2).pixel
    0.05
    """

    def __init__(
        self,
        *,
        degrees: ArrayLike | None = None,
        radians: ArrayLike | None = None,
        source_origin: float,
        source_detector: float,
        pitch: float,
        center: float | None = None,
    ) -> None:
        super().__init__(as_radians(degrees, radians), center, pitch)
        self.source_origin, self.source_detector = fan_distances(source_origin, source_detector)
        self.pixel = self.pitch * self.source_origin / self.source_detector

    def _record(self) -> dict[str, Any]:
        lengths = {"source_origin": self.source_origin, "source_detector": self.source_detector}
        return super()._record() | {"beam": "fan"} | lengths
