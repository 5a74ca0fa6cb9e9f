"""Lists of projection angles, and their unit."""

import re

import numpy as np

from ..._core.advice import setting
from .._array import Array
from .._containers import _text
from .._contents import Contents, choose
from .._errors import FileError
from .._open import Source, locate, open_source
from ._scanner_files import WAYGATE_LOG

#: What an array of angles may be called, as `leaf` gives it.
NAMES = {
    stem + unit
    for stem in ("angle", "angles", "theta", "thetas", "rotationangle", "")
    for unit in ("", "deg", "degrees", "rad", "radians")
} - {""}
_ONE_TURN = 6.3  # 2π, and room for rounding. Angles that span more are taken for degrees
#: Headings of a column that counts the rows, and of one that holds angles, in several languages.
_COUNTER = re.compile(r"(index|frame|number|no|nr)\s*([,;\t]|$)", re.IGNORECASE)
_ANGLE = re.compile(r"angle|theta|θ|winkel|ngulo|angol|rot|tilt|omega|phi|deg|rad|°", re.IGNORECASE)


def _units_named(text: str) -> set[str]:
    words = {
        "degrees": r"°|(?<![a-z])(deg(r[eé]e?s?|s)?|grad(os|i)?)(?![a-z])",
        "radians": r"(?<![a-z])rad(ian\w*|s)?(?![a-z])",
    }
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)  # angleDeg is two words
    return {unit for unit, pattern in words.items() if re.search(pattern, text, re.IGNORECASE)}


def _column(contents: Contents) -> tuple[Array, str]:
    """The angles of a text table, and the words that may name their unit."""
    table, heading = contents.arrays["array"][...], contents.texts["array@heading"]
    names = contents.texts["array@columns"].split("\n")
    if len(names) == 1 and _COUNTER.match(heading.rpartition("\n")[2]):
        raise FileError(f"{contents.path}: its only column of numbers is an index; the angles are missing")
    if 1 in table.shape:
        return table.ravel(), heading
    named = [column for column, name in enumerate(names) if _ANGLE.search(name)]
    if len(named) == 1:
        return table[:, named[0]], names[named[0]] if _units_named(names[named[0]]) else heading
    table, _ = _text.without_counter(contents, 1)
    if table.shape[1] > 1:
        raise FileError(
            f"{contents.path}: has {table.shape[1]} columns of numbers, and it is unclear which holds the "
            "angles; keep one, or head only that one 'angle'"
        )
    return table[:, 0], heading


def angles_of(
    contents: Contents, name: str, unit: str | None, used: Array | None = None
) -> tuple[Array, str]:
    """The angles in degrees, or those at the indices `used`; and a note on how their unit was settled."""
    if unit not in (None, "degrees", "radians"):
        raise ValueError(f"unit must be 'degrees' or 'radians', got {unit!r}")
    array = contents.arrays[name]
    if contents.format == _text.FORMAT:
        values, words = _column(contents)
    elif array.dtype.kind == "c" or array.size != max(array.shape, default=1):
        raise FileError(
            f"{array.source}: angles must be a list of real numbers, got {array.dtype} {array.shape}"
        )
    else:
        values = array[...].ravel().astype(float)
        values = values if used is None else values[used]
        attributes = (contents.texts.get(f"{name}@{key}", "") for key in ("units", "unit"))
        words = " ".join([re.split(r"[/.]", name)[-1], *attributes])
    if not np.isfinite(values).all():
        raise FileError(f"{array.source}: angle {np.flatnonzero(~np.isfinite(values))[0]} is NaN or infinite")
    named = _units_named(words)
    if unit:
        reason = "as asked" + (f", though the file says {named.pop()}" if named and unit not in named else "")
    elif len(named) == 1:
        unit, reason = named.pop(), "as the file says"
    else:
        unit = "radians" if np.ptp(values) <= _ONE_TURN else "degrees"
        advice = "(if that is wrong, set " + setting("unit", typed="--unit") + ")"
        reason = f"judging by their span of {np.ptp(values):.4g} " + advice
    return np.degrees(values) if unit == "radians" else values, f"angles read as {unit}, " + reason


def open_angles(path: Source, unit: str | None) -> tuple[Array, str]:
    """The degrees in a file of their own, and a note on how their unit was settled."""
    files, variable = locate(path)
    is_log = files[0].suffix.lower() == WAYGATE_LOG  # as a source, it would stand for its whole scan
    contents = _text.read(files[0]) if is_log else open_source(files)[0]
    lists = [name for name, array in contents.arrays.items() if 1 < array.size == max(array.shape, default=0)]
    name = choose(contents, variable, "the angles", NAMES, lists or contents.arrays)
    return angles_of(contents, name, unit)


def read_angles(path: Source, unit: str | None = None) -> Array:
    """Read a list of angles, and return it in degrees.

    Parameters
    ----------
    path : path
        Text with the angles in a column or a row, or any array file.
    unit : {"degrees", "radians"}, optional
        Of the file. By default the unit that the file names; if it names none, radians where the angles
        span at most 2π, else degrees.

    Returns
    -------
    array
        The angles in degrees, in the order of the file.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from cfpimaging import io
    >>> path = tempfile.mkdtemp() + "/angles.txt"
    >>> np.savetxt(path, [0, np.pi / 4, np.pi / 2], header="angle (rad)")
    >>> io.read_angles(path).round(6).tolist()
    [0.0, 45.0, 90.0]
    """
    return open_angles(path, unit)[0]
