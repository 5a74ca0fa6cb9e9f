"""What every writer is given."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ._array import Array, Shape

LAYOUT = 1  # of the record; see docs/volumes.md


@dataclass(frozen=True)
class Image:
    """Values that are read one index of the first axis at a time, and the record stored beside them."""

    values: Any
    stack: bool
    record: dict[str, Any]

    @property
    def shape(self) -> Shape:
        return tuple(self.values.shape)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.values.dtype).newbyteorder("=")

    @property
    def json(self) -> str:
        """The record in ASCII, whatever text it holds."""
        return json.dumps(self.record)

    def planes(self, dtype: DTypeLike) -> Iterator[Array]:
        """Each 2-D plane in C order; of complex values, the magnitude if `dtype` is real."""
        parts = (self.values[i] for i in range(self.shape[0])) if len(self.shape) > 2 else [self.values[...]]
        for part in parts:
            if np.dtype(dtype).kind != "c" and self.dtype.kind == "c":
                part = abs(part)
            yield from np.ascontiguousarray(part, dtype).reshape(-1, *self.shape[-2:])
