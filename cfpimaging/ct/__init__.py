"""X-ray tomography: from counts to line integrals, and from those to a slice or a volume."""

from ._cone._align import align_cone
from ._cone._geometry import ConeBeam
from ._cone._row import choose_center_row
from ._correct import Corrected, correct
from ._fbp import fbp
from ._find import find_center, find_hardening
from ._geometry import FanBeam, Geometry, ParallelBeam
from ._prepare import noise_weights, prepare
from ._reconstruct import reconstruct, reconstruct_slices

__all__ = [
    "ConeBeam",
    "Corrected",
    "FanBeam",
    "Geometry",
    "ParallelBeam",
    "align_cone",
    "choose_center_row",
    "correct",
    "fbp",
    "find_center",
    "find_hardening",
    "noise_weights",
    "prepare",
    "reconstruct",
    "reconstruct_slices",
]
