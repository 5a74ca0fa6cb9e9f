"""What ``mri`` and ``ct`` share: check the outputs, run here or on a cluster, write, and tell."""

import contextlib
import dataclasses
import logging
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import io
from .._core.checks import as_range
from ..io._containers._partial import folder_of
from ..io._writers._write import check_attributes, check_inputs
from . import _pictures, _report
from ._main import FAILED, as_options, complain, say

if TYPE_CHECKING:
    from ..volumes import Volume

_FILE_OPTIONS = ("trajectory", "maps", "mask", "noise", "angles", "flat", "dark", "support", "weights")
_CONNECT_SECONDS = 10  # a scheduler that runs answers at once, and a mistyped address should fail soon


def companions(args: Namespace) -> list[str]:
    """The files that options name."""
    return [value for name in _FILE_OPTIONS if isinstance(value := vars(args).get(name), str)]


def spare(sources: Iterable[Any], outputs: Iterable[Any]) -> None:
    """Raise if one of the `outputs` would touch a file of the `sources`."""
    check_inputs([Path(output) for output in outputs if output], sources)


def declared(args: Namespace) -> dict[str, Any]:
    """The options that the library declares, and takes as they are."""
    return {name: getattr(args, name) for name in args.declared}


def check_outputs(args: Namespace) -> None:
    """Raise before the work if an output cannot be written, or would harm an input."""
    sources, output = [*args.file, *companions(args)], Path(args.output).resolve()
    spare(sources, [args.output, args.report])
    # If a killed run left its chunks beside a finished output, the next clears them away before it refuses.
    io.check_output(args.output, overwrite=args.overwrite or folder_of(output).is_dir())
    check_attributes(args.output, dict(args.dicom))
    named = (Path(name).resolve() for word in sources for name in (word, word.rpartition(":")[0]) if name)
    if ".tif" in Path(args.output).suffix.lower() and output.parent in named:
        raise io.FileError(
            f"{args.output}: would become part of the series it is made from; write it elsewhere"
        )
    if args.report:
        _pictures.check(args.report, args.overwrite)
        if Path(args.report).resolve() == Path(args.output).resolve():
            raise ValueError(f"--report and --output both name {args.output}; give each its own file")


def check_size(args: Namespace, shape: Sequence[int]) -> None:
    """Raise before the work if one image of this shape is too large for the output. A stack checks itself."""
    io.check_output(args.output, shape, overwrite=True)


def tell(args: Namespace, lines: Iterable[object]) -> None:
    """Print these lines, unless the user asked for quiet."""
    if not args.quiet:
        for line in lines:
            say(as_options(line, args))


@contextlib.contextmanager
def _client(args: Namespace) -> Iterator[Any]:
    """A connection to the --scheduler; None if the run is to be on this machine."""
    if args.scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ModuleNotFoundError:
        raise ModuleNotFoundError("--scheduler needs Dask: pip install 'cfpimaging[dask]'") from None
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # its tracebacks repeat our one line
    try:
        client = Client(args.scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise ConnectionError(
            f"no Dask scheduler answers at {args.scheduler}; start one with `dask scheduler`"
        ) from None
    with client:
        threads = client.nthreads()
        if threads:
            tell(args, [f"Dask workers: {len(threads)}, threads: {sum(threads.values())}"])
        else:
            warnings.warn(f"{args.scheduler} has no workers yet; waiting for `dask worker`", stacklevel=1)
        yield client


def reconstruct(
    args: Namespace,
    count: int,
    solve: Callable[..., "Volume"],
    write: Callable[..., None],
    draw: _report.Drawing,
    said: str | None = None,
    report: Callable[["Volume"], None] | None = None,
) -> int:
    """Run `solve` on the chosen of `count` slices. One slice goes to `write`; a stack writes itself.

    `draw` fills the panels of the report that differ from one kind of scan to another. `said` is a warning
    that the user has had already. `report` takes the place of the report on one slice.
    """
    from ..volumes import FailedSlices

    slices = as_range(args.slices, count)
    progress, single = False if args.quiet else None, len(slices) == 1
    if single:
        io.check_output(args.output, overwrite=args.overwrite)
    with _client(args) as client, warnings.catch_warnings(action="ignore", category=FailedSlices):
        output = None if single else args.output
        dicom = None if single else dict(args.dicom)
        volume = solve(output, dicom=dicom, slices=slices, client=client, chunk=args.chunk, progress=progress)
    summary: list[object] = [*volume._summary(), *volume._corrected()]
    if volume.probe is not None and single:
        result = volume.probe
        remarks = {"status": result.status, "warnings": result.warnings, "corrections": result.corrections}
        details = {**result.details, **remarks, "slice": slices[0]}
        write(result.x, details, overwrite=args.overwrite, dicom=dict(args.dicom))
        summary = [dataclasses.replace(result, warnings={}, message=as_options(result.message, args))]
    tell(args, [*summary, f"wrote {args.output}"])
    _complain_of(volume, args, said)
    if args.report:
        if report is None:
            _write_report(args, volume, solve, draw)
        else:
            report(volume)
        tell(args, [f"wrote {args.report}"])
    return FAILED if volume.failed else 0


def _complain_of(volume: "Volume", args: Namespace, said: str | None) -> None:
    """On standard error, all that the user must know even without the summary."""
    if args.quiet:
        if others := set(volume.status.values()) - {"converged", "direct", "failed"}:
            warnings.warn(f"not converged: {', '.join(sorted(others))}", stacklevel=1)
        for line in volume._corrected():
            complain("", line, args)
    for line in volume._doubts():
        if not said or said not in line:
            complain("warning", line, args)
    for line in volume._failures():
        complain("error", line, args)


def _write_report(
    args: Namespace, volume: "Volume", solve: Callable[..., "Volume"], draw: _report.Drawing
) -> None:
    """Report on the first probe. A resumed run has not kept its result, so it is solved again."""
    index = volume.details["probes"][0]
    known = {name: volume.details[name] for name in volume.details.keys() & {"center", "tilt", "motion"}}
    result = volume.probe or solve(None, slices=range(index, index + 1), progress=False, **known).probe
    assert result is not None
    _report.write(args, result, index, len(volume.status) > 1, draw)
