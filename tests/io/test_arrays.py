"""Every container gives the same array, in whole and in parts."""

import os
import pickle
import tracemalloc

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
import tifffile
import zarr
from PIL import Image

from cfpimaging import io

VALUES = np.arange(5 * 6 * 7, dtype=np.float32).reshape(5, 6, 7)
KEYS = [
    ...,
    2,
    -1,
    np.s_[:, 1:4],
    np.s_[1:, 3, ::2],
    np.s_[..., 5],
    np.s_[::-2, :, 6:1:-3],
    np.s_[3:3],
    (4, 5, 6),
]


def npy(path, x):
    with open(path, "wb") as file:
        np.save(file, x)


def hdf5(path, x, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("group/x", data=x, **options)


def cfl(path, x):
    path.write_bytes(x.astype("<c8").tobytes(order="F"))
    path.with_suffix(".HDR").write_bytes(b"\xef\xbb\xbf# Dimensions\r\n5 6 7 1 1 \r\n# Command\r\nones 9\r\n")


def page_by_page(path, x):
    with tifffile.TiffWriter(path) as file:
        for page in x:
            file.write(page)


def lzw(path, x):
    first, *rest = map(Image.fromarray, x)
    first.save(path, save_all=True, append_images=rest, compression="tiff_lzw")


def series(path, x):
    path.mkdir()
    for number, page in zip((1, 2, 9, 10, 11), x, strict=True):
        tifffile.imwrite(path / f"view {number}.TIF", page)
    (path / "._view 1.TIF").write_bytes(b"left by a Mac")


SAVERS = {
    "a.npy": npy,
    "Schädel scan.NPY": npy,
    "no ending": npy,
    "big-endian.npy": lambda path, x: npy(path, x.astype(">f4")),
    "fortran.npy": lambda path, x: npy(path, np.asfortranarray(x)),
    "a.npz": lambda path, x: np.savez(path, x=x, scale=2.0),
    "packed.npz": lambda path, x: np.savez_compressed(path, x=x),
    "A.CFL": cfl,
    "a.MAT": lambda path, x: scipy.io.savemat(path, {"s": {"x": x, "name": "text"}}, appendmat=False),
    "packed.mat": lambda path, x: scipy.io.savemat(path, {"x": x}, do_compression=True),
    "a.h5": hdf5,
    "Schädel.HDF5": lambda path, x: hdf5(path, x.astype(">f4"), compression="gzip"),
    "a.tif": tifffile.imwrite,
    "big-endian.TIFF": lambda path, x: tifffile.imwrite(path, x, byteorder=">", bigtiff=True),
    "imagej.tif": lambda path, x: tifffile.imwrite(path, x, imagej=True),
    "packed.tif": lambda path, x: tifffile.imwrite(path, x, compression="zlib"),
    "pages.tif": page_by_page,
    "lzw.tif": lzw,
    "series [1]": series,
    "a.zarr": lambda path, x: zarr.create_array(path, data=x),
    "a.nii.gz": lambda path, x: nibabel.save(nibabel.Nifti1Image(x.T, np.eye(4)), path),
}


@pytest.mark.parametrize("name", SAVERS)
def test_any_part_of_any_container(tmp_path, monkeypatch, name):
    SAVERS[name](tmp_path / name, VALUES)
    monkeypatch.chdir(tmp_path)
    array = pickle.loads(pickle.dumps(io.open_array(name)))
    monkeypatch.chdir("/")  # a worker has another working folder
    assert array.shape == VALUES.shape
    assert array.dtype.isnative
    for key in KEYS:
        np.testing.assert_array_equal(array[key], VALUES[key])
    with pytest.raises(IndexError):
        array[5]


@pytest.mark.parametrize("name", [name for name in SAVERS if name not in ("series [1]", "a.zarr")])
@pytest.mark.parametrize("kept", [0, 0.02, 0.5, 0.8])
def test_a_truncated_file_is_an_error_that_names_it(tmp_path, name, kept):
    path = tmp_path / name
    SAVERS[name](path, VALUES)
    # ImageJ puts all values before the pages' headers, and needs only the first of those.
    os.truncate(path, int(kept * (VALUES.nbytes if name == "imagej.tif" else path.stat().st_size)))
    with pytest.raises(io.FileError, match=name) as caught:
        np.asarray(io.open_array(path))
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("name", ["a.npy", "fortran.npy", "a.h5", "a.tif", "packed.tif", "a.npz"])
def test_a_part_is_read_without_the_rest(tmp_path, monkeypatch, name):
    monkeypatch.setattr(io._containers._numpy, "_LARGE", 1000)
    values = np.arange(40 * 400 * 250, dtype=np.float32).reshape(40, 400, 250)
    SAVERS[name](tmp_path / name, values)
    array = io.open_array(tmp_path / name)
    for key in (np.s_[:, 7:9], np.s_[..., 3]):
        tracemalloc.start()
        part = array[key]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        np.testing.assert_array_equal(part, values[key])
        assert peak < values.nbytes / 4


def test_matlab_v73_equals_v5(tmp_path, save_v73):
    variables = {"scan": {"kspace": VALUES * (1 + 2j), "unit": "µm", "inner": {"row": np.arange(3.0)[None]}}}
    scipy.io.savemat(tmp_path / "old.mat", variables)
    save_v73(tmp_path / "new.mat", variables)
    old, new = (io.read_contents(tmp_path / name) for name in ("old.mat", "new.mat"))
    assert (old.format, new.format) == ("MATLAB v5", "MATLAB v7.3")
    assert old.texts == new.texts == {"scan.unit": "µm"}
    assert old.arrays.keys() == new.arrays.keys() == {"scan.kspace", "scan.inner.row"}
    for name, array in old.arrays.items():
        np.testing.assert_array_equal(new.arrays[name], array, strict=True)


def test_several_candidates_are_listed_and_can_be_named(tmp_path):
    path = tmp_path / "two.npz"
    np.savez(path, first=VALUES, second=-VALUES)
    with pytest.raises(io.FileError, match=r"first \(5, 6, 7\), second .* two.npz:first"):
        io.open_array(path)
    np.testing.assert_array_equal(io.open_array(f"{path}:second"), -VALUES)
    np.testing.assert_array_equal(io.open_array(path, "first"), VALUES)
    with pytest.raises(io.FileError, match=r"no array named 'third'.*first"):
        io.open_array(path, "third")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")] * 2)
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "b.npz", x=trap)
    (tmp_path / "c.npy").write_bytes(pickle.dumps(trap))
    for name in ("a.npy", "b.npz", "c.npy"):
        with pytest.raises(io.FileError, match=f"{name}.*pickle"):
            io.open_array(tmp_path / name)
    np.savez(tmp_path / "d.npz", notes=trap, x=VALUES)
    np.testing.assert_array_equal(io.open_array(tmp_path / "d.npz"), VALUES)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("kind", ["soft", "external", "virtual"])
@pytest.mark.parametrize("read", [io.open_array, io.read_ct])
def test_a_dangling_link_is_named(tmp_path, kind, read):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["exchange/other"] = VALUES
        if kind == "virtual":
            layout = h5py.VirtualLayout(VALUES.shape, "f4")
            layout[...] = h5py.VirtualSource("gone.h5", "x", VALUES.shape)
            file.create_virtual_dataset("exchange/data", layout)
        else:
            file["exchange/data"] = (
                h5py.SoftLink("/gone") if kind == "soft" else h5py.ExternalLink("gone.h5", "x")
            )
    with pytest.raises(io.FileError, match=r"a.h5: exchange/data is a dangling link.*gone"):
        read(tmp_path / "a.h5")


def test_links_that_work_and_links_in_a_circle(tmp_path):
    hdf5(tmp_path / "values.h5", VALUES)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["group/data"] = h5py.ExternalLink("values.h5", "group/x")
        file["group/again"] = h5py.SoftLink("/group")
    np.testing.assert_array_equal(io.open_array(tmp_path / "a.h5"), VALUES)


def test_a_header_that_claims_too_much(tmp_path):
    huge = (10**5,) * 3
    with open(tmp_path / "a.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f4", "fortran_order": False, "shape": huge})
    (tmp_path / "b.cfl").write_bytes(bytes(64))
    (tmp_path / "b.hdr").write_text("# Dimensions\n100000 100000 100000\n")
    with h5py.File(tmp_path / "c.h5", "w") as file:
        file.create_dataset("x", huge, "f4", chunks=(4, 4, 4))
    with h5py.File(tmp_path / "d.h5", "w") as file:
        file.create_dataset("x", huge, "f4", chunks=(4, 4, 4))[0, 0, 0] = 1
    causes = {"a.npy": "claims shape", "b.cfl": "claims shape", "c.h5": "ever written", "d.h5": "of memory"}
    for name, cause in causes.items():
        with pytest.raises(io.FileError, match=f"{name}.*{cause}"):
            np.asarray(io.open_array(tmp_path / name))


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        (None, "a.hdr is missing"),
        ("# Dimensions\n2 x\n", "positive sizes"),
        ("# Dimensions\n2 2\n", "belong"),
    ],
)
def test_a_bad_bart_header(tmp_path, header, cause):
    (tmp_path / "a.cfl").write_bytes(bytes(64))
    if header:
        (tmp_path / "a.hdr").write_text(header)
    with pytest.raises(io.FileError, match=cause):
        io.open_array(tmp_path / "a")


def test_a_series_by_pattern_or_list_and_with_a_stray_file(tmp_path):
    series(tmp_path / "s", VALUES)
    files = sorted((tmp_path / "s").glob("view*"))
    for source in (files, tmp_path / "s" / "view*.TIF"):
        np.testing.assert_array_equal(io.open_array(source), VALUES)
    assert "gap in the numbers after view 2.TIF" in io.read_contents(files).texts["view@files"]
    tifffile.imwrite(tmp_path / "s" / "view 12.tif", VALUES[0, :3])
    with pytest.raises(io.FileError, match=r"view 12.tif.*\(3, 7\)"):
        np.asarray(io.open_array(tmp_path / "s"))


def test_what_is_no_array_file(tmp_path):
    Image.new("RGB", (9, 9)).save(tmp_path / "colour.tif")
    Image.new("L", (9, 9)).save(tmp_path / "picture.gif")
    (tmp_path / "folder").mkdir()
    for name, cause in {
        "colour.tif": "colour",
        "picture.gif": "no format known",
        "folder": "no TIFF",
    }.items():
        with pytest.raises(io.FileError, match=cause):
            io.open_array(tmp_path / name)
    with pytest.raises(FileNotFoundError):
        io.open_array(tmp_path / "absent.npy")
