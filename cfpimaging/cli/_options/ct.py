"""The options of ``cfpimaging ct``."""

import argparse

from .shared import add_angles, add_fitting, add_input, add_output
from .values import count, number_or_file, positive, shape


def add_ct(command: argparse.ArgumentParser) -> None:
    add = add_input(command, "column,angle; from angle, slice and column")
    add_angles(add)
    add("--unit", choices=("degrees", "radians"), help="of the angles")
    add("--flat", type=number_or_file, metavar="FILE|LEVEL", help="counts without the object")
    add("--dark", type=number_or_file, metavar="FILE|LEVEL", help="counts without the beam")
    add("--line-integrals", action="store_true", help="the values are not counts, whatever they look like")
    add = command.add_argument_group(
        "geometry (in mm; by default as the file says, else parallel)"
    ).add_argument
    add("--center", "--centre", type=float, metavar="COLUMN", help="that sees the axis, counted from 0")
    add("--pitch", type=positive, metavar="MM", help="from one detector column to the next")
    add("--source-origin", type=positive, metavar="MM", help="fan or cone: from the source to the axis")
    add("--source-detector", type=positive, metavar="MM", help="fan or cone: from the source to the detector")
    add("--size", type=shape, metavar="N", help="pixels a side; by default the number of columns")
    add(
        "--tilt",
        type=float,
        metavar="COLUMNS",
        help="by which the axis moves from slice to slice; 0 for one centre in all",
    )
    add(
        "--bin",
        type=count,
        default=1,
        metavar="N",
        help="average N by N pixels first; columns count after that",
    )
    add = command.add_argument_group(
        "cone beam (a Nikon, SkyScan or Waygate folder is one by itself)"
    ).add_argument
    add("--cone", action="store_true", help="the slices are the rows of one detector, not a fan each")
    add(
        "--center-row",
        "--centre-row",
        type=float,
        metavar="ROW",
        help="in the source's plane; by default the middle one",
    )
    add(
        "--roll",
        type=float,
        metavar="DEGREES",
        help="of the detector about the central ray; by default found",
    )
    add("--keep-direction", action="store_true", default=None, help="never negate the angles")
    add = add_fitting(command)
    add("--noise", type=positive, metavar="SD", help="the deviation of a line integral")
    add("--keep-rings", action="store_true", help="do not remove stripes that are the same in all views")
    add("--keep-drift", action="store_true", help="do not take the beam's level from the air or the monitor")
    add(
        "--hardening",
        nargs="?",
        const=True,
        default=False,
        type=float,
        metavar="A",
        help="undo the beam hardening of one material, by y + A*y^2; without A, it is estimated",
    )
    add("--photon-weights", action="store_true", help="trust a ray by its counts, as behind metal")
    add("--upper", type=positive, metavar="VALUE", help="that no pixel exceeds")
    add("--support", metavar="FILE", help="an image of the result's size that is 0 where there is no matter")
    add("--allow-negative", action="store_true", help="let the image be negative, as in phase contrast")
    add("--fbp", action="store_true", help="write the filtered back-projection of the corrected views")
    add(
        "--filter",
        choices=("ramp", "shepp-logan", "hann"),
        help="of --fbp, from the sharpest to the smoothest (default: ramp)",
    )
    add_output(command)
