"""A user's `Correction` undoes a fault in every kind of scan, and comes out as the sound scan would."""

import cone_scans
import ct_scans
import mri_scans
import numpy as np
import pytest
from helpers import relative_error

import cfpimaging as cfp
from cfpimaging import ct, mri, volumes


class UpsideDown(cfp.Correction):
    """CT line integrals that were stored with the wrong sign."""

    def estimate(self, scan):
        return {"mean": np.nanmean(scan.data)} if np.nanmean(scan.data) < 0 else None

    def apply(self, scan, finding):
        return scan.replace(data=-scan.data)

    def report(self, finding):
        return {self.key: True}

    def advice(self, finding):
        return {self.key: "Mend the export."}


class LoudCoil(cfp.Correction):
    """An MRI coil whose amplifier gives 16 times too much."""

    def estimate(self, scan):
        sizes = np.linalg.norm(scan.data.reshape(len(scan.data), -1), axis=1)
        return int(sizes.argmax()) if sizes.max() > 8 * np.median(sizes) else None

    def apply(self, scan, finding):
        data = scan.data.copy()
        data[finding] /= 16
        return scan.replace(data=data)


def of(estimate=lambda scan: True, apply=lambda scan, finding: scan, **attributes):
    members = {"estimate": staticmethod(estimate), "apply": staticmethod(apply)}
    return type("Mine", (cfp.Correction,), members | attributes)()


@pytest.fixture(scope="module")
def geometry():
    return ct_scans.geometry_of(30, 48)


@pytest.fixture(scope="module")
def sinogram(geometry):
    return ct_scans.with_noise(ct_scans.line_integrals("body", geometry, 48))


@pytest.fixture(scope="module")
def kspace():
    return mri_scans.scan((32, 32))[-1]


def louder(kspace):
    return kspace * np.array([1, 1, 16, 1], np.float32)[:, None, None]


def test_a_slice(sinogram, geometry):
    sound = ct.reconstruct(sinogram, geometry, corrections=[UpsideDown()])
    assert (sound.corrections, sound.warnings) == ({}, {})
    damaged = -sinogram
    damaged.flags.writeable = False
    result = ct.reconstruct(damaged, geometry, corrections=UpsideDown())
    assert (result.corrections, result.warnings) == (
        {"upside_down": True},
        {"upside_down": "Mend the export."},
    )
    np.testing.assert_array_equal(result.x, sound.x)
    np.testing.assert_array_equal(
        ct.correct(damaged, geometry, corrections=[UpsideDown()]).sinogram, sinogram
    )


def test_each_slice_of_a_stack_has_its_own_finding(sinogram, geometry):
    stack = np.stack([sinogram, -sinogram, sinogram], axis=1)
    results = ct.reconstruct_slices(stack, geometry, corrections=[UpsideDown()])
    assert [bool(result.corrections) for result in results] == [False, True, False]
    np.testing.assert_array_equal(results[1].x, results[0].x)
    volume = volumes.reconstruct_ct(stack, geometry, corrections=[UpsideDown()])
    assert volume.corrections == {1: {"upside_down": True}}
    assert volume.warnings == {1: {"upside_down": "Mend the export."}}
    np.testing.assert_array_equal(volume.x[1], results[0].x)


def test_a_shared_finding_is_estimated_once_and_given_to_all(sinogram, geometry):
    seen = []

    def estimate(scan):
        seen.append(float(scan.data[:, 0].mean()))
        return np.array([seen[-1]])

    level = of(estimate, lambda scan, finding: scan.replace(data=scan.data - finding[0]), shared=True)
    stack = np.stack([sinogram + step for step in (0.1, 0.2, 0.3)], axis=1)
    volume = volumes.reconstruct_ct(stack, geometry, corrections=[level], drift=False, fbp=True)
    assert len(seen) == 1
    assert volume.corrections == {index: {"mine": seen} for index in range(3)}


def test_a_cone_beam_whole_and_in_slabs():
    cone = ct.ConeBeam(degrees=np.arange(20) * 18, **cone_scans.lengths(24), center=11.5, roll=0)
    views = cone_scans.exact_views(cone_scans.LUMPS, cone, (16, 24)) / 8
    result = ct.reconstruct(-views, cone, corrections=[UpsideDown()])
    assert result.corrections == {"upside_down": True}
    np.testing.assert_array_equal(result.x, ct.reconstruct(views, cone).x)
    in_slabs = volumes.reconstruct_ct(-views, cone, corrections=[UpsideDown()], chunk=8)
    np.testing.assert_array_equal(in_slabs.x, volumes.reconstruct_ct(views, cone, chunk=8).x)


def test_mri_on_and_off_the_grid(kspace):
    result = mri.reconstruct(louder(kspace), corrections=[LoudCoil()])
    assert result.corrections == {"loud_coil": 2}
    assert relative_error(result.x, mri.reconstruct(kspace).x) < 1e-4

    trajectory = mri.radial_trajectory(24, 32)
    spokes = mri_scans.along(trajectory, mri_scans.coil_images(mri_scans.body((32, 32)), 4))
    spokes, where = mri_scans.noisy(spokes, 0.01), {"trajectory": trajectory, "shape": (32, 32)}
    result = mri.reconstruct(louder(spokes), **where, corrections=[LoudCoil()])
    assert result.corrections == {"loud_coil": 2}
    assert relative_error(result.x, mri.reconstruct(spokes, **where).x) < 1e-3


def test_a_series_and_a_stack_of_mri(kspace):
    sound, damaged = np.stack([kspace] * 3), np.stack([kspace, louder(kspace), kspace])
    result = mri.reconstruct_series(damaged, corrections=[LoudCoil()])
    assert result.corrections == {"loud_coil": [None, 2, None]}
    assert relative_error(result.x, mri.reconstruct_series(sound).x) < 1e-3
    volume = volumes.reconstruct_mri(damaged, corrections=[LoudCoil()])
    assert volume.corrections == {1: {"loud_coil": 2}}
    assert relative_error(volume.x[1], volume.x[0]) < 1e-4


def test_it_may_change_the_geometry_and_the_weights(sinogram, geometry):
    weights = np.ones_like(sinogram)
    weights[3] = 0
    mine = of(apply=lambda scan, finding: scan.replace(geometry=geometry, weights=weights))
    result = ct.reconstruct(sinogram, geometry.with_center(20), corrections=[mine])
    np.testing.assert_array_equal(result.x, ct.reconstruct(sinogram, geometry, weights=weights).x)


def test_the_operator_of_a_scan_predicts_its_data(sinogram, geometry):
    truth, maps, _, kspace = mri_scans.scan((32, 32), deviation=0)

    def misfit_of(image):
        return of(lambda scan: relative_error(scan.operator() @ image.ravel(), scan.data))

    in_ct = ct.correct(sinogram, geometry, corrections=[misfit_of(ct_scans.image_of("body", 48))])
    assert in_ct.corrections["mine"] < 0.04
    in_mri = mri.reconstruct(kspace, maps=maps, corrections=[misfit_of(truth)], max_iter=1)
    assert in_mri.corrections["mine"] < 1e-5


@pytest.mark.parametrize(
    ("corrections", "message"),
    [
        ([UpsideDown], r"pass UpsideDown\(\), not the class"),
        ([abs], "must be instances of cfpimaging.Correction"),
        ([UpsideDown(), UpsideDown()], "a key of their own"),
        ([of(lambda scan: scan)], "Mine.estimate must return what JSON can hold"),
        ([of(apply=lambda scan, finding: scan.data)], "Mine.apply must return a scan"),
        ([of(apply=lambda scan, finding: scan.replace(data=scan.data[1:]))], "must keep their shape"),
        ([of(apply=lambda scan, finding: scan.replace(data=1j * scan.data))], "must stay real"),
        ([of(apply=lambda scan, finding: scan.replace(geometry=ct_scans.geometry_of(7)))], "of 30 views"),
    ],
)
def test_mistakes_are_named(sinogram, geometry, corrections, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ct.reconstruct(sinogram, geometry, corrections=corrections)
