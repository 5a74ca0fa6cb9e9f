"""What slices and a cone's slabs share: views that are read by rows, as counts or line integrals."""

import dataclasses
from typing import Any

import numpy as np

from .._core.checks import Array
from ..pipeline import Plan, Probe, Stack
from ._prepare import noise_weights, prepare
from ._sinogram import broadcast_weights


@dataclasses.dataclass(frozen=True)
class Projections(Stack):
    """Its `arrays` are "projections", and maybe "flat", "dark" and "weights".

    Among its options are the "geometry", and what was "prepared" before they came here.
    """

    @property
    def has_counts(self) -> bool:
        return "flat" in self.arrays

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(float if self.arrays["projections"].array.dtype == float else np.float32)

    def agreed(self, plan: Plan, probes: list[Probe]) -> Plan:
        plan, given = super().agreed(plan, probes), self.options["motion"]
        found = [plan["findings"].get(name) or {"values": {}} for name in ("Motion", "Rise")]
        motion = given if isinstance(given, dict) else found[0]["values"] | found[1]["values"]
        return plan | {"shared": plan["shared"] | ({"motion": motion} if motion else {})}

    def line_integrals(self, arrays: dict[str, Array]) -> tuple[Array, Array | None, dict[str, Any]]:
        """Of some rows, with NaN for rays to leave out; their weights; and what was corrected."""
        arrays, options, corrections = dict(arrays), self.options, self.options["prepared"]
        values, weights = arrays.pop("projections"), arrays.pop("weights", None)
        if arrays:
            # Rings are left to their own correction, which knows the axis.
            given: Any = {name: options.get(name) for name in ("flat_at", "monitor", "outliers")} | arrays
            values, corrections = prepare(values, **given, rings=False, return_corrections=True)
        values = np.ma.filled(values.astype(self.dtype, copy=False), np.nan)
        weights = None if weights is None else broadcast_weights(weights, values, "the projections'")
        is_usable = np.isfinite(values) if weights is None else np.isfinite(values) & (weights > 0)
        values = values if is_usable.all() else np.where(is_usable, values, np.nan)
        if options.get("photon_weights"):
            weights = noise_weights(values) * (1 if weights is None else weights)
        return values, weights, corrections
