"""What the user can tell ``cfpimaging ct`` about the object and the beam."""

import re
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from ct_scans import geometry_of, image_of, line_integrals, with_noise
from helpers import relative_error

from cfpimaging import ct, io, phantoms

GEOMETRY = geometry_of(48, 64)
SINOGRAM, TRUTH = line_integrals("holes", GEOMETRY, 64), image_of("holes", 64)
LINE = "ct s.npy --angles 0:180 --center 31.5 --overwrite -o x.npy"


def image(command, sinogram, options=""):
    np.save("s.npy", sinogram)
    command(f"{LINE} {options}")
    return np.load("x.npy")


def test_fbp_is_of_the_corrected_views(command):
    np.testing.assert_allclose(image(command, SINOGRAM + 0.2, "--fbp"), ct.fbp(SINOGRAM, GEOMETRY), atol=1e-5)
    kept = image(command, SINOGRAM + 0.2, "--fbp --keep-drift")
    np.testing.assert_allclose(kept, ct.fbp(SINOGRAM + 0.2, GEOMETRY), atol=1e-5)


def test_an_upper_bound_and_a_support(command):
    support = np.hypot(*np.ogrid[-31.5:32, -31.5:32]) < 24
    tifffile.imwrite("mask.tif", support.astype(np.uint8) * 255)
    assert image(command, SINOGRAM)[~support].max() > 0.01
    bounded = image(command, SINOGRAM, "--upper 0.025 --support mask.tif")
    assert bounded.max() == pytest.approx(0.025, rel=0.01)
    assert abs(bounded[~support]).max() < 1e-4
    assert "(40, 40), not (64, 64)" in command(f"{LINE} --support mask.tif --size 40", 2).err


def test_negative_values(command):
    assert relative_error(image(command, -SINOGRAM, "--allow-negative --line-integrals"), -TRUTH) < 0.1


def test_photon_weights_help_behind_metal(command):
    metal = 0.7 * (np.hypot(*np.ogrid[-40:24, -22:42]) < 4)
    sinogram = with_noise(GEOMETRY.projector(64) @ (TRUTH + metal), 3e3)
    plain, weighted = (image(command, sinogram, each)[metal == 0] for each in ("", "--photon-weights"))
    assert relative_error(weighted, TRUTH[metal == 0]) < 0.8 * relative_error(plain, TRUTH[metal == 0])


@pytest.mark.parametrize("option", ["--hardening", "--hardening 0.3"])
def test_beam_hardening(command, option):
    hardened = (np.sqrt(1 + 4 * 0.3 * SINOGRAM) - 1) / (2 * 0.3)
    assert relative_error(image(command, hardened, option), TRUTH) < 0.1


def test_a_given_tilt(command):
    stack = np.stack([line_integrals("holes", GEOMETRY.with_center(c), 64) for c in (29.5, 31.5, 33.5)], 1)
    assert max(relative_error(each, TRUTH) for each in image(command, stack, "--tilt 2")) < 0.1


def test_air_is_at_zero_in_a_real_scan_with_a_dim_beam(command, scans):
    folder = scans / "ct-dome"
    fields = f"--flat {folder}/flat_00001.tiff --dark {folder}/dark_00001.tiff"
    told = command(f"ct {folder}/tiffs {fields} --angles=-88.2:93.8 --slices 100 -o x.h5").out
    x = np.squeeze(io.open_array("x.h5")[...])
    assert "corrected drift" in told
    assert abs(x[125:150, 60:100]).mean() < 0.01 * x[90:100, 50:60].mean()


def test_a_size_past_the_address_space_is_refused_with_the_memory_it_needs(tmp_path):
    resource = pytest.importorskip("resource")
    np.save(tmp_path / "s.npy", SINOGRAM)
    run = subprocess.run(
        [sys.executable, "-m", "cfpimaging", *LINE.split(), "--size", "16000"],
        cwd=tmp_path,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (8 << 30, 8 << 30)),
        capture_output=True,
        text=True,
    )
    assert run.returncode == 2
    assert re.search(r"16000 × 16000 pixels needs about 1\d.* GB", run.stderr)


@pytest.mark.parametrize("cone", ["", "--cone --source-origin 500 --source-detector 1000 --pitch 2 --roll 0"])
def test_the_window_of_a_filtered_back_projection(command, rng, cone):
    degrees = np.arange(40) * 9
    views = phantoms.shepp_logan_sinogram(ct.ParallelBeam(degrees=degrees), 32)[:, None] + rng.normal(
        0, 0.1, (40, 4, 32)
    )
    np.save("views.npy", views)
    line = f"ct views.npy --angles 0:360 --center 15.5 --keep-outliers --keep-drift --keep-rings {cone}"
    command(f"{line} --fbp --filter hann -o x.h5")
    lengths = {"source_origin": 500, "source_detector": 1000, "pitch": 2, "roll": 0}
    geometry = (
        ct.ConeBeam(degrees=degrees, center=15.5, **lengths)
        if cone
        else ct.ParallelBeam(degrees=degrees, center=15.5)
    )
    np.testing.assert_allclose(io.open_array("x.h5"), ct.fbp(views, geometry, filter="hann"), atol=1e-3)
    assert io.read_record("x.h5")["settings"]["filter"] == "hann"
    assert "add --fbp" in command(f"{line} --filter hann -o y.h5", 2).err


def test_counts_are_known_after_binning_and_not_once_they_have_a_flat(command, rng):
    """The detector is dim toward its ends, so the counts are not brightest there."""
    np.save("counts.npy", 1 + rng.poisson(200 * np.hanning(32), (24, 8, 32)))
    line = (
        "ct counts.npy --cone --source-origin 70 --source-detector 112 --pitch 1 --angles 0:360 --bin 2 --fbp"
    )
    assert "looks like counts" in command(f"{line} -o x.npy", 2).err
    assert "(counts)" not in command(f"{line} --flat 255 -o x.npy").err
    np.save("counts.npy", np.load("counts.npy") - 1)  # as line integrals that were scaled to 16 bits
    command(f"{line} -o y.npy")


@pytest.mark.parametrize("chosen", ["--slices 0 --size 9000", "--size 5000"])
def test_a_picture_that_would_be_too_large_is_refused_before_the_work(command, monkeypatch, chosen):
    monkeypatch.setattr("cfpimaging.volumes._run.survey", None)
    np.save("views.npy", np.ones((12, 3, 16)))
    assert "too much for one picture" in command(f"ct views.npy --angles 0:180 {chosen} -o x.png", 2).err


def test_motion_is_printed_drawn_and_can_be_kept(command, rng):
    geometry = ct.ParallelBeam(degrees=np.arange(40) * 4.5)
    views = phantoms.ellipse_sinogram([(1, 0.6, 0.5, 0, 0, 0), (1, 0.2, 0.2, 0.2, 0, 0)], geometry, 48)
    np.save("s.npy", [np.roll(view, rng.integers(-2, 3)) for view in 0.03 * views])
    assert "corrected motion: shift ±" in command("ct s.npy --angles 0:180 -o x.h5 --report r.png").out
    assert len(io.read_record("x.h5")["settings"]["corrections"]["motion"]["shift"]) == 40
    assert "(misfit)" in command("ct s.npy --angles 0:180 -o y.h5 --keep-motion --report q.png").err
    assert io.open_array("r.png").shape[-2] > io.open_array("q.png").shape[-2]
