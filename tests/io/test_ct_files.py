"""Each layout of a CT scan gives the same scan."""

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
import zarr

from cfpimaging import io
from cfpimaging.io import _kind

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
    assert (scan.flat_at.tolist(), scan.monitor) == ([-0.5, 5.5], None)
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
        ({"sino": COUNTS, "angles": 0 * DEGREES}, {}, "all 12 angles are 0°"),
        ({"sino": COUNTS[:, 0], "angles": DEGREES[:7]}, {"axes": "angle,column"}, "axes=column,angle"),
        ({"sino": COUNTS[:6, 0], "angles": DEGREES[:7]}, {}, "6 projections, but there are 7"),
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


def test_sinograms_whose_second_axis_matches_the_angles(tmp_path):
    np.savez(tmp_path / "a.npz", sino=COUNTS.swapaxes(0, 1), flat=FLAT[0], theta=DEGREES)
    scan = io.read_ct(tmp_path / "a.npz")
    np.testing.assert_array_equal(scan.projections, COUNTS)
    np.testing.assert_array_equal(scan.flat, FLAT[:1])
    assert "(slice, angle, column), transposed" in scan.notes[0]


@pytest.fixture
def nxtomo(tmp_path):
    """Reads an NXtomo file with these datasets more, each a value or (value, attributes)."""

    def read(more, **options):
        with h5py.File(tmp_path / "a.nx", "w") as file:
            write_nxtomo(file, "entry")
            for name, item in more.items():
                value, attributes = item if isinstance(item, tuple) else (item, {})
                file["entry"].pop(name, None)
                file["entry"][name] = value
                for key, attribute in attributes.items():
                    file["entry"][name].attrs[key] = attribute
        return io.read_ct(tmp_path / "a.nx", **options)

    return read


def half_turn(vector):
    return 180.0, {"vector": vector, "transformation_type": "rotation", "units": "deg"}


@pytest.mark.parametrize(
    ("more", "axes"),
    [
        ({"x_flipped": True}, (2,)),
        ({"x_flipped": False, "y_flipped": "True"}, (1,)),
        ({"transformations/ry": half_turn([0, 1, 0])}, (2,)),
        ({"transformations/rx": half_turn([1, 0, 0]), "transformations/ry": half_turn([0, 1, 0])}, (1, 2)),
        ({"transformations/ry": half_turn([np.cos(np.pi / 2), 1, 0])}, (2,)),  # 6e-17, not 0
        ({"transformations/ry": (0.0, half_turn([0, 1, 0])[1])}, ()),
        ({"t/rz": half_turn([0, 0, 1]), "t/gravity": (9.8, {"vector": [0, 0, -1]})}, (2,)),
    ],
)
def test_a_flipped_detector(nxtomo, more, axes):
    scan = nxtomo({f"instrument/detector/{name}": value for name, value in more.items()})
    for got, stored in ((scan.projections, COUNTS), (scan.flat, FLAT), (scan.dark, DARK)):
        np.testing.assert_array_equal(got[:, 1:, :3], np.flip(stored, axes)[:, 1:, :3])


@pytest.mark.parametrize("target", ["acquisitions.h5", "ISMRMRD.h5"])
def test_what_a_lost_file_is_called_decides_nothing(tmp_path, target):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["kspace"], file["sinogram"] = np.ones((8, 8), complex), COUNTS
        file["log"] = h5py.ExternalLink(target, "/log")
    assert io.read_mri(tmp_path / "scan.h5").kspace.shape == (1, 1, 8, 8)
    assert _kind.kind_of(io.read_contents(tmp_path / "scan.h5"), None) is None


@pytest.mark.parametrize("kind", ["current", "rate", "counts", "no monitor"])
def test_a_monitor_and_exposure_times(nxtomo, rng, kind):
    keys = np.array([2] * 5 + [1] + [0] * 6 + [1, 3] + [0] * 6 + [-1])
    current = np.linspace(1, 1 if kind == "no monitor" else 0.8, len(keys)) * (keys != 2)
    seconds = rng.uniform(0.5, 2, len(keys))
    frames = 100 + (900 * current * seconds * np.where(keys == 0, 0.5, 1))[:, None, None] * np.ones((3, 7))
    monitors = {"current": (current, {"units": "mA"}), "rate": current, "counts": 1e4 * current * seconds}
    more = {"control/data": monitors[kind]} if kind in monitors else {}
    scan = nxtomo({"instrument/detector/data": frames, "instrument/detector/count_time": seconds, **more})
    for flat in scan.flat[...]:  # either of them serves, so they can be mixed in any way
        transmitted = (scan.projections[...] - 100) / (flat - 100) / scan.monitor[:, None, None]
        np.testing.assert_allclose(transmitted, 0.5)


@pytest.mark.parametrize("readings", [np.full(21, 0.2), np.zeros(21), np.full(21, np.nan), [1.0, 2.0]])
def test_a_monitor_that_says_nothing(nxtomo, readings):
    scan = nxtomo({"control/data": readings})
    assert_is_the_scan(scan)
    assert scan.monitor is None


def test_a_rotation_that_was_not_recorded(nxtomo):
    with pytest.raises(io.FileError, match=r"all 12 angles are 0°.*angles="):
        nxtomo({"sample/rotation_angle": np.zeros(21)})
    assert_is_the_scan(nxtomo({"sample/rotation_angle": np.zeros(21)}, angles=(0, 180)))


@pytest.mark.parametrize(
    ("frames", "key", "angles"),
    [
        ("entry/data/data", "entry/data/image_key", "entry/data/rotation_angle"),
        ("entry1/pco/data", "entry1/instrument/image_key/image_key", "entry1/pco/theta"),
        ("images", "image_key", "angles"),
    ],
)
def test_image_keys_outside_nxtomo_beside_a_dangling_link(tmp_path, frames, key, angles):
    with h5py.File(tmp_path / "a.nxs", "w") as file:
        file[frames], file[key] = np.concatenate([DARK, FLAT, COUNTS]), np.repeat([2, 1, 0], [5, 2, 12])
        file[angles] = np.r_[np.zeros(7), DEGREES]
        file["entry/log/temperature"] = h5py.ExternalLink("gone.h5", "x")
    assert_is_the_scan(io.read_ct(tmp_path / "a.nxs"))


def test_a_dangling_link_matters_only_if_it_is_needed(tmp_path):
    with h5py.File(tmp_path / "a.nxs", "w") as file:
        file.update({"e/data": COUNTS, "e/angles": DEGREES, "e/flat": FLAT, "e/log": h5py.SoftLink("/gone")})
        file["e/dark"] = h5py.ExternalLink("darks.h5", "x")
    with pytest.raises(io.FileError, match=r"e/dark is a dangling link.*dark="):
        io.read_ct(tmp_path / "a.nxs")
    np.save(tmp_path / "dark.npy", DARK)
    assert_is_the_scan(io.read_ct(tmp_path / "a.nxs", dark=tmp_path / "dark.npy"))


@pytest.fixture
def exchange(tmp_path):
    """Reads a Data Exchange file with these datasets changed; None leaves one out."""

    def read(changes, **options):
        usual = {"data": COUNTS, "data_white": FLAT, "data_dark": DARK, "theta": DEGREES}
        with h5py.File(tmp_path / "a.h5", "w") as file:
            for name, value in (usual | changes).items():
                if value is not None:
                    file[name if "/" in name else f"exchange/{name}"] = value
        return io.read_ct(tmp_path / "a.h5", **options)

    return read


FLATS = "process/acquisition/flat_fields/"


@pytest.mark.parametrize(
    "changes",
    [
        {"data_white": None, "data_white_pre": FLAT[:1], "data_white_post": FLAT[1:]},
        {"data_white": FLAT[:1], "data_white_post": FLAT[1]},
        {FLATS + "flat_field_mode": [b"Both"], FLATS + "num_flat_fields": [1]},
        {FLATS + "mode": np.frombuffer(b"Both".ljust(256, b"\0"), "u1")[None], FLATS + "number": [1]},
        {"theta_white": [0, 180]},
    ],
)
def test_data_exchange_with_flats_at_both_ends(exchange, changes):
    scan = exchange(changes)
    assert_is_the_scan(scan)
    assert scan.flat_at.tolist() == [-0.5, 11.5]


@pytest.mark.parametrize("lens", ["detection_system/objective", "detection_system"])
def test_tomoscans_other_names(exchange, lens):
    entries = {"rotation/start": 0, "rotation/step": 15, "dark_fields/value": 100}
    changes = {f"process/acquisition/{name}": [value] for name, value in entries.items()}
    changes |= {f"measurement/instrument/{lens}/resolution": [0.69], "theta": None, "data_dark": None}
    detector = {"exposure_time": 0.3, "exposure_time_flat": 0.1, "different_flat_exposure": "Different"}
    scan = exchange(changes | {f"measurement/instrument/detector/{key}": x for key, x in detector.items()})
    assert (scan.degrees.tolist(), scan.dark[0, 0, 0]) == (DEGREES.tolist(), 100)
    assert (scan.pitch, scan.row_pitch, scan.monitor[0]) == pytest.approx((0.69e-3, 0.69e-3, 3))


def test_a_counter_with_image_keys_is_not_taken_for_the_camera(tmp_path):
    with h5py.File(tmp_path / "a.nx", "w") as file:
        write_nxtomo(file, "entry")
        counter = file.create_group("entry/instrument/Counter")
        counter.attrs["NX_class"], counter["image_key"] = (
            "NXdetector",
            file["entry/instrument/detector/image_key"],
        )
        counter["data"] = np.ones(21)
    assert_is_the_scan(io.read_ct(tmp_path / "a.nx"))


def test_what_data_exchange_says_in_place_of_frames_and_angles(exchange):
    assert (exchange({}).flat_at, exchange({}).monitor) == (None, None)
    level = {"process/acquisition/dark_fields/dark_field_value": [100.0]}
    assert_is_the_scan(exchange(level))
    assert (exchange(level | {"data_dark": 0 * DARK[:1]}).dark[...] == 100).all()
    assert exchange({"data_dark": DARK[:0]}).dark is None
    assert (exchange({"data_dark": DARK[:0]}, dark=7).dark[...] == 7).all()
    steps = {f"process/acquisition/rotation/rotation_{key}": [x] for key, x in (("start", 0), ("step", 15))}
    assert_is_the_scan(exchange(steps | {"theta": None}))
    times = {FLATS + "flat_exposure_time": 0.1, "measurement/instrument/detector/exposure_time": 0.3}
    assert exchange(times | {FLATS + "different_flat_exposure": "Same"}).monitor is None
    np.testing.assert_allclose(exchange(times | {FLATS + "different_flat_exposure": "Different"}).monitor, 3)
    size = "measurement/instrument/detector/actual_pixel_size_x"
    assert (exchange({size: 1.2e-6}).pitch, exchange({size: 1.2}).pitch) == (pytest.approx(1.2e-3), None)


@pytest.mark.parametrize(
    "names",
    [
        ("flat_before_1", "flat_after_1"),
        ("PreFlat", "PostFlat"),
        ("flat", "flat_end"),
        ("flat_before/image_1", "flat_after/image_1"),
    ],
)
def test_a_folder_with_flats_before_and_after(tmp_path, names):
    frames = {f"image_{number}": frame for number, frame in enumerate(COUNTS)}
    frames |= {"dark_before": DARK[:2], "dark_after": DARK[2:], **dict(zip(names, FLAT, strict=True))}
    for name, frame in frames.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        tifffile.imwrite(tmp_path / f"{name}.tif", frame, photometric="minisblack")
    scan = io.read_ct(tmp_path, angles=(0, 180))
    assert_is_the_scan(scan)
    assert scan.flat_at.tolist() == [-0.5, 11.5]
    assert io.read_ct(tmp_path, flat=1000).flat_at is None
    assert io.read_ct(tmp_path / "image*", flat=tmp_path).flat_at.tolist() == [-0.5, 11.5]


def room_for(path, shape):
    """An array on the disk, as a program makes it before its first frame."""
    if path.suffix == ".zarr":
        return zarr.create_array(path, shape=shape, dtype="u2", chunks=(1, *shape[1:]))
    return np.lib.format.open_memmap(path, "w+", "u2", shape)


@pytest.mark.parametrize("name", ["a.zarr", "a.npy"])
def test_a_scan_that_was_broken_off_is_warned_of(tmp_path, name):
    room_for(tmp_path / name, COUNTS.shape)[:9] = COUNTS[:9]
    with pytest.warns(UserWarning, match=f"{name}: its last frame is all zeros"):
        io.read_ct(tmp_path / name)


@pytest.mark.parametrize("cut", ["data", "data_white"])
def test_so_are_its_views_or_flats_in_hdf5_without_chunks(tmp_path, cut):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, values in (("data", COUNTS), ("data_white", FLAT)):
            written = len(values) - (name == cut)
            file.create_dataset(f"exchange/{name}", values.shape, "u2")[:written] = values[:written]
    with pytest.warns(UserWarning, match=f"exchange/{cut}: its last frame"):
        io.read_ct(tmp_path / "a.h5")


def test_empty_slices_and_a_dark_without_counts_are_no_sign_of_that(tmp_path, recwarn):
    views, dark = COUNTS.copy(), np.zeros_like(DARK)
    views[:, 1:], dark[0, 0, 0] = 0, 1
    room_for(tmp_path / "a.zarr", views.shape)[:] = views
    np.save(tmp_path / "dark.npy", dark)
    io.read_ct(tmp_path / "a.zarr", flat=2000, dark=tmp_path / "dark.npy")
    assert not recwarn.list
