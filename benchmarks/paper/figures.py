"""The paper's figures, from our runs."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from PIL import Image

from cfpimaging import phantoms

from .methods import METHODS
from .study import HARDER, LITERAL, Task
from .tables import Summary

Results = dict[Task, dict[str, Any]]
COLORS = {name: f"C{i}" for i, name in enumerate(METHODS)} | {"recover": "black"}


def draw_all(results: Results, summary: Summary, folder: Path) -> None:
    def of(study: str) -> Results:
        return {task: result for task, result in results.items() if task.study == study}

    figures = {
        "synthetic": comparison(summary, "synthetic", "ideal error"),
        "dft": comparison(summary, "dft", "normalized error"),
        "variants": variants(of("variants")),
        "signals": signals(of("picture")),
        "phantom": phantom(of("phantom")),
    }
    for name, figure in figures.items():
        path = folder / f"paper-{name}.png"
        figure.savefig(path, dpi=80)
        with Image.open(path) as image:
            small = image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
        small.save(path, optimize=True)


def comparison(summary: Summary, study: str, measure: str) -> Figure:
    sizes = sorted({key[1] for key in summary if key[0] == study})
    figure = Figure((max(3 * len(sizes), 9), 6.4), layout="constrained")
    axes = figure.subplots(2, len(sizes), sharex=True, sharey="row", squeeze=False)
    for size, (above, below) in zip(sizes, axes.T, strict=True):
        for name in METHODS:
            keys = sorted(key for key in summary if key == (study, size, key[2], name) and key[2] != HARDER)
            if not keys or name == LITERAL:
                continue
            levels, style = [key[2] for key in keys], {"color": COLORS[name], "marker": "."}
            seconds, error, deviation, refit = (
                [summary[key][column] for key in keys]
                for column in ("seconds", "error", "error_deviation", "refit")
            )
            above.plot(levels, seconds, label=name, **style)
            below.errorbar(levels, error, deviation, elinewidth=0.5, **style)
            if name != "recover":
                below.plot(levels, refit, ":", **style)
        above.set(title=f"{size} × {2 * size}", yscale="log")
        below.set(xlabel="recovery index", yscale="log")
    _plain_ticks(axes[1, 0])
    axes[0, 0].set_ylabel("CPU seconds")
    axes[1, 0].set_ylabel(f"{measure}\n(dotted: with least squares)")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=7)
    return figure


def variants(results: Results) -> Figure:
    figure = Figure((9, 3.4), layout="constrained")
    for ax, (task, curves) in zip(figure.subplots(1, 2, sharey=True), results.items(), strict=True):
        for (name, errors), width in zip(curves.items(), (4, 2.5, 1, 1.5), strict=True):
            ax.semilogy(
                np.arange(1, len(errors) + 1), errors, label=f"{name}: {errors[-1]:.2f}", linewidth=width
            )
        ax.set(title=f'schedule="{task.method}"', xlabel="iteration", ylabel="ideal error")
        _plain_ticks(ax)
        ax.label_outer()
        ax.legend()
    return figure


def signals(results: Results) -> Figure:
    figure = Figure((9, 3), layout="constrained")
    titles = ("Sparse signal", "Magnitude of a DFT")
    for ax, title, result in zip(figure.subplots(1, 2), titles, results.values(), strict=True):
        ax.plot(result["truth"], color="0.6", linewidth=1, label="truth")
        ax.plot(result["x"], ".", color="C3", markersize=3, label="CSP")
        ax.set(title=f"{title}: normalized error {result['error']:.2f}", xlabel="entry")
    ax.legend()
    return figure


def phantom(results: Results) -> Figure:
    figure = Figure((9, 4.9), layout="constrained")
    pictures = []
    for task, result in results.items():
        if task.method == "CSP":
            pictures.append(("truth", phantoms.shepp_logan(task.size)))
        pictures.append((f"{task.method}, {task.level} lines: {result['error']:.2f}", result["x"]))
    for ax, (title, image) in zip(figure.subplots(2, 4).flat, pictures, strict=True):
        ax.imshow(image, cmap="gray", vmin=0, vmax=1)
        ax.set_title(title)
        ax.set_axis_off()
    return figure


def _plain_ticks(ax: Any) -> None:
    ax.yaxis.set_minor_locator(LogLocator(subs=(2, 3, 5)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter("{x:g}")
