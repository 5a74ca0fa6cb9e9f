"""The options that several commands have."""

import argparse
import functools
from collections.abc import Sequence
from typing import Any

from .values import attribute, checked_value, count, ending, range_or_file, slices


def group(command: argparse.ArgumentParser, title: str) -> Any:
    """The means to add options under this title."""
    return command.add_argument_group(title).add_argument


def add_input(command: argparse.ArgumentParser, axes: str) -> Any:
    """Add the input and how to read it. `axes` is an example. Returns the means to add more to that group."""
    inputs = "a file, or a folder or list of views; or several scans"
    command.add_argument("file", nargs="+", metavar="FILE", help=inputs)
    add = group(command, "reading (any FILE may be FILE:NAME, for one array in it)")
    add("--variable", metavar="NAME", help="the array to read, if there are several")
    add("--axes", help=f"the array's axes, as in {axes}")
    return add


def add_angles(add: Any) -> None:
    add("--angles", type=range_or_file, metavar="FILE|START:STOP", help="a list, or even steps short of STOP")


def add_output(command: argparse.ArgumentParser) -> None:
    add = group(command, "writing")
    formats = (
        ".tif, .nii(.gz), .dcm, .mrc, .ome.zarr, .png or .gif for the magnitude; "
        ".npy, .cfl, .h5 or .zarr for values"
    )
    add("-o", "--output", required=True, metavar="OUT", help=f"{formats}; or FOLDER/, for several scans")
    add("--format", type=ending, metavar="ENDING", help="of outputs in a folder, such as nii (default: h5)")
    add("--report", metavar="FILE.png", help="also draw the image, its residual, and the warnings")
    tags = "for a .dcm output, such as PatientID=7; may be repeated"
    add("--dicom", type=attribute, action="append", default=[], metavar="KEYWORD=TEXT", help=tags)
    add("--overwrite", action="store_true", help="replace outputs that exist")
    add = group(command, "stacks (the same command resumes a run that was cut short)")
    add("--slices", type=slices, metavar="START:STOP", help="counted from 0, without STOP; or one number")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, not on this machine's cores")
    add("--chunk", type=count, metavar="N", help="slices to read, reconstruct and save together")
    add("-q", "--quiet", action="store_true", help="print only corrections, warnings and errors")


def add_declared(command: argparse.ArgumentParser, declared: Sequence[Any]) -> Any:
    """A flag for each of the library's options that has one. Returns the means to add more to that group."""
    add = group(command, "reconstructing (by default all is found from the data)")
    for option in (each for each in declared if each.flag):
        flag, _, metavar = option.flag.partition(" ")
        how: dict[str, Any] = {"action": "store_const", "const": not option.default}
        if metavar:
            how = {"type": functools.partial(checked_value, option), "metavar": metavar.strip("[]")}
            how |= {"nargs": "?", "const": True} if metavar.startswith("[") else {}
        add(flag, dest=option.name, default=option.default, help=option.help, **how)
    command.set_defaults(declared=[option.name for option in declared if option.flag])
    return add
