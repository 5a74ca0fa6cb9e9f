"""The corrections of a cone beam, in order.

Some faults show only in whole views: the beam's level, bad views, broad rings. They are found once, on an
`Overview`, so that all slabs agree on them. The others are found in each slab.
"""

from typing import Any

import numpy as np

from ..._core.advice import setting
from ..._core.checks import Array, rms
from ..._core.threads import share
from ...pipeline import Correction
from .._angles import along_the_arc
from .._center import is_fixed, is_limited
from .._corrections import BadViews, Drift, Hardening, Outliers, Rings
from .._corrections.axis import unfixed
from .._faults.rings import ring_offsets
from .._faults.stripes import narrow_stripes
from .._sinogram import densest_slice
from ._align import aligned
from ._geometry import ConeBeam
from ._overview import ConeViews, Overview
from ._pixels import pixel_offsets, wild_pixels

_OFF_CENTER = 1.0  # columns
#: Of the line integrals. A band strays so far from a fan's sinogram, and that can pass for broad rings.
_LIKE_A_FAN = 0.02


class Alignment(Correction):
    """The centre, the detector's roll and the direction of turning, where the geometry leaves them open."""

    shared = True

    def estimate(self, scan: Overview) -> dict[str, Any]:
        given = scan.geometry
        geometry, seen = aligned(*scan.sample, given)
        is_open = given.center is None and is_limited(given.radians)
        return {
            "center": geometry.center,
            "roll": geometry.roll or 0.0,
            "direction": 1 if np.array_equal(geometry.radians, given.radians) else -1,
            "roll_is_given": given.roll is not None,
            "better": seen if given.center is not None and abs(seen - given.center) > _OFF_CENTER else None,
            "is_fixed": not is_open or bool(is_fixed(scan.data[:, densest_slice(scan.data)], geometry._fan)),
        }

    @staticmethod
    def settled(geometry: ConeBeam, finding: dict[str, Any]) -> ConeBeam:
        found = {"center": finding["center"], "roll": finding["roll"], "keep_direction": True}
        return geometry._but(radians=finding["direction"] * geometry.radians, **found)

    def apply(self, scan: ConeViews, finding: dict[str, Any]) -> ConeViews:
        return scan._but(geometry=self.settled(scan.geometry, finding))

    def report(self, finding: dict[str, Any]) -> dict[str, Any]:
        roll = {"roll": finding["roll"]} if finding["roll"] and not finding["roll_is_given"] else {}
        return roll | ({"direction": "reversed"} if finding["direction"] < 0 else {})

    def advice(self, finding: dict[str, Any]) -> dict[str, str]:
        warnings = {} if finding["is_fixed"] else {"center": unfixed(finding["center"])}
        if finding["direction"] < 0:
            warnings["direction"] = (
                "The views fit better with their angles negated, so they were. If the angles were right, the "
                "detector's columns run the other way, and the volume is a mirror image."
            )
        if finding["better"] is not None:
            warnings["center"] = (
                f"The views fit better with the axis on column {finding['better']:.1f} than on "
                f"{finding['center']:g}, which was given and used. Leave "
                + setting("center")
                + " out to have it found."
            )
        return warnings


class BandRings(Rings):
    shared = True

    def _offsets(self, scan: Any) -> Array:
        bands, size = scan.data, rms(np.nan_to_num(scan.data))

        def offsets(sinogram: Array, row: float) -> Array:
            fan = scan.geometry._in_row(row)
            found = None if np.isnan(sinogram).all() else ring_offsets(sinogram, fan)
            if found is not None and abs(found).max() < _LIKE_A_FAN * size:
                found = narrow_stripes(sinogram[along_the_arc(fan.radians)[0]], fan.center)
            return np.zeros_like(sinogram[0]) if found is None else found

        def of_bands(start: int, stop: int) -> list[Array]:
            return [common + offsets(bands[:, band] - common, scan.rows[band]) for band in range(start, stop)]

        # A stripe down the whole detector shows best in the mean of all bands, where the object is smoothest.
        common = offsets(bands.mean(axis=1), float(np.mean(scan.rows)))
        return np.concatenate(share(of_bands, len(scan.rows)))


class PixelOutliers(Outliers):
    def _wild(self, scan: Any) -> Array:
        return wild_pixels(scan.data, scan.slab.rows, scan.geometry, scan.options["nonnegative"])


class PixelRings(Rings):
    def _offsets(self, scan: Any) -> Array:
        return pixel_offsets(scan.data, scan.slab.rows, scan.geometry)


_VIEWS, _DRIFT = BadViews(shared=True), Drift(shared=True)
OF_OVERVIEW = _VIEWS, Outliers(), _DRIFT, Alignment(), BandRings(), Hardening()
OF_SLAB = _VIEWS, _DRIFT, Alignment(), BandRings(), PixelOutliers(), PixelRings(), Hardening()
