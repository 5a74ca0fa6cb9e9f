"""`fit`: an image from noisy data of any operator, with no weight to tune."""

from ._fit import fit
from ._judge import judge

__all__ = ["fit", "judge"]
