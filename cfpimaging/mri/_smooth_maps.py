"""Coil maps as polynomials, which are too stiff to take in a ghost as ESPIRiT's do."""

import numpy as np
from numpy.polynomial.legendre import legvander

from .._core.checks import Array, Shape
from ._coarse import along_axes

FIRST_DEGREE = 3  # before there is an image to go by
_STIFFNESS = 1e-7  # times a term's degree to the fourth: it keeps the maps tame where there is no signal


def curves(shape: Shape, degree: int) -> list[Array]:
    """For each axis, Legendre's polynomials as (pixel, degree)."""
    return [legvander((np.arange(n) - n // 2) / (n / 2), degree) for n in shape]


def used_terms(ndim: int, degree: int) -> Array:
    """As (term, axis): the degrees on each axis."""
    return np.argwhere(np.indices((degree + 1,) * ndim).sum(axis=0) <= degree)


def solved_terms(gram: Array, products: Array, used: Array) -> Array:
    """(coil, degree, degree, ...), from normal equations whose right sides are (coil, term)."""
    gram = gram + np.diag(_STIFFNESS * (gram[0, 0].real or 1) * (1 + used.sum(axis=1)) ** 4)
    terms = np.zeros((len(products), *used.max(axis=0) + 1), products.dtype)
    terms[:, *used.T] = np.linalg.solve(gram, products.T).T
    return terms


def fitted_terms(products: Array, power: Array, degree: int) -> Array:
    """Of the maps that bring an image x nearest to coil images z, given z·x̄ and |x|²."""
    used, own = used_terms(power.ndim, degree), [each.T for each in curves(power.shape, degree)]
    pairs = along_axes(
        [(each[:, None] * each).reshape(-1, each.shape[1]) for each in own], power.astype(float)
    )
    gram = pairs[*(used.T[:, :, None] * (degree + 1) + used.T[:, None])]
    return solved_terms(gram, along_axes(own, products)[:, *used.T], used)


def first_terms(images: Array) -> Array:
    """From coil images, over their root sum of squares in the phase of the strongest virtual coil."""
    flat = images.reshape(len(images), -1)
    strongest = np.linalg.eigh(flat @ flat.conj().T)[1][:, -1].conj() @ flat
    image = (np.linalg.norm(flat, axis=0) * np.exp(1j * np.angle(strongest))).reshape(images.shape[1:])
    return fitted_terms(images * image.conj(), abs(image) ** 2, FIRST_DEGREE)


def maps_of(terms: Array, shape: Shape) -> Array:
    """One set of unit length, as (1, coil, ...)."""
    maps = along_axes(curves(shape, terms.shape[1] - 1), terms)
    return (maps / np.maximum(np.linalg.norm(maps, axis=0), np.finfo(maps.dtype).tiny))[None]
