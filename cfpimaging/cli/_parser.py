"""The options. Only the standard library is imported, so that ``--help`` is instant."""

import argparse
import math
import os
import re
from typing import Any, NoReturn

from .. import __version__


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # -90:90 is a value, not an option

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"cfpimaging: error: {message}; see {self.prog} --help\n")


def _positive(text: str) -> float:
    if not isinstance(value := _number_or_file(text), float) or not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"expected a positive number, got {text!r}")
    return value


def _count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"expected a positive whole number, got {text!r}")
    return int(text)


def _shape(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d+)(?:[x×,](\d+))?", text)):
        raise argparse.ArgumentTypeError(f"expected N or ROWSxCOLUMNS, got {text!r}")
    return _count(match[1]), _count(match[2] or match[1])


def _voxel(text: str) -> tuple[float, ...]:
    sizes = tuple(map(_positive, re.split("[x×,]", text)))
    if len(sizes) not in (1, 3):
        raise argparse.ArgumentTypeError(f"expected one size or Z,Y,X, got {text!r}")
    return sizes * (3 // len(sizes))


def _slices(text: str) -> slice:
    if re.fullmatch(r"-?\d+", text):
        return slice(int(text), int(text) + 1 or None)
    if not re.fullmatch(r"(-?\d+)?:(-?\d+)?(:[1-9]\d*)?", text):
        raise argparse.ArgumentTypeError(f"expected N, START:STOP or START:STOP:STEP, got {text!r}")
    return slice(*(int(part) if part else None for part in text.split(":")))


def _number_or_file(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _range_or_file(text: str) -> tuple[float, ...] | str:
    ends = [end for end in map(_number_or_file, text.split(":")) if isinstance(end, float)]
    if len(ends) == 2 == len(text.split(":")):
        return tuple(ends)
    if re.fullmatch(r"[-\d.:, ]+", text) and not os.path.exists(text):
        raise argparse.ArgumentTypeError(
            f"expected a file, or START:STOP as in 0:180 (the step follows from the scan), got {text!r}"
        )
    return text


def _input(command: argparse.ArgumentParser, axes: str) -> Any:
    command.add_argument("file", nargs="+", metavar="FILE", help="a file, or a folder or list of TIFF files")
    add = command.add_argument_group("reading (any FILE may be FILE:NAME, for one array in it)").add_argument
    add("--variable", metavar="NAME", help="the array to read, if there are several")
    add("--axes", help=f"the array's axes, as in {axes}")
    return add


def _angles(add: Any) -> None:
    add(
        "--angles", type=_range_or_file, metavar="FILE|START:STOP", help="a list, or even steps short of STOP"
    )


def _output(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("writing").add_argument
    formats = ".tif, .nii, .nii.gz or .png for the magnitude; .npy, .cfl, .h5 or .zarr for the values"
    add("-o", "--output", required=True, metavar="OUT", help=formats)
    add("--report", metavar="FILE.png", help="also draw the data, a direct image, ours and the convergence")
    add("--overwrite", action="store_true", help="replace outputs that exist")
    add = command.add_argument_group(
        "stacks (the same command resumes a run that was cut short)"
    ).add_argument
    add("--slices", type=_slices, metavar="START:STOP", help="counted from 0, without STOP; or one number")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, not on this machine's cores")
    add("--chunk", type=_count, metavar="N", help="slices to read, reconstruct and save together")
    add("-q", "--quiet", action="store_true", help="print only corrections, warnings and errors")


def _fitting(command: argparse.ArgumentParser) -> Any:
    add = command.add_argument_group("reconstructing (by default all is found from the data)").add_argument
    add("--strength", type=_positive, metavar="S", help="as an earlier run printed it; larger is smoother")
    add("--max-iter", type=_count, metavar="N", help="the most iterations")
    add("--keep-outliers", action="store_true", help="fit wild samples too, instead of leaving them out")
    return add


def _mri(command: argparse.ArgumentParser) -> None:
    add = _input(command, "y,x,coil; from coil, slice, z, y, x, or spoke and sample")
    add("--trajectory", metavar="FILE", help="where samples off the grid lie")
    add("--unit", choices=("cycles", "radians", "grid"), help="of the trajectory: ±0.5, ±π or ±N/2")
    add("--shape", type=_shape, metavar="ROWSxCOLUMNS", help="of the image, for a trajectory")
    add("--maps", metavar="FILE", help="coil sensitivities; by default they are estimated")
    add("--mask", metavar="FILE", help="the samples to use; by default those that are not zero")
    add("--voxel-size", type=_voxel, metavar="Z,Y,X", help="in mm, to record in the output")
    add = _fitting(command)
    add(
        "--noise", type=_number_or_file, metavar="SD|FILE", help="a sample's deviation, or noise-only samples"
    )
    add("--radius", type=float, metavar="R", help="the misfit to allow")
    add("--prior", choices=("wavelet", "tv"), default="wavelet", help="what to minimise (default: wavelet)")
    add("--coils", type=_count, metavar="N", help="how many virtual coils to keep")
    _output(command)


def _ct(command: argparse.ArgumentParser) -> None:
    add = _input(command, "column,angle; from angle, slice and column")
    _angles(add)
    add("--unit", choices=("degrees", "radians"), help="of the angles")
    add("--flat", type=_number_or_file, metavar="FILE|LEVEL", help="counts without the object")
    add("--dark", type=_number_or_file, metavar="FILE|LEVEL", help="counts without the beam")
    add("--line-integrals", action="store_true", help="the values are not counts, whatever they look like")
    add = command.add_argument_group(
        "geometry (in mm; by default as the file says, else parallel)"
    ).add_argument
    add("--center", "--centre", type=float, metavar="COLUMN", help="that sees the axis, counted from 0")
    add("--pitch", type=_positive, metavar="MM", help="from one detector column to the next")
    add("--source-origin", type=_positive, metavar="MM", help="fan beam: from the source to the axis")
    add("--source-detector", type=_positive, metavar="MM", help="fan beam: from the source to the detector")
    add("--size", type=_shape, metavar="N", help="pixels a side; by default the number of columns")
    add = _fitting(command)
    add("--noise", type=_positive, metavar="SD", help="the deviation of a line integral")
    add("--keep-rings", action="store_true", help="do not remove stripes from the counts")
    _output(command)


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="cfpimaging", description="MRI and CT images from too few measurements.")
    top.add_argument("--version", action="version", version=f"cfpimaging {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, usage: str | None = None) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", usage=usage
        )

    _mri(command("mri", "reconstruct an MRI scan", "%(prog)s FILE -o OUT [options]"))
    _ct(command("ct", "reconstruct a CT scan", "%(prog)s FILE -o OUT [options]"))
    add = _input(
        command("info", "say what a file holds and how it would be read"), "y,x,coil or column,angle"
    )
    add("--trajectory", metavar="FILE", help="where MRI samples off the grid lie")
    _angles(add)
    add = command("demo", "recover a phantom from a few radial lines of its spectrum").add_argument
    add("--size", type=_count, default=128, metavar="N", help="pixels a side (default: 128)")
    add("--lines", type=_count, metavar="L", help="radial lines (default: a quarter of the size)")
    add(
        "-o",
        "--output",
        metavar="FILE.png",
        help="the picture (default: cfpimaging-demo.png, or a free name)",
    )
    add("--overwrite", action="store_true", help="replace the picture if it exists")
    return top
