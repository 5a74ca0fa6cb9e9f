"""A folder or a list of pictures, with a scanner's settings beside them: which files make the series."""

import importlib
import re
from functools import partial
from pathlib import Path

from ._containers import _foreign, _series
from ._contents import Contents, inner_folders
from ._ct import _scanner_files
from ._errors import FileError
from ._roles import role_and_time

#: By their endings, and the likelier to hold measurements first.
_KINDS = {".tif": "TIFF", ".tiff": "TIFF", ".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG"}


def kind_of(path: Path) -> str | None:
    return _KINDS.get(path.suffix.lower())


def read_picture(path: Path, kind: str | None = None) -> Contents:
    """The libraries are slow to import, so only that of this kind is."""
    module = f"._containers._{(kind or kind_of(path) or '').lower()}"
    return importlib.import_module(module, __package__).read(path)


def _pictures_in(folder: Path) -> list[Path]:
    """The TIFFs. If those are only flat and dark fields, also the PNGs or the JPEGs, whichever are more.

    A PNG or JPEG without a number is a report or a photograph.
    """

    def is_field(file: Path) -> bool:
        return any(role_and_time(re.sub(r"\d", "", name))[0] for name in (file.stem, file.parent.name))

    files = _series.files_in(folder)
    tiffs = [file for file in files if kind_of(file) == "TIFF"]
    if not all(map(is_field, tiffs)):
        return tiffs
    others = [file for file in files if kind_of(file) in ("PNG", "JPEG")]
    numbered = [file for file in others if re.search(r"\d", file.stem) and not is_field(file)]
    views = max(([file for file in numbered if kind_of(file) == kind] for kind in ("PNG", "JPEG")), key=len)
    kinds = {"PNG", *map(kind_of, views)}
    return [*tiffs, *views, *(file for file in others if is_field(file) and kind_of(file) in kinds)]


def read_files(folder: Path, files: list[Path], meant: list[Path] | None = None) -> Contents:
    """The series among `files`. The settings that are `meant` for them are by default all in their folder."""
    found = _scanner_files.beside(folder)
    meant = meant or found
    namings = list(map(_scanner_files.naming_of, {*found, *meant}))
    kind = max({kind_of(file) or "" for file in files}, key=list(_KINDS.values()).index)
    contents = _series.read(
        folder, files, f"{kind} series", read_picture, partial(_scanner_files.owner, namings)
    )
    contents.texts.update({f"{file}@settings": "true" for file in meant})
    return contents


def read_folder(path: Path) -> Contents:
    """The series of a folder, or of a scanner's settings file."""
    folder = path if path.is_dir() else path.parent
    found = _scanner_files.beside(folder)
    meant = found if path.is_dir() else _scanner_files.meant_by(path, found)
    if len(homes := set(map(_scanner_files.views_folder, meant))) == 1:
        folder = homes.pop()
    if not (files := _pictures_in(folder)):
        _foreign.refuse_folder(folder)
        hint = inner_folders(folder) or "; name the file to read"
        raise FileError(f"{folder}: is a folder with no TIFF, or numbered PNG or JPEG, files in it{hint}")
    return read_files(folder, files, meant)
