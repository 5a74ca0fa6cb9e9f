"""Which image of a stack is which, and where each lies in the patient."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._array import Array, Shape

_PARALLEL = 1e-3  # how far the directions of one stack's slices may differ
_EVEN = 0.02  # and their steps, as a share of one step
_SAME_PLACE = 1e-3  # mm. Slices that lie closer than this are one slice, measured again
DECIMALS = 4  # of a distance in mm, since positions come in single precision


def _ranks(columns: Sequence[Array], count: int) -> Array:
    """A number for each distinct row, in the order of first appearance."""
    seen: dict[tuple[int, ...], int] = {}
    rows = zip(*(column.tolist() for column in columns), strict=True) if columns else [()] * count
    return np.array([seen.setdefault(row, len(seen)) for row in rows], int)


@dataclass(frozen=True, eq=False)
class Placement:
    """Which image of a stack is which, and where each lies in the patient. Index it to keep some images.

    Parameters
    ----------
    counters : dict of array
        A whole number for each image, under "slice" and under the name of whatever else tells images apart:
        "frame", "phase", "repetition", "contrast" or "set". Images that differ in those are frames.
    centers : array, optional
        (image, 3): where the pixel at ``shape // 2`` lies, in mm towards the patient's left, back and head.
    directions : array, optional
        (image, 3, 3): the unit vectors along which the image's z, y and x indices grow, in the same terms.

    Examples
    --------
    >>> from cfpimaging import io
    >>> placement = io.Placement({"slice": [0, 1, 0, 1, 0, 1], "phase": [0, 0, 1, 1, 2, 2]})
    >>> placement.frames.tolist()
    [0, 0, 1, 1, 2, 2]
    >>> [images.tolist() for images in placement.series()]
    [[0, 2, 4], [1, 3, 5]]
    """

    counters: Mapping[str, Any]
    centers: Array | None = None
    directions: Array | None = None

    def __post_init__(self) -> None:
        counters = {name: np.asarray(values, int) for name, values in self.counters.items()}
        shapes = {values.shape for values in counters.values()}
        if len(shapes) != 1 or len(shape := shapes.pop()) != 1:
            raise ValueError("counters must hold lists of one length, with a number for each image")
        object.__setattr__(self, "counters", {"slice": np.zeros(shape, int)} | counters)
        if self.centers is None and self.directions is None:
            return
        for name, wanted in (("centers", (*shape, 3)), ("directions", (*shape, 3, 3))):
            values = np.asarray(getattr(self, name), float)
            if values.shape != wanted or not np.isfinite(values).all():
                raise ValueError(f"{name} must be finite and of shape {wanted}, got shape {values.shape}")
            object.__setattr__(self, name, values)

    def __len__(self) -> int:
        return len(self.counters["slice"])

    def __getitem__(self, chosen: slice | Sequence[int] | Array) -> "Placement":
        index = np.arange(len(self))[chosen if isinstance(chosen, slice) else np.asarray(chosen)]
        known = [values[index] for values in (self.centers, self.directions) if values is not None]
        return Placement({name: values[index] for name, values in self.counters.items()}, *known)

    @property
    def slices(self) -> Array:
        """Each image's slice, counted from 0 in the order of the stack."""
        return _ranks([self.counters["slice"]], len(self))

    @property
    def frames(self) -> Array:
        """Each image's frame, counted from 0. If no slice has two images, there is only frame 0."""
        return _ranks([self.counters[name] for name in self.frame_counters], len(self))

    @property
    def frame_counters(self) -> list[str]:
        """The names of the counters that tell frames apart."""
        varied = [name for name, values in self.counters.items() if name != "slice" and np.ptp(values)]
        return varied if self.slices.max() + 1 < len(self) else []

    def series(self, chosen: Sequence[int] | None = None) -> list[Array]:
        """Group the images by slice.

        Parameters
        ----------
        chosen : sequence of int, optional
            The indices of the images to group; by default all.

        Returns
        -------
        list of array
            For each slice, the indices of its frames in the stack. The most alike are neighbours: those of
            one echo follow each other.

        Examples
        --------
        >>> from cfpimaging import io
        >>> placement = io.Placement({"slice": [0, 1, 0, 1], "contrast": [0, 0, 1, 1]})
        >>> [images.tolist() for images in placement.series([0, 2, 3])]
        [[0, 2], [3]]
        """
        if chosen is not None:
            return [np.array(chosen)[places] for places in self[chosen].series()]
        keys = [self.counters[name] for name in ("set", "contrast") if name in self.counters]
        order, slices = np.lexsort([np.arange(len(self)), *keys]), self.slices
        return [order[slices[order] == number] for number in range(slices.max() + 1)]


def table(placement: Placement, columns: Sequence[Array]) -> Array | None:
    """The index of each image, with an axis for each of `columns`, and -1 where the scan has none.

    None if two images would share a place, or if most places would be empty.
    """
    ranks = tuple(_ranks([column], len(placement)) for column in columns)
    shape = [rank.max() + 1 for rank in ranks]
    if np.prod(shape, dtype=float) > 2 * len(placement):
        return None
    places = np.full(shape, -1)
    places[ranks] = np.arange(len(placement))
    return places if (places >= 0).sum() == len(placement) else None


def heights(placement: Placement) -> Array | None:
    """How far each image lies along the slices' normal; None unless all are parallel."""
    if placement.centers is None or placement.directions is None:
        return None
    if abs(placement.directions - placement.directions[0]).max() > _PARALLEL:
        return None
    return placement.centers @ placement.directions[0, 0]


def step(placement: Placement) -> Array | None:
    """From each slice's centre to the next, if there are several and they make one even stack."""
    along, slices = heights(placement), placement.slices
    if along is None or placement.centers is None or not slices.any():
        return None
    last = int(slices.argmax())
    mean = (placement.centers[last] - placement.centers[0]) / slices[last]
    errors = placement.centers - placement.centers[0] - np.outer(slices, mean)
    distance = abs(along[last] - along[0]) / slices[last]
    return mean if distance > _SAME_PLACE and abs(errors).max() <= _EVEN * distance else None


def spacing(placement: Placement) -> float | None:
    """The distance between the planes of an even stack."""
    vector = step(placement)
    if vector is None or placement.directions is None:
        return None
    return round(abs(float(vector @ placement.directions[0, 0])), DECIMALS)


def affine(placement: Placement, shape: Shape, voxel_size: Sequence[float] | None) -> Array | None:
    """From (x, y, z) indices to mm towards the right, front and head, as NIfTI has it.

    `shape` is that of one image. None unless the images lie on one grid.
    """
    centers, directions = placement.centers, placement.directions
    if centers is None or directions is None or voxel_size is None or heights(placement) is None:
        return None
    axes = directions[0].copy()
    if placement.slices.any():
        if len(shape) > 2 or (vector := step(placement)) is None:
            return None
        axes[0] = vector / abs(vector @ axes[0]) if len(voxel_size) == 3 else vector
    elif abs(centers - centers[0]).max() > min(voxel_size):
        return None
    axes *= np.array([1, *voxel_size][-3:])[:, None]
    corner = centers[0] - (np.array([1, *shape][-3:]) // 2) @ axes
    matrix = np.eye(4)
    matrix[:3] = np.column_stack([*axes[::-1], corner]) * [[-1], [-1], [1]]  # from left, back, head
    return matrix + 0.0  # without negative zeros
