"""PNG, to look at: 8-bit grey, with several planes side by side."""

import math
from pathlib import Path

import numpy as np
from PIL import Image as Pillow
from PIL.PngImagePlugin import PngInfo

from ._image import Image


def write(path: Path, image: Image) -> None:
    planes = np.nan_to_num(np.array(list(image.planes(np.float32))), posinf=0, neginf=0)
    # A few hot pixels must not darken the rest.
    white = np.percentile(planes, 99.9)
    white = white if white > 0 else max(planes.max(), np.finfo(np.float32).tiny)
    count, height, width = planes.shape
    columns = math.ceil(math.sqrt(count))
    tiles = np.zeros((math.ceil(count / columns) * columns, height, width), np.uint8)
    tiles[:count] = np.rint(planes.clip(0, white) / white * 255)
    sheet = tiles.reshape(-1, columns, height, width).swapaxes(1, 2).reshape(-1, columns * width)
    info = PngInfo()
    info.add_text("cfpimaging", image.json)
    Pillow.fromarray(sheet).save(path, "PNG", pnginfo=info)
