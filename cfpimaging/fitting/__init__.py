"""`fit`: an image from noisy data of any operator, with no weight to tune."""

from ._compare import DECISIVE, Gain, cross_validate
from ._fit import fit
from ._judge import NOT_NOISE, judge

__all__ = ["DECISIVE", "NOT_NOISE", "Gain", "cross_validate", "fit", "judge"]
