"""The main job, from end to end."""

import numpy as np
import pytest
import scipy.io
from helpers import draw, relative_error

import cfpimaging as cfp
from cfpimaging import sets
from cfpimaging._core import fft as _fft
from cfpimaging.operators import MaskedFourier, RadialFourier2D


@pytest.mark.parametrize("lines", [64, 32, 22])
@pytest.mark.parametrize(("tol", "error"), [(None, 1e-4), (1e-8, 1e-6)])
def test_phantom_by_least_variation(lines, tol, error):
    truth, A = cfp.phantoms.shepp_logan(128), RadialFourier2D((128, 128), lines=lines)
    result = cfp.solve(
        [sets.Equations(A, A @ truth), sets.NonNegative()], minimize=sets.TotalVariation(), tol=tol
    )
    assert result.status == "converged"
    assert relative_error(result.x, truth) <= error
    assert result.x.min() >= 0


def test_phantom_by_cyclic_projections_told_its_variation():
    truth, A = cfp.phantoms.shepp_logan(128), RadialFourier2D((128, 128), lines=32)
    constraints = [
        sets.Equations(A, A @ truth),
        sets.NonNegative(),
        sets.TotalVariation() <= sets.TotalVariation()(truth),
    ]
    result = cfp.solve(constraints, method=cfp.CSP(relaxation=1.8))
    assert result.status == "converged"
    assert relative_error(result.x, truth) < 1e-4


def test_a_volume_in_single_precision(rng):
    truth = np.zeros((10, 11, 12), np.float32)
    truth[2:7, 3:8, 4:9] = 1
    mask = rng.random(truth.shape) < 0.3
    mask[5, 5, 6] = True
    A = MaskedFourier(mask)
    result = cfp.solve([sets.Equations(A, A @ truth)], minimize=sets.TotalVariation())
    assert (result.status, result.x.dtype) == ("converged", np.complex64)
    assert relative_error(result.x, truth) < 1e-3


def test_real_head_scan_from_a_sixth_of_its_samples(scans):
    kspace = scipy.io.loadmat(scans / "mri-larson-1ch/se_t1_sag_data.mat")["data"]
    u = np.arange(256) - 128
    mask = (abs(u + 0.5) < 10)[:, None] & (abs(u + 0.5) < 10)
    odds = (~mask / (1 + (np.hypot(u[:, None], u) / 256 / 0.15) ** 2)).ravel()
    mask.flat[
        np.random.default_rng(0).choice(mask.size, round(mask.size / 6) - 400, False, odds / odds.sum())
    ] = True
    result = cfp.solve([sets.Equations(MaskedFourier(mask), kspace[mask])], minimize=sets.TotalVariation())
    assert result.status == "converged"
    assert relative_error(abs(result.x), abs(_fft.centred(kspace, inverse=True))) <= 0.165


def test_extrapolation_cures_tiny_steps_among_1000_half_spaces(rng):
    A, inner = draw(rng, (1000, 50)), 3 * draw(rng, 50)
    half_spaces = [sets.Slabs(A, upper=A @ inner + rng.uniform(0, 5, 1000))]
    quick = cfp.solve(half_spaces, method=cfp.SSP(1.9, extrapolate=True))
    assert quick.status == "converged"
    assert cfp.solve(half_spaces, method=cfp.SSP(1.9), max_iter=10 * quick.iterations).status == "max_iter"
