"""Problems from public parts: ``python -m benchmarks.composed [packaged brains products reweighted]``."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pylops
import scipy.io
import skimage

import cfpimaging as cfp
from cfpimaging import ct, mri, phantoms, sets
from cfpimaging.operators import (
    MaskedFourier,
    MultiCoil,
    NonuniformFourier,
    RadialFourier2D,
    Wavelet,
    as_operator,
)

from .mri_faults import a_brain
from .timing import race, report

SIDE = 256
STEPS = (0.03, 0.01, 0.1, 0.003, 0.3, 0.001, 1.0)  # the peer's, for images of brightness 1


def error(x: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(x - truth) / np.linalg.norm(truth))


def noisy(y: np.ndarray, share: float) -> tuple[np.ndarray, float]:
    """`y` with noise of this share of its norm, and the noise's norm."""
    rng = np.random.default_rng(0)
    noise = rng.normal(size=y.shape) + (1j * rng.normal(size=y.shape) if np.iscomplexobj(y) else 0)
    radius = share * float(np.linalg.norm(y))
    return (y + radius / np.linalg.norm(noise) * noise).astype(y.dtype), radius


def packaged() -> None:
    """`fit` on the operator that `mri.reconstruct` or `ct.reconstruct` would build."""
    truth = phantoms.shepp_logan(SIDE, np.float32)
    maps, mask = mri.simulated_maps(truth.shape, 8), mri.line_mask(truth.shape, 4, center=24)
    kspace = np.zeros(maps.shape, np.complex64)
    kspace[:, mask] = y = noisy(MultiCoil(maps, MaskedFourier(mask)) @ truth, 0.03)[0]

    def by_hand(prior: Any) -> Any:
        return lambda: cfp.fit(MultiCoil(maps, MaskedFourier(mask)), y, prior)

    coils = {
        "mri.reconstruct, given the maps": lambda: mri.reconstruct(kspace, mask, maps=maps),
        "fit, L1(Wavelet)": by_hand(sets.L1(Wavelet(truth.shape))),
        "fit, mri.wavelet_prior": by_hand(mri.wavelet_prior),
    }
    geometry = ct.ParallelBeam(degrees=np.arange(45) * 4, center=(SIDE - 1) / 2)
    sinogram = noisy(phantoms.shepp_logan_sinogram(geometry, SIDE).astype(np.float32), 0.02)[0]
    rays = {
        "ct.reconstruct, given the centre": lambda: ct.reconstruct(sinogram, geometry),
        "fit": lambda: cfp.fit(
            geometry.projector(SIDE), sinogram, sets.TotalVariation(), [sets.NonNegative()]
        ),
    }
    for title, entrants in (("MRI, 8×256×256", coils), ("CT, 256×256 from 45 views", rays)):
        rows = {
            name: (time, f"{r.status}, error {error(r.x, truth):.4f}")
            for name, (time, r) in race(entrants).items()
        }
        report(f"By hand and packaged: {title}", rows)


def brains() -> None:
    """As `packaged`, for real scans of 256² and 128² pixels. They need CFPIMAGING_DATA."""
    if not (folder := os.environ.get("CFPIMAGING_DATA")):
        return
    head = scipy.io.loadmat(Path(folder, "mri-larson-1ch/se_t1_sag_data.mat"))["data"]
    for name, full in (("one coil", head[None].astype(np.complex64)), ("16 coils", a_brain())):
        mask, truth = mri.line_mask(full.shape[1:], 3), mri.zero_filled(full)
        maps, prior = mri.coil_maps(full * mask), sets.L1(Wavelet(mask.shape))
        entrants = {
            "mri.reconstruct, given the maps": lambda: mri.reconstruct(full * mask, mask, maps=maps),
            "fit, L1(Wavelet)": lambda: cfp.fit(MultiCoil(maps, MaskedFourier(mask)), full[:, mask], prior),
        }
        rows = {
            key: (time, f"error {error(abs(r.x), truth):.4f}") for key, (time, r) in race(entrants).items()
        }
        report(f"By hand and packaged: {name}, {mask.shape}", rows)


def operators(shape: tuple[int, int]) -> Iterator[tuple[str, Any, float]]:
    """A name, an operator, and its noise as a share of the data."""
    taps, size = np.exp(-(np.arange(-6, 7) ** 2) / (2 * 1.8**2)), shape[0] * shape[1]
    yield (
        "Blur",
        pylops.signalprocessing.Convolve2D(shape, np.outer(taps, taps) / taps.sum() ** 2, (6, 6)),
        0.015,
    )
    seen = np.sort(np.random.default_rng(0).choice(size, size * 3 // 10, False))
    yield "Inpainting", pylops.Restriction(size, seen), 0.05
    yield "CT projector", ct.ParallelBeam(degrees=np.arange(60) * 3).projector(shape[0]), 0.01
    yield "MultiCoil", MultiCoil(mri.simulated_maps(shape, 4), MaskedFourier(mri.line_mask(shape, 3))), 0.03
    yield (
        "NonuniformFourier",
        NonuniformFourier(shape, mri.radial_trajectory(64, shape[0]), tolerance=1e-3),
        0.005,
    )


def counted(A: Any) -> list[int]:
    """Make `A` count its products, in the list's one entry. A pass over blocks is two."""
    count = [0]

    def counting(method: Any, cost: int) -> Any:
        def call(*arguments: Any, **options: Any) -> Any:
            count[0] += cost
            return method(*arguments, **options)

        return call

    A._matvec, A._rmatvec = counting(A._matvec, 1), counting(A._rmatvec, 1)
    if getattr(A, "has_block_pass", False):
        A.block_pass, A.block_bounds = counting(A.block_pass, 2), counting(A.block_bounds, 2)
    return count


def primal_dual(
    A: Any, y: np.ndarray, radius: float, f: Any, answer: np.ndarray, step: float, most: int
) -> int:
    """Products that Chambolle and Pock's method needs to come within 1 % of `answer`. Norms are free."""
    (prior,) = f.as_splits(answer)
    x = ahead = np.zeros_like(answer)
    u, p = np.zeros_like(y), prior.zeros(x)
    data_step, prior_step = 0.5 / (step * (1.03 * A.spectral_norm) ** 2), 0.5 / (step * prior.gain**2)
    for products in range(2, most, 2):
        v = u + data_step * (A.matvec(ahead.ravel()) - y)
        u = v * max(0, 1 - data_step * radius / np.linalg.norm(v))
        v = p + prior_step * prior.forward(ahead)
        p = v - prior_step * prior.prox(v / prior_step, 1 / prior_step)
        new = x - step * (A.rmatvec(u).reshape(x.shape) + prior.adjoint(p, x))
        new = new if np.iscomplexobj(new) else new.clip(0)
        x, ahead = new, 2 * new - x
        if error(x, answer) < 0.01:
            return products
    return most


def products() -> None:
    """Default `solve`, with all its checks and estimates counted, against the best of seven step sizes."""
    truth = skimage.transform.downscale_local_mean(skimage.data.camera() / 255, (512 // SIDE,) * 2)
    print("\n### Products by A and Aᴴ to come within 1 % of the answer, 256×256\n")
    print("| Operator | Prior | Status, iterations | Ours | Tuned primal-dual |\n|---|---|---|---|---|")
    for prior, f in (("TV", sets.TotalVariation()), ("Wavelets", sets.L1(Wavelet(truth.shape)))):
        for (name, A, share), (_, fresh, _) in zip(
            operators(truth.shape), operators(truth.shape), strict=True
        ):
            y, radius = noisy(A.matvec(truth.ravel()), share)
            others = [] if np.iscomplexobj(y) else [sets.NonNegative()]
            answer = cfp.solve([sets.Residual(A, y, radius), *others], minimize=f, shape=truth.shape)
            count, ours = counted(fresh), []

            def near(state: cfp.State) -> bool:
                ours.append(count[0])
                return error(state.x, answer.x) < 0.01

            cfp.solve([sets.Residual(fresh, y, radius), *others], minimize=f, shape=truth.shape, stop=near)
            peer, theirs = as_operator(A), 3000
            for step in STEPS:
                theirs = primal_dual(peer, y, radius, f, answer.x, step, theirs)
            print(
                f"| {name} | {prior} | {answer.status}, {answer.iterations} | {ours[-1]} | {theirs} |",
                flush=True,
            )


def reweighted() -> None:
    truth, A = phantoms.shepp_logan(128), RadialFourier2D((128, 128), lines=12)
    known, tv = [sets.Equations(A, A @ truth), sets.NonNegative()], sets.TotalVariation()
    entrants = {f.name: lambda f=f: cfp.solve(known, minimize=f) for f in (sets.Reweighted(tv), tv)}
    rows = {
        name: (time, f"{r.status}, error {error(r.x, truth):.2g}")
        for name, (time, r) in race(entrants, 1).items()
    }
    report("The 128×128 phantom from 12 lines", rows)


if __name__ == "__main__":
    for case in (packaged, brains, products, reweighted):
        if case.__name__ in (sys.argv[1:] or [case.__name__]):
            case()
