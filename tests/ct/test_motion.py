"""Views that are not where they are said to be: found, undone, given back; and steady scans left alone."""

import numpy as np
import pytest
from cone_scans import exact_views, lengths, voxels
from ct_scans import geometry_of, with_noise
from helpers import relative_error
from scipy import ndimage

from cfpimaging import ct, io, phantoms, volumes
from cfpimaging.ct._poses import moved

N = 64
LUMPS = [(1, 0.7, 0.6, 0, 0, 0), (1, 0.15, 0.25, 0.3, 0.1, 0), (-0.7, 0.2, 0.1, -0.25, -0.2, 30)]
TRUTH = phantoms.ellipse_image(LUMPS, 4 * N).reshape(N, 4, N, 4).mean(axis=(1, 3)) / N


def views_of(geometry, shifts=0.0, turns=0.0, lumps=LUMPS):
    """Exact, with each view's own centre and angle."""
    own = zip(
        geometry.radians + np.radians(turns), geometry.center + shifts + 0 * geometry.radians, strict=True
    )
    each = (geometry._but(radians=np.array([angle]), center=center) for angle, center in own)
    return with_noise(np.concatenate([phantoms.ellipse_sinogram(lumps, view, N) for view in each]) / N, 1e5)


def jitter(geometry, size, seed=0):
    """Without the part that only moves the axis or the object."""
    radians = geometry.radians
    values, places = (
        np.random.default_rng(seed).normal(0, size, len(radians)),
        np.c_[radians**0, np.cos(radians), np.sin(radians)],
    )
    return values - places @ np.linalg.lstsq(places, values, rcond=None)[0]


def error(sinogram, geometry, **options):
    return relative_error(ct.reconstruct(sinogram, geometry, **options).x, TRUTH)


@pytest.mark.parametrize("size", [0.7, 3])
@pytest.mark.parametrize(("arc", "fan"), [(180, False), (360, True)])
def test_shifts_are_found_and_undone(arc, fan, size):
    geometry = geometry_of(60, N, arc, fan)
    shifts = jitter(geometry, size)
    result = ct.reconstruct(views_of(geometry, shifts), geometry)
    assert np.std(result.corrections["motion"]["shift"] - shifts) < 0.1
    assert relative_error(result.x, TRUTH) < 1.4 * error(views_of(geometry), geometry)
    assert "corrected motion: shift ±" in str(result)


def test_angles_are_found():
    geometry = geometry_of(60, N)
    turns = jitter(geometry, 3)
    lumps = [*LUMPS, (2, 0.1, 0.1, 0.7, 0, 0), (2, 0.1, 0.1, -0.4, 0.6, 0), (2, 0.1, 0.1, -0.3, -0.6, 0)]
    found = ct.correct(views_of(geometry, turns=turns, lumps=lumps), geometry).corrections["motion"]
    assert np.std(found["degrees"] - turns) < 0.5


def test_an_arc_that_is_longer_than_stated():
    geometry = geometry_of(90, N)
    result = ct.reconstruct(views_of(geometry, turns=0.1 * (geometry.degrees - 89)), geometry)
    assert result.corrections["span"] == pytest.approx(1.1, abs=0.02)


@pytest.mark.parametrize(
    "lumps", [LUMPS, [(1, 0.6, 0.6, 0, 0, 0), (-1, 0.5, 0.5, 0, 0, 0)], [(2, 0.1, 0.1, 0.6, 0, 0)]]
)
@pytest.mark.parametrize(("arc", "fan"), [(180, False), (130, False), (360, True)])
def test_a_steady_scan_is_left_alone(arc, fan, lumps):
    """A small object far from the axis swings across the detector just as a wobble would."""
    geometry = geometry_of(45, N, arc, fan)
    assert ct.correct(views_of(geometry, lumps=lumps), geometry).corrections == {}


def test_it_can_be_given_back_or_switched_off():
    geometry = geometry_of(40, N)
    sinogram = views_of(geometry, jitter(geometry, 1))
    found, off = ct.reconstruct(sinogram, geometry), ct.reconstruct(sinogram, geometry, motion=False)
    np.testing.assert_array_equal(
        ct.reconstruct(sinogram, geometry, motion=found.corrections["motion"]).x, found.x
    )
    assert (off.corrections, list(off.warnings)[:1], found.warnings) == ({}, ["misfit"], {})


@pytest.mark.parametrize(
    ("motion", "cause"),
    [
        ({"shift": [0, 1]}, r"shape \(40,\)"),
        ({"tilt": []}, "keys"),
        ("on", "True, False"),
        ({"rise": [0] * 40}, "rows"),
    ],
)
def test_wrong_values_are_refused(motion, cause):
    geometry = geometry_of(40, N)
    with pytest.raises(ValueError, match=cause):
        ct.reconstruct(views_of(geometry), geometry, motion=motion)


def test_moved_rays_see_an_object_that_moved():
    geometry, image = geometry_of(12, N, 360, fan=True), ndimage.gaussian_filter(TRUTH, 1)
    distance, cos, sin = (
        geometry.source_origin / geometry.pixel,
        np.cos(geometry.radians),
        np.sin(geometry.radians),
    )
    across, toward = 3 * cos + 2 * sin, 3 * sin - 2 * cos
    pose = {"shift": across, "degrees": np.degrees(-across / distance), "nearer": toward / distance}
    seen = geometry.projector(N) @ np.roll(image, (-2, 3), (0, 1))
    assert relative_error(moved(geometry, pose).projector(N) @ image, seen) < 0.01


def test_the_filtered_back_projection_of_many_views_follows_the_shifts():
    geometry = geometry_of(220, 640)
    shifts, steady = jitter(geometry, 4).round(), phantoms.ellipse_sinogram(LUMPS, geometry, 640)
    shaken = np.array([np.roll(view, int(shift)) for view, shift in zip(steady, shifts, strict=True)])
    sinogram, geometry_found, _ = ct.correct(shaken, geometry, motion={"shift": shifts})
    assert relative_error(ct.fbp(sinogram, geometry_found, 400), ct.fbp(steady, geometry, 400)) < 0.02


def test_self_absorption_does_not_move_the_axis():
    geometry = geometry_of(60, N, 360, offset=1.5)
    fading = np.exp(-0.04 * (np.arange(N) - geometry.center))
    assert ct.find_center(views_of(geometry) * fading, geometry) == pytest.approx(geometry.center, abs=0.3)


BALLS = [
    (1, (0, 0, 0), (0.7, 0.6, 9)),
    (1, (0.2, 0.1, 0.2), (0.2, 0.2, 0.15)),
    (1, (-0.3, 0, -0.2), (0.2, 0.3, 0.1)),
]


@pytest.mark.parametrize("distance", [3, 1e4])
def test_shifts_in_both_directions(distance, tmp_path):
    """Of a cone; and of a stack, which is a cone from far away."""
    flat, shape = geometry_of(48, 40, 360), (28, 40)
    cone = ct.ConeBeam(
        degrees=flat.degrees, center=19.5, roll=0, keep_direction=True, **lengths(40, distance)
    )
    rise, shifts = jitter(flat._but(radians=2 * flat.radians), 1, 1), jitter(flat, 0.7)
    own = zip(cone.radians, shifts, rise, strict=True)
    each = [cone._but(radians=np.array([a]), center=19.5 + s, center_row=13.5 + r) for a, s, r in own]
    steady, shaken = (
        0.1 * np.concatenate([exact_views(BALLS, view, shape) for view in views]) for views in ([cone], each)
    )
    geometry, truth = (
        cone if distance < 10 else ct.ParallelBeam(degrees=flat.degrees, center=19.5, pitch=0.5),
        0.1 * voxels(BALLS, (28, 40, 40)),
    )
    good, found = (
        volumes.reconstruct_ct(with_noise(views, 1e5), geometry, chunk=None if distance < 10 else 5)
        for views in (steady, shaken)
    )
    assert "motion" not in good.details
    assert np.std(found.details["motion"]["rise"] - rise) < 0.35
    assert np.std(found.details["motion"]["shift"] - shifts) < 0.15
    assert relative_error(found.x[4:-4], truth[4:-4]) < 1.5 * relative_error(good.x[4:-4], truth[4:-4])
    assert "corrected motion in all slices: " in str(found)
    volumes.reconstruct_ct(
        with_noise(shaken, 1e5),
        geometry,
        tmp_path / "x.h5",
        motion=found.details["motion"],
        slices=range(12, 14),
    )
    assert io.read_record(tmp_path / "x.h5")["settings"]["motion"] == found.details["motion"]
    assert relative_error(io.open_array(tmp_path / "x.h5")[...], found.x[12:14]) < 0.1


def test_the_wires_of_the_rod_are_round(scans):
    views = np.load(scans / "ct-rod/transmission.npy").reshape(73, -1, 10).mean(axis=2)
    x = ct.reconstruct(ct.prepare(views, 0.78), ct.ParallelBeam(degrees=np.arange(73) * 5)).x
    labels, count = ndimage.label(x > 0.3 * x.max())
    assert count == 2
    for label in (1, 2):
        least, most = np.linalg.eigvalsh(np.cov(np.nonzero(labels == label), aweights=x[labels == label]))
        assert most < 1.3**2 * least
