"""The run over a stack: survey, chunks, output."""

import contextlib
import copy
import math
import warnings
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from .._core.advice import Advice, described
from .._core.checks import PathLike, integer
from .._core.inputs import recording, verified
from .._core.progress import is_watched
from .._core.workers import Callback, check_client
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
from ..pipeline import Options, Plan, Stack, attempt, one_line, results_of, solved, survey
from . import _store
from ._fingerprint import identify
from ._frames import Frames, Unfolded
from ._log import Log
from ._store import Chunk, Store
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
    settings: dict[str, Any]
    #: All that the caller gave as arrays. The files that they lie in are the run's inputs.
    arrays: Sequence[Any]
    #: Of all images of the input, whether or not they are among the stack's slices.
    placement: Placement | None = None
    #: Set if each of the stack's slices holds several of those images.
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


def as_array(value: Any, name: str) -> Any:
    """`value` unread, if it can be read in parts."""
    array = value if hasattr(value, "shape") and hasattr(value, "dtype") else np.asarray(value)
    if np.dtype(array.dtype).kind not in "biufc":
        hint = "; open a file with io.read_ct or io.read_mri" if np.ndim(array) == 0 else ""
        raise TypeError(f"{name} must be an array of numbers, got {type(value).__name__}{hint}")
    return array


def recorded(options: Options) -> dict[str, Any]:
    """Those that are plain values, and a name for each of the user's own objects."""

    def told(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(told, value))
        if isinstance(value, str | float | int | tuple | None):
            return value
        if hasattr(value, "dtype"):
            return "samples" if np.ndim(value) and value.size > 3 else value
        return getattr(value, "name", getattr(value, "key", type(value).__name__))

    return {name: told(value) for name, value in options.items() if name not in ("callback", "progress")}


def _apart(stack: Stack) -> Stack:
    """With copies of the user's objects. They may change as they work, which would bar a resumption."""
    for name in ("constraints", "corrections"):
        with contextlib.suppress(TypeError):  # what cannot be copied is shared
            stack = stack.but(**{name: copy.deepcopy(stack.options[name])})
    return stack


def _solve(stack: Stack, plan: Plan, stop: Callback) -> tuple[Chunk, Result | None]:
    """A chunk; and its result in full, if it is the slab that a report shows.

    If it fails as a whole, each slice is tried alone, so that only the bad ones are lost.
    """
    stack, count = _apart(stack).but(progress=False), len(stack.slices)
    results = attempt(results_of, stack, plan, stop)
    if not isinstance(results, Exception):
        is_shown = stack.options["returns_slab"] and plan["shared"]["probes"][0] in stack.slices
        return _chunk(stack.by_slice(results, plan), plan), results[0] if is_shown else None
    if count == 1 or stack.is_solid:
        return _chunk([results] * count, plan), None
    alone = (attempt(results_of, stack.cut(i, i + 1), plan, stop) for i in range(count))
    return _chunk([one if isinstance(one, Exception) else one[0] for one in alone], plan), None


def _chunk(results: Sequence[Result | Exception], plan: Plan) -> Chunk:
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
            corrections = dict(result.corrections)
            if "motion" in corrections and "motion" in plan["shared"]:  # there it stands once, in full
                corrections["motion"] = described("motion", corrections["motion"])
            chunk.remarks.append(plain({"warnings": result.warnings, "corrections": corrections}))
            if advice := {key: own.parts for key, own in result.warnings.items() if isinstance(own, Advice)}:
                chunk.remarks[-1]["advice"] = plain(advice)  # so that the command can still word them
            if result.details.get("lost"):  # frames of a series, with their causes
                chunk.remarks[-1]["lost"] = plain(result.details["lost"])
    return chunk


def _plan(stack: Stack, chunk: int | None, client: Any) -> tuple[Plan, Result | None]:
    """What a resumed run must do in the same way; and the first probe, if it is one of the slices."""
    is_alone = stack.is_solid or (len(stack.slices) == 1 and client is None)
    watched = _apart(stack).but(progress=stack.options["progress"] if is_alone else False)
    if stack.is_solid:
        plan, probe = survey(watched)[0], None
        shape, dtype, most = stack.plane, stack.dtype, stack.thickness(plan)  # type: ignore[attr-defined]
    else:
        plan, ((_, probe, _), *_) = survey(watched, client, fewest=1)
        shape, dtype = probe.x.shape, probe.x.dtype
        most = min(stack.thickness(plan), max(1, _CHUNK_PIXELS // probe.x.size))
    return plan | {"shape": list(shape), "dtype": dtype.name, "chunk": chunk or most}, probe


def _chunks(
    stack: Stack, plan: Plan, shown: list[Result | None], starts: list[int], client: Any, bar: Any
) -> Generator[tuple[int, Chunk], None, None]:
    """Solve the chunks that begin at `starts`, and yield each with its start as soon as it is done.

    `shown` holds the result for a report. If that is none yet, a slab's takes its place.
    """
    if shown[0] is not None and len(stack.slices) == 1:
        yield 0, _chunk([shown[0]], plan)
        return
    bar.set_description("slices", refresh=False)
    bar.unpause()
    stack = stack.but(returns_slab=stack.is_solid and client is None)  # a cluster sends none back
    with contextlib.closing(solved(stack, plan, starts, plan["chunk"], client, _solve)) as ended:
        for start, (chunk, slab) in ended:
            shown[0] = shown[0] or slab
            yield start, chunk
            bar.update(len(chunk.x))


def _in_memory(stack: Stack, planner: Any, client: Any, bar: Any, frames: Frames | None) -> Volume:
    """The whole run, into one array. `planner` gives the plan and the first probe."""
    (plan, probe), log = planner(), Log(stack.slices)
    shape = (len(stack.slices), *plan["shape"])
    require_memory("the volume needs an output file", shape, plan["dtype"])
    x = np.empty(shape, plan["dtype"])
    starts = list(range(0, len(x), plan["chunk"]))
    with contextlib.closing(_chunks(stack, plan, shown := [probe], starts, client, bar)) as chunks:
        for start, chunk in verified(chunks):
            x[start : start + len(chunk.x)] = chunk.x
            log.add(start, chunk)
    if frames is not None:
        images, log.entries = Unfolded(x, frames), frames.entries(log.entries)
        x = np.stack([images[position] for position in range(images.shape[0])])
    return log.volume(x, None, plan, 0, shown[0])


def _on_disk(
    stack: Stack, planner: Any, client: Any, bar: Any, store: Store, path: Path, output: Output
) -> Volume:
    """What an earlier run left to do, into the store; then the output, from the store."""
    identity, log, probe = identify(stack), Log(stack.slices), None
    if (plan := store.earlier_plan(identity)) is None:
        plan, probe = planner()
        store.begin(identity, plan, len(stack.slices))
    shape, missing = (len(stack.slices), *plan["shape"]), []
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
    with contextlib.closing(_chunks(stack, plan, shown := [probe], missing, client, bar)) as chunks:
        for start, chunk in verified(chunks):
            store.put(start, chunk)
            log.add(start, chunk)
    bar.set_description("writing")
    values: Any = _store.Assembled(store, shape, plan["dtype"], plan["chunk"])
    if frames is not None:
        values, log.entries = Unfolded(values, frames), frames.entries(log.entries)
    _write(path, values, stack, plan, output, log, store.folder)
    store.clear(everything=True)
    return log.volume(None, path, plan, resumed, shown[0])


def _write(
    path: Path, values: Any, stack: Stack, plan: Plan, output: Output, log: Log, scratch: Path
) -> None:
    """Save the finished stack with its record. The draft is made in `scratch`."""
    chosen = stack.slices if output.frames is None else output.frames.images
    settings = output.settings | plan["shared"]
    voxel_size = output.voxel_between(chosen, len(values.shape))
    placement = None if output.placement is None else output.placement[chosen]
    image = describe(values, True, voxel_size, output.unit, settings, placement, output.dicom)
    image.record["slices"] = [chosen.start, chosen.stop, chosen.step]
    image.record.update(plain(log.record()))
    save(path, image, output.overwrite, scratch)


@recording()
def run(stack: Stack, output: Output, client: Any, chunk: int | None) -> Volume:
    """Reconstruct every slice of `stack`."""
    check_client(client)
    check_voxel_size(output.voxel_size)
    check_attributes(output.path, output.dicom)
    chunk, progress = None if chunk is None else integer(chunk, "chunk"), stack.options["progress"]
    stack.require_room(chunk, in_memory=output.path is None)
    planner = partial(_plan, stack, chunk, client)
    check_inputs([] if output.path is None else [Path(output.path)], arrays=output.arrays)
    if output.path is not None:
        _store.clear_leftover(Path(output.path))
        check_room(Path(output.path), output.shape, 0, output.overwrite)
    shown = len(stack.slices) > 1 and (is_watched() if progress is None else progress)
    with tqdm(total=len(stack.slices), desc="probing", unit="slice", disable=not shown) as bar:
        if output.path is None:
            volume = _in_memory(stack, planner, client, bar, output.frames)
        else:
            with _store.opened(Path(output.path)) as store:
                volume = _on_disk(stack, planner, client, bar, store, Path(output.path), output)
    if volume.failed:
        warnings.warn("; ".join(volume._failures()), FailedSlices, stacklevel=5)
    return volume
