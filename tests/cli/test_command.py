"""The command as a whole, `demo` and `info`."""

import re
import subprocess
import sys
from pathlib import Path

import mri_scans
import numpy as np
import pytest
import scipy.io
from PIL import Image

from cfpimaging import io


def test_help_imports_nothing_heavy():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "cfpimaging", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "reconstruct an MRI scan" in run.stdout
    assert "numpy" not in run.stderr


@pytest.mark.slow
def test_a_run_with_cached_kernels_imports_neither_dask_nor_a_compiler(command):
    np.save("k.npy", np.fft.fftshift(np.fft.fft2(np.pad(np.ones((8, 8), "f4"), 12))))
    command("mri k.npy -o first.npy")
    line = [sys.executable, "-X", "importtime", "-m", "cfpimaging", "mri", "k.npy", "-o", "second.npy"]
    imported = subprocess.run(line, capture_output=True, text=True, check=True).stderr
    assert "numba.core" in imported
    assert not re.search(r"dask\.array\.core|numba\.np\.arraymath", imported)
    np.testing.assert_allclose(np.load("second.npy"), np.load("first.npy"), atol=0.1)


@pytest.mark.parametrize("name", ["mri", "ct", "info", "demo"])
def test_each_command_has_help(command, name):
    assert command(f"{name} --help").out.startswith(f"usage: cfpimaging {name}")


def test_demo(command):
    out = command("demo --size 64 --lines 20").out
    direct, ours = map(float, re.findall(r"error (\S+)", out))
    assert ours < 1e-4 < 0.2 < direct
    assert "converged" in out
    with Image.open("cfpimaging-demo.png") as picture:
        panels = np.split(np.asarray(picture.convert("L"), float)[100:380], 4, axis=1)
    phantom, _, filled, recovered = (np.histogram(panel, 8, (0, 256))[0] for panel in panels)
    assert abs(recovered - phantom).sum() < abs(filled - phantom).sum() / 5
    assert "wrote cfpimaging-demo-2.png" in command("demo --size 16").out
    assert "--overwrite" in command("demo -o cfpimaging-demo.png", 2).err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "required: COMMAND"),
        ("mri k.npy", "required: -o"),
        ("demo --size 0", "positive whole number"),
        ("demo --size 100000", "from 16 to 2048"),
        ("demo -o a.txt", "must end in .png"),
        ("info absent.h5", "absent.h5: No such file"),
        ("info empty.mat", "empty.mat: is empty"),
        ("mri cut.npy -o a.npy", "cut.npy: truncated"),
        ("mri k.npy -o a.jpg", "must end in"),
        ("mri k.npy -o empty.mat/a.npy", "no folder"),
        ("mri k.npy -o cut.npy", "exists; choose another name, or replace it with --overwrite"),
        ("mri k.npy -o k.npy --overwrite", "is an input"),
        ("mri k.npy -o cut.npy --maps cut.npy --overwrite", "is an input"),
        ("mri k.npy -o a.png --report a.png", "both name a.png"),
        ("mri k.npy -o a.png --report absent/b.png", "no folder"),
        ("mri k.npy -o a.npy", "as in --axes coil,y,x"),
        ("mri k.npy -o a.npy --axes coil,y,x --slices 3", "some of 0:1"),
        ("mri k.npy -o a.npy --slices 1-3", "START:STOP"),
        ("mri k.npy cut.npy -o a.npy", "one file at a time"),
        ("ct k.npy -o a.npy", "complex"),
    ],
)
def test_bad_input_gets_one_line(command, line, cause):
    np.save("k.npy", np.ones((8, 8, 8), complex))
    Path("cut.npy").write_bytes(Path("k.npy").read_bytes()[:500])
    Path("empty.mat").touch()
    assert cause in command(line, 2).err


def test_info_says_how_a_file_would_be_read(command):
    scipy.io.savemat("k.mat", {"raw": np.ones((16, 20, 4), complex), "te": 3.0})
    out = command("info k.mat").out
    assert re.search(r"MATLAB v5\n  raw +complex128 \(16, 20, 4\)\n  te ", out)
    assert "4 coils, 16 × 20" in out
    assert "read as (y, x, coil)" in out
    np.save("s.npy", np.zeros((10, 3, 20)))
    assert re.search(r"10 views, 3 slices, 20 columns.*--angles", command("info s.npy").out, re.DOTALL)
    np.savez("two.npz", **{"a\x1b[2J": np.eye(3), "b": np.eye(3)})
    assert "several arrays could be the projections: a?[2J (3, 3), b" in command("info two.npz").out
    assert "3 views" in command("info two.npz:b").out
    Path("angles.txt").write_text("0\n1.5\n3\n")
    assert "read as radians" in command("info angles.txt").out
    io.write_image("out.tif", np.eye(4), settings={"center": 1.5})
    assert "center: 1.5" in command("info out.tif").out


REAL, COMPLEX = np.ones((12, 16, 20)), np.ones((4, 16, 20)) * 1j


@pytest.mark.parametrize(
    ("arrays", "options", "kind"),
    [
        ({"a": REAL}, "", None),  # projections, or any image
        ({"a": np.ones((16, 20, 2))}, "", None),  # real and imaginary parts, or two columns
        ({"a": REAL, "theta": np.arange(12)}, "", None),
        ({"kspace": np.ones((4, 16, 20, 2)), "theta": np.arange(4)}, "", "MRI"),
        ({"a": COMPLEX, "ref": REAL[0], "theta": np.arange(4)}, "", "MRI"),
        ({"sino": REAL, "filter": COMPLEX}, "", "CT"),
        ({"a": REAL, "flat": REAL[0], "theta": np.arange(12)}, "", "CT"),
        ({"a": REAL}, "--angles 0:180", "CT"),
        ({"a": REAL}, "--axes coil,y,x", "MRI"),
        ({"sino": REAL, "kspace": COMPLEX}, "", None),
        ({"sino": REAL, "kspace": COMPLEX}, "--variable kspace", "MRI"),
    ],
)
def test_info_names_a_kind_of_scan_only_on_good_evidence(command, arrays, options, kind):
    np.savez("a.npz", **arrays)
    out = command(f"info a.npz {options}").out
    assert re.findall("MRI|CT", out) == ([kind] if kind else [])
    assert ("does not say" in out) == (kind is None)


def test_real_values_in_a_bart_file_are_not_called_mri(command):
    io.write_image("a.cfl", REAL[0])
    assert "MRI" not in command("info a.cfl").out
    io.write_image("b.cfl", COMPLEX[0])
    assert "MRI: 1 coil" in command("info b.cfl").out


@pytest.mark.parametrize("name", ["", "mri", "ct", "info", "demo"])
def test_the_help_can_be_printed_in_any_code_page(command, name):
    assert command(f"{name} --help").out.isascii()


@pytest.mark.parametrize(("bug", "error"), [(None, TypeError), (np.ones(3), ValueError)])
def test_a_bug_is_not_reported_as_bad_input(command, monkeypatch, bug, error):
    np.save("views.npy", np.tile(np.hanning(32), (30, 1)))
    monkeypatch.setattr("cfpimaging.ct._corrections.views._MATERIAL", bug)
    with pytest.raises(error):
        command("ct views.npy --angles 0:180 -o x.npy")


def test_advice_names_the_commands_own_flag(command, monkeypatch):
    *_, kspace = mri_scans.scan((32, 32))
    kspace[:, 16, 3] += 50
    np.save("k.npy", kspace)
    monkeypatch.setattr("cfpimaging.mri._fitting._MANY_WILD", -1)
    assert "try --keep-outliers." in command("mri k.npy -o x.npy").err
