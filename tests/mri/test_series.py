"""Series of frames."""

import numpy as np
import pytest
from mri_scans import along, body, error, folded, noisy, spectrum

from cfpimaging import mri, phantoms, sets
from cfpimaging.mri._corrections import joint_maps

SHAPE = (48, 40)
MAPS = mri.simulated_maps(SHAPE, 4)


def disc(row, column, radius, shape=SHAPE):
    return np.hypot(*np.ix_(np.arange(shape[0]) - row, np.arange(shape[1]) - column)) < radius


def beating(count, shape=SHAPE):
    phases = 2 * np.pi * np.arange(count) / count
    return np.stack([body(shape) + 0.6 * disc(20, 18, 5 + 2 * np.sin(phase), shape) for phase in phases])


def measured(series, acceleration=4, center=4, deviation=0.005, maps=MAPS):
    masks = np.stack(
        [mri.line_mask(series.shape[1:], acceleration, center=center, seed=t) for t in range(len(series))]
    )
    return noisy(np.stack([spectrum(maps * frame) for frame in series]), deviation) * masks[:, None]


def one_by_one(kspace, **options):
    return np.stack([mri.reconstruct(frame, **options).x for frame in kspace])


def test_related_frames_help_each_other_with_maps_that_no_frame_could_give():
    truth = beating(8)
    kspace = measured(truth)
    given, estimated = mri.reconstruct_series(kspace, maps=MAPS), mri.reconstruct_series(kspace)
    assert given.across_errors[given.across] < given.across_errors["none"]
    assert error(given.x, truth) < 0.5 * error(one_by_one(kspace, maps=MAPS), truth)
    assert error(estimated.x, truth) < 1.2 * error(given.x, truth)
    assert (given.status, given.corrections, given.warnings) == ("converged", {}, {})
    assert (given.x.dtype, given.evidence.residual.shape) == (np.complex64, kspace.shape)
    predicted = np.stack([spectrum(MAPS * frame) for frame in given.x]) * (kspace != 0)
    np.testing.assert_allclose(given.evidence.residual, kspace - predicted, atol=1e-4)


def test_unrelated_images_are_solved_alone():
    head = phantoms.shepp_logan(SHAPE)
    truth = np.stack([head, body(SHAPE, 1, 0.5), np.roll(head[::-1], 9, 1), np.roll(body(SHAPE, 2), 15, 0)])
    kspace = measured(truth, 2.5, center=8)
    result = mri.reconstruct_series(kspace, maps=MAPS)
    assert error(result.x, truth) < 1.01 * error(one_by_one(kspace, maps=MAPS), truth)


@pytest.mark.parametrize(("frame", "deviation", "corrected"), [(11, 0.002, {}), (0, 0.05, {"brief": (0,)})])
def test_a_spot_in_one_frame_of_twenty_keeps_its_contrast(frame, deviation, corrected):
    still, spot = np.repeat(phantoms.shepp_logan(SHAPE)[None], 20, axis=0), disc(30, 22, 1.8)
    truth = still.copy()
    truth[frame, spot] += 0.25
    result = mri.reconstruct_series(measured(truth, deviation=deviation), maps=MAPS, across="variation")
    contrasts = (abs(result.x) - still)[:, spot].mean(axis=1) / 0.25
    assert contrasts[frame] > 0.7
    assert abs(np.delete(contrasts, frame)).max() < 0.15
    assert result.corrections == corrected


def test_noise_is_not_taken_for_a_spot():
    kspace = measured(np.repeat(body(SHAPE)[None], 8, axis=0), deviation=0.05)
    assert mri.reconstruct_series(kspace, maps=MAPS, across="variation").corrections == {}


@pytest.mark.parametrize("across", [None, "none"])
def test_fat_that_opposes_the_water_keeps_its_maps_and_its_phase(across):
    fat, water = disc(38, 20, 7), body(SHAPE) * disc(16, 20, 12)
    field = np.exp(1j * np.linspace(0.5, 0.8, SHAPE[1]))
    truth = np.stack([water + fat, (water - fat) * field])
    kspace = noisy(np.stack([spectrum(MAPS * echo) for echo in truth]), 0.002)
    x = mri.reconstruct_series(kspace, mri.line_mask(SHAPE, 1.5), across=across).x
    inside = abs(truth[0]) > 0.3
    assert error(x, truth) < 0.05
    assert np.percentile(abs(np.angle(x[1] * x[0].conj() * truth[1].conj())[inside]), 95) < 0.05


def test_spokes_of_unequal_numbers_with_delays():
    shape, counts = (32, 32), [9, 8, 9, 7, 9, 9]
    truth, maps = beating(6, shape), mri.simulated_maps(shape, 4)
    nominal = np.split(mri.radial_trajectory(sum(counts), 64, golden=True), np.cumsum(counts)[:-1])
    late = [path + 0.8 * (path[:, 1:2] - path[:, :1]) for path in nominal]
    kspace = [noisy(along(path, maps * frame), 0.003) for path, frame in zip(late, truth, strict=True)]
    result = mri.reconstruct_series(kspace, trajectory=nominal, shape=shape)
    assert np.abs(result.corrections["delays"]) == pytest.approx((0.8, 0.8, 0), abs=0.15)
    assert error(result.x, truth) < 0.08
    assert result.evidence.residual.shape == (6, 4, 9, 64)


def test_a_fold_and_an_echo_off_centre_are_corrected_for_all_frames():
    tall = beating(4, (64, 40))
    images = np.stack([folded(mri.simulated_maps((64, 40), 6) * frame, 12) for frame in tall])
    kspace = np.roll(noisy(np.stack([spectrum(frame) for frame in images]), 0.003), 5, axis=-1)
    result = mri.reconstruct_series(kspace * mri.line_mask((40, 40), 1.5), across="low_rank")
    assert (result.status, result.corrections) == ("converged", {"echo": (0, 5), "map_sets": 2})
    assert error(result.x, np.linalg.norm(images, axis=1)) < 0.08


def test_a_spike_is_left_out_of_its_frame():
    truth = beating(5)
    kspace = measured(truth, 3)
    line = np.flatnonzero(kspace[3, 0, :, 0])[1]
    kspace[3, :, line, 7] += 5
    result = mri.reconstruct_series(kspace, maps=MAPS, across="variation")
    assert np.argwhere(result.evidence.outliers).tolist() == [[3, line, 7]]


def test_the_users_sets_and_radius_hold_of_the_whole_series():
    truth = beating(4)
    kspace, prior = measured(truth, 3), sets.LocallyLowRank(6) + 2 * sets.TotalVariation(axes=(1, 2))
    result = mri.reconstruct_series(kspace, maps=MAPS, prior=prior, constraints=sets.Box(0, 1.2), radius=3)
    predicted = np.stack([spectrum(MAPS * frame) for frame in result.x]) * (kspace != 0)
    assert (result.status, result.across, result.x.max()) == ("converged", "none", pytest.approx(1.2))
    assert np.linalg.norm(predicted - kspace) == pytest.approx(3, rel=0.03)


def test_a_series_of_volumes_and_of_one_coil():
    truth = np.multiply.outer([1, 1.2, 1.5], body((10, 16, 16)))
    result = mri.reconstruct_series(measured(truth, 2, maps=np.ones((1, 1, 1, 1))), noise=0.005)
    assert error(result.x, truth) < 0.1
    assert mri.reconstruct_series(spectrum(truth[:, 5]), across="none").x.shape == (3, 16, 16)


@pytest.mark.parametrize("across", ["none", "variation"])
def test_a_callback_ends_the_series(across):
    result = mri.reconstruct_series(
        measured(beating(3)), maps=MAPS, across=across, callback=lambda state: True
    )
    assert (result.status, result.x.shape) == ("stopped", (3, *SHAPE))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"kspace": np.ones((8, 8))}, r"must be \(frame, coil"),
        ({"mask": np.ones((2, *SHAPE))}, "each of the 3 frames"),
        ({"mask": np.ones((3, *SHAPE)) * [[[1]], [[0]], [[1]]]}, "in frame 1, mask must select"),
        ({"trajectory": np.zeros((2, *SHAPE, 2))}, "one such for each frame"),
        ({"across": "time"}, "across"),
        ({"maps": MAPS[:3]}, "maps"),
    ],
)
def test_bad_arguments(changes, cause):
    with pytest.raises(ValueError, match=cause):
        mri.reconstruct_series(**{"kspace": measured(beating(3))} | changes)


def test_joint_maps_are_kept_only_where_they_help_and_have_a_switch():
    truth = beating(8)
    kspace = measured(truth)
    joint, pooled = (mri.reconstruct_series(kspace, joint_maps=switch) for switch in (True, False))
    assert (list(joint.corrections), list(pooled.corrections)) == (["joint_maps"], [])
    assert error(joint.x, truth) < 0.9 * error(pooled.x, truth)


def test_joint_maps_have_not_seen_the_samples_that_judge_them(monkeypatch):
    kspace, residuals = measured(beating(6)), []

    def record(simpler, joint, groups, **_):
        held = (groups >= 0) & (groups % 8 == 0)
        residuals.append(joint(held)[~held])
        pilots[-1].held = held

    class Spoiled(joint_maps.Pilot):
        def __init__(self, scans, shape):
            super().__init__(scans, shape)
            if pilots:
                self.series.samples[:, pilots[0].held] *= -1
                ends = np.cumsum([len(frame.places) for frame in self.frames[:-1]])
                for frame, samples in zip(self.frames, np.split(self.series.samples, ends, 1), strict=True):
                    frame.samples[...] = samples
            pilots.append(self)

    pilots = []
    monkeypatch.setattr(joint_maps, "Pilot", Spoiled)
    monkeypatch.setattr(joint_maps, "cross_validate", record)
    for _ in range(2):
        mri.reconstruct_series(kspace, across="none", max_iter=1)
    np.testing.assert_allclose(*residuals, atol=1e-4)
