"""No output, report or clean-up touches an input, and an input that changes stops the run."""

import os
import shlex
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import zarr
from scan_files import COUNTS, CT, DEGREES, MAKERS, views, virtual

from cfpimaging import ct, io, volumes
from cfpimaging._core import inputs
from cfpimaging.cli import main

ENDINGS = [
    ".h5",
    ".npy",
    ".cfl",
    ".tif",
    ".png",
    ".gif",
    ".nii",
    ".nii.gz",
    ".zarr",
    ".ome.zarr",
    ".mrc",
    ".dcm",
]
GEOMETRY = ct.ParallelBeam(degrees=DEGREES, center=5.5)


def contents(folder="in"):
    return {file: file.read_bytes() for file in sorted(Path(folder).rglob("*")) if file.is_file()}


def ways_to(file, rng):
    """Options whose output or report leads to `file`. Each has a folder of its own for its links."""

    def link(name, make=os.symlink, target=file):
        path = Path(f"links{rng.integers(1 << 60)}", name)
        path.parent.mkdir()
        make(target.absolute(), path)
        return path

    def ending():
        return ENDINGS[rng.integers(len(ENDINGS))]

    yield f"-o {link('x' + ending())}"
    yield f"-o {link('x' + ending(), os.link)}"
    yield f"-o {link('x.hdr').with_suffix('.cfl')}"
    yield f"-o x.h5 --report {link('r.png')}"
    yield f"-o {link('x.zarr', target=file.parent)}"
    yield f"-o {link('x.h5.partial', target=file.parent).with_suffix('')}"
    if file.name.endswith(tuple(ENDINGS)):
        for name in (
            file,
            file.absolute(),
            Path("in/..", file),
            link("folder", target=file.parent) / file.name,
        ):
            yield f"-o {name}"
    if file.suffix == ".png":
        yield f"-o x.h5 --report {file}"


@pytest.mark.parametrize("kind", MAKERS)
def test_no_name_for_an_output_leads_over_an_input(command, kind):
    Path("in").mkdir()
    line, rng = MAKERS[kind](), np.random.default_rng(zlib.crc32(kind.encode()))
    before = contents()
    for file in before:
        for way in ways_to(file, rng):
            said = command(f"{line} {way} {rng.choice(['--overwrite', '--overwrite', ''])}", 2).err
            assert "input of this run" in said, (file, way)
            assert "overwrite" not in said
    assert contents() == before
    # The refusals were for the names alone: the scan itself is sound, and an earlier output gives way.
    Path("x.npy").touch()
    command(f"{line} -o x.npy --overwrite --strength 1 --max-iter 2")
    assert np.nanmax(abs(np.load("x.npy"))) > 0
    assert contents() == before


@pytest.mark.parametrize("kind", MAKERS)
def test_a_change_to_any_file_stops_the_run(command, monkeypatch, capsys, kind):
    Path("in").mkdir()
    line, plan = MAKERS[kind](), volumes._run._plan
    for file, data in contents().items():

        def rewritten(*arguments, file=file, data=data):
            written = file.stat().st_mtime_ns
            file.write_bytes(data)
            os.utime(file, ns=(written, written))  # as `cp -p` or rsync would leave it
            return plan(*arguments)

        monkeypatch.setattr(volumes._run, "_plan", rewritten)
        assert main(shlex.split(f"{line} -o x.npy --strength 1 --max-iter 2")) == 1, file
        assert "has changed" in capsys.readouterr().err
        assert [path.name for path in Path().iterdir()] == ["in"]


def test_chunks_from_before_a_change_are_kept_and_none_from_after(tmp_path, monkeypatch):
    path, output = tmp_path / "scan.npy", tmp_path / "x.npy"
    stack = -np.log(np.tile(COUNTS, (1, 4, 1)) / 250)
    np.save(path, stack)
    put = volumes._store.Store.put

    def put_and_replace(*arguments):
        put(*arguments)
        np.save(tmp_path / "new.npy", 5 * stack)
        os.replace(tmp_path / "new.npy", path)

    def run():
        return volumes.reconstruct_ct(io.open_array(path), GEOMETRY, output, fbp=True, chunk=1)

    with monkeypatch.context() as patch:
        patch.setattr(volumes._store.Store, "put", put_and_replace)
        with pytest.raises(OSError, match=r"has changed.*scan\.npy"):
            run()
    with pytest.raises(io.FileError, match="differs in projections"):
        run()
    np.save(path, stack)
    assert run().resumed == 1
    np.testing.assert_array_equal(np.load(output), volumes.reconstruct_ct(stack, GEOMETRY, fbp=True).x)


def test_new_rights_or_another_link_are_no_change(tmp_path):
    np.save(tmp_path / "scan.npy", COUNTS)
    array = io.open_array(tmp_path / "scan.npy")
    for harmless in (lambda path: path.chmod(0o444), lambda path: os.link(path, tmp_path / "backup.npy")):
        harmless(tmp_path / "scan.npy")
        assert not volumes.reconstruct_ct(array, GEOMETRY, flat=250, fbp=True).failed


def test_results_that_wait_for_a_slow_check_are_all_checked(tmp_path, monkeypatch):
    monkeypatch.setattr(inputs, "_QUICK", -1)
    monkeypatch.setattr(inputs, "_MOST_SHARE", 1e-12)
    (path := tmp_path / "a").touch()

    def results():
        yield from (0, 1)
        path.write_text("new")
        yield 2

    with inputs.recording():
        inputs.declare(path)
        assert list(inputs.verified(range(4))) == [0, 1, 2, 3]
        checked = inputs.verified(results())
        assert next(checked) == 0
        with pytest.raises(OSError, match="has changed"):
            next(checked)


def test_a_file_that_changed_between_its_opening_and_the_run(tmp_path):
    np.save(tmp_path / "scan.npy", COUNTS)
    np.savetxt(tmp_path / "angles.txt", DEGREES)
    scan = io.read_ct(tmp_path / "scan.npy", angles=tmp_path / "angles.txt")
    (tmp_path / "angles.txt").unlink()  # no loss, since it has been read
    assert not volumes.reconstruct_ct(scan.projections, GEOMETRY, flat=250, fbp=True).failed
    np.save(tmp_path / "scan.npy", COUNTS.astype(float))
    with pytest.raises(OSError, match="has changed"):
        volumes.reconstruct_ct(scan.projections, GEOMETRY, flat=250, fbp=True)


def test_no_scan_of_several_is_written_over_the_raw_file_of_another(command):
    np.save("a.npy", COUNTS)
    with h5py.File("a.h5", "w") as file:
        file["frames"] = COUNTS
    with h5py.File("b.nxs", "w") as file:
        virtual(file, "counts", "a.h5", "frames")
    views("scan/{}-r.png")
    np.save("2.npy", COUNTS)
    before = contents(".")
    assert "a.h5: is an input" in command(f"ct a.npy b.nxs {CT} --fbp -o ./ --overwrite", 2).err
    assert "2-r.png: is an input" in command(f"ct 2.npy scan {CT} -o scan/ --report r.png --overwrite", 2).err
    assert contents(".") == before


@pytest.mark.parametrize("holder", ["ours", "binned", "memory map", "h5py", "zarr", "dask"])
def test_the_files_behind_an_array_are_spared_in_python(tmp_path, monkeypatch, holder):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", COUNTS)
    zarr.save_array("a.zarr", COUNTS)
    with h5py.File("a.h5", "w") as file:
        file["frames"] = COUNTS
    with h5py.File("a.nxs", "w") as file:
        virtual(file, "counts", "a.h5", "frames")
    before = contents(".")
    with h5py.File("a.nxs") as master:
        array, target = {
            "ours": (io.read_contents("a.nxs").arrays["counts"], "a.h5"),
            "binned": (io.read_ct("a.nxs", flat="a.npy").binned(1).projections, "a.npy"),
            "memory map": (np.asarray(np.load("a.npy", mmap_mode="r"))[:, 1:], "a.npy"),
            "h5py": (master["counts"], "a.h5"),
            "dask": (pytest.importorskip("dask.array").from_array(master["counts"])[:, 1:], "a.h5"),
            "zarr": (zarr.open_array("a.zarr"), "a.zarr"),
        }[holder]
        with pytest.raises(io.FileError, match="is an input"):
            volumes.reconstruct_ct(array, GEOMETRY, target, flat=250, fbp=True, overwrite=True)
        with pytest.raises(io.FileError, match="is an input"):
            io.write_image(target, array, overwrite=True)
    with pytest.raises(io.FileError, match="is an input"):
        io.check_output("a.h5", overwrite=True, inputs=["a.nxs"])
    assert contents(".") == before


def test_what_is_no_input_may_still_be_written(command):
    views("in/p_{}.png")
    for _ in range(2):
        command(f"ct in {CT} --fbp -o in/volume.h5 --report in/report.png --overwrite")
    group = zarr.open_group("a.zarr", mode="w")
    group.create_array("counts", shape=COUNTS.shape, dtype="u1")[:] = COUNTS
    for _ in range(2):
        command(f"ct a.zarr {CT} --fbp -o a.zarr/volume.zarr --overwrite")
    again = "ct a.zarr:volume.zarr --angles 0:180 --axes angle,slice,column -o a.zarr/volume.zarr --overwrite"
    assert "is an input" in command(again, 2).err
    MAKERS["nikon"]()
    for _ in range(2):
        command("ct in/p.xtekct --flat 250 --fbp -o in/volume.tif --overwrite")
    assert "lies inside an input" in command(f"ct a.zarr:counts {CT} --fbp -o a.zarr/counts/x.h5", 2).err
    with h5py.File("own.h5", "w") as file:  # still open for writing
        file.create_dataset("counts", data=COUNTS, chunks=(1, 3, 12))
        assert not volumes.reconstruct_ct(file["counts"], GEOMETRY, flat=250, fbp=True).failed
