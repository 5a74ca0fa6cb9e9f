"""Figures: panels side by side, saved like any other output."""

from pathlib import Path
from typing import Any

import numpy as np

from ..io import FileError
from ..io._writers._atomic import check_target, staged

_GAP = 2  # pixels between the cuts through a volume
_CLIPPED = 0.1  # per cent of the pixels at either end, so that a few wild ones do not set the greys
_ROW_INCHES = 4.9  # a panel with a title of two lines


def check(path: str, overwrite: bool) -> None:
    """Raise now what saving a figure would raise after the work."""
    if Path(path).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise FileError(f"{path}: the name of a figure must end in .png, .pdf or .svg")
    check_target(Path(path), overwrite)


def panels(count: int, width: float = 4, rows: int = 1) -> Any:
    """Rows of `count` axes. Without pyplot, so that no window system is needed or started."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width * count, _ROW_INCHES * rows), dpi=100, layout="constrained").subplots(
        rows, count
    )


def brightest(image: Any) -> float:
    """The value to draw as white."""
    return float(np.nanpercentile(image, 100 - _CLIPPED)) or 1.0


def darkest(image: Any) -> float:
    """The value to draw as black: 0, unless the image is negative."""
    return min(0.0, float(np.nanpercentile(image, _CLIPPED)))


def plane_of(image: Any) -> Any:
    """An image as it is, and of a volume its three middle cuts: across z, across y below, across x beside."""
    if image.ndim == 2:
        return image
    depth, rows, columns = image.shape
    return sheet_of(image[depth // 2], image[:, rows // 2], image[:, :, columns // 2])


def sheet_of(across_z: Any, across_y: Any, across_x: Any) -> Any:
    """Three cuts through a volume, as one image."""
    (rows, columns), depth = across_z.shape, len(across_y)
    sheet = np.full((rows + _GAP + depth, columns + _GAP + depth), np.nan)
    sheet[:rows, :columns] = across_z
    sheet[-depth:, :columns] = across_y
    sheet[:rows, -depth:] = across_x.T
    return sheet


def show(ax: Any, image: Any, title: str, white: float | None = None, **options: Any) -> None:
    """Draw an image, or three cuts through a volume."""
    plane = plane_of(image)
    ax.imshow(plane, **{"cmap": "gray", "vmin": 0, "vmax": white or brightest(plane)} | options)
    ax.set(title=title, xticks=[], yticks=[])


def save(axes: Any, path: str | Path, overwrite: bool) -> None:
    with staged(Path(path), overwrite) as draft:
        axes[0].figure.savefig(draft)
