"""The arrays that go with k-space: coil maps, masks, noise and trajectories, brought into line with it."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..._core.advice import setting
from .. import _axes
from .._array import Array, Shape, StoredArray, arranged, in_memory, squeezed, taken
from .._axes import COUNTERS
from .._containers import _cfl
from .._contents import Contents
from .._errors import FileError
from .._scans import MRIScan
from . import _frames, _trajectory

Found = tuple[Contents, str]  # an array, by its file and name

_SAME_REACH = 0.9  # spokes seldom lie right on an axis, so reaches within a tenth are taken as one
_ROUNDING = 1e-3  # of a step of the grid: a reach of 64.0001 asks for no larger image than 64 does


def bart_axes(array: StoredArray, radial: bool) -> tuple[StoredArray, list[str]]:
    """A BART array without its idle axes, and the names of the others."""
    spatial = [axis for axis, size in enumerate(array.shape[: _cfl.COIL]) if size > 1]
    coil = [_cfl.COIL] if array.ndim > _cfl.COIL else []
    outer = _cfl.counters(array.shape)
    if len(spatial) not in ((1, 2) if radial else (2, 3)):
        expected = "(1, sample, spoke, coil)" if radial else "(x, y, z, coil), 2-D or 3-D"
        raise FileError(
            f"{array.source}: expected BART's {expected}, got {array.shape}; set " + setting("axes")
        )
    names = ["sample", "spoke"][: len(spatial)] if radial else ["z", "y", "x"][-len(spatial) :]
    return arranged(array, [*spatial, *coil, *outer]), [*names, *["coil"] * len(coil), *outer.values()]


def averages(contents: Contents, name: str, companions: Iterable[Found]) -> int:
    """How many averages a BART array holds. If each has its own trajectory, mask or maps, they are frames."""

    def count(file: Contents, name: str) -> int:
        shape = file.arrays[name].shape
        return shape[_cfl.AVERAGE] if file.format == _cfl.FORMAT and len(shape) > _cfl.AVERAGE else 1

    return 1 if any(count(*found) > 1 for found in companions) else count(contents, name)


def with_maps(found: Found, scan: MRIScan, names: list[str]) -> MRIScan:
    """Maps lie as the k-space does, or else have their coils first or last."""
    contents, name = found
    array = contents.arrays[name]
    if contents.format != _cfl.FORMAT or array.ndim <= _cfl.MAPS or array.shape[_cfl.MAPS] == 1:
        return _with_one_set(found, array, scan, names)
    others = [axis for axis in range(array.ndim) if axis != _cfl.MAPS]
    sets = arranged(array, [_cfl.MAPS, *others])
    back = [*range(1, _cfl.MAPS + 1), 0, *range(_cfl.MAPS + 1, array.ndim)]
    first, second = (
        _with_one_set(found, arranged(taken(sets, np.array([index])), back), scan, names) for index in (0, 1)
    )
    which = "both of BART's" if len(sets) == 2 else "BART's first two"
    note = f"{which} sets of maps are used"
    return replace(first, second_maps=second.maps, notes=(*first.notes, note))


def _with_one_set(found: Found, array: StoredArray, scan: MRIScan, names: list[str]) -> MRIScan:
    """`scan` with `array` as its maps, read in the first order of axes that fits the k-space."""
    contents, name = found
    slices, coils, *shape = scan.kspace.shape
    ndim = len(shape) if scan.trajectory is None else scan.trajectory.shape[-1]
    spatial = ["z", "y", "x"][-ndim:]
    if contents.format == _cfl.FORMAT:
        array, own = bart_axes(array, radial=False)
        orders = [own]
    else:
        array = squeezed(array)
        usual = [
            [*spatial, "coil"],
            [*spatial, "coil", "slice"],
            ["coil", *spatial],
            ["slice", "coil", *spatial],
        ]
        without_frames = [name for name in names if name == "slice" or name not in COUNTERS]
        orders = [
            names,
            without_frames,
            [name for name in without_frames if name != "slice"],
            *usual,
            spatial,
        ]
    for order in orders:
        if len(order) == array.ndim and set(spatial) <= set(order) <= {*spatial, "coil", *COUNTERS}:
            maps = _axes.in_order(array, order, ["coil", *spatial])
            if scan.placement and 1 < len(maps) == scan.placement.slices.max() + 1 < slices:
                maps = taken(maps, scan.placement.slices)  # all frames of a slice share them
            fits = scan.trajectory is not None or list(maps.shape[2:]) == shape
            if fits and maps.shape[:2] in ((1, coils), (slices, coils)):
                return replace(
                    scan,
                    maps=maps if len(maps) > 1 else arranged(maps, range(1, maps.ndim)),
                    shape=maps.shape[2:] if scan.trajectory is not None else None,
                    notes=(*scan.notes, f"coil maps {_axes.describe(array, order)}"),
                )
    raise FileError(
        f"{array.source}: coil maps of shape {contents.arrays[name].shape} do not match k-space "
        f"of shape {scan.kspace.shape[1:]}, coils first"
    )


def inner_axes(scan: MRIScan) -> list[str]:
    """The names of the axes of one coil's k-space."""
    if scan.trajectory is not None:
        return ["spoke", "sample"]
    return ["z", "y", "x"] if scan.kspace.ndim == 5 else ["y", "x"]


def _changing_mask(found: Found, scan: MRIScan, names: list[str], kspace: Shape) -> Array | None:
    """A mask for each image, if the array is one. `kspace` is the shape that the k-space has in its file."""
    contents, name = found
    mask, inner = contents.arrays[name][...] != 0, inner_axes(scan)
    if contents.format == _cfl.FORMAT:
        counters = _cfl.counters(mask.shape)
        spatial = [axis for axis, size in enumerate(kspace[: _cfl.COIL]) if size > 1]
        own = [name for name in names if name in inner]
        if not counters or len(own) != len(spatial):
            return None
        forms = [(arranged(in_memory(name, mask), [*spatial, *counters])[...], [*own, *counters.values()])]
    else:
        orders = [
            *_frames.orders(names, inner),
            *_frames.orders(names, inner[:-1]),
            [inner[-2], *_frames.outer(names)],
        ]
        forms = [(form, order) for form in (mask, mask.squeeze()) for order in orders]
    for form, order in forms:
        if form.ndim == len(order) and (spread := _frames.for_each_image(form, order, scan, inner)):
            masks, entry_of_image = spread
            return np.broadcast_to(masks[entry_of_image], (len(scan.kspace), *scan.kspace.shape[2:]))
    return None


def _fixed_mask(array: StoredArray, shape: Shape) -> Array | None:
    """One mask for all images, in a form that broadcasts to `shape`; None if the array has no such form."""
    mask = array[...] != 0
    # BART keeps axes of size 1, and a list of lines has only one axis.
    forms = [mask, mask.squeeze()]
    if mask.ndim == 1 and mask.size == shape[-2]:
        forms.insert(0, mask[:, None])
    if mask.squeeze().ndim == len(shape) - 1 == 2:
        forms.append(mask.squeeze()[..., None])
    for form in forms:
        if form.ndim <= len(shape) and all(
            a in (1, b) for a, b in zip(form.shape[::-1], shape[::-1], strict=False)
        ):
            return form
    return None


def with_mask(found: Found, scan: MRIScan, names: list[str], kspace: Shape) -> MRIScan:
    """`scan` with one mask for all its images, or else with one for each."""
    array, shape = found[0].arrays[found[1]], scan.kspace.shape[2:]
    changes = found[0].format == _cfl.FORMAT and _cfl.counters(array.shape)
    if not changes and (mask := _fixed_mask(array, shape)) is not None:
        note = f"mask {array.source} {array.shape} read as {mask.shape}"
        return replace(scan, mask=np.broadcast_to(mask, shape), notes=(*scan.notes, note))
    if (mask := _changing_mask(found, scan, names, kspace)) is not None:
        note = f"mask {array.source} {array.shape} read as one for each image"
        return replace(scan, mask=mask, notes=(*scan.notes, note))
    many = f"{len(scan.kspace)} images of " if len(scan.kspace) > 1 else ""
    raise FileError(
        f"{array.source}: a mask of shape {array.shape} does not match k-space of {many}shape {shape}"
    )


def with_noise(found: Found, scan: MRIScan) -> MRIScan:
    """`scan` with noise samples. If two axes could be the coils: in NumPy the first, else the last."""
    contents, name = found
    array, coils = contents.arrays[name], scan.kspace.shape[1]
    places = [axis for axis, size in enumerate(array.shape) if size == coils]
    if not places and coils > 1:
        raise FileError(f"{array.source}: noise samples of shape {array.shape} have no axis of {coils} coils")
    axis = places[0 if contents.format.startswith("NumPy") else -1] if places else 0
    noise = np.moveaxis(array[...], axis, 0).reshape(coils, -1)
    return replace(scan, noise=noise, notes=(*scan.notes, f"{array.source} is used for whitening"))


def _aligned(found: Found, points: Array, scan: MRIScan, names: list[str]) -> StoredArray:
    """The points in the order of the samples: one trajectory for all images, or else one for each."""
    contents, name = found
    array, inner = contents.arrays[name], ["spoke", "sample"]
    orders = [order for order in _frames.orders(names, inner) if "coil" not in order]
    if contents.format == _cfl.FORMAT and (counters := _cfl.counters(array.shape)):
        # One spoke a frame is usual here, and that axis is gone from the points.
        own = [name for name, size in zip(inner[::-1], array.shape[1:], strict=False) if size > 1]
        orders = [[*own, *counters.values()]]
    else:
        sample_first = [name for name in names if name in inner][:1] == ["sample"]
        trajectory = _trajectory.aligned(array.source, points, scan.kspace, sample_first)
        if trajectory is not None:
            return trajectory
    for order in (order for order in orders if len(order) == points.ndim - 1):
        spread = _frames.for_each_image(points, order, scan, inner)
        if spread and spread[0].shape[1:3] == scan.kspace.shape[2:]:
            return taken(in_memory(array.source, spread[0]), spread[1])
    images, _, spokes, samples = scan.kspace.shape
    many = f"{images} images of " if images > 1 else ""
    raise FileError(
        f"{array.source}: has {points.shape[:-1]} points, but the k-space has "
        f"{many}{spokes} spokes of {samples} samples"
    )


def with_trajectory(scan: MRIScan, found: Found, points: Array, note: str, names: list[str]) -> MRIScan:
    """`scan` with these points. If they are in steps of the grid, their reach gives the image's shape."""
    contents, trajectory = found[0], _aligned(found, points, scan, names)
    scan = replace(scan, trajectory=trajectory, notes=(*scan.notes, note))
    if contents.format == _cfl.FORMAT and abs(points).max() > _trajectory.MOST_RADIANS:
        reach = abs(points).reshape(-1, points.shape[-1]).max(axis=0)
        reach = np.full(len(reach), reach.max()) if reach.min() > _SAME_REACH * reach.max() else reach
        scan = replace(
            scan, unit="grid", shape=tuple(2 * max(1, math.ceil(size - _ROUNDING)) for size in reach)
        )
    return scan
