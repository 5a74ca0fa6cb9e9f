"""`fit`: an image from noisy data of any operator, with no weight to tune."""

from ._fit import fit

__all__ = ["fit"]
