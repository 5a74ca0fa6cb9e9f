"""Beam hardening: a tube's soft photons are stopped first, so a thick part attenuates less than its share."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._core.advice import setting
from ..._core.checks import Array, finite_array, number, rms
from ..._core.estimates import figure
from ...fitting import Gain
from ...pipeline import Correction, Option, Options, Probe
from .._center import centered
from .._geometry import Geometry
from .._preview import FEWEST_VIEWS, Preview, spread_views
from .._scan import Views

_EDGE = 0.25, 0.75  # of the material's value: in between, a pixel is partly filled
_SHORTEST = 0.1  # of the longest path: shorter ones tell mostly how sharp the outline is
#: Hardening is named if it changes the thickest part by the first share, and if the paths through one
#: material then explain the views within the second.
_CUPPED, _ONE_MATERIAL = 0.08, 0.04


class Bend(NamedTuple):
    """How the lengths of the rays' paths through an object depend on their line integrals y."""

    #: They are proportional to y + a·y², with this a.
    coefficient: float = 0.0
    #: What that leaves of the lengths unexplained; and whether a straight line leaves far more.
    spread: float = 1.0
    is_plain: bool = False


class Hardening(Correction):
    shared = True
    _option = Option(
        "hardening",
        False,
        "bool or float",
        "Undo beam hardening: replace each line integral y by y + a·y², with this a; if True, with the a "
        "that `find_hardening` estimates.",
        lambda value, name: value if isinstance(value, bool) else number(value, name),
        "--hardening [A]",
        "undo the beam hardening of one material, by y + A*y^2; without A, it is estimated",
    )

    def estimate(self, scan: Views) -> float | None:
        given = scan.options["hardening"]
        return (figure(hardening_of(*scan._fullest())) if given is True else given) or None

    def apply(self, scan: Views, finding: float) -> Views:
        return scan._but(data=straightened(scan.data, finding))

    def _probes(self, options: Options, count: int) -> int:
        return int(options["hardening"] is True)

    def _agreed(self, probes: list[Probe], name: str) -> float | None:
        return float(np.median([probe.findings[name] or 0 for probe in probes])) or None


def hardening_of(data: Array, geometry: Geometry, image: ArrayLike | None = None) -> float:
    """`find_hardening`, for a checked sinogram."""
    geometry, views = centered(data, geometry), spread_views(data, geometry)
    if image is not None:
        x = finite_array(image, "image", real=True)
        if x.ndim != 2:
            raise ValueError(f"image must have two axes, got shape {x.shape}")
        return max(bend_of(x, data[views], geometry._resampled(views)).coefficient, 0.0)
    preview, coefficient = Preview.of(data, geometry), 0.0
    for _ in range(2):  # the first image is cupped, which moves its outline
        x = preview.guess()._replace(y=straightened(preview.data, coefficient)).fit().x
        coefficient = max(bend_of(x, preview.data, preview.geometry).coefficient, 0.0)
    return coefficient


def hardening_in(sinogram: Array, geometry: Geometry, image: Array) -> dict[str, str]:
    """A warning if `image` is of one material, and cupped."""
    views = spread_views(sinogram, geometry, FEWEST_VIEWS)
    bend = bend_of(image, sinogram[views], geometry._resampled(views))
    thickest = float(np.nanpercentile(sinogram[views], 99))
    if bend.coefficient * thickest < _CUPPED or bend.spread > _ONE_MATERIAL or not bend.is_plain:
        return {}
    return {
        "hardening": "The object seems to be of one material that reads lower toward its middle, as when the "
        "beam hardens. If it is of one material, pass " + setting("hardening", True) + "."
    }


def straightened(sinogram: Array, coefficient: float) -> Array:
    """y + a·y². What is below zero is noise in the air, and stays."""
    return sinogram + coefficient * sinogram.clip(0) ** 2


def bend_of(image: Array, sinogram: Array, geometry: Geometry) -> Bend:
    """That of a scan, if `image` shows an object of one material."""
    if image.max() <= max(image.min(), 0):
        return Bend()
    low, high = _EDGE
    matter = ((image / material_of(image) - low) / (high - low)).clip(0, 1)
    paths = geometry.projector(sinogram.shape[1], image.shape) @ matter
    used = (paths > _SHORTEST * paths.max()) & np.isfinite(sinogram)
    paths, values = paths[used].astype(float), sinogram[used].astype(float)
    if not len(paths) or not (size := rms(values)):
        return Bend()
    powers = (values / size)[:, None] ** [1, 2]
    line, curve = (np.linalg.lstsq(powers[:, :count], paths)[0] for count in (1, 2))
    straight, bent = abs(powers[:, :1] @ line - paths), abs(powers @ curve - paths)
    if curve[0] <= 0 or not bent.any():
        return Bend()
    is_plain = Gain.of(bent, over=straight).exceeds(material=1 / 3)
    return Bend(float(curve[1] / curve[0] / size), rms(bent) / float(paths.mean()), is_plain)


def material_of(image: Array) -> float:
    """The median of the pixels that are more than half as bright as it."""
    level, last = float(image.clip(0).mean()), None
    while level != last:  # it only rises, or only falls
        level, last = float(np.median(image[image > level / 2])), level
    return level
