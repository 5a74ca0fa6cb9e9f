"""Several inputs in one command, each to a file of its own in one folder."""

import contextlib
import glob
import os
import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from .. import io
from . import _pipeline
from ._main import BAD_INPUT, FAILED, INTERRUPTED, attempt, say

_USUAL_FORMAT = "h5"  # it keeps the values as computed, and the record
_SERIES = (".tif", ".tiff", ".png", ".jpg", ".jpeg")  # a pattern that matches only these is one scan
_PLAIN = str.maketrans(dict.fromkeys('/\\:*?"<>|', "_"))  # what no file's name may hold


def is_asked_for(args: Namespace) -> bool:
    """Whether the output is a folder: by its look, or since nothing else would hold all the inputs."""
    output = Path(args.output)
    if output.suffix.lower() in (".zarr", ".dcm"):  # one output may be such a folder
        return False
    if args.output.endswith(("/", os.sep)):
        return True
    return output.is_dir() or (not output.suffix and (len(args.file) > 1 or args.format is not None))


def _inputs(words: list[str]) -> list[str]:
    """Patterns that the shell left alone are expanded, and BART's two files are one input."""
    inputs: dict[str, str] = {}
    for word in words:
        matches = [] if os.path.exists(word) else sorted(glob.glob(word))
        is_one_scan = all(match.lower().endswith(_SERIES) for match in matches)  # also if nothing matches
        for name in [word] if is_one_scan else matches:
            stem, ending = os.path.splitext(name)
            inputs.setdefault(os.path.abspath(stem if ending.lower() in (".cfl", ".hdr") else name), name)
    return list(inputs.values())


def _file_and_array(word: str) -> tuple[Path, str]:
    """The two parts of FILE:NAME."""
    file, _, name = word.rpartition(":")
    named = not os.path.exists(word) and os.path.exists(file)
    return Path(os.path.abspath(file if named else word)), name if named else ""


def _names_for(word: str) -> list[str]:
    """What an input's output could be called, best first: with ever more folders, then with its ending."""
    file, array = _file_and_array(word)
    stem, folders = Path(file.name.removesuffix(".gz")).stem, file.parent.parts[1:]
    forms = [
        [*folders[len(folders) - depth :], stem, ending, array]
        for ending in ("", file.suffix[1:])
        for depth in range(len(folders) + 1)
    ]
    return ["_".join(filter(None, form)).translate(_PLAIN) for form in forms]


def _stems(inputs: list[str]) -> list[str]:
    """For each input, the best name that no other could have; failing that, one with its number."""
    choices = [_names_for(word) for word in inputs]
    # Some disks ignore case.
    counts = Counter(name for names in choices for name in {name.lower() for name in names})
    return [
        next((name for name in names if counts[name.lower()] == 1), f"{names[0]}_{number}")
        for number, names in enumerate(choices, 1)
    ]


def run(args: Namespace, command: Callable[[Namespace], int]) -> int:
    """Run `command` on each input. One that fails does not stop the others."""
    folder, inputs = Path(args.output), _inputs(args.file)
    stems = _stems(inputs)
    ending = args.format or _USUAL_FORMAT
    outputs = [folder / f"{stem}.{ending}" for stem in stems]
    reports = [str(folder / f"{stem}-{Path(args.report).name}") if args.report else None for stem in stems]
    # Each scan's own run would know only its own files.
    _pipeline.spare([*inputs, *_pipeline.companions(args)], [*outputs, *reports])
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder}: is a file, so the outputs cannot go into it; choose another name")
    # So that an unknown format, or a folder that may not be written to, is said once and not for each input.
    nearest = next(place for place in (folder, *folder.absolute().parents) if place.is_dir())
    io.check_output(nearest / f"*.{ending}", overwrite=True)
    is_new, statuses = not folder.exists(), []
    folder.mkdir(parents=True, exist_ok=True)
    for number, (word, output, report) in enumerate(zip(inputs, outputs, reports, strict=True), 1):
        if not args.quiet:
            say(f"{word} ({number} of {len(inputs)})")
        one = vars(args) | {"file": [word], "output": str(output), "report": report, "one_of_many": True}
        statuses.append(attempt(command, Namespace(**one)))
        if statuses[-1] == INTERRUPTED:
            return INTERRUPTED
    if is_new:
        with contextlib.suppress(OSError):  # unless something is in it
            folder.rmdir()
    failed = [word for word, status in zip(inputs, statuses, strict=True) if status]
    if failed and len(inputs) > 1:
        summary = f"{len(failed)} of {len(inputs)} inputs failed: {', '.join(failed)}"
        say(f"cfpimaging: error: {summary}", sys.stderr)
    if set(statuses) == {BAD_INPUT}:
        return BAD_INPUT
    return FAILED if failed else 0
