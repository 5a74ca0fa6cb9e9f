"""`cfpimaging mri` on slices with several frames."""

from pathlib import Path

import numpy as np
import pytest
from mri_scans import along, body, error, noisy, spectrum
from PIL import Image

from cfpimaging import io, mri
from cfpimaging.volumes import _run

SHAPE = (24, 24)
MAPS = mri.simulated_maps(SHAPE, 4)
#: (frame, slice, y, x). Each frame is brighter than the last, and turned in phase.
TRUTH = np.multiply.outer(np.exp(np.arange(3) * (0.2 + 0.7j)), [body(SHAPE, 0), body(SHAPE, 1)])
AXES = "--axes frame,slice,coil,y,x --noise 0.003"


def save(name="k.npy", bad=None):
    kspace = noisy(np.array([[spectrum(MAPS * image) for image in frame] for frame in TRUTH]), 0.003)
    kspace *= np.stack([mri.line_mask(SHAPE, 2, center=4, seed=t) for t in range(3)])[:, None, None]
    if bad:
        kspace[bad] = np.nan
    np.save(name, kspace)


@pytest.mark.parametrize(("flag", "across"), [("", "variation"), ("--single-frames", "none")])
def test_frames_keep_their_places_and_their_phase(command, flag, across):
    save()
    command(f"mri k.npy {AXES} {flag} -o out.h5")
    x, record = io.open_array("out.h5")[...].reshape(TRUTH.shape), io.read_record("out.h5")
    assert error(x, TRUTH) < 0.08
    assert np.angle((x[1:] * x[:-1].conj()).sum((2, 3))) == pytest.approx(np.full((2, 2), 0.7), abs=0.02)
    assert record["images"] == {"slice": [0, 1] * 3, "frame": [0, 0, 1, 1, 2, 2]}
    assert (record["settings"]["across"] == "none") == (across == "none")


def test_a_bad_frame_fails_alone_and_a_cut_run_resumes(command, monkeypatch):
    def solve(stack, *arguments, original=_run._solve):
        if stack.slices[0] == 1:
            raise KeyboardInterrupt
        return original(stack, *arguments)

    save(bad=(1, 0))
    line = f"mri k.npy {AXES} --across variation --slices 0:5 -o out.npy --report r.png"
    with monkeypatch.context() as patch:
        patch.setenv("OMP_NUM_THREADS", "1")
        patch.setattr(_run, "_solve", solve)
        command(line, 130)
    assert io.open_array("out.npy.partial").shape == (2, 3, *SHAPE)
    said, x, sound = command(line, 1), np.load("out.npy"), [0, 1, 3, 4]
    assert "5 slices (3 from an earlier run)" in said.out
    assert "slice 2 failed: kspace must be finite" in said.err
    assert np.isnan(x[2]).all()
    assert error(x[sound], TRUTH.reshape(-1, *SHAPE)[sound]) < 0.12
    assert Path("r.png").exists()


def test_golden_spokes_become_a_film(command):
    paths = mri.radial_trajectory(3 * 13 + 2, 48, golden=True)
    frames = [along(paths[13 * t : 13 * t + 13], MAPS * abs(TRUTH[min(t, 2), 0])) for t in range(4)]
    np.savez("k.npz", kspace=noisy(np.concatenate(frames, axis=1), 0.003), traj=paths)
    said = command("mri k.npz --shape 24 --spokes-per-frame 13 --noise 0.003 --across variation -o film.gif")
    assert "41 spokes cut into 3 frames of 13; the last 2 are left out" in said.out
    with Image.open("film.gif") as film:
        pictures = [np.asarray(film.seek(t) or film.convert("L")) for t in range(film.n_frames)]
    assert error(np.divide(pictures, np.mean(pictures)), TRUTH[:, 0] / abs(TRUTH[:, 0]).mean()) < 0.08
    assert "fewer than --spokes-per-frame 50" in command("mri k.npz --spokes-per-frame 50 -o x.h5", 2).err


def test_what_cannot_be_cut_or_tied(command):
    np.save("k.npy", spectrum(MAPS * TRUTH[0, 0]))
    assert "has no spokes" in command("mri k.npy --spokes-per-frame 5 -o x.h5", 2).err
    assert "needs a slice with several frames" in command("mri k.npy --across variation -o x.h5", 2).err
    np.savez("even.npz", kspace=np.ones((2, 30, 48), complex), traj=mri.radial_trajectory(30, 48))
    with pytest.warns(UserWarning, match="gap of 126°"):
        io.read_mri("even.npz", spokes_per_frame=10)
