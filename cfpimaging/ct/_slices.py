"""Parallel and fan beams, whose slices each have a sinogram of their own."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, as_range, middle
from .._core.estimates import SURE, roughness
from ..engine import Result
from ..pipeline import Options, Plan, Probe, Rows, Stack, reconstructed, solved, survey
from ._center import center_of, centered
from ._corrections import CORRECTIONS
from ._corrections.rise import FEWEST_ROWS, Rise, rise_in, risen
from ._geometry import Geometry
from ._prepare import prepare
from ._shadow import shadow_of
from ._sinogram import checked_sinogram, checked_weights, corrections_of, image_shape, nan_mean, require_room
from ._slice import Slice
from ._slice_fbp import slice_fbp
from ._stack import Projections

_OUTLINE_VIEWS = 3  # the median of which passes over one bad view
_BINS = 16  # of columns, in which a faint sample rises above the noise
_CHUNK = 8  # slices. Many files cost as much to read for one as for several, and a crash loses few
_BAND = 64  # rows, in which views that rise and fall are looked for
_IMAGES = 4  # that a back-projection holds, beside its results


def one_slice(sinogram: ArrayLike, geometry: Geometry, weights: Any, options: Options) -> Result:
    if isinstance(options["motion"], dict) and "rise" in options["motion"]:
        raise ValueError('motion["rise"] needs the rows around this one; use ct.reconstruct_slices')
    return reconstructed(Slice.of(sinogram, geometry, weights, options))


def corrected(sinogram: ArrayLike, geometry: Geometry, options: Options) -> Slice:
    return Slice.of(sinogram, geometry, None, options | {"fbp": True})._corrected()


def center(sinogram: ArrayLike, geometry: Geometry) -> float:
    return center_of(checked_sinogram(sinogram, geometry, axes=(2, 3)), geometry)


def fbp(sinogram: ArrayLike, geometry: Geometry, size: Any, filter: str) -> Array:
    data = checked_sinogram(sinogram, geometry, axes=(2, 3))
    shape = image_shape(size, data)
    require_room(shape, data.dtype, _IMAGES + data[0, ..., 0].size)
    geometry = centered(data, geometry)
    if data.ndim == 2:
        return slice_fbp(data, geometry, shape, filter)
    return np.stack([slice_fbp(plane, geometry, shape, filter) for plane in data.swapaxes(0, 1)])


def each_slice(sinograms: ArrayLike, geometry: Geometry, weights: Any, options: Options) -> list[Result]:
    data = checked_sinogram(sinograms, geometry, axes=(3,))
    arrays = {"projections": data, "weights": checked_weights(weights, data)}
    stack = Slices.of(arrays, options | {"geometry": geometry, "prepared": corrections_of(sinograms)}, None)
    results = {}
    with contextlib.closing(solved(stack, survey(stack)[0], stack.slices, 1)) as ended:
        for index, (result,) in ended:
            if result.interrupted:  # Ctrl-C must end the stack, not just this slice
                raise KeyboardInterrupt
            results[index] = result
    return [results[index] for index in stack.slices]


@dataclasses.dataclass(frozen=True)
class Slices(Projections):
    #: The number of the whole input's middle slice, where the axis is given.
    middle: float
    #: The rows that its arrays hold, if they are more than its slices.
    held: range | None = None

    corrections = CORRECTIONS

    @classmethod
    def of(cls, arrays: dict[str, Any], options: Options, slices: Any) -> Self:
        """`arrays` have their slices along the second axis, and `slices` are the user's choice of them."""
        count = arrays["projections"].shape[1]
        chosen = as_range(slices, count)
        rows = {name: Rows(array, 1, chosen) for name, array in arrays.items()}
        return cls(chosen, rows, options, (count - 1) / 2)

    @property
    def plane(self) -> tuple[int, ...]:
        return image_shape(self.options["size"], self.arrays["projections"].array)

    def _each(self) -> Iterator[tuple[Array, Array | None, dict[str, Any]]]:
        arrays = {name: rows.read() for name, rows in self.arrays.items()}
        for index in range(len(self.held or self.slices)):
            yield self.line_integrals({name: array[:, index] for name, array in arrays.items()})

    def cut(self, start: int, stop: int, plan: Plan | None = None) -> Stack:
        """If the views rise and fall, a slice is seen in the rows around its own too."""
        rise, slices = plan and plan["findings"].get("Rise"), self.slices[start:stop]
        if self.held is not None:
            return dataclasses.replace(self, slices=slices)
        if not rise:
            return super().cut(start, stop)
        reach = math.ceil(np.abs(rise["values"]["rise"]).max()) + 2
        held = range(max(slices[0] - reach, 0), min(slices[-1] + reach, round(2 * self.middle)) + 1)
        arrays = {name: Rows(own.array, 1, held).cut(0, len(held)) for name, own in self.arrays.items()}
        return dataclasses.replace(self, slices=slices, arrays=arrays, held=held)

    def outlined(self) -> Plan:
        """Whether the views rise and fall, by some rows in the middle. A fan scans each slice on its own."""
        options, plan, count = self.options, super().outlined(), len(self.slices)
        geometry, rise = options["geometry"], None
        if isinstance(options["motion"], dict):
            rise = Rise().given(options, ["rise"], geometry.radians.shape)
        elif (
            options["motion"]
            and count >= FEWEST_ROWS
            and self.slices.step == 1
            and math.isinf(geometry.source_origin)
        ):
            band, profiles, is_whole = range(count)[middle(count, min(count, _BAND))], [], True
            with contextlib.suppress(ValueError):  # each slice is told of when its turn comes
                for first in band[::_CHUNK]:
                    for data, *_ in self.cut(first, min(first + _CHUNK, band.stop))._each():  # type: ignore[attr-defined]
                        profiles.append(nan_mean(data, axis=1))
                        is_whole = (
                            is_whole and not shadow_of(data - np.nanmin(data))[:, [0, -1]].all(axis=1).any()
                        )
                rise = rise_in(np.column_stack(profiles), geometry.radians, is_whole, options["seed"])
        return plan | {"findings": {"Rise": rise} if rise else {}}

    def _upright(self, finding: dict[str, Any]) -> Iterator[tuple[Array, Array | None, dict[str, Any]]]:
        """As `_each`, with every view moved back along the axis."""
        assert self.held is not None
        (data, weights, prepared), rise = zip(*self._each(), strict=True), np.array(finding["values"]["rise"])
        views = risen(np.stack(data, axis=1), rise)
        trust = None if weights[0] is None else np.nan_to_num(risen(np.stack(weights, axis=1), rise.round()))
        for row in map(self.held.index, self.slices):
            yield (
                views[:, row],
                None if trust is None else trust[:, row],
                prepared[row] | Rise().report(finding),
            )

    def scans(self, plan: Plan) -> Iterator[Slice]:
        rise = plan["findings"].get("Rise")
        each = self._upright(rise) if rise else self._each()
        for number, (data, weights, prepared) in zip(self.slices, each, strict=True):
            yield Slice.of(data, self.options["geometry"], weights, self.options)._but(
                rows=np.array([number - self.middle]),
                is_prepared=self.has_counts,
                _findings=plan["findings"],
                _corrections=prepared,
                _warnings=Rise().advice(rise) if rise else {},
            )

    def signal(self) -> float:
        values = next(self._each())[0]
        values = values[np.isfinite(values)]
        return float(values.std()) if values.size else 0.0

    def outline(self) -> Array | None:
        projections = self.arrays["projections"].array
        views = np.linspace(0, projections.shape[0] - 1, _OUTLINE_VIEWS).astype(int)
        rows = slice(self.slices.start, self.slices[-1] + 1, self.slices.step)
        try:
            values: Array = np.ma.stack([projections[view : view + 1, rows][0] for view in views])
            if fields := [self.arrays[name].read() for name in ("flat", "dark") if name in self.arrays]:
                values = prepare(values, *fields, rings=False)
        except ValueError:  # each slice is told of when its turn comes
            return None
        sinograms = np.ma.filled(values.astype(float), np.nan).swapaxes(0, 1)
        return np.array([_contrast(each) for each in sinograms])

    def agreed(self, plan: Plan, probes: list[Probe]) -> Plan:
        plan = super().agreed(plan, probes)
        axis = plan["findings"].get("Axis", {})
        found = {name: axis.get(name) for name in ("center", "tilt")}
        found["hardening"] = plan["findings"].get("Hardening")
        details = {name: value for name, value in found.items() if value or name == "center"}
        details |= {} if axis.get("is_fixed", True) else {"center_is_fixed": False}
        return plan | {"shared": details | plan["shared"]}

    def thickness(self, plan: Plan) -> int:
        return _CHUNK


def _contrast(views: Array) -> float:
    """How far a few views of one slice vary along the detector, if by more than noise; else 0."""
    views = np.nan_to_num(views, posinf=0, neginf=0)
    bins = np.array_split(views, min(_BINS, views.shape[1]), axis=1)
    contrast = float(np.median(np.std([np.median(each, axis=1) for each in bins], axis=0)))
    return contrast if contrast > SURE * roughness(views) / bins[0].shape[1] ** 0.5 else 0.0
