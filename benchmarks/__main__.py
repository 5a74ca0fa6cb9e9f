"""Run every race, or those named, and print Markdown tables."""

import argparse
import subprocess
import sys

RACES = (
    "phantom",
    "rows",
    "sparse",
    "mri",
    "mri_faults",
    "series",
    "ct",
    "ct_faults",
    "calibration",
    "limited_angle",
    "synchrotron",
    "cone",
    "composed",
    "pictures",
    "volumes",
    "start",
)

parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
parser.add_argument("races", nargs="*", metavar="race", help=f"any of: {', '.join(RACES)}")
chosen = parser.parse_args().races or RACES
if unknown := set(chosen) - set(RACES):
    parser.error(f"no such race: {', '.join(sorted(unknown))}")
# A process each, so that no peer's threads or memory outlive its race.
failed = [name for name in chosen if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode]
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
