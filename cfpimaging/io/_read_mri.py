"""An MRI scan from any of the formats."""

import math
from dataclasses import replace

import numpy as np

from . import _axes, _cfl, _fastmri, _trajectory
from ._array import Array, StoredArray, arranged, paired, squeezed
from ._axes import Axes
from ._contents import Contents, beside, choose, leaf, one_of, planes
from ._errors import FileError
from ._open import Source, open_source
from ._scans import MRIScan

_KSPACE = {"kspace", "ksp", "kdata", "kspacedata", "rawdata"}
_MAPS = {"maps", "smaps", "sens", "sensmaps", "sensitivities", "coilmaps", "csm", "mps"}
_MASK = {"mask", "samplingmask"}
_NOISE = {"noise", "noisescan"}
_MOST_COILS = 128

Found = tuple[Contents, str]  # an array, by its file and name


def _bart_axes(array: StoredArray, radial: bool) -> tuple[StoredArray, list[str]]:
    spatial = [axis for axis, size in enumerate(array.shape[: _cfl.COIL]) if size > 1]
    coil = [_cfl.COIL] * (array.ndim > _cfl.COIL)
    outer = [axis for axis in range(array.ndim - 1, _cfl.COIL, -1) if array.shape[axis] > 1]
    if len(spatial) not in ((1, 2) if radial else (2, 3)):
        expected = "(1, sample, spoke, coil)" if radial else "(x, y, z, coil), 2-D or 3-D"
        raise FileError(f"{array.source}: expected BART's {expected}, got {array.shape}; set axes=")
    names = ["sample", "spoke"][: len(spatial)] if radial else ["z", "y", "x"][-len(spatial) :]
    return arranged(array, [*spatial, *coil, *outer[::-1]]), [
        *names,
        *["coil"] * len(coil),
        *["slice"] * len(outer),
    ]


def _guess_axes(array: StoredArray, matlab: bool) -> list[str] | None:
    """The coils are the shortest of three axes: by far, or where this format usually has them."""
    if array.ndim == 2:
        return ["y", "x"]
    if array.ndim == 3:
        (least, coil), (second, _), _ = sorted((size, axis) for axis, size in enumerate(array.shape))
        if least <= _MOST_COILS and (2 * least <= second or (least < second and coil == 2 * matlab)):
            return [*["y", "x"][:coil], "coil", *["y", "x"][coil:]]
    return None


def _arrange(
    contents: Contents, name: str, axes: Axes | None, points: Array | None
) -> tuple[StoredArray, list[str]]:
    array, radial, matlab = contents.arrays[name], points is not None, "MATLAB" in contents.format
    if array.dtype.kind != "c" and array.ndim > 2 and array.shape[-1] == 2:
        array = paired(array)
    if axes is not None:
        needed, optional = (["sample"], ["spoke"]) if radial else (["y", "x"], ["z"])
        return _axes.parse(array, axes, needed, ["coil", *optional, "slice"])
    if contents.format == _cfl.FORMAT:
        return _bart_axes(array, radial)
    array = squeezed(array)
    names = _guess_axes(array, matlab) if points is None else _trajectory.name_axes(array, points)
    if names is not None:
        return array, names
    if array.ndim < 2 and not radial:
        raise FileError(
            f"{array.source}: has shape {array.shape}; k-space needs two axes or more, or trajectory="
        )
    inner = ["spoke", "sample"] if radial else ["y", "x"]
    example = [*["slice"] * (array.ndim - 3), "coil", *inner]
    example = [*inner, *example[-3::-1]] if matlab else example
    against = "" if points is None else f", against a trajectory of {points.shape[:-1]} points"
    raise FileError(
        f"{array.source}: cannot tell the axes of shape {array.shape} apart{against}; name them with "
        f"coil, slice, {'' if radial else 'z, '}{' and '.join(inner)}, as in axes={','.join(example)}"
    )


def _maps(found: Found, scan: MRIScan, names: list[str]) -> MRIScan:
    """Maps lie as the k-space does, or else have their coils first or last."""
    contents, name = found
    array, (slices, coils, *shape) = contents.arrays[name], scan.kspace.shape
    spatial, notes = ["z", "y", "x"][-len(shape) :], []
    if contents.format == _cfl.FORMAT:
        if array.ndim > _cfl.MAPS and array.shape[_cfl.MAPS] > 1:
            array = arranged(array, [None if axis == _cfl.MAPS else axis for axis in range(array.ndim)])
            notes.append("of BART's sets of maps, only the first is used")
        array, own = _bart_axes(array, False)
        orders = [own]
    else:
        array = squeezed(array)
        usual = [
            [*spatial, "coil"],
            [*spatial, "coil", "slice"],
            ["coil", *spatial],
            ["slice", "coil", *spatial],
        ]
        orders = [names, [name for name in names if name != "slice"], *usual, spatial]
    for order in orders:
        if len(order) == array.ndim and set(spatial) <= set(order) <= {*spatial, "coil", "slice"}:
            maps = _axes.in_order(array, order, ["coil", *spatial])
            fits = scan.trajectory is not None or list(maps.shape[2:]) == shape
            if fits and maps.shape[:2] in ((1, coils), (slices, coils)):
                return replace(
                    scan,
                    maps=maps if len(maps) > 1 else arranged(maps, range(1, maps.ndim)),
                    shape=maps.shape[2:] if scan.trajectory is not None else None,
                    notes=(*scan.notes, f"coil maps {_axes.describe(array, order)}", *notes),
                )
    raise FileError(
        f"{array.source}: coil maps of shape {contents.arrays[name].shape} do not match k-space "
        f"of shape {scan.kspace.shape[1:]}, coils first"
    )


def _mask(found: Found, scan: MRIScan) -> MRIScan:
    array, shape = found[0].arrays[found[1]], scan.kspace.shape[2:]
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
            note = f"mask {array.source} {array.shape} read as {form.shape}"
            return replace(scan, mask=np.broadcast_to(form, shape), notes=(*scan.notes, note))
    raise FileError(f"{array.source}: a mask of shape {array.shape} does not match k-space of shape {shape}")


def _noise(found: Found, scan: MRIScan) -> MRIScan:
    contents, name = found
    array, coils = contents.arrays[name], scan.kspace.shape[1]
    places = [axis for axis, size in enumerate(array.shape) if size == coils]
    if not places and coils > 1:
        raise FileError(f"{array.source}: noise samples of shape {array.shape} have no axis of {coils} coils")
    axis = places[0 if contents.format.startswith("NumPy") else -1] if places else 0
    noise = np.moveaxis(array[...], axis, 0).reshape(coils, -1)
    return replace(scan, noise=noise, notes=(*scan.notes, f"{array.source} is used for whitening"))


def _with_trajectory(scan: MRIScan, found: Found, points: Array, note: str, sample_first: bool) -> MRIScan:
    contents, name = found
    trajectory = _trajectory.aligned(contents.arrays[name].source, points, scan.kspace, sample_first)
    scan = replace(scan, trajectory=trajectory, notes=(*scan.notes, note))
    if contents.format == _cfl.FORMAT and abs(points).max() > 3.3:  # beyond ±π, so it can mean nothing else
        reach = abs(points).reshape(-1, 2).max(axis=0)
        reach = np.full(2, reach.max()) if reach.min() > 0.9 * reach.max() else reach
        scan = replace(scan, unit="grid", shape=tuple(2 * max(1, math.ceil(size - 1e-3)) for size in reach))
    return scan


def _opened(source: Source, what: str, usual: set[str]) -> Found:
    contents, variable = open_source(source)
    return contents, choose(contents, variable, what, usual)


def _standard(contents: Contents, variable: str | None) -> MRIScan | None:
    """The scan, if the file has a layout that says it all."""
    if contents.format != "HDF5":
        return None
    from . import _ismrmrd

    if (group := one_of(contents, _ismrmrd.groups(contents), variable, "ISMRMRD data sets")) is not None:
        return _ismrmrd.read(contents, group)
    return _fastmri.read(contents) if variable is None and _fastmri.matches(contents) else None


def read_mri(
    path: Source,
    *,
    variable: str | None = None,
    axes: Axes | None = None,
    trajectory: Source | None = None,
    maps: Source | None = None,
    mask: Source | None = None,
    noise: Source | None = None,
) -> MRIScan:
    """Open an MRI scan. The k-space stays in the file until it is indexed.

    Parameters
    ----------
    path : path
        ISMRMRD, fastMRI or any array file.
    variable : str, optional
        The array or ISMRMRD group, if there are several. ``"file:name"`` says the same, for any file here.
    axes : str, optional
        The array's axes, such as ``"y,x,coil"``, from coil, slice, z, y and x, or spoke and sample.
        By default they are found, and an ambiguous shape is an error.
    trajectory, maps, mask, noise : path, optional
        Files with these arrays. By default they are taken from `path`, if it has arrays of these names;
        when `variable` is given, only the trajectory is.
    """
    contents, variable = open_source(path, variable)
    roles = {"trajectory": _trajectory.NAMES, "maps": _MAPS, "mask": _MASK, "noise": _NOISE}
    given = dict(zip(roles, (trajectory, maps, mask, noise), strict=True))
    found = {
        role: _opened(file, f"the {role}", roles[role]) for role, file in given.items() if file is not None
    }
    scan = _standard(contents, variable)
    if scan is not None and axes is not None and scan.format == "ISMRMRD":
        raise ValueError(
            f"axes does not apply to {contents.path}: an ISMRMRD file says where each sample belongs"
        )
    names: list[str] = []
    if scan is None or axes is not None:
        others = {name for file, name in found.values() if file.path == contents.path}
        reserved = set().union(*roles.values()) - {"k"}
        candidates = [name for name in planes(contents) if name not in others and leaf(name) not in reserved]
        candidates = [name for name in candidates if contents.arrays[name].dtype.kind == "c"] or candidates
        only = contents.arrays if len(contents.arrays) == 1 else ()
        name = choose(contents, variable, "k-space", _KSPACE, candidates or only)
        for role in (roles.keys() if variable is None else {"trajectory"}) - found.keys():
            if (near := beside(contents, name, roles[role] - {"k"})) and contents.arrays[near].size > 1:
                found[role] = contents, near
        scan = None
    points, note = _trajectory.points_of(*found["trajectory"]) if "trajectory" in found else (None, "")
    if scan is None:
        array, names = _arrange(contents, name, axes, points)
        inner = ["spoke", "sample"] if points is not None else ["z", "y", "x"][("z" not in names) :]
        notes = [_axes.describe(array, names)]
        if array.dtype.kind != "c":
            notes.append("its values are real, though measured k-space is complex: is it an image?")
        scan = MRIScan(contents.format, _axes.in_order(array, names, ["coil", *inner]), notes=tuple(notes))
    if points is not None:
        if scan.kspace.ndim != 4:
            raise FileError(f"{contents.path}: is a 3-D Cartesian scan, to which a trajectory does not apply")
        first = [name for name in names if name in ("spoke", "sample")][:1] == ["sample"]
        scan = _with_trajectory(scan, found["trajectory"], points, note, first)
    elif scan.shape is not None and scan.trajectory is None:
        raise FileError(
            f"{contents.path}: is not Cartesian and stores no trajectory; give one with trajectory="
        )
    scan = _maps(found["maps"], scan, names) if "maps" in found else scan
    scan = _mask(found["mask"], scan) if "mask" in found else scan
    return _noise(found["noise"], scan) if "noise" in found else scan
