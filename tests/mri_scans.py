"""Simulated MRI scans, for the tests that need one."""

import numpy as np
from helpers import draw
from scipy import fft

import cfpimaging as cfp


def spectrum(images, inverse=False):
    """The centred, unitary transform over all axes but the first."""
    axes = tuple(range(1, images.ndim))
    transform = fft.ifftn if inverse else fft.fftn
    return fft.fftshift(transform(fft.ifftshift(images, axes), axes=axes, norm="ortho"), axes)


def noisy(data, deviation, seed=0):
    noise = draw(np.random.default_rng(seed), data.shape, complex)
    return (data + deviation / np.sqrt(2) * noise).astype(np.complex64)


def scan(shape=(64, 56), coils=4, acceleration=2.5, deviation=0.01):
    """The truth, the maps, a mask of lines, and k-space under it."""
    truth, maps = cfp.phantoms.shepp_logan(shape), cfp.mri.simulated_maps(shape, coils)
    mask = cfp.mri.line_mask(shape, acceleration, center=12)
    return truth, maps, mask, noisy(spectrum(maps * truth), deviation) * mask


def error(image, truth):
    """Of the magnitudes, with no rescaling."""
    return np.linalg.norm(abs(image) - abs(truth)) / np.linalg.norm(truth)


def scaled_error(image, reference):
    """Of the magnitudes inside the object, after the best overall scale."""
    inside = abs(reference) > 0.1 * np.percentile(abs(reference), 99)
    x, r = abs(image)[inside].astype(float), abs(reference)[inside]
    return error(x * (x @ r) / (x @ x), r)
