"""The geometry of a cone beam."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..._core.checks import Array, Shape, as_shape, number
from ...operators import ConeProjector
from .._geometry import FanBeam, Geometry

_MOST_ROLL = 45  # degrees. Beyond it the axis runs along the rows rather than the columns


class ConeBeam(Geometry):
    """A point source on a circle, and a flat detector with square pixels.

    Seen from above it is a `FanBeam`. Views are (angle, row, column) and volumes are (z, y, x): z runs along
    the rotation axis, and slice 0 lies on the side of detector row 0. The middle of the volume is the origin.

    Parameters
    ----------
    degrees, radians : array_like
        The views' angles, in any order. Give one of the two.
    source_origin, source_detector : float
        The distances from the source to the rotation axis and to the detector.
    pitch : float
        The distance between the detector's pixels, in the same unit. Volumes hold attenuation per this
        unit, and their `pixel` is the pitch at the axis, pitch · source_origin / source_detector.
    center, center_row : float, optional
        The column and the row, counted from 0, where the ray through the origin meets the detector. A
        `center` of None is found from the data. A `center_row` of None is the middle row.
    roll : float, optional
        In degrees, by which the detector is turned about that ray: the axis is seen on the columns
        center + (row − center_row) · tan(roll). None means find it.
    keep_direction : bool
        If False, the angles are negated when the data clearly show that the object turned the other way.

    References
    ----------
    Feldkamp, Davis and Kress, "Practical cone-beam algorithm", 1984, for `fbp`.

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging import ct
    >>> cone = ct.ConeBeam(degrees=np.arange(0, 360, 6), source_origin=100, source_detector=400, pitch=0.2)
    >>> A = cone.projector((24, 32))
    >>> cone.pixel, A.dims, A.dimsd
    (0.05, (24, 32, 32), (60, 24, 32))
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
        center_row: float | None = None,
        roll: float | None = None,
        keep_direction: bool = False,
    ) -> None:
        lengths = {"source_origin": source_origin, "source_detector": source_detector, "pitch": pitch}
        fan = FanBeam(degrees=degrees, radians=radians, center=center, **lengths)
        vars(self).update(vars(fan))  # the fan has checked them
        self.source_detector = fan.source_detector
        self.center_row = None if center_row is None else number(center_row, "center_row")
        self.roll = None if roll is None else number(roll, "roll")
        self.keep_direction = bool(keep_direction)
        if abs(self.roll or 0) >= _MOST_ROLL:
            raise ValueError(
                f"roll must be under {_MOST_ROLL} degrees, got {self.roll:g}; if the axis lies horizontally, "
                "swap the rows and the columns of the views"
            )

    def projector(
        self,
        detector: int | tuple[int, int],
        size: int | Shape | None = None,
        *,
        weights: ArrayLike | None = None,
    ) -> ConeProjector:
        """The operator from a volume to this scan's views.

        A `center` of None is taken as the middle column, and a `roll` of None as 0.

        Parameters
        ----------
        detector : int or (int, int)
            Its rows and columns.
        size : int, (y, x) or (z, y, x), optional
            Of the volume. By default it is (rows, columns, columns).
        weights : array, optional
            They scale the rays.

        Returns
        -------
        operators.ConeProjector

        Examples
        --------
        >>> from cfpimaging import ct
        >>> cone = ct.ConeBeam(degrees=[0, 60, 120], source_origin=100, source_detector=400, pitch=0.2)
        >>> cone.projector(32, size=(10, 20, 20)).shape
        (3072, 4000)
        """
        pixels = as_shape(detector, "detector", ndim=2)
        return self._projector(pixels, volume_shape(size, pixels), weights=weights)

    def _projector(self, detector: Any, shape: Any, **more: Any) -> ConeProjector:
        names = "radians", "source_origin", "source_detector", "pitch", "center", "center_row", "_moves"
        settings = {name: getattr(self, name) for name in names}
        return ConeProjector(shape, detector, **settings, roll=self.roll or 0.0, **more)

    def _settled(self, found: dict[str, Any]) -> Self:
        """With the "center", "roll" and "direction" that were `found`."""
        radians = found["direction"] * self.radians
        return self._but(radians=radians, center=found["center"], roll=found["roll"], keep_direction=True)

    def _with_row(self, rows: int) -> Self:
        """With a `center_row`, which by default is the middle one."""
        return self._but(center_row=(rows - 1) / 2) if self.center_row is None else self

    def _resampled(self, views: Array, binning: int = 1) -> Self:
        row = None if self.center_row is None else (self.center_row + 0.5) / binning - 0.5
        return super()._resampled(views, binning)._but(center_row=row)

    def _from_row(self, first: int) -> Self:
        """For the detector without the rows before `first`."""
        assert self.center_row is not None
        return self._but(center_row=self.center_row - first)

    @property
    def _fan(self) -> FanBeam:
        """The rays in the plane of the orbit."""
        lengths = {name: getattr(self, name) for name in ("source_origin", "source_detector", "pitch")}
        # The angles were checked once, and need no second warning about their unit.
        return FanBeam(radians=0.0, center=self.center, **lengths)._but(
            radians=self.radians, _moves=self._moves
        )

    @property
    def _distance(self) -> float:
        """From the source to the axis, in voxels; and to the detector, in its pixels."""
        return self.source_origin / self.pixel

    def _in_row(self, row: float) -> FanBeam:
        """Nearly so: the fan whose axis is on the column where this row sees it."""
        assert self.center is not None
        assert self.center_row is not None
        shift = (row - self.center_row) * math.tan(math.radians(self.roll or 0))
        return self._fan.with_center(self.center + shift)

    def _record(self) -> dict[str, Any]:
        return self._fan._record() | {"beam": "cone", "center_row": self.center_row}

    def _offsets(self, detector: Shape) -> tuple[Array, Array]:
        """Of the rows and of the columns from the ray through the origin; they broadcast to a view."""
        assert self.center is not None
        assert self.center_row is not None
        return np.arange(detector[0])[:, None] - self.center_row, np.arange(detector[1]) - self.center


def volume_shape(size: Any, detector: Any) -> Shape:
    """The (z, y, x) that `size` asks for. Unless it has three numbers, there is a slice for each row."""
    if np.size(size) == 3:
        return as_shape(size, "size", ndim=3)
    return detector[0], *as_shape(detector[1] if size is None else size, "size", ndim=2)
