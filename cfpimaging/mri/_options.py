"""The keywords of `reconstruct`, and of the functions for series and stacks."""

import functools
from typing import Any

import numpy as np

from .._core.checks import checked_spacing, integer, number
from .._core.estimates import TOL
from ..pipeline import FITTING, Option, checked_prior
from ._corrections import CORRECTIONS
from ._corrections.joint_maps import JointMaps
from ._fitting import MAX_ITER
from ._pilot import Across
from ._prior import wavelet_prior


def _noise(noise: Any, name: str) -> Any:
    return noise if np.ndim(noise) else FITTING["noise"].check(noise, name)


def _prior(prior: Any, name: str) -> Any:
    return "wavelet" if prior is wavelet_prior else checked_prior(("wavelet", "tv"), prior, name)


OPTIONS = (
    FITTING["noise"].but(
        kind="float or array, optional",
        doc=FITTING["noise"].doc
        + " Or samples of noise alone, as (coil, sample), with which the coils are whitened.",
        check=_noise,
        flag="",  # the command's may also name a file
    ),
    Option(
        "radius",
        None,
        "float, optional",
        "The misfit ‖A x − y‖ to allow, over all coils and frames. For a trajectory, it is weighted by "
        "sampling density.",
        functools.partial(number, at_least=0),
        "--radius R",
        "the misfit to allow",
    ),
    Option(
        "prior",
        "wavelet",
        '"wavelet", "tv" or a function from `cfpimaging.sets`',
        "What to minimise.",
        _prior,
        "--prior NAME",
        "what to minimise: wavelet (the default) or tv",
    ),
    Option(
        "spacing",
        None,
        "tuple of float, optional",
        'The size of a voxel along each axis of the image, for ``prior="tv"``. Only the ratios count. '
        "Where a `voxel_size` is known, it is the default.",
        checked_spacing,
    ),
    *(
        FITTING[name]
        for name in ("constraints", "strength", "callback", "progress", "seed", "corrections", "outliers")
    ),
    FITTING["max_iter"].but(doc=f"The most iterations, those of the search included; by default {MAX_ITER}."),
    FITTING["tol"].but(
        check=functools.partial(number, above=0),
        doc=f"{FITTING['tol'].doc} By default {TOL:g}, and up to ten times that for a quiet series. "
        "With very little noise the run goes further, if `max_iter` leaves room.",
    ),
    *(step._option for step in CORRECTIONS[1:] if step._option),
    Option(
        "restore",
        True,
        "bool",
        "Data consistency: at the end, put back what the image leaves of the measured samples. It is never "
        "done under a `radius`, `constraints` or a prior of your own, which must hold of the image; and "
        "with your own `maps`, only if there are as many samples as pixels. In a series, it also fits "
        "again, from their own frame, small things that show in no other.",
        flag="--no-restore",
        help="do not put the measured samples back at the end",
    ),
    Option(
        "planes",
        None,
        "int, optional",
        "A large volume whose readout is fully sampled is solved in chunks of so many planes across it, by "
        "default 8 to 16. The readout's length solves it whole, as does a `radius`, a `callback`, "
        "`constraints` or another `prior`. Each chunk may take `max_iter` iterations. In a series it "
        "implies that the frames are solved alone.",
        functools.partial(integer, at_least=2),
        "--planes N",
        "of a volume, to solve together (default: 8 to 16)",
    ),
)
SERIES_OPTIONS = *OPTIONS, Across._option, JointMaps._option
