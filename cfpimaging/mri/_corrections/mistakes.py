"""Mistakes in the input that would still give an image."""

import numpy as np

from ..._core.kspace import doubt
from ...pipeline import Correction
from .._model import Model
from .._samples import Cartesian, NonCartesian, Samples

_LEAST_REACH = 0.45  # cycles per pixel; a trajectory in 1/mm has less, for any pixel above 1.1 mm


class Mistakes(Correction):
    """It only warns."""

    def estimate(self, model: Model) -> dict[str, str] | None:
        return _doubts(model.scan) or None

    def apply(self, model: Model, finding: dict[str, str]) -> Model:
        return model

    def report(self, finding: dict[str, str]) -> dict[str, str]:
        return {}

    def advice(self, finding: dict[str, str]) -> dict[str, str]:
        return finding


def _doubts(scan: Samples) -> dict[str, str]:
    """Advice, by key, on a scan that is likely not what the user takes it for."""
    if isinstance(scan, Cartesian):
        found = doubt(scan.on_grid(scan.samples))
        return {} if found is None else {found[0]: found[1] + "."}
    assert isinstance(scan, NonCartesian)
    reach = float(np.linalg.norm(scan.trajectory, axis=-1).max())
    if reach >= _LEAST_REACH - 1 / min(scan.shape):
        return {}
    return {
        "unit": f"The trajectory reaches only {reach:.3g} cycles per pixel, of the 0.5 that the image needs. "
        "If it is in 1/mm, multiply it by the size of a pixel in mm; as it is, the image is magnified."
    }
