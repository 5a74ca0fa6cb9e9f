"""Each layout of a CT scan gives the same scan."""

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile

from cfpimaging import io

COUNTS = np.arange(12 * 3 * 7, dtype=np.uint16).reshape(12, 3, 7)
FLAT, DARK = 1000 + COUNTS[:2], COUNTS[:5] // 50
DEGREES = np.arange(12) * 15.0


def assert_is_the_scan(scan):
    for got, expected in ((scan.projections, COUNTS), (scan.flat, FLAT), (scan.dark, DARK)):
        np.testing.assert_array_equal(got, expected)
        np.testing.assert_array_equal(got[:, 1:], expected[:, 1:])
    np.testing.assert_allclose(scan.degrees, DEGREES)


@pytest.mark.parametrize("by_sinogram", [False, True])
def test_data_exchange(tmp_path, by_sinogram):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, values in (("data", COUNTS), ("data_white", FLAT), ("data_dark", DARK)):
            file[f"exchange/{name}"] = values.swapaxes(0, 1) if by_sinogram else values
            file[f"exchange/{name}"].attrs["axes"] = "y:theta:x" if by_sinogram else "theta:y:x"
        file["exchange/theta"] = np.radians(DEGREES)
        file["exchange/theta"].attrs["units"] = np.bytes_("rad")
    assert_is_the_scan(io.read_ct(tmp_path / "a.h5"))


def write_nxtomo(file, entry):
    keys = np.array([2] * 5 + [1] + [0] * 6 + [1, 3] + [0] * 6 + [-1])
    frames, angles = np.zeros((len(keys), 3, 7), np.uint16), np.full(len(keys), np.nan)
    frames[keys == 0], frames[keys == 1], frames[keys == 2], angles[keys == 0] = COUNTS, FLAT, DARK, DEGREES
    detector = file.create_group(f"{entry}/instrument/detector")
    detector.update(data=frames, image_key=keys.clip(0), image_key_control=keys, x_pixel_size=6.5)
    detector["x_pixel_size"].attrs["units"] = "µm"
    file[f"{entry}/sample/rotation_angle"] = angles
    file[f"{entry}/sample/rotation_angle"].attrs["units"] = "degree"
    for name in ("data", "image_key"):
        file[f"{entry}/data/{name}"] = h5py.SoftLink(f"{detector.name}/{name}")


@pytest.mark.parametrize("entry", ["entry0000", "entry1/tomo_entry"])
def test_nxtomo(tmp_path, entry):
    with h5py.File(tmp_path / "a.nx", "w") as file:
        write_nxtomo(file, entry)
    scan = io.read_ct(tmp_path / "a.nx")
    assert_is_the_scan(scan)
    assert scan.pitch == pytest.approx(0.0065)
    with h5py.File(tmp_path / "a.nx", "a") as file:
        write_nxtomo(file, "second")
    with pytest.raises(io.FileError, match="several NXtomo entries"):
        io.read_ct(tmp_path / "a.nx")
    assert_is_the_scan(io.read_ct(tmp_path / "a.nx", variable="second"))


def test_a_folder_of_projections_flats_and_darks(tmp_path):
    for name, frames in (("sample", COUNTS), ("Flat", FLAT), ("dark", DARK)):
        for number, frame in enumerate(frames, 1):
            tifffile.imwrite(tmp_path / f"{name}_{number}.tif", frame)
    np.savetxt(tmp_path / "angles.txt", DEGREES)
    assert_is_the_scan(io.read_ct(tmp_path, angles=tmp_path / "angles.txt"))
    flat, dark = tmp_path / "Flat*", tmp_path / "dark*"
    assert_is_the_scan(io.read_ct(tmp_path / "sample*", angles=(0, 180), flat=flat, dark=dark))


def test_named_arrays_in_any_axis_order(tmp_path, save_v73):
    np.savez(
        tmp_path / "a.npz", proj=COUNTS, flats=FLAT, darks=DARK, theta=np.radians(DEGREES), image=np.eye(7)
    )
    assert_is_the_scan(io.read_ct(tmp_path / "a.npz"))
    save_v73(tmp_path / "a.mat", {"s": {"y": COUNTS.T, "flat": FLAT.T, "dark": DARK.T}, "angles": DEGREES})
    with pytest.raises(
        io.FileError, match=r"7 projections, but there are 12 angles.*axes=column,slice,angle"
    ):
        io.read_ct(tmp_path / "a.mat")
    assert_is_the_scan(io.read_ct(tmp_path / "a.mat", axes="column,slice,angle"))


def test_one_sinogram_with_a_level_and_a_single_flat(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", COUNTS[:, 0])
    np.save(tmp_path / "flat.npy", FLAT[0, 0])
    scan = io.read_ct(tmp_path / "a.tif", flat=tmp_path / "flat.npy", dark=3)
    assert scan.degrees is None
    np.testing.assert_array_equal(scan.projections, COUNTS[:, :1])
    np.testing.assert_array_equal(scan.flat, FLAT[:1, :1])
    np.testing.assert_array_equal(scan.dark, np.full((1, 1, 7), 3))
    np.save(tmp_path / "flat.npy", FLAT[0, 0, :5])
    with pytest.raises(io.FileError, match=r"flat.npy: has shape \(5,\).*7 columns"):
        io.read_ct(tmp_path / "a.tif", flat=tmp_path / "flat.npy")


def test_a_struct_with_a_fan_beam(tmp_path):
    lengths = {
        "distanceSourceOrigin": 40,
        "distanceSourceDetector": 55,
        "pixelSize": 0.01,
        "pixelSizePost": 0.02,
    }
    parameters = {"angles": DEGREES, "distanceUnit": "cm", **lengths}
    scipy.io.savemat(tmp_path / "a.mat", {"CtData": {"sinogram": COUNTS[:, 0], "parameters": parameters}})
    scan = io.read_ct(tmp_path / "a.mat")
    assert (scan.source_origin, scan.source_detector, scan.pitch) == (400, 550, 0.2)
    np.testing.assert_array_equal(scan.degrees, DEGREES)


@pytest.mark.parametrize(
    ("arrays", "options", "cause"),
    [
        ({"sino": COUNTS, "angles": np.r_[DEGREES[1:], np.nan]}, {}, "angle 11 is NaN"),
        ({"sino": COUNTS * 1j}, {}, "complex"),
        ({"sino": np.ones((2, 3, 4, 5))}, {}, r"got shape \(2, 3, 4, 5\)"),
        ({"sino": COUNTS}, {"axes": "angle,column"}, "names 2 axes"),
        ({"sino": COUNTS}, {"axes": "angle,angle,x"}, "axes must name angle and column"),
    ],
)
def test_what_is_no_scan(tmp_path, arrays, options, cause):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(ValueError, match=cause):
        io.read_ct(tmp_path / "a.npz", **options)
