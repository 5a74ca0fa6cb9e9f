"""Where the object stood in each view, as parameters that are fitted together with a preview."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from .._core.checks import Array, rms
from ..fitting import Guess, SelfCalibration, common_part
from ..operators import RowOperator
from ..sets import NonNegative, TotalVariation
from ._geometry import Geometry
from ._preview import LEAST_STRENGTH, Preview, quick_strength

G = TypeVar("G", bound=Geometry)

LEAST = 0.1  # columns, by which a view must be off to matter. Binned views show half as much of theirs
_NEARLY_HALF = 40  # per cent
_LEAST_LEAN, _MOST_LEAN = 0.02, 4  # the logarithm of the factor on a line integral at the object's rim


def moved(geometry: G, parameters: Mapping[str, Any], binning: float = 1) -> G:
    """With each view's "shift" in unbinned columns, its turn in "degrees", and the object "nearer"."""
    shift, degrees, nearer = (
        np.broadcast_to(parameters.get(name, 0.0), geometry.radians.shape)
        for name in ("shift", "degrees", "nearer")
    )
    moves = np.c_[shift / binning, nearer] + (0 if geometry._moves is None else geometry._moves)
    return geometry._but(radians=geometry.radians + np.radians(degrees), _moves=moves)


class _OfPreview(SelfCalibration):
    """`projector` is that of a geometry, for views that are not one slice's."""

    def __init__(
        self, groups: Any, preview: Preview, nonnegative: bool, projector: Callable[..., RowOperator] | None
    ) -> None:
        views, self._preview = preview.data, preview
        self._projector = projector or (lambda geometry: geometry.projector(views.shape[1], preview.grid))
        self._offsets = np.arange(views.shape[-1], dtype=views.dtype) - (preview.geometry.center or 0.0)
        self._radius = min(views.shape[-1], max(preview.grid)) * preview.binning / 2
        self._least_noise = LEAST_STRENGTH * rms(views) / math.sqrt(len(views))
        prior = TotalVariation(axes=(1, 2) if views.ndim == 3 else None)
        least = LEAST * max(preview.binning / 2, 1)
        super().__init__(groups, self._least(least), prior, [NonNegative()] * nonnegative)

    def _least(self, columns: float) -> dict[str, float]:
        raise NotImplementedError

    def problem(self, parameters: dict[str, Array]) -> tuple[RowOperator, Array]:
        views, geometry, _, binning = self._preview
        return self._projector(moved(geometry, parameters, binning)), views

    def guess(self, parameters: dict[str, Any]) -> Guess:
        strength = quick_strength(self._preview.data, self._preview.geometry)
        return Guess(*self.problem(parameters), self.prior, self.constraints, strength)


class Poses(_OfPreview):
    """Each view's shift and angle; and for a point source its distance. That is any rigid motion."""

    _rounds, _head_start = 12, 4

    def __init__(self, preview: Preview, nonnegative: bool, projector: Any = None, arc: Any = None) -> None:
        views, radians = preview.data, preview.geometry.radians
        super().__init__(
            np.arange(len(views)).reshape(-1, *[1] * (views.ndim - 1)), preview, nonnegative, projector
        )
        #: How the views shift if the axis is elsewhere, or the object. And how they turn with the arc.
        self.places, self.arc = np.c_[np.ones(len(views)), np.cos(radians), np.sin(radians)], arc

    def _least(self, columns: float) -> dict[str, float]:
        at_rim = 2 * columns / self._radius  # most of the object moves less than its rim
        least = {"shift": columns, "degrees": math.degrees(at_rim)}
        return least | ({"nearer": at_rim / 2} if math.isfinite(self._preview.geometry.source_origin) else {})

    def slopes(self, A: RowOperator, x: Array, predicted: Array) -> dict[str, Array]:
        down, right = (np.arange(n, dtype=x.dtype) - (n - 1) / 2 for n in x.shape[-2:])
        by_down, by_right = np.gradient(x, axis=(-2, -1))
        along, turned = -np.gradient(predicted, axis=-1), A @ (down[:, None] * by_right - right * by_down)
        shifted, magnified = along / self._preview.binning, along * self._offsets
        return {"shift": shifted, "degrees": np.radians(turned), "nearer": magnified}

    def identifiable(self, name: str, values: Array, weights: Array) -> Array:
        if name != "shift":
            return super().identifiable(name, values, weights)
        return np.asarray(
            values - self.places[:, 1:] @ np.linalg.lstsq(self.places, values, rcond=None)[0][1:]
        )

    def _trend(self, name: str, values: Array, weights: Array) -> Array | None:
        return {"shift": self.places[:, :1], "degrees": self.arc}.get(name)

    def _anchored(self, parameters: dict[str, Array], weights: dict[str, Array]) -> dict[str, Array]:
        """An object that slipped belongs where it stood for most of the scan; in a tie, at first."""
        trust = weights["shift"] * np.linspace(2, 1, self.count)
        _, x, y = common_part(self.places, parameters["shift"], trust, _NEARLY_HALF)
        (_, cos, sin), geometry = self.places.T, self._preview.geometry
        distance = geometry.source_origin / geometry.pixel * self._preview.binning
        across, toward = x * cos + y * sin, x * sin - y * cos
        own = {"shift": across, "degrees": np.degrees(-across / distance), "nearer": toward / distance}
        return {name: values - own[name] for name, values in parameters.items()}


class Lopsided(_OfPreview):
    """The "shift" of the axis, if all views may also fade toward one end, as by self-absorption."""

    _rounds = 9

    def __init__(self, preview: Preview) -> None:
        super().__init__(0, preview, True, None)

    def _least(self, columns: float) -> dict[str, float]:
        return {"shift": columns, "lean": _LEAST_LEAN}

    def problem(self, parameters: dict[str, Array]) -> tuple[RowOperator, Array]:
        A, views = super().problem(parameters)
        return A.weighted(
            np.exp(self._ramp * float(parameters["lean"][0].clip(-_MOST_LEAN, _MOST_LEAN)))
        ), views

    @property
    def _ramp(self) -> Array:
        return self._offsets * (self._preview.binning / self._radius)

    def slopes(self, A: RowOperator, x: Array, predicted: Array) -> dict[str, Array]:
        return {
            "shift": -np.gradient(predicted, axis=-1) / self._preview.binning,
            "lean": predicted * self._ramp,
        }
