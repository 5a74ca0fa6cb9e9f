"""Imperfect MRI scans: what the corrections gain, what looking for faults costs, and little noise.

The real scans need CFPIMAGING_DATA. Words on the command line choose the parts whose names hold them.
"""

import functools
import shutil
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from cfpimaging import mri, phantoms
from cfpimaging.operators import MaskedFourier, MultiCoil, NonuniformFourier

from .mri import bart_entrants, cases, error, simulated
from .timing import race, report

UNCORRECTED = {
    "outliers": False,
    "lines": False,
    "whiten": False,
    "map_sets": 1,
    "echo": False,
    "delays": False,
    "widen": False,
    "restore": False,
}
DELAYS = np.array([[0.9, 0.15], [0.15, -0.4]])  # in samples
NOISE_LEVELS = (0, 0.001, 0.003, 0.01, 0.03)  # of a sample, for an image of brightness 1
WEAK_WEIGHTS, BART_STEPS = (1e-4, 3e-4, 1e-3, 3e-3), 200  # BART's settings for a quiet scan
QUIET = 0.003


def a_brain() -> np.ndarray:
    """Full k-space with a square field of view: a real scan if there is one."""
    return next((full for name, full, _ in cases() if name.startswith("brain16")), simulated())


def coil_images(full: np.ndarray) -> np.ndarray:
    return np.stack(
        [MaskedFourier(np.ones(coil.shape)).rmatvec(coil.ravel()).reshape(coil.shape) for coil in full]
    )


def on_spokes(full: np.ndarray, delays: np.ndarray) -> dict[str, Any]:
    """The arguments for 55 twice oversampled spokes, which lie off their stated places by these delays."""
    shape = full.shape[1:]
    stated = mri.radial_trajectory(55, 2 * shape[0], golden=True)
    true = stated + ((stated[:, 1] - stated[:, 0]) @ delays)[:, None]
    kspace = MultiCoil(coil_images(full), NonuniformFourier(shape, true)) @ np.ones(shape, np.float32)
    return {"kspace": kspace, "trajectory": stated, "shape": shape}


def with_spikes(kspace: np.ndarray, count: int, reach: int) -> np.ndarray:
    """They are a third as high as the echo, and lie at most `reach` samples from it."""
    rng, kspace = np.random.default_rng(0), kspace.copy()
    places = np.argwhere(kspace[0])
    distances = abs(places - np.array(kspace.shape[1:]) // 2).max(axis=1)
    chosen = rng.choice(places[(distances > 3) & (distances <= reach)], count, replace=False)
    kspace[:, *chosen.T] += abs(kspace).max() / 3 * np.exp(2j * np.pi * rng.random((len(kspace), count)))
    return kspace


def damaged() -> None:
    full = a_brain()
    reference, lines = mri.zero_filled(full), full * mri.line_mask(full.shape[1:], 3)
    scans = {
        "A third of the lines": {"kspace": lines},
        "With 20 spikes": {"kspace": with_spikes(lines, 20, 64)},
        "With 2 spikes in the calibration lines": {"kspace": with_spikes(lines, 2, 6)},
        "With the echo 20 samples late": {"kspace": np.roll(lines, 20, axis=2)},
        "55 spokes": on_spokes(full, 0 * DELAYS),
        "With gradient delays": on_spokes(full, DELAYS),
    }
    print("\n### MRI: damaged scans\n\n| | Error | Uncorrected | Corrections |\n|---|---|---|---|")
    for name, given in scans.items():
        on, off = mri.reconstruct(**given), mri.reconstruct(**given, **UNCORRECTED)
        print(f"| {name} | {error(on.x, reference):.4f} | {error(off.x, reference):.4f} | {on.corrections} |")


def cost_of_looking() -> None:
    scans = {
        name: {"kspace": full * mask}
        for name, full, mask in cases()
        if "lines" in name and "folded" not in name
    }
    for name, given in (scans | {"55 spokes": on_spokes(a_brain(), 0 * DELAYS)}).items():
        entrants = {
            "Every correction off": functools.partial(mri.reconstruct, **given, **UNCORRECTED),
            "The default": functools.partial(mri.reconstruct, **given),
        }
        rows = {
            who: (seconds, f"corrections {r.corrections}") for who, (seconds, r) in race(entrants, 3).items()
        }
        report(f"MRI: the cost of looking for faults in a clean scan ({name})", rows)


def quiet_scans() -> dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The truth, the maps and the mask of each."""
    shape = (96, 96)
    phantom = phantoms.shepp_logan(shape)
    texture = gaussian_filter(np.random.default_rng(0).normal(size=shape), 1.5)
    textured = gaussian_filter(phantom + (phantom > 0.1) * (0.4 + 0.1 * texture / texture.std()), 0.5)
    eight, twelve = mri.simulated_maps(shape, 8), mri.simulated_maps(shape, 12)
    full = a_brain()
    maps = mri.coil_maps(full)
    brain = (maps.conj() * coil_images(full)).sum(axis=0)
    brain /= np.percentile(abs(brain), 99)
    return {
        "Brain, a third of the lines": (brain, maps, mri.line_mask(brain.shape, 3)),
        "Phantom, a third of the lines": (phantom, eight, mri.line_mask(shape, 3)),
        "Textured, a third of the lines": (textured, twelve, mri.line_mask(shape, 3, seed=1)),
        "Textured, a fifth of the points": (textured, eight, mri.variable_density_mask(shape, 5)),
    }


def measured(truth: np.ndarray, maps: np.ndarray, mask: np.ndarray, noise: float) -> np.ndarray:
    clean, kspace = MultiCoil(maps, MaskedFourier(mask)) @ truth, np.zeros(maps.shape, np.complex64)
    parts = np.random.default_rng(0).normal(0, noise / np.sqrt(2), (*clean.shape, 2))
    kspace[:, mask] = clean + parts @ [1, 1j]
    return kspace


def little_noise() -> None:
    """The default's error over the least that all coils, a tenth of `tol` and five strengths give."""
    print(f"\n### MRI: the default's error over the best setting's\n\n| Noise | {_row(NOISE_LEVELS)}")
    print("|---" * (len(NOISE_LEVELS) + 1) + "|")
    for name, (truth, maps, mask) in quiet_scans().items():
        ratios = (_over_the_best(measured(truth, maps, mask, level), abs(truth)) for level in NOISE_LEVELS)
        print(f"| {name} | {_row(f'{ratio:.2f}' for ratio in ratios)}", flush=True)


def _over_the_best(kspace: np.ndarray, truth: np.ndarray) -> float:
    result = mri.reconstruct(kspace)
    strengths = result.strength * 2.0 ** np.arange(-2, 3)
    tuned = (mri.reconstruct(kspace, coils=len(kspace), tol=1e-4, strength=each) for each in strengths)
    return error(result.x, truth) / min(error(each.x, truth) for each in tuned)


def quiet_brain() -> None:
    """Our error and BART's, where the image leaves about 2 % of the data."""
    if not shutil.which("bart"):
        return
    truth, maps, mask = next(iter(quiet_scans().values()))
    kspace, score = measured(truth, maps, mask, QUIET), functools.partial(error, reference=abs(truth))
    result = mri.reconstruct(kspace)
    print(f"\n### MRI: a quiet brain, with a misfit of {result.misfit:.1%}\n\n| | Error |\n|---|---|")
    print(f"| cfpimaging | {score(result.x):.4f} |")
    with tempfile.TemporaryDirectory() as folder:
        entrants = bart_entrants(kspace, score, Path(folder), 1, WEAK_WEIGHTS, BART_STEPS)
        name, bart = next(iter(entrants.items()))
        print(f"| {name} | {score(bart()):.4f} |")


def _row(cells: Iterable[object]) -> str:
    return " ".join(f"{cell} |" for cell in cells)


def main() -> None:
    words = sys.argv[1:] or [""]
    for part in (damaged, cost_of_looking, little_noise, quiet_brain):
        if any(word in part.__name__ for word in words):
            part()


if __name__ == "__main__":
    main()
