"""``cfpimaging ct``."""

import warnings
from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import io
from .._core.inputs import recording
from . import _cone, _pictures, _pipeline, _report
from ._main import counted
from ._report import Panels

_LENGTHS = ("pitch", "source_origin", "source_detector")
_FEW_VIEWS = 8  # fewer pages than this, and than their rows, are more likely sinograms than views


def describe(scan: io.CTScan) -> list[str]:
    """How the scan was read: a title, and indented lines."""
    views, slices, columns = scan.projections.shape
    lines = list(scan.notes)
    if scan.degrees is not None:
        lines.append(f"angles from {scan.degrees.min():.6g}° to {scan.degrees.max():.6g}°")
    if scan.flat is None:
        lines.append("no flat field, so the values are taken as line integrals")
    else:
        darks = 0 if scan.dark is None else len(scan.dark)
        lines.append(f"counts, with {len(scan.flat)} flat and {darks} dark frames")
    lengths = [f"{name.replace('_', ' to ')} {mm:g} mm" for name in _LENGTHS if (mm := getattr(scan, name))]
    beam = "fan" if scan.source_origin else "parallel"
    beam = "cone" if scan.cone else beam
    lines.append(", ".join([f"{beam} beam", *lengths]))
    kind = "row" if scan.cone else "slice"
    title = f"CT: {views} views, {counted(slices, kind)}, {columns} columns"
    return [title, *("  " + line for line in lines)]


def lacks(scan: io.CTScan, line_integrals: bool = False) -> str | None:
    """What must still be said before the scan can be reconstructed."""
    if scan.degrees is None:
        return "holds no angles; give --angles FILE, or --angles 0:180 for even steps over half a turn"
    if (scan.source_origin or scan.source_detector) and not all(getattr(scan, name) for name in _LENGTHS):
        return "a fan beam needs all of --source-origin, --source-detector and --pitch"
    if scan.flat is None and not line_integrals and _looks_like_counts(scan.projections):
        return (
            "has no flat field, yet looks like counts: it is brightest beside the object; give --flat FILE, "
            "--flat LEVEL (1 for transmission), or --line-integrals"
        )
    return None


def _looks_like_counts(projections: io.StoredArray) -> bool:
    from ..ct._sinogram import looks_like_counts

    try:
        return looks_like_counts(projections[:, projections.shape[1] // 2])
    except io.FileError:  # a bad slice is reported when its turn comes
        return False


def _geometry(scan: io.CTScan, center: float | None) -> Any:
    from .. import ct

    lengths = {name: value for name in _LENGTHS if (value := getattr(scan, name))}
    beam = ct.FanBeam if scan.source_origin else ct.ParallelBeam
    return beam(degrees=scan.degrees, center=center, **lengths)


def _constraints(args: Namespace, columns: int) -> list[Any]:
    """The sets that --upper and --support stand for."""
    from .. import sets

    constraints: list[Any] = [] if args.upper is None else [sets.Box(upper=args.upper)]
    if args.support is not None:
        mask, shape = np.squeeze(io.open_array(args.support)[...]), (args.size or (columns, columns))[-2:]
        if mask.shape != shape:
            raise io.FileError(
                f"{args.support}: a support must have the image's shape, {shape}, not {mask.shape}"
            )
        if not np.isfinite(mask).all() or not mask.any():
            raise io.FileError(f"{args.support}: a support must be finite, and not 0 everywhere")
        constraints.append(sets.Support(mask != 0))
    return constraints


def _weights(file: str, scan: io.CTScan) -> Any:
    """Those of a single slice need no axis for it."""
    weights, (views, _, columns) = io.open_array(file), scan.projections.shape
    return weights[...][:, None] if weights.shape == (views, columns) else weights


def _draw(args: Namespace, scan: io.CTScan, geometry: Any, axes: Panels, index: int, result: Any) -> None:
    """The report's panels of the sinogram, its direct image, and its residual."""
    from .. import ct

    sinogram, geometry = _cone.as_measured(scan, index), geometry.with_center(result.center)
    order = np.argsort(geometry.degrees)
    title = f"sinogram, as measured\n{len(sinogram)} views, axis at column {result.center:.5g}"
    _pictures.show(axes.data, sinogram[order], title, aspect="auto")
    direct = ct.fbp(sinogram, geometry, args.size)
    _pictures.show(axes.direct, direct, "filtered back-projection, uncorrected")
    if result.evidence is None:
        axes.unexplained.set_axis_off()
        return
    left_out = result.evidence.outliers | ~np.isfinite(sinogram)
    _report.mark(axes.data, left_out[order])
    # The finest scale of a residual is nearly all noise.
    back_projected = ct.fbp(result.evidence.residual, geometry, args.size, filter="hann")
    _report.show_unexplained(axes.unexplained, back_projected, result)


def _read(args: Namespace) -> io.CTScan:
    """The scan, with the options in place of what its file says. It raises if anything is still lacking."""
    if args.line_integrals and (args.flat is not None or args.dark is not None):
        raise ValueError("--line-integrals need no --flat or --dark; leave out one or the other")
    given = {name: getattr(args, name) for name in ("variable", "axes", "angles", "unit", "flat", "dark")}
    scan = io.read_ct(args.file, **given)
    scan = replace(scan, **{name: value for name in _LENGTHS if (value := getattr(args, name))})
    scan = replace(scan, flat=None, dark=None) if args.line_integrals else scan
    unbinned, scan = scan.projections, _cone.as_asked(scan, args)
    if scan.flat is None or not args.drift:
        scan = replace(scan, flat_at=None, monitor=None)
    # Counts are known by being whole numbers too, which their means are not.
    if message := lacks(replace(scan, projections=unbinned), args.line_integrals):
        raise io.FileError(f"{args.file[0]}: {message}")
    return _cone.with_center_row(scan, args)


def _voxel_size(scan: io.CTScan, pixel: float, args: Namespace) -> tuple[float, float, float] | None:
    """In mm; None if no pitch gives a unit. A --pitch holds for the rows too."""
    if not scan.pitch:
        return None
    aspect = scan.row_pitch / scan.pitch if scan.row_pitch and not args.pitch else 1
    return pixel * aspect, pixel, pixel


@recording()
def run(args: Namespace) -> int:
    _pipeline.check_outputs(args)
    scan = _read(args)
    _pipeline.tell(args, describe(scan))
    views, slices, _ = scan.projections.shape
    if isinstance(args.angles, tuple) and args.axes is None and views < min(_FEW_VIEWS, slices):
        advice = "for sinograms as pages, say --axes slice,angle,column"
        warnings.warn(f"only {views} views of {slices} slices; {advice}", stacklevel=1)

    from .. import volumes

    geometry = _cone.geometry_of(scan, args) if scan.cone else _geometry(scan, args.center)
    notes = {"input": Path(args.file[0]).name} | ({"bin": args.bin} if args.bin > 1 else {})
    voxel = _voxel_size(scan, geometry.pixel, args)
    options = _pipeline.declared(args) | {"size": args.size, "overwrite": args.overwrite}
    options |= {name: getattr(scan, name) for name in ("flat", "dark", "flat_at", "monitor")}
    options["weights"] = None if args.weights is None else _weights(args.weights, scan)
    options["constraints"] = _constraints(args, scan.projections.shape[2])
    options |= {"voxel_size": voxel, "notes": notes}

    def solve(output: str | None, center: float | None = args.center, **more: Any) -> volumes.Volume:
        beam = geometry.with_center(center)
        return volumes.reconstruct_ct(scan.projections, beam, output, **options | more)

    def write(x: Any, details: dict[str, Any], **how: Any) -> None:
        x = x[0] if scan.cone else x  # a slab of one slice
        size, unit = (voxel, "mm") if voxel else ((geometry.pixel,) * 2, None)
        settings = notes | geometry._record() | details
        io.write_image(args.output, x, voxel_size=size, unit=unit, settings=settings, **how)

    _pipeline.check_size(args, (args.size or scan.projections.shape[2:] * 2)[-2:])
    if scan.cone:
        slices = args.size[0] if len(args.size or ()) == 3 else slices
        runs = _cone.Runs(scan, geometry, options)
        return _pipeline.reconstruct(args, slices, runs.solve, write, runs.draw)
    return _pipeline.reconstruct(args, slices, solve, write, partial(_draw, args, scan, geometry))
