"""The ``name = value`` lines in which laboratory scanners keep their settings."""

import math
import re
from pathlib import Path

from .._containers._text import read_text
from .._errors import FileError


def plain(name: str) -> str:
    """Names are compared without case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.lower().replace("μ", "u"))


class Entries:
    """A file's values by name. One that several sections have is asked for as ``section.name``."""

    def __init__(self, path: Path) -> None:
        self.path, section = path, ""
        self._lines: dict[str, list[tuple[int, str]]] = {}
        for number, line in enumerate(read_text(path).splitlines(), 1):
            if heading := re.fullmatch(r"\s*\[(.*)\][\s,;]*", line):
                section = plain(heading[1])
            if section == "reconstruction":  # from there on, SkyScan repeats names with other meanings
                break
            if entry := re.match(r"\s*([^;#=][^=]*)=(.*)", line):
                value = re.sub(r"\s[;#].*", "", entry[2]).strip().strip("\"';")
                for name in {plain(entry[1]), section + plain(entry[1])}:
                    self._lines.setdefault(name, []).append((number, value))

    def text(self, name: str) -> str:
        return self._lines.get(plain(name), [(0, "")])[0][1]

    def number(self, name: str, positive: bool = False) -> float | None:
        """None if the entry is missing or empty."""
        found = {}
        for line, text in self._lines.get(plain(name), []):
            try:
                value = float(text.replace(",", ".")) if text else None
            except ValueError:
                value = math.nan
            if value is not None and not (math.isfinite(value) and (value > 0 or not positive)):
                wanted = "a positive number" if positive else "a number"
                raise FileError(f"{self.path}: line {line}: {name} must be {wanted}, got {text[:40]!r}")
            found[value] = line
        if len(found) > 1:
            lines = " and ".join(map(str, found.values()))
            raise FileError(f"{self.path}: lines {lines} give different values for {name}; delete one")
        return next(iter(found), None)

    def length(self, name: str) -> float:
        """An entry that must be there, and positive."""
        if (value := self.number(name, positive=True)) is None:
            raise FileError(f"{self.path}: has no {name}; add that line, or move the file away")
        return value
