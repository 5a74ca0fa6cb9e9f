"""``cfpimaging mri``."""

import warnings
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import io
from .._core.checks import middle
from .._core.inputs import recording
from .._core.kspace import doubt as kspace_doubt
from . import _pictures, _pipeline, _report, _series
from ._main import counted
from ._report import Panels

_FOR_READING = ("variable", "axes", "trajectory", "maps", "mask", "spokes_per_frame")
_FROM_THE_FILE = ("mask", "trajectory", "maps", "second_maps", "calibration", "crop", "placement")


def describe(scan: io.MRIScan) -> list[str]:
    """How the scan was read: a title, and indented lines."""
    images, coils, *sizes = scan.kspace.shape
    facts = [f"{images} images"] if images > 1 else []
    facts.append(counted(coils, "coil"))
    if scan.trajectory is None:
        facts.append(" × ".join(map(str, sizes)))
    else:
        facts.append(f"{sizes[0]} spokes of {sizes[1]} samples")
    lines = list(scan.notes)
    if scan.crop:
        lines.append(f"the image is cropped to {' × '.join(map(str, scan.crop))}, as the header asks")
    if scan.voxel_size:
        lines.append(f"voxel {' × '.join(f'{size:.4g}' for size in scan.voxel_size)} mm")
    return [f"MRI: {', '.join(facts)}", *("  " + line for line in lines)]


def doubt(scan: io.MRIScan) -> str | None:
    """What looks wrong with k-space that is taken to lie on a grid. It would still give an image."""
    if scan.trajectory is not None or scan.kspace.ndim != 4:
        return None
    try:
        found = kspace_doubt(np.nan_to_num(scan.kspace[len(scan.kspace) // 2], posinf=0, neginf=0))
    except io.FileError:  # a bad slice is reported when its turn comes
        return None
    if found is None:
        return None
    _, advice = found
    return advice


def _write(
    args: Namespace, scan: io.MRIScan, options: dict[str, Any], x: Any, details: dict[str, Any], **how: Any
) -> None:
    """Save a single image. A stack writes itself."""
    if scan.format == "BART .cfl" and Path(args.output).suffix.lower() == ".cfl" and scan.trajectory is None:
        # On the axes that the k-space had, so that BART can compare it with its own images.
        own = io.open_array(args.file).shape[:3]
        x = x.reshape(own) if tuple(size for size in own if size > 1) == x.shape else x
    settings = options["notes"] | {name: options[name] for name in ("prior", "unit", "crop")} | details
    where = {"voxel_size": options["voxel_size"], "placement": options["placement"][[details["slice"]]]}
    io.write_image(args.output, x, **where, settings=settings, **how)


def _draw(scan: io.MRIScan, options: dict[str, Any], axes: Panels, index: int, result: Any) -> None:
    """The report's panels of the sampling, its direct image, and its residual."""
    from .. import mri

    kspace, points, wild = scan.kspace[index], scan.trajectory, result.evidence.outliers
    mask = scan.mask[index] if scan.mask is not None and scan.mask.ndim == kspace.ndim else scan.mask
    measured: Any = kspace.any(axis=0) if mask is None else mask
    if points is None:
        where = None
        _draw_mask(axes.data, measured, wild)
    else:
        where = points[index] if points.ndim == 4 else points[...]
        _draw_trajectory(axes.data, where, measured, wild)

    def direct(values: Any) -> Any:
        given = {} if where is None else {name: options[name] for name in ("shape", "unit")}
        image = mri.zero_filled(values, measured, where, **given) if values.any() else 0 * abs(result.x)
        return image[tuple(map(middle, image.shape, result.x.shape))]

    _pictures.show(axes.direct, direct(kspace), "zero-filled" if points is None else "gridded")
    _report.show_unexplained(axes.unexplained, direct(result.evidence.residual), result)


def _draw_mask(ax: Any, measured: Any, wild: Any) -> None:
    """A 3-D one is seen along the readout."""
    title = f"sampling\n{measured.mean():.0%} of k-space"
    if measured.ndim > 2:
        readout = int(np.argmin(_changes(measured)))
        measured, wild = measured.any(axis=readout), wild.any(axis=readout)
    _pictures.show(ax, measured, title, white=1)
    _report.mark(ax, wild)


def _draw_trajectory(ax: Any, where: Any, measured: Any, wild: Any) -> None:
    """A 3-D one is seen along z."""
    kx, ky = where[..., -1], where[..., -2]
    ax.plot(kx[measured], ky[measured], ",", color="black")
    ax.set(title=f"sampling\n{len(where)} spokes", aspect="equal", xticks=[], yticks=[])
    ax.invert_yaxis()
    if wild.any():
        ax.plot(kx[wild], ky[wild], ".", color="red")
        ax.set_xlabel(f"red: {wild.sum()} left out")


def _changes(mask: Any) -> list[Any]:
    """How often the mask changes along each axis: least along the readout."""
    return [np.count_nonzero(np.diff(mask, axis=axis)) for axis in range(mask.ndim)]


@recording()
def run(args: Namespace) -> int:
    _pipeline.check_outputs(args)
    files = {name: getattr(args, name) for name in _FOR_READING}
    level = args.noise if isinstance(args.noise, float) else None
    scan = io.read_mri(args.file, **files, noise=args.noise if level is None else None)
    _pipeline.tell(args, describe(scan))
    if message := doubt(scan):
        warnings.warn(message, stacklevel=1)

    from .. import volumes

    options = _pipeline.declared(args)
    options |= {name: getattr(scan, name) for name in _FROM_THE_FILE}
    options |= {name: getattr(args, name) or getattr(scan, name) for name in ("unit", "shape", "voxel_size")}
    if args.unit not in (None, scan.unit) and scan.unit:
        options["shape"] = args.shape  # the file's shape followed from its unit
    options["noise"] = scan.noise if level is None else level
    options["notes"] = {"input": Path(args.file[0]).name} | ({"labels": scan.labels} if scan.labels else {})
    on_grid = scan.kspace.shape[2:] if scan.trajectory is None else ()
    _pipeline.check_size(args, scan.crop or options["shape"] or on_grid)
    members = _series.members(scan, args.slices)
    if members and not scan.has_reference and sum(map(len, members)) == _series.all_frames(scan, members):
        options["calibration"] = None  # it is these frames pooled, which a series does better
    solve = partial(volumes.reconstruct_mri, scan.kspace, **options, overwrite=args.overwrite)
    write, draw = partial(_write, args, scan, options), partial(_draw, scan, options)
    report = partial(_series.write_report, args, members, solve, draw) if members else None
    return _pipeline.reconstruct(args, len(scan.kspace), solve, write, draw, message, report)
