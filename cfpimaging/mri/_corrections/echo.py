"""Where the echo lies on the grid, when that is not the middle."""

import functools
import itertools
from typing import Any

import numpy as np

from ..._core import fft
from ..._core.checks import Array, Shape, middle, norm
from ...pipeline import Correction, Option
from .._arguments import switch_or_numbers
from .._maps import estimated_maps
from .._model import Model
from .._samples import Cartesian

NEAR = 2  # samples: the coils' own phases move the peak this far, and it does no harm
CANDIDATES = 300  # of the strongest samples: more than there are spikes
_HIGHER = 2  # times what lies in the middle, and what lies opposite
_CORE = 9  # samples a side in the middle of k-space, which hold most of an image without a linear phase
_MEANING = "its offset from the middle on each axis"


class Echo(Correction):
    _option = Option(
        "echo",
        True,
        "bool or tuple of int",
        "Find the peak of Cartesian k-space if it is not in the middle. Or give its offset on each axis.",
        functools.partial(switch_or_numbers, (2, 3), _MEANING),
        "--echo off|Y,X",
        "its offset from the middle",
    )

    def estimate(self, model: Model) -> dict[str, Any] | None:
        scan, given = model.scan, model.options["echo"]
        if not isinstance(scan, Cartesian):
            if given is not True:
                raise ValueError("echo describes Cartesian k-space, but there is a trajectory; leave it out")
            return None
        given = switch_or_numbers((len(scan.shape),), _MEANING, given, "echo")
        offset = find_echo(scan) if given is True else tuple(np.rint(given).astype(int).tolist())
        if offset is None or not any(offset):
            return None
        if model.maps is None and len(scan.samples) > 1:  # estimated maps take the smooth phase anyway
            return {"offset": offset, "maps": None, "phase": None}
        phase = linear_phase(offset, scan.shape, scan.samples.dtype)
        maps = estimated_maps(scan, 1) if model.maps is None else model.maps
        # The phase is in the user's maps already, or else in the image, where the prior would fight it.
        plain = (maps[0].conj() * scan.coil_images()).sum(axis=0)
        if model.is_ours and _core_norm(plain * phase.conj()) > _core_norm(plain):
            return {"offset": offset, "maps": maps, "phase": phase}
        return {"offset": offset, "maps": maps * phase.conj(), "phase": None}

    def apply(self, model: Any, finding: dict[str, Any]) -> Any:
        scan = model.scan.recentered(finding["offset"])
        return model._but(scan=scan, maps=finding["maps"], phase=finding["phase"])

    def report(self, finding: dict[str, Any]) -> dict[str, Any]:
        return {self.key: finding["offset"]}


def _core_norm(image: Array) -> float:
    return norm(fft.centred(image)[tuple(middle(n, min(n, _CORE)) for n in image.shape)])


def find_echo(scan: Cartesian) -> Shape | None:
    """The offset of the peak of k-space. Coil maps need the fully sampled lines, so it never leaves them."""
    offset = _peak_offset(scan.on_grid(np.linalg.norm(scan.samples, axis=0)))
    if offset is None or len(scan.samples) == 1:
        return offset
    # On an axis where the move would halve the fully sampled centre, it is not made.
    centers = (each.encoding.sampled_center() for each in (scan, scan.recentered(offset)))
    here, there = np.array([[part.stop - part.start for part in center] for center in centers])
    kept = np.where(2 * there < here, 0, offset)
    return tuple(kept.tolist()) if kept.any() else None


def _peak_offset(magnitudes: Array) -> Shape | None:
    """How many samples the peak of k-space lies from index n // 2 on each axis; None if it is near enough.

    A spike is a peak without shoulders. Stripes in the object give peaks on both sides of the middle.
    """
    shape = np.array(magnitudes.shape)
    center, peak = shape // 2, np.unravel_index(magnitudes.argmax(), magnitudes.shape)
    if (abs(peak - center) <= NEAR).all() or magnitudes.size <= CANDIDATES:
        return None
    strongest = np.argpartition(magnitudes.ravel(), -CANDIDATES)[-CANDIDATES:]
    places = np.transpose(np.unravel_index(strongest, magnitudes.shape))
    heights = _height(magnitudes, places)
    # The median is flat on top, so of the places that come near the best, the strongest is the peak.
    near_best = heights >= heights.max() / _HIGHER
    place = places[np.argmax(magnitudes.ravel()[strongest] * near_best)]
    offset = place - center
    at_edge = (abs(offset) >= shape // 2 - NEAR) | (abs(offset) <= NEAR)  # where opposites are neighbours
    rivals = _height(magnitudes, np.array([center, center if at_edge.all() else center - offset]))
    if (abs(offset) <= NEAR).all() or heights.max() <= _HIGHER * rivals.max():
        return None
    return tuple(np.where(abs(offset) > NEAR, offset, 0).tolist())


def _height(magnitudes: Array, places: Array) -> Array:
    """The median of each place and its nearest neighbours."""
    steps = np.array(list(itertools.product((-1, 0, 1), repeat=magnitudes.ndim)))
    around = (places[:, None] + steps) % magnitudes.shape
    return np.asarray(np.median(magnitudes[*np.moveaxis(around, -1, 0)], axis=1))


def linear_phase(offset: Shape, shape: Shape, dtype: np.dtype) -> Array:
    """The factor on an image that moves its k-space by `offset`."""
    waves = (np.exp(2j * np.pi * k * (np.arange(n) - n // 2) / n) for k, n in zip(offset, shape, strict=True))
    return functools.reduce(np.multiply.outer, (wave.astype(dtype) for wave in waves))
