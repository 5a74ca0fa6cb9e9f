"""Coil maps for frames that measured different samples of an object that changes.

Pooled, such samples disagree, and ESPIRiT takes the ghosts that this makes for a part of the maps. Here the
maps are smooth functions that are fitted in turn with a small series, so each sample is held against its own
frame (Ying and Sheng, "Joint Image Reconstruction and Sensitivity Estimation in SENSE", 2007).
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core.checks import Array, Shape
from ...fitting import cross_validate
from ...pipeline import Correction, Option
from .._coarse import resampled
from .._frames import pooled
from .._model import Model
from .._pilot import Pilot
from .._series_priors import series_prior
from .._smooth_maps import curves, first_terms, maps_of, solved_terms, used_terms

#: By the number of axes: the small series' pixels a side, and the highest degree of the maps' polynomials.
_SIDE, _DEGREE = {2: 40, 3: 20}, {2: 10, 3: 6}
_ROUNDS = 3


class JointMaps(Correction):
    """It is given a whole series."""

    _option = Option(
        "joint_maps",
        True,
        "bool",
        "If the frames measured different samples, fit the coil maps together with small images, and keep "
        "those if they predict held-out samples better.",
        flag="--no-joint-maps",
        help="take the coil maps from the pooled frames, even if those disagree",
    )

    def estimate(self, series: Any) -> Array | None:
        frames = series.frames
        if frames[0].has_own_maps or series.options["map_sets"] == 2 or series.share_a_center:
            return None
        return better_maps(frames)

    def apply(self, series: Any, finding: Array) -> Any:
        def others(remarks: dict[str, Any]) -> dict[str, Any]:
            return {key: remarks[key] for key in remarks if key not in ("map_sets", "local_maps", "fold")}

        frames = [each._but(maps=finding, _corrections=others(each._corrections)) for each in series.frames]
        frames = [each._but(_warnings=others(each._warnings)) for each in frames]
        return series._but(frames=frames)

    def report(self, finding: Array) -> dict[str, Any]:
        return {self.key: True}


def better_maps(models: list[Model]) -> Array | None:
    """One set, as (1, coil, ...); None if the maps of `models` predict held-out samples as well."""
    scan = models[0].scan
    shape = tuple(min(n, _SIDE[len(scan.shape)]) for n in scan.shape)
    if len(scan.samples) < 2:
        return None
    pilot = Pilot([model.scan for model in models], shape)
    series, prior = pilot.series, series_prior("tv", "variation", len(shape))
    images = []

    def terms_for(x: Array, kept: Array | slice) -> Array:
        samples = series.samples[:, kept]
        return _fitted(lambda x: series.encoding.matvec(x)[kept], x, samples, shape, _DEGREE[len(shape)])

    def joint(held: Array) -> Array:
        terms = first_terms(pooled(pilot.without(held)).coil_images())
        for _ in range(_ROUNDS):
            terms = terms_for(pilot.trial(maps_of(terms, shape), prior, held)[0], ~held)
        x, residual = pilot.trial(maps_of(terms, shape), prior, held)
        images.append(x)
        return residual

    def as_they_are(held: Array) -> Array:
        """They need all of the pooled centre, held-out samples too. That can only count in their favour."""
        return pilot.trial(resampled(models[0].maps, shape), prior, held)[1]

    if len(pilot.frames) < 2 or not cross_validate(as_they_are, joint, pilot.groups, errors=2):
        return None
    return models[0].unwhitened(maps_of(terms_for(images[-1], slice(None)), scan.shape))


def _fitted(encode: Callable[[Array], Array], x: Array, data: Array, shape: Shape, degree: int) -> Array:
    """The terms of the maps that bring ``encode(map * x)`` nearest to `data`."""
    used, own = (
        used_terms(len(shape), degree),
        [each.astype(data.real.dtype).T for each in curves(shape, degree)],
    )
    bases = (functools.reduce(np.multiply.outer, map(operator.getitem, own, term)) for term in used)
    columns = np.array([encode((basis * x).ravel()) for basis in bases], complex)
    return solved_terms(columns.conj() @ columns.T, data @ columns.conj().T, used).astype(data.dtype)
