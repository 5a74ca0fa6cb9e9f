"""Radial scans that break the model, and sound ones that look as if they did."""

import numpy as np
import pytest
from mri_scans import along, body, coil_images, error, noisy
from scipy.ndimage import gaussian_filter

from cfpimaging import io, mri, sets
from cfpimaging.mri._corrections.delays import Eddies, likely_eddies
from cfpimaging.mri._corrections.widen import field_needed
from cfpimaging.mri._spokes import as_spokes


def late(trajectory, delays):
    first, second, mixed = delays
    steps = trajectory[:, 1] - trajectory[:, 0]
    return trajectory + (steps @ [[first, mixed], [mixed, second]])[:, None]


@pytest.mark.parametrize(
    ("spokes", "samples", "golden", "coils", "delays"),
    [
        (21, 96, True, 4, (-1.3, 0.6, -0.2)),
        (40, 48, False, 6, (0.4, 0.5, 0.0)),
        (33, 96, True, 1, (3.1, 2.4, 0.3)),
        (300, 96, True, 2, (0.0, 0.0, 0.0)),
    ],
)
def test_crossing_spokes_tell_their_delays(spokes, samples, golden, coils, delays):
    nominal = mri.radial_trajectory(spokes, samples, golden=golden)
    kspace = noisy(along(late(nominal, delays), coil_images(body((48, 48), seed=spokes), coils)), 0.01)
    for given in (kspace, nominal), (kspace.reshape(coils, -1), nominal.reshape(-1, 2)):
        assert likely_eddies(as_spokes(*given)) == [(pytest.approx(delays, abs=0.02), (0, 0))] * any(delays)


@pytest.mark.parametrize(("turns", "delays"), [(1, (0.6, 0.5, -0.1)), (0.5, (0.0, 0.0, 0.0))])
def test_a_phase_that_depends_on_a_spokes_direction_is_undone(turns, delays):
    truth, angles, phases = body((40, 40), seed=7), 2 * np.pi * turns * np.arange(31) / 31, (0.3, -0.15)
    directions = np.stack([np.sin(angles), np.cos(angles)], axis=-1)
    nominal = np.arange(-40, 40)[:, None] / 80 * directions[:, None]
    kspace = along(late(nominal, delays), coil_images(truth, 4)) * np.exp(1j * directions @ phases)[:, None]
    arguments = {"kspace": noisy(kspace, 0.02), "trajectory": nominal, "shape": truth.shape, "noise": 0.02}
    found, given, without = (
        mri.reconstruct(**arguments, delays=each, lines=False) for each in (True, (*delays, *phases), delays)
    )
    assert found.corrections.keys() == given.corrections.keys()
    assert found.corrections["spoke_phases"] == pytest.approx(phases, abs=0.02)
    assert max(error(found.x, truth), error(given.x, truth)) < 0.7 * error(without.x, truth)


def test_delays_are_corrected_and_can_be_given_or_switched_off():
    truth, nominal, delays = (
        body((40, 40), seed=1),
        mri.radial_trajectory(31, 80, golden=True),
        (-0.7, 1.1, 0.2),
    )
    kspace = noisy(along(late(nominal, delays), coil_images(truth, 4)), 0.02)
    found, given, off = (
        mri.reconstruct(kspace, trajectory=nominal, shape=truth.shape, noise=0.02, delays=each, map_sets=1)
        for each in (True, delays, False)
    )
    assert found.corrections == {"delays": pytest.approx(delays, abs=0.02)}
    assert (given.corrections, off.corrections) == ({"delays": delays}, {})
    assert max(error(found.x, truth), error(given.x, truth)) < 0.05 < 0.5 * error(off.x, truth)


def test_delays_that_do_not_help_are_not_kept(monkeypatch):
    monkeypatch.setattr(
        "cfpimaging.mri._corrections.delays.likely_eddies", lambda spokes: [Eddies((0.5, -0.5, 0.0))]
    )
    truth, spokes = body((40, 40), seed=2), mri.radial_trajectory(31, 80, golden=True)
    kspace = noisy(along(spokes, coil_images(truth, 4)), 0.02)
    assert mri.reconstruct(kspace, trajectory=spokes, shape=truth.shape, noise=0.02).corrections == {}


def test_delays_that_the_crossings_cannot_fix_draw_a_warning():
    spokes = mri.radial_trajectory(30, 32)
    corners = np.zeros((1, 32, 32))  # diagonal spokes without oversampling cannot tell these apart
    corners[0, :4, :4], corners[0, 26:, 1:5], corners[0, 14:18, 14:18] = 1, 1, 0.5
    kspace = noisy(along(late(spokes, (0.4, 0.7, 0)), corners), 0.001)
    assert "delays" in mri.reconstruct(kspace, trajectory=spokes, noise=0.001).warnings


def test_a_linear_phase_in_the_object_is_no_delay():
    truth, spokes = body((40, 40), seed=3), mri.radial_trajectory(45, 80)
    kspace = noisy(along(spokes, coil_images(truth * np.exp(0.2j * np.arange(40)), 4)), 0.02)
    result = mri.reconstruct(kspace, trajectory=spokes, shape=truth.shape, noise=0.02)
    assert (result.corrections, result.warnings) == ({}, {})


def test_what_lies_beyond_the_field_of_view_does_not_streak():
    wide, spokes = body((40, 66), seed=4, reach=0.95), mri.radial_trajectory(24, 80, golden=True)
    truth = wide[:, 13:53]
    kspace = noisy(along(spokes, coil_images(wide, 4)) * np.sqrt(wide.size / truth.size), 0.02)
    arguments = {"trajectory": spokes, "shape": truth.shape, "noise": 0.02}
    on, off = (mri.reconstruct(kspace, **arguments, widen=each, map_sets=1) for each in (True, False))
    assert list(on.corrections) == ["widen"]
    assert error(on.x, truth) < min(0.03, 0.6 * error(off.x, truth))
    assert (list(on.warnings), list(off.warnings)) == ([], ["misfit"])
    supported = mri.reconstruct(kspace, **arguments, constraints=sets.Support(truth > 0), max_iter=2)
    assert "beyond the field of view" in supported.warnings["size"]


@pytest.mark.parametrize("deviation", [0, 0.02, 0.3])
@pytest.mark.parametrize("samples", [48, 96])
def test_an_object_that_fills_the_field_of_view_needs_no_more(samples, deviation):
    spokes = mri.radial_trajectory(30, samples, golden=True)
    for truth in (body((48, 48), reach=1), np.ones((48, 48))):
        kspace = noisy(along(spokes, coil_images(truth, 4)), deviation)
        assert field_needed(as_spokes(kspace, spokes), truth.shape) == truth.shape


def test_spokes_without_oversampling_show_nothing_beyond_the_field_of_view(rng):
    spokes = mri.radial_trajectory(30, 48, golden=True)
    speckle = rng.normal(size=(1, 48, 48))  # its shadows are level, as those of noise are
    assert field_needed(as_spokes(along(spokes, speckle), spokes), (48, 48)) == (48, 48)


def test_a_trajectory_in_inverse_millimetres_draws_a_warning():
    truth, spokes = body((32, 32)), mri.radial_trajectory(30, 64)
    kspace = noisy(along(spokes, truth[None]), 0.01)
    assert (
        "1/mm"
        in mri.reconstruct(kspace, trajectory=spokes / 1.5, shape=truth.shape, max_iter=2).warnings["unit"]
    )
    with pytest.raises(ValueError, match="1/mm"):
        mri.reconstruct(kspace, trajectory=spokes / 0.8, shape=truth.shape)


def test_few_spokes_give_maps_nearly_as_good_as_the_true_ones():
    truth, spokes = body((48, 48), seed=6), mri.radial_trajectory(17, 96, golden=True)
    kspace, maps = noisy(along(spokes, coil_images(truth, 6)), 0.01), mri.simulated_maps(truth.shape, 6)
    arguments = {"trajectory": spokes, "shape": truth.shape, "noise": 0.01}
    estimated, given = (mri.reconstruct(kspace, maps=own, **arguments) for own in (None, maps))
    assert error(estimated.x, truth) < 1.2 * error(given.x, truth)


def test_a_3d_trajectory(rng):
    truth, ways = body((20, 20, 20), seed=5), rng.normal(size=(250, 1, 3))
    spokes = ways / np.linalg.norm(ways, axis=2, keepdims=True) * (np.arange(-10, 10) / 20)[:, None]
    planes = np.exp(-2j * np.pi * spokes[..., :1] * np.arange(-10, 10)) / np.sqrt(20)
    kspace = [
        (np.moveaxis(along(spokes[..., 1:], coil), 0, -1) * planes).sum(-1) for coil in coil_images(truth, 4)
    ]
    result = mri.reconstruct(noisy(np.array(kspace), 0.03), trajectory=spokes)
    assert (result.status, result.x.shape) == ("converged", truth.shape)
    assert error(result.x, truth) < 0.5 * error(mri.zero_filled(kspace, trajectory=spokes), truth)


def test_the_bricks_show_their_central_studs_from_the_nominal_trajectory(scans):
    def bricks(spokes, **options):
        kspace = np.squeeze(io.open_array(scans / f"mri-radial-sms/kMB1_bottom_SP{spokes}")[...]).T
        angles, radii = 2 * np.pi * np.arange(spokes) / spokes, (np.arange(384) - 191.5) / 384
        trajectory = radii[:, None] * np.stack([np.cos(angles), np.sin(angles)], axis=-1)[:, None]
        if options:
            return mri.zero_filled(kspace, trajectory=late(trajectory, options["delays"]), shape=(192, 192))
        return mri.reconstruct(kspace, trajectory=trajectory, shape=(192, 192), coils=6)

    result = bricks(29)
    assert result.corrections["delays"] == pytest.approx((-0.6, -0.6, 0), abs=0.1)
    assert result.warnings == {}
    images = abs(result.x), bricks(69, delays=result.corrections["delays"])
    details = [(x - gaussian_filter(x, 2))[66:126, 66:126].ravel() for x in images]
    assert np.corrcoef(details)[0, 1] > 0.6
