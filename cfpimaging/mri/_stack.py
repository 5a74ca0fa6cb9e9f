"""Stacks of MRI images, and of slices that each have several frames."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from .._core.checks import Array, finite_array
from ..engine import Result
from ..pipeline import Options, Plan, Probe, Rows, Scan, Stack, attempt, one_line
from ._calibrate import coil_maps
from ._reconstruct import image_of
from ._series import Series


def _arguments(given: Options) -> list[Any]:
    """Those of `image_of`, from the options and arrays of one slice."""
    maps, second = given["maps"], given.get("second_maps")
    maps = maps if second is None else np.stack([maps, second])
    if maps is None and given["calibration"] is not None:
        maps = coil_maps(given["calibration"], map_sets=given["map_sets"])
    return [given["kspace"], given["mask"], given["trajectory"], maps, given["shape"], given["unit"]]


def _signal(kspace: Rows) -> float:
    """The norm of the finite samples."""
    values = kspace.read()
    return float(np.linalg.norm(values[np.isfinite(values)]))


class Images(Stack):
    """Each has its own coil maps, so nothing is gained by solving several together."""

    def scans(self, plan: Plan) -> Iterator[Scan]:
        for index in range(len(self.slices)):
            own = {name: rows.cut(index, index + 1).read()[0] for name, rows in self.arrays.items()}
            yield image_of(*_arguments(self.options | own), self.options)._but(_findings=plan["findings"])  # type: ignore[call-arg]

    def signal(self) -> float:
        return _signal(self.arrays["kspace"])


@dataclasses.dataclass(frozen=True)
class SeriesOfSlices(Stack):
    """Each of its slices has an image for each of `length` frames. Those that it lacks are NaN."""

    #: For each slice and frame, its own `arrays`.
    frames: list[list[dict[str, Rows]]]
    length: int

    corrections = Series.corrections

    @classmethod
    def of(cls, arrays: dict[str, Rows], options: Options, members: list[list[int]]) -> Self:
        """`arrays` hold all images, and `members` has the numbers of each slice's frames among them."""

        def image(number: int) -> dict[str, Rows]:
            return {name: Rows(rows.array, 0, range(number, number + 1)) for name, rows in arrays.items()}

        frames = [list(map(image, numbers)) for numbers in members]
        return cls(range(len(members)), arrays, options | {"frames": members}, frames, max(map(len, members)))

    def cut(self, start: int, stop: int, plan: Plan | None = None) -> Self:
        chosen = self.frames[start:stop]
        frames = [[{name: rows.cut(0, 1) for name, rows in image.items()} for image in own] for own in chosen]
        return dataclasses.replace(self, slices=self.slices[start:stop], arrays={}, frames=frames)

    def signal(self) -> float:
        frames = self.frames[0]
        return _signal(frames[len(frames) // 2]["kspace"])

    def agreed(self, plan: Plan, probes: list[Probe]) -> Plan:
        plan = super().agreed(plan, probes)
        return plan | {"shared": {"across": plan["findings"]["Across"]["across"]} | plan["shared"]}

    def scans(self, plan: Plan) -> Iterator[Scan]:
        """The series of each slice, from those of its frames that can be read."""
        for images in self.frames:
            options, own = dict(self.options), {}
            read = [attempt(_read, image, options.get("mask")) for image in images]
            lost = {place: image for place, image in enumerate(read) if isinstance(image, Exception)}
            if not (sound := [place for place in range(len(read)) if place not in lost]):
                raise lost[0]
            for name, first in read[sound[0]].items():
                is_shared = name not in ("kspace", "mask", "trajectory")
                own[name] = first if is_shared else np.stack([read[place][name] for place in sound])
            if options["radius"] is not None:
                options["radius"] *= math.sqrt(len(sound))  # it was given for one image
            causes = {place: one_line(error) for place, error in lost.items()}
            series = _WithGaps.of(*_arguments(options | own), options)  # type: ignore[call-arg]
            yield series._but(_findings=plan["findings"], sound=sound, lost=causes, length=self.length)


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class _WithGaps(Series):
    #: The places of its frames among `length`, and why each of the others was lost.
    sound: Any = None
    lost: Any = None
    length: int = 0

    def _diagnosed(self, result: Result) -> Result:
        x = np.full((self.length, *result.x.shape[1:]), np.nan, result.x.dtype)
        x[self.sound] = result.x
        details = result.details | {"lost": self.lost, "frames": self.sound}
        return super()._diagnosed(dataclasses.replace(result, x=x, details=details))


def _read(image: dict[str, Rows], mask: Array | None) -> dict[str, Array]:
    """One frame's arrays. A frame that is of no use raises here, so that it does not spoil the others."""
    arrays = {name: rows.read()[0] for name, rows in image.items()}
    mask = arrays.get("mask", mask)
    measured = arrays["kspace"] if mask is None else np.where(mask, arrays["kspace"], 0)
    if not finite_array(measured, "kspace").any():
        raise ValueError("kspace must hold measurements, but it is zero everywhere")
    return arrays
