"""The options of ``cfpimaging ct``."""

import argparse

from ...pipeline import options_of
from ...volumes import reconstruct_ct
from .shared import add_angles, add_declared, add_input, add_output, group
from .values import count, number_or_file, positive, shape


def add_options(command: argparse.ArgumentParser) -> None:
    add = add_input(command, "column,angle; from angle, slice and column")
    add_angles(add)
    add("--unit", choices=("degrees", "radians"), help="of the angles")
    add("--flat", type=number_or_file, metavar="FILE|LEVEL", help="counts without the object")
    add("--dark", type=number_or_file, metavar="FILE|LEVEL", help="counts without the beam")
    add("--line-integrals", action="store_true", help="the values are not counts, whatever they look like")
    add = group(command, "geometry (in mm; by default as the file says, else parallel)")
    add("--center", "--centre", type=float, metavar="COLUMN", help="that sees the axis, counted from 0")
    add("--pitch", type=positive, metavar="MM", help="from one detector column to the next")
    add("--source-origin", type=positive, metavar="MM", help="fan or cone: from the source to the axis")
    add("--source-detector", type=positive, metavar="MM", help="fan or cone: from the source to the detector")
    add("--size", type=shape, metavar="N", help="pixels a side (default: the columns), or for a cone ZxYxX")
    add("--bin", type=count, default=1, metavar="N", help="average N by N pixels before columns are counted")
    add = group(command, "cone beam (a Nikon, SkyScan or Waygate folder is one by itself)")
    add("--cone", action="store_true", help="the slices are the rows of one detector, not a fan each")
    plane = "in the source's plane; by default the middle one"
    add("--center-row", "--centre-row", type=float, metavar="ROW", help=plane)
    add("--roll", type=float, metavar="DEGREES", help="of the detector in its own plane; by default found")
    add("--keep-direction", action="store_true", default=None, help="never negate the angles")
    add = add_declared(command, options_of(reconstruct_ct))
    add("--weights", metavar="FILE", help="each ray's inverse variance, as (angle, slice, column)")
    add("--upper", type=positive, metavar="VALUE", help="that no pixel exceeds")
    add("--support", metavar="FILE", help="an image of the result's size that is 0 where there is no matter")
    add_output(command)
