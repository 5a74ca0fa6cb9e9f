"""`fit`: an image from noisy data of any operator, with no weight to tune."""

from ._calibration import Calibration, SelfCalibration, common_part, without
from ._compare import DECISIVE, Gain, cross_validate
from ._fit import fit
from ._guess import Guess
from ._judge import exceeds_noise, judged, misfit_in

__all__ = [
    "DECISIVE",
    "Calibration",
    "Gain",
    "Guess",
    "SelfCalibration",
    "common_part",
    "cross_validate",
    "exceeds_noise",
    "fit",
    "judged",
    "misfit_in",
    "without",
]
