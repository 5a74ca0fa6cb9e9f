"""Whether a file says that it is an MRI or a CT scan."""

from ._containers import _cfl, _mrc, _text
from ._contents import Contents, acquisition_tables, leaf, planes
from ._ct import _angles, _exchange, _fields, _nxtomo
from ._ct._read_ct import PROJECTIONS
from ._mri import _fastmri, _trajectory, _twix
from ._mri._read_mri import KSPACE

_LOOKED_AT = 64  # values along each axis: enough to meet measured ones, and quick to read


def _is_complex(contents: Contents, name: str) -> bool:
    array = contents.arrays[name]
    if array.dtype.kind != "c" or contents.format != _cfl.FORMAT:
        return array.dtype.kind == "c"
    # BART stores real values as complex ones too. The middle is where k-space is surely measured.
    middle = (slice(max(0, (size - _LOOKED_AT) // 2), (size + _LOOKED_AT) // 2) for size in array.shape[:3])
    return bool(array[*middle, *[0] * (array.ndim - 3)].imag.any())


def kind_of(contents: Contents, variable: str | None) -> str | None:
    """Either "MRI" or "CT" by the file's layout, else by its arrays' names and types; else None."""
    if variable not in contents.arrays:
        if acquisition_tables(contents) or contents.format == _twix.FORMAT or _fastmri.matches(contents):
            return "MRI"
        if contents.format == _mrc.FORMAT or _exchange.matches(contents) or _nxtomo.entries(contents):
            return "CT"
    images = [name for name in planes(contents) if variable is None or leaf(name) == leaf(variable)]
    real = [name for name in images if not _is_complex(contents, name)]
    some_are_complex = len(real) < len(images)
    words = {leaf(name) for name in contents.arrays}
    # A list of angles may belong to spokes, and "ref" to a reference image, so each needs more to go with it.
    has_angles_and_field = bool(words & _angles.NAMES) and any(map(_fields.role, words))
    says_ct = any(leaf(name) in PROJECTIONS for name in real) or (
        has_angles_and_field and bool(real) and not some_are_complex
    )
    has_trajectory = bool(words & (_trajectory.NAMES - {"k", "coord", "coords"}))  # those could be anything
    says_mri = has_trajectory or any(leaf(name) in KSPACE for name in images)
    if says_ct:
        return None if says_mri else "CT"
    return "MRI" if says_mri or some_are_complex else None


def holds_only_lists(contents: Contents) -> bool:
    """Whether the file is text, or nothing in it could be an image."""
    return contents.format == _text.FORMAT or not (planes(contents) or contents.unreadable)


def may_be_kspace(contents: Contents) -> bool:
    """Whether an array is complex, or has a last axis that could hold real and imaginary parts."""
    arrays = (contents.arrays[name] for name in planes(contents))
    return any(array.dtype.kind == "c" or (array.ndim > 2 and array.shape[-1] == 2) for array in arrays)
