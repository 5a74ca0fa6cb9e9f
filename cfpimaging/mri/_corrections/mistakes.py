"""Mistakes in the input that would still give an image."""

from typing import Any

import numpy as np

from ..._core.kspace import doubt
from ...pipeline import Correction
from .._model import Model
from .._samples import Cartesian

_LEAST_REACH = 0.45  # cycles per pixel; a trajectory in 1/mm has less, for any pixel above 1.1 mm


class Mistakes(Correction):
    """It only warns. Its finding is the advice, by key."""

    def estimate(self, model: Any) -> dict[str, str] | None:
        if isinstance(scan := model.scan, Cartesian):
            found = doubt(scan.on_grid(scan.samples))
            return None if found is None else {found[0]: found[1] + "."}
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
