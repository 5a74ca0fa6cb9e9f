"""A tiny scan in each kind of input. A maker fills the folder "in", and returns a command that reads it."""

from pathlib import Path

import h5py
import ismrmrd_files
import numpy as np
import pytest
import scipy.io
import tifffile
import twix_files
import zarr
from PIL import Image

from cfpimaging import ct, io, phantoms

DEGREES = np.arange(6) * 30.0
SINOGRAM = 0.05 * phantoms.shepp_logan_sinogram(ct.ParallelBeam(degrees=DEGREES), 12)
COUNTS = np.repeat(250 * np.exp(-SINOGRAM[:, None]), 3, axis=1).astype(np.uint8)
FLAT = np.full((3, 12), 250, np.uint8)
KSPACE = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(phantoms.shepp_logan(16)[:, 2:14]))).astype("c8")[None]
CT = "--angles 0:180 --flat 250"
MAKERS = {}


def maker(function):
    MAKERS[function.__name__] = function
    return function


def virtual(group, name, file, inner, shape=COUNTS.shape):
    layout = h5py.VirtualLayout(shape, COUNTS.dtype)
    layout[...] = h5py.VirtualSource(file, inner, shape)
    group.create_virtual_dataset(name, layout)


def views(pattern, counts=COUNTS, first=0):
    Path(pattern).parent.mkdir(parents=True, exist_ok=True)
    for number, view in enumerate(counts, first):
        Image.fromarray(view).save(pattern.format(number))


@maker
def numpy_with_companions():
    np.save("in/scan.npy", COUNTS)
    np.savez_compressed("in/fields.npz", flat=FLAT, dark=0 * FLAT)
    np.savetxt("in/angles.txt", DEGREES)
    tifffile.imwrite("in/support.tif", np.ones((12, 12)))
    fields = "--flat in/fields.npz --dark in/fields.npz:dark"
    return f"ct in/scan.npy --angles in/angles.txt {fields} --support in/support.tif"


@maker
def matlab():
    scipy.io.savemat("in/scan.mat", {"counts": COUNTS})
    return f"ct in/scan.mat {CT}"


@maker
def nifti():
    io.write_image("in/scan.nii.gz", COUNTS)
    return f"ct in/scan.nii.gz {CT}"


@maker
def zarr_group():
    zarr.open_group("in/scan.zarr", mode="w").create_array("counts", shape=COUNTS.shape, dtype="u1")[:] = (
        COUNTS
    )
    return f"ct in/scan.zarr {CT}"


@maker
def tiff_stack():
    tifffile.imwrite("in/scan.tif", COUNTS, photometric="minisblack")
    return f"ct in/scan.tif {CT}"


@maker
def tiff_folder_with_flats():
    views("in/p_{}.tif")
    views("in/flats/{}.tif", [FLAT, FLAT])
    tifffile.imwrite("in/dark.tif", 0 * FLAT)
    return "ct in --angles 0:180"


@maker
def png_pattern():
    views("in/p_{}.png")
    return f"ct 'in/p_*.png' {CT}"


@maker
def nikon():
    views("in/p_{:04}.tif", first=1)
    Path("in/p.xtekct").write_text(
        "[XTekCT]\nName=p\nSrcToObject=500\nSrcToDetector=999\nDetectorPixelSizeX=1"
    )
    Path("in/_ctdata.txt").write_text("".join(f"{n}\t{angle}\n" for n, angle in enumerate(DEGREES, 1)))
    return "ct in/p.xtekct --flat 250"


@maker
def jpeg_folder():
    views("in/p_{}.jpg")
    return f"ct in {CT}"


@maker
def nikon_with_its_views_in_another_folder():
    views("in/views/p_{:04}.tif", first=1)
    lengths = "SrcToObject=500\nSrcToDetector=999\nDetectorPixelSizeX=1"
    Path("in/p.xtekct").write_text(f"[XTekCT]\nName=p\nInputFolderName=views\n{lengths}")
    return f"ct in {CT}"


@maker
def skyscan_in_parts():
    lengths = "Object to Source (mm)=50\nCamera to Source (mm)=99\nImage Pixel Size (um)=9"
    for part in ("a~00", "a~01"):
        views(f"in/{part}{{:08}}.tif")
        Path(f"in/{part}.log").write_text(f"Filename Prefix={part}\n{lengths}")
    return f"ct in/a~01.log {CT}"


@maker
def waygate():
    views("in/a{:05}.tif", first=1)
    Path("in/a.pca").write_text("[Geometry]\nFOD=500\nFDD=999\nVoxelSizeX=0.5")
    Path("in/a.pcp").write_text("".join(f"{n}\t{angle}\n" for n, angle in enumerate(DEGREES, 1)))
    return "ct in --flat 250"


@maker
def mrc():
    pytest.importorskip("mrcfile").write("in/scan.mrc", COUNTS)
    np.savetxt("in/scan.tlt", DEGREES)
    Path("in/scan.mrc.mdoc").write_text("[ZValue = 0]\nTiltAngle = 0\n")
    return "ct in/scan.mrc --flat 250"


@maker
def hdf5_links_and_virtual_datasets_in_a_chain():
    Path("in/raw").mkdir()
    with h5py.File("in/raw/camera.h5", "w") as file:
        file["frames"] = COUNTS
    with h5py.File("in/raw/relay.h5", "w") as file:
        file["frames"] = h5py.ExternalLink("camera.h5", "frames")
    with h5py.File("in/scan.h5", "w") as file:
        virtual(file, "inner", "raw/relay.h5", "frames")
        virtual(file, "group/data", ".", "/inner")
    with h5py.File("in/hop.h5", "w") as file:
        file["hop"], file["alias"] = h5py.ExternalLink("scan.h5", "/group"), h5py.SoftLink("/hop/data")
    with h5py.File("in/scan.nxs", "w") as file:
        file["exchange/data"] = h5py.ExternalLink("/where/it/was/hop.h5", "alias")
    return f"ct in/scan.nxs {CT}"


@maker
def hdf5_with_its_values_in_a_plain_file():
    COUNTS.tofile("in/values.npy")
    with h5py.File("in/scan.h5", "w") as file:
        file.create_dataset("counts", COUNTS.shape, "u1", external=[("in/values.npy", 0, h5py.h5f.UNLIMITED)])
    return f"ct in/scan.h5 {CT}"


@maker
def hdf5_with_numbered_sources():
    for number, view in enumerate(COUNTS):
        with h5py.File(f"in/frame{number}.h5", "w") as file:
            file["view"] = view[None]
    plan, one = h5py.h5p.create(h5py.h5p.DATASET_CREATE), (1, *FLAT.shape)
    space = h5py.h5s.create_simple(one, (h5py.h5s.UNLIMITED, *FLAT.shape))
    space.select_hyperslab((0, 0, 0), (h5py.h5s.UNLIMITED, 1, 1), (1, 1, 1), one)
    plan.set_virtual(space, b"frame%b.h5", b"view", h5py.h5s.create_simple(one))
    with h5py.File("in/scan.nxs", "w") as file:
        h5py.h5d.create(file.id, b"counts", h5py.h5t.NATIVE_UINT8, space, plan)
    return f"ct in/scan.nxs {CT}"


@maker
def bart_with_companions():
    for name, values in {"k": KSPACE[0], "maps": np.ones((16, 12)), "mask": np.ones((16, 12))}.items():
        io.write_image(f"in/{name}.cfl", values)
    return "mri in/k --maps in/maps.hdr --mask in/mask.cfl"


@maker
def ismrmrd():
    ismrmrd_files.write_ismrmrd("in/scan.h5", ismrmrd_files.lines(KSPACE))
    np.save("in/noise.npy", np.random.default_rng(0).normal(0, 0.01, (1, 99)) + 0j)
    return "mri in/scan.h5 --noise in/noise.npy"


@maker
def siemens():
    twix_files.write_twix(Path("in/meas.dat"), twix_files.lines(np.pad(KSPACE, [(0, 0), (0, 0), (6, 6)])))
    return "mri in/meas.dat"
