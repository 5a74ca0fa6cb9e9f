"""Rates over random sound scans. No single scan must come out right, but nearly all must."""

import cone_scans
import ct_scans
import mri_scans
import numpy as np
import pytest
from helpers import relative_error

from cfpimaging import ct, mri, phantoms

pytestmark = pytest.mark.slow

SEEDS = range(48)
FINE = 3  # the data come from a grid that is so much finer than the image's


def ellipses(rng):
    """A body or a tube, with lumps or wires in it."""
    outer, place = rng.uniform(0.55, 0.8), rng.uniform(-0.05, 0.05, 2) * rng.integers(2)
    shapes = [(1, outer, outer, *place, 0)]
    if rng.random() < 0.4:
        shapes.append((-1, *[outer - rng.uniform(0.05, 0.15)] * 2, *place, 0))
    for _ in range(rng.integers(1, 12)):
        axes = rng.uniform(0.03, 0.2, 2)
        shapes.append(
            (rng.uniform(0.1, 0.1 / axes.max()), *axes, *rng.uniform(-0.3, 0.3, 2), rng.uniform(0, 180))
        )
    return shapes


def ct_scan(rng, fan):
    side, views, arc = (
        rng.choice([48, 64, 96]),
        rng.choice([24, 48, 120]),
        360 if fan else rng.choice([180, 360]),
    )
    shapes, offset = ellipses(rng), rng.uniform(-2, 2)
    fine = ct_scans.geometry_of(views, FINE * side, arc, fan, FINE * offset)
    exact = (
        phantoms.ellipse_sinogram(shapes, fine, FINE * side).reshape(views, side, FINE).mean(axis=2) / FINE
    )
    truth = phantoms.ellipse_image(shapes, FINE * side).reshape(side, FINE, side, FINE).mean(axis=(1, 3))
    scale = rng.uniform(0.5, 3) / exact.max()
    sinogram = ct_scans.with_noise(scale * exact, 10 ** rng.uniform(3, 6), rng)
    geometry = ct_scans.geometry_of(views, side, arc, fan).with_center(None)
    return lambda **options: ct.reconstruct(sinogram, geometry, **options), scale * truth


def cone_scan(rng):
    lumps = [(1, (0, 0, 0), rng.uniform(0.5, 0.7, 3))]
    lumps += [
        (rng.uniform(-0.2, 1), rng.uniform(-0.25, 0.25, 3), rng.uniform(0.08, 0.2, 3)) for _ in range(4)
    ]
    scanner = {"degrees": np.arange(30) * 12, **cone_scans.lengths(32, rng.uniform(2, 5))}
    fine = ct.ConeBeam(**scanner | {"pitch": scanner["pitch"] / 2}, center=rng.uniform(29, 34))
    exact = cone_scans.exact_views(lumps, fine, (64, 64)).reshape(30, 32, 2, 32, 2).mean(axis=(2, 4))
    views = ct_scans.with_noise(exact / 10, 10 ** rng.uniform(3, 6), rng)
    truth = cone_scans.voxels(lumps, (32, 32, 32))
    return lambda **options: ct.reconstruct(views, ct.ConeBeam(**scanner), **options), truth / 10


def mri_scan(rng):
    side, coils = rng.choice([48, 64]), rng.choice([4, 8])
    fine = mri_scans.coil_images(phantoms.ellipse_image(ellipses(rng), 2 * side), coils)
    full = mri_scans.spectrum(fine)[:, side // 2 : -side // 2, side // 2 : -side // 2] / 2
    sampling = rng.choice([mri.line_mask, mri.variable_density_mask])
    mask = sampling((side, side), rng.choice([1, 2, 3]), center=10, seed=int(rng.integers(99)))
    kspace = mri_scans.noisy(full, 10 ** rng.uniform(-2.5, -1), rng) * mask
    truth = np.linalg.norm(mri_scans.spectrum(full, inverse=True), axis=0)
    return lambda **options: mri.reconstruct(kspace, **options), truth


CT_OFF, MRI_OFF = {"outliers": False, "drift": False, "rings": False}, {"outliers": False, "map_sets": 1}
KINDS = [
    (lambda rng: ct_scan(rng, fan=False), CT_OFF),
    (mri_scan, MRI_OFF),
    (lambda rng: ct_scan(rng, fan=True), CT_OFF),
    (mri_scan, MRI_OFF),
    (lambda rng: ct_scan(rng, fan=False), CT_OFF),
    (cone_scan, CT_OFF),
]


def failings(seed):
    make, off = KINDS[seed % len(KINDS)]
    reconstruct, truth = make(np.random.default_rng(seed))

    def error(**options):
        return relative_error(abs(reconstruct(**options).x), truth)

    result = reconstruct()
    own, other = relative_error(abs(result.x), truth), error(seed=1)
    return {
        "far from the truth": own > 0.25,
        "harmed by a correction": bool(result.corrections) and own > 1.1 * error(**off),
        "false alarm": bool(result.warnings) or result.status != "converged",
        "search off by a quarter": own
        > 1.25 * min(error(strength=result.strength * f) for f in (0.1, 1 / 3, 3)),
        "depends on the seed": max(own / other, other / own) > 1.25,
    }


def test_sound_scans_are_seldom_harmed_doubted_or_given_a_poor_strength():
    found = {seed: failings(seed) for seed in SEEDS}
    seeds = {name: [seed for seed in SEEDS if found[seed][name]] for name in found[0]}
    assert max(map(len, seeds.values())) <= 2, seeds
