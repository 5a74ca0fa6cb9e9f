"""The call of `fit` on a model, and its result in the user's terms."""

import dataclasses
import math
from typing import Any

import numpy as np

from .._core.advice import setting
from .._core.checks import Array, middle, norm, rms
from .._core.estimates import LEAST_NOISE, TOL
from ..engine import Evidence, Result, Status
from ..fitting import fit, misfit_in
from ..operators import RowOperator
from ..sets import ConvexFunction, TotalVariation
from ._coils import mixed
from ._model import Model
from ._prior import stack_prior, wavelet_prior
from ._restore import restored
from ._samples import Cartesian, NonCartesian

MAX_ITER = 1000  # with the search; a noisy scan takes under a tenth as many
_ROUGH_STEPS, _ROUGH_TOL = 12, 5e-3  # for each strength on the way to a preview
STRENGTH_PER_NOISE = 0.3  # the best strength is 0.15 to 0.5 times the noise of a sample
_MANY_WILD = 0.02  # of the samples; interference seldom strikes so many
_CHECK = (
    "The object may have moved or changed. Else check the order of the coils in kspace and maps, that zero "
    "frequency lies at n // 2, and the trajectory and its unit."
)


class Fitted(Model):
    def _prior(self) -> ConvexFunction:
        prior, ndim = self.options["prior"], len(self.shape)
        if prior != "wavelet" or self.options["spacing"]:
            return prior_within(self.options, ndim)
        return wavelet_prior if len(self.maps) == 1 else stack_prior(ndim)

    def _fitted(self, prior: ConvexFunction | None = None) -> Result:
        """Its strength and radius are in the user's units."""
        A, samples, options, prior = self.encoding, self.scan.samples, self.options, prior or self._prior()
        strength, radius = options["strength"], options["radius"]
        if isinstance(options["noise"], float):
            strength = STRENGTH_PER_NOISE * max(options["noise"], LEAST_NOISE * rms(samples))
        weight = A.spectral_norm or 1.0  # fit's strength, over one in the units of the data
        if options["prior"] != "wavelet" and A.spectral_norm:
            weight /= _pull(A, samples, prior)
        result = self._fit(
            A,
            samples,
            prior,
            options["constraints"],
            self.image,
            weights=None if self.spikes is None else ~self.spikes.ravel()[self.scan.places],
            radius=None if radius is None else math.sqrt(max(radius**2 - self.lost**2, 0)),
            strength=None if strength is None else strength * weight,
            max_iter=MAX_ITER if options["max_iter"] is None else options["max_iter"],
            tol=options["tol"] or TOL,
        )
        radius = math.hypot(result.radius, self.lost) if radius is None else radius
        strength = result.strength and result.strength / weight
        details = result.details | {"strength": strength, "radius": radius}
        assert result.evidence is not None
        trials = {tried / weight: error for tried, error in result.evidence.trials.items()}
        evidence = dataclasses.replace(result.evidence, trials=trials)
        return dataclasses.replace(result, details=details, evidence=evidence)

    def _diagnosed(self, result: Result) -> Result:
        """With the user's image, and the evidence in the user's layout."""
        assert result.evidence is not None
        scan, residual, image = self.scan, result.evidence.residual, self.image(result.x)
        details, message, radius = dict(result.details), result.message, self.options["radius"]
        if self._may_restore(result):
            fitted_image = image
            leftovers = (scan.coil_images(coil[None])[0] for coil in residual)
            image = self.framed(restored(self.by_set(result.x), self.maps, leftovers, scan.coverage))
            details["restored"] = norm(image - fitted_image) / (norm(image) or 1.0)
        self.maps = None  # it is done with them, and a volume's are as large as the evidence that comes next
        if radius is not None and result.status not in (Status.CONVERGED, Status.STOPPED):
            message += " Try it without " + setting("radius", f"{radius:g}") + "."
        advice: dict[str, str] = {}
        plain = residual / scan.weights if isinstance(scan, NonCartesian) else residual
        wild = scan.laid_out(result.evidence.outliers[0])
        if wild.sum() > _MANY_WILD * len(scan.places):
            advice["outliers"] = (
                f"As many as {result.corrections['outliers']} samples were left out as wild. If the scan "
                "had no such interference, they may be signal that the coil maps miss. Compare with the "
                "zero-filled image, and try " + setting("outliers", False) + "."
            )
        wild = wild if self.spikes is None else wild | self.spikes
        evidence = Evidence(scan.laid_out(mixed(self.to_scanner, plain)), wild, result.evidence.trials)
        if "noise" in result.warnings:
            advice["noise"] = result.warnings["noise"] + " " + _CHECK
        if "misfit" in result.warnings:
            axes = [
                "coil",
                *(["partition"] * (len(scan.layout) > 2)),
                "line" if isinstance(scan, Cartesian) else "readout",
            ]
            axes = axes if len(scan.layout) > 1 else ["coil", "sample"]
            advice["misfit"] = misfit_in(dataclasses.replace(result, evidence=evidence), axes) + _CHECK
        return dataclasses.replace(
            result,
            x=_cropped(image, self.options.get("crop")),
            message=message,
            details=details,
            warnings=result.warnings | advice,
            evidence=evidence,
        )

    def _may_restore(self, result: Result) -> bool:
        """The user's sets and radius must hold of the image, and a run that is cut short is left so."""
        is_cut_short = result.status in (Status.STOPPED, Status.MAX_ITER)
        if not self.is_free or not self.options["restore"] or is_cut_short:
            return False
        # With maps of their own, users can check the radius. Only a full scan gains enough to depart from it.
        return not self.has_own_maps or len(self.scan.places) >= math.prod(self.scan.shape)

    @property
    def is_free(self) -> bool:
        """Whether nothing that the user gave speaks of the image as a whole."""
        return self.is_ours and self.options["radius"] is None


def prior_within(options: dict[str, Any], ndim: int) -> Any:
    """The user's prior, with "tv" as the function for images of `ndim` axes."""
    prior, spacing = options["prior"], options["spacing"]
    if spacing and (prior != "tv" or len(spacing) != ndim):
        raise ValueError(f'spacing needs prior="tv", and a size for each of the image\'s {ndim} axes')
    ratios = tuple(size / min(spacing) for size in spacing) if spacing and np.ptp(spacing) else None
    return TotalVariation(axes=range(-ndim, 0), spacing=ratios) if prior == "tv" else prior


def rough_fit(A: RowOperator, y: Array, prior: ConvexFunction, **options: Any) -> Array:
    """An image that nobody sees."""
    options |= {"tol": _ROUGH_TOL, "max_iter": _ROUGH_STEPS, "count_search": False, "progress": False}
    result = fit(A, y, prior, outliers=None, _as_given=True, **options)
    if result.interrupted:
        raise KeyboardInterrupt
    return result.x


def _pull(A: RowOperator, samples: Array, prior: ConvexFunction) -> float:
    """How hard the prior pulls on a pixel. Divided by it, a strength is in the units of the data."""
    zero_filled = A.rmatvec(samples.ravel()).reshape(A.dims) / A.spectral_norm**2
    return rms(prior._call("subgradient", zero_filled)) or 1.0


def _cropped(x: Array, crop: tuple[int, ...] | None) -> Array:
    if crop is None:
        return x
    if len(crop) != x.ndim or np.greater(crop, x.shape).any():
        raise ValueError(f"crop must fit into the image, of shape {x.shape}; got {crop}")
    return x[tuple(map(middle, x.shape, crop))].copy()
