"""Record what a spread of small scans gives, so that moving code can be told from changing results.

python -m benchmarks.outputs before.npz     # the first run writes the file
python -m benchmarks.outputs before.npz     # later runs say what differs from it
"""

import json
import sys
from pathlib import Path

import numpy as np

from cfpimaging import ct, fit, mri, operators, phantoms, sets, volumes

_ROUNDING = 1e-4  # relative; the choice between two FFT libraries alone moves an image by less


def noisy(values, deviation):
    noise = np.random.default_rng(0).normal(0, deviation, (*values.shape, 2))
    if np.iscomplexobj(values):
        return (values + noise @ [1, 1j]).astype(np.complex64)
    return (values + noise[..., 0]).astype(np.float32)


def damaged(views):
    """With a drifting beam, a stripe, a zinger and a view without beam."""
    views = views + np.linspace(0.1, 0.2, len(views), dtype=views.dtype).reshape(-1, *[1] * (views.ndim - 1))
    views[..., 20] += 0.2
    views[7, ..., 30], views[11] = -1, 6
    return views


def ct_runs():
    lengths = {"source_origin": 150, "source_detector": 300, "pitch": 2}
    parallel = ct.ParallelBeam(degrees=np.arange(48) * 3.75)
    fan = ct.FanBeam(degrees=np.arange(48) * 7.5, **lengths)
    cone = ct.ConeBeam(degrees=np.arange(30) * 12, **lengths)

    def views(geometry, center):
        return noisy(0.05 * phantoms.shepp_logan_sinogram(geometry.with_center(center), 72, 56), 0.01)

    sound, stack = views(parallel, 37), np.stack([views(parallel, c) for c in np.linspace(35, 38, 10)], 1)
    ball = 0.04 * np.multiply.outer(np.hanning(24), np.pad(phantoms.shepp_logan(36), 6))
    frames = noisy(cone.with_center(24.5).projector((24, 48)) @ ball, 0.003)
    yield "parallel", lambda: ct.reconstruct(sound, parallel)
    yield "parallel, faults", lambda: ct.reconstruct(damaged(sound), parallel)
    yield "parallel, noise", lambda: ct.reconstruct(sound, parallel.with_center(37), 60, noise=0.02)
    yield "fan", lambda: ct.reconstruct(views(fan, 34), fan, constraints=sets.Box(upper=0.04))
    yield "fan, hardening", lambda: ct.reconstruct(views(fan, 34), fan, hardening=0.1, strength=0.05)
    yield "fbp", lambda: ct.fbp(*ct.correct(damaged(sound), parallel)[:2])
    yield "slices", lambda: np.stack([each.x for each in ct.reconstruct_slices(stack, parallel)])
    yield "stack", lambda: volumes.reconstruct_ct(1e4 * np.exp(-damaged(stack)), parallel, flat=1e4)
    yield "stack, fbp", lambda: volumes.reconstruct_ct(stack, parallel, fbp=True)
    yield "cone", lambda: ct.reconstruct(frames, cone)
    yield "cone, faults", lambda: ct.reconstruct(damaged(frames), cone)
    yield "cone, fbp", lambda: ct.fbp(*ct.correct(damaged(frames), cone)[:2])
    yield "cone, slabs", lambda: volumes.reconstruct_ct(frames, cone, chunk=12)


def mri_runs():
    head, maps = phantoms.shepp_logan(48), mri.simulated_maps((48, 48), 6)

    def spectrum(images, axes=(-2, -1)):
        shifted = np.fft.fftn(np.fft.ifftshift(images, axes), axes=axes, norm="ortho")
        return noisy(np.fft.fftshift(shifted, axes), 0.01)

    mask, spokes = mri.line_mask((48, 48), 2, center=12), mri.radial_trajectory(40, 96)
    kspace = spectrum(maps * head) * mask
    spiked = np.roll(kspace, 6, axis=2)
    spiked[:, np.flatnonzero(mask[:, 0])[2], 9] += 3
    late = spokes + 0.7 * np.diff(spokes, axis=1)[:, :1]
    radial = noisy(operators.MultiCoil(maps, operators.NonuniformFourier(head.shape, late)) @ head, 0.01)
    masks = np.stack([mri.line_mask((48, 48), 3, center=4, seed=frame) for frame in range(6)])
    series = spectrum(np.multiply.outer(np.linspace(1, 2, 6), maps * head)) * masks[:, None]
    block = np.multiply.outer(np.hanning(24), head[::2, ::2]) * mri.simulated_maps((24, 24, 24), 4)
    volume = spectrum(block, (1, 2, 3)) * mri.variable_density_mask((24, 24), 2, center=10)
    yield "lines", lambda: mri.reconstruct(kspace)
    yield "lines, faults", lambda: mri.reconstruct(spiked)
    yield "lines, maps", lambda: mri.reconstruct(kspace, maps=maps, prior="tv", noise=0.014)
    yield "spokes", lambda: mri.reconstruct(radial, trajectory=spokes, shape=head.shape)
    yield "series", lambda: mri.reconstruct_series(series)
    yield "series, alone", lambda: mri.reconstruct_series(series, maps=maps, across="none")
    yield "chunks", lambda: mri.reconstruct(volume, planes=8)
    yield "images", lambda: volumes.reconstruct_mri(np.stack([kspace, 2 * kspace]))
    yield "fit", lambda: fit(operators.MaskedFourier(mask), spectrum(head)[mask])


def outputs():
    """Each run's image, and what it says of it."""
    found = {}
    for name, run in (*ct_runs(), *mri_runs()):
        result = run()
        said = [getattr(result, field, None) for field in ("status", "warnings", "corrections")]
        found[name] = result if isinstance(result, np.ndarray) else result.x
        found[f"{name}: said"] = np.array(json.dumps(said, sort_keys=True))
    return found


if __name__ == "__main__":
    path, now = Path(sys.argv[1]), outputs()
    if not path.exists():
        np.savez(path, **now)
        sys.exit()
    differences = []
    for name, before in np.load(path).items():
        if before.dtype.kind == "U":
            differences += [f"{name} {before}\n  and now {now[name]}"] * (before != now[name]).item()
        elif (change := np.linalg.norm(now[name] - before) / np.linalg.norm(before)) > _ROUNDING:
            differences.append(f"{name}: the image differs by {change:.2%}")
    print("\n".join(differences) or "nothing differs")
    sys.exit(bool(differences))
