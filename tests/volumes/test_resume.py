"""No finished work is lost, and no unfinished output passes for finished."""

import errno
import json
import os
import signal
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pylops
import pytest

from cfpimaging import Correction, ct, io, sets, volumes
from cfpimaging.cli import main
from cfpimaging.operators import Wavelet
from cfpimaging.volumes._fingerprint import fingerprint

resource = pytest.importorskip("resource")

# Dies as by `kill -9` at the n-th flush of a file to the disk.
DOOMED = """
import itertools, os, signal, sys
import numpy as np
from cfpimaging import ct, io, volumes

calls, fsync, last = itertools.count(1), os.fsync, int(sys.argv[3])
os.fsync = lambda file: signal.raise_signal(signal.SIGKILL) if next(calls) == last else fsync(file)
geometry = ct.ParallelBeam(degrees=np.arange(24) * 7.5)
volumes.reconstruct_ct(io.open_array(sys.argv[1]), geometry, sys.argv[2], chunk=2)
"""


def run(stack, output, **options):
    arguments = {"projections": io.open_array(stack.path), "geometry": stack.geometry, "chunk": 2} | options
    return volumes.reconstruct_ct(**arguments, output=output)


def chunks(output):
    files = output.with_name(f"{output.name}.partial").glob("*.npz")
    return {int(path.stem): (path.stat().st_ino, path.stat().st_mtime_ns) for path in files}


def assert_finishes(stack, output, solved, **options):
    kept = [start + i for start in chunks(output) for i in (0, 1)]
    solved.clear()
    assert run(stack, output, **options).resumed == len(kept)
    assert sorted(solved + kept) == list(range(12))
    np.testing.assert_array_equal(io.open_array(output), stack.whole.x)
    assert list(output.parent.iterdir()) == [output]


@pytest.fixture
def cut_short(stack, tmp_path, monkeypatch):
    """Runs until `error` strikes while the third chunk is saved, and returns the output's path."""

    def start(error=None, **options):
        calls = []

        def fsync(file):
            calls.append(file)
            if len(calls) == 4:
                raise error or KeyboardInterrupt

        with monkeypatch.context() as patch, pytest.raises(type(error or KeyboardInterrupt())):  # noqa: PT012
            patch.setattr(os, "fsync", fsync)
            run(stack, tmp_path / "v.h5", **options)
        assert len(chunks(tmp_path / "v.h5")) == 2
        return tmp_path / "v.h5"

    return start


@pytest.mark.slow
def test_killed_at_several_moments(stack, tmp_path, solved):
    output, before = tmp_path / "v.zarr", {}
    # While saving the plan; the third chunk; one more after resuming; and the output itself.
    for flush, finished in ((1, 0), (4, 2), (2, 3), (8, 6)):
        child = subprocess.run([sys.executable, "-c", DOOMED, stack.path, output, str(flush)], check=False)
        assert child.returncode == -signal.SIGKILL
        assert not output.exists()
        with pytest.raises(io.FileError, match="unfinished"):
            io.open_array(output)
        assert len(chunks(output)) == finished
        assert before.items() <= chunks(output).items()
        before = chunks(output)
    assert_finishes(stack, output, solved)


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_full_disk_or_ctrl_c_among_the_chunks(stack, cut_short, solved, error):
    assert_finishes(stack, cut_short(error), solved)


@pytest.mark.parametrize("name", ["v.h5", "v.tif", "v.nii", "v.npy"])
def test_a_disk_that_fills_during_the_output(stack, tmp_path, solved, name):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, limits[1]))
    try:
        with pytest.raises(OSError, match=f"too large.*{name}"):
            run(stack, tmp_path / name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not (tmp_path / name).exists()
    assert len(chunks(tmp_path / name)) == 6
    assert_finishes(stack, tmp_path / name, solved)


def test_a_damaged_chunk_is_redone_and_the_same_values_from_elsewhere_resume(stack, cut_short, solved):
    output = cut_short()
    path = next(output.parent.glob("*.partial/*.npz"))
    data = bytearray(path.read_bytes())
    data[2000] ^= 1
    path.write_bytes(data)
    assert run(stack, output, projections=stack.sinograms, chunk=5).resumed == 2
    np.testing.assert_array_equal(io.open_array(output), stack.whole.x)


def test_other_input_or_settings_are_refused_and_lose_nothing(stack, cut_short, solved):
    output = cut_short()
    changed, before = stack.sinograms.copy(), chunks(output)
    changed[-1, -1, -1] += 1e-3
    others = {
        "projections": changed,
        "geometry": ct.ParallelBeam(degrees=np.arange(24) * 7.4),
        "size": 30,
        "strength": 1.0,
        "slices": range(11),
        "flat": 5.0,
        "constraints": [sets.Box(0, 1)],
    }
    for name, value in others.items():
        with pytest.raises(io.FileError, match=f"differs in .*{name}"):
            run(stack, output, overwrite=True, **{name: value})
    assert chunks(output) == before
    assert_finishes(stack, output, solved)


@pytest.mark.parametrize(
    "make",
    [
        lambda: sets.TotalVariation() <= 1e4,
        lambda: sets.L1(Wavelet((32, 32))) <= 1e4,
        lambda: sets.Transformed(pylops.Laplacian((32, 32)), sets.Box(-50, 50)),
    ],
)
def test_a_constraint_that_served_a_preview_resumes(stack, cut_short, make):
    used = make()
    ct.reconstruct(stack.sinograms[:, 0], stack.geometry, constraints=[used], strength=0.1)
    output = cut_short(constraints=[used], strength=0.1)
    assert run(stack, output, constraints=[make()], strength=0.1).resumed == 4


def test_remarks_are_kept_for_each_slice_across_a_break(stack, cut_short):
    sinograms = stack.sinograms.copy()
    sinograms[5, [1, 10], 9] += 30
    sinograms[:, 2] *= -1  # no image that is not negative explains it
    output = cut_short(projections=sinograms)
    volume, record = run(stack, output, projections=sinograms), io.read_record(output)
    assert volume.corrections == {1: {"outliers": 1}, 10: {"outliers": 1}}
    assert record["corrections"] == {"1": {"outliers": 1}, "10": {"outliers": 1}}
    assert (volume.status[2], list(volume.warnings), record["unconverged"]) == ("poor_fit", [2], [2])
    assert record["warnings"]["2"] == volume.warnings[2]
    assert "corrected outliers in slice 1 (and 1 more: 10)" in str(volume)


def test_chunks_without_remarks_are_kept(stack, cut_short, solved):
    output = cut_short()
    for path in output.parent.glob("*.partial/*.npz"):
        with np.load(path) as chunk:
            released = {name: chunk[name] for name in ("x", "status", "causes")}
        np.savez(path, **released)
    assert_finishes(stack, output, solved)


def test_the_stored_layout(stack, cut_short):
    output = cut_short()
    folder = output.with_name("v.h5.partial")
    stored, start = json.loads((folder / "run.json").read_text()), min(chunks(output))
    assert (stored["layout"], stored["plan"]["chunk"], stored["plan"]["shape"]) == (1, 2, [32, 32])
    with np.load(folder / f"{start:06d}.npz") as chunk:
        np.testing.assert_array_equal(chunk["x"], stack.whole.x[start : start + 2])
        assert (chunk["status"].tolist(), chunk["causes"].tolist()) == (["converged"] * 2, [""] * 2)
    (folder / "run.json").write_text(json.dumps({"layout": 2}))
    with pytest.raises(io.FileError, match="layout 2"):
        run(stack, output)


def test_a_finished_output_stays_until_its_replacement_is_whole(stack, tmp_path, cut_short, solved):
    io.write_image(tmp_path / "v.h5", np.eye(3))
    with pytest.raises(io.FileError, match="exists"):
        run(stack, tmp_path / "v.h5")
    output = cut_short(overwrite=True)
    np.testing.assert_array_equal(io.open_array(output), np.eye(3))
    assert_finishes(stack, output, solved, overwrite=True)


def test_a_second_run_and_a_strangers_folder_are_left_alone(stack, tmp_path):
    with volumes._store.opened(tmp_path / "v.h5"), pytest.raises(io.FileError, match="another run"):
        run(stack, tmp_path / "v.h5")
    (tmp_path / "v.h5.partial").mkdir()
    (tmp_path / "v.h5.partial" / "1.npz").touch()
    with pytest.raises(io.FileError, match="not made by cfpimaging"):
        run(stack, tmp_path / "v.h5")
    assert (tmp_path / "v.h5.partial" / "1.npz").exists()


# Dies as by `kill -9` at the n-th deletion once the output is there.
TIDYING = """
import itertools, os, signal, sys
from cfpimaging.cli import main

calls = itertools.count(1)

def strike(event, arguments):
    if event in ("os.remove", "os.rmdir") and os.path.exists("v.npy") and next(calls) == int(sys.argv[1]):
        signal.raise_signal(signal.SIGKILL)

sys.addaudithook(strike)
main(sys.argv[2:])
"""


@pytest.mark.slow
@pytest.mark.parametrize("deletion", [1, 3, 5, 6, 7, 8])
def test_a_kill_during_the_last_clean_up_leaves_nothing_after_the_next_run(
    stack, tmp_path, monkeypatch, deletion
):
    monkeypatch.chdir(tmp_path)
    words = f"ct {stack.path} --angles 0:180 --center 17 --fbp --chunk 4 -q -o v.npy".split()
    assert (
        subprocess.run([sys.executable, "-c", TIDYING, str(deletion), *words]).returncode == -signal.SIGKILL
    )
    assert sorted(os.listdir()) == ["v.npy", "v.npy.partial"]
    assert main(words) == 2
    assert os.listdir() == ["v.npy"]
    assert np.isfinite(np.load("v.npy")).all()


def test_chunks_beside_another_output_of_that_name_are_no_leftover(stack, cut_short):
    io.write_image(output := cut_short(), np.eye(3))
    with pytest.raises(io.FileError, match="exists"):
        run(stack, output)
    assert len(chunks(output)) == 2


def test_the_lock_under_windows(tmp_path, monkeypatch):
    """With a stand-in for its library, which refuses a second lock as the real one is documented to."""
    held = set()

    def locking(file, mode, count):
        if os.fstat(file).st_ino in held:
            raise PermissionError(errno.EACCES, "Permission denied")
        held.add(os.fstat(file).st_ino)

    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    monkeypatch.setattr(volumes._store, "sys", SimpleNamespace(platform="win32"))
    with volumes._store.opened(tmp_path / "v.h5"), pytest.raises(io.FileError, match="another run"):
        volumes._store.opened(tmp_path / "v.h5").__enter__()
    assert held


def test_fingerprints_follow_a_users_code_and_not_where_it_lies_in_memory():
    def of(expression, top=1.0):
        script = {"sets": sets, "np": np, "TOP": top, "__name__": "__main__"}
        exec(f"class Own(sets.Constraint):\n def project(self, x): return {expression}", script)
        exec(f"function = sets.Function(lambda x: {expression}, np.sign) <= 2", script)
        return fingerprint(script["Own"]()), fingerprint(script["function"])

    usual = of("x.clip(0, TOP)")
    assert of("x.clip(0, TOP)") == usual
    for other in (of("x.clip(1, TOP)"), of("x.clip(0, TOP)", 2.0)):
        assert set(other).isdisjoint(usual)


def test_an_unfinished_volume_can_be_looked_at(stack, cut_short, solved):
    output = cut_short()
    folder = output.with_name("v.h5.partial")
    expected = np.full_like(stack.whole.x, np.nan)
    for start in chunks(output):
        expected[start : start + 2] = stack.whole.x[start : start + 2]
    np.testing.assert_array_equal(volume := io.open_array(folder), expected)
    assert_finishes(stack, output, solved)
    with pytest.raises(io.FileError, match="open the output itself"):
        volume[0]


class Offset(Correction):
    shared = True

    def __init__(self, most):
        self.most, self.calls = most, 0

    def estimate(self, scan):
        self.calls += 1  # what it keeps must not bar a resumption
        return min(scan.data[:, 0].mean(), self.most)

    def apply(self, scan, finding):
        return scan.replace(data=scan.data - finding)


def test_a_users_correction_resumes_with_its_finding_and_not_with_other_settings(stack, cut_short, solved):
    options = {"projections": stack.sinograms + 1, "drift": False}
    output = cut_short(corrections=[mine := Offset(2)], **options)
    with pytest.raises(ValueError, match="corrections"):
        run(stack, output, corrections=[Offset(0.5)], **options)
    volume = run(stack, output, corrections=[mine], **options)
    assert volume.resumed == 4
    (finding,) = {volume.corrections[index]["offset"] for index in range(12)}
    assert finding == pytest.approx(1, abs=0.02)
    np.testing.assert_array_equal(io.open_array(output), run(stack, None, corrections=[mine], **options).x)
