"""Siemens raw data: files that twixtools writes or reads too, and a real scan."""

import ctypes
import pickle
import sys

import nibabel
import numpy as np
import pytest
from helpers import draw
from twix_files import PATIENT, lines, protocol, readout, write_twix

from cfpimaging import io
from cfpimaging.cli import main

twixtools = pytest.importorskip("twixtools")
IMAGES = draw(np.random.default_rng(0), (3, 16, 12), np.complex64)


def spectrum(x):
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(x, (-2, -1)), norm="ortho"), (-2, -1))


KSPACE, OVERSAMPLED = spectrum(IMAGES), spectrum(np.pad(IMAGES, [(0, 0), (0, 0), (6, 6)]))


@pytest.fixture
def write(tmp_path):
    return lambda *measurements, changes=None: write_twix(
        tmp_path / "meas.dat", *measurements, changes=changes
    )


def test_slices_echoes_oversampling_and_what_is_no_image(write):
    sync = twixtools.mdb.Mdb_local(np.zeros((1, 8), np.complex64))
    sync.add_flag("SYNCDATA")
    twixtools.mdh_def.set_dma_len(sync.mdh, ctypes.sizeof(sync.mdh) + 64)
    blocks = [sync, *lines(9 * OVERSAMPLED, "PHASCOR", rows=[8])]
    for number, height in enumerate([12, 0, 6]):
        blocks += lines(OVERSAMPLED * (1 + height), Sli=number, height=height)
        backwards = OVERSAMPLED[..., ::-1] * (1 + height) * 1j
        echo = lines(backwards, "REFLECT", Sli=number, height=height, Eco=1)
        for block in echo:
            block.mdh.CenterCol = 11
        blocks += echo
    scan = io.read_mri(write(blocks))
    expected = np.multiply.outer([1, 7, 13, 1j, 7j, 13j], KSPACE)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(scan.kspace)), expected, atol=1e-4)
    assert (scan.voxel_size, scan.placement.frame_counters) == ((6, 2, 2), ["contrast"])


def test_noise_comes_from_the_adjustment_before(write, rng):
    noise = draw(rng, (3, 40), np.complex64)
    adjustment = [readout(noise[:2], "NOISEADJSCAN"), readout(noise, "NOISEADJSCAN"), *lines(2 * OVERSAMPLED)]
    path = write(adjustment, lines(OVERSAMPLED))
    scan = io.read_mri(path)
    np.testing.assert_allclose(scan.kspace[0], KSPACE, atol=1e-5)
    np.testing.assert_allclose(scan.noise, noise / 0.793**0.5, rtol=1e-5)
    np.testing.assert_allclose(io.read_mri(f"{path}:measurement1").kspace[0], 2 * KSPACE, atol=1e-5)


@pytest.mark.parametrize("separate", [False, True])
def test_reference_lines(write, separate):
    blocks = lines(OVERSAMPLED, rows=[0, 2, 4, 12, 14])
    if separate:
        blocks += lines(OVERSAMPLED, rows=[6, 8, 10]) + lines(
            3 * OVERSAMPLED, "PATREFSCAN", rows=range(5, 11)
        )
    else:
        blocks += lines(OVERSAMPLED, "PATREFSCAN", "PATREFANDIMASCAN", rows=[6, 8, 10])
        blocks += lines(OVERSAMPLED, "PATREFSCAN", rows=[5, 7, 9])
    scan = io.read_mri(write(blocks, changes={"sPat.ucRefScanMode": "0x4" if separate else "0x2"}))
    measured = np.isin(range(16), [*range(0, 16, 2), *([] if separate else [5, 7, 9])])
    np.testing.assert_allclose(scan.kspace[0], KSPACE * measured[:, None], atol=1e-5)
    assert (scan.calibration is not None) == separate
    if separate:
        np.testing.assert_allclose(scan.calibration[0, :, 5:11], 3 * KSPACE[:, 5:11], atol=1e-5)


def test_a_slab_with_partial_fourier_and_oversampling(write):
    blocks = [block for z in range(4) for block in lines(OVERSAMPLED * (z + 1), rows=range(4, 16), Par=z)]
    for block in blocks:
        block.mdh.CenterPar = 2
    changes = {"lPartitions": 4, "dSliceOversamplingForDialog": 1, "dPhaseOversamplingForDialog": 1 / 3}
    scan = io.read_mri(write(blocks, changes={f"sKSpace.{key}": value for key, value in changes.items()}))
    np.testing.assert_allclose(scan.kspace[0, :, 3], 4 * KSPACE * (np.arange(16) >= 4)[:, None], atol=1e-5)
    assert (scan.crop, scan.voxel_size) == ((2, 12, 12), pytest.approx((2, 8 / 3, 2)))


def test_software_vb(tmp_path):
    blocks = lines(OVERSAMPLED, old=True)
    body = b"".join(bytes(block.mdh) + channel.tobytes() for block in blocks for channel in block.data)
    (tmp_path / "a.dat").write_bytes(protocol({}) + body)
    (theirs,) = twixtools.read_twix(
        str(tmp_path / "a.dat"), parse_pmu=False, parse_geometry=False, verbose=False
    )
    np.testing.assert_array_equal(
        np.stack([block.data for block in theirs["mdb"]], 1), OVERSAMPLED.astype("c8")
    )
    np.testing.assert_allclose(io.read_mri(tmp_path / "a.dat").kspace[0], KSPACE, atol=1e-5)


def test_nothing_about_the_patient_comes_out(write, tmp_path, capsys):
    path = write(lines(OVERSAMPLED[:1]))
    assert path.read_bytes().count(PATIENT) == 2
    assert main(["info", str(path)]) == 0
    for name in ("a.h5", "a.nii", "a.tif", "a.png"):
        assert main(["mri", str(path), "-o", str(tmp_path / name), "--max-iter", "2"]) == 0
        assert b"Secret" not in (tmp_path / name).read_bytes().replace(b"\0", b"")
    assert main(["ct", str(path), "-o", str(tmp_path / "b.h5")]) == 2
    said = "".join(capsys.readouterr()) + repr(io.read_mri(path)) + repr(io.read_contents(path))
    assert "MRI: 1 coil, 16 × 12" in said
    assert "Secret" not in said
    assert b"Secret" not in pickle.dumps(io.read_mri(path))


@pytest.mark.parametrize(
    ("blocks", "changes", "cause"),
    [
        (lambda: lines(OVERSAMPLED, "NOISEADJSCAN"), {}, "none of the 16 readouts"),
        (lambda: lines(OVERSAMPLED, rows=[0] * 5), {}, "same line number"),
        (lambda: lines(OVERSAMPLED)[::2] + lines(OVERSAMPLED, "REFLECT")[1::2], {}, "EPI"),
        (lambda: lines(OVERSAMPLED), {"sKSpace.ucTrajectory": 2}, "stores no trajectory"),
        (lambda: lines(OVERSAMPLED), {"sSliceAcceleration.lMultiBandFactor": 2}, "simultaneous"),
    ],
)
def test_what_cannot_be_read(write, blocks, changes, cause):
    with pytest.raises(io.FileError, match=f"meas.dat.*{cause}"):
        io.read_mri(write(blocks(), changes=changes))


def test_lines_at_another_gain_are_not_passed_over(write):
    with pytest.warns(UserWarning, match="4 readouts.*another gain"):
        io.read_mri(write(lines(OVERSAMPLED)[4:] + lines(OVERSAMPLED, "RAWDATACORRECTION")[:4]))


def test_damage(write):
    whole = (path := write(lines(OVERSAMPLED))).read_bytes()
    for data in (whole[:10300], whole[:-2000], whole[:-5000] + bytes(5000)):
        path.write_bytes(data)
        with pytest.raises(io.FileError, match=r"meas.dat: .*truncated"):
            io.read_mri(path)


def test_without_twixtools(write, monkeypatch):
    path = write(lines(OVERSAMPLED))
    monkeypatch.setitem(sys.modules, "twixtools", None)
    with pytest.raises(ModuleNotFoundError, match=r"Siemens raw data.*cfpimaging\[siemens\]"):
        io.read_mri(path)


def test_a_real_scan_agrees_with_twixtools_and_its_air_rises(scans, tmp_path):
    path = scans / "mri-twix/gre.dat"
    (theirs,) = twixtools.read_twix(str(path), verbose=False)
    scan, kspace = io.read_mri(path), np.stack([block.data for block in theirs["mdb"]], 1)
    coil_images = np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(kspace, (1, 2)), norm="ortho"), (1, 2))[
        ..., 80:240
    ]
    np.testing.assert_allclose(scan.kspace[0], spectrum(coil_images), atol=1e-5 * abs(kspace).max())
    np.testing.assert_allclose(
        scan.placement.directions[0, [1, 2, 0]].T, theirs["geometry"][0].prs_to_pcs(), atol=1e-6
    )
    # The phantom is round but for a flat bubble, which must lie towards the front of a patient on their back.
    image = np.linalg.norm(coil_images, axis=0)
    io.write_image(
        tmp_path / "a.nii", image[None], stack=True, voxel_size=scan.voxel_size, placement=scan.placement
    )
    upright = nibabel.as_closest_canonical(nibabel.load(tmp_path / "a.nii")).get_fdata()[..., 0]
    widths = (upright > image.max() / 4).sum(axis=0)
    back, front = widths[widths > 5][[5, -6]]
    assert front > 1.3 * back


PULSEQ = {"tSequenceFileName": '"%CustomerSeq%\\pulseq"'}


@pytest.mark.parametrize("changes", [PULSEQ, {"tSequenceFileName": '"%CustomerSeq%\\renamed"'}])
def test_readouts_that_are_only_counted_are_warned_of(write, changes):
    with pytest.warns(UserWarning, match="only counts its 16 readouts") as said:
        scan = io.read_mri(write(lines(OVERSAMPLED, center=0), changes=changes))
    assert said[0].filename == __file__
    np.testing.assert_allclose(scan.kspace[0], KSPACE, atol=1e-5)
    assert scan.placement.directions is None


def test_a_pulseq_scans_own_centre_line_counts_where_its_protocol_does_not(write):
    scan = io.read_mri(write(lines(KSPACE, rows=range(12)), changes=PULSEQ | {"sKSpace.lBaseResolution": 64}))
    np.testing.assert_allclose(scan.kspace[0], KSPACE * (np.arange(16) < 12)[:, None], atol=1e-5)


def test_a_labelled_pulseq_scan_is_placed_but_has_no_left_and_right(write):
    scan = io.read_mri(write(lines(OVERSAMPLED, center=0)[::-1], changes=PULSEQ))
    np.testing.assert_allclose(scan.kspace[0], KSPACE, atol=1e-5)
    assert (scan.placement.directions, scan.voxel_size) == (None, (4, 2, 2))
    assert io.read_mri(write(lines(OVERSAMPLED))).placement.directions is not None


@pytest.mark.parametrize(
    "stale", [{"lBaseResolution": 64}, {"lBaseResolution": 6, "lPhaseEncodingLines": 64}]
)
def test_a_protocol_that_is_not_the_pulseq_scans_crops_and_moves_nothing(write, stale):
    changes = PULSEQ | {f"sKSpace.{key}": value for key, value in stale.items()}
    scan = io.read_mri(write(lines(KSPACE, center=0)[::-1], changes=changes))
    np.testing.assert_allclose(scan.kspace[0], KSPACE, atol=1e-5)
    assert (scan.voxel_size, scan.crop) == (None, None)


@pytest.mark.parametrize("changes", [PULSEQ, {"sKSpace.ucTrajectory": 2}])
def test_a_trajectory_from_elsewhere_places_the_readouts_but_not_the_patient(write, tmp_path, rng, changes):
    np.save(tmp_path / "points.npy", rng.uniform(-0.5, 0.5, (16, 24, 2)))
    scan = io.read_mri(
        write(lines(OVERSAMPLED, center=0), changes=changes), trajectory=tmp_path / "points.npy"
    )
    np.testing.assert_allclose(scan.kspace[0], OVERSAMPLED, atol=1e-5)
    assert scan.placement.directions is None


@pytest.mark.parametrize(
    ("changes", "dwell"),
    [
        ({}, 7680 / 40),
        ({"SoftwareVersions": '"XA"'}, 7680 / 40),
        ({"tBaselineString": '"NXVA30A_20200101"'}, 5),
        ({"tProtocolName": '"AdjCoilSens"'}, 5),
        ({"tProtocolName": '"AdjQuietCoilSens"'}, 4),
    ],
)
def test_the_dwell_time_of_noise_is_the_converters(write, tmp_path, rng, changes, dwell):
    noise = draw(rng, (3, 40), np.complex64)
    quiet = write_twix(tmp_path / "noise.dat", [readout(noise, "NOISEADJSCAN")], changes=changes)
    within = write([readout(noise, "NOISEADJSCAN"), *lines(OVERSAMPLED)], changes=changes)
    expected = noise * (dwell / 5 / 0.793) ** 0.5
    np.testing.assert_allclose(io.read_mri(within).noise, expected, rtol=1e-5)
    np.testing.assert_allclose(io.read_mri(write(lines(OVERSAMPLED)), noise=quiet).noise, expected, rtol=1e-5)
