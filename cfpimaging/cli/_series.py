"""What ``cfpimaging mri`` does for slices with several frames: above all, their report."""

import dataclasses
from argparse import Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import io
from .._core.checks import as_range
from . import _pictures, _report

if TYPE_CHECKING:
    from ..volumes import Volume

_HEIGHT = 16  # inches; with less, the three rows crowd out the upper titles
_SPOT = 3  # pixels a side, over which the course in time is averaged


def members(scan: io.MRIScan, slices: Any) -> list[list[int]]:
    """The numbers of each slice's chosen frames; empty unless a slice has several."""
    chosen = as_range(slices, len(scan.kspace))
    groups = [] if scan.placement is None else scan.placement.series(chosen)
    return [own.tolist() for own in groups] if len(groups) < len(chosen) else []


def all_frames(scan: io.MRIScan, members: list[list[int]]) -> int:
    """How many images the scan has of these slices."""
    assert scan.placement is not None
    slices = scan.placement.slices
    return int(np.isin(slices, slices[[own[0] for own in members]]).sum())


def write_report(
    args: Namespace,
    members: list[list[int]],
    solve: Callable[..., "Volume"],
    draw: _report.Drawing,
    volume: "Volume",
) -> None:
    """The usual report on the frame that is explained least well, and below it the series against time."""
    if "across" not in volume.details:  # each frame had maps of its own
        members = [[index] for index in range(max(volume.status) + 1)]
    numbers = members[volume.details["probes"][0]]
    step = int(np.gcd.reduce(np.diff(sorted(numbers)))) or 1
    again = {"slices": range(min(numbers), max(numbers) + 1, step), "progress": False}
    result = volume.probe or solve(None, **again, across=volume.details.get("across")).probe
    assert result is not None
    assert result.evidence is not None
    if "frames" not in result.details:
        return _report.write(args, result, numbers[0], True, draw)
    residual, wild, trials = result.evidence.residual, result.evidence.outliers, result.evidence.trials
    worst = int(np.linalg.norm(residual.reshape(len(residual), -1), axis=1).argmax())
    place = result.frames[worst]
    frame = dataclasses.replace(
        result, x=result.x[place], evidence=type(result.evidence)(residual[worst], wild[worst], trials)
    )
    grid = _report.filled(args, frame, numbers[place], True, draw, rows=3)
    grid[0, 2].set_title(f"image {numbers[place]}, frame {place}\nacross frames: {result.across}")
    grid[0, 0].figure.set_figheight(_HEIGHT)
    _draw_profiles(grid[2], abs(result.x[: len(numbers)]), grid[0, 2])
    _pictures.save(grid[0], args.report, args.overwrite)


def _draw_profiles(axes: Any, series: Any, picture: Any) -> None:
    """A row, a column and a spot through the place that changes most; of volumes, in their middle plane."""
    from scipy.ndimage import uniform_filter

    series = series[:, series.shape[1] // 2] if series.ndim > 3 else series
    spots = np.where(np.isnan(series), np.nan, uniform_filter(np.nan_to_num(series), (1, _SPOT, _SPOT)))
    row, column = np.unravel_index(np.nanstd(spots, axis=0).argmax(), series.shape[1:])
    style: Any = {"white": _pictures.brightest(series), "aspect": "auto", "interpolation": "nearest"}
    _pictures.show(axes[0], series[:, row], f"row {row} against time", **style)
    _pictures.show(axes[1], series[:, :, column].T, f"column {column} against time", **style)
    axes[0].set(xlabel="column", ylabel="frame")
    axes[1].set(xlabel="frame", ylabel="row")
    axes[2].plot(spots[:, row, column], "o-")
    axes[2].set(title="where they cross, the place that changes most", xlabel="frame", ylabel="magnitude")
    axes[2].set_ylim(bottom=0)
    axes[2].locator_params(axis="x", integer=True)
    picture.plot(column, row, "+", color="orange", scalex=False, scaley=False)
