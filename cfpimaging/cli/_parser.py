"""The commands. The library, which declares most options, is loaded only for the command that is run."""

import argparse
import importlib
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__
from ._options.shared import add_angles, add_input
from ._options.values import count


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # -90:90 is a value, not an option

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"cfpimaging: error: {message}; see {self.prog} --help\n")


def parser(only: Sequence[str] | None = None) -> argparse.ArgumentParser:
    """With the options of all commands, or `only` of these."""
    top = _Parser(prog="cfpimaging", description="MRI and CT images from too few measurements.")
    top.add_argument("--version", action="version", version=f"cfpimaging {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, usage: str | None = None) -> argparse.ArgumentParser:
        sentence = f"{purpose[0].upper()}{purpose[1:]}."
        return commands.add_parser(name, help=purpose, description=sentence, usage=usage)

    for name, kind in (("mri", "an MRI"), ("ct", "a CT")):
        own = command(name, f"reconstruct {kind} scan", "%(prog)s FILE -o OUT [options]")
        if only is None or name in only:
            importlib.import_module(f"._options.{name}", __package__).add_options(own)
    info = command("info", "say what a file holds and how it would be read")
    add = add_input(info, "y,x,coil or column,angle")
    add("--trajectory", metavar="FILE", help="where MRI samples off the grid lie")
    add_angles(add)
    add = command("demo", "recover a phantom from a few radial lines of its spectrum").add_argument
    add("--size", type=count, default=128, metavar="N", help="pixels a side (default: 128)")
    add("--lines", type=count, metavar="L", help="radial lines (default: a quarter of the size)")
    add("-o", "--output", metavar="FILE.png", help="by default cfpimaging-demo.png, or a free name")
    add("--overwrite", action="store_true", help="replace the picture if it exists")
    for own in commands.choices.values():  # the first flag of each option, by which advice names it
        own.set_defaults(flags={each.dest: each for each in reversed(own._actions) if each.option_strings})
    return top
