"""What speaks against a CT image: other readings of the scan that explain it clearly better."""

import copy
import math

import numpy as np

from .._core.advice import setting
from .._core.checks import Array, Shape, rms
from .._core.estimates import roughness
from ..engine import Result, Status
from ._center import CLEARLY, TRIAL_COLUMNS, center_of, costs_at, is_limited
from ._corrections.hardening import bend_of
from ._geometry import Geometry
from ._scan import Views
from ._shadow import is_offset_scan, shadow_of
from ._sinogram import looks_like_counts
from ._sketch import Sketch, coarse_binning, spread_views

#: The residual's size over its roughness, from which other readings are tried. Noise has 0.9 to 1.3.
_NOT_NOISE = 1.4
_FAR_CHEAPER = 1.5  # any misfit is less if the image may be negative, so that must be plainer than the rest
_OFF_CENTER = 1.0  # columns
#: Hardening is named if it changes the thickest part by this share; if the paths through one material then
#: explain the views within the second share; and so many times better than they do without it.
_CUPPED, _ONE_MATERIAL, _BETTER = 0.08, 0.04, 1.5
_FEW_VIEWS = 12  # are enough to tell that

_ADVICE = "In CT, check the centre and the angles; or the views may be too few for this object."
COUNTS = (
    "The sinogram looks like counts: it is brightest beside the object, or holds large whole numbers. If it "
    "holds counts, turn them into line integrals with ct.prepare."
)
_DIRECTION = (
    "The views fit better reversed: the object seems to have turned the other way, or the detector's columns "
    "to run the other way. Negate the angles."
)
_NEGATIVE = (
    "The data fit far better if the image may be negative, as in phase contrast or against a wrong flat "
    "field. If that is right, pass " + setting("nonnegative", False) + "."
)


def doubts(scan: Views, shape: Shape, result: Result, center_was_found: bool) -> dict[str, str]:
    """The warnings of `result`, whose image is on the whole grid, with those that only CT can give."""
    warnings = dict(result.warnings)
    if "misfit" in warnings:
        warnings["misfit"] += f" {_ADVICE}"
    if looks_like_counts(scan.data):
        return warnings | {"counts": COUNTS}
    if result.status is Status.STOPPED or result.evidence is None or not result.x.any():
        return warnings
    warnings |= _size(scan, shape)
    if exceeds_noise(result.evidence.residual):
        warnings |= _better_reading(scan, center_was_found)
    if not warnings and "hardening" not in result.corrections:
        warnings |= hardening_in(scan.data, scan.geometry, result.x)
    return warnings


def exceeds_noise(residual: Array) -> bool:
    return bool(residual.any() and rms(residual[residual != 0]) > _NOT_NOISE * roughness(residual))


def negative_in(sinogram: Array, geometry: Geometry) -> dict[str, str]:
    """A warning if a coarse sketch that may be negative costs far less."""
    sketch = _sketch(sinogram, geometry)
    return _negative(sketch, sketch.draw().cost)


def _negative(sketch: Sketch, own_cost: float) -> dict[str, str]:
    is_cheaper = own_cost > _FAR_CHEAPER * sketch.but(constraints=()).draw().cost
    return {"negative": _NEGATIVE} if is_cheaper else {}


def _sketch(sinogram: Array, geometry: Geometry) -> Sketch:
    binning = coarse_binning(sinogram, TRIAL_COLUMNS)
    return Sketch.of(sinogram, geometry, binning, spread_views(sinogram, geometry))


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
    """The first of another direction, another centre and negative values that a coarse sketch prefers."""
    data, geometry = scan.data, scan.geometry
    sketch = _sketch(data, geometry)
    sketch = sketch if scan.options["nonnegative"] else sketch.but(constraints=())
    own = sketch.draw().cost
    if math.isfinite(geometry.source_origin):  # a parallel beam would only give the mirror image
        turned = copy.copy(sketch.geometry)
        turned.radians = -turned.radians
        if own > CLEARLY * sketch.but(geometry=turned).draw().cost:
            return {"direction": _DIRECTION}
    if not center_was_found and (advice := _other_center(scan, sketch, own)):
        return {"center": advice}
    return _negative(sketch, own) if scan.options["nonnegative"] else {}


def _other_center(scan: Views, sketch: Sketch, own_cost: float) -> str | None:
    given, coarse = scan.geometry.center, sketch.geometry.center
    assert given is not None and coarse is not None  # noqa: PT018
    if is_limited(scan.geometry.radians) or not scan.options["nonnegative"]:
        return None
    beside = (sketch.but(geometry=sketch.geometry.with_center(coarse + step)) for step in (-0.5, 0.5))
    if all(each.draw().cost >= own_cost for each in beside):
        return None
    found = center_of(scan.data, scan.geometry)
    at_found, at_given = costs_at(scan.data, scan.geometry, [found, given])
    if abs(found - given) < _OFF_CENTER or at_given < CLEARLY * at_found:
        return None
    return f"The views fit better with the axis on column {found:g} than on {given:g}. Check the centre."


def hardening_in(sinogram: Array, geometry: Geometry, image: Array) -> dict[str, str]:
    """A warning if `image` is of one material, and cupped."""
    views = spread_views(sinogram, geometry, _FEW_VIEWS)
    bend = bend_of(image, sinogram[views], geometry._resampled(views))
    thickest = float(np.nanpercentile(sinogram[views], 99))
    if bend.coefficient * thickest < _CUPPED or bend.spread > _ONE_MATERIAL or bend.gain < _BETTER:
        return {}
    advice = (
        "The object seems to be of one material that reads lower toward its middle, as when the beam "
        "hardens. If it is of one material, pass " + setting("hardening", True) + "."
    )
    return {"hardening": advice}
