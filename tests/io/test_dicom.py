"""DICOM outputs, read back by pydicom and checked by the standard's validator."""

import shutil
import subprocess
import sys
from pathlib import Path

import nibabel
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cfpimaging import ct, io, phantoms
from cfpimaging.cli import main

pydicom = pytest.importorskip("pydicom")
VOXEL = (4.0, 1.5, 0.75)


def files(path):
    return sorted(path.iterdir()) if path.is_dir() else [path]


def read(path):
    planes = [pydicom.dcmread(file) for file in files(path)]
    return planes, np.array([pydicom.pixels.apply_rescale(plane.pixel_array, plane) for plane in planes])


def in_patient(plane, row, column):
    """By the standard's equation C.7.6.2.1-1."""
    across, down = np.reshape(np.array(plane.ImageOrientationPatient, float), (2, 3))
    between_rows, between_columns = map(float, plane.PixelSpacing)
    corner = np.array(plane.ImagePositionPatient, float)
    return corner + column * between_columns * across + row * between_rows * down


def oblique(seed, slices, frames=1):
    rng = np.random.default_rng(seed)
    axes = Rotation.from_quat(rng.normal(size=4)).as_matrix() * rng.choice([-1, 1], (3, 1))
    counters = {"slice": np.tile(np.arange(slices), frames), "frame": np.repeat(np.arange(frames), slices)}
    centers = rng.normal(0, 40, 3) + np.outer(counters["slice"], VOXEL[0] * axes[0])
    return io.Placement(counters, centers, [axes] * slices * frames)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("shape", "slices", "frames", "voxel"),
    [
        ((9, 12), 1, 1, VOXEL),
        ((5, 9, 12), 1, 1, VOXEL),
        ((5, 9, 12), 5, 1, VOXEL),
        ((5, 9, 12), 5, 1, VOXEL[1:]),
        ((6, 9, 12), 3, 2, VOXEL),
        ((2, 4, 9, 12), 1, 2, VOXEL),
    ],
)
def test_an_oblique_point_lies_where_nifti_has_it(tmp_path, seed, shape, slices, frames, voxel):
    image, placement = np.zeros(shape), oblique(seed, slices, frames)
    index = np.unravel_index(np.random.default_rng(seed).integers(image.size), shape)
    image[index], stack = 1, slices * frames > 1
    for name in ("a.nii", "a.dcm"):
        io.write_image(tmp_path / name, image, stack=stack, voxel_size=voxel, placement=placement)
    nifti, (planes, values) = nibabel.load(tmp_path / "a.nii"), read(tmp_path / "a.dcm")
    in_nifti = nibabel.affines.apply_affine(nifti.affine, np.argwhere(nifti.get_fdata())[0, :3])
    (number, row, column), *_ = np.argwhere(values)
    found = in_patient(planes[number], row, column)
    np.testing.assert_allclose(found, in_nifti * [-1, -1, 1], atol=1e-4)
    own, within = (index[0], index[1:]) if stack else (0, index)
    offsets = (np.array(within) - np.array(shape[-len(within) :]) // 2) * VOXEL[-len(within) :]
    np.testing.assert_allclose(
        found, placement.centers[own] + offsets @ placement.directions[own, -len(within) :], atol=1e-6
    )


def test_planes_that_make_no_stack_each_keep_their_place(tmp_path):
    first, second = oblique(0, 1), oblique(1, 1)
    known = [np.r_[getattr(first, name), getattr(second, name)] for name in ("centers", "directions")]
    placement = io.Placement({"slice": [0, 1]}, *known)
    io.write_image(tmp_path / "a.dcm", np.ones((2, 9, 12)), stack=True, voxel_size=VOXEL, placement=placement)
    np.testing.assert_allclose([in_patient(plane, 4, 6) for plane in read(tmp_path / "a.dcm")[0]], known[0])


@pytest.mark.parametrize("scale", [1e-6, 1, -3e4, 1j])
def test_one_series_on_one_scale_with_fresh_uids(tmp_path, rng, scale):
    stack = scale * rng.random((11, 5, 7)) * np.arange(11)[:, None, None]
    stack[3] = np.nan
    for name in "ab":
        io.write_image(tmp_path / f"{name}.dcm", stack, stack=True, voxel_size=VOXEL)
    (planes, values), (others, _) = read(tmp_path / "a.dcm"), read(tmp_path / "b.dcm")
    expected = np.nan_to_num(abs(stack) if scale == 1j else stack)
    np.testing.assert_allclose(values, expected, atol=abs(expected).max() / 65000)
    assert [plane.InstanceNumber for plane in planes] == list(range(1, 12))
    np.testing.assert_allclose(np.diff([float(plane.SliceLocation) for plane in planes]), 4)
    for keyword, count in {"StudyInstanceUID": 1, "SeriesInstanceUID": 1, "SOPInstanceUID": 11}.items():
        assert len({plane[keyword].value for plane in planes}) == count
        assert len({plane[keyword].value for plane in planes + others}) == 2 * count


KINDS = {
    "CT": {"voxel_size": VOXEL, "settings": {"beam": "cone"}},
    "MR": {"voxel_size": VOXEL, "placement": oblique(0, 2, 2)},
    "MR without orientation": {"voxel_size": VOXEL, "placement": io.Placement({"slice": range(4)})},
    "OT": {"voxel_size": VOXEL},
    "OT without sizes": {},
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_validator_finds_no_error(tmp_path, rng, kind):
    io.write_image(tmp_path / "a.dcm", 0.01 * rng.random((4, 5, 7)), stack=True, **KINDS[kind])
    plane = read(tmp_path / "a.dcm")[0][1]
    assert (plane.Modality, "ImageOrientationPatient" in plane) == (kind[:2], "without" not in kind)
    if not shutil.which("dciodvfy"):
        pytest.skip("needs dciodvfy, from dicom3tools")
    said = subprocess.run(["dciodvfy", plane.filename], capture_output=True, text=True).stderr
    assert [line for line in said.splitlines() if line.startswith("Error")] == []


@pytest.mark.parametrize("slices", ["1", ":"])
def test_nothing_of_the_patient_unless_it_is_given(tmp_path, monkeypatch, slices):
    monkeypatch.chdir(tmp_path)
    sinogram = phantoms.shepp_logan_sinogram(ct.ParallelBeam(degrees=np.arange(12) * 15), 16)
    np.save("Secret.npy", np.stack([sinogram] * 3, axis=1))
    words = f"ct Secret.npy --angles 0:180 --pitch 0.5 --fbp --slices {slices} -o a.dcm --overwrite".split()
    assert main(words) == 0
    planes = read(Path("a.dcm"))[0]
    assert (planes[0].Modality, planes[0].PixelSpacing, planes[0].PatientName) == ("CT", [0.5, 0.5], "")
    assert not any(b"Secret" in file.read_bytes() for file in files(Path("a.dcm")))
    given = {"PatientName": "Müller^山田", "PatientID": "a=7", "ImageComments": "C:\\scans\r\nnext"}
    assert main([*words, *(f"--dicom={keyword}={text}" for keyword, text in given.items())]) == 0
    assert {keyword: read(Path("a.dcm"))[0][-1][keyword].value for keyword in given} == given
    assert main([*words, "--dicom", "PatientID=7", "-o", "a.h5"]) == 2


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"Patient": "a"}, "no DICOM keyword"),
        ({"Rows": "3"}, "follows from the image"),
        ({"ReferencedStudySequence": "a"}, "not text"),
        ({"PatientID": "a\\b"}, "backslash"),
        ({"PatientName": "a\nb"}, "control character"),
        ({"PatientID": "a" * 65}, "length"),
        ({"StudyDate": "yesterday"}, "StudyDate cannot be"),
        ({"PatientWeight": "heavy"}, "PatientWeight cannot be"),
    ],
)
def test_attributes_that_dicom_cannot_hold(tmp_path, given, cause):
    with pytest.raises(ValueError, match=cause):
        io.write_image(tmp_path / "a.dcm", np.eye(3), dicom=given)


def test_only_a_folder_of_our_own_files_is_replaced(tmp_path):
    for count in (1, 12, 3, 1, 2):
        io.write_image(path := tmp_path / "a.dcm", np.ones((count, 4, 4)), overwrite=True)
        assert len(files(path)) == count
    (path / "9.dcm").write_bytes(bytes(128) + b"DICM")
    with pytest.raises(io.FileError, match="never replaced"):
        io.write_image(path, np.eye(4), overwrite=True)


def test_without_pydicom_the_work_is_not_begun(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pydicom", None)
    with pytest.raises(ModuleNotFoundError, match=r"cfpimaging\[dicom\]"):
        io.check_output(tmp_path / "a.dcm")
