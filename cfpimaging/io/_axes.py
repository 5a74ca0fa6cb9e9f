"""Axes by name."""

import re
from collections.abc import Sequence

from .._core.advice import setting
from ._array import StoredArray, arranged, merged, squeezed
from ._errors import FileError

Axes = str | Sequence[str]

#: Axes that count separate images.
COUNTERS = ("slice", "frame", "contrast", "repetition", "set")
#: Other words for each axis. Any may take a plural s, hence "echoe".
_SYNONYMS = {
    "coil": ("c", "channel"),
    "slice": ("row",),
    "frame": ("time", "t"),
    "contrast": ("echo", "echoe"),
    "repetition": (),
    "set": (),
    "z": ("kz", "partition"),
    "y": ("ky", "line", "phase"),
    "x": ("kx", "readout", "read"),
    "spoke": ("shot", "arm", "interleaf"),
    "sample": (),
    "angle": ("theta", "view", "projection"),
    "column": ("col", "detector"),
}
_NAMES = {
    word + end: name for name, words in _SYNONYMS.items() for word in (name, *words) for end in ("", "s")
}


def parse(
    array: StoredArray, axes: Axes, needed: Sequence[str], optional: Sequence[str]
) -> tuple[StoredArray, list[str]]:
    """A name for each axis of the array, which is returned without axes of size 1 if those are not named."""
    words = re.findall(r"\w+", axes) if isinstance(axes, str) else list(axes)
    names = [_NAMES.get(word.lower(), word) for word in words]
    if "frame" not in optional:  # in CT, whatever counts images counts slices
        names = ["slice" if name in COUNTERS else name for name in names]
    once = [name for name in names if name not in COUNTERS]
    if not {*needed} <= {*names} <= {*needed, *optional} or len({*once}) < len(once):
        raise ValueError(
            f"axes must name {' and '.join(needed)}, and may name {', '.join(optional)}, each once; "
            f"got {','.join(words)}"
        )
    if len(names) not in (array.ndim, squeezed(array).ndim):
        named = setting("axes", ",".join(words)) + f" names {len(names)} axes"
        raise FileError(f"{array.source}: has shape {array.shape}, but " + named)
    return array if len(names) == array.ndim else squeezed(array), names


def in_order(array: StoredArray, names: Sequence[str], order: Sequence[str]) -> StoredArray:
    """The view (slice, *order). The axes that count images become one, and a missing axis has size 1."""
    outer = [axis for axis, name in enumerate(names) if name in COUNTERS]
    inner = [names.index(name) if name in names else None for name in order]
    return merged(arranged(array, [*outer, *inner]), len(outer))


def describe(array: StoredArray, names: Sequence[str]) -> str:
    return f"{array.source} {array.shape} read as ({', '.join(names)})"
