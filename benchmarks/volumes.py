"""Stacks of CT slices: memory and time against the number of slices, and against single-slice calls."""

import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

from cfpimaging import ct, io, phantoms, volumes
from cfpimaging._core.threads import thread_count

from .timing import in_fresh_process, report

COLUMNS, VIEWS = 256, 90
GEOMETRY = ct.ParallelBeam(degrees=np.arange(VIEWS) * 180 / VIEWS)


def write_scan(path: Path, slices: int) -> None:
    """Counts with photon noise, as Data Exchange, of a phantom that grows denser along the axis."""
    image = np.pad(phantoms.shepp_logan(COLUMNS - 32), 16)
    sinogram = GEOMETRY.with_center(COLUMNS / 2 + 3.3).projector(COLUMNS).matvec(image.ravel())
    views, rng = sinogram.reshape(VIEWS, 1, COLUMNS) / sinogram.max(), np.random.default_rng(0)
    with h5py.File(path, "w") as file:
        data = file.create_dataset("exchange/data", (VIEWS, slices, COLUMNS), np.uint16)
        for index, view in enumerate(views):
            data[index] = rng.poisson(1e4 * np.exp(-view * np.linspace(1, 2, slices)[:, None]))
        file["exchange/data_white"] = rng.poisson(1e4, (10, slices, COLUMNS)).astype(np.uint16)
        file["exchange/theta"] = GEOMETRY.degrees


def growth(folder: Path) -> None:
    print(f"\n### The command on a CT stack, {COLUMNS}² from {VIEWS} views, HDF5 to Zarr\n")
    print("| Slices | Time | Time a slice | Peak memory |\n|---|---|---|---|")
    figures = []
    for slices in (64, 640):
        write_scan(folder / f"{slices}.h5", slices)
        line = ["ct", str(folder / f"{slices}.h5"), "-o", str(folder / f"{slices}.zarr"), "--quiet"]
        seconds, megabytes, _ = in_fresh_process(f"from cfpimaging.cli import main\nassert main({line}) == 0")
        print(
            f"| {slices} | {seconds:.1f} s | {seconds / slices * 1e3:.0f} ms | {megabytes:.0f} MB |",
            flush=True,
        )
        figures.append((seconds, megabytes))
    (few, small), (many, large) = figures
    print(f"\nTen times the slices: {many / few:.1f} times the time, {large / small:.2f} times the memory.")
    # A pass costs pixels × views. The difference of the two runs leaves out start-up and probing.
    each = (many - few) / (640 - 64) * thread_count() * (2048 / COLUMNS) ** 2 / VIEWS
    for views in (180, 1800):
        hours = each * views * 2048 / 3600
        print(
            f"Estimate, not measured: 2048³ from {views} views takes {hours:.0f} core-hours, "
            f"or {hours / 256 * 60:.0f} minutes on 256 cores."
        )


def against_single_calls(folder: Path, slices: int = 64, singles: int = 6) -> None:
    scan = io.read_ct(folder / f"{slices}.h5")
    picked = np.linspace(0, slices - 1, singles).astype(int)
    sinograms = [ct.prepare(scan.projections[:, i], scan.flat[:, i]) for i in picked]
    ct.reconstruct(sinograms[0], GEOMETRY)

    began = time.perf_counter()
    volume = volumes.reconstruct_ct(scan.projections, GEOMETRY, folder / "stack.zarr", flat=scan.flat)
    rows = {
        f"volumes.reconstruct_ct, {slices} slices, file to file": ((time.perf_counter() - began) / slices, "")
    }
    stack, centred = io.open_array(folder / "stack.zarr"), GEOMETRY.with_center(volume.details["center"])
    for name, geometry, strength in (
        ("ct.reconstruct", GEOMETRY, None),
        ("ct.reconstruct, told the centre", centred, None),
        ("ct.reconstruct, told the centre and strength", centred, volume.details["strength"]),
    ):
        began = time.perf_counter()
        images = [ct.reconstruct(sinogram, geometry, strength=strength).x for sinogram in sinograms]
        seconds = (time.perf_counter() - began) / singles
        gap = max(
            np.linalg.norm(x - stack[i]) / np.linalg.norm(x) for i, x in zip(picked, images, strict=True)
        )
        rows[name] = seconds, f"within {gap:.1%} of the stack's"
    report(f"Time a slice, on {thread_count()} cores", rows)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        write_scan(Path(name, "warm.h5"), 2)
        scan = io.read_ct(Path(name, "warm.h5"))
        volumes.reconstruct_ct(scan.projections, GEOMETRY, flat=scan.flat)  # compiles the kernels
        growth(Path(name))
        against_single_calls(Path(name))


if __name__ == "__main__":
    main()
