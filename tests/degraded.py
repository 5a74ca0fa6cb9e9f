"""Noisy measurements of one picture by several kinds of operator."""

import numpy as np
import pylops
import skimage
from helpers import draw

from cfpimaging import ct, mri, sets
from cfpimaging.operators import MaskedFourier, MultiCoil, NonuniformFourier

PICTURE = skimage.transform.resize(skimage.data.camera(), (48, 48))
TV, POSITIVE = sets.TotalVariation(), sets.NonNegative()
KINDS = ("blur", "holes", "views", "coils", "spokes", "random")


def degraded(kind, seed=0):
    """The operator, the data, the other arguments of `fit`, and the truth."""
    rng, truth, shape = np.random.default_rng(seed), PICTURE, PICTURE.shape
    options = {"prior": TV, "constraints": [POSITIVE], "shape": shape}
    if kind == "blur":
        bell = np.exp(-(np.arange(-3, 4) ** 2) / 3)
        A, noise = (
            pylops.signalprocessing.Convolve2D(shape, np.outer(bell, bell) / bell.sum() ** 2, (3, 3)),
            0.02,
        )
    elif kind == "holes":
        A, noise = pylops.Restriction(truth.size, np.flatnonzero(rng.random(truth.size) < 0.5)), 0.1
    elif kind == "views":
        A, noise = ct.ParallelBeam(degrees=np.arange(24) * 7.5).projector(48), 0.01
    elif kind == "coils":
        A, noise = (
            MultiCoil(mri.simulated_maps(shape, 4), MaskedFourier(mri.line_mask(shape, 2, center=8))),
            0.05,
        )
    elif kind == "spokes":
        A, noise = NonuniformFourier(shape, mri.radial_trajectory(30, 48)), 0.01
    else:
        A, noise, options = pylops.MatrixMult(draw(rng, (200, 300))), 0.05, {"prior": sets.L1()}
        truth = draw(rng, 300) * (rng.random(300) < 0.05)
    y = A.matvec(truth.ravel())
    return A, y + noise * np.linalg.norm(y) / y.size**0.5 * draw(rng, y.shape, y.dtype), options, truth
