"""The fastMRI layout: ``kspace`` as (slice, coil, readout, line), or with no coil axis."""

from functools import partial

import numpy as np

from .._array import Array, Box, StoredArray, arranged, stacked
from .._contents import Contents, named
from .._errors import FileError
from .._scans import MRIScan
from . import _mr_header

_SAME_PIXEL = 1.02  # pixels within this ratio are the same: fields of view are rounded in the header


def matches(contents: Contents) -> bool:
    marks = {"ismrmrd_header", "reconstruction_rss", "reconstruction_esc"}
    return "kspace" in contents.arrays and (
        contents.arrays["kspace"].ndim == 4 or not marks.isdisjoint([*contents.texts, *contents.arrays])
    )


def _shown(header: _mr_header.Header, samples: int, lines: int) -> tuple[int, int, tuple[float, ...] | None]:
    """How many rows and columns are meant to be seen, or 0, and the voxel's size."""
    thickness, *view = header.sizes("reconSpace/fieldOfView_mm")
    counts, pixels = [], []
    for count, shown, encoded, size in zip(
        header.sizes("reconSpace/matrixSize")[1:],
        view,
        header.sizes("encodedSpace/fieldOfView_mm")[1:],
        (lines, samples),
        strict=True,
    ):
        pixel = shown / count if count else 0
        if pixel and encoded / size > _SAME_PIXEL * pixel:  # the header asks for interpolation
            pixel = encoded / size
            count = round(shown / pixel)
        counts.append(int(count))
        pixels.append(pixel)
    return counts[1], counts[0], (thickness, *pixels[::-1]) if all((thickness, *pixels)) else None


def read(contents: Contents) -> MRIScan:
    kspace = named(contents, "kspace")
    if kspace.ndim not in (3, 4) or kspace.dtype.kind != "c":
        raise FileError(
            f"{kspace.source}: expected complex values along 3 or 4 axes, got {kspace.dtype} {kspace.shape}"
        )
    axes = "slice, coil, readout, line" if kspace.ndim == 4 else "slice, readout, line"
    notes = [f"kspace {kspace.shape} read as ({axes})"]
    kspace = kspace if kspace.ndim == 4 else arranged(kspace, [0, None, 1, 2])
    slices, coils, samples, lines = kspace.shape
    header = _mr_header.parse(contents.texts.get("ismrmrd_header", ""))
    rows, columns, voxel_size = _shown(header, samples, lines)
    if 0 < rows < samples:
        kspace = stacked(
            kspace.source, (slices, coils, rows, lines), kspace.dtype, partial(_narrowed, kspace, rows)
        )
        notes.append(f"readout oversampling removed: {samples} samples to {rows}")
    mask = None
    if "mask" in contents.arrays and contents.arrays["mask"].size == lines:
        mask = np.broadcast_to(contents.arrays["mask"][...].ravel() != 0, kspace.shape[2:])
    return MRIScan(
        "fastMRI",
        kspace,
        mask=mask,
        crop=(kspace.shape[2], columns) if 0 < columns < lines else None,
        voxel_size=voxel_size,
        notes=tuple(notes),
    )


def _narrowed(kspace: StoredArray, rows: int, index: int, box: Box) -> Array:
    return _mr_header.narrow(kspace[index], rows, -2)[box]
