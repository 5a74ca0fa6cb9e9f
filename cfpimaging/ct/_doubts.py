"""What speaks against a CT image: other readings of the scan that explain it clearly better."""

import math

import numpy as np
from scipy import ndimage

from .._core.advice import setting
from .._core.checks import Array, Shape, norm
from ..engine import Result, Status
from ..fitting import DECISIVE, exceeds_noise
from ._center import OFF_CENTER, center_of, guesses_at, is_limited
from ._corrections.axis import misplaced
from ._corrections.hardening import hardening_in
from ._geometry import Geometry
from ._preview import Preview
from ._scan import Views
from ._shadow import is_offset_scan, shadow_of
from ._sinogram import looks_like_counts

_MATERIAL = 0.05  # of the image, blurred by a pixel: a negative part that is worth a warning

CHECK = (
    "The object may have changed or the beam hardened; or the views may be too few for it. Else check the "
    "centre, the angles and the flat field."
)
COUNTS = (
    "The sinogram looks like counts: it is brightest beside the object, or holds large whole numbers. If it "
    "holds counts, turn them into line integrals with ct.prepare."
)


def doubts(scan: Views, shape: Shape, result: Result, center_was_found: bool) -> dict[str, str]:
    """The warnings of `result`, whose image is on the whole grid, with those that only CT can give."""
    warnings = dict(result.warnings)
    if looks_like_counts(scan.data):
        return warnings | {"counts": COUNTS}
    if result.status is Status.STOPPED or result.evidence is None or not result.x.any():
        return warnings
    warnings |= _size(scan, shape)
    if exceeds_noise(result.evidence.residual):
        warnings |= _better_reading(scan, center_was_found)
    if (
        warnings.keys() <= {"misfit"}
        and result.status is not Status.POOR_FIT
        and "hardening" not in result.corrections
    ):
        warnings |= hardening_in(scan.data, scan.geometry, result.x)
    return warnings


def negative_in(sinogram: Array, geometry: Geometry) -> dict[str, str]:
    """A warning if a preview that may be negative predicts better, and is so by more than its edges ring."""
    own = Preview.of(sinogram, geometry).guess()
    free = own._replace(constraints=())
    x = ndimage.gaussian_filter(free.fit().x, 1)
    if norm(x.clip(max=0)) <= _MATERIAL * norm(x) or not free.beats(own, material=DECISIVE):
        return {}
    return {
        "negative": "The data fit far better if the image may be negative, as in phase contrast or against a "
        "wrong flat field. If that is right, pass " + setting("nonnegative", False) + "."
    }


def _size(scan: Views, shape: Shape) -> dict[str, str]:
    if not is_offset_scan(scan.data, scan.geometry):
        return {}
    offsets = scan.geometry.rays(scan.data.shape[1])[1] / scan.geometry.pixel
    needed = 2 * math.ceil(abs(offsets[shadow_of(scan.data).any(axis=0)]).max()) + 2
    if needed <= min(shape) + 2:
        return {}
    advice = (
        "The axis is near one end of the detector, so a full turn sees more than the image holds, and the "
        "object is cut off. Give " + setting("size", needed) + " for all of it."
    )
    return {"size": advice}


def _better_reading(scan: Views, center_was_found: bool) -> dict[str, str]:
    """The first of another direction, another centre and negative values that a preview prefers."""
    data, geometry, nonnegative = scan.data, scan.geometry, scan.options["nonnegative"]
    preview, given = Preview.of(data, geometry), geometry.center or 0.0
    if preview.is_reversed(nonnegative):
        return {
            "direction": "The views fit better reversed: the object seems to have turned the other way, "
            "or the detector's columns to run the other way. Negate the angles."
        }
    if not nonnegative:
        return {}
    near = (preview.guess(given + step * preview.binning).cost() for step in (0, -0.5, 0.5))
    if not center_was_found and not is_limited(geometry.radians) and np.argmin(list(near)):
        at_found, at_given = guesses_at(data, geometry, [found := center_of(data, geometry), given])
        if abs(found - given) > OFF_CENTER and at_found.beats(at_given):
            return {"center": misplaced(found, given)}
    return negative_in(data, geometry)
