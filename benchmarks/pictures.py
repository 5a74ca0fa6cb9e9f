"""`fit` on scikit-image's photographs, beside its own restorations: ``python -m benchmarks.pictures [task]``.

We are told nothing. Each peer gets the setting that is best against the truth.
"""

import functools
import sys
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import skimage
from skimage import restoration

import cfpimaging as cfp
from cfpimaging import sets
from cfpimaging.operators import Blur, Gradient

SIDE = 192
GREY = ("camera", "astronaut", "coins", "chelsea", "coffee")
COLOUR = ("astronaut", "chelsea", "coffee", "rocket", "immunohistochemistry")
NOISES, PEAKS = (0.01, 0.03, 0.1), (1000, 100, 10)
TAPS = np.exp(-(np.arange(-5, 6) ** 2) / (2 * 1.5**2))
BELL = np.outer(TAPS, TAPS) / TAPS.sum() ** 2
MARGIN = 24  # pixels that are mirrored onto a photograph, so that the peers' borders do not ring


class Problem(NamedTuple):
    truth: np.ndarray
    #: It takes the keywords of `fit`, and gives the result and the image that is judged.
    ours: Callable[..., tuple[cfp.Result, np.ndarray]]
    #: By name, the images of all settings.
    peers: dict[str, Iterator[np.ndarray]]


def photograph(name: str, colour: bool = False) -> np.ndarray:
    """The middle, after binning a large one by two."""
    x = skimage.img_as_float(getattr(skimage.data, name)())
    x = skimage.color.rgb2gray(x) if x.ndim == 3 and not colour else x
    if min(x.shape[:2]) >= 2 * SIDE:
        x = skimage.transform.downscale_local_mean(x, (2, 2, 1)[: x.ndim])
    top, left = ((n - SIDE) // 2 for n in x.shape[:2])
    return x[top : top + SIDE, left : left + SIDE]


def fitting(A: Blur | None, y: np.ndarray, **given: object) -> Callable[..., tuple[cfp.Result, np.ndarray]]:
    def run(**options: object) -> tuple[cfp.Result, np.ndarray]:
        result = cfp.fit(A, y, **given | options)
        return result, result.x if A is None else A.crop(result.x)

    return run


def mirrored(restore: Callable[[np.ndarray], np.ndarray], y: np.ndarray) -> np.ndarray:
    return restore(np.pad(y, MARGIN, "symmetric"))[MARGIN:-MARGIN, MARGIN:-MARGIN]


def denoising(name: str, level: int, rng: np.random.Generator) -> Problem:
    truth, noise = photograph(name), NOISES[level]
    y = rng.normal(truth, noise)
    images = (restoration.denoise_tv_chambolle(y, weight) for weight in noise * np.geomspace(0.1, 2, 14))
    return Problem(truth, fitting(None, y), {"TV": images})


def deblurring(name: str, level: int, rng: np.random.Generator) -> Problem:
    A = Blur((SIDE - 10,) * 2, BELL)
    y = rng.normal(A @ (scene := photograph(name)), NOISES[level])
    filters = (
        functools.partial(restoration.wiener, psf=BELL, balance=own) for own in np.geomspace(1e-3, 30, 20)
    )
    return Problem(A.crop(scene), fitting(A, y), {"Wiener": (mirrored(each, y) for each in filters)})


def counts(name: str, level: int, rng: np.random.Generator) -> Problem:
    A = Blur((SIDE - 10,) * 2, BELL)
    y = rng.poisson((A @ (scene := PEAKS[level] * photograph(name))).clip(0)).astype(float)
    runs = (
        functools.partial(restoration.richardson_lucy, psf=BELL, num_iter=steps, clip=False)
        for steps in (1, 2, 3, 5, 8, 12, 18, 27, 40, 60)
    )
    ours = fitting(A, y, constraints=[sets.NonNegative()], likelihood="poisson")
    return Problem(A.crop(scene), ours, {"Richardson–Lucy": (mirrored(each, y) for each in runs)})


def inpainting(name: str, level: int, rng: np.random.Generator) -> Problem:
    truth = photograph(name)
    y, seen, D = rng.normal(truth, NOISES[level]), rng.random(truth.shape) < 0.5, Gradient(truth.shape)
    ours = fitting(None, y, weights=seen)
    others = {
        "biharmonic": restoration.inpaint_biharmonic(y * seen, ~seen),
        "ours, `Quadratic` of the Laplacian": ours(prior=sets.Quadratic(D.H @ D))[1],
        "ours, `TotalGeneralizedVariation(0.3)`": ours(prior=sets.TotalGeneralizedVariation(0.3))[1],
    }
    return Problem(truth, ours, {key: iter([image]) for key, image in others.items()})


def demosaicing(name: str, level: int, rng: np.random.Generator) -> Problem:
    truth = photograph(name, colour=True)
    y, bayer = rng.normal(truth, NOISES[level]), np.zeros(truth.shape, bool)
    bayer[::2, ::2, 0] = bayer[::2, 1::2, 1] = bayer[1::2, ::2, 1] = bayer[1::2, 1::2, 2] = True
    planes = [restoration.inpaint_biharmonic((y * bayer)[..., n], ~bayer[..., n]) for n in range(3)]
    return Problem(
        truth, fitting(None, y, weights=bayer, channel_axis=-1), {"biharmonic": iter([np.dstack(planes)])}
    )


def measured(problem: Problem) -> dict[str, float]:
    def error(x: np.ndarray) -> float:
        return float(np.linalg.norm(x - problem.truth) / np.linalg.norm(problem.truth))

    began = time.perf_counter()
    result, image = problem.ours()
    figures = {"seconds": time.perf_counter() - began, "ours": error(image)}
    others = (
        problem.ours(strength=result.strength * 1.3**power)[1]
        for power in (-7, -5, -3, -2, -1, 1, 2, 3, 5, 7)
    )
    figures["best"] = min(figures["ours"], *map(error, others))
    return figures | {name: min(map(error, images)) for name, images in problem.peers.items()}


def run(task: Callable[..., Problem]) -> None:
    rng, names = np.random.default_rng(1), COLOUR if task is demosaicing else GREY
    rows = [measured(task(name, level, rng)) for name in names for level in range(len(NOISES))]
    table = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    seconds, ours = table.pop("seconds"), table["ours"]
    over = 100 * (ours / table.pop("best") - 1)
    print(f"\n### {task.__name__}: {np.median(seconds):.1f} s a fit\n")
    print(f"Over our best strength: {np.median(over):.1f} % at the median, {over.max():.1f} % at worst.\n")
    print("| | Mean error | At each noise level | Cases where it beats ours |\n|---|---|---|---|")
    for name, errors in table.items():
        levels = ", ".join(f"{own:.4f}" for own in errors.reshape(-1, len(NOISES)).mean(axis=0))
        print(
            f"| {name} | {errors.mean():.4f} | {levels} | {np.sum(errors < ours)} of {len(ours)} |",
            flush=True,
        )


if __name__ == "__main__":
    for each in (denoising, deblurring, counts, inpainting, demosaicing):
        if each.__name__ in (sys.argv[1:] or [each.__name__]):
            run(each)
