"""The order of a series of files, and lists of angles as programs write them."""

import json

import numpy as np
import pytest
import tifffile

from cfpimaging import io


@pytest.mark.parametrize(
    "names",
    [
        [f"p_{angle:.1f}" for angle in np.arange(-30, 30, 7.5)],
        [f"{angle}deg" for angle in range(-9, 9, 3)],
        [f"p{angle:g}" for angle in np.arange(0, 3, 0.25)],
        [f"p-{number}" for number in range(12)],
        [f"p_-{number}" for number in range(1, 12)],
        [f"scan3.{number}" for number in range(5, 15)],
        [f"2024-05-{day}_{number}" for day in (9, 10) for number in (9, 10)],
    ],
    ids=lambda names: names[1],
)
def test_a_series_is_read_in_the_order_of_its_numbers(tmp_path, names):
    for index, name in enumerate(names):
        tifffile.imwrite(tmp_path / f"{name}.tif", np.full((2, 5), index, np.uint8))
    assert io.open_array(tmp_path)[:, 0, 0].tolist() == list(range(len(names)))


@pytest.mark.parametrize(
    "write",
    [
        repr,
        lambda angles: json.dumps({"angles": angles.tolist()}),
        lambda angles: json.dumps({"theta": angles.tolist()}, indent=2),
        lambda angles: json.dumps({"radians": np.radians(angles).tolist()}),
    ],
)
def test_a_wrapped_list_keeps_its_ends(tmp_path, write):
    angles = np.arange(60) * 7.5
    (tmp_path / "a.json").write_text(write(angles))
    np.testing.assert_allclose(io.read_angles(tmp_path / "a.json"), angles)
