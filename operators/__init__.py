"""Matrix-free sensing operators: PyLops operators with row access."""

from .._core.threads import limit_threads
from ._base import RowOperator
from ._blur import Binning, Blur
from ._cone import ConeProjector
from ._foreign import as_operator
from ._fourier import MaskedFourier, PartialDFT, RadialFourier2D
from ._frames import Frames
from ._gaussian import Gaussian
from ._gradient import Gradient
from ._multicoil import MultiCoil
from ._nonuniform import NonuniformFourier
from ._projectors import FanProjector, ParallelProjector
from ._wavelet import Wavelet

__all__ = [
    "Binning",
    "Blur",
    "ConeProjector",
    "FanProjector",
    "Frames",
    "Gaussian",
    "Gradient",
    "MaskedFourier",
    "MultiCoil",
    "NonuniformFourier",
    "ParallelProjector",
    "PartialDFT",
    "RadialFourier2D",
    "RowOperator",
    "Wavelet",
    "as_operator",
    "limit_threads",
]
