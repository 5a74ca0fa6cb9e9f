"""What a file holds, whatever its format, and the choice of one array from it."""

import math
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from .._core.inputs import declare
from ._array import StoredArray
from ._errors import FileError
from ._roles import role_and_time

#: How many mm each unit is. "metre" and "meter" are shortened to "m" before they are looked up.
_MILLIMETRES = {"m": 1e3, "cm": 10, "centim": 10, "mm": 1, "millim": 1, "nm": 1e-6, "nanom": 1e-6}
_MILLIMETRES |= dict.fromkeys(("um", "µm", "μm", "microm", "micron", "microns"), 1e-3)
_MILLIMETRES |= {"å": 1e-7, "angstrom": 1e-7, "inch": 25.4}
_DATA = re.compile(r"(raw)?(data|images?|frames)\d*")  # the names that any measurement may have
_MOST_LISTED = 8  # names in an error message, which is to stay one line


class DanglingLink(str):
    """Why an entry is unreadable: its values lie somewhere that cannot be found."""


class AcquisitionTable(str):
    """Why an entry is unreadable as an array: it is ISMRMRD's table of readouts."""


@dataclass(frozen=True)
class Contents:
    """What a file holds, as :func:`read_contents` returns it.

    Parameters
    ----------
    path : pathlib.Path
        The file or folder.
    format : str
        Its kind, such as ``"HDF5"``.
    arrays : dict of StoredArray
        By name. Names inside groups are joined by ``/``, inside MATLAB structs by ``.``.
    texts : dict of str
        Strings by name; an attribute is ``name@attribute``.
    unreadable : dict of str
        Why an entry cannot be read, by name.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from cfpimaging import io
    >>> path = tempfile.mkdtemp() + "/scan.npz"
    >>> np.savez(path, counts=np.ones((6, 4)), operator=np.array(["A", "B"]))
    >>> contents = io.read_contents(path)
    >>> contents.format, list(contents.arrays), list(contents.unreadable)
    ('NumPy .npz', ['counts'], ['operator'])
    """

    path: Path
    format: str
    arrays: dict[str, StoredArray] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    unreadable: dict[str, str] = field(default_factory=dict)


def leaf(name: str) -> str:
    """The last part of a name, in lower case and without punctuation."""
    return re.sub(r"[\W_]", "", re.split(r"[/.]", name)[-1].lower())


def listing(contents: Contents, names: Iterable[str]) -> str:
    """These arrays and their shapes, for an error message."""
    entries = [f"{name} {contents.arrays[name].shape}" for name in names]
    if len(entries) > _MOST_LISTED:
        return f"{', '.join(entries[:_MOST_LISTED])} and {len(entries) - _MOST_LISTED} more"
    return ", ".join(entries) or "no arrays"


def acquisition_tables(contents: Contents) -> list[str]:
    """The names of the file's ISMRMRD tables."""
    return [name for name, cause in contents.unreadable.items() if isinstance(cause, AcquisitionTable)]


def named(contents: Contents, name: str) -> StoredArray:
    """The array of exactly this name."""
    for entry, cause in contents.unreadable.items():
        if f"{name}/".startswith(f"{entry}/"):  # the array itself, or a group above it
            raise FileError(f"{contents.path}: {entry} {cause}")
    if name not in contents.arrays:
        held = listing(contents, contents.arrays)
        raise FileError(f"{contents.path}: has no array named {name!r}; it holds {held}")
    if not contents.arrays[name].size:
        raise FileError(f"{contents.path}: {name} is empty, of shape {contents.arrays[name].shape}")
    declare_output(contents, name)
    return contents.arrays[name]


def declare_output(contents: Contents, name: str) -> None:
    """An earlier output may lie among a scan's files. It becomes an input only if it is asked for."""
    if file := contents.texts.get(f"{name}@output"):
        declare(file)


def inner_folders(folder: Path) -> str:
    """The end of an error about a folder that lacks the data, which may lie one folder further in."""
    inner = sorted(entry.name for entry in folder.glob("[!.]*") if entry.is_dir())
    names = [name for name in inner if not role_and_time(name)[0]][:_MOST_LISTED]
    return f"; if the data are in a folder inside it, name that one: {', '.join(names)}" if names else ""


def choose(
    contents: Contents,
    variable: str | None,
    what: str,
    usual: Collection[str] = (),
    candidates: Iterable[str] | None = None,
) -> str:
    """The name of the array meant: `variable`, else the one with a `usual` name, else the only candidate."""
    if variable is not None:
        name = variable.lstrip("/")
        ends = [entry for entry in contents.arrays if entry.endswith((f"/{name}", f".{name}"))]
        name = ends[0] if name not in contents.arrays and len(ends) == 1 else name
        named(contents, name)
        return name
    if candidates is None:
        candidates = (name for name, array in contents.arrays.items() if array.size > 1)
    names = list(candidates)
    likely = [name for name in names if leaf(name) in usual or f"{name}@finest" in contents.texts]
    for entry, cause in contents.unreadable.items():
        # A link that leads nowhere was probably the data, if it is named so.
        lost = not likely and isinstance(cause, DanglingLink) and _DATA.fullmatch(leaf(entry))
        if not names or leaf(entry) in usual or lost:
            others = f"; to read another array, name it: {listing(contents, names)}" if names else ""
            raise FileError(f"{contents.path}: {entry} {cause}{others}")
    names = likely or names
    if not names:
        held = listing(contents, contents.arrays)
        hint = inner_folders(contents.path) if contents.format.endswith("series") else ""
        raise FileError(f"{contents.path}: no array in it can be {what}: {held}{hint}")
    if len(names) > 1:
        raise FileError(
            f"{contents.path}: several arrays could be {what}: {listing(contents, names)}; "
            f"name one, as in {contents.path.name}:{names[0]}"
        )
    named(contents, names[0])
    return names[0]


def beside(contents: Contents, name: str, usual: Collection[str]) -> str | None:
    """The array with a `usual` name that lies nearest to `name`: in its group or struct, or further out."""
    found = [entry for entry in contents.arrays if leaf(entry) in usual and entry != name]
    groups = ["", *(name[: separator.end()] for separator in re.finditer(r"[/.]", name))]
    for group in reversed(groups):
        near = [entry for entry in found if entry.startswith(group)]
        if len(near) > 1:
            raise FileError(
                f"{contents.path}: {listing(contents, near)} could each belong to {name}; "
                f"name the one meant, as in {contents.path.name}:{near[0]}"
            )
        if near:
            return near[0]
    return None


def planes(contents: Contents) -> list[str]:
    """Names of the arrays that extend along two axes or more."""
    return [name for name, array in contents.arrays.items() if sum(size > 1 for size in array.shape) > 1]


def number(contents: Contents, name: str) -> float | None:
    """The first value of an array, if the file has it and it is finite."""
    if name not in contents.arrays or not contents.arrays[name].size:
        return None
    value = float(contents.arrays[name][(0,) * contents.arrays[name].ndim].real)
    return value if math.isfinite(value) else None


def in_millimetres(length: float | None, unit: str) -> float | None:
    """None unless the length is positive and its unit is known."""
    unit = re.sub("met(er|re)s?", "m", unit.strip().lower())
    if length is None or unit not in _MILLIMETRES or not 0 < length < math.inf:
        return None
    return length * _MILLIMETRES[unit]


def unit_of(contents: Contents, name: str) -> str:
    """The unit that an array's attributes name; empty if they name none."""
    return contents.texts.get(f"{name}@units") or contents.texts.get(f"{name}@unit", "")


def millimetres(contents: Contents, name: str, unit: str | None = None) -> float | None:
    """A positive length, if the file has it and its unit is known."""
    return in_millimetres(number(contents, name), unit or unit_of(contents, name))


def one_of(contents: Contents, names: Collection[str], variable: str | None, what: str) -> str | None:
    """The group meant, of several that each hold a scan; None if `variable` names something else."""
    if variable is not None:
        return variable.strip("/") if variable.strip("/") in names else None
    if len(names) > 1:
        raise FileError(
            f"{contents.path}: holds several {what}: {', '.join(names)}; "
            f"name one, as in {contents.path.name}:{next(iter(names))}"
        )
    return next(iter(names), None)
