"""ISMRMRD files, written here field by field and by the format's own tools."""

import shutil
import subprocess

import h5py
import numpy as np
import pytest
from helpers import draw, relative_error
from ismrmrd_files import CALIBRATION, NAVIGATOR, NOISE, REVERSED, line, lines, space, write_ismrmrd

from cfpimaging import io

KSPACE = draw(np.random.default_rng(0), (3, 16, 12), np.complex64)


@pytest.fixture
def read(tmp_path):
    def write_and_read(records, encoding=space("encodedSpace", 12, 16), before=""):  # noqa: B008
        return io.read_mri(write_ismrmrd(tmp_path / "a.h5", records, encoding, before))

    return write_and_read


def spectrum(x, axes=(-2, -1)):
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(x, axes), axes=axes, norm="ortho"), axes)


def test_a_leading_noise_scan_of_another_length_and_bandwidth(read, rng):
    noise = draw(rng, (3, 40), np.complex64)
    scan = read(
        [line(noise, flags=NOISE, sample_time_us=20), *lines(KSPACE), line(noise, 3, flags=NAVIGATOR)]
    )
    np.testing.assert_array_equal(scan.kspace, KSPACE[None])
    np.testing.assert_allclose(scan.noise, 2 * noise)
    assert any("1 acquisitions left out" in note for note in scan.notes)


def test_oversampling_along_readout_and_lines(read):
    image = np.pad(KSPACE, [(0, 0), (0, 0), (6, 6)])
    scan = read(lines(spectrum(image)), space("encodedSpace", 24, 16) + space("reconSpace", 12, 10))
    np.testing.assert_allclose(scan.kspace[0], spectrum(KSPACE), atol=1e-5)
    assert (scan.crop, scan.voxel_size) == ((10, 12), (5, 2, 2))


def test_an_off_centre_line_range_and_a_partial_echo(read):
    limits = (
        "<encodingLimits><kspace_encoding_step_1><center>3</center></kspace_encoding_step_1></encodingLimits>"
    )
    measured = np.pad(KSPACE[:, 5:, 4:], [(0, 0), (0, 0), (2, 1)], constant_values=99)
    records = lines(measured, discard_pre=2, discard_post=1, center_sample=4)
    expected = np.pad(KSPACE[:, 5:, 4:], [(0, 0), (5, 0), (4, 0)])
    np.testing.assert_array_equal(read(records, space("encodedSpace", 12, 16) + limits).kspace[0], expected)


def test_a_partial_echo_stays_unmeasured_without_its_oversampling(read):
    records = lines(np.tile(KSPACE, 2)[..., 6:], center_sample=6)
    measured = read(records, space("encodedSpace", 24, 16) + space("reconSpace", 12, 16)).kspace[0] != 0
    assert (measured == (np.arange(12) >= 3)).all()


def test_slices_and_repetitions_stay_apart_and_averages_are_said(read, rng):
    records = [
        record
        for s, r, a in np.ndindex(3, 2, 2)
        for record in lines(KSPACE * (1 + s + 10 * r) + (-1) ** a, slice=s, repetition=r, average=a)
    ]
    scan = read([records[i] for i in rng.permutation(len(records))])
    np.testing.assert_allclose(scan.kspace, np.multiply.outer([1, 2, 3, 11, 12, 13], KSPACE), atol=1e-5)
    assert scan.labels[4] == "repetition 1, slice 1"
    assert (scan.placement.frames[4], scan.placement.slices[4]) == (1, 1)
    assert scan.placement.centers is None
    assert "averaged" in " ".join(scan.notes)
    assert "2 repetitions × 3 slices" in " ".join(scan.notes)


def test_partitions_and_reversed_readouts(read):
    records = lines(KSPACE) + lines(2 * KSPACE[..., ::-1], kspace_encode_step_2=1, flags=REVERSED)
    scan = read(records, space("encodedSpace", 12, 16, 2))
    np.testing.assert_array_equal(scan.kspace[0], np.stack([KSPACE, 2 * KSPACE], 1))


def test_a_separate_reference_scan_is_not_merged(read):
    mode = "<parallelImaging><calibrationMode>separate</calibrationMode></parallelImaging>"
    scan = read(
        lines(KSPACE)[::2] + lines(7 * KSPACE[:, 5:11], flags=CALIBRATION),
        space("encodedSpace", 12, 16) + mode,
    )
    np.testing.assert_array_equal(scan.kspace[0], KSPACE * (np.arange(16) % 2 == 0)[:, None])
    np.testing.assert_array_equal(scan.calibration[0], np.pad(7 * KSPACE[:, 5:11], [(0, 0), (5, 5), (0, 0)]))


@pytest.mark.parametrize(
    ("before", "encoding"),
    [
        (
            "<unknown>R&D <b></unknown>",
            "<trajectory> Cartesian </trajectory>" + space("encodedSpace", "12", 16.0),
        ),
        ("<!-- <encoding><trajectory>epi</trajectory></encoding> -->", ""),
    ],
)
def test_a_header_that_breaks_the_schema(read, before, encoding):
    np.testing.assert_array_equal(read(lines(KSPACE), encoding, before).kspace[0], KSPACE)


def test_a_stored_trajectory(read, rng):
    points = rng.uniform(-0.5, 0.5, (16, 12, 3)).astype("f4")  # kx, ky and a weight
    records = [line(KSPACE[:, y], y, points[y], trajectory_dimensions=3) for y in range(16)]
    scan = read(records, "<trajectory>radial</trajectory>" + space("reconSpace", 8, 10))
    np.testing.assert_array_equal(scan.kspace[0], KSPACE)
    np.testing.assert_array_equal(scan.trajectory[0], points[..., [1, 0]])
    assert scan.shape == (10, 8)


def test_frames_with_unequal_numbers_of_spokes(read, rng):
    points = rng.uniform(-0.5, 0.5, (16, 12, 2)).astype("f4")
    records = [line(KSPACE[:, y], y, points[y], trajectory_dimensions=2, phase=y > 8) for y in range(16)]
    scan = read(records, "<trajectory>radial</trajectory>" + space("reconSpace", 8, 8))
    np.testing.assert_array_equal(
        scan.kspace, [KSPACE[:, :9], np.pad(KSPACE[:, 9:], [(0, 0), (0, 2), (0, 0)])]
    )
    np.testing.assert_array_equal(scan.trajectory[1, :7], points[9:, :, ::-1])
    assert scan.placement.frame_counters == ["phase"]


@pytest.mark.parametrize(
    ("encoded", "recon", "reach", "expected"),
    [
        ((12, 12, 2), (24, 24, 1), 0.5, ((12, 12), None, 2)),  # interpolation
        ((12, 12, 2), (24, 24, 1), 6, ((24, 24), None, 1)),  # which coordinates in grid steps do give
        ((12, 16, 2), (6, 6, 2), 0.5, ((12, 12), (6, 6), 2)),  # an oversampled readout, and 16 spokes
        ((12, 16, 1), (6, 6, 2), 0.5, ((6, 6), None, 2)),  # a spiral's samples, not a matrix
    ],
)
def test_the_grid_for_a_trajectory(read, encoded, recon, reach, expected):
    points = np.linspace(-reach, reach, 24).reshape(12, 2)
    spaces = [
        space(name, x, y, 1, pixel)
        for name, (x, y, pixel) in (("encodedSpace", encoded), ("reconSpace", recon))
    ]
    scan = read(lines(KSPACE, traj=points, trajectory_dimensions=2), "".join(spaces))
    assert (scan.shape, scan.crop, scan.voxel_size[-1]) == expected


AXIAL = {"read_dir": (1, 0, 0), "phase_dir": (0, 1, 0), "slice_dir": (0, 0, 1)}


@pytest.mark.parametrize(
    ("heights", "order", "spacing"),
    [
        ((7.5, 22.5, 0, 15), [2, 0, 3, 1], 7.5),
        ((0, 30, 10, 11), [0, 2, 3, 1], 5),
        ((0,) * 4, [0, 1, 2, 3], 5),
    ],
)
def test_slices_follow_their_positions(read, heights, order, spacing):
    records = [
        record
        for s, p in np.ndindex(4, 2)
        for record in lines(KSPACE * (s + 10 * p), slice=s, phase=p, position=(0, 0, heights[s]), **AXIAL)
    ]
    scan = read(records)
    np.testing.assert_allclose(scan.kspace, np.multiply.outer([*order, *np.add(order, 10)], KSPACE))
    assert scan.placement.counters["slice"].tolist() == order * 2
    assert scan.labels[0] == f"phase 0, slice {order[0]}"
    assert scan.voxel_size == (spacing, 2, 2)
    assert ("even stack" in " ".join(scan.notes)) == (spacing == 5)


def test_ten_thousand_acquisitions_take_a_few_reads(read, rng, monkeypatch):
    kspace, calls, original = draw(rng, (1, 10_000, 4), np.complex64), [], h5py.Dataset.__getitem__
    monkeypatch.setattr(h5py.Dataset, "__getitem__", lambda *a, **k: calls.append(1) or original(*a, **k))
    np.testing.assert_array_equal(read(lines(kspace), "").kspace[0], kspace)
    assert len(calls) < 10


@pytest.mark.parametrize(
    ("records", "encoding", "cause"),
    [
        (lines(KSPACE, flags=NOISE), "", "16 are noise"),
        (lines(KSPACE) + lines(KSPACE[:2]), "", "2 or 3 coils"),
        (lines(KSPACE, number_of_samples=13), "", "acquisition 0 claims 3 × 13"),
        (lines(KSPACE), space("encodedSpace", 10**6, 10**6), "of memory"),
        (lines(KSPACE), "<trajectory>epi</trajectory>", "EPI"),
        (lines(KSPACE), "<trajectory>spiral</trajectory>", "stores no trajectory"),
    ],
)
def test_what_cannot_be_read(read, records, encoding, cause):
    with pytest.raises(io.FileError, match=f"a.h5.*{cause}"):
        read(records, encoding).kspace[0]


@pytest.mark.skipif(not shutil.which("ismrmrd_generate_cartesian_shepp_logan"), reason="needs ismrmrd-tools")
@pytest.mark.parametrize("options", ["", "-k", "-a 2 -w 8 -r 2", "-a 2"])
def test_files_from_the_ismrmrd_tools(tmp_path, options):
    command = f"ismrmrd_generate_cartesian_shepp_logan -m 32 -c 4 -n 0 -o a.h5 {options}"
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    scan = io.read_mri(tmp_path / "a.h5")
    full = spectrum(io.open_array(tmp_path / "a.h5", "coil_images")[0, ..., 16:48])
    assert len(scan.kspace) == {"-a 2": 2, "-a 2 -w 8 -r 2": 4}.get(options, 1)
    for kspace in np.asarray(scan.kspace):
        measured = kspace.any(axis=(0, 2))
        assert measured.sum() == {"-a 2": 16, "-a 2 -w 8 -r 2": 20}.get(options, 32)
        assert relative_error(kspace[:, measured], full[:, measured]) < 1e-5
    if options == "-a 2":
        assert relative_error(scan.calibration[1], full) < 1e-5


def test_a_scanners_noise_scan_predicts_the_noise_in_its_image(scans):
    scan = io.read_mri(next((scans / "mri-ismrmrd-siemens-r3").glob("*.h5")))
    kspace = scan.kspace[0]
    assert kspace.shape == (14, 144, 192)
    assert np.linalg.norm(kspace, axis=(0, 2)).argmax() == 72
    beside_the_bottles = spectrum(kspace[:, kspace.any(axis=(0, 2))], (-1,))[..., 1:4]
    assert scan.noise.std() == pytest.approx(beside_the_bottles.std(), rel=0.1)


SIEMENS = "<systemVendor>SIEMENS</systemVendor>"


def test_the_converters_flag_for_another_gain_loses_no_line(read):
    records = [line(KSPACE[:, y], y, flags=(6 <= y < 10) << 28) for y in range(16)]
    with pytest.warns(UserWarning, match="4 readouts.*another gain") as said:
        np.testing.assert_array_equal(read(records, before=SIEMENS).kspace[0], KSPACE)
    assert said[0].filename == __file__
    # From any other scanner the flag means what ISMRMRD says: a scan for the coils' profiles.
    np.testing.assert_array_equal(
        read([*lines(KSPACE), line(9 * KSPACE[:, 8], 8, flags=1 << 28)]).kspace[0], KSPACE
    )


def test_images_that_only_siemens_free_counters_tell_apart_are_not_averaged(read):
    second = lines(2 * KSPACE, user=[0, 1, 0, 0, 0, 0, 0, 0])
    np.testing.assert_array_equal(read(lines(KSPACE) + second, before=SIEMENS).kspace, [KSPACE, 2 * KSPACE])
    shots = [line(KSPACE[:, y], y, user=[y % 4, 0, 0, 0, 0, 0, 0, 0]) for y in range(16)]
    np.testing.assert_array_equal(read(shots, before=SIEMENS).kspace, [KSPACE])


def test_converted_epi_is_known_though_it_is_called_cartesian(read):
    cartesian = "<trajectory>cartesian</trajectory>"
    described = "<trajectoryDescription><identifier>ConventionalEPI</identifier></trajectoryDescription>"
    with pytest.raises(io.FileError, match="EPI"):
        read(lines(KSPACE), cartesian + described)
    with pytest.raises(io.FileError, match="EPI"):
        read([line(KSPACE[:, y], y, flags=y % 2 * REVERSED) for y in range(16)], cartesian, SIEMENS)


def test_a_converted_pulseq_scan_is_warned_of_too(read):
    stale = space("encodedSpace", 128, 64) + space("reconSpace", 64, 64)
    with pytest.warns(UserWarning, match="only counts"):
        scan = read(lines(KSPACE), stale, f"{SIEMENS}<protocolName>pulseq_gre</protocolName>")
    np.testing.assert_array_equal(scan.kspace[0], KSPACE)
    assert scan.voxel_size is None


def test_readouts_without_line_numbers_take_the_trajectory_that_the_error_asks_for(tmp_path, rng):
    path = write_ismrmrd(tmp_path / "a.h5", [line(KSPACE[:, y]) for y in range(16)], before=SIEMENS)
    with pytest.raises(io.FileError, match=r"same line number.*trajectory="):
        io.read_mri(path)
    np.save(tmp_path / "points.npy", rng.uniform(-0.5, 0.5, (16, 12, 2)))
    np.testing.assert_array_equal(io.read_mri(path, trajectory=tmp_path / "points.npy").kspace[0], KSPACE)


def test_noise_from_the_adjustments_own_file(tmp_path, rng):
    noise = draw(rng, (3, 40), np.complex64)
    records = [line(noise[:2], flags=NOISE), line(noise, flags=NOISE, sample_time_us=20), *lines(9 * KSPACE)]
    quiet = write_ismrmrd(tmp_path / "noise.h5", records)
    scan = write_ismrmrd(tmp_path / "scan.h5", lines(KSPACE))
    np.testing.assert_allclose(io.read_mri(scan, noise=quiet).noise, 2 * noise)
    np.save(tmp_path / "k.npy", KSPACE)
    np.testing.assert_array_equal(io.read_mri(tmp_path / "k.npy", noise=quiet).noise, noise)
    write_ismrmrd(scan, records, group="adjustment")
    np.testing.assert_allclose(io.read_mri(f"{scan}:dataset", noise=f"{scan}:adjustment").noise, 2 * noise)
    with pytest.raises(io.FileError, match="holds no noise scan"):
        io.read_mri(quiet, noise=f"{scan}:dataset")
    with pytest.raises(io.FileError, match="2 or 3 coils, but the scan has 1"):
        io.read_mri(write_ismrmrd(scan, lines(KSPACE[:1])), noise=quiet)


@pytest.mark.parametrize("recon", ["", space("reconSpace", 12, 16)])
@pytest.mark.parametrize("missing", [0, 6])
def test_oversampling_that_the_header_leaves_out(read, recon, missing):
    records = lines(
        spectrum(np.pad(KSPACE, [(0, 0), (0, 0), (6, 6)]))[..., missing:], center_sample=12 - missing
    )
    scan = read(records, space("encodedSpace", 12, 16) + recon)
    stated = scan.kspace[0], scan.voxel_size
    scan = read(records, space("encodedSpace", 24, 16) + space("reconSpace", 12, 16))
    np.testing.assert_array_equal(stated[0], scan.kspace[0])
    assert stated[1] == scan.voxel_size == (5, 2, 2)


def test_longer_readouts_are_not_all_taken_for_oversampled(read):
    for extra in (1, 3):
        kspace = np.pad(KSPACE, [(0, 0), (0, 0), (extra, extra)], "edge")
        np.testing.assert_array_equal(read(lines(kspace)).kspace[0], kspace)
    # Here the field of view says that they are, and it is not doubled again.
    header = space("encodedSpace", 12, 16, pixel=4) + space("reconSpace", 12, 16)
    scan = read(lines(spectrum(np.pad(KSPACE, [(0, 0), (0, 0), (6, 6)]))), header)
    np.testing.assert_allclose(scan.kspace[0], spectrum(KSPACE), atol=1e-5)
