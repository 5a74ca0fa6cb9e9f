"""Mistakes in the input that would still give an image."""

from typing import Any

import numpy as np

from ..._core.kspace import doubt
from ...pipeline import Correction
from .._model import Model
from .._samples import Cartesian
from .echo import NEAR

_LEAST_REACH = 0.45  # cycles per pixel; a trajectory in 1/mm has less, for any pixel above 1.1 mm


class Mistakes(Correction):
    """It only warns. Its finding is the advice, by key."""

    def estimate(self, model: Any) -> dict[str, str] | None:
        if isinstance(scan := model.scan, Cartesian):
            found = doubt(scan.on_grid(scan.samples))
            return _half_an_echo(scan) if found is None else {found[0]: found[1] + "."}
        reach = float(np.linalg.norm(model.geometry, axis=-1).max())
        advice = (
            f"The trajectory reaches only {reach:.3g} cycles per pixel, of the 0.5 that the image needs. "
            "If it is in 1/mm, multiply it by the size of a pixel in mm; as it is, the image is magnified."
        )
        return {"unit": advice} if reach < _LEAST_REACH - 1 / min(scan.shape) else None

    def apply(self, model: Model, finding: dict[str, str]) -> Model:
        return model

    def report(self, finding: dict[str, str]) -> dict[str, str]:
        return {}

    def advice(self, finding: dict[str, str]) -> dict[str, str]:
        return finding


def _half_an_echo(scan: Cartesian) -> dict[str, str] | None:
    """The missing half mirrors the other only if the image's phase is known, and that takes both sides."""
    peak = np.linalg.norm(scan.samples, axis=0).argmax()
    for axis, places in enumerate(np.nonzero(scan.encoding.mask)):
        short, long = sorted([places[peak] - places.min(), places.max() - places[peak]])
        if short < NEAR and long > scan.shape[axis] / 4 and np.ptp(places) < scan.shape[axis] * 3 / 4:
            advice = (
                f"On axis {axis} of the image, the samples end at the peak of k-space. The image's phase is "
                "then unknown, and its edges are smeared. Partial Fourier needs some samples past the peak."
            )
            return {"half": advice}
    return None
