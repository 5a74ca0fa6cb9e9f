"""Digests that are equal in two processes exactly when the input and settings are.

Pickles will not do: those of functions and of a script's classes hold only a name, or else a random id.
"""

import hashlib
import math
import types
from collections.abc import Iterator
from typing import Any

import numpy as np
import pylops

from .._core.checks import Array, cached_names
from ..io import FileError, StoredArray
from ..pipeline import Rows, Stack

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, np.dtype)
#: The classes of these packages are known by their names; a user's own by their code too.
_LIBRARIES = ("cfpimaging", "builtins", "numpy", "scipy", "pylops")
_PICKLE_PROTOCOL = 4  # fixed, since each protocol may take an object apart in another way
_COUNTERS = {"matvec_count", "rmatvec_count", "matmat_count", "rmatmat_count"}
_BLOCK = 1 << 20  # values read at a time, so that they take a few MB
_ONLOOKERS = "callback", "progress", "client"  # options that do not shape the image


def _code(code: types.CodeType) -> tuple[Any, ...]:
    constants = [_code(each) if isinstance(each, types.CodeType) else each for each in code.co_consts]
    return code.co_code, code.co_names, constants


def _insides(value: Any) -> Any:
    """What decides how `value` behaves."""
    if isinstance(value, types.FunctionType):
        constants = {name: value.__globals__.get(name) for name in value.__code__.co_names}
        constants = {name: own for name, own in constants.items() if isinstance(own, (*_PLAIN, np.ndarray))}
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return _code(value.__code__), value.__defaults__, value.__kwdefaults__, cells, constants
    if isinstance(value, type):
        members = {} if value.__module__.partition(".")[0] in _LIBRARIES else vars(value)
        kept = (*_PLAIN, np.ndarray, types.FunctionType)
        return value.__qualname__, {
            name: item
            for name, item in members.items()
            if isinstance(item, kept) and (callable(item) or not name.startswith("__"))
        }
    try:
        recipe = value.__reduce_ex__(_PICKLE_PROTOCOL)
    except Exception:  # a lock, a module, an open file: nothing that shapes the image
        return type(value).__qualname__
    if isinstance(recipe, str):
        return recipe
    # Pickle's recipe is (maker, arguments, state, list items, dict items); the last three may be missing.
    states = [_lasting(value, state) if isinstance(state, dict) else state for state in recipe[2:3]]
    return [recipe[1], *states, *(list(items or ()) for items in recipe[3:5])]


def _lasting(value: Any, state: dict[str, Any]) -> dict[str, Any]:
    """`state` without what use leaves behind: caches, and PyLops' counts of its products."""
    passing = cached_names(type(value)) | _COUNTERS
    if state.get("name", type(value).__name__) != type(value).__name__:
        passing.discard("name")  # it was given, not cached
    kept = {name: item for name, item in state.items() if name not in passing}
    if isinstance(value, pylops.LinearOperator):  # it may note its shape only when that is first asked for
        kept.pop("_shape", None)
        kept["shape"] = tuple(value.shape)
    return kept


def _items(value: Any) -> list[Any]:
    """What `value` is made of, in an order that is the same in every process."""
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, set | frozenset):
        return sorted(map(fingerprint, value))
    return list(value) if isinstance(value, list | tuple) else [_insides(value)]


def _feed(digest: Any, value: Any, above: tuple[int, ...] = ()) -> None:
    """Add `value` to the digest. `above` has the ids of the objects that hold it."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, _PLAIN):
        digest.update(ascii(value).encode() + b",")
    elif id(value) in above:  # it holds itself
        digest.update(f"{above.index(id(value))},".encode())
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        digest.update(f"{value.dtype}{value.shape}".encode())
        digest.update(np.ascontiguousarray(value).reshape(-1).view(np.uint8))
        if np.ma.is_masked(value):
            _feed(digest, np.ma.getmaskarray(value))
    else:
        digest.update(b"(")
        for item in _items(value):
            _feed(digest, item, (*above, id(value)))
        digest.update(b")")


def fingerprint(value: Any) -> str:
    digest = hashlib.sha256()
    _feed(digest, value)
    return digest.hexdigest()


def _blocks(rows: Rows) -> Iterator[Array | None]:
    """All values once, in the order that the file has them. None stands for a damaged piece."""
    major = rows.array._major if isinstance(rows.array, StoredArray) else 0
    spans = [range(size) for size in rows.array.shape]
    spans[rows.axis] = rows.places
    others = math.prod(span[-1] + 1 - span[0] for axis, span in enumerate(spans) if axis != major)
    step, whole = max(1, _BLOCK // others // spans[major].step), spans[major]

    def read(span: range) -> Iterator[Array | None]:
        spans[major] = span
        try:
            yield np.asanyarray(rows.array[tuple(slice(s.start, s.stop, s.step) for s in spans)])
        except FileError:
            if len(span) == 1:
                yield None
                return
            for index in range(len(span)):  # one by one, so that the sound ones still count
                yield from read(span[index : index + 1])

    for start in range(0, len(whole), step):
        yield from read(whole[start : start + step])


def identify(stack: Stack) -> dict[str, str]:
    """A digest for each input and option. It reads the chosen slices once."""
    digests = {"slices": fingerprint(stack.slices)}
    for name, rows in stack.arrays.items():
        digest = hashlib.sha256()
        for block in _blocks(rows):
            _feed(digest, block)
        digests[name] = digest.hexdigest()
    return digests | {key: fingerprint(own) for key, own in stack.options.items() if key not in _ONLOOKERS}
