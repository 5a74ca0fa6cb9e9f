"""Lines, spokes or arms that disagree: by motion, by the decay of an echo train, or as in EPI's ghost."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.checks import Array, Shape, middle, rms
from ...pipeline import ByGroup, Option, switch_or_table, table
from .._frames import pooled
from .._line_errors import LEAST, LineErrors
from .._maps import estimated_maps, folds
from .._model import Model
from .._readouts import Readouts
from .._samples import Cartesian, Samples, reduced

_SHORTEST, _FEWEST = 16, 8  # samples of a line, and lines: with fewer, a fault cannot be told from the object
#: Pixels along the readout, or a side off the grid: for the cheap test; and to fit a plane, or a volume.
_TESTED, _FITTED = 24, {2: 64, 3: 32}
#: Of such errors, the share that changes too slowly from line to line to be told from the object.
_LEFT = 0.2
_CALIBRATED = 48  # samples a side, which hold all that ESPIRiT reads
_TESTED_LINES = {2: 128, 3: 32}  # a side


class Lines(ByGroup):
    """It is given one image, or a whole series."""

    key, _subject = "lines", "Phases, gains or shifts of the lines"
    _option = Option(
        "lines",
        True,
        "bool or dict",
        "Find the errors of each line, spoke or arm, as from motion, echo decay or the Nyquist ghost. "
        'Or give ``result.corrections["lines"]``, which has for each line some of: "phase", in radians; '
        '"gain", as its logarithm; "shift" along it and "side_shift" across it, in pixels; "delay", in '
        'samples; and "left_out", 1 or 0.',
        functools.partial(switch_or_table, (*LEAST, "left_out")),
        "--keep-lines",
        "take the lines' phases and gains as measured",
    )

    def estimate(self, scan: Any) -> dict[str, Any] | None:
        models: list[Model] = getattr(scan, "frames", [scan])
        first, axis = models[0].scan, _readout(models[0].scan)
        layout = (
            len(models),
            *np.max([np.delete(model.scan.layout, axis) for model in models], axis=0).tolist(),
        )
        shown = layout if hasattr(scan, "frames") else layout[1:]
        if scan.options[self.key] is not True:
            return self.given(scan.options, (*LEAST, "left_out"), shown)
        if first.layout[axis] < _SHORTEST or math.prod(layout[1:]) < _FEWEST:
            return None
        ndim = len(first.shape)
        test = _errors(models, maps := models[0].maps, axis, layout, _TESTED, _TESTED_LINES[ndim])
        if test is None or not test.suspects():
            return None

        def fitted(maps: Any) -> dict[str, Any] | None:
            model = _errors(models, maps, axis, layout, _FITTED[ndim], max(first.shape))
            if model is None or (found := model.estimate({}, scan.options["seed"])) is None:
                return None
            left_out = np.bincount(found.left_out, minlength=model.count)
            values = {name: own * (1 - left_out) for name, own in found.parameters.items()} | {
                "left_out": left_out
            }
            return table({name: own.reshape(shown) for name, own in values.items()}, found.is_settled)

        # One smooth set of maps leaves a fold to the lines. A ghost looks like a fold, but only until mended.
        if (finding := fitted(maps)) is None:
            return None
        mended = _whole(self.apply(scan, finding))
        if maps is None and _folds(mended) and (finding := fitted(estimated_maps(mended, 2))) is None:
            return None
        values = {
            name: np.reshape(own, layout) for name, own in finding["values"].items() if name != "left_out"
        }
        changes = (
            _mended(own, axis, {name: values[name][n] for name in values}) for n, own in enumerate(models)
        )
        size = np.mean(
            [rms(new.scan.samples - own.scan.samples) for new, own in zip(changes, models, strict=True)]
        )
        return finding | {"is_settled": bool(finding["is_settled"] and _LEFT * size < first.noise_bound())}

    def apply(self, scan: Any, finding: dict[str, Any]) -> Any:
        values = {name: np.array(own) for name, own in finding["values"].items()}
        models: list[Model] = getattr(scan, "frames", [scan])
        values = values if hasattr(scan, "frames") else {name: own[None] for name, own in values.items()}
        axis = _readout(models[0].scan)
        models = [
            _mended(own, axis, {name: values[name][n] for name in values}) for n, own in enumerate(models)
        ]
        if "left_out" in values and models[0].maps is None and isinstance(models[0].scan, Cartesian):
            models = _filled(models, axis, values["left_out"] > 0)
        return scan._but(frames=models) if hasattr(scan, "frames") else models[0]


def _whole(scan: Any) -> Any:
    return pooled([frame.scan for frame in scan.frames]) if hasattr(scan, "frames") else scan.scan


def _folds(scan: Samples) -> bool:
    try:
        return folds(scan)
    except ValueError:  # it has no centre to find maps in, which is told when their turn comes
        return False


def _readout(scan: Samples) -> int:
    """The axis of the user's layout along which whole lines were taken, or else the last."""
    return (*(scan.encoding._readout() if isinstance(scan, Cartesian) else ()), len(scan.layout) - 1)[0]


def _errors(
    models: list[Model], maps: Any, axis: int, layout: Shape, along: int, across: int
) -> LineErrors | None:
    """For an image of so many pixels `along` the lines and `across` them."""
    first = models[0].scan
    is_cartesian = isinstance(first, Cartesian)
    shape = tuple(
        min(n, across if is_cartesian and own != axis else along) for own, n in enumerate(first.shape)
    )
    frames: Any = [model.scan if shape == first.shape else reduced(model.scan, shape) for model in models]
    if None in frames or not all(frame.samples.any() for frame in frames):
        return None
    if maps is None and len(first.samples) == 1:
        maps = np.ones((1, 1, *first.shape), first.samples.dtype)
    readouts = [Readouts.of(frame, axis, first.shape) for frame in frames]
    errors = LineErrors(frames, readouts, layout, maps)
    errors.may_leave_out = models[0].options["outliers"] and len(shape) == 2  # chunks cannot leave out a line
    return errors


def _mended(model: Model, axis: int, values: dict[str, Any]) -> Model:
    scan, spikes = model.scan, model.spikes
    readouts = Readouts.of(scan, axis, scan.shape)
    if "left_out" in values:
        spikes = scan.laid_out(values["left_out"].ravel()[readouts.lines] > 0) | (
            False if spikes is None else spikes
        )
    if unknown := sorted(values.keys() - {*readouts.names, "left_out"}):
        raise ValueError(
            f"lines has {unknown[0]!r}, but these lines can have only {', '.join(readouts.names)}"
        )
    return model._but(scan=replace(scan, samples=readouts.undone(scan.samples, values)), spikes=spikes)


def _filled(models: list[Model], axis: int, left_out: Array) -> list[Model]:
    """With the middle of the lines that are left out predicted from the others, for the coil maps."""
    if (small := _errors(models, None, axis, left_out.shape, _CALIBRATED, _CALIBRATED)) is None:
        return models
    ends = np.cumsum([len(frame.places) for frame in small.frames[:-1]], dtype=int)
    predicted, is_wrong = small._predicted_without(left_out.ravel()), left_out.ravel()[small.groups]
    frames = zip(small.frames, np.split(predicted, ends, 1), np.split(is_wrong, ends), strict=True)
    filled = []
    for model, (frame, guesses, wrong) in zip(models, frames, strict=True):
        scan: Any = model.scan
        numbers = scan.on_grid(np.arange(len(scan.places)))[*map(middle, scan.shape, frame.shape)]
        samples = scan.samples.copy()
        samples[:, numbers.ravel()[frame.places[wrong]]] = guesses[:, wrong]
        filled.append(model._but(scan=replace(scan, samples=samples)))
    return filled
