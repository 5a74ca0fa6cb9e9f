"""Weighted and stacked operators, against explicit matrices."""

import numpy as np
import pylops
import pytest
from helpers import assert_is_matrix, draw

from cfpimaging import mri
from cfpimaging.operators import (
    Gaussian,
    MaskedFourier,
    MultiCoil,
    NonuniformFourier,
    ParallelProjector,
    Wavelet,
    as_operator,
)

SHAPE = (5, 6)
MASK = np.random.default_rng(0).random(SHAPE) < 0.6
OPERATORS = {
    "matrix": as_operator(draw(np.random.default_rng(0), (7, 30))),
    "gaussian": Gaussian(7, 30),
    "fourier": MaskedFourier(MASK),
    "spokes": NonuniformFourier(SHAPE, mri.radial_trajectory(3, 4)),
    "coils": MultiCoil(mri.simulated_maps(SHAPE, 2).astype(complex), MaskedFourier(MASK)),
    "projector": ParallelProjector(SHAPE, 7, degrees=[0, 50, 100]),
    "wavelet": Wavelet(SHAPE),
}


def matrix_of(A):
    return np.array([A.matvec(column) for column in np.eye(A.shape[1])]).T


@pytest.mark.parametrize("name", OPERATORS)
@pytest.mark.parametrize("along_last_axis", [False, True])
def test_weighted(name, along_last_axis, rng):
    A = OPERATORS[name]
    matrix, norm = matrix_of(A), A.spectral_norm
    factors = rng.integers(4, size=A.dimsd[-1] if along_last_axis else A.dimsd) / 2
    weighted = A.weighted(factors)
    assert_is_matrix(weighted, np.broadcast_to(factors, A.dimsd).reshape(-1, 1) * matrix)
    assert not weighted.orthonormal_rows
    assert A.weighted(3).spectral_norm == pytest.approx(3 * norm, rel=0.05)
    assert np.array_equal(matrix_of(A), matrix)


def test_a_stack_of_ours():
    A, B = OPERATORS["fourier"], OPERATORS["projector"]
    assert_is_matrix(as_operator(pylops.VStack([2 * A, B])), np.vstack([2 * matrix_of(A), matrix_of(B)]))


def test_a_negative_factor_is_refused_but_a_negative_multiple_works():
    A = OPERATORS["projector"]
    assert_is_matrix(as_operator(-A), -matrix_of(A))
    with pytest.raises(ValueError, match="factors must be at least 0"):
        A.weighted(-1)
