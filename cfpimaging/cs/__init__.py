"""Sparse vectors from few measurements: `recover`, and the methods and measures of Carmi and Gurfil."""

from ._measures import effective_sparsity, ideal_error, normalized_error, recovery_index
from ._paper import alternating_gauss_csp, csp, csp_ssp, gauss_csp, refit, ssp
from ._recover import recover

__all__ = [
    "alternating_gauss_csp",
    "csp",
    "csp_ssp",
    "effective_sparsity",
    "gauss_csp",
    "ideal_error",
    "normalized_error",
    "recover",
    "recovery_index",
    "refit",
    "ssp",
]
