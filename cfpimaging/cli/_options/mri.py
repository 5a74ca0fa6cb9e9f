"""The options of ``cfpimaging mri``."""

import argparse
import re

from .shared import add_fitting, add_input, add_output
from .values import count, number_or_file, shape, voxel


def _off_or_numbers(text: str) -> bool | tuple[float, ...]:
    if text == "off":
        return False
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected off, or numbers such as 0.5,-1; got {text!r}") from None


def _shape(text: str) -> tuple[int, ...]:
    """That of a plane, or with three sizes that of a volume."""
    sizes = re.split("[x×,]", text)
    return tuple(map(count, sizes)) if len(sizes) == 3 else shape(text)


def add_mri(command: argparse.ArgumentParser) -> None:
    add = add_input(command, "y,x,coil; from coil, slice, frame, z, y, x, or spoke and sample")
    add("--trajectory", metavar="FILE", help="where samples off the grid lie")
    add("--unit", choices=("cycles", "radians", "grid"), help="of the trajectory: to 0.5, to pi or to N/2")
    add("--shape", type=_shape, metavar="[DEPTHx]ROWSxCOLUMNS", help="of the image, for a trajectory")
    add("--maps", metavar="FILE", help="coil sensitivities; by default they are estimated")
    add("--mask", metavar="FILE", help="the samples to use; by default those that are not zero")
    add("--voxel-size", type=voxel, metavar="Z,Y,X", help="in mm, to record in the output")
    add = add_fitting(command)
    add("--noise", type=number_or_file, metavar="SD|FILE", help="a sample's deviation, or a noise scan")
    add("--radius", type=float, metavar="R", help="the misfit to allow")
    add("--prior", choices=("wavelet", "tv"), default="wavelet", help="what to minimise (default: wavelet)")
    add("--coils", type=count, metavar="N", help="how many virtual coils to keep")
    add("--planes", type=count, metavar="N", help="of a volume, to solve together (default: 8 to 16)")
    add = command.add_argument_group("series (the frames of a slice share their coil maps)").add_argument
    add("--spokes-per-frame", type=count, metavar="N", help="cut golden-angle spokes into frames")
    add(
        "--across",
        choices=("variation", "low_rank", "none"),
        help="what ties frames together; by default chosen",
    )
    add("--single-frames", dest="across", action="store_const", const="none", help="solve each frame alone")
    add = command.add_argument_group("correcting (by default wherever the data call for it)").add_argument
    add("--map-sets", type=int, choices=(1, 2), help="of coil maps; a second explains what folds over")
    add("--echo", type=_off_or_numbers, default=True, metavar="off|Y,X", help="its offset from the middle")
    add("--delays", type=_off_or_numbers, default=True, metavar="off|YY,XX,YX", help="of spokes, in samples")
    add("--no-widen", action="store_true", help="ignore what oversampled spokes see beyond the field of view")
    add("--no-restore", action="store_true", help="do not put the measured samples back at the end")
    add_output(command)
