"""``--report``: an image, beside all that speaks for and against it."""

import itertools
import math
import textwrap
from argparse import Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._core.advice import TABLES, described
from . import _pictures
from ._main import as_options

if TYPE_CHECKING:
    from ..engine import Result

_PANEL_INCHES = 5
_LINE_LENGTH, _MOST_LINES = 62, 30  # of the text that fits a panel
_UNITS = {"rise": "rows", "phase": "radians", "gain": "logarithm", "shift": "pixels", "delay": "samples"}


class Panels(NamedTuple):
    """The report's axes, row by row."""

    data: Any
    direct: Any
    image: Any
    unexplained: Any
    search: Any
    words: Any


#: Fills the panels `data`, `direct` and `unexplained`, given the index of a slice and its result.
Drawing = Callable[[Panels, int, "Result"], None]


def write(args: Namespace, result: "Result", index: int, of_many: bool, draw: Drawing) -> None:
    """Save the report on the slice at `index`."""
    axes = filled(args, result, index, of_many, draw, rows=2)
    _pictures.save(axes[0], args.report, args.overwrite)


def filled(args: Namespace, result: "Result", index: int, of_many: bool, draw: Drawing, rows: int) -> Any:
    """Rows of three axes. The first two hold the report; after the `rows` come each view's errors."""
    found = [(key, *item) for key in TABLES for item in result.corrections.get(key, {}).items()]
    grid = _pictures.panels(3, _PANEL_INCHES, rows=rows + math.ceil(len(found) / 3))
    for ax, values in itertools.zip_longest(grid[rows:].ravel(), found):
        if values is None:
            ax.set_axis_off()
        else:
            _draw_values(ax, *values)
    axes = Panels(*grid[:2].ravel())
    title = "reconstruction" + (f" of slice {index}" if of_many else "")
    image = abs(result.x) if np.iscomplexobj(result.x) else result.x
    _pictures.show(axes.image, image, title, vmin=_pictures.darkest(image))
    draw(axes, index, result)
    result._plot_search(axes.search)
    _draw_words(axes.words, result, args)
    return grid


def show_unexplained(ax: Any, back_projected: Any, result: "Result") -> None:
    """Draw the direct image of the residual. It should be noise: any structure in it is missing from ours."""
    signed = not np.iscomplexobj(back_projected) and back_projected.min() < 0
    values = back_projected if signed else abs(back_projected)
    white = _pictures.brightest(abs(values))
    share = white / _pictures.brightest(abs(result.x))
    title = f"left unexplained: it should look like noise\nwhite is {100 * share:.2g} % of the image's white"
    _pictures.show(ax, values, title, white, vmin=-white if signed else 0)


def mark(ax: Any, left_out: Any) -> None:
    """Dot the samples that were left out, on a picture of the data."""
    rows, columns = np.nonzero(left_out)
    if len(rows):
        ax.plot(columns, rows, ".", color="red", markersize=2, scalex=False, scaley=False, rasterized=True)
        ax.set_xlabel(f"red: {len(rows)} left out")


def _draw_values(ax: Any, key: str, name: str, values: Any) -> None:
    each, values = "view" if key == "motion" else "line", np.array(values)
    if values.ndim == 1:
        ax.plot(values, ".-", linewidth=0.5)
    else:
        picture = ax.imshow(values.reshape(-1, values.shape[-1]), aspect="auto", interpolation="nearest")
        ax.figure.colorbar(picture, ax=ax)
    unit = _UNITS.get(name, "") if (key, name) != ("motion", "shift") else "columns"
    ax.set(title=f"found for each {each}: {name.replace('_', ' ')}" + f" ({unit})" * bool(unit), xlabel=each)


def _draw_words(ax: Any, result: "Result", args: Namespace) -> None:
    """The status, the warnings and the corrections, as the terminal shows them."""
    remarks = [
        f"{result.status}: " + result.message,
        *(f"WARNING ({key}): " + advice for key, advice in result.warnings.items()),
        *(f"corrected {key}: {described(key, value)}" for key, value in result.corrections.items()),
    ]
    if not result.warnings:
        remarks.append("no warnings")
    wrap = textwrap.TextWrapper(_LINE_LENGTH, subsequent_indent="  ").wrap
    lines = [line for each in remarks for line in wrap(as_options(each, args))]
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES - 1 :] = ["... the rest was printed"]
    ax.text(0, 1, "\n".join(lines), va="top", family="monospace", size=9, parse_math=False)
    ax.set_axis_off()
