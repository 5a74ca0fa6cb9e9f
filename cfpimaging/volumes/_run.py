"""The run over a stack: survey, chunks, output."""

import contextlib
import math
import warnings
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from .._core.checks import PathLike, integer
from .._core.inputs import recording, verified
from .._core.progress import is_watched
from .._core.workers import check_client, completed
from ..engine import Result
from ..io import Placement
from ..io._errors import require_memory
from ..io._writers._write import (
    check_attributes,
    check_inputs,
    check_room,
    check_voxel_size,
    describe,
    plain,
    save,
)
from . import _store
from ._fingerprint import identify
from ._frames import Frames, Unfolded
from ._job import Callback, Job, Settings, SlabJob, Work, one_line
from ._log import Log
from ._store import Chunk, Store
from ._survey import attempt, survey
from ._volume import Volume

_CHUNK_PIXELS = 1 << 23  # eight slices of 1024². Larger ones go fewer to a chunk, to bound a thread's memory


class FailedSlices(RuntimeWarning):
    """The warning that some slices of a volume are NaN. ``Volume.failed`` has the causes.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> from cfpimaging import ct, phantoms, volumes
    >>> geometry = ct.ParallelBeam(degrees=np.arange(30) * 6, center=15.5)
    >>> stack = np.stack([phantoms.shepp_logan_sinogram(geometry, 32)] * 3, axis=1)
    >>> stack[:, 2] = np.nan
    >>> with warnings.catch_warnings(action="ignore", category=volumes.FailedSlices):
    ...     volume = volumes.reconstruct_ct(stack, geometry, fbp=True)
    >>> list(volume.failed)
    [2]
    """


@dataclass(frozen=True)
class Output:
    """Where a volume goes, and what is recorded with it."""

    path: PathLike | None
    overwrite: bool
    voxel_size: Sequence[float] | None
    unit: str | None
    settings: Settings
    #: All that the caller gave as arrays. The files that they lie in are the run's inputs.
    arrays: Sequence[Any]
    #: Of all images of the input, whether or not they are among the job's slices.
    placement: Placement | None = None
    #: Set if each of the job's slices holds several of those images.
    frames: Frames | None = None
    #: Of the whole, as far as it is known before the work.
    shape: tuple[int, ...] = ()
    dicom: Mapping[str, Any] | None = None

    def voxel_between(self, chosen: range, ndim: int) -> Sequence[float] | None:
        """The voxel of a stack with `ndim` axes that holds only these images: skipping slices widens it."""
        if self.voxel_size is None or len(self.voxel_size) != ndim:
            return self.voxel_size
        slices = np.unique(chosen if self.placement is None else self.placement.slices[list(chosen)])
        step = int(np.diff(slices).min()) if len(slices) > 1 else 1
        return (self.voxel_size[0] * step, *self.voxel_size[1:])


def _solve(job: Work, plan: Settings, callback: Callback) -> Chunk:
    """A chunk. If it fails as a whole, each slice is tried alone, so that only the bad ones are lost."""

    def solved(start: int, stop: int) -> Any:
        return attempt(job.cut(start, stop).solve, plan["shared"], callback)

    count = len(job.slices)
    results = solved(0, count)
    if isinstance(results, Exception):
        is_separable = count > 1 and isinstance(job, Job)
        alone = [solved(i, i + 1) for i in range(count)] if is_separable else [results] * count
        results = [one if isinstance(one, Exception) else one[0] for one in alone]
    return _chunk(results, plan)


def _chunk(results: list[Result | Exception], plan: Settings) -> Chunk:
    """The results as they are stored. A slice that failed is NaN."""
    chunk = Chunk(np.full((len(results), *plan["shape"]), np.nan, plan["dtype"]), [], [], [])
    for x, result in zip(chunk.x, results, strict=True):
        if isinstance(result, Exception):
            chunk.status.append("failed")
            chunk.remarks.append({})
            chunk.causes.append(one_line(result))
        elif result.status == "stopped":
            raise KeyboardInterrupt
        else:
            x[...] = result.x
            chunk.status.append(str(result.status))
            chunk.causes.append("")
            chunk.remarks.append(plain({"warnings": result.warnings, "corrections": result.corrections}))
            if result.details.get("lost"):  # frames of a series, with their causes
                chunk.remarks[-1]["lost"] = plain(result.details["lost"])
    return chunk


def _plan(
    job: Work, chunk: int | None, most: int, client: Any, progress: bool | None
) -> tuple[Settings, Result | None]:
    """What a resumed run must do in the same way."""
    if isinstance(job, SlabJob):
        return job.planned(chunk, progress), None
    assert isinstance(job, Job)
    shared, probe = survey(job, client, progress)
    chunk = chunk or min(most, max(1, _CHUNK_PIXELS // probe.x.size))
    plan = {"shape": list(probe.x.shape), "dtype": probe.x.dtype.name, "chunk": chunk, "shared": shared}
    return plan, probe


def _chunks(
    job: Work, plan: Settings, probe: Result | None, starts: list[int], client: Any, bar: Any
) -> Generator[tuple[int, Chunk], None, None]:
    """Solve the chunks that begin at `starts`, and yield each with its start as soon as it is done."""
    if probe is not None and len(job.slices) == 1:
        yield 0, _chunk([probe], plan)
        return
    size = plan["chunk"]
    at_once = math.ceil(len(job.slices) / size)
    if isinstance(job, SlabJob):
        job, at_once = job.under(plan), 1  # memory holds one slab at a time
    bar.set_description("slices", refresh=False)
    bar.unpause()
    tasks = (partial(_solve, job.cut(start, start + size), plan) for start in starts)
    with contextlib.closing(completed(tasks, at_once, client)) as ended:
        for position, chunk in ended:
            yield starts[position], chunk
            bar.update(len(chunk.x))


def _in_memory(job: Work, planner: Any, client: Any, bar: Any, frames: Frames | None) -> Volume:
    """The whole run, into one array. `planner` gives the plan and the first probe."""
    (plan, probe), log = planner(), Log(job.slices)
    shape = (len(job.slices), *plan["shape"])
    require_memory("the volume needs an output file", shape, plan["dtype"])
    x = np.empty(shape, plan["dtype"])
    starts = list(range(0, len(x), plan["chunk"]))
    with contextlib.closing(_chunks(job, plan, probe, starts, client, bar)) as chunks:
        for start, chunk in verified(chunks):
            x[start : start + len(chunk.x)] = chunk.x
            log.add(start, chunk)
    if frames is not None:
        images, log.entries = Unfolded(x, frames), frames.entries(log.entries)
        x = np.stack([images[position] for position in range(images.shape[0])])
    return log.volume(x, None, plan, 0, probe)


def _on_disk(
    job: Work, planner: Any, client: Any, bar: Any, store: Store, path: Path, output: Output
) -> Volume:
    """What an earlier run left to do, into the store; then the output, from the store."""
    identity, log, probe = identify(job), Log(job.slices), None
    if (plan := store.earlier_plan(identity)) is None:
        plan, probe = planner()
        store.begin(identity, plan, len(job.slices))
    shape, missing = (len(job.slices), *plan["shape"]), []
    for start in range(0, shape[0], plan["chunk"]):
        if (chunk := store.get(start)) is None:
            missing.append(start)
        else:
            log.add(start, chunk)
    done, frames = len(log.entries), output.frames
    bar.n = bar.last_print_n = bar.initial = done  # so that they do not count towards the speed
    resumed = done if frames is None else len(frames.entries(log.entries))
    # The disk must hold the chunks that are still to do, and then the output beside all chunks.
    slice_bytes = math.prod(shape[1:]) * np.dtype(plan["dtype"]).itemsize
    check_room(path, shape, slice_bytes * (2 * shape[0] - done), output.overwrite)
    with contextlib.closing(_chunks(job, plan, probe, missing, client, bar)) as chunks:
        for start, chunk in verified(chunks):
            store.put(start, chunk)
            log.add(start, chunk)
    bar.set_description("writing")
    values: Any = _store.Assembled(store, shape, plan["dtype"], plan["chunk"])
    if frames is not None:
        values, log.entries = Unfolded(values, frames), frames.entries(log.entries)
    _write(path, values, job, plan, output, log, store.folder)
    store.clear(everything=True)
    return log.volume(None, path, plan, resumed, probe)


def _write(
    path: Path, values: Any, job: Work, plan: Settings, output: Output, log: Log, scratch: Path
) -> None:
    """Save the finished stack with its record. The draft is made in `scratch`."""
    chosen = job.slices if output.frames is None else output.frames.images
    constraints = [getattr(each, "name", type(each).__name__) for each in job.settings["constraints"]]
    settings = output.settings | plan["shared"] | {"constraints": constraints}
    voxel_size = output.voxel_between(chosen, len(values.shape))
    placement = None if output.placement is None else output.placement[chosen]
    image = describe(values, True, voxel_size, output.unit, settings, placement, output.dicom)
    image.record["slices"] = [chosen.start, chosen.stop, chosen.step]
    image.record.update(plain(log.record()))
    save(path, image, output.overwrite, scratch)


@recording()
def run(
    job: Work, output: Output, client: Any, chunk: int | None, most: int, progress: bool | None
) -> Volume:
    """Reconstruct every slice of `job`, by default `most` to a chunk."""
    check_client(client)
    check_voxel_size(output.voxel_size)
    check_attributes(output.path, output.dicom)
    planner = partial(_plan, job, None if chunk is None else integer(chunk, "chunk"), most, client, progress)
    check_inputs([] if output.path is None else [Path(output.path)], arrays=output.arrays)
    if output.path is not None:
        _store.clear_leftover(Path(output.path))
        check_room(Path(output.path), output.shape, 0, output.overwrite)
    shown = len(job.slices) > 1 and (is_watched() if progress is None else progress)
    with tqdm(total=len(job.slices), desc="probing", unit="slice", disable=not shown) as bar:
        if output.path is None:
            volume = _in_memory(job, planner, client, bar, output.frames)
        else:
            with _store.opened(Path(output.path)) as store:
                volume = _on_disk(job, planner, client, bar, store, Path(output.path), output)
    if volume.failed:
        warnings.warn("; ".join(volume._failures()), FailedSlices, stacklevel=4)
    return volume
