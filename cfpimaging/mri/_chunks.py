"""A volume with a fully sampled readout, solved a few planes at a time.

Transformed along the readout, the samples of one plane say nothing of any other. So a chunk of planes is a
small scan of its own. The maps, the strength and the verdict are still those of the whole volume.
"""

import dataclasses
import itertools
import math
import time
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from .._core import fft
from .._core.checks import Array, norm
from .._core.estimates import TOL
from .._core.machine import release_memory
from .._core.progress import Progress
from .._core.workers import Stop
from ..engine import Evidence, Result, Status
from ..fitting import judged
from ..pipeline import Options, Plan, Ready, Stack, joined
from ..sets import ConvexFunction
from ._fitting import Fitted
from ._plane_pairs import plane_pairs
from ._samples import Cartesian, Samples

SMALL = 2**17  # voxels: so many are solved within seconds
_FEWEST, _MOST = 8, 16  # planes in a chunk, which is about that small
_FAINTEST = 0.05  # of the first chunk: no chunk's tolerance is eased by more than this calls for
_SETTLED = "the image has settled."


class Image(Fitted):
    """One image or volume."""

    def _parts(self) -> Stack | None:
        if (cuts := planned(self.scan, self.options)) is None:
            return None
        readout, spans = cuts
        planes = _Planes(self, readout)
        seen = [span for span in spans if planes.is_seen(span)] or spans
        sizes = np.array([norm(planes.data[:, span]) for span in seen])
        return _Chunks(range(len(seen)), {}, self.options, planes, seen, sizes, len(spans))


def planned(scan: Samples, options: Options) -> tuple[int, list[slice]] | None:
    """The axis across which to cut the volume, and the chunks; None if it is to be solved whole."""
    planes, callback, readout = options["planes"], options["callback"], _readout(scan)
    # All of these speak of the whole image.
    is_tied = options["prior"] != "wavelet" or options["constraints"] or options["radius"] is not None
    is_watched = callback is not None and not isinstance(callback, Stop)
    if planes is not None and readout is None:
        raise ValueError("planes needs a volume on the grid whose readout is fully sampled; leave it out")
    if readout is None or (planes is None and math.prod(scan.shape) <= SMALL):
        return None
    length = scan.shape[readout]
    count = math.ceil(length / (planes or np.clip(SMALL * length // math.prod(scan.shape), _FEWEST, _MOST)))
    if planes is not None and count > 1 and (is_tied or is_watched):
        raise ValueError(
            "a volume is solved in chunks only with the wavelet prior, and without constraints, radius or "
            "callback; leave out those, or planes"
        )
    if count == 1 or is_tied or is_watched:
        return None
    edges = (length * number // count for number in range(count + 1))
    return readout, [slice(*ends) for ends in itertools.pairwise(edges)]


def _readout(scan: Samples) -> int | None:
    """The longest axis of a volume along which every line is measured whole, or not at all."""
    if not isinstance(scan, Cartesian) or len(scan.shape) != 3:
        return None
    whole = [axis for axis in (2, 1, 0) if not np.diff(scan.encoding.mask, axis=axis).any()]
    return max(whole, key=lambda axis: scan.shape[axis], default=None)


class _Planes:
    """A model's samples as (coil, plane, line). As each chunk comes in, its residual takes their place."""

    def __init__(self, model: Fitted, readout: int) -> None:
        assert isinstance(model.scan, Cartesian)
        self.model, self._axis = model, readout - 3
        numbers = np.moveaxis(model.scan.on_grid(np.arange(1, len(model.scan.places) + 1)), readout, 0)
        self._pattern = numbers[0] > 0
        #: Each sample's number in the scan, as (place along the readout, line).
        self._numbers = numbers[:, self._pattern] - 1
        self.data = np.stack([self._along(coil[self._numbers], inverse=True) for coil in model.scan.samples])
        self._wild_lines = np.zeros(self._numbers.shape[1], bool)
        self.x = np.zeros((len(model.maps),) * (len(model.maps) > 1) + model.scan.shape, self.data.dtype)

    @staticmethod
    def _along(values: Array, inverse: bool = False) -> Array:
        return fft.centred(values, (values.ndim - 2,), inverse=inverse)

    def _cut(self, array: Array, span: slice) -> Array:
        return np.moveaxis(array, self._axis, -3)[..., span, :, :]

    def is_seen(self, span: slice) -> bool:
        """Whether there is anything to solve: maps are zero well outside the object."""
        return bool(self._cut(self.model.maps, span).any() and self.data[:, span].any())

    def chunk(self, span: slice, options: Options) -> "_Chunk":
        """Of these planes alone, with the readout as its first axis.

        What stands in for a spike is fitted with the rest: here it is spread over its whole line.
        """
        samples = self._along(self.data[:, span])
        mask = np.broadcast_to(self._pattern, (samples.shape[1], *self._pattern.shape))
        scan = Cartesian.under(mask, samples.reshape(len(samples), -1))
        maps = np.ascontiguousarray(self._cut(self.model.maps, span))
        own: Any = {"has_own_maps": True, "shape": scan.shape, "to_scanner": np.eye(0)}
        return _Chunk(options=options, scan=scan, maps=maps, **own)

    def taken(self, span: slice, result: Result) -> Result:
        """Put a chunk in its place. Returns its result without the arrays, which would fill memory."""
        assert result.evidence is not None
        shape = self.data[:, span].shape
        self._cut(self.x, span)[...] = result.x
        self.data[:, span] = self._along(result.evidence.residual.reshape(shape), inverse=True)
        self._wild_lines |= result.evidence.outliers.reshape(shape).any(axis=(0, 1))
        nothing = np.zeros(0)
        evidence = Evidence(nothing, nothing, result.evidence.trials)
        return dataclasses.replace(result, x=nothing, evidence=evidence)

    def evidence(self, trials: dict[float, float]) -> Evidence:
        residual = np.empty_like(self.model.scan.samples)
        for coil, planes in zip(residual, self.data, strict=True):
            coil[self._numbers] = self._along(planes)
        # A chunk tells only the line of a wild sample. Within it, that is the one that the image misses.
        wild, lines = np.zeros(residual.shape[1], bool), self._numbers[:, self._wild_lines]
        if lines.size:
            misses = (self.model.scan.samples - self.model.encoding @ self.x)[:, lines]
            wild[lines[np.linalg.norm(misses, axis=0).argmax(axis=0), range(lines.shape[1])]] = True
        residual[:, wild] = 0
        return Evidence(residual, np.broadcast_to(wild, residual.shape), trials)


class _Chunk(Fitted):
    def _prior(self) -> ConvexFunction:
        return plane_pairs

    def _diagnosed(self, result: Result) -> Result:
        if result.interrupted:
            raise KeyboardInterrupt
        return result


@dataclasses.dataclass(frozen=True)
class _Chunks(Stack):
    """Its slices are the chunks in which there is something to solve, of `count` in all."""

    planes: _Planes
    spans: list[slice]
    #: The norm of each one's data.
    sizes: Array
    count: int

    steps = ()

    def probes(self, plan: Plan) -> int:
        return 1

    def best_place(self) -> int:
        """In the middle of the signal."""
        return int(np.searchsorted(np.cumsum(self.sizes**2), (self.sizes**2).sum() / 2))

    def cut(self, start: int, stop: int, plan: Plan | None = None) -> Stack:
        # A faint chunk has settled once its changes are small beside the volume, and not beside itself.
        share = np.clip(self.sizes[start] / self.sizes[self.best_place()], _FAINTEST, 1)
        tol = (self.options["tol"] or TOL) / share
        options = self.options | {"tol": tol, "progress": False, "client": None}
        return Ready(self.slices[start:stop], {}, options, [self.planes.chunk(self.spans[start], options)])

    def joined(self, results: Iterator[tuple[int, Result]], plan: Plan) -> Result:
        planes, began, chunks = self.planes, time.perf_counter(), {}
        with closing(Progress(self.options["progress"], len(self.spans))) as bar:
            for number, result in results:
                chunks[number] = planes.taken(self.spans[number], result)
                bar.update(len(chunks), time.perf_counter() - began)
        release_memory()
        probe = chunks[self.best_place()]
        assert probe.evidence is not None
        whole = joined([_unjudged(chunks[number]) for number in sorted(chunks)], "chunk")
        whole = dataclasses.replace(
            whole,
            x=planes.x,
            message=probe.message if whole.status is probe.status is Status.CONVERGED else whole.message,
            details=probe.details | {"chunks": self.count},
            evidence=planes.evidence(probe.evidence.trials),
        )
        del planes.data
        return _judged(whole, planes.model, unpredicted="noise" in probe.warnings)


def _unjudged(result: Result) -> Result:
    """A chunk of air explains little of its own data, so only the whole volume can be judged."""
    warnings = {key: advice for key, advice in result.warnings.items() if key not in ("misfit", "noise")}
    if result.status is not Status.POOR_FIT:
        return dataclasses.replace(result, warnings=warnings)
    return dataclasses.replace(result, status=Status.CONVERGED, message=_SETTLED, warnings=warnings)


def _judged(result: Result, model: Fitted, unpredicted: bool) -> Result:
    """With the figures and the verdict of all samples together."""
    assert result.evidence is not None
    residual, wild = result.evidence.residual, int(result.evidence.outliers[0].sum())
    misfit = norm(residual) / norm(model.scan.samples)
    result = dataclasses.replace(
        result,
        violations=dict.fromkeys(result.violations, misfit),
        details=result.details | {"misfit": misfit, "radius": math.hypot(norm(residual), model.lost)},
        corrections={"outliers": wild} if wild else {},
    )
    is_final = result.status is Status.CONVERGED
    return judged(result, model.scan.samples, model.encoding, is_final, unpredicted, may_solve=False)
