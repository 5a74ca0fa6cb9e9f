"""From a scanner's readouts to a scan: which of them make which image, and on what grid."""

from dataclasses import replace

import numpy as np

from .. import _placement
from .._array import Array, stacked
from .._errors import FileError, require_memory
from .._placement import Placement
from .._scans import MRIScan
from . import _off_grid, _siemens
from ._acquisitions import (
    CALIBRATION,
    CALIBRATION_AND_IMAGING,
    COUNTERS,
    DIRECTIONS,
    LINE,
    NAVIGATOR,
    NOISE,
    PARTITION,
    STEPS,
    SURFACE_CORRECTION,
    Acquisitions,
    Grid,
    flagged,
    kept,
    whole_echo,
)
from ._frames import CENTER
from ._mr_header import Header

_AUXILIARY = (NAVIGATOR, 24, 26, 27, 28, 30, 31)  # phase correction, feedback, dummy scans
_ORTHONORMAL = 1e-3  # how far directions in single precision may be from that
_SPARE_SAMPLES = 0.05  # of a readout: scanners record a few more than the matrix needs
_LINES_A_PARTITION = 1 << 16  # the counters have 16 bits


def _located(frames: list[Acquisitions], header: Header) -> Placement:
    """The counters of each image, and its place in the patient if the file gives a proper one."""
    heads = np.concatenate([frame.heads[:1] for frame in frames])
    counters = {name: heads["idx"][name] for name in COUNTERS if np.ptp(heads["idx"][name])}
    counters = {"slice": heads["idx"]["slice"]} | counters
    if not {"position", *DIRECTIONS} <= set(heads.dtype.names or ()):
        return Placement(counters)
    directions = np.stack([heads[name] for name in DIRECTIONS], axis=1).astype(float)
    are_axes = np.allclose(directions @ directions.swapaxes(1, 2), np.eye(3), atol=_ORTHONORMAL)
    if not are_axes or not np.isfinite(heads["position"]).all():
        return Placement(counters)
    if _siemens.is_siemens(header):
        # Its k-space has the opposite sign to ours, so each axis that we transform runs against the header.
        is_volume = np.ptp(frames[0].counter(PARTITION)) > 0
        directions[:, [0, 1, 2] if is_volume else [1, 2]] *= -1
    return Placement(counters, heads["position"], directions)


def _split(scans: Acquisitions, header: Header) -> tuple[list[Acquisitions], Placement]:
    """The acquisitions of each image. Slices run fastest, and in the order of their positions."""
    keys = np.stack([scans.counter(name) for name in COUNTERS], 1)
    which = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(which, kind="stable")
    frames = [scans[chosen] for chosen in np.split(order, np.cumsum(np.bincount(which))[:-1])]
    placement = _located(frames, header)
    if (heights := _placement.heights(placement)) is None:
        return frames, placement
    first = np.array([images[0] for images in placement.series()])
    order = np.lexsort((heights[first][placement.slices], placement.frames))
    return [frames[index] for index in order], placement[order]


def _placed(scan: MRIScan, placement: Placement) -> MRIScan:
    """`scan` with its images' labels, their spacing, and notes on both."""
    varied = {name: placement.counters[name] for name in COUNTERS if np.ptp(placement.counters.get(name, 0))}
    if not varied:
        return replace(scan, placement=placement)
    labels = [", ".join(f"{name} {varied[name][i]}" for name in varied) for i in range(len(placement))]
    counts = " × ".join(f"{len(set(values))} {name}s" for name, values in varied.items())
    order = ", the last counter running fastest" if len(varied) > 1 else ""
    notes = [*scan.notes, f"{counts}, each a separate image{order}"]
    spacing, voxel = _placement.spacing(placement), scan.voxel_size
    if (np.diff([placement.counters["slice"][images[0]] for images in placement.series()]) < 0).any():
        notes.append("the slices are put in the order of their positions")
    if spacing and voxel and (scan.trajectory is not None or scan.kspace.ndim == 4):
        if spacing != round(voxel[0], _placement.DECIMALS):
            notes.append(f"slices {voxel[0]:g} mm thick lie {spacing:g} mm apart")
        voxel = (spacing, *voxel[1:])
    elif "slice" in varied and placement.centers is not None:
        notes.append("the slices do not make one even stack, so no orientation is claimed for the whole")
    return replace(scan, placement=placement, labels=tuple(labels), voxel_size=voxel, notes=tuple(notes))


def _lines(scans: Acquisitions) -> Array:
    """One number for each (partition, line)."""
    return scans.counter(PARTITION) * _LINES_A_PARTITION + scans.counter(LINE)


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


def _reference_grid(grid: Grid, reference: Acquisitions) -> Grid:
    """The lines of a separate reference scan. They have their own numbers, so they are put in the middle."""
    offsets = []
    for step, size in zip(STEPS, grid.shape[1:3], strict=True):
        steps = reference.counter(step)
        needed, offset = _place(steps, size, (steps.min() + steps.max() + 1) // 2)
        if needed > size or kept(reference.heads).max() > grid.shape[3]:
            raise FileError(
                f"{reference.path}: the reference scan does not fit the encoded matrix {grid.shape[1:]}"
            )
        offsets.append(offset)
    frames = _related(grid.frames, reference, ("slice", "contrast", "set", "repetition"))
    return replace(grid, frames=frames, offsets=(offsets[0], offsets[1]))


def _pooled_grid(grid: Grid, imaging: Acquisitions) -> Grid | None:
    """The lines of all repetitions of each slice, if only together they fill the centre of k-space."""
    z, y = (size // 2 - offset for size, offset in zip(grid.shape[1:3], grid.offsets, strict=True))
    center = z * _LINES_A_PARTITION + y + np.arange(CENTER) - CENTER // 2

    def fill_center(frames: list[Acquisitions]) -> bool:
        return all(np.isin(center, _lines(frame)).all() for frame in frames)

    if grid.shape[0] == 1 or fill_center(grid.frames):  # one coil needs no maps
        return None
    pooled = _related(grid.frames, imaging, ("slice", "contrast", "set"))
    return replace(grid, frames=pooled) if fill_center(pooled) else None


def _calibration(scan: MRIScan, grid: Grid, imaging: Acquisitions, separate: Acquisitions) -> MRIScan:
    """`scan` with its reference lines, or with all its frames' lines where no one frame fills the centre."""
    if len(separate):
        lines = _reference_grid(grid, separate)
        note = f"{len(separate)} lines of a separate reference scan are used for the coil maps only"
    elif (pooled := _pooled_grid(grid, imaging)) is not None:
        lines = pooled
        note = "no image has a full centre, so the coil maps come from all repetitions of a slice together"
    else:
        return scan
    calibration = stacked(scan.kspace.source, scan.kspace.shape, np.complex64, lines)
    return replace(scan, calibration=calibration, has_reference=len(separate) > 0, notes=(*scan.notes, note))


def _unstated_oversampling(imaging: Acquisitions, columns: float) -> int:
    """Some writers give the matrix and the field of view without it, as the protocol shows them."""
    ratio = whole_echo(imaging.heads) / columns if 0 < columns < kept(imaging.heads).max() else 1
    return round(ratio) if abs(ratio - round(ratio)) < _SPARE_SAMPLES * ratio else 1


def _cartesian(
    format: str, frames: list[Acquisitions], imaging: Acquisitions, encoding: Header
) -> tuple[MRIScan, Grid]:
    """The scan of readouts that lie on the grid, and that grid. Sizes are (z, y, x)."""
    encoded, view = encoding.sizes("encodedSpace/matrixSize"), encoding.sizes("encodedSpace/fieldOfView_mm")
    recon, shown = encoding.sizes("reconSpace/matrixSize"), encoding.sizes("reconSpace/fieldOfView_mm")
    if shown[2] in (0, view[2]) and (factor := _unstated_oversampling(imaging, encoded[2])) > 1:
        recon[2], shown[2] = recon[2] or encoded[2], shown[2] or view[2]
        encoded[2], view[2] = encoded[2] * factor, view[2] * factor
    center_z, center_y = (encoding.number(f"encodingLimits/kspace_encoding_step_{n}/center") for n in (2, 1))
    depth, dz = _place(imaging.counter(PARTITION), encoded[0], center_z)
    height, dy = _place(imaging.counter(LINE), encoded[1], center_y)
    if not np.ptp(imaging.counter(PARTITION)):  # some writers give the number of slices as z
        depth, dz = 1, -int(imaging.counter(PARTITION)[0])
    sizes = (depth, height, max(int(encoded[2]), int(kept(imaging.heads).max())))
    shape = (int(imaging.heads["active_channels"][0]), *sizes)
    require_memory(imaging.path, shape, np.complex64)
    # How much of the encoded field of view is meant to be seen; the rest is oversampling.
    parts = [seen / whole if whole and seen else 1 for whole, seen in zip(view, shown, strict=True)]
    if not (view[2] and shown[2]) and recon[2]:
        parts[2] = recon[2] / sizes[2]
    crop = tuple(min(size, max(1, round(size * part))) for size, part in zip(sizes, parts, strict=True))
    grid = Grid(frames, shape, (dz, dy), crop[2])
    image_axes = slice(1 if depth == 1 else 0, None)  # a plane has no z
    lines = imaging.counter(LINE)
    notes = [
        f"lines {lines.min()} to {lines.max()} placed at {lines.min() + dy} to {lines.max() + dy} of {height}"
    ]
    if crop[2] < sizes[2]:
        notes.append(f"readout oversampling removed: {sizes[2]} samples to {crop[2]}")
    if repeats := sum(len(frame) - len(np.unique(_lines(frame))) for frame in frames):
        notes.append(f"{repeats} acquisitions repeat a line of their image, and are averaged with it")
    whole = (len(frames), shape[0], *[depth, height, grid.width][image_axes])
    scan = MRIScan(
        format,
        stacked(str(imaging.path), whole, np.complex64, grid),
        crop=crop[image_axes] if crop[:2] != sizes[:2] else None,
        voxel_size=tuple(length / size for length, size in zip(view, sizes, strict=True))
        if all(view)
        else None,
        notes=tuple(notes),
    )
    return scan, grid


def noise_for(coils: int, noise: Acquisitions) -> Acquisitions:
    """Those of these noise readouts that the scan's coils received. An adjustment has the body coil's too."""
    own = noise[noise.heads["active_channels"] == coils]
    if not len(own):
        counts = " or ".join(map(str, np.unique(noise.heads["active_channels"])))
        held = (
            f"its noise scan has {counts} coils, but the scan has {coils}"
            if counts
            else "holds no noise scan"
        )
        raise FileError(f"{noise.path}: {held}")
    return own


def _noise(scans: Acquisitions, frame: Acquisitions, bandwidth: float, cartesian: bool) -> Array:
    """Noise power grows with the bandwidth, which is one over the dwell time, and falls with averaging."""
    dwell = float(np.median(frame.heads["sample_time_us"]))
    averages = float(np.median(np.unique(_lines(frame), return_counts=True)[1])) if cartesian else 1
    powers = [(own / dwell if own > 0 and dwell > 0 else 1) for own in scans.heads["sample_time_us"].tolist()]
    blocks = zip(scans.read("data"), powers, strict=True)
    return np.concatenate([block * (power / bandwidth / averages) ** 0.5 for block, power in blocks], axis=1)


def _kind(imaging: Acquisitions, header: Header, encoding: Header, has_trajectory: bool) -> str:
    """The kind of trajectory, as ISMRMRD names it. Scans that would give a wrong image are refused."""
    unnamed = "other" if imaging.heads["trajectory_dimensions"].any() else "cartesian"
    kind = encoding.word("trajectory") or unnamed
    # siemens_to_ismrmrd calls EPI Cartesian, unless it is given the style sheet for EPI.
    if kind == "cartesian" and encoding.word("trajectoryDescription/identifier") == "conventionalepi":
        kind = "epi"
    if kind == "cartesian" and has_trajectory and _siemens.may_be_off_grid(imaging, header):
        kind = "other"
    if kind == "cartesian" and _siemens.is_siemens(header):
        _siemens.check_lines(imaging, header)
        kind = "epi" if _siemens.is_epi(imaging) else kind
    if kind == "epi":
        raise FileError(f"{imaging.path}: is an EPI scan, which needs regridding and ghost correction first")
    bands = max(part.number("multiband/multiband_factor") or 1 for part in (encoding, header))
    if bands > 1:
        raise FileError(
            f"{imaging.path}: holds {bands:g} simultaneous slices in each readout, which would come out on "
            "top of each other; separate them first"
        )
    return kind


def assemble(
    format: str, scans: Acquisitions, header: Header, other_noise: Acquisitions | None, has_trajectory: bool
) -> MRIScan:
    """Sort all readouts of a file into noise, reference lines and images.

    `other_noise` is from another file, in place of its own. `has_trajectory` is whether the user gives one.
    """
    noise, is_siemens = scans[flagged(scans.heads, NOISE)], _siemens.is_siemens(header)
    unused = _AUXILIARY if is_siemens else (*_AUXILIARY, SURFACE_CORRECTION)
    usable = scans[~flagged(scans.heads, NOISE, *unused) & (kept(scans.heads) > 0)]
    reference = flagged(usable.heads, CALIBRATION) & ~flagged(usable.heads, CALIBRATION_AND_IMAGING)
    if reference.all():
        raise FileError(
            f"{scans.path}: none of its {len(scans)} acquisitions is imaging data ({len(noise)} are noise)"
        )
    # A file may describe several encodings. The scan is the one with the most imaging readouts.
    space = np.bincount(usable.heads["encoding_space_ref"][~reference]).argmax()
    encoding = next(iter(header.all("encoding")[space:]), header)
    here = usable.heads["encoding_space_ref"] == space
    apart = encoding.word("parallelImaging/calibrationMode") in ("separate", "external")
    imaging, separate = usable[here & ~(reference & apart)], usable[reference & (apart | ~here)]
    coils = np.unique([*imaging.heads["active_channels"], *separate.heads["active_channels"]])
    if len(coils) > 1 or not coils[0]:
        raise FileError(f"{scans.path}: its acquisitions have {' or '.join(map(str, coils))} coils")
    is_cartesian = _kind(imaging, header, encoding, has_trajectory) == "cartesian"
    if _siemens.is_pulseq(header) and not imaging.heads["trajectory_dimensions"].any():
        encoding = _siemens.as_played(encoding, imaging)
    if is_siemens:
        _siemens.warn_of_gain(imaging)
        imaging = _siemens.with_free_counters(imaging)
    frames, placement = _split(imaging, header)
    used, bandwidth = len(noise) + len(imaging), 1.0
    if is_cartesian:
        scan, grid = _cartesian(format, frames, imaging, encoding)
        scan = _calibration(scan, grid, imaging, separate)
        used += len(separate)
        # The receiver's filter lowers the noise only at the ends of the band, which narrowing cuts off.
        if grid.width < grid.shape[-1]:
            bandwidth = header.number("relativeReceiverNoiseBandwidth") or 1
    else:
        scan = _off_grid.read(format, frames, imaging, encoding)
    scan = _placed(scan, placement)
    notes = list(scan.notes)
    if placement.centers is not None and (has_trajectory or _siemens.is_pulseq(header)):
        scan = replace(scan, placement=Placement(placement.counters))
        knower = "trajectory" if has_trajectory else "sequence"
        notes.append(f"only the {knower} knows which way the gradients ran, so no orientation is claimed")
    if used < len(scans):
        notes.append(f"{len(scans) - used} acquisitions left out: navigators, corrections or other encodings")
    noise = noise[noise.heads["active_channels"] == coils[0]]
    noise = noise if other_noise is None else noise_for(coils[0], other_noise)
    if len(noise):
        scan = replace(scan, noise=_noise(noise, frames[0], bandwidth, is_cartesian))
        notes.append(f"a noise scan of {kept(noise.heads).sum()} samples a coil is used for whitening")
    return replace(scan, notes=tuple(notes))
