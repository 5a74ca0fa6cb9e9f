"""What self-calibration costs: ``python -m benchmarks.calibration``. The MRI scans need CFPIMAGING_DATA."""

import functools
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from cfpimaging import ct, mri

from .ct_faults import scan
from .mri_faults import a_brain
from .timing import race, report


def compare(
    title: str, run: Callable, sound: np.ndarray, damaged: np.ndarray, off: dict, truth: np.ndarray
) -> None:
    results = race(
        {
            "Sound, switched off": functools.partial(run, sound, **off),
            "Sound": functools.partial(run, sound),
            "Damaged": functools.partial(run, damaged),
            "Damaged, switched off": functools.partial(run, damaged, **off),
        }
    )
    rows, inside = {}, truth > 0.1 * np.percentile(truth, 99)
    for name, (seconds, result) in results.items():
        error = np.linalg.norm((abs(result.x) - truth)[inside]) / np.linalg.norm(truth[inside])
        rows[name] = seconds, f"error {error:.3f}, corrections {list(result.corrections)}"
    report(title, rows)


def shifted_views() -> None:
    for size, views in ((128, 40), (256, 90), (512, 180)):
        sound, geometry, truth = scan(size, views)
        places = np.c_[np.ones(views), np.cos(geometry.radians), np.sin(geometry.radians)]
        shifts = np.random.default_rng(0).normal(0, 1.5, views)
        shifts -= places @ np.linalg.lstsq(places, shifts, rcond=None)[0]  # these would only move the object
        damaged = np.array([ndimage.shift(view, shift) for view, shift in zip(sound, shifts, strict=True)])
        run = functools.partial(ct.reconstruct, geometry=geometry)
        compare(
            f"CT: views shifted by 1.5 columns, {size}² from {views}",
            run,
            sound,
            damaged,
            {"motion": False},
            truth,
        )


def turned_lines() -> None:
    full = a_brain()
    phases = np.exp(1j * np.random.default_rng(0).normal(0, 0.15, (full.shape[1], 1))).astype(full.dtype)
    for step in (1, 3):
        sound, off = full * mri.line_mask(full.shape[1:], step), {"lines": False, "whiten": False}
        title = f"MRI: phases of 0.15 radians, in 1/{step} of the brain's lines"
        compare(title, mri.reconstruct, sound, sound * phases, off, mri.zero_filled(full))


if __name__ == "__main__":
    shifted_views()
    turned_lines()
