"""Signal beyond the field of view, which oversampled spokes see, and which would streak the image."""

import math
from typing import Any

import numpy as np
import scipy.fft

from ..._core.checks import Shape
from ..._core.estimates import SURE
from ...pipeline import Correction, Option
from .._model import Model
from .._spokes import Spokes, as_spokes

_WIDENINGS = (1, 1.25, 1.5, 1.75, 2)
#: Of the signal's energy, which may lie beyond the field of view. A sharp edge rings by a tenth as much.
_STRAY = 1e-3
#: Only a spoke along an axis sees all that lies beyond an edge, so this percentile of the spokes counts.
_WORST = 90
_OVER_NOISE = 1.8  # times the least power over all distances: noise stays below that


class Widen(Correction):
    _option = Option(
        "widen",
        True,
        "bool",
        "Solve on a wider grid if oversampled spokes show signal beyond the field of view.",
        flag="--no-widen",
        help="ignore what oversampled spokes see beyond the field of view",
    )

    def estimate(self, model: Model) -> dict[str, Any] | None:
        spokes = None if model.geometry is None else as_spokes(model.data, model.geometry)
        if spokes is None or (wide := field_needed(spokes, model.shape)) == model.shape:
            return None
        prior, sets = model.options["prior"], model.options["constraints"]
        any_shape = isinstance(prior, str) and all(each.is_pointwise and not each.shape for each in sets)
        return {"shape": wide, "is_free": model.maps is None and any_shape}

    def apply(self, model: Any, finding: dict[str, Any]) -> Any:
        if not finding["is_free"]:
            return model
        return model._but(scan=model.scan.of(model.data, model.weights, model.geometry, finding["shape"]))

    def report(self, finding: dict[str, Any]) -> dict[str, Any]:
        return {self.key: finding["shape"]} if finding["is_free"] else {}

    def advice(self, finding: dict[str, Any]) -> dict[str, str]:
        advice = (
            "The spokes show signal beyond the field of view, which streaks the image. Give maps and "
            f"constraints for shape {finding['shape']}, or leave them out."
        )
        return {} if finding["is_free"] else {"size": advice}


def field_needed(spokes: Spokes, shape: Shape) -> Shape:
    """`shape`, or a larger one if oversampled spokes show signal beyond it.

    The Fourier transform of a spoke is the object's shadow on that direction.
    """
    count, lengths = spokes.data.shape[2], np.linalg.norm(spokes.step, axis=1)
    # Without a taper, the ends of a spoke would ring across the whole shadow.
    taper = np.hanning(count + 2)[1:-1].astype(np.float32)
    power = (abs(scipy.fft.fft(spokes.data * taper)) ** 2).sum(axis=0)
    distance = abs(scipy.fft.fftfreq(count)) / lengths[:, None]  # from the middle of the image, in pixels
    edge = (abs(spokes.step) @ shape / (2 * lengths))[:, None] + 1  # of the field of view's own shadow
    noise = power.mean(axis=0).min()  # where the shadows are emptiest
    signal, by_chance = power - _OVER_NOISE * noise, SURE * noise * math.sqrt(count / len(spokes.data))
    allowed = _STRAY * np.maximum(signal, 0).sum(axis=1).mean()
    for factor in _WIDENINGS:
        beyond = (signal * (distance > factor * edge)).sum(axis=1)
        if np.percentile(beyond, _WORST) <= max(allowed, by_chance):
            break
    return shape if factor == 1 else tuple(2 * math.ceil(factor * n / 2) for n in shape)
