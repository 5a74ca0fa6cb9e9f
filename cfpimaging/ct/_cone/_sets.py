"""The user's sets, as they act on a box of voxels."""

from typing import Any, NamedTuple

from ..._core.checks import Array, Shape
from ...pipeline import Options
from ...sets import Constraint, NonNegative
from .._window import Window, placed


class Sets(NamedTuple):
    options: Options
    #: Of the user's volume.
    shape: Shape

    @property
    def everywhere(self) -> list[Constraint]:
        """Those that hold for any voxel, within the volume or not."""
        own = list(filter(_is_anywhere, self.options["constraints"]))
        return [NonNegative(), *own] if self.options["nonnegative"] else own

    @property
    def local(self) -> list[Constraint]:
        """The user's that each slice can obey by itself."""
        given = self.options["constraints"]
        return [each for each in given if _is_anywhere(each) or tuple(each.shape or ()) == self.shape[1:]]

    @property
    def prior_shape(self) -> Any:
        return getattr(self.options["prior"], "shape", None)

    @property
    def need_planes(self) -> bool:
        """Whether some set, or the prior, must see whole slices."""
        return self.need_volume or not all(map(_is_anywhere, self.options["constraints"]))

    @property
    def need_volume(self) -> bool:
        """Whether one must see all slices at once."""
        return bool(self.prior_shape) or len(self.local) < len(self.options["constraints"])

    def on(self, box: Shape, window: Window) -> list[Constraint]:
        """For a `box` of voxels, of which `window` lies in the volume."""
        sets = self.everywhere
        for each in self.options["constraints"]:
            if each not in self.local:
                sets.append(placed(each, box, window))
            elif not _is_anywhere(each):
                sets.append(_InEachSlice(each, window[1:]).named(each.name))
        return sets


def _is_anywhere(constraint: Constraint) -> bool:
    """Whether it asks the same of every voxel."""
    return constraint.is_pointwise and not constraint.shape


class _InEachSlice(Constraint):
    """The volumes whose every slice has a `window` that lies in a set of images."""

    def __init__(self, constraint: Constraint, window: tuple[slice, ...]) -> None:
        self._constraint, self._window, self.is_pointwise = constraint, window, constraint.is_pointwise

    def project(self, x: Array) -> Array:
        x = x.copy()
        for plane in x:
            plane[self._window] = self._constraint.project(plane[self._window].copy())
        return x
