"""ISMRMRD raw data: which acquisitions make which image, and on what grid."""

from dataclasses import replace

import numpy as np
from numpy.lib.recfunctions import repack_fields

from . import _mr_header
from ._acquisitions import Acquisitions, Grid, Spokes, flagged, kept
from ._array import Array, stacked
from ._contents import Contents
from ._errors import FileError, require_memory
from ._hdf5 import opened
from ._mr_header import Header
from ._scans import MRIScan

_NOISE, _CALIBRATION, _CALIBRATION_AND_IMAGING = 19, 20, 21
_AUXILIARY = (23, 24, 26, 27, 28, 29, 30, 31)  # navigators, phase correction, feedback, dummy scans
_COUNTERS = ("repetition", "set", "phase", "contrast", "slice")  # each value of these is another image
_BLOCK_BYTES = 1 << 25
_STEPS = ("kspace_encode_step_2", "kspace_encode_step_1")
_FIELDS = [
    *("flags", "number_of_samples", "active_channels", "discard_pre", "discard_post", "center_sample"),
    *("encoding_space_ref", "trajectory_dimensions", "sample_time_us", "idx"),
]


def groups(contents: Contents) -> list[str]:
    """The groups that hold a table of acquisitions."""
    tables = [name for name, cause in contents.unreadable.items() if "acquisitions" in cause]
    return [name.rpartition("/")[0] for name in tables]


def _acquisitions(contents: Contents, table: str) -> Acquisitions:
    with opened(contents.path) as file:
        dataset = file[table]
        require_memory(f"{contents.path}:{table}", dataset.shape, dataset.dtype)
        if not dataset.size or not dataset.id.get_storage_size():
            raise FileError(f"{contents.path}: holds no acquisitions")
        step = 1 + _BLOCK_BYTES // (dataset[len(dataset) // 2]["data"].nbytes + 1000)
        blocks = (dataset[start : start + step]["head"] for start in range(0, len(dataset), step))
        heads = np.concatenate([repack_fields(block[_FIELDS]) for block in blocks])
    return Acquisitions(contents.path.absolute(), table, np.arange(len(heads)), heads)


def _split(scans: Acquisitions) -> tuple[list[Acquisitions], tuple[str, ...], str]:
    """The acquisitions of each image, the images' labels, and a sentence on their order."""
    keys, which = np.unique(
        np.stack([scans.counter(name) for name in _COUNTERS], 1), axis=0, return_inverse=True
    )
    order = np.argsort(which.ravel(), kind="stable")
    frames = [scans[chosen] for chosen in np.split(order, np.cumsum(np.bincount(which.ravel()))[:-1])]
    varied = {i: count for i in range(len(_COUNTERS)) if (count := len(set(keys[:, i]))) > 1}
    labels = tuple(", ".join(f"{_COUNTERS[i]} {key[i]}" for i in varied) for key in keys)
    counts = " × ".join(f"{count} {_COUNTERS[i]}s" for i, count in varied.items())
    return (
        frames,
        labels,
        f"{counts}, each a separate image" + ", the last counter running fastest" * (len(varied) > 1),
    )


def _lines(scans: Acquisitions) -> Array:
    """One number for each (partition, line)."""
    return scans.counter(_STEPS[0]) << 16 | scans.counter(_STEPS[1])


def _place(steps: Array, size: float, center: float | None) -> tuple[int, int]:
    """The size of an axis, and the offset that puts `center` in its middle and all `steps` on it."""
    low, high = int(steps.min()), int(steps.max())
    size = max(int(size), high - low + 1)
    offset = 0 if center is None else size // 2 - int(center)
    return size, min(max(offset, -low), size - 1 - high)


def _related(frames: list[Acquisitions], pool: Acquisitions, names: tuple[str, ...]) -> list[Acquisitions]:
    """For each frame, those of `pool` that share its counters, as far as any do."""
    found: dict[tuple[int, ...], Acquisitions] = {}
    keys = [tuple(frame.counter(name)[0] for name in names) for frame in frames]
    for key in set(keys):
        found[key] = pool
        for name, value in zip(names, key, strict=True):
            if (same := found[key].counter(name) == value).any():
                found[key] = found[key][same]
    return [found[key] for key in keys]


def _calibration(scan: MRIScan, grid: Grid, imaging: Acquisitions, separate: Acquisitions) -> MRIScan:
    """`scan` with its reference lines, or with all its frames' lines where no one frame fills the centre."""
    if len(separate):
        note = f"{len(separate)} lines of a separate reference scan are used for the coil maps only"
        ends = [(int(separate.counter(step).min()), int(separate.counter(step).max())) for step in _STEPS]
        places = [
            _place(np.array(end), size, (sum(end) + 1) // 2)
            for end, size in zip(ends, grid.shape[1:3], strict=True)
        ]
        if tuple(size for size, _ in places) != grid.shape[1:3] or kept(separate.heads).max() > grid.shape[3]:
            raise FileError(
                f"{imaging.path}: the reference scan does not fit the encoded matrix {grid.shape[1:]}"
            )
        frames = _related(grid.frames, separate, ("slice", "contrast", "set", "repetition"))
        grid = replace(grid, frames=frames, offsets=(places[0][1], places[1][1]))
    else:
        note = "no image has a full centre, so the coil maps come from all repetitions of a slice together"
        z, y = (size // 2 - offset for size, offset in zip(grid.shape[1:3], grid.offsets, strict=True))
        center, frames = (
            (z << 16) + y + np.arange(-4, 4),
            _related(grid.frames, imaging, ("slice", "contrast", "set")),
        )
        alone, together = (
            all(np.isin(center, _lines(one)).all() for one in some) for some in (grid.frames, frames)
        )
        if alone or not together or grid.shape[0] == 1:
            return scan
        grid = replace(grid, frames=frames)
    calibration = stacked(scan.kspace.source, scan.kspace.shape, np.complex64, grid)
    return replace(scan, calibration=calibration, notes=(*scan.notes, note))


def _cartesian(frames: list[Acquisitions], imaging: Acquisitions, encoding: Header) -> tuple[MRIScan, Grid]:
    encoded, view = encoding.sizes("encodedSpace/matrixSize"), encoding.sizes("encodedSpace/fieldOfView_mm")
    recon, shown = encoding.sizes("reconSpace/matrixSize"), encoding.sizes("reconSpace/fieldOfView_mm")
    (depth, dz), (height, dy) = (
        _place(
            imaging.counter(step),
            size,
            encoding.number(f"encodingLimits/{step.replace('ode', 'oding')}/center"),
        )
        for step, size in zip(_STEPS, encoded, strict=False)
    )
    if not np.ptp(imaging.counter(_STEPS[0])):  # some writers give the number of slices as z
        depth, dz = 1, -int(imaging.counter(_STEPS[0])[0])
    sizes = (depth, height, max(int(encoded[2]), int(kept(imaging.heads).max())))
    shape = (int(imaging.heads["active_channels"][0]), *sizes)
    require_memory(imaging.path, shape, np.complex64)
    # How much of the encoded field of view is meant to be seen; the rest is oversampling.
    parts = [b / a if a and b else 1 for a, b in zip(view, shown, strict=True)]
    if not (view[2] and shown[2]) and recon[2]:
        parts[2] = recon[2] / sizes[2]
    crop = tuple(min(size, max(1, round(size * part))) for size, part in zip(sizes, parts, strict=True))
    grid, flat = Grid(frames, shape, (dz, dy), crop[2]), depth == 1
    lines = imaging.counter(_STEPS[1])
    notes = [
        f"lines {lines.min()} to {lines.max()} placed at {lines.min() + dy} to {lines.max() + dy} of {height}"
    ]
    if crop[2] < sizes[2]:
        notes.append(f"readout oversampling removed: {sizes[2]} samples to {crop[2]}")
    if repeats := sum(len(frame) - len(np.unique(_lines(frame))) for frame in frames):
        notes.append(f"{repeats} acquisitions repeat a line of their image, and are averaged with it")
    whole = (len(frames), shape[0], *(*sizes[:2], crop[2])[flat:])
    scan = MRIScan(
        "ISMRMRD",
        stacked(str(imaging.path), whole, np.complex64, grid),
        crop=crop[flat:] if crop[:2] != sizes[:2] else None,
        voxel_size=tuple(a / size for a, size in zip(view, sizes, strict=True)) if all(view) else None,
        notes=tuple(notes),
    )
    return scan, grid


def _non_cartesian(frames: list[Acquisitions], imaging: Acquisitions, encoding: Header) -> MRIScan:
    source, heads = str(imaging.path), imaging.heads
    if np.ptp(imaging.counter(_STEPS[0])):
        raise FileError(f"{source}: is a 3-D non-Cartesian scan; only 2-D trajectories are supported")
    if np.ptp(kept(heads)) or len({len(frame) for frame in frames}) > 1:
        raise FileError(f"{source}: its spokes differ in length, or its images in their number of spokes")
    count, coils, spokes, samples = (
        len(frames),
        int(heads["active_channels"][0]),
        len(frames[0]),
        kept(heads)[0],
    )
    space = "reconSpace" if all(encoding.sizes("reconSpace/matrixSize")[1:]) else "encodedSpace"
    shape = tuple(map(int, encoding.sizes(f"{space}/matrixSize")[1:]))
    view = encoding.sizes(f"{space}/fieldOfView_mm")
    stored = (heads["trajectory_dimensions"] >= 2).all()
    return MRIScan(
        "ISMRMRD",
        stacked(source, (count, coils, spokes, samples), np.complex64, Spokes(frames, "data")),
        trajectory=stacked(source, (count, spokes, samples, 2), np.float32, Spokes(frames, "traj"))
        if stored
        else None,
        shape=shape if all(shape) else (int(samples),) * 2,
        voxel_size=(view[0], view[1] / shape[0], view[2] / shape[1]) if all((*view, *shape)) else None,
        notes=(f"{encoding.word('trajectory') or 'non-Cartesian'} scan of {spokes} readouts an image",),
    )


def _noise(scans: Acquisitions, frame: Acquisitions, bandwidth: float, cartesian: bool) -> Array:
    """Noise power grows with the bandwidth, which is one over the dwell time, and falls with averaging."""
    dwell = float(np.median(frame.heads["sample_time_us"]))
    averages = float(np.median(np.unique(_lines(frame), return_counts=True)[1])) if cartesian else 1
    powers = [(own / dwell if own > 0 and dwell > 0 else 1) for own in scans.heads["sample_time_us"].tolist()]
    blocks = zip(scans.read("data"), powers, strict=True)
    return np.concatenate([block * (power / bandwidth / averages) ** 0.5 for block, power in blocks], axis=1)


def read(contents: Contents, group: str) -> MRIScan:
    scans = _acquisitions(contents, f"{group}/data")
    header = _mr_header.parse(contents.texts.get(f"{group}/xml", ""))
    noise = scans[flagged(scans.heads, _NOISE)]
    usable = scans[~flagged(scans.heads, _NOISE, *_AUXILIARY) & (kept(scans.heads) > 0)]
    reference = flagged(usable.heads, _CALIBRATION) & ~flagged(usable.heads, _CALIBRATION_AND_IMAGING)
    if reference.all():
        raise FileError(
            f"{contents.path}: none of its {len(scans)} acquisitions is imaging data ({len(noise)} are noise)"
        )
    space = np.bincount(usable.heads["encoding_space_ref"][~reference]).argmax()
    encoding = next(iter(header.all("encoding")[space:]), header)
    here = usable.heads["encoding_space_ref"] == space
    apart = encoding.word("parallelImaging/calibrationMode") in ("separate", "external")
    imaging, separate = usable[here & ~(reference & apart)], usable[reference & (apart | ~here)]
    coils = np.unique([*imaging.heads["active_channels"], *separate.heads["active_channels"]])
    if len(coils) > 1 or not coils[0]:
        raise FileError(f"{contents.path}: its acquisitions have {' or '.join(map(str, coils))} coils")
    frames, labels, order = _split(imaging)
    kind = encoding.word("trajectory") or (
        "other" if imaging.heads["trajectory_dimensions"].any() else "cartesian"
    )
    if kind == "epi":
        raise FileError(f"{contents.path}: is an EPI scan, which needs regridding and ghost correction first")
    if kind == "cartesian":
        scan = _calibration(*_cartesian(frames, imaging, encoding), imaging, separate)
    else:
        scan = _non_cartesian(frames, imaging, encoding)
    notes = [*scan.notes, *[order] * (len(frames) > 1)]
    if left := len(scans) - len(noise) - len(imaging) - len(separate) * (kind == "cartesian"):
        notes.append(f"{left} acquisitions left out: navigators, corrections or other encodings")
    if len(noise := noise[noise.heads["active_channels"] == coils[0]]):
        # The receiver's filter lowers the noise only at the ends of the band, which narrowing cuts off.
        narrowed = kind == "cartesian" and any("oversampling" in note for note in notes)
        bandwidth = (narrowed and header.number("relativeReceiverNoiseBandwidth")) or 1
        scan = replace(scan, noise=_noise(noise, frames[0], bandwidth, kind == "cartesian"))
        notes.append(f"a noise scan of {kept(noise.heads).sum()} samples a coil is used for whitening")
    return replace(scan, labels=labels if len(frames) > 1 else None, notes=tuple(notes))
