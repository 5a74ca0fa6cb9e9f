"""The options of ``cfpimaging mri``."""

import argparse

from ...pipeline import options_of
from ...volumes import reconstruct_mri
from .shared import add_declared, add_input, add_output
from .values import count, number_or_file, shape, voxel


def add_options(command: argparse.ArgumentParser) -> None:
    add = add_input(command, "y,x,coil; from coil, slice, frame, z, y, x, or spoke and sample")
    add("--trajectory", metavar="FILE", help="where samples off the grid lie")
    add("--unit", choices=("cycles", "radians", "grid"), help="of the trajectory: to 0.5, to pi or to N/2")
    add("--shape", type=shape, metavar="[DEPTHx]ROWSxCOLUMNS", help="of the image, for a trajectory")
    add("--maps", metavar="FILE", help="coil sensitivities; by default they are estimated")
    add("--mask", metavar="FILE", help="the samples to use; by default those that are not zero")
    add("--voxel-size", type=voxel, metavar="Z,Y,X", help="in mm, to record in the output")
    add("--spokes-per-frame", type=count, metavar="N", help="cut golden-angle spokes into frames")
    add = add_declared(command, options_of(reconstruct_mri))
    add("--noise", type=number_or_file, metavar="SD|FILE", help="a sample's deviation, or a noise scan")
    add("--single-frames", dest="across", action="store_const", const="none", help="solve each frame alone")
    add_output(command)
