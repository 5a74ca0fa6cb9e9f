"""Unusual scans, and what users get wrong."""

import numpy as np
import pytest

from cfpimaging import ct, phantoms, sets, volumes

GEOMETRY = ct.ParallelBeam(degrees=np.arange(30) * 6, center=23.5)
SINOGRAM = phantoms.ellipse_sinogram([(1, 0.7, 0.5, 0.1, 0, 20)], GEOMETRY, 48)
STACK = np.stack([SINOGRAM] * 3, axis=1)


@pytest.mark.parametrize("center", [8, 20.3, 50])
@pytest.mark.parametrize("fan", [False, True])
def test_fbp_of_a_full_turn_with_the_axis_near_one_end(fan, center):
    options = {"degrees": np.arange(240) * 1.5, "center": center}
    lengths = {"source_origin": 200, "source_detector": 400, "pitch": 2}
    geometry = ct.FanBeam(**options, **lengths) if fan else ct.ParallelBeam(**options)
    disc = phantoms.ellipse_image([(1, 0.9, 0.9, 0, 0, 0)], 80)
    inside = phantoms.ellipse_image([(1, 0.8, 0.8, 0, 0, 0)], 80) > 0
    image = ct.fbp(geometry.projector(64, 80) @ disc, geometry, 80, filter="hann")
    assert abs(image[inside] - 1).max() < 0.1


def test_counts_in_place_of_line_integrals_are_pointed_out():
    assert "counts" in ct.reconstruct(1e4 * np.exp(-SINOGRAM / 100), GEOMETRY).message
    assert "But" not in ct.reconstruct(SINOGRAM, GEOMETRY).message


def test_angles_without_a_unit():
    with pytest.raises(TypeError, match="degrees= or radians="):
        ct.ParallelBeam(np.arange(180))


def test_a_generator_of_constraints_holds_for_every_slice():
    constraints = (sets.Box(0, top) for top in [0.5])
    results = ct.reconstruct_slices(STACK, GEOMETRY, strength=1, constraints=constraints)
    assert max(result.x.max() for result in results) < 0.501


def test_a_volume_tells_of_a_poor_fit():
    assert "poorly" in str(volumes.reconstruct_ct(STACK, GEOMETRY.with_center(12)))
    assert "poorly" not in str(volumes.reconstruct_ct(STACK, GEOMETRY))


def test_a_volume_leaves_masked_rays_out():
    counts, flat = np.ma.masked_array(np.exp(-STACK / 30)), np.ma.masked_array(np.ones((3, 48)))
    counts[3, :, 20] = flat[:, 9] = 50
    counts[3, :, 20] = flat[:, 9] = np.ma.masked
    x = volumes.reconstruct_ct(counts, GEOMETRY, flat=flat, slices=slice(0, 3, 2)).x
    assert x.max() == pytest.approx(1 / 30, rel=0.2)
