"""What ``cfpimaging ct`` does differently for a cone beam."""

import math
import warnings
from argparse import Namespace
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import io
from . import _pictures, _report
from ._report import Panels

if TYPE_CHECKING:
    from ..volumes import Volume

_CONE_OPTIONS = ("roll", "center_row", "keep_direction")
_MOST_CLIMB = 1.0  # slices that a ray may climb between the axis and the rim, and still pass for level
_SQUARE = 0.05  # by this share a pixel's height may differ from its width
_VIEWS_COMPARED = 36  # to choose the central row by
_VIEWS_TRIED, _BANDS, _STRIPS = 5, 6, 16  # air is looked for in so many views, cut into so many patches
#: Air is at least this share of the brightest, and level within the second; a shadow is under the third.
_BRIGHT, _LEVEL, _SHADOW = 0.7, 0.03, 0.9
#: Of the shadow's depth, by which air may darken from the outer strip to the next. A wide cylinder has 0.23.
_SLOPE = 0.04


def as_asked(scan: io.CTScan, args: Namespace) -> io.CTScan:
    """`scan` as a cone beam or as a stack of slices, binned, and with a white level if it needs one."""
    # Distances that are given without --cone make a fan of each row, whatever lies beside the projections.
    is_cone = args.cone or (scan.cone and not (args.source_origin and args.source_detector))
    scan = replace(scan, cone=is_cone)
    scan = scan if args.bin == 1 else scan.binned(args.bin)
    if not is_cone:
        if name := next((name for name in _CONE_OPTIONS if getattr(args, name) is not None), None):
            raise ValueError(f"--{name.replace('_', '-')} is for a cone beam; add --cone")
        _warn_of_cone_angle(scan, args.slices)
        return scan
    if not (scan.source_origin and scan.source_detector and scan.pitch):
        raise ValueError("a cone beam needs all of --source-origin, --source-detector and --pitch")
    if scan.row_pitch and not args.pitch and abs(scan.row_pitch / scan.pitch - 1) > _SQUARE:
        raise ValueError(
            f"a cone beam needs square pixels, but they are {scan.row_pitch:g} by {scan.pitch:g} mm"
        )
    if scan.flat is None and not args.line_integrals and (level := _white_level(scan.projections)):
        note = f"no flat field, but air is in view, and reads {level:.4g}"
        flat: Any = np.full((1, *scan.projections.shape[1:]), level, np.float32)
        scan = replace(scan, flat=flat, notes=(*scan.notes, note))
    return scan


def _warn_of_cone_angle(scan: io.CTScan, slices: slice | None) -> None:
    """Warn if the chosen rows lie too far from the source's plane to pass for level fans."""
    _, rows, columns = scan.projections.shape
    chosen = range(rows)[slices or slice(None)]
    if not (scan.source_detector and scan.pitch and chosen):
        return
    middle = (rows - 1) / 2 if scan.center_row is None else scan.center_row
    slope = max(abs(chosen[end] - middle) for end in (0, -1)) * scan.pitch / scan.source_detector
    if (climb := slope * columns / 2) > _MOST_CLIMB:
        warnings.warn(
            "each row is taken as a level fan, but on one detector the outer rows have a cone angle of "
            f"{math.degrees(math.atan(slope)):.2g}°, which blurs up to {climb:.1f} slices; add --cone",
            stacklevel=1,
        )


def _white_level(projections: io.StoredArray) -> float | None:
    """The counts in the air, if the views have a bright and level margin beside a shadow."""
    count, rows, columns = projections.shape
    chosen = np.linspace(0, count - 1, _VIEWS_TRIED).astype(int)
    views = np.array([projections[view] for view in chosen], float)
    if columns < _STRIPS or not np.isfinite(views).any():
        return None
    bands = np.array_split(np.nan_to_num(views, posinf=0, neginf=0), min(_BANDS, rows), axis=1)
    # Medians, as (strip of columns, band of rows, view).
    patches = np.array(
        [[np.median(each, axis=(1, 2)) for each in np.array_split(band, _STRIPS, axis=2)] for band in bands]
    ).swapaxes(0, 1)
    outer, inner, brightest = patches[[0, -1]], patches[[1, -2]], patches.max()
    is_air = (outer > _BRIGHT * brightest) & (abs(outer - inner) < _LEVEL * outer)
    darkest = patches.min(axis=0)
    is_air &= (darkest < _SHADOW * outer) & (outer - inner < _SLOPE * (outer - darkest))
    in_most_views = 2 * is_air.any(axis=(0, 1)).sum() > len(views)
    return float(np.median(outer[is_air])) if brightest > 0 and in_most_views else None


def as_measured(scan: io.CTScan, rows: Any = slice(None)) -> Any:
    """The line integrals in these rows, with nothing corrected."""
    from .. import ct

    arrays = [each[:, rows] for each in (scan.projections, scan.flat, scan.dark) if each is not None]
    return arrays[0] if scan.flat is None else ct.prepare(*arrays, rings=False)


def with_center_row(scan: io.CTScan, args: Namespace) -> io.CTScan:
    """`scan` with that reading of its file's central row which the views favour, and a note on the choice."""
    if not scan.cone or scan.other_center_row is None or args.center_row is not None:
        return scan
    from .. import ct

    assert scan.degrees is not None
    chosen = np.unique(np.linspace(0, len(scan.degrees) - 1, _VIEWS_COMPARED).round().astype(int))
    views: Any = np.stack([scan.projections[view] for view in chosen])
    few, other = replace(scan, projections=views, degrees=scan.degrees[chosen]), scan.other_center_row
    row = ct.choose_center_row(as_measured(few), geometry_of(few, args), other)
    if row is None:
        row = scan.center_row
        note = f"row {row:g} is used; the views fit row {other:g}, counted from the other edge, about as well"
    elif row == other:
        note = f"row {row:g} is used, counted from the other edge, since the views fit it better"
    else:
        note = f"row {row:g} is used; the views fit it better than row {other:g}, counted from the other edge"
    return replace(scan, center_row=row, other_center_row=None, notes=(*scan.notes, note))


def geometry_of(scan: io.CTScan, args: Namespace) -> Any:
    from .. import ct

    lengths = {name: getattr(scan, name) for name in ("source_origin", "source_detector", "pitch")}
    row = scan.center_row if args.center_row is None else args.center_row
    found = {"center": args.center, "roll": args.roll, "keep_direction": bool(args.keep_direction)}
    return ct.ConeBeam(degrees=scan.degrees, center_row=row, **lengths, **found)


class Runs:
    """The runs of one command. The report shows the first, and may need another for its residual."""

    def __init__(self, scan: io.CTScan, geometry: Any, options: dict[str, Any]) -> None:
        self._scan, self._options = scan, options
        self._geometry = geometry._with_row(scan.projections.shape[1])
        size: Any = options["size"] or ()
        self._count = size[0] if len(size) == 3 else scan.projections.shape[1]
        self._volumes: list[Volume] = []

    def solve(self, output: str | None, slices: range, **more: Any) -> "Volume":
        from .. import volumes

        geometry, options = self._geometry, self._options | more
        options.pop("center", None)
        if self._volumes:
            details = self._volumes[0].details
            geometry = geometry._settled(details)
            options |= {"strength": details["strength"], "noise": None}
        if len(slices) == 1:  # its result is wanted here
            options["client"] = None
        volume = volumes.reconstruct_ct(self._scan.projections, geometry, output, slices=slices, **options)
        self._volumes.append(volume)
        return self._volumes[-1]

    def draw(self, axes: Panels, index: int, result: Any) -> None:
        """Three cuts of the volume; and of the slab that `result` holds, its FDK and what it leaves."""
        from .. import ct

        scan, volume = self._scan, self._volumes[0]
        assert volume.cuts is not None
        axes.image.clear()
        sheet = _pictures.sheet_of(*volume.cuts)
        _pictures.show(axes.image, sheet, "reconstruction: three cuts", vmin=_pictures.darkest(sheet))
        rows = slice(*result.rows)
        views = as_measured(scan, rows)
        geometry = self._geometry._settled(volume.details)._from_row(rows.start)
        axis = f"axis at column {geometry.center:.5g}, roll {geometry.roll:.2g}°"
        _pictures.show(axes.data, views[0], f"the first of {len(views)} views, as measured\n{axis}")

        def direct(values: Any, filter: str) -> Any:
            # A volume is centred on the origin, so the slices that are not needed are left off both ends.
            (start, stop), count = result.slices, self._count
            spare = min(start, count - stop)
            x = ct.fbp(values, geometry, (count - 2 * spare, *result.x.shape[1:]), filter=filter)
            return x[start - spare : stop - spare]

        _pictures.show(axes.direct, direct(views, "ramp"), "filtered back-projection, uncorrected")
        if result.evidence is None:
            axes.unexplained.set_axis_off()
            return
        _report.mark(axes.data, result.evidence.outliers[0] | ~np.isfinite(views[0]))
        _report.show_unexplained(axes.unexplained, direct(result.evidence.residual, "hann"), result)
