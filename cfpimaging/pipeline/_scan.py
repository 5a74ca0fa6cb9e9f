"""A scan on its way from data to an image."""

import copy
import dataclasses
import json
from typing import Any, Self

import numpy as np

from .._core.checks import Array, floating
from ..engine import Result, State
from ..fitting import fit
from ..operators import RowOperator
from ._correction import Correction
from ._join import merged
from ._options import Options

_PASSED_ON = "strength", "outliers", "seed", "callback", "progress"


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class Scan:
    """What a `Correction` is given: data, and all that is known of how they were measured.

    Attributes
    ----------
    data : array
        In CT, line integrals shaped (angle, column), or (angle, row, column) for a cone beam, with NaN for
        the rays that are left out. In MRI, k-space shaped (coil, ...), with 0 where nothing was measured.
    weights : array or None
        In CT, those of the rays, if they were given. In MRI, the mask.
    geometry : ct.Geometry, array or None
        In CT, the geometry. In MRI, the trajectory in cycles per pixel, or None for a Cartesian scan.
    options : dict
        The keywords of the call, such as ``"seed"``.
    """

    options: Options
    #: The corrections that are still to be made.
    _steps: tuple[Correction, ...] = ()
    #: By each correction's name: those of the ones that were made, and those that a survey has settled.
    _findings: dict[str, Any] = dataclasses.field(default_factory=dict)
    _corrections: dict[str, Any] = dataclasses.field(default_factory=dict)
    _warnings: dict[str, str] = dataclasses.field(default_factory=dict)

    def replace(self, *, data: Any = None, weights: Any = None, geometry: Any = None) -> Self:
        """A copy with other data, weights or geometry. What is not given stays."""
        own: Array = self.data  # type: ignore[attr-defined]
        if data is not None and (data := floating(data, "data")).shape != own.shape:
            raise ValueError(f"data must keep their shape, {own.shape}; got {data.shape}")
        if np.iscomplexobj(data) and not np.iscomplexobj(own):
            raise TypeError(f"data must stay real, got dtype {data.dtype}")
        return self._replaced(None if data is None else data.astype(own.dtype, copy=False), weights, geometry)

    def operator(self) -> RowOperator:
        """From an image to the `data`, flattened. A centre or coil maps that are not yet known are found."""
        raise NotImplementedError

    def _replaced(self, data: Array | None, weights: Any, geometry: Any) -> Self:
        """`replace`, with the data checked."""
        raise NotImplementedError

    def _but(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)

    def _corrected(self) -> Self:
        """With each of its steps estimated, unless its finding is known, and applied."""
        scan, steps = self._but(_steps=()), named(self._steps, self.options)
        del self  # its data may be large
        for name, step in steps.items():
            if name not in scan._findings:
                finding = step.estimate(scan)
                # So that it is the same when a later run, or another machine, reads it back.
                if step.shared or step in scan.options["corrections"]:
                    finding = _as_json(finding, step)
                scan._findings = scan._findings | {name: finding}
            if (finding := scan._findings[name]) is not None:
                if not isinstance(scan := step.apply(scan, finding), Scan):
                    raise TypeError(
                        f"{type(step).__name__}.apply must return a scan, such as scan.replace(data=...); "
                        f"got {type(scan).__name__}"
                    )
                scan._corrections = merged([scan._corrections, step.report(finding)])
                scan._warnings = scan._warnings | step.advice(finding)
        return scan

    def _parts(self) -> Any:
        """Its parts as a `Stack`, if it is not fitted in one piece."""
        return None

    def _fitted(self) -> Result:
        raise NotImplementedError

    def _fit(self, A: RowOperator, y: Array, prior: Any, sets: Any, shown: Any, **changes: Any) -> Result:
        """`fit`, as the options ask. The callback sees ``shown(x)``, the user's image for the unknown x."""
        options = {name: self.options[name] for name in _PASSED_ON} | changes
        callback = options["callback"]

        def watch(state: State) -> Any:
            state = copy.copy(state)
            state.x = shown(state.x)
            return callback(state)

        options["callback"] = callback and watch
        return fit(A, y, prior, sets, _as_given=True, **options)

    def _finished(self, result: Result) -> Result:
        """`result` with what the corrections have to say, and diagnosed."""
        corrections = merged([self._corrections, result.corrections])
        warnings = self._warnings | result.warnings
        return self._diagnosed(dataclasses.replace(result, corrections=corrections, warnings=warnings))

    def _diagnosed(self, result: Result) -> Result:
        """`result` in the user's terms, with what else speaks against it."""
        return result


def named(steps: tuple[Correction, ...], options: Options) -> dict[str, Correction]:
    """The `steps` that are switched on, by the names that their findings are kept under."""
    own = options["corrections"]
    on = [step for step in steps if step._is_on(options)]
    return {f"own {step.key}" if step in own else type(step).__name__: step for step in on}


def _as_json(finding: Any, step: Correction) -> Any:
    try:
        return json.loads(json.dumps(finding, default=lambda array: array.tolist()))
    except (AttributeError, TypeError, ValueError):
        raise TypeError(
            f"{type(step).__name__}.estimate must return what JSON can hold: real numbers, text, lists, "
            f"arrays and dicts; got {finding!r:.80}"
        ) from None
