"""`fit`: an image from noisy data of any operator, with no weight to tune."""

from ._compare import DECISIVE, Gain, cross_validate
from ._fit import fit
from ._judge import exceeds_noise, judge

__all__ = ["DECISIVE", "Gain", "cross_validate", "exceeds_noise", "fit", "judge"]
