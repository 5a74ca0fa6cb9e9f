"""GIF, to watch a series: 8-bit grey, with the slices of each frame side by side."""

from pathlib import Path

from PIL import Image as Pillow

from .._containers._png import greys, sheet
from .._image import Image

_MILLISECONDS = 100  # for each frame


def write(path: Path, image: Image) -> None:
    """A stack without frames plays through its slices, and a volume through its planes."""
    if image.placement is not None and image.is_series:
        image = image.along([image.placement.frames, image.placement.slices])
    planes = greys(image)
    frames = planes.reshape(image.shape[0] if len(image.shape) > 2 else 1, -1, *planes.shape[1:])
    first, *others = (Pillow.fromarray(sheet(frame)) for frame in frames)
    first.save(
        path, "GIF", save_all=True, append_images=others, duration=_MILLISECONDS, loop=0, comment=image.json
    )
