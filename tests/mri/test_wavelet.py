import numpy as np
import pytest
import pywt
from helpers import assert_is_matrix, draw, relative_error

from cfpimaging.operators import Wavelet


def matrix_of(A):
    return np.stack([A.matvec(column) for column in np.eye(A.shape[1])], axis=1)


@pytest.mark.parametrize("shape", [(7,), (7, 9), (6, 1), (3, 4, 5)])
@pytest.mark.parametrize("shift_invariant", [False, True])
def test_it_keeps_lengths_at_any_size(shape, shift_invariant):
    W = Wavelet(shape, "db3", 2, shift_invariant=shift_invariant)
    matrix = matrix_of(W)
    assert np.allclose(matrix.T @ matrix, np.eye(W.shape[1]))
    assert W.orthonormal_rows == np.allclose(matrix @ matrix.T, np.eye(W.shape[0]))
    assert_is_matrix(W, matrix)


def test_the_orthogonal_form_is_pywavelets_where_sizes_halve(rng):
    x = draw(rng, (32, 48), complex)
    expected, _ = pywt.coeffs_to_array(pywt.wavedec2(x, "db2", "periodization", level=3))
    W = Wavelet(x.shape)
    assert relative_error(W @ x, expected) < 1e-12
    assert np.bincount(W.level.ravel()).tolist() == [1152, 288, 72, 24]


def test_the_shift_invariant_form_is_pywavelets_up_to_shifts(rng):
    x = draw(rng, (64, 48))
    coarse, *details = pywt.swt2(x, "db2", 3, trim_approx=True, norm=True)
    expected = [band for h, v, d in details[::-1] for band in (v, h, d)] + [coarse]
    W = Wavelet(x.shape, shift_invariant=True)
    assert relative_error(abs(np.fft.fft2(W @ x)), abs(np.fft.fft2(expected))) < 1e-12
    assert relative_error(W @ np.roll(x, (1, 5), (0, 1)), np.roll(W @ x, (1, 5), (1, 2))) < 1e-12


@pytest.mark.parametrize("name", ["bior2.2", "dmey", "nothing", 2])
def test_a_wavelet_that_is_not_orthogonal_is_refused(name):
    with pytest.raises(ValueError, match="orthogonal wavelet"):
        Wavelet((8, 8), name)
