"""Coil maps from the middle of k-space (Uecker and others, "ESPIRiT", 2014).

Patches of the calibration data lie in a small subspace. In image space, the projection onto it is a
small matrix at each pixel, whose leading eigenvector holds the sensitivities. Those matrices vary slowly,
so they are formed only on a coarse grid: time and memory hardly grow with the image.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._core.checks import Array, Shape, norm
from ._coarse import along_axes, coarse_shape, fourier_matrix, interpolation

NARROWEST = 6  # samples of fully sampled centre, on every axis
_PATCH_OF_PLANE, _PATCH_OF_VOLUME = 5, 4  # samples a side, but at most a third of the centre and one more
#: A singular value counts as signal if its square is this many times what noise reaches. But the bar stays
#: between these shares of the largest one.
_OVER_NOISE, _THRESHOLDS = 1.5, (0.01, 0.2)
_LEVEL = 4  # noise alone keeps the median of the squares below this many times their lower quartile
_THIRD = 0.35  # and a third of them below (1 − this·√aspect)² times their mean
_CROP = 0.8  # an eigenvalue below this means no signal
_POWER_STEPS = 16  # of the power method; the second set gets half as many
_TINY = 1e-15  # a length that keeps a division finite; its square still fits in single precision
#: A pixel plainly shows something if it is this many times as bright as the emptiest few per cent. But the
#: bar stays between these shares of the brightest pixel.
_OVER_BACKGROUND, _EMPTY, _VISIBLE = 4, 5, (0.003, 0.1)
_UNEXPLAINED = 0.01  # of the calibration data: a second set that holds less is not worth trying
Coarse = tuple[Array, Array]  # a set of maps on the coarse grid, and its signal


def cartesian_calibration(kspace: Array, region: tuple[slice, ...]) -> tuple[Array, Shape]:
    """The fully sampled centre, and where zero frequency lies in it."""
    data, grid = kspace[:, *region], kspace.shape[1:]
    if any(have < min(NARROWEST, size) for have, size in zip(data.shape[1:], grid, strict=True)):
        raise ValueError(
            f"coil maps need a fully sampled centre of k-space, at least {NARROWEST} samples wide on every "
            f"axis and best 16 or more, but the centre here is {'×'.join(map(str, data.shape[1:]))}; "
            f"give maps, or include the calibration lines, with zero frequency at index n // 2"
        )
    return data.copy(), tuple(n // 2 - part.start for n, part in zip(grid, region, strict=True))


def espirit(data: Array, origin: Shape, shape: Shape, sets: int | None, noise: float) -> list[Coarse]:
    """Sets of maps from calibration `data`, to be `enlarged`. For None, a second comes if it holds signal.

    They have unit length at each pixel, and are zero outside the object. The first set takes on the phase
    of the low-resolution image, which leaves the unknown nearly real. The second is zero but where the coils
    see two things at once. `noise` is a bound on the deviation of a sample's noise, if one is known.
    """
    if not data.any():
        raise ValueError("coil maps need signal in the centre of k-space, but it is zero there; give maps")
    peak = float(abs(data).max())
    data, noise = data / peak, noise / peak
    coarse = coarse_shape(shape)
    matrices = _pixel_matrices(data, coarse, noise)
    blurred = _low_resolution(data, origin, coarse, np.hanning)
    first, eigenvalue = _leading_vectors(matrices, blurred, _POWER_STEPS)
    # Scant or noisy calibration data lower the eigenvalue; what is plainly there stays in any case.
    found = [(first, np.maximum(eigenvalue / _CROP, _visibility(blurred)))]
    if sets != 1 and len(data) > 1:
        matrices -= eigenvalue * first[:, None] * first.conj()
        sharp = _low_resolution(data, origin, coarse, np.ones)
        second, eigenvalue = _leading_vectors(matrices, _without(first, sharp), _POWER_STEPS // 2)
        found.append((_with_smooth_phase(second, eigenvalue > _CROP), eigenvalue / _CROP))
        if sets is None and not _holds_signal(enlarged(found, coarse)[1], data, sharp, noise):
            found.pop()
    return found


def local_maps(images: Array) -> Array:
    """One set of maps from coil images without aliasing: what the coils' values share around each pixel."""
    shape = images.shape[1:]
    coarse = coarse_shape(shape)
    means = [abs(interpolation(few, n)).T for few, n in zip(coarse, shape, strict=True)]
    images = images / abs(images).max()
    conjugates = images.conj()
    matrices = np.zeros((len(images), len(images), *coarse), images.dtype)
    for coil, image in enumerate(images):
        products = along_axes(means, image * conjugates[: coil + 1])
        matrices[coil, : coil + 1], matrices[: coil + 1, coil] = products, products.conj()
    strongest = np.einsum("ii...->i...", matrices).real.argmax(axis=0)
    start = np.take_along_axis(matrices, strongest[None, None], axis=1)[:, 0]
    vectors, _ = _leading_vectors(matrices, start, _POWER_STEPS)
    power = np.trace(matrices).real
    vectors = _with_smooth_phase(vectors, power >= power.mean())
    return enlarged([(vectors, np.full(coarse, np.inf))], shape)


def _leading_vectors(matrices: Array, start: Array, steps: int) -> tuple[Array, Array]:
    """Each pixel's leading eigenvector, by the power method, and its eigenvalue."""
    vectors = start / np.maximum(_length(start), _TINY)
    for _ in range(steps):
        vectors = np.einsum("ij...,j...->i...", matrices, vectors)
        eigenvalue = _length(vectors)
        vectors *= 1 / np.maximum(eigenvalue, _TINY)
    return vectors, eigenvalue


def _visibility(blurred: Array) -> Array:
    """Above 1 where the low-resolution coil images plainly show something."""
    brightness = _length(blurred)
    background = float(np.percentile(brightness, _EMPTY))
    return brightness / np.clip(_OVER_BACKGROUND * background, *np.multiply(_VISIBLE, brightness.max()))


def _without(maps: Array, values: Array) -> Array:
    """What the coils' `values` hold beside these `maps` of unit length."""
    return values - maps * (maps.conj() * values).sum(axis=0)


def _with_smooth_phase(vectors: Array, inside: Array) -> Array:
    """An eigenvector's phase is arbitrary. Here it is that of the one virtual coil that sees most of them."""
    seen = vectors[:, inside]
    coil = np.linalg.eigh(seen @ seen.conj().T)[1][:, -1]
    return vectors * np.exp(-1j * np.angle(np.tensordot(coil.conj(), vectors, 1)))


def enlarged(found: list[Coarse], shape: Shape) -> Array:
    """Orthonormal maps of this shape from coarse vectors, each kept where its signal is above 1."""
    maps = np.empty((len(found), len(found[0][0]), *shape), found[0][0].dtype)
    for index, (vectors, signal) in enumerate(found):
        stretch = [interpolation(old, new) for old, new in zip(signal.shape, shape, strict=True)]
        own = maps[index]
        for coil, coarse in zip(own, vectors, strict=True):  # one at a time, since a volume's are large
            coil[...] = along_axes(stretch, coarse)
        if index:
            own[...] = _without(maps[0], own)
        # Capped at an eigenvalue of 1, or bright pixels would ring into their neighbours.
        inside = along_axes(stretch, np.minimum(signal, 1 / _CROP)) > 1
        own *= inside / np.maximum(_length(own), _TINY)
    return maps


def _holds_signal(maps: Array, data: Array, sharp: Array, noise: float) -> bool:
    """Any second set explains its share of the noise, and with few coils that is much."""
    by_chance = noise * math.sqrt(data[0].size * np.mean(maps.any(axis=0))) / norm(data)
    return norm((maps.conj() * sharp).sum(axis=0)) / norm(sharp) > max(_UNEXPLAINED, 2 * by_chance)


def _pixel_matrices(data: Array, grid: Shape, noise: float) -> Array:
    """The projection onto the signal's subspace, as (coil, coil, *grid)."""
    coils, *sizes = data.shape
    widest = _PATCH_OF_VOLUME if len(sizes) > 2 else _PATCH_OF_PLANE
    kernel = tuple(min(widest, size // 3 + 1) for size in sizes)
    patches = sliding_window_view(data, kernel, tuple(range(1, data.ndim)))
    rows = np.moveaxis(patches, 0, len(sizes)).reshape(-1, coils * math.prod(kernel))
    basis = _leading_subspace(rows.T, noise)
    projection = (basis @ basis.conj().T).reshape(coils, *kernel, coils, *kernel)
    projection = np.moveaxis(projection, data.ndim, 1)
    # Only the offset between two places in a patch matters.
    offsets = np.zeros((coils, coils, *(2 * k - 1 for k in kernel)), data.dtype)
    for place in np.ndindex(kernel):
        window = (slice(k - 1 - p, 2 * k - 1 - p) for k, p in zip(kernel, place, strict=True))
        offsets[:, :, *window] += projection[..., *place]
    waves = [fourier_matrix(n, np.arange(1 - k, k)) / k for n, k in zip(grid, kernel, strict=True)]
    return along_axes(waves, offsets)


def _leading_subspace(columns: Array, noise: float) -> Array:
    """An orthonormal basis of the left singular vectors above the threshold, from the smaller Gram matrix."""
    tall = columns.shape[0] > columns.shape[1]
    power, vectors = np.linalg.eigh(columns.conj().T @ columns if tall else columns @ columns.conj().T)
    reach = _reach_of_noise(power, columns.shape, noise)
    kept = power > np.clip(_OVER_NOISE * reach, *np.square(_THRESHOLDS) * power[-1])
    return columns @ (vectors[:, kept] / np.sqrt(power[kept])) if tall else vectors[:, kept]


def _reach_of_noise(power: Array, shape: Shape, bound: float) -> float:
    """The largest of a Gram matrix's ascending eigenvalues that noise explains.

    By Marchenko and Pastur's law, noise spreads them up to (1 + √aspect)² times their mean. If the low ones
    are not level they hold signal too, and the `bound` on the noise's deviation may say more.
    """
    quarter, third, half = (float(power[len(power) // part]) for part in (4, 3, 2))
    root = math.sqrt(min(shape) / max(shape))
    reach = third * ((1 + root) / (1 - _THIRD * root)) ** 2
    return reach if half <= _LEVEL * quarter else min(reach, (bound * sum(map(math.sqrt, shape))) ** 2)


def _low_resolution(data: Array, origin: Shape, grid: Shape, taper: Callable[[int], Array]) -> Array:
    """The coil images that `data` gives under a window."""
    axes = zip(data.shape[1:], origin, grid, strict=True)
    waves = [fourier_matrix(n, np.arange(size) - zero) * taper(size + 2)[1:-1] for size, zero, n in axes]
    return along_axes(waves, data)


def _length(vectors: Array) -> Array:
    return np.sqrt(sum(abs(coil) ** 2 for coil in vectors))
