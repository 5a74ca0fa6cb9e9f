"""The two ways that a scan can go: slice by slice, or as one cone."""

from collections.abc import Callable
from typing import Any, NamedTuple

from .._core.checks import Array
from ..engine import Result
from . import _slices
from ._cone import _volume
from ._cone._geometry import ConeBeam
from ._cone._slabs import Slabs
from ._fields import as_frames
from ._geometry import Geometry
from ._options import STACK_OPTIONS
from ._scan import Views
from ._sinogram import check_views, corrections_of

__all__ = ["STACK_OPTIONS", "as_frames", "beam_of", "check_views", "corrections_of"]  # for `volumes`


class Beam(NamedTuple):
    """The functions take the user's data and geometry first."""

    reconstructed: Callable[..., Result]
    corrected: Callable[..., Views]
    fbp: Callable[..., Array]
    center: Callable[..., float]
    stack: Any


_SLICES = Beam(_slices.one_slice, _slices.corrected, _slices.fbp, _slices.center, _slices.Slices)
_CONE = Beam(_volume.reconstructed, _volume.corrected, _volume.fbp, _volume.center, Slabs)


def beam_of(geometry: Geometry, *, by_slices: bool = False) -> Beam:
    """`by_slices` refuses a geometry whose rays cross from one slice into another."""
    if not isinstance(geometry, Geometry):
        raise TypeError(
            f"geometry must be a ct.ParallelBeam, ct.FanBeam or ct.ConeBeam, got {type(geometry).__name__}; "
            "for a list of angles, pass ct.ParallelBeam(degrees=angles)"
        )
    if not isinstance(geometry, ConeBeam):
        return _SLICES
    if by_slices:
        raise TypeError("a cone beam has no separate slices; ct.reconstruct and ct.fbp give its whole volume")
    return _CONE
