"""NeXus NXtomo: all frames in one array, told apart by ``image_key``."""

import numpy as np

from ._angles import angles_of
from ._array import taken
from ._contents import Contents, millimetres, named
from ._errors import FileError
from ._scans import CTScan

_PROJECTION, _FLAT, _DARK = 0, 1, 2


def entries(contents: Contents) -> dict[str, str]:
    """The detector group of each entry that has image keys."""
    found: dict[str, str] = {}
    for name in contents.arrays:
        parts = name.split("/")
        kind = contents.texts.get(f"{'/'.join(parts[:-1])}@NX_class", "NXdetector" * ("detector" in name))
        if parts[-1] == "image_key" and len(parts) > 3 and kind == "NXdetector":
            found.setdefault("/".join(parts[:-3]), "/".join(parts[:-1]))
    return found


def read(contents: Contents, entry: str, unit: str | None, find_angles: bool) -> CTScan:
    detector = entries(contents)[entry]
    frames = named(contents, f"{detector}/data")
    # Where it exists, this second list also marks the frames taken only for alignment.
    control = f"{detector}/image_key_control"
    keys = named(contents, control if control in contents.arrays else f"{detector}/image_key")[...].ravel()
    if frames.ndim != 3 or len(keys) != len(frames) or not (keys == _PROJECTION).any():
        raise FileError(
            f"{frames.source}: expected (frame, y, x) with an image_key for each frame, some of them 0; "
            f"got shape {frames.shape} and {len(keys)} keys, {(keys == _PROJECTION).sum()} of them 0"
        )
    views, flats, darks = (np.flatnonzero(keys == key) for key in (_PROJECTION, _FLAT, _DARK))
    notes = [f"{entry}: {len(views)} of {len(keys)} frames are projections"]
    degrees = None
    names = [
        name for name in contents.arrays if name.startswith(f"{entry}/") and name.endswith("/rotation_angle")
    ]
    if find_angles and names:
        name = min(names, key=lambda name: "sample" not in name)
        every = contents.arrays[name].size == len(keys)
        degrees, note = angles_of(contents, name, unit, views if every else None)
        notes.append(note)
    pitch, row_pitch = (
        millimetres(contents, f"{entry}/sample/{axis}_pixel_size")
        or millimetres(contents, f"{detector}/{axis}_pixel_size")
        for axis in "xy"
    )
    flat, dark = (taken(frames, indices) if len(indices) else None for indices in (flats, darks))
    return CTScan("NXtomo", taken(frames, views), degrees, flat, dark, pitch, row_pitch, notes=tuple(notes))
