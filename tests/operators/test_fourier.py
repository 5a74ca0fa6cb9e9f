import functools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pylops
import pytest
import scipy.sparse.linalg
from helpers import assert_is_matrix, draw, relative_error

from cfpimaging._core import fft as _fft
from cfpimaging.operators import MaskedFourier, PartialDFT, RadialFourier2D


def centred_dft(shape):
    def along(n):
        k = np.arange(n) - n // 2
        return np.exp(-2j * np.pi * np.outer(k, k) / n) / np.sqrt(n)

    return functools.reduce(np.kron, map(along, shape))


@pytest.mark.parametrize("shape", [(9,), (8,), (7, 9), (6, 10), (8, 8), (5, 6), (3, 4, 5), (1, 6)])
def test_masked_fourier_is_its_matrix(shape, rng):
    mask = rng.random(shape) < 0.6
    assert_is_matrix(MaskedFourier(mask), centred_dft(shape)[mask.ravel()])


@pytest.mark.parametrize("shape", [(7, 9), (6, 10), (8, 8)])
def test_radial_is_its_matrix(shape):
    A = RadialFourier2D(shape, lines=3)
    assert_is_matrix(A, centred_dft(shape)[A.mask.ravel()])


@pytest.mark.parametrize("inverse", [False, True])
@pytest.mark.parametrize(("n", "rows"), [(9, [0, 8, 3]), (8, [4, 1, 7, -2]), (8, [2, 2, 5])])
def test_partial_dft_is_its_matrix(n, rows, inverse):
    transform = np.fft.ifft if inverse else np.fft.fft
    A = PartialDFT(n, rows, inverse=inverse)
    assert_is_matrix(A, transform(np.eye(n), axis=0, norm="ortho")[rows])
    assert A.orthonormal_rows == (len(set(rows)) == len(rows))


@pytest.mark.parametrize("shape", [(7, 9), (6, 10), (8, 8)])
def test_centred_impulse_has_a_flat_real_spectrum(shape):
    impulse = np.zeros(shape)
    impulse[shape[0] // 2, shape[1] // 2] = 1
    np.testing.assert_allclose(MaskedFourier(np.ones(shape)) @ impulse, impulse.size**-0.5, atol=1e-15)


@pytest.mark.parametrize("dtype", [int, np.uint8, float, np.float32])
def test_mask_of_zeros_and_ones(dtype, rng):
    mask, x = rng.random((6, 7)) < 0.5, draw(rng, (6, 7))
    np.testing.assert_array_equal(MaskedFourier(mask.astype(dtype)) @ x, MaskedFourier(mask) @ x)


def test_mask_is_copied():
    mask = np.ones((4, 4), bool)
    A = MaskedFourier(mask)
    mask[0] = False
    assert A.mask.all()


def test_radial_lines():
    cross = np.zeros((6, 9), bool)
    cross[3], cross[:, 4] = True, True
    np.testing.assert_array_equal(RadialFourier2D((6, 9), lines=2).mask, cross)
    mask = RadialFourier2D((33, 47), lines=7).mask
    np.testing.assert_array_equal(mask, mask[::-1, ::-1])
    assert RadialFourier2D((128, 128), lines=32).mask.mean() == pytest.approx(0.23, abs=0.01)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: MaskedFourier(np.full((3, 3), 0.5)), "0 and 1"),
        (lambda: MaskedFourier([[np.nan, 1]]), "0 and 1"),
        (lambda: MaskedFourier(np.zeros((3, 3))), "at least one"),
        (lambda: PartialDFT(8, [8]), "0..7"),
        (lambda: PartialDFT(8, [1.5]), "integers"),
        (lambda: RadialFourier2D((8, 8), lines=0), "lines"),
        (lambda: RadialFourier2D((8, 8, 8), lines=2), "2 axes"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_composes_and_runs_in_other_solvers(rng):
    A = RadialFourier2D((8, 6), lines=3)
    scales = rng.uniform(1, 2, (8, 6))
    B = A @ pylops.Diagonal(scales, dtype=complex)
    matrix = centred_dft((8, 6))[A.mask.ravel()] * scales.ravel()
    y = draw(rng, len(matrix), complex)
    expected = np.linalg.pinv(matrix) @ y
    assert relative_error(B.todense(), matrix) < 1e-12
    assert relative_error(scipy.sparse.linalg.lsqr(B, y, atol=1e-12, btol=1e-12)[0], expected) < 1e-8
    assert (
        relative_error(pylops.cgls(B, y, x0=np.zeros(48, complex), niter=60, tol=1e-20)[0], expected) < 1e-6
    )


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_planned_transforms_agree_with_numpy(dtype, rng):
    x = np.asfortranarray(draw(rng, (65, 66), dtype))
    x.flags.writeable = False
    limit = 20 * np.finfo(dtype).eps
    assert relative_error(_fft.fftn(x), np.fft.fft2(x)) < limit
    assert relative_error(_fft.ifftn(x, axes=(1,)), 66 * np.fft.ifft(x)) < limit
    assert relative_error(_fft.rfftn(x), np.fft.rfft2(x)) < limit
    assert relative_error(_fft.irfftn(_fft.rfftn(x), x.shape), x.size * x) < limit
    assert _fft.fftn(x).real.dtype == dtype


def test_one_operator_serves_many_threads(rng):
    A, images = RadialFourier2D((64, 64), lines=9), draw(rng, (40, 64, 64), complex)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(A.dot, images))
    assert relative_error(results, _fft.centred(images, (1, 2))[:, A.mask]) < 1e-13


def test_unwritable_wisdom_costs_time_only(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("CFPIMAGING_CACHE", str(tmp_path / "file" / "cache"))
    _fft._save_wisdom()
    _fft._load_wisdom.__wrapped__()
    assert _fft.fftn(np.ones((4, 1024)))[0, 0] == 4096
