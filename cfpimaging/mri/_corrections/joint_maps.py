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
from numpy.polynomial.legendre import legvander

from ..._core.checks import Array, Shape
from ...fitting import cross_validate
from ...pipeline import Correction, Option
from .._coarse import along_axes, resampled
from .._frames import pooled
from .._model import Model
from .._pilot import Pilot
from .._series_priors import series_prior

#: By the number of axes: the small series' pixels a side, and the highest degree of the maps' polynomials.
_SIDE, _DEGREE = {2: 40, 3: 20}, {2: 10, 3: 6}
_FIRST_DEGREE = 3  # too stiff to follow the ghosts
_ROUNDS = 3
_STIFFNESS = 1e-7  # times a term's degree to the fourth: it keeps the maps tame where there is no signal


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
        terms = _first_guess(pooled(pilot.without(held)).coil_images())
        for _ in range(_ROUNDS):
            terms = terms_for(pilot.trial(_maps(terms, shape), prior, held)[0], ~held)
        x, residual = pilot.trial(_maps(terms, shape), prior, held)
        images.append(x)
        return residual

    def as_they_are(held: Array) -> Array:
        """They need all of the pooled centre, held-out samples too. That can only count in their favour."""
        return pilot.trial(resampled(models[0].maps, shape), prior, held)[1]

    if len(pilot.frames) < 2 or not cross_validate(as_they_are, joint, pilot.groups, errors=2):
        return None
    return models[0].unwhitened(_maps(terms_for(images[-1], slice(None)), scan.shape))


def _first_guess(images: Array) -> Array:
    """From pooled coil images, over their root sum of squares in the phase of the strongest virtual coil."""
    flat = images.reshape(len(images), -1)
    strongest = np.linalg.eigh(flat @ flat.conj().T)[1][:, -1].conj() @ flat
    image = np.linalg.norm(flat, axis=0) * np.exp(1j * np.angle(strongest))
    return _fitted(np.asarray, image.reshape(images.shape[1:]), flat, images.shape[1:], _FIRST_DEGREE)


def _fitted(encode: Callable[[Array], Array], x: Array, data: Array, shape: Shape, degree: int) -> Array:
    """The terms (coil, degree, degree, ...) of the maps that bring ``encode(map * x)`` nearest to `data`."""
    sizes = (degree + 1,) * len(shape)
    used = [term for term in np.ndindex(sizes) if sum(term) <= degree]
    curves = [curve.astype(data.real.dtype).T for curve in _curves(shape, degree)]
    bases = (functools.reduce(np.multiply.outer, map(operator.getitem, curves, term)) for term in used)
    columns = np.array([encode((basis * x).ravel()) for basis in bases], complex)
    gram = columns.conj() @ columns.T
    gram += np.diag(_STIFFNESS * gram[0, 0].real * (1 + np.sum(used, axis=1)) ** 4)
    terms = np.zeros((len(data), *sizes), data.dtype)
    terms[:, *np.transpose(used)] = np.linalg.solve(gram, columns.conj() @ data.T).T
    return terms


def _curves(shape: Shape, degree: int) -> list[Array]:
    """For each axis, Legendre's polynomials as (pixel, degree)."""
    return [legvander((np.arange(n) - n // 2) / (n / 2), degree) for n in shape]


def _maps(terms: Array, shape: Shape) -> Array:
    """One set of unit length."""
    maps = along_axes(_curves(shape, terms.shape[1] - 1), terms)
    return (maps / np.maximum(np.linalg.norm(maps, axis=0), np.finfo(maps.dtype).tiny))[None]
