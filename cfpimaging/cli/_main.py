"""Run one command, and turn whatever goes wrong into one line and an exit status."""

import atexit
import contextlib
import gc
import importlib
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import Any

from .._core.advice import Setting, is_refusal, worded
from ._parser import parser

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130  # exit statuses; shells give the last to Ctrl-C


def say(text: object, file: Any = None) -> None:
    """Print text that may come from a file: it cannot steer the terminal, or fail on its encoding."""
    file = file or sys.stdout
    encoding = getattr(file, "encoding", None) or "utf-8"
    text = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", str(text))
    with contextlib.suppress(BrokenPipeError):  # the image matters more than the commentary
        print(text.encode(encoding, "replace").decode(encoding), file=file, flush=True)


def counted(count: int, noun: str) -> str:
    """As in "1 coil" and "8 coils"."""
    return f"{count} {noun}s" if count > 1 else f"{count} {noun}"


def as_options(text: object, args: Namespace) -> str:
    """A message of the library's, with the options that it names spelled as this command's."""

    def spell(setting: Setting) -> str:
        action = args.flags.get(setting.name)
        if setting.typed or action is None:
            return setting.typed or str(setting)
        flag, value = action.option_strings[0], setting.value
        if value is None or value is action.const:
            return str(flag)
        return f"{flag} {'x'.join(map(str, value)) if isinstance(value, tuple | list) else value}"

    return worded(text, spell)


def complain(kind: str, cause: object, args: Namespace) -> None:
    """One line on standard error. Among several inputs, it says which one is meant."""
    if isinstance(cause, OSError) and cause.strerror:
        cause = f"{cause.filename}: {cause.strerror}" if cause.filename else cause.strerror
    text = " ".join(as_options(cause, args).splitlines())
    if "one_of_many" in args and not text.startswith(args.file[0]):
        text = f"{args.file[0]}: {text}"
    say(": ".join(filter(None, ["cfpimaging", kind, text])), sys.stderr)


def attempt(command: Callable[[Namespace], int], args: Namespace) -> int:
    """The exit status of `command`, whose warnings and errors become lines on standard error."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: complain("warning", message, args)
        warnings.simplefilter("default" if "one_of_many" in args else "once", UserWarning)
        # pyparsing's, which older Matplotlib sets off, are user warnings too.
        warnings.filterwarnings("ignore", category=DeprecationWarning, module="matplotlib|pyparsing")
        try:
            return command(args)
        except (FileNotFoundError, ModuleNotFoundError) as error:
            complain("error", error, args)
            return BAD_INPUT
        except (OSError, MemoryError, FloatingPointError) as error:
            complain("error", error if str(error) else "out of memory", args)
            return FAILED
        except KeyboardInterrupt:
            complain("interrupted", "for a stack, the same command resumes where this one stopped", args)
            return INTERRUPTED
        except Exception as error:
            if isinstance(error, ValueError | TypeError) and is_refusal(error):
                complain("error", error, args)
                return BAD_INPUT
            if "one_of_many" not in args:
                raise
            complain("error", f"{type(error).__name__}: {error}; run it alone to see where", args)
            return FAILED


def _run(args: Namespace) -> int:
    """Only the command's own module is imported, to start sooner."""
    from . import _batch

    command = importlib.import_module(f"._{args.command}", __package__).run
    if "format" in args and _batch.is_asked_for(args):
        return _batch.run(args, command)
    if vars(args).get("format"):
        raise ValueError(f"--format is for a folder of outputs; the ending of {args.output} says its format")
    return command(args)


def _spare_the_modules() -> None:
    """Keep the garbage collector from searching what imports made, which lives to the end anyway.

    It would do so again and again while they load, and once more at exit: a fifth of a short run's time.
    """
    loaded = len(sys.modules)

    def freeze_after_imports(phase: str, _: object) -> None:
        nonlocal loaded
        if phase == "start" and len(sys.modules) != loaded:
            loaded = len(sys.modules)
            gc.freeze()

    gc.callbacks.append(freeze_after_imports)
    atexit.register(gc.freeze)


def _hide_dask() -> None:
    """pyFFTW imports Dask's arrays wherever it finds them. That is a sixth of the start-up, for nothing."""
    sys.modules.setdefault("dask", None)  # type: ignore[arg-type]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the ``cfpimaging`` command from Python.

    Parameters
    ----------
    argv : sequence of str, optional
        The words after ``cfpimaging``. By default the process's own.

    Returns
    -------
    int
        The exit status: 0; 1 if slices, some of several inputs or the machine failed; 2 for bad input;
        130 after Ctrl-C.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from cfpimaging import cli, io
    >>> folder = tempfile.mkdtemp()
    >>> sinogram, image = f"{folder}/sinogram.npy", f"{folder}/image.tif"
    >>> np.save(sinogram, np.tile(np.hanning(32), (30, 1)))
    >>> cli.main(["ct", sinogram, "--angles", "0:180", "--fbp", "--quiet", "-o", image])
    0
    >>> io.open_array(image).shape
    (32, 32)
    """
    words = list(sys.argv[1:] if argv is None else argv)
    if argv is None:  # the process is ours
        _spare_the_modules()
        if not any(word.startswith("--scheduler") for word in words):
            _hide_dask()
    try:
        args = parser(only=words[:1]).parse_args(words)
    except SystemExit as exit:
        return int(exit.code or 0)
    except KeyboardInterrupt:  # while the library loads
        return INTERRUPTED
    return attempt(_run, args)
