"""An MRI scan as the corrections see it: its samples, its coils and their maps."""

import dataclasses
from typing import Any, Self

import numpy as np

from .._core.checks import Array, Shape, middle
from ..operators import MaskedFourier, MultiCoil, NonuniformFourier, RowOperator
from ..pipeline import Scan
from ._arguments import as_samples
from ._coils import mixed
from ._maps import estimated_maps
from ._samples import NonCartesian, Samples


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class Model(Scan):
    """The unknown of `fit` has an image for each set of maps, and may be wider than the user's."""

    scan: Samples
    #: (set, coil, ...), in the coils of `scan`. None until they are estimated.
    maps: Any
    has_own_maps: bool
    #: Of the user's image.
    shape: Shape
    #: From the coils of `scan` back to the scanner's, and the norm of the data that is lost on the way.
    to_scanner: Array
    lost: float = 0.0
    #: Of the scanner's coils, if the data and no noise scan gave it.
    whitening: Array | None = None
    #: A factor that the user's image has, and the unknown has not.
    phase: Array | None = None
    #: True where a guess, which is not to be fitted, replaced a spike. It is laid out like the user's mask.
    spikes: Array | None = None

    @classmethod
    def of(cls, scan: Samples, maps: Array | None, **fields: Any) -> Self:
        """`maps` are the user's, checked to suit `scan`."""
        count, has_maps = len(scan.samples), maps is not None
        if maps is not None:
            if not maps.any():
                raise ValueError("maps must not be zero everywhere; leave them out to have them estimated")
            maps = maps.reshape(-1, count, *scan.shape)[: fields["options"]["map_sets"]]
        fields |= {"has_own_maps": has_maps, "to_scanner": np.eye(count)}
        return cls(scan=scan, maps=maps, shape=scan.shape, **fields)

    # For the user's corrections, which come before ours.

    @property
    def data(self) -> Array:
        return self.scan.kspace

    @property
    def weights(self) -> Array:
        return self.scan.measured

    @property
    def geometry(self) -> Array | None:
        return self.scan.trajectory if isinstance(self.scan, NonCartesian) else None

    def operator(self) -> RowOperator:
        maps = estimated_maps(self.scan, 1) if self.maps is None else self.maps
        if self.geometry is None:
            return MultiCoil(maps[0], MaskedFourier(np.ones(self.shape, bool)).weighted(self.weights.ravel()))
        return MultiCoil(maps[0], NonuniformFourier(self.shape, self.geometry, weights=self.weights))

    def _replaced(self, data: Array | None, weights: Any, geometry: Any) -> Self:
        own: Any = (self.data, data), (self.weights, weights), (self.geometry, geometry)
        kspace, mask, trajectory = (old if new is None else new for old, new in own)
        return self._but(scan=as_samples(kspace, mask, trajectory, self.shape, None, self.maps))

    # For ours.

    @property
    def is_ours(self) -> bool:
        """If not, the user's sets or prior speak of the user's image, and the unknown must be just that."""
        return isinstance(self.options["prior"], str) and not self.options["constraints"]

    @property
    def encoding(self) -> RowOperator:
        """From the unknown to the samples."""
        return self.scan.operator(self.maps if len(self.maps) > 1 else self.maps[0])

    def unwhitened(self, maps: Array) -> Array:
        """`maps` with unit length in the scanner's coils, so that whitening does not shade the image."""
        for own in maps if np.ndim(self.options["noise"]) or self.whitening is not None else ():
            lengths = np.linalg.norm(mixed(self.to_scanner, own), axis=0)
            np.divide(own, lengths, out=own, where=lengths > 0)
        return maps

    def by_set(self, x: Array) -> Array:
        """The unknown with an axis of sets, and without what our prior has spread to where no coil sees."""
        x = x if len(self.maps) > 1 else np.expand_dims(x, -len(self.shape) - 1)
        return x * self.maps.any(axis=1) if self.is_ours else x

    def image(self, x: Array) -> Array:
        """The user's image, for this value of the unknown."""
        first, *others = np.moveaxis(self.by_set(x), -len(self.shape) - 1, 0)
        if others:
            first = with_power(first, abs(others[0]) ** 2)
        return self.framed(first)

    def framed(self, image: Array) -> Array:
        """An image on the grid of the unknown, brought to the user's."""
        if self.scan.shape != self.shape:
            gain = float(np.sqrt(np.prod(self.shape) / np.prod(self.scan.shape)))  # transforms are unitary
            part: Any = (..., *map(middle, self.scan.shape, self.shape))
            image = image[part] * gain
        return image if self.phase is None else image * self.phase


def with_power(image: Array, power: Array) -> Array:
    """`image` with its phase kept, and `power` added to its squared magnitude."""
    size = abs(image)
    direction = np.divide(image, size, out=np.ones_like(image), where=size > 0)
    return direction * np.sqrt(size**2 + power)
