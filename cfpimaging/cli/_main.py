"""Run one command, and turn whatever goes wrong into one line and an exit status."""

import contextlib
import importlib
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from ._parser import parser

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130


def say(text: object, file: Any = None) -> None:
    """Print text that may come from a file: it cannot steer the terminal, or fail on its encoding."""
    file = file or sys.stdout
    encoding = getattr(file, "encoding", None) or "utf-8"
    text = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", str(text))
    with contextlib.suppress(BrokenPipeError):  # the image matters more than the commentary
        print(text.encode(encoding, "replace").decode(encoding), file=file, flush=True)


def as_options(text: object, args: Namespace) -> str:
    """A message of the library's, with ``name=`` spelled as this command's option."""

    def option(match: re.Match[str]) -> str:
        if match[1] not in vars(args):
            return match[0]
        return f"--{match[1].replace('_', '-')}{' ' * bool(match[3])}"

    text = re.sub(r"pass them as (degrees|radians)=", r"say --unit \1", str(text))
    return re.sub(r"(?<=\s)(\w+)=(True)?(?=([\w'\"])?)", option, text)


def _complain(kind: str, cause: object, args: Namespace) -> None:
    if isinstance(cause, OSError) and cause.strerror:
        cause = f"{cause.filename}: {cause.strerror}" if cause.filename else cause.strerror
    say(f"cfpimaging: {kind}: {as_options(' '.join(str(cause).splitlines()), args)}", sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, by default the process's own.

    Returns
    -------
    int
        The exit status: 0; 1 if slices failed or the machine did; 2 for bad input; 130 after Ctrl-C.
    """
    try:
        args = parser().parse_args(argv)
    except SystemExit as exit:
        return int(exit.code or 0)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _complain("warning", message, args)
        warnings.simplefilter("once", UserWarning)
        # pyparsing's, which older Matplotlib sets off, are user warnings too.
        warnings.filterwarnings("ignore", category=DeprecationWarning, module="matplotlib|pyparsing")
        try:
            return importlib.import_module(f"._{args.command}", __package__).run(args)
        except (ValueError, TypeError, FileNotFoundError, ModuleNotFoundError) as error:
            _complain("error", error, args)
            return BAD_INPUT
        except (OSError, MemoryError, FloatingPointError) as error:
            _complain("error", error if str(error) else "out of memory", args)
            return FAILED
        except KeyboardInterrupt:
            _complain("interrupted", "for a stack, the same command resumes where this one stopped", args)
            return INTERRUPTED
