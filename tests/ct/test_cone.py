"""Cone-beam reconstruction against exact line integrals of ellipsoids."""

import numpy as np
import pytest
from cone_scans import LUMPS, RODS, exact_views, lengths, voxels
from helpers import relative_error
from scipy import ndimage

import cfpimaging as cfp
from cfpimaging import ct, sets
from cfpimaging.ct._cone import _layout

N = 40
TURN = np.arange(30) * 12.0
KNOWN = {"center": (N - 1) / 2, "roll": 0, "keep_direction": True}


def cone(degrees=TURN, columns=N, distance=3, **settings):
    return ct.ConeBeam(degrees=degrees, **lengths(columns, distance), **KNOWN | settings)


def noisy(views, share=0.02, seed=0):
    return views + np.random.default_rng(seed).normal(0, share * views.max(), views.shape).astype(views.dtype)


@pytest.fixture(scope="module")
def lumps():
    views = noisy(exact_views(LUMPS, cone(), (N, N)))
    views.flags.writeable = False
    return views, ct.reconstruct(views, cone())


def test_the_projector_gives_exact_line_integrals():
    scan = cone([0, 31, 135, 250], 192, center=99.3, center_row=90.6, roll=2)
    projected = scan.projector(192) @ voxels(LUMPS, (192,) * 3)
    assert relative_error(projected, exact_views(LUMPS, scan, (192, 192))) < 0.01


@pytest.mark.parametrize(
    ("degrees", "settings", "size"),
    [
        (np.arange(0, 360, 4), {}, None),
        (np.arange(0, 360, 4), {"center": 22.2, "center_row": 16.7, "roll": -3}, (33, 39, 37)),
        (-np.arange(20, 224, 2), {}, None),
        (np.arange(0, 360, 3), {"center": 6.3}, None),
    ],
    ids=["full", "shifted and rolled", "short", "offset"],
)
def test_fdk_has_the_right_value_in_the_right_place(degrees, settings, size):
    scan = cone(degrees, **settings)
    volume = ct.fbp(exact_views(LUMPS, scan, (N, N)), scan, size)
    truth = voxels(LUMPS, size or (N,) * 3, N / 2)
    assert volume.dtype == np.float32
    assert np.median(volume[truth == 1]) == pytest.approx(1, abs=0.015)
    assert (
        relative_error(volume, truth)
        < 0.15
        < min(relative_error(np.flip(volume, k), truth) for k in range(3))
    )
    places = (ndimage.center_of_mass((each - 0.3).clip(0)) for each in (volume, truth))
    np.testing.assert_allclose(*places, atol=0.05)


def test_the_middle_slice_of_the_fdk_is_the_fans():
    scan = cone(np.arange(0, 220, 4), center=20.7)
    views = exact_views(LUMPS, scan, (9, N))
    fan = ct.FanBeam(degrees=scan.degrees, center=20.7, **lengths(N))
    assert relative_error(ct.fbp(views, scan)[4], ct.fbp(views[:, 4], fan)) < 1e-3


def test_few_noisy_views_beat_sart(lumps):
    (views, result), truth = lumps, voxels(LUMPS, (N,) * 3)
    errors = []
    known = [sets.Equations(cone().projector(N), views), sets.NonNegative()]
    for relaxation in (0.3, 1):
        sart = cfp.BlockIterative(scaling="sart", relaxation=relaxation)
        cfp.solve(
            known, method=sart, max_iter=15, callback=lambda s: errors.append(relative_error(s.x, truth))
        )
    assert relative_error(result.x, truth) < 0.7 * min(errors)
    assert np.median(result.x[truth == 1]) == pytest.approx(1, abs=0.02)
    assert (result.status, result.corrections, result.warnings) == ("converged", {}, {})
    assert result.x.dtype == np.float32
    assert result.evidence.residual.shape == views.shape
    assert len(result.evidence.trials) > 1


def test_the_units_change_nothing(lumps):
    views, result = lumps
    in_metres = ct.ConeBeam(degrees=TURN, **{name: mm / 1000 for name, mm in lengths(N).items()}, **KNOWN)
    assert relative_error(ct.reconstruct(views * 1e-4, in_metres).x, result.x / 10) < 0.01


def test_a_long_object_has_clean_ends():
    scan, truth = cone(distance=2), voxels(RODS, (N,) * 3)
    views = noisy(exact_views(RODS, scan, (N, N)), 0.01)
    for volume in (ct.reconstruct(views, scan).x, ct.fbp(views, scan)):
        first, middle, last = (relative_error(volume[k], truth[k]) for k in (0, N // 2, -1))
        assert max(first, last) < 1.5 * middle  # half of the views miss their rims


def test_a_wide_object_grows_no_rim():
    volume = ct.reconstruct(exact_views(RODS, cone(), (12, N), N), cone()).x
    y, x = np.mgrid[:N, :N] - 19.5
    inside = (np.hypot(y, x) < 19) & (voxels(RODS, (12, N, N), N) == 1)
    low, middle, high = np.percentile(volume[inside], [2, 50, 98])
    assert low > 0.8
    assert 0.93 < middle < high < 1.05


def test_a_faint_wire_far_from_the_body_is_kept():
    body, wire = (1.0, (0, 0, 0), (0.3, 0.25, 0.5)), (0.5, (0.775, 0.025, 0), (0.03, 0.03, 0.7))
    volume = ct.reconstruct(exact_views([body, wire], cone(), (N, N)), cone()).x
    assert volume[20, 19, 35] > 0.3
    assert volume[20, 19, 33] < 0.05


@pytest.mark.parametrize(
    ("lumps", "degrees", "center", "roll", "sign"),
    [(LUMPS, TURN, 26.3, 2.5, -1), (LUMPS, np.arange(0, 210, 7), 21.2, 0, 1), (RODS, TURN, 10.4, -1.5, 1)],
    ids=["rolled and reversed", "short", "offset"],
)
def test_centre_roll_and_direction_are_found(lumps, degrees, center, roll, sign):
    views = noisy(exact_views(lumps, cone(degrees, 48, center=center, roll=roll), (48, 48)), 0.01, seed=1)
    found = ct.align_cone(views, ct.ConeBeam(degrees=sign * degrees, **lengths(48)))
    assert found.center == pytest.approx(center, abs=0.2)
    assert found.roll == pytest.approx(roll, abs=0.5 if roll else 0)
    np.testing.assert_allclose(found.degrees, degrees)


def test_what_is_found_is_said_and_what_is_given_is_kept(lumps):
    views, clean = lumps
    result = ct.reconstruct(views, ct.ConeBeam(degrees=-TURN, **lengths(N)), strength=clean.strength)
    assert (result.corrections, list(result.warnings), result.direction) == (
        {"direction": "reversed"},
        ["direction"],
        -1,
    )
    assert relative_error(result.x, clean.x) < 0.02
    assert ct.find_center(views, cone(center=3)) == pytest.approx(19.5, abs=0.1)
    result = ct.reconstruct(views, cone(center=21.5, keep_direction=False), strength=1, max_iter=2)
    assert result.center == 21.5
    assert "19.5" in result.warnings["center"]


def test_a_distant_source_keeps_its_direction():
    scan = cone(distance=300, keep_direction=False)
    np.testing.assert_array_equal(
        ct.align_cone(noisy(exact_views(LUMPS, scan, (N, N))), scan).radians, scan.radians
    )


def test_an_offset_detector_says_what_size_holds_the_object():
    scan = cone(center=8.5)
    views = exact_views(RODS, scan, (6, N), 0.9 * N)
    assert "size=(6, 5" in ct.reconstruct(views, scan, strength=1, max_iter=2).warnings["size"]


def test_a_users_own_sets(lumps):
    views, free = lumps
    disc = np.hypot(*np.mgrid[:N, :N] - 19.5) < 12
    result = ct.reconstruct(views, cone(), constraints=[sets.Box(upper=1.5), sets.Support(disc)], strength=1)
    assert result.x.max() == 1.5
    assert not result.x[:, ~disc].any()
    ball = sets.Ball(np.zeros((N,) * 3), 0.8 * np.linalg.norm(free.x))
    result = ct.reconstruct(views, cone(), constraints=ball, strength=1)
    assert np.linalg.norm(result.x) == pytest.approx(ball.radius, rel=0.01)


def test_slabs_in_memory_make_the_same_volume(lumps, monkeypatch):
    views, whole = lumps
    monkeypatch.setattr(_layout.Layout, "thickness", lambda *_: 14)
    result = ct.reconstruct(views, cone(), strength=whole.strength)
    assert (result.slabs, result.status) == (3, "converged")
    assert relative_error(result.x, whole.x) < 0.01
    assert relative_error(result.evidence.residual, whole.evidence.residual) < 0.05
    assert result.misfit == pytest.approx(whole.misfit, rel=0.2)


def test_a_callback_sees_the_volume_and_may_stop(lumps):
    shapes = []
    result = ct.reconstruct(
        lumps[0], cone(), (9, 30, 21), strength=1, callback=lambda s: shapes.append(s.x.shape) or True
    )
    assert (result.status, shapes, result.x.shape) == ("stopped", [(9, 30, 21)], (9, 30, 21))


@pytest.mark.parametrize("shape", [(30, 1, 20), (30, 2, 3), (1, 8, 8), (3, 5, 17)])
def test_tiny_and_empty_scans(shape):
    scan = ct.ConeBeam(degrees=TURN[: shape[0]], **lengths(20))
    for views in (np.zeros(shape), exact_views(LUMPS, scan, shape[1:]).astype(float)):
        for volume in (ct.reconstruct(views, scan).x, ct.fbp(views, scan)):
            assert (volume.shape, volume.dtype) == ((shape[1], shape[2], shape[2]), float)
            assert np.isfinite(volume).all()
            assert volume.any() == views.any()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda y: ct.reconstruct(y[:, 0], cone()), "use ct.FanBeam"),
        (lambda y: ct.fbp(y.swapaxes(0, 1), cone()), "angles come first"),
        (lambda y: ct.reconstruct(y * np.nan, cone()), "no usable ray"),
        (lambda y: ct.reconstruct(y, cone(), weights=np.ones(7)), "weights must have"),
        (lambda y: ct.reconstruct(y, cone(), constraints=sets.Support(np.ones((3, 3)))), "set size="),
        (lambda y: ct.reconstruct(y, cone(center=-4)), "detector column"),
        (lambda y: ct.reconstruct(y, cone(distance=0.5)), "same unit"),
        (lambda y: ct.reconstruct(y, cone(), 300), "same unit"),
        (lambda y: ct.reconstruct_slices(y, cone()), "no separate slices"),
        (lambda y: cone(roll=90), "swap the rows and the columns"),
        (lambda y: ct.fbp(y, cone(distance=1e4), (50_000,) * 3), "needs about"),
    ],
)
def test_mistakes(lumps, call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call(lumps[0])


@pytest.mark.filterwarnings("ignore:.*(SWIG|Swig|swig):DeprecationWarning")
@pytest.mark.skipif(
    "not os.environ.get('CFPIMAGING_RTK')", reason="RTK takes half a minute to load: set CFPIMAGING_RTK=1"
)
def test_agreement_with_rtk():
    rtk = pytest.importorskip("benchmarks.rtk")
    scan = cone(np.arange(0, 360, 4), 64, center=32.7, center_row=29.9)
    views, truth, peer = exact_views(LUMPS, scan, (64, 64)), voxels(LUMPS, (64,) * 3), rtk.Scan(scan, 64, 64)
    assert relative_error(scan.projector(64) @ truth, peer.project(truth)) < 0.002
    assert relative_error(ct.fbp(views, scan)[truth > 0], peer.fdk(views)[truth > 0]) < 0.005


@pytest.mark.parametrize(
    ("lumps", "found"), [(LUMPS, 25.5), (RODS, None), ([(1.0, (0, 0, 0), (0.6, 0.6, 0.6))], None)]
)
@pytest.mark.parametrize("rows", [(25.5, 17.5), (17.5, 25.5)])
def test_a_central_row_is_chosen_only_if_the_object_shows_it(rng, lumps, found, rows):
    scan = {
        "degrees": np.arange(30) * 12,
        "center": 24,
        "roll": 0,
        "keep_direction": True,
        **lengths(48, 1.5),
    }
    views = exact_views(lumps, ct.ConeBeam(**scan, center_row=25.5), (44, 48))
    views += rng.normal(0, 0.01 * views.max(), views.shape)
    assert ct.choose_center_row(views, ct.ConeBeam(**scan, center_row=rows[0]), rows[1]) == found


@pytest.mark.parametrize("given", [{}, {"center": (N - 1) / 2, "roll": 0}])
def test_fdk_says_that_it_reversed_the_angles(lumps, given):
    views, right = lumps[0], ct.fbp(lumps[0], cone())
    with pytest.warns(UserWarning, match="angles negated"):
        negated = ct.fbp(views, ct.ConeBeam(degrees=-TURN, **lengths(N), **given))
    with pytest.warns(UserWarning, match="mirror image"):
        mirrored = ct.fbp(views[..., ::-1], ct.ConeBeam(degrees=TURN, **lengths(N), **given))
    assert max(relative_error(negated, right), relative_error(mirrored[..., ::-1], right)) < 0.03
