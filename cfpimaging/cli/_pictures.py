"""Figures: panels side by side, saved like any other output."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..io import FileError
from ..io._atomic import check_target, staged


def check(path: str, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    if Path(path).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise FileError(f"{path}: the name of a figure must end in .png, .pdf or .svg")
    check_target(Path(path), overwrite, inputs=inputs)


def panels(count: int, width: float = 4) -> Any:
    """A row of axes. Without pyplot, so that no window system is needed or started."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width * count, 4.9), dpi=100, layout="constrained").subplots(1, count)


def brightest(image: Any) -> float:
    """The value to draw as white."""
    return float(np.nanpercentile(image, 99.9)) or 1.0


def show(ax: Any, image: Any, title: str, white: float | None = None, **options: Any) -> None:
    """Draw an image, or the middle plane of a volume."""
    plane = image[len(image) // 2] if image.ndim == 3 else image
    ax.imshow(plane, cmap="gray", vmin=0, vmax=white or brightest(plane), **options)
    ax.set(title=title, xticks=[], yticks=[])


def save(axes: Any, path: str | Path, overwrite: bool) -> None:
    with staged(Path(path), overwrite) as draft:
        axes[0].figure.savefig(draft)
