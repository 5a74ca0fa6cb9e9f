"""Tables of numbers as text, however an editor or a spreadsheet saved them."""

import codecs
import re
import unicodedata
from collections import Counter
from pathlib import Path

import numpy as np

from ..._core.inputs import declare
from ..._core.machine import in_bytes
from .._array import in_memory
from .._contents import Contents
from .._errors import FileError

FORMAT = "text"
_MOST_BYTES = 32_000_000  # text is parsed cell by cell, so a huge file given by mistake would seem to hang
_SNIFFED_BYTES = 400  # that are looked at to tell UTF-16 without its mark
_SNIFFED_LINES = 1000  # and to find what parts the cells
_EVEN = 0.02  # steps between angles that differ by less than this share are even, but for rounding
_LONGEST_WHOLE = 3  # digits of an angle in whole degrees; more after a comma must be decimals
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNIT = r"°|º|deg(?:rees?)?|rad(?:ians?)?"
_NUMBER = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?|nan|inf(?:inity)?)", re.IGNORECASE)
#: A unit right after a number, as in 12.5°.
_SUFFIX = re.compile(rf"(?<=[\d.]) ?({_UNIT})(?![a-z])", re.IGNORECASE)
_COMMENT = re.compile(r"(?:^|\s)(?:#(?![A-Z/0]+[!?]|N/A)|%|//).*")  # #N/A and #REF! are a spreadsheet's
#: For each separator, a cell up to the next one, perhaps in quotes.
_CELL = {mark: re.compile(rf'\s*("[^"]*"|[^{mark}]*)\s*(?:{mark}|$)') for mark in ";\t,|"}
#: What stands for a lost value, or a number with something stuck to its front.
_SPOILT = re.compile(r"n/?a|null|none|[-?]+|#\S+|[^:=]*\d[.,]\d+", re.IGNORECASE)
# The innermost lists, as Python, NumPy, MATLAB or JSON writes them, each with the name before it.
_LIST = re.compile(r"""(?:(?<!\w)(\w{1,64})["']?\s*[=:]\s*(?:[\w.]{0,16}array\()?)?\[([^][]*)\]""")
#: A unit given beside such lists, as in "unit": "deg".
_UNIT_KEY = re.compile(r"""units?["']?\s*[=:]\s*["']?(\w+)""", re.IGNORECASE)
#: A number with a bracket stuck to it: the end of a list that was not recognised.
_BRACKETED = re.compile(r"[\[({]\s*[-+.]*\d[\d.e+-]*$|^[-+.]*\d[\d.e+-]*\s*[\])}]", re.IGNORECASE)
_PYTHON = str.maketrans(",dD", ".ee")  # decimal commas, and Fortran's exponents

Line = tuple[int, str]  # its number in the file, and its text


def _decode(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    # In UTF-16, plain letters and digits have a zero in every other byte, and hardly any in between.
    start = data[:_SNIFFED_BYTES]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) // 4 and min(even, odd) <= max(even, odd) // 20:
        return data.decode("utf-16le" if odd > even else "utf-16be", "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        # Digits are the same in every code page, so a wrong one can only garble a heading.
        return data.decode("cp1252", "replace")


def is_text(start: bytes) -> bool:
    """Whether a file's first bytes are free of the control characters that no editor writes."""
    return not re.search(r"[\x00-\x08\x0e-\x19]", _decode(start).rstrip("\0"))


def read_text(path: Path) -> str:
    """`plain_text`, of an input."""
    declare(path)
    return plain_text(path)


def plain_text(path: Path) -> str:
    """A text file's characters, with typographic digits, spaces and dashes made plain."""
    if (size := path.stat().st_size) > _MOST_BYTES:
        raise FileError(f"{path}: has {in_bytes(size)}, and text is read up to {in_bytes(_MOST_BYTES)}")
    text = unicodedata.normalize("NFKC", _decode(path.read_bytes()).replace("º", "°"))
    text = re.sub("[\ufeff\u200b-\u200f\u2060\x1a\0]", "", text)
    return re.sub("[\u2212\u2010-\u2013]", "-", re.sub("[“”„]", '"', text))


def _split(line: str, mark: str | None) -> list[str]:
    """The cells of a line, parted by `mark` or else by spaces, without quotes and without empty ones last."""
    cells = _CELL[mark].findall(line) if mark else re.findall(r'"[^"]*"|\S+', line)
    cells = [cell.strip("\"'‘’ \t").rstrip(":") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.replace(",", ".")))


def _comma_is_decimal(path: Path, lines: list[Line]) -> bool:
    """Whether lines such as ``1,5`` are one number or two. If nothing tells, the file is refused."""
    pairs = [line.split(",") for _, line in lines if _is_number(line)]
    headings = [_split(line, ",") for _, line in lines if not _is_number(line)]
    # A second column is never left out, and its numbers do not begin as in 1,05 or 1,5e-3.
    if any(len(pair) == 1 or re.match(r"0\d|\d+[eE]", pair[1]) for pair in pairs):
        return True
    # The heading names two columns, unless it is like "angle, deg"; or it is one word.
    if headings and len(headings[-1]) == 2 and not re.fullmatch(_UNIT, headings[-1][1], re.IGNORECASE):
        return False
    if headings and len(headings[-1][0].split()) == 1:
        return True
    steps = np.diff([float(".".join(pair)) for pair in pairs])
    steps_are_even = steps.size > 0 and np.ptp(steps) <= _EVEN * abs(steps.mean())
    decimals = [pair[1] for pair in pairs]
    if steps_are_even and len(set(decimals)) == 1:  # as in 0,5 1,5 2,5
        return True
    # What stands before the comma could only be a column if it counted the rows.
    counts_rows = (np.diff([float(pair[0] or 0) for pair in pairs]) == 1).all()
    lengths = set(map(len, decimals))
    if not counts_rows and (steps_are_even or min(lengths) > _LONGEST_WHOLE or len(lengths) == 1):
        return True
    number, line = [item for item in lines if _is_number(item[1])][-1]
    raise FileError(
        f"{path}: line {number}: {line!r} is ambiguous: one number with a decimal comma, or two columns; "
        "use decimal points, or add a heading that names each column"
    )


def _separator(path: Path, lines: list[Line]) -> str | None:
    """What parts the cells; None for spaces."""
    # The second half is past any heading, and a mark in quotes parts nothing.
    body = [re.sub(r'"[^"]*"', "0", line) for _, line in lines[len(lines) // 2 :][:_SNIFFED_LINES]]
    for mark in ";\t|":
        if any(mark in line.strip() for line in body):
            return mark
    if not any("," in line for line in body):
        return None
    if all(_is_number(line) for line in body):
        return None if _comma_is_decimal(path, lines) else ","
    # Left are lines such as "1 0,5", with decimal commas between spaces, and true comma-separated ones.
    spaced = all(len(line.split()) > 1 and not re.search(r",\s|\s,|,$|\d\.\d|,\S*,", line) for line in body)
    return None if spaced and all(_is_number(line.split()[-1]) for line in body) else ","


def _lines(text: str) -> tuple[list[Line], list[Line]]:
    """The lines that hold something, and the comments."""
    lines, comments = [], []
    for number, line in enumerate(text.splitlines(), 1):
        if comment := _COMMENT.search(line):
            line = line[: comment.start()]
            comments.append((number, comment[0].strip("#%/ \t")))
        if line.strip(" \t,;|\"'") and not line.lower().startswith(("sep=", '"sep=', "```")):
            lines.append((number, line.strip(" ").rstrip("\t")))
    return lines, comments


def _listed(path: Path, lines: list[Line]) -> list[Line] | None:
    """The lines of a table, if the text is a program's lists: one list, several with names, or one a row."""
    numbers, text = [number for number, _ in lines], "\n".join(line for _, line in lines)
    found = [
        match for match in _LIST.finditer(text) if _is_number(f"{match[2]} x".replace(",", " ").split()[0])
    ]
    rest = _LIST.sub("", text)
    if not found or any(re.match(r"\s*[-+.]*\d", line) for line in rest.splitlines()):
        return None  # a table, perhaps with a range in its heading
    if any(";" in match[2].strip("; \n") and re.search(r"\d[ ,]+[-+.\d]", match[2]) for match in found):
        raise FileError(f"{path}: holds a matrix on one line; put each of its rows on a line of its own")
    # Each list's words, with the line that each stands on, for error messages.
    lists, first, place = [], 0, 0
    for match in found:
        first, place = first + text.count("\n", place, match.start(2)), match.start(2)
        rows = enumerate(re.sub(r"[,;]|\.\.\.$", " ", match[2], flags=re.MULTILINE).split("\n"), first)
        lists.append([(numbers[row], word) for row, line in rows for word in line.split()])
    names = [match[1] for match in found]
    if len(lists) > 1 and not all(names):
        return [(words[0][0], "\t".join(word for _, word in words)) for words in lists]
    longest = [index for index, words in enumerate(lists) if len(words) == max(map(len, lists))]
    rows_of = zip(*(lists[index] for index in longest), strict=True)
    heading = [(0, "\t".join(names[index] for index in longest))] if all(names) else []
    return heading + [(row[0][0], "\t".join(word for _, word in row)) for row in rows_of]


def _is_spoilt(cells: list[str]) -> bool:
    """Whether the line just above the numbers is no heading, but a row with a value lost or mistyped."""
    return bool(re.fullmatch(r"[-+.]*\d\S*", cells[0])) or any(map(_SPOILT.fullmatch, cells))


def _body(path: Path, rows: list[tuple[int, list[str]]]) -> tuple[int, tuple[bool, ...]]:
    """The row where the numbers start, and which columns hold them. All rows from there must agree."""
    kinds = [tuple(map(_is_number, cells)) for _, cells in rows]
    usual = Counter(kind for kind in reversed(kinds) if any(kind)).most_common(1)
    if not usual:
        raise FileError(f"{path}: line {rows[-1][0]}: expected numbers, got {' '.join(rows[-1][1])[:60]!r}")
    kind = usual[0][0]
    first = next(i for i, other in enumerate(kinds) if other == kind or (other and all(other)))
    if first > 0 and rows[first - 1][1] and _is_spoilt(rows[first - 1][1]):
        first -= 1  # so that it is reported below, and not skipped as a heading
    for (number, cells), other in zip(rows[first:], kinds[first:], strict=True):
        if other != kind:
            plural = "s" if sum(kind) > 1 else ""
            raise FileError(
                f"{path}: line {number}: expected {sum(kind)} number{plural} as on the other "
                f"lines, got {' | '.join(cells)[:60]!r}; correct or delete that line"
            )
    return first, kind


def read(path: Path) -> Contents:
    """The table as (row, column), without its columns of text. The lines above it are its heading."""
    text = read_text(path)
    units = _SUFFIX.findall(text)
    lines, comments = _lines(_SUFFIX.sub("", text))
    if not any(re.search(r"\d", line) for _, line in lines):
        raise FileError(f"{path}: holds no numbers")
    if listed := _listed(path, lines):
        units += _UNIT_KEY.findall(text) + [comment for _, comment in comments]
        lines, comments = listed, []
    mark = "\t" if listed else _separator(path, lines)
    rows = [(number, _split(line, mark)) for number, line in lines]
    first, kind = _body(path, rows)
    for number, cells in rows[first:]:
        if lost := next(filter(_BRACKETED.search, cells), None):
            raise FileError(
                f"{path}: line {number}: cannot tell where the list begins or ends, at {lost[:60]!r}"
            )
    columns = np.flatnonzero(kind).tolist()
    table = np.array([[float(cells[c].translate(_PYTHON)) for c in columns] for _, cells in rows[first:]])
    if not np.isfinite(table).all():
        number, cells = rows[first + np.argwhere(~np.isfinite(table))[0, 0]]
        raise FileError(f"{path}: line {number}: {' | '.join(cells)[:60]!r} is not a finite number")
    above = [line for number, line in sorted(lines[:first] + comments) if number < rows[first][0]]
    names = [_split(re.sub(r" (?=[([])", "", line), mark) for line in above]
    names = [cells for cells in names if len(cells) == len(kind)]  # the units may have a row of their own
    texts = {
        "array@heading": "\n".join([*above, *set(units)]),
        "array@columns": "\n".join(" ".join(cells[column] for cells in names) for column in columns),
    }
    return Contents(path, FORMAT, {"array": in_memory(str(path), table)}, texts)


def without_counter(contents: Contents, wanted: int) -> tuple[np.ndarray, list[str]]:
    """The table and its columns' names, less any first columns that only count the rows."""
    table = contents.arrays["array"][...]
    names = contents.texts["array@columns"].split("\n")
    while len(table) > 1 and table.shape[1] > wanted and table[0, 0] in (0, 1):
        if (np.diff(table[:, 0]) != 1).any():
            break
        table, names = table[:, 1:], names[1:]
    return table, names
