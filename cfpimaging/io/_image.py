"""What every writer is given."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._core.checks import PathLike
from ._array import Array, Shape
from ._errors import FileError
from ._placement import Placement, table

#: Of the files; see docs/volumes.md. Each has the lowest number that describes it, so that older releases
#: go on reading what has not changed.
LAYOUT, VIEWERS_LAYOUT = 1, 2
RECORD_START = '{"layout"'  # tells our record from another program's comment


@dataclass(frozen=True)
class Image:
    """Values that are read one index of the first axis at a time, and the record stored beside them."""

    values: Any
    stack: bool
    record: dict[str, Any]
    placement: Placement | None = None
    #: Where the stack is laid out along several axes: the image at each place, or -1 for none.
    places: Array | None = None
    #: DICOM's, by keyword. They may name the patient, so they are no part of the record.
    attributes: Mapping[str, Any] | None = None

    @property
    def shape(self) -> Shape:
        own = tuple(self.values.shape)
        return own if self.places is None else (*self.places.shape, *own[1:])

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.values.dtype).newbyteorder("=")

    @property
    def json(self) -> str:
        """The record in ASCII, whatever text it holds."""
        return json.dumps(self.record)

    @property
    def is_series(self) -> bool:
        return self.placement is not None and bool(self.placement.frame_counters)

    @property
    def is_colour(self) -> bool:
        """Whether it is one picture of red, green and blue, and no volume that is three voxels wide."""
        return (
            self.shape[2:] == (3,) and min(self.shape[:2]) > 4 and not self.stack and self.dtype.kind != "c"
        )

    def in_colour(self) -> "Image":
        return replace(self, record=self.record | {"axes": ["y", "x", "c"]})

    def for_viewers(self) -> "Image":
        """With the layout number of the forms that are laid out for other programs to open."""
        return replace(self, record=self.record | {"layout": VIEWERS_LAYOUT})

    def along(self, columns: Sequence[Array]) -> "Image":
        """With an axis in place of the stack's for each of these counters, if they make a table."""
        assert self.placement is not None
        return replace(self, places=table(self.placement, columns))

    def frames_apart(self) -> "Image":
        """As (frame, slice, y, x), if it is a series of planes."""
        if self.placement is None or not self.is_series or len(self.shape) != 3:
            return self
        image = self.along([self.placement.frames, self.placement.slices])
        if image.places is None:
            return self
        return replace(image, record=self.record | {"axes": ["frame", "slice", "y", "x"]}).for_viewers()

    def parts(self) -> Iterator[Array]:
        """The values at each index of the first axis, or at each of `places`. A missing image is NaN."""
        for index in range(self.shape[0]) if self.places is None else self.places.ravel().tolist():
            yield self.values[index] if index >= 0 else np.full(self.values.shape[1:], np.nan)

    def planes(self, dtype: DTypeLike) -> Iterator[Array]:
        """Each 2-D plane in C order; of complex values, the magnitude if `dtype` is real."""
        for part in self.parts() if len(self.shape) > 2 else [self.values[...]]:
            if np.dtype(dtype).kind != "c" and self.dtype.kind == "c":
                part = abs(part)
            yield from np.ascontiguousarray(part, dtype).reshape(-1, *self.shape[-2:])


def parse_record(source: PathLike, text: str) -> dict[str, Any]:
    try:
        record = json.loads(text)
        layout = record["layout"]
    except (ValueError, KeyError, TypeError):
        raise FileError(f"{source}: its cfpimaging record is damaged") from None
    if layout not in (LAYOUT, VIEWERS_LAYOUT):
        raise FileError(f"{source}: has layout {layout}, which is not known here; upgrade cfpimaging")
    return record
