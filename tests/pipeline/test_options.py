"""An option means the same for a slice, a stack, a cone beam, a series and the command."""

import inspect

import cone_scans
import ct_scans
import mri_scans
import numpy as np
import pytest
from helpers import relative_error

import cfpimaging as cfp
from cfpimaging import ct, io, mri, sets, volumes
from cfpimaging.cli import main
from cfpimaging.cli._parser import parser
from cfpimaging.operators import Wavelet

#: Those that hold Python's own objects, which no command line can.
OBJECTS = {"callback", "constraints", "corrections", "client", "progress"}


def keywords(function):
    return {
        name for name, each in inspect.signature(function).parameters.items() if each.default != each.empty
    }


def ct_slice():
    geometry = ct_scans.geometry_of(30, 48)
    return ct_scans.with_noise(ct_scans.line_integrals("grains", geometry, 48), 2e3), geometry


def cone():
    geometry = ct.ConeBeam(degrees=np.arange(20) * 18, **cone_scans.lengths(24), center=11.5, roll=0)
    return ct_scans.with_noise(cone_scans.exact_views(cone_scans.LUMPS, geometry, (16, 24)) / 8), geometry


def spokes():
    trajectory = mri.radial_trajectory(20, 40)
    exact = mri_scans.along(trajectory, mri_scans.coil_images(mri_scans.body((40, 40)), 4))
    return mri_scans.noisy(exact, 0.01), None, trajectory


def series():
    images = mri_scans.coil_images(mri_scans.body((32, 32)), 4)
    masks = [mri.line_mask((32, 32), 3, center=6, seed=frame) for frame in range(4)]
    frames = [mri_scans.noisy(mri_scans.spectrum(images), 0.02, frame) * masks[frame] for frame in range(4)]
    return (np.stack(frames),)


def inpainting():
    mask = np.random.default_rng(0).random((40, 40)) < 0.5
    A = cfp.operators.MaskedFourier(mask)
    return A, mri_scans.noisy(A @ mri_scans.body((40, 40)), 0.02), mri.wavelet_prior


SCANS = {
    "slice": (ct.reconstruct, ct_slice),
    "cone": (ct.reconstruct, cone),
    "lines": (mri.reconstruct, lambda: mri_scans.scan((40, 40), deviation=0.002)[-1:]),
    "spokes": (mri.reconstruct, spokes),
    "series": (mri.reconstruct_series, series),
    "fit": (cfp.fit, inpainting),
}


@pytest.mark.parametrize(
    ("command", "ones", "stack"),
    [
        ("ct", [ct.reconstruct], volumes.reconstruct_ct),
        ("mri", [mri.reconstruct, mri.reconstruct_series], volumes.reconstruct_mri),
    ],
)
def test_a_stack_and_the_command_take_whatever_a_slice_takes(command, ones, stack):
    wanted = set().union(*map(keywords, ones))
    assert wanted - keywords(stack) == set()
    wanted -= {"spacing"}  # the command has it from --voxel-size
    assert wanted - OBJECTS - parser().parse_args([command, "in", "-o", "out"]).flags.keys() == set()


@pytest.mark.parametrize("kind", SCANS)
def test_giving_back_the_strength_gives_back_the_image(kind):
    reconstruct, scan = SCANS[kind]
    found = reconstruct(*scan())
    given = reconstruct(*scan(), strength=found.strength)
    assert found.held_out_error is not None
    assert given.strength == pytest.approx(found.strength)
    assert relative_error(given.x, found.x) < 1e-4


@pytest.mark.parametrize("deviation", [0.002, 0.01, 0.05])
def test_a_large_image_comes_back_to_a_per_cent_and_sooner(deviation):
    kspace = mri_scans.scan((144, 136), deviation=deviation)[-1]
    found = mri.reconstruct(kspace)
    given = mri.reconstruct(kspace, strength=found.strength)
    assert relative_error(given.x, found.x) < 0.015
    assert given.iterations < found.iterations


@pytest.mark.parametrize("kind", ["slice", "cone", "lines", "series"])
def test_a_prior_of_ones_own_is_what_is_minimised(kind):
    reconstruct, scan = SCANS[kind]
    rows, columns = (sets.TotalVariation(axes=axis) for axis in (-2, -1))
    by_rows, by_columns = (reconstruct(*scan(), prior=prior, noise=0.2).x for prior in (rows, columns))
    assert rows(by_rows) < 0.8 * rows(by_columns)
    assert columns(by_columns) < 0.8 * columns(by_rows)


def test_a_prior_with_a_shape_serves_an_object_that_is_wider_than_the_image():
    geometry = ct_scans.geometry_of(40, 48)
    sinogram, truth = ct_scans.line_integrals("body", geometry, 48), ct_scans.image_of("body", 48)
    prior = sets.L1(Wavelet((24, 24)))
    result = ct.reconstruct(ct_scans.with_noise(sinogram), geometry, 24, prior=prior)
    assert relative_error(result.x, truth[12:-12, 12:-12]) < 0.2
    with pytest.raises(ValueError, match=r"for shape \(24, 24\), but the image is \(48, 48\)"):
        ct.reconstruct(sinogram, geometry, prior=prior)
    with pytest.raises(ValueError, match="prior must be one of 'tv'"):
        ct.reconstruct(sinogram, geometry, prior="wavelets")


def test_a_stack_takes_a_numpy_noise_and_a_tolerance(tmp_path):
    kspace = mri_scans.scan((32, 32))[-1]
    alone = mri.reconstruct(kspace, noise=0.01, tol=0.05)
    assert relative_error(alone.x, mri.reconstruct(kspace, noise=0.01).x) > 1e-3
    volume = volumes.reconstruct_mri(np.stack([kspace] * 2), noise=np.array(0.01), tol=0.05)
    assert relative_error(volume.x[1], alone.x) < 1e-5
    np.save(source := tmp_path / "k.npy", kspace)
    assert main(["mri", str(source), "-o", str(tmp_path / "x.npy"), "--noise", "0.01", "--tol", "0.05"]) == 0
    assert relative_error(io.open_array(tmp_path / "x.npy")[...], alone.x) < 1e-5


def test_slices_in_memory_and_as_a_volume_get_the_same_strength():
    sinogram, geometry = ct_slice()
    stack = np.stack([sinogram * factor for factor in np.linspace(0.2, 2, 10, dtype=np.float32)], axis=1)
    results, volume = ct.reconstruct_slices(stack, geometry), volumes.reconstruct_ct(stack, geometry)
    assert {result.strength for result in results} == {volume.details["strength"]}
    np.testing.assert_array_equal([result.x for result in results], volume.x)
