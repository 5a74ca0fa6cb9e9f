"""A series of frames, reconstructed together: shared maps, and a prior across frames that the data choose."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._core.advice import setting
from .._core.checks import Shape, finite_array, rms
from .._core.estimates import TOL
from .._core.machine import memory
from ..engine import Evidence, Result, Status
from ..pipeline import Correction, Options, Plan, Ready, Scan, Stack, joined, reconstructed, takes
from ._arguments import likely_coils, memory_needed, require_memory
from ._brief import refitted
from ._chunks import SMALL, Image, planned
from ._coils import compression_matrix
from ._corrections import CALIBRATION, Lines, MapSets, Spikes
from ._corrections.joint_maps import JointMaps
from ._fitting import prior_within
from ._frames import SeriesSamples, as_frames, pooled, share_a_center
from ._options import SERIES_OPTIONS
from ._pilot import Across
from ._series_priors import series_prior

#: The tolerance of frames that are tied together, by the noise's share of the samples. Below 5 %, `fit` goes
#: up to twenty times further than it is told, and they would creep on for hundreds of iterations to gain a
#: few per cent. Only with next to no noise are those small moves most of the error.
_TOL_BY_NOISE = {0.0: TOL, 0.025: 1e-2, 0.04: 1e-2, 0.06: TOL}
_TOL_SMALL = 5e-3  # for a small series, on which the further iterations take under a second


@takes(SERIES_OPTIONS)
def reconstruct_series(
    kspace: ArrayLike,
    mask: ArrayLike | None = None,
    trajectory: ArrayLike | None = None,
    maps: ArrayLike | None = None,
    *,
    shape: Shape | None = None,
    unit: str | None = None,
    **options: Any,
) -> Result:
    """Reconstruct the frames of one slice or volume together: a cine, an uptake of contrast, or echoes.

    All frames share one set of coil maps, so the phase between them is kept. Held-out samples choose what is
    assumed across frames, and how strongly. The echo's place and the delays are those of all frames together.
    A `prior` of your own and `constraints` speak of the whole series. If the frames would not fit in memory
    together, they are solved alone, with a warning.

    Parameters
    ----------
    kspace : array
        (frame, coil, ky, kx), (frame, coil, kz, ky, kx) or (frame, coil, spoke, sample). For one coil, that
        axis may be left out of a plane's. Frames with unequal numbers of spokes may come as a list.
    mask : array of bool, optional
        Which samples were measured: for all frames, or with an axis in front, for each. By default those
        that are not zero.
    trajectory : array, optional
        (spoke, sample, 2) for all frames, or (frame, spoke, sample, 2); 3 coordinates for a volume.
    maps : array, optional
        As for `reconstruct`, for all frames. By default they are found from all frames together, so no
        single frame needs a fully sampled centre.
    shape, unit
        As for `reconstruct`.

    Returns
    -------
    Result
        As from `reconstruct`, with a leading frame axis on `x` and on the ``evidence``. Its details have
        ``across``, and in ``across_errors`` the held-out error of each choice that was tried.

    References
    ----------
    Feng and others, "Golden-Angle Radial Sparse Parallel MRI", 2014.

    Trzasko and Manduca, "Local versus Global Low-Rank Promotion in Dynamic MRI Series Reconstruction", 2011.

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging import mri, phantoms
    >>> series = np.multiply.outer(np.linspace(1, 2, 6), phantoms.shepp_logan(32))
    >>> images = mri.simulated_maps((32, 32), coils=4) * series[:, None]
    >>> kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, (2, 3)), norm="ortho"), (2, 3))
    >>> mask = np.stack([mri.line_mask((32, 32), 3, center=4, seed=frame) for frame in range(6)])
    >>> result = mri.reconstruct_series(kspace, mask, across="variation", noise=0.003)
    >>> result.x.shape, round(float(abs(result.x[-1]).sum() / abs(result.x[0]).sum()), 1)
    ((6, 32, 32), 2.0)
    """
    return reconstructed(Series.of(kspace, mask, trajectory, maps, shape, unit, options))


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class Series(Scan):
    frames: list[Image]
    #: Whether all frames measured the same samples, as far as coil maps need them.
    share_a_center: bool

    corrections = JointMaps(), Across()

    @classmethod
    def of(
        cls, kspace: Any, mask: Any, trajectory: Any, maps: Any, shape: Any, unit: Any, options: Options
    ) -> Self:
        maps = None if maps is None else finite_array(maps, "maps")
        scans, across = as_frames(kspace, mask, trajectory, shape, unit, maps), options["across"]
        frames = [Image.of(scan, maps, options=options) for scan in scans]
        in_chunks = [planned(scan, options) is not None for scan in scans]
        if options["planes"] is not None and across not in (None, "none"):
            raise ValueError("planes is for frames solved alone, not for " + setting("across", repr(across)))
        across = "none" if options["planes"] is not None else across
        coils = likely_coils(scans[0], maps, options["coils"])
        size = (len(scans), *scans[0].shape), coils, scans[0].samples.itemsize
        is_too_large = across is None and frames[0].is_ours and memory_needed(*size) > memory()
        across = "none" if is_too_large else across
        if across == "none" and frames[0].is_free:
            require_memory(scans[0].shape, *size[1:], in_chunks=all(in_chunks))
        else:
            require_memory(*size)
        advice = (
            "Together the frames would not fit in memory, so each was solved alone, with the coil maps of "
            "all. Fewer frames at a time could help each other."
        )
        return cls(
            frames=frames,
            share_a_center=share_a_center(scans),
            options=options | {"across": across},
            _steps=(*options["corrections"], *cls.corrections),
            _warnings={"memory": advice} if is_too_large else {},
        )

    def _corrected(self) -> Self:
        """Each frame's own faults first. Then all frames get the calibration of their pooled samples."""
        own, known, frames = self.options["corrections"], self._findings, list[Image]()
        for frame in self.frames:
            frames.append(frame._but(_steps=(*own, Spikes()), _findings=known)._corrected())
            shared = [f"own {step.key}" for step in own if step.shared]
            known = known | {name: frames[0]._findings[name] for name in shared}
        keys = [step.key for step in own if not step.shared]
        by_frame = {key: [frame._corrections.get(key) for frame in frames] for key in keys}
        told = {key: values for key, values in by_frame.items() if any(value is not None for value in values)}
        series = self._but(frames=_calibrated(frames, CALIBRATION), _findings=known, _corrections=told)
        series = Scan._corrected(series._but(_steps=(Lines(),)))
        frames = _calibrated(series.frames, (MapSets(),))
        return Scan._corrected(series._but(frames=frames, _steps=self.corrections))

    def _parts(self) -> Stack | None:
        # The user's sets and radius speak of the whole series, so with those it is solved as one.
        is_alone = self.options["across"] == "none" and self.frames[0].is_free
        return _Alone(range(len(self.frames)), {}, self.options, self.frames) if is_alone else None

    def _fitted(self) -> Result:
        frames, options = self.frames, self.options
        whole = _as_one(frames)._but(options=options)
        if options["tol"] is None and whole.is_ours:
            whole.options = options | {"tol": _tol_together(frames)}
        ndim = len(whole.shape)
        result = whole._fitted(series_prior(prior_within(options, ndim), options["across"], ndim))
        assert result.evidence is not None
        ends = np.cumsum([len(frame.scan.places) for frame in frames[:-1]])
        residuals = np.split(result.evidence.residual, ends, -1)
        wild = np.split(result.evidence.outliers, ends, -1)
        may_refit = options["restore"] and whole.is_free and result.status is Status.CONVERGED
        brief, results = refitted(result.x, list(frames), residuals) if may_refit else [], []
        for frame, x, residual, left_out in zip(frames, result.x, residuals, wild, strict=True):
            counted = {"outliers": int(left_out[0].sum())} if left_out.any() else {}
            evidence = Evidence(residual, left_out, result.evidence.trials)
            own = dataclasses.replace(result, x=x, evidence=evidence, corrections=counted)
            results.append(frame._finished(own))
        remarks = joined(results, "frame")
        corrections = remarks.corrections | ({"brief": tuple(brief)} if brief else {})
        summary = dataclasses.replace(results[0], corrections=corrections, warnings=remarks.warnings)
        return _stacked(summary, results)

    def _diagnosed(self, result: Result) -> Result:
        return dataclasses.replace(result, details=result.details | self._findings["Across"])


class _Alone(Ready):
    """Frames that are solved one after the other, each at its own strength."""

    is_solid = True

    def probes(self, plan: Plan) -> int:
        return 0

    def joined(self, results: Iterator[tuple[int, Result]], plan: Plan) -> Result:
        frames = []
        for _, result in results:
            frames.append(result)
            if result.status is Status.STOPPED:
                break
        for frame in self.cut(len(frames), len(self.slices)).but(max_iter=0).scans(plan):
            frames.append(dataclasses.replace(reconstructed(frame), status=Status.STOPPED))
        return _stacked(joined(frames, "frame"), frames)


def _calibrated(frames: list[Image], steps: tuple[Correction, ...]) -> list[Image]:
    """Each with what these `steps` find in the samples of all."""
    found = frames[0]._but(scan=pooled([frame.scan for frame in frames]), _steps=steps)._corrected()._findings
    return [frame._but(_steps=steps, _findings=found)._corrected()._but(_findings={}) for frame in frames]


def _tol_together(models: list[Image]) -> float:
    scan = models[len(models) // 2].scan
    faintest = compression_matrix(scan.samples, len(scan.samples))[-1:]  # this coil holds little but noise
    share = scan.mixed(faintest).noise_bound() / rms(scan.samples)
    tol = float(np.interp(share, list(_TOL_BY_NOISE), list(_TOL_BY_NOISE.values())))
    return tol if len(models) * math.prod(scan.shape) > SMALL else min(tol, _TOL_SMALL)


def _as_one(frames: list[Image]) -> Image:
    """The model whose unknown is the whole series."""
    masks = [np.zeros(frame.scan.layout, bool) if frame.spikes is None else frame.spikes for frame in frames]
    spikes = np.concatenate([mask.flat[frame.scan.places] for mask, frame in zip(masks, frames, strict=True)])
    scan = SeriesSamples.of([frame.scan for frame in frames])
    lost = math.hypot(*(frame.lost for frame in frames))
    return frames[0]._but(scan=scan, lost=lost, spikes=spikes if spikes.any() else None)


def _stacked(summary: Result, frames: list[Result]) -> Result:
    """`summary` with the images and the evidence of all `frames`."""
    evidence: Any = [frame.evidence for frame in frames]
    residual, wild = (_padded([getattr(own, name) for own in evidence]) for name in ("residual", "outliers"))
    details = dict(summary.details)
    if restored := [frame.details["restored"] for frame in frames if "restored" in frame.details]:
        details["restored"] = float(np.mean(restored))
    x, trials = np.stack([frame.x for frame in frames]), summary.evidence.trials if summary.evidence else {}
    return dataclasses.replace(summary, x=x, details=details, evidence=Evidence(residual, wild, trials))


def _padded(arrays: list[Any]) -> Any:
    """One array of them all. Frames with fewer spokes than others end in zeros."""
    out = np.zeros((len(arrays), *np.max([array.shape for array in arrays], axis=0)), arrays[0].dtype)
    for place, array in zip(out, arrays, strict=True):
        place[tuple(map(slice, array.shape))] = array
    return out
