"""Readouts that lie off the grid: their arrays, and the image that the header means them to make."""

import numpy as np

from .._array import Shape, stacked
from .._errors import FileError
from .._scans import MRIScan
from ._acquisitions import PARTITION, Acquisitions, Spokes, kept
from ._mr_header import Header
from ._trajectory import MOST_RADIANS


def _grid(encoding: Header, samples: int, reach: float) -> tuple[Shape, Shape, tuple[float, ...] | None]:
    """The shape to reconstruct, the shape of its middle part that is meant to be seen, and the voxel's size.

    The trajectory's ±0.5 spans the encoded matrix. The header may ask for finer pixels than those, which is
    only interpolation, and for a smaller field of view, if the readout was oversampled.
    """
    space = "reconSpace" if all(encoding.sizes("reconSpace/matrixSize")[1:]) else "encodedSpace"
    _, *matrix = encoding.sizes(f"{space}/matrixSize")
    depth, *view = encoding.sizes(f"{space}/fieldOfView_mm")
    if not all(matrix):
        return (samples, samples), (samples, samples), None
    # Only the readout's axis is looked at: along y, many writers give the number of spokes.
    columns, width = (encoding.sizes(f"encodedSpace/{key}")[2] for key in ("matrixSize", "fieldOfView_mm"))
    finer = wider = 1.0
    # Coordinates in steps of the grid count cycles across the field of view, and hold for any pixel.
    if all((*view, columns, width)) and reach <= MOST_RADIANS:
        finer = max(1, (width / columns) / (view[1] / matrix[1]))
        wider = max(1, width / view[1])
    shown = tuple(max(1, round(size / finer)) for size in matrix)
    shape = tuple(round(size * wider) for size in shown)
    known = all((depth, *view))
    return shape, shown, (depth, view[0] / shown[0], view[1] / shown[1]) if known else None


def _stores_kz(frame: Acquisitions, encoding: Header) -> bool:
    """In a 2-D scan, a third coordinate is a density weight, which is never negative."""
    if frame.heads["trajectory_dimensions"].min() < 3:
        return False
    return any(line[2].min() < 0 for line in frame.read("traj")) and _depth(encoding) > 1


def _depth(encoding: Header) -> int:
    return int(encoding.sizes("encodedSpace/matrixSize")[0] or encoding.sizes("reconSpace/matrixSize")[0])


def _with_depth(
    encoding: Header, shape: Shape, shown: Shape, voxel_size: tuple[float, ...] | None
) -> tuple[Shape, Shape, tuple[float, ...] | None]:
    """What `_grid` says of a plane, for a volume."""
    depth = _depth(encoding)
    encoded, view = (encoding.sizes(f"{space}Space/fieldOfView_mm")[0] for space in ("encoded", "recon"))
    seen = min(depth, max(1, round(depth * view / encoded))) if encoded and view else depth
    if voxel_size is not None:
        voxel_size = ((encoded or view) / depth, *voxel_size[1:])
    return (depth, *shape), (seen, *shown), voxel_size


def read(format: str, frames: list[Acquisitions], imaging: Acquisitions, encoding: Header) -> MRIScan:
    source, heads = str(imaging.path), imaging.heads
    ndim = 3 if _stores_kz(frames[0], encoding) else 2
    if ndim == 2 and np.ptp(imaging.counter(PARTITION)):
        raise FileError(
            f"{source}: is a 3-D non-Cartesian scan, but its readouts do not store all three coordinates"
        )
    counts = [len(frame) for frame in frames]
    coils, spokes, samples = int(heads["active_channels"][0]), max(counts), int(kept(heads).max())
    data = Spokes(frames, "data", spokes, samples)
    trajectory, reach = None, 0.5  # the edge of k-space, in cycles per pixel
    if (heads["trajectory_dimensions"] >= 2).all():
        points = Spokes(frames, "traj", spokes, samples, ndim)
        trajectory = stacked(source, (len(frames), spokes, samples, ndim), np.float32, points)
        reach = float(abs(trajectory[0]).max())
    shape, shown, voxel_size = _grid(encoding, samples, reach)
    if ndim == 3:
        shape, shown, voxel_size = _with_depth(encoding, shape, shown, voxel_size)
    many = f"{min(counts)} to {spokes}" if min(counts) < spokes else spokes
    notes = [f"{encoding.word('trajectory') or 'non-Cartesian'} scan of {many} readouts an image"]
    if min(counts) < spokes or np.ptp(kept(heads)):
        notes.append("what an image or a readout lacks of the longest is zero, which means not measured")
    return MRIScan(
        format,
        stacked(source, (len(frames), coils, spokes, samples), np.complex64, data),
        trajectory=trajectory,
        shape=shape,
        crop=shown if shown != shape else None,
        voxel_size=voxel_size,
        notes=tuple(notes),
    )
