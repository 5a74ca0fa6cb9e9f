"""What is known about the image: convex sets, and the convex functions that bound or rank them."""

from ._constraint import Constraint
from ._data import Poisson, Residual
from ._denoiser import Denoiser
from ._function import ConvexFunction, Function
from ._generalized import TotalGeneralizedVariation
from ._low_rank import LocallyLowRank
from ._norms import L1, GroupL1, NuclearNorm, Quadratic
from ._piece import Split
from ._proximal import Proximal, as_constraint, as_function
from ._reweighted import Reweighted
from ._rows import Equations, Slabs
from ._simple import Ball, Box, FixedMean, FixedSum, HalfSpace, NonNegative, Real, Simplex, Support
from ._transformed import Region, Transformed
from ._variation import TotalVariation

__all__ = [
    "L1",
    "Ball",
    "Box",
    "Constraint",
    "ConvexFunction",
    "Denoiser",
    "Equations",
    "FixedMean",
    "FixedSum",
    "Function",
    "GroupL1",
    "HalfSpace",
    "LocallyLowRank",
    "NonNegative",
    "NuclearNorm",
    "Poisson",
    "Proximal",
    "Quadratic",
    "Real",
    "Region",
    "Residual",
    "Reweighted",
    "Simplex",
    "Slabs",
    "Split",
    "Support",
    "TotalGeneralizedVariation",
    "TotalVariation",
    "Transformed",
    "as_constraint",
    "as_function",
]
