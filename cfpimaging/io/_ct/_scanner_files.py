"""Which files of a laboratory scanner's folder are settings, and which views belong to each."""

import contextlib
import re
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from ..._core.inputs import declare
from .._containers._text import plain_text
from ._entries import Entries, plain

NIKON, SKYSCAN, WAYGATE, WAYGATE_LOG = ".xtekct", ".log", ".pca", ".pcp"
ANGLE_LISTS = ("_ctdata.txt", ".ang", WAYGATE_LOG)
_LARGEST = 1_000_000  # bytes. Settings take a few thousand, and another program's log may be huge
_WAYGATE_DIGITS = 5


class Naming(NamedTuple):
    """The views' names are `prefix` and a number, which has so many `digits` if the scanner says."""

    prefix: str
    digits: int | None = None

    def number_in(self, file: Path) -> str | None:
        found = re.fullmatch(rf"{re.escape(self.prefix)}[\W_]?(\d+)", file.stem, re.IGNORECASE)
        return found[1] if found else None


def owner(namings: Sequence[Naming], file: Path) -> str | None:
    """The prefix that a file was named by. Both a~00 and a1 begin with that of the scan called a."""
    numbers = {naming: number for naming in namings if (number := naming.number_in(file))}
    ranks = {
        naming.prefix: (len(number) == naming.digits, -len(number)) for naming, number in numbers.items()
    }
    return max(ranks, key=ranks.__getitem__, default=None)


def is_settings(path: Path) -> bool:
    ending = path.suffix.lower()
    if ending not in (NIKON, SKYSCAN, WAYGATE, WAYGATE_LOG) or not path.is_file():
        return False
    return ending != SKYSCAN or (
        path.stat().st_size < _LARGEST and "objecttosourcemm" in plain(plain_text(path))
    )


def naming_of(path: Path) -> Naming:
    if path.suffix.lower() in (WAYGATE, WAYGATE_LOG):
        return Naming(path.stem, _WAYGATE_DIGITS)
    entries = Entries(path)
    prefix = entries.text("InputName") or entries.text("Name") or entries.text("Filename Prefix") or path.stem
    digits = entries.text("Filename Index Length") or entries.text("InputDigits")
    return Naming(prefix, int(digits) if digits.isdecimal() else None)


def views_folder(path: Path) -> Path:
    """Where the views of these settings lie: beside them, or else in the folder that Nikon's name."""
    named = PureWindowsPath(Entries(path).text("InputFolderName") if path.suffix.lower() == NIKON else "")
    if not named.name or any(map(naming_of(path).number_in, path.parent.glob("*.[tT][iI][fF]*"))):
        return path.parent
    # A full path is that of the scanner's computer, so its last part is tried too.
    places = path.parent / named.as_posix(), path.parent / named.name
    return next(filter(Path.is_dir, places), path.parent)


def _in(folder: Path) -> list[Path]:
    return [file for file in sorted(folder.iterdir()) if not file.name.startswith(".")]


def beside(folder: Path) -> list[Path]:
    """The settings in a folder, or else those just above that name it. Lists of angles are declared too."""
    found = list(filter(is_settings, _in(folder)))
    if not found:
        with contextlib.suppress(OSError):
            above = [file for file in _in(folder.resolve().parent) if file.suffix.lower() == NIKON]
            found = [file for file in above if views_folder(file).samefile(folder)]
    for home in {file.parent for file in found}:
        for file in _in(home):
            if file in found or file.name.lower().endswith(ANGLE_LISTS):
                declare(file)
    described = {file.stem.lower() for file in found if file.suffix.lower() == WAYGATE}
    return [
        file for file in found if file.suffix.lower() != WAYGATE_LOG or file.stem.lower() not in described
    ]


def meant_by(named: Path, found: list[Path]) -> list[Path]:
    """Which of the settings `found` a file stands for. A tall scan's log stands for those of its parts."""
    part = re.compile(rf"{re.escape(named.stem)}~\d+", re.IGNORECASE)
    parts = [file for file in found if part.fullmatch(file.stem)]
    same = [file for file in found if file.stem.lower() == named.stem.lower()]
    return parts or (same if named.suffix.lower() == WAYGATE_LOG else [named])
