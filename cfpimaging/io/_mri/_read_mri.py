"""An MRI scan from any of the formats."""

from dataclasses import replace

import numpy as np

from ..._core.advice import setting
from ..._core.inputs import declared, recording
from .. import _axes
from .._array import Array, StoredArray, averaged, paired, squeezed, with_inputs
from .._axes import COUNTERS, Axes
from .._containers import _cfl
from .._contents import Contents, acquisition_tables, beside, choose, leaf, one_of, planes
from .._errors import FileError
from .._open import Source, open_source
from .._placement import Placement
from .._scans import MRIScan
from . import _companions, _fastmri, _frames, _trajectory, _twix
from ._acquisitions import NOISE, Acquisitions, flagged
from ._companions import Found
from ._readouts import assemble, noise_for
from ._spoke_frames import in_frames

KSPACE = {"kspace", "ksp", "kdata", "kspacedata", "rawdata"}
_MAPS = {"maps", "smaps", "sens", "sensmaps", "sensitivities", "coilmaps", "csm", "mps"}
_MASK = {"mask", "samplingmask"}
_NOISE = {"noise", "noisescan"}
_ROLES = {"trajectory": _trajectory.NAMES, "maps": _MAPS, "mask": _MASK, "noise": _NOISE}
_MOST_COILS = 128  # about the largest receive arrays; a longer axis is not guessed to be the coils


def _guess_axes(array: StoredArray, matlab: bool) -> list[str] | None:
    """The coils are the shortest of three axes: by far, or where this format usually has them."""
    if array.ndim == 2:
        return ["y", "x"]
    if array.ndim == 3:
        (least, coil), (second, _), _ = sorted((size, axis) for axis, size in enumerate(array.shape))
        usual = 2 if matlab else 0
        if least <= _MOST_COILS and (2 * least <= second or (least < second and coil == usual)):
            return [*["y", "x"][:coil], "coil", *["y", "x"][coil:]]
    return None


def _named_axes(
    contents: Contents, name: str, axes: Axes | None, points: Array | None, mask: Found | None
) -> tuple[StoredArray, list[str]]:
    """The k-space and a name for each of its axes: from the user, from BART's order, or from the shapes."""
    array, radial, matlab = contents.arrays[name], points is not None, "MATLAB" in contents.format
    if array.dtype.kind != "c" and array.ndim > 2 and array.shape[-1] == 2:
        array = paired(array)
    if axes is not None:
        needed, optional = (["sample"], ["spoke"]) if radial else (["y", "x"], ["z"])
        return _axes.parse(array, axes, needed, ["coil", *optional, *COUNTERS])
    if contents.format == _cfl.FORMAT:
        return _companions.bart_axes(array, radial)
    array = squeezed(array)
    names = _guess_axes(array, matlab) if points is None else _trajectory.name_axes(array, points)
    inner = ["spoke", "sample"] if radial else ["y", "x"]
    if names is None and points is not None:
        names = _trajectory.name_series_axes(array, points.shape[:-1], inner)
    elif names is None and mask is not None:
        names = _trajectory.name_series_axes(array, mask[0].arrays[mask[1]].shape, inner)
    if names is not None:
        return array, names
    if array.ndim < 2 and not radial:
        advice = "k-space needs two axes or more, or " + setting("trajectory")
        raise FileError(f"{array.source}: has shape {array.shape}; " + advice)
    example = [*["slice"] * (array.ndim - 3), "coil", *inner]
    example = [*inner, *example[-3::-1]] if matlab else example
    against = "" if points is None else f", against a trajectory of {points.shape[:-1]} points"
    raise FileError(
        f"{array.source}: cannot tell the axes of shape {array.shape} apart{against}; name them with "
        f"coil, slice, frame, {'' if radial else 'z, '}{' and '.join(inner)}, as in "
        + setting("axes", ",".join(example))
    )


def _group(contents: Contents, variable: str | None) -> str | None:
    """The ISMRMRD data set that is meant, if the file is of that format."""
    groups = [name.rpartition("/")[0] for name in acquisition_tables(contents)]
    return one_of(contents, groups, variable, "ISMRMRD data sets")


def _noise_readouts(contents: Contents, variable: str | None) -> Acquisitions | None:
    """The noise scan in a scanner's file; None if the file holds plain arrays."""
    if contents.format == _twix.FORMAT:
        return _twix.noise(contents, variable)
    if (group := _group(contents, variable)) is None:
        return None
    from . import _ismrmrd

    scans = _ismrmrd.readouts(contents, group)[0]
    return scans[flagged(scans.heads, NOISE)]


def _standard(
    contents: Contents, variable: str | None, noise: Acquisitions | None, has_trajectory: bool
) -> MRIScan | None:
    """The scan, if the file has a layout that says it all."""
    if contents.format == _twix.FORMAT:
        return assemble(_twix.FORMAT, *_twix.readouts(contents, variable), noise, has_trajectory)
    if (group := _group(contents, variable)) is not None:
        from . import _ismrmrd

        return assemble(_ismrmrd.FORMAT, *_ismrmrd.readouts(contents, group), noise, has_trajectory)
    is_fastmri = contents.format == "HDF5" and variable is None and _fastmri.matches(contents)
    return _fastmri.read(contents) if is_fastmri else None


def _find_arrays(contents: Contents, variable: str | None, found: dict[str, Found]) -> str:
    """The name of the k-space. The arrays that belong to it are added to `found`, by their roles."""
    others = {name for file, name in found.values() if file.path == contents.path}
    reserved = set().union(*_ROLES.values()) - {"k"}
    candidates = [name for name in planes(contents) if name not in others and leaf(name) not in reserved]
    candidates = [name for name in candidates if contents.arrays[name].dtype.kind == "c"] or candidates
    # An array called k is the k-space in some files, and the trajectory in others.
    pairs = [(k, name) for k in contents.arrays if leaf(k) == "k" for name in candidates if name != k]
    pairs = [pair for pair in pairs if _trajectory.is_trajectory_of(contents, *pair)]
    candidates = [name for name in candidates if name not in dict(pairs)]
    only = contents.arrays if len(contents.arrays) == 1 else ()
    name = choose(contents, variable, "k-space", KSPACE, candidates or only)
    for role in (_ROLES.keys() if variable is None else {"trajectory"}) - found.keys():
        if (near := beside(contents, name, _ROLES[role] - {"k"})) and contents.arrays[near].size > 1:
            found[role] = contents, near
    for k, samples in pairs:
        if samples == name:
            found.setdefault("trajectory", (contents, k))
    return name


@recording()
def read_mri(
    path: Source,
    *,
    variable: str | None = None,
    axes: Axes | None = None,
    trajectory: Source | None = None,
    maps: Source | None = None,
    mask: Source | None = None,
    noise: Source | None = None,
    spokes_per_frame: int | None = None,
) -> MRIScan:
    """Open an MRI scan. The k-space stays in the file until it is indexed.

    Parameters
    ----------
    path : path
        ISMRMRD, Siemens .dat, fastMRI or any array file.
    variable : str, optional
        The array, ISMRMRD group or Siemens measurement, if there are several. ``"file:name"`` says the
        same, for any file here.
    axes : str, optional
        The array's axes, such as ``"y,x,coil"``, from coil, slice, frame, echo, z, y and x, or
        spoke and sample.
        By default they are found, and an ambiguous shape is an error.
    trajectory, maps, mask, noise : path, optional
        Files with these arrays. By default they are taken from `path`, if it has arrays of these names;
        when `variable` is given, only the trajectory is. The noise may also be the noise scan in another
        ISMRMRD or Siemens file.
    spokes_per_frame : int, optional
        Cut each image's spokes into frames of so many, as suits a golden-angle scan.

    Returns
    -------
    MRIScan
        Its ``notes`` say how the file was read.

    Raises
    ------
    FileError
        If the file is damaged or holds no MRI scan, or if its parts do not fit together.

    References
    ----------
    S. J. Inati et al., "ISMRM Raw data format: a proposed standard for MRI raw datasets", Magnetic
    Resonance in Medicine 77, 2017.

    J. Zbontar et al., "fastMRI: an open dataset and benchmarks for accelerated MRI", arXiv:1811.08839, 2018.

    Examples
    --------
    Whatever the order in the file, the k-space comes as (slice, coil, ky, kx).

    >>> import tempfile
    >>> import numpy as np
    >>> from cfpimaging import io
    >>> path = tempfile.mkdtemp() + "/kspace.npy"
    >>> np.save(path, np.ones((16, 12, 4, 3), complex))
    >>> io.read_mri(path, axes="y,x,coil,slice").kspace.shape
    (3, 4, 16, 12)
    """
    contents, variable = open_source(path, variable)
    given = dict(zip(_ROLES, (trajectory, maps, mask, noise), strict=True))
    files = {role: open_source(file) for role, file in given.items() if file is not None}
    readouts = _noise_readouts(*files["noise"]) if "noise" in files else None
    if readouts is not None:
        del files["noise"]
    found = {
        role: (file, choose(file, name, f"the {role}", _ROLES[role])) for role, (file, name) in files.items()
    }
    scan = _standard(contents, variable, readouts, "trajectory" in found)
    if scan is not None and axes is not None and scan.format != "fastMRI":
        raise ValueError(
            f"axes does not apply to {contents.path}: {scan.format} data say where each sample belongs"
        )
    name = _find_arrays(contents, variable, found) if scan is None or axes is not None else None
    points, note = _trajectory.points_of(*found["trajectory"]) if "trajectory" in found else (None, "")
    if name is not None:
        averages = _companions.averages(contents, name, found.values()) if axes is None else 1
        if averages > 1:
            contents = replace(contents, arrays={name: averaged(contents.arrays[name], _cfl.AVERAGE)})
        array, names = _named_axes(contents, name, axes, points, found.get("mask"))
        on_grid = ["z", "y", "x"] if "z" in names else ["y", "x"]
        inner = on_grid if points is None else ["spoke", "sample"]
        notes = [_axes.describe(array, names)]
        if averages > 1:
            notes.append(f"its {averages} averages, along BART's axis {_cfl.AVERAGE}, are averaged")
        if array.dtype.kind != "c":
            notes.append("its values are real, though measured k-space is complex: is it an image?")
        kspace, placement = _axes.in_order(array, names, ["coil", *inner]), _frames.placement(array, names)
        scan = MRIScan(contents.format, kspace, notes=tuple(notes), placement=placement)
    else:
        assert scan is not None
        placement = scan.placement or Placement({"slice": range(len(scan.kspace))})
        scan, names = replace(scan, placement=placement), [*placement.frame_counters, "slice", "coil"]
        names += ["spoke", "sample"] if points is not None else _companions.inner_axes(scan)
    if points is not None:
        if scan.kspace.ndim != 4:
            raise FileError(f"{contents.path}: is a 3-D Cartesian scan, to which a trajectory does not apply")
        scan = _companions.with_trajectory(scan, found["trajectory"], points, note, names)
    elif scan.shape is not None and scan.trajectory is None:
        advice = "give one with " + setting("trajectory")
        raise FileError(f"{contents.path}: is not Cartesian and stores no trajectory; " + advice)
    scan = _companions.with_maps(found["maps"], scan, names) if "maps" in found else scan
    if "mask" in found:
        scan = _companions.with_mask(found["mask"], scan, names, contents.arrays[name].shape if name else ())
    if name is not None and scan.trajectory is None and scan.maps is None:
        scan = _frames.with_pooled_center(scan)
    if spokes_per_frame is not None:
        scan = in_frames(scan, spokes_per_frame)
    if readouts is not None and (name is not None or scan.noise is None):
        # An array has no dwell time to scale the noise to.
        samples = np.concatenate(noise_for(scan.kspace.shape[1], readouts).read("data"), axis=1)
        scan = replace(scan, noise=samples, notes=(*scan.notes, f"{readouts.path} is used for whitening"))
    elif "noise" in found:
        scan = _companions.with_noise(found["noise"], scan)
    return with_inputs(scan, declared())
