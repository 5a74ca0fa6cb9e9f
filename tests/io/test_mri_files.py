"""k-space, maps and trajectories from array files."""

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import draw

from cfpimaging import io

KSPACE = draw(np.random.default_rng(0), (4, 16, 20), np.complex64)
POINTS = np.random.default_rng(1).uniform(-0.5, 0.5, (16, 20, 2))


@pytest.mark.parametrize(("axis", "said"), [(0, "(coil, y, x)"), (1, "(y, coil, x)"), (2, "(y, x, coil)")])
@pytest.mark.parametrize("version", ["5", "7.3"])
def test_the_coil_axis_is_found_and_said(tmp_path, save_v73, axis, said, version):
    save = scipy.io.savemat if version == "5" else save_v73
    save(tmp_path / "a.mat", {"raw": np.moveaxis(KSPACE, 0, axis), "reference": abs(KSPACE[0]), "te": 3.0})
    scan = io.read_mri(tmp_path / "a.mat")
    np.testing.assert_array_equal(scan.kspace, KSPACE[None])
    assert said in scan.notes[0]


@pytest.mark.parametrize("shape", [(16, 16, 16), (12, 16, 16), (4, 3, 16, 16)])
def test_an_unclear_coil_axis_is_asked_for(tmp_path, shape):
    scipy.io.savemat(tmp_path / "a.mat", {"k": np.ones(shape, complex)})
    with pytest.raises(io.FileError, match=r"cannot tell the axes.*axes=y,x,coil"):
        io.read_mri(tmp_path / "a.mat")


def test_named_axes(tmp_path, rng):
    values = draw(rng, (6, 2, 7, 4, 3), np.complex64)
    np.save(tmp_path / "a.npy", values)
    frames = io.read_mri(tmp_path / "a.npy", axes="ky, echo, kx, coil, slice").kspace
    np.testing.assert_array_equal(frames, values.transpose(1, 4, 3, 0, 2).reshape(6, 4, 6, 7))
    volumes = io.read_mri(tmp_path / "a.npy", axes=["y", "slice", "x", "coil", "z"]).kspace
    np.testing.assert_array_equal(volumes[1], values[:, 1].transpose(2, 3, 0, 1))


def test_real_and_imaginary_parts_on_the_last_axis(tmp_path):
    np.save(tmp_path / "a.npy", np.stack([KSPACE.real, KSPACE.imag], -1))
    np.testing.assert_array_equal(io.read_mri(tmp_path / "a.npy").kspace[0], KSPACE, strict=True)


def test_maps_mask_and_noise_beside_the_kspace(tmp_path, rng):
    maps, mask, noise = KSPACE.conj(), rng.random(16) < 0.5, draw(rng, (4, 50), complex)
    np.savez(tmp_path / "a.npz", y=KSPACE.transpose(1, 2, 0), sens=maps, mask=mask, noise=noise)
    scan = io.read_mri(tmp_path / "a.npz")
    for got, expected in (
        (scan.kspace[0], KSPACE),
        (scan.maps, maps),
        (scan.mask[:, 3], mask),
        (scan.noise, noise),
    ):
        np.testing.assert_array_equal(got, expected)
    assert io.read_mri(tmp_path / "a.npz", variable="y").mask is None


def test_maps_that_do_not_match_show_both_shapes(tmp_path):
    np.save(tmp_path / "k.npy", KSPACE)
    np.save(tmp_path / "maps.npy", KSPACE[:3])
    with pytest.raises(io.FileError, match=r"\(3, 16, 20\).*\(4, 16, 20\)"):
        io.read_mri(tmp_path / "k.npy", maps=tmp_path / "maps.npy")


TRAJECTORIES = {
    "a.npy": lambda path: np.save(path, POINTS),
    "reversed.npy": lambda path: np.save(path, POINTS.T),
    "flat.npy": lambda path: np.save(path, POINTS.reshape(-1, 2)),
    "complex.mat": lambda path: scipy.io.savemat(path, {"k": (POINTS[..., 1] + 1j * POINTS[..., 0]).T}),
    "a.cfl": lambda path: io.write_image(path, np.concatenate([POINTS.T, np.zeros((1, 20, 16))])),
    "a.txt": lambda path: np.savetxt(path, POINTS.reshape(-1, 2)),
    "a.csv": lambda path: np.savetxt(
        path, POINTS.reshape(-1, 2)[:, ::-1], delimiter=",", header="kx,ky\n1/px,1/px"
    ),
}


@pytest.mark.parametrize("name", TRAJECTORIES)
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0)])
def test_trajectories(tmp_path, name, order):
    np.save(tmp_path / "k.npy", KSPACE.transpose(order))
    TRAJECTORIES[name](tmp_path / name)
    scan = io.read_mri(tmp_path / "k.npy", trajectory=tmp_path / name)
    np.testing.assert_array_equal(scan.kspace[0], KSPACE)
    np.testing.assert_allclose(scan.trajectory, POINTS, atol=1e-7)
    assert scan.unit is None


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        (POINTS[:9], r"against a trajectory of \(9, 20\)"),
        (np.ones((16, 20, 3)), "2-D"),
        (POINTS * np.nan, "NaN"),
    ],
)
def test_a_trajectory_that_does_not_fit(tmp_path, points, cause):
    np.savez(tmp_path / "a.npz", kspace=KSPACE, traj=points)
    with pytest.raises(io.FileError, match=cause):
        io.read_mri(tmp_path / "a.npz")


@pytest.mark.parametrize("coils", [(3,), ()])
def test_fastmri(tmp_path, rng, coils):
    images, lines = draw(rng, (2, *coils, 32, 12), np.complex64), np.arange(12) % 2 == 0

    def spectrum(x):
        return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(x, (-2, -1)), norm="ortho"), (-2, -1)) * lines

    sizes = "<matrixSize><x>16</x><y>10</y><z>1</z></matrixSize>"
    view = "<fieldOfView_mm><x>160</x><y>50</y><z>3</z></fieldOfView_mm>"
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(
            kspace=spectrum(images), mask=lines, ismrmrd_header=f"<reconSpace>{sizes}{view}</reconSpace>"
        )
    scan = io.read_mri(tmp_path / "a.h5")
    assert (scan.format, scan.crop, scan.voxel_size) == ("fastMRI", (16, 10), (3, 10, 5))
    expected = spectrum(images[..., 8:24, :]).reshape(2, -1, 16, 12)
    np.testing.assert_allclose(scan.kspace, expected, atol=1e-5)
    np.testing.assert_array_equal(scan.kspace[1].any(axis=0), scan.mask)


def test_fastmri_keeps_its_pixel_when_the_header_asks_for_interpolation(tmp_path):
    def space(name, x, y, width):
        view = f"<fieldOfView_mm><x>{width}</x><y>200</y><z>3</z></fieldOfView_mm>"
        return f"<{name}><matrixSize><x>{x}</x><y>{y}</y></matrixSize>{view}</{name}>"

    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["kspace"] = KSPACE[None]
        file["ismrmrd_header"] = space("encodedSpace", 16, 20, 400) + space("reconSpace", 16, 40, 200)
    scan = io.read_mri(tmp_path / "a.h5")
    assert (scan.kspace.shape[2:], scan.crop, scan.voxel_size) == ((8, 20), None, (3, 25, 10))


def test_barts_averages_are_averaged_where_they_were_measured(tmp_path, rng):
    def save(name, values):
        values.astype("c8").ravel(order="F").tofile(tmp_path / f"{name}.cfl")
        (tmp_path / f"{name}.hdr").write_text(" ".join(map(str, values.shape)))
        return tmp_path / name

    kspace = draw(rng, (8, 6, 1, 2, *[1] * 9, 4, 1), np.complex64)  # two coils, four slices
    repeats = np.concatenate(
        [0.5 * kspace, 1.5 * kspace, kspace * (np.arange(8) < 4).reshape(8, *[1] * 14)], 14
    )
    scan = io.read_mri(save("k", repeats))
    np.testing.assert_allclose(scan.kspace, kspace.squeeze().transpose(3, 2, 0, 1), rtol=1e-6)
    assert "3 averages" in scan.notes[1]
    # With spokes of their own they cannot be added, and are frames of one slice.
    points = rng.uniform(-0.5, 0.5, (3, 8, 6, *[1] * 11, 3)) * np.array([1, 1, 0]).reshape(3, *[1] * 14)
    scan = io.read_mri(
        save("k", repeats[..., :1, :].transpose(2, 0, 1, *range(3, 15))), trajectory=save("t", points)
    )
    assert (scan.placement.frames.tolist(), scan.placement.slices.tolist()) == ([0, 1, 2], [0, 0, 0])
