"""Trajectories from files, brought into line with their k-space."""

import math
import re

import numpy as np

from .._array import Array, Shape, StoredArray, in_memory, squeezed
from .._containers import _cfl, _text
from .._contents import Contents
from .._errors import FileError

NAMES = {"trajectory", "traj", "ktraj", "coord", "coords", "kloc", "k"}
MOST_RADIANS = 3.3  # π and a margin. A trajectory that reaches further can only be in steps of the grid
_SMOOTH = 0.7  # the change in a step over the step: 0 along a spoke, 1.7 in noise


def _axis_named(heading: str) -> str:
    """The "x" of a column headed ``kx`` or ``k_x (1/m)``; empty if the heading names no axis."""
    axes = re.findall(r"\b(?:k_?)?([xyz])(?![a-z])", heading.lower())
    return axes[-1] if axes else ""


def points_of(contents: Contents, name: str) -> tuple[Array, str]:
    """The points with their coordinates last and the other axes as stored, and how they were read."""
    array = contents.arrays[name]
    note = "its coordinates in the order of the image's axes"
    if contents.format == _text.FORMAT and array.shape[0] > 3:
        points, names = _text.without_counter(contents, 2)
        axes = [_axis_named(heading) for heading in names]
        if axes.count("x") == axes.count("y") == 1:
            columns = [axes.index(axis) for axis in "zyx" if axis in axes]
            points, note = points[:, columns], "ky along the image's rows and kx along its columns"
    else:
        points = squeezed(array)[...]
    if points.dtype.kind == "c" and contents.format != _cfl.FORMAT:
        points = np.stack([points.imag, points.real], -1)
        note = "kx + i ky, with kx along the image's columns"
    points = points.real
    ends = (0, -1) if contents.format == _cfl.FORMAT else (-1, 0)  # the likelier first
    axis = next((axis for axis in ends if points.ndim > 1 and points.shape[axis] in (2, 3)), None)
    if axis is None:
        raise FileError(
            f"{array.source}: a trajectory needs 2 coordinates, or 3, on its first or last axis, "
            f"got {array.shape}"
        )
    points = np.moveaxis(points, axis, -1)
    if not np.isfinite(points).all():
        raise FileError(f"{array.source}: the trajectory holds NaN or infinity")
    if points.shape[-1] == 3:
        if unused := [axis for axis in (2, 1, 0) if not points[..., axis].any()]:
            points = np.delete(points, unused[0], axis=-1)
        elif (points.reshape(-1, 3).min(axis=0) >= 0).any():
            raise FileError(
                f"{array.source}: one of its three coordinates is never negative, so it is no place in "
                "k-space; if it is a weight or a time on a 2-D trajectory, leave it out"
            )
    return points.astype(float), f"trajectory {array.source} {array.shape} read with {note}"


def name_axes(kspace: StoredArray, points: Array) -> list[str] | None:
    """Names for the axes of `kspace`, from which of them the trajectory has too; None if that is unclear."""
    shape, sizes = kspace.shape, sorted(points.shape[:-1])
    fits = []
    for coil in (None, *range(len(shape))):
        rest = [size for axis, size in enumerate(shape) if axis != coil]
        is_one_list = len(sizes) == 1 and math.prod(rest) == sizes[0]
        if len(rest) in (1, 2) and (sorted(rest) == sizes or is_one_list):
            if len(rest) == 1:
                names = ["sample"]
            else:  # the longer axis is taken to run along the spokes
                names = ["spoke", "sample"] if rest[0] <= rest[1] else ["sample", "spoke"]
            fits.append(names if coil is None else [*names[:coil], "coil", *names[coil:]])
    return fits[0] if len(fits) == 1 else None


def name_series_axes(kspace: StoredArray, shape: Shape, inner: list[str]) -> list[str] | None:
    """Names for the axes of a series, if a trajectory or mask of `shape` has all of them but the coils'."""
    own, rest = kspace.shape, tuple(size for size in shape if size > 1)
    if len(own) != 4:
        return ["frame", *inner] if own == rest and inner[0] == "spoke" and own[0] < own[2] else None
    # As NumPy and as MATLAB have it. With the coils outermost, it could as well be one volume.
    as_numpy, as_matlab = rest == (own[0], *own[2:]), rest == (*own[:2], own[3])
    image_is_last = own[0] * own[1] <= own[2] * own[3]  # an image has more samples than frames times coils
    if as_numpy and (image_is_last or not as_matlab):
        return ["frame", "coil", *inner]
    if as_matlab:
        return [*(["sample", "spoke"] if inner[0] == "spoke" else inner), "coil", "frame"]
    return None


def is_trajectory_of(contents: Contents, name: str, kspace: str) -> bool:
    """Whether an array that is only called ``k`` holds the places of the samples in `kspace`, not samples."""
    array, samples = squeezed(contents.arrays[name]), squeezed(contents.arrays[kspace]).shape
    sizes = sorted(array.shape)
    if array.dtype.kind != "c":
        sizes = sizes[1:]  # the shortest axis would hold the coordinates
    if not any(sorted(samples[:coil] + samples[coil + 1 :]) == sizes for coil in range(len(samples))):
        return False
    # A trajectory bends little from one step to the next, and measured values jump about.
    values = array[...]
    steps = [np.diff(values, axis=axis) for axis in range(array.ndim)]
    return any(
        np.median(abs(np.diff(step, axis=axis))) < _SMOOTH * np.median(abs(step))
        for axis, step in enumerate(steps)
        if step.shape[axis] > 2
    )


def aligned(source: str, points: Array, kspace: StoredArray, sample_first: bool) -> StoredArray | None:
    """`points` as (spoke, sample, 2) or (slice, spoke, sample, 2), for `kspace` (slice, coil, spoke, sample).

    Where the sizes leave it open, the points are taken to lie as the k-space lay in its file.
    """
    slices, _, spokes, samples = kspace.shape
    own, wanted = points.shape[:-1], (spokes, samples)
    if own == (spokes * samples,):
        return in_memory(source, points.reshape(*wanted, -1))  # a list goes spoke by spoke
    forms = [(own, points), (own[::-1], np.moveaxis(points.T, 0, -1))]
    for shape, form in reversed(forms) if sample_first else forms:
        if shape in (wanted, (slices, *wanted)):
            return in_memory(source, form)
    return None
