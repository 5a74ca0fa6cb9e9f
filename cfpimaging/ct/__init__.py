"""X-ray tomography of slices: from counts to a sinogram, and from a sinogram to an image."""

from ._center import find_center
from ._fbp import fbp
from ._geometry import FanBeam, Geometry, ParallelBeam
from ._prepare import noise_weights, prepare
from ._reconstruct import reconstruct
from ._slices import reconstruct_slices

__all__ = [
    "FanBeam",
    "Geometry",
    "ParallelBeam",
    "fbp",
    "find_center",
    "noise_weights",
    "prepare",
    "reconstruct",
    "reconstruct_slices",
]
