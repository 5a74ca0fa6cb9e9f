"""The keywords of `reconstruct`, and of the functions for stacks."""

import functools

from .._core.checks import choice, integer
from ..pipeline import FITTING, Option, checked_prior
from ._corrections import Axis, Drift, Hardening, Motion, Rings
from ._filtering import WINDOWS

MAX_ITER = 300  # a fit seldom takes a fifth as many passes

#: Those that `correct` takes too.
CORRECTING = (
    FITTING["corrections"],
    FITTING["outliers"],
    *(kind._option for kind in (Drift, Rings, Motion, Hardening)),
    Option(
        "nonnegative",
        True,
        "bool",
        "Whether the object only attenuates. If False, the image may be negative too, as in phase contrast.",
        flag="--allow-negative",
        help="let the image be negative, as in phase contrast",
    ),
)
OPTIONS = (
    *(FITTING[name] for name in ("noise", "strength", "constraints", "seed", "progress")),
    Option(
        "prior",
        "tv",
        '"tv" or a function from `cfpimaging.sets`',
        "What to minimise. If the object is wider than the image, a function without a shape of its own is "
        "given a larger grid.",
        functools.partial(checked_prior, ("tv",)),
        "--prior NAME",
        "what to minimise (default: tv)",
    ),
    FITTING["max_iter"].but(check=integer, doc=f"The most passes in one fit; by default {MAX_ITER}."),
    FITTING["tol"].but(doc=FITTING["tol"].doc + " By default 1e-3, and 2e-3 for a cone beam."),
    FITTING["callback"].but(doc="As for `cfpimaging.solve`. It follows the last fit, which uses all views."),
    *CORRECTING,
)
STACK_OPTIONS = (
    *OPTIONS,
    Axis._option,
    Option(
        "photon_weights",
        False,
        "bool",
        "Weigh the rays by ``ct.noise_weights``, so that those that metal starves count for little.",
        flag="--photon-weights",
        help="trust a ray by its counts, as behind metal",
    ),
    Option(
        "fbp",
        False,
        "bool",
        'Give the filtered back-projection of the corrected views, with the status "direct".',
        flag="--fbp",
        help="write the filtered back-projection of the corrected views",
    ),
    Option(
        "filter",
        "ramp",
        "str",
        "With `fbp`, as for ``ct.fbp``.",
        lambda value, name: choice(value, name, list(WINDOWS)),
        "--filter NAME",
        f"of --fbp, from the sharpest to the smoothest: {', '.join(WINDOWS)} (default: ramp)",
    ),
)
