"""`fit`: an image from noisy data of any operator, with no weight to tune."""

from ._compare import Candidate, Gain, cross_validate
from ._fit import fit
from ._judge import judge

__all__ = ["Candidate", "Gain", "cross_validate", "fit", "judge"]
