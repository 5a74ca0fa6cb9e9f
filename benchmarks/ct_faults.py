"""What CT's corrections gain on damaged scans, and cost on clean ones: ``python -m benchmarks.ct_faults``.

The peer is the best of algotom's filters for zingers and stripes, picked against the truth, and followed
by our own fit with no corrections.
"""

import functools
from collections.abc import Iterator

import numpy as np
from scipy.ndimage import gaussian_filter1d

from cfpimaging import ct, phantoms

from .timing import race, report

UNCORRECTED = {"outliers": False, "drift": False, "rings": False, "motion": False}
PHOTONS = 2e4


def scan(size: int, views: int) -> tuple[np.ndarray, ct.ParallelBeam, np.ndarray]:
    """A phantom with air beside it: its noisy line integrals, their geometry, and its image."""
    geometry = ct.ParallelBeam(degrees=np.arange(views) * 180 / views, center=(size - 1) / 2)
    fine = np.pad(phantoms.shepp_logan(3 * size), size // 2)  # so that pixels at an edge are partly filled
    truth = fine.reshape(size, 4, size, 4).mean(axis=(1, 3)) * 8 / size
    exact = phantoms.shepp_logan_sinogram(geometry, size, size * 3 // 4) * 8 / size
    counts = np.random.default_rng(0).poisson(PHOTONS * np.exp(-exact))
    return -np.log(counts / PHOTONS).astype(np.float32), geometry, truth


def damaged(clean: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    rng, (views, columns) = np.random.default_rng(1), clean.shape
    stripes = rng.standard_normal(columns)
    broad = gaussian_filter1d(stripes, 3)
    yield "None", clean
    yield "One ray in 500 saturated", np.where(rng.random(clean.shape) < 0.002, -1, clean)
    yield "The beam falls by a quarter", clean - np.log(np.linspace(1, 0.75, views))[:, None]
    yield "Narrow stripes of 3 %", clean + 0.03 * stripes
    yield "Broad stripes of 3 %", clean + 0.03 * broad / broad.std()
    yield "A view without beam", np.where(np.arange(views)[:, None] == views // 3, 8, clean)


def filtered(y: np.ndarray) -> Iterator[np.ndarray]:
    """After each of algotom's filters, at a few settings."""
    from algotom.prep import removal

    for threshold in (0.3, 1.0):
        yield -np.log(removal.remove_zinger(np.exp(-y), threshold))
    for width in (3, 7):
        yield removal.remove_stripe_based_sorting(y, width)
        yield removal.remove_stripe_based_normalization(y, width)


def gains() -> None:
    clean, geometry, truth = scan(256, 90)

    def error(sinogram: np.ndarray, **switches: bool) -> float:
        return np.linalg.norm(ct.reconstruct(sinogram, geometry, **switches).x - truth) / np.linalg.norm(
            truth
        )

    print("\n### CT: errors from damaged scans, 256×256 from 90 views\n")
    print("| Damage | Default | Uncorrected | After algotom's best filter |\n|---|---|---|---|")
    for name, sinogram in damaged(clean):
        y = sinogram.astype(np.float32)
        peer = min(error(each, **UNCORRECTED) for each in filtered(y))
        print(f"| {name} | {error(y):.3f} | {error(y, **UNCORRECTED):.3f} | {peer:.3f} |")


def costs() -> None:
    for size, views in ((128, 40), (256, 90), (512, 60), (512, 360)):
        run = functools.partial(ct.reconstruct, *scan(size, views)[:2])
        results = race({"Uncorrected": functools.partial(run, **UNCORRECTED), "Default": run})
        rows = {
            name: (seconds, f"corrections {each.corrections}") for name, (seconds, each) in results.items()
        }
        report(f"CT: a clean scan, {size}×{size} from {views} views", rows)


if __name__ == "__main__":
    gains()
    costs()
