"""Argument checks and precision rules, shared by every layer."""

import functools
import math
import numbers
import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .advice import setting

Array = NDArray[Any]
Shape = tuple[int, ...]
Relaxation = float | Callable[[int], float]
PathLike = str | os.PathLike[str]

_SINGLE, _DOUBLE = np.dtype(np.float32), np.dtype(np.float64)
_SINGLE_COMPLEX, _DOUBLE_COMPLEX = np.dtype(np.complex64), np.dtype(np.complex128)
_WORKING = _SINGLE, _DOUBLE, _SINGLE_COMPLEX, _DOUBLE_COMPLEX  # the dtypes that we compute in
_AT_MOST_SINGLE = "efF"  # NumPy's letters for float16, float32 and complex64
#: From this size on OpenBLAS wakes its threads, which costs more than a sum and takes cores from ours.
_BLAS_THREADED = 10_000
_AS_IF_INFINITE = 1e100  # a ratio beyond this could overflow when it is squared or summed


def real_dtype(dtype: DTypeLike) -> np.dtype:
    """float32 for single (or half) precision, float64 for all else."""
    return _SINGLE if np.dtype(dtype).char in _AT_MOST_SINGLE else _DOUBLE


def complex_dtype(dtype: DTypeLike) -> np.dtype:
    """complex64 for single (or half) precision, complex128 for all else."""
    return _SINGLE_COMPLEX if np.dtype(dtype).char in _AT_MOST_SINGLE else _DOUBLE_COMPLEX


def in_precision(array: Array, dtype: DTypeLike) -> Array:
    """`array` in the precision of `dtype`, real or complex as it was. May be `array` itself."""
    if array.dtype is dtype and dtype in _WORKING:
        return array
    return array.astype((complex_dtype if array.dtype.kind == "c" else real_dtype)(dtype), copy=False)


def like(array: Array, x: Array) -> Array:
    """`array` in the shape and dtype of `x`: only its real part if `x` is real. May be `array` itself."""
    if array.dtype is x.dtype and array.shape == x.shape:
        return array
    return (array if x.dtype.kind == "c" else array.real).astype(x.dtype, copy=False).reshape(x.shape)


def rounding(dtype: np.dtype) -> float:
    """The relative error that a few operations leave: four units in the last place."""
    return 2.0**-21 if dtype.char in "fF" else 2.0**-50


def default_tolerance(dtype: np.dtype) -> float:
    """The relative violation that a run allows, unless it is told otherwise."""
    return 1e-5 if dtype.char in "fF" else 1e-6


def squared_norm(array: Array) -> float:
    """Σ |entry|², whatever the shape."""
    if array.size < _BLAS_THREADED or array.dtype not in _WORKING:
        return float(np.vdot(array, array).real)
    return _compiled_sum()(array.ravel().view(real_dtype(array.dtype)))


@functools.cache
def _compiled_sum() -> Any:
    from .sums import sum_of_squares  # late, since the readers use this file and need no Numba

    return sum_of_squares


def norm(array: Array) -> float:
    """The Euclidean length, whatever the shape."""
    return math.sqrt(squared_norm(array))


def rms(array: Array) -> float:
    """The root mean square."""
    return norm(array) / math.sqrt(array.size)


def fraction(distance: float, scale: float) -> float:
    """distance / scale, and 1 where that would be infinite, as for an image of zeros."""
    if distance <= 0:
        return 0.0
    return distance / scale if distance < _AS_IF_INFINITE * scale else 1.0


def white_noise(
    shape: int | Shape, dtype: DTypeLike = float, rng: np.random.Generator | None = None
) -> Array:
    """Normal values of variance 1, complex if `dtype` is. Without `rng`, the same at every call."""
    rng, is_complex = rng or np.random.default_rng(0), np.dtype(dtype).kind == "c"
    parts = 2 if is_complex else 1
    draws = rng.standard_normal(parts * math.prod(np.atleast_1d(shape))) / math.sqrt(parts)
    draws = draws.astype(real_dtype(dtype))
    return (draws.view(complex_dtype(dtype)) if is_complex else draws).reshape(shape)


def cached_names(kind: type) -> set[str]:
    """The attributes in which objects of this class keep what they have worked out."""
    members = (member for base in kind.__mro__ for member in vars(base).items())
    return {name for name, value in members if isinstance(value, functools.cached_property)}


def as_list(items: Any) -> list[Any]:
    """One thing or several, as a list."""
    if items is None:
        return []
    return list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]


def floating(value: ArrayLike, name: str = "x") -> Array:
    """`value` as a native single or double precision array. May be `value` itself."""
    array = np.asarray(value)
    if array is not value and np.ma.is_masked(value):
        raise ValueError(
            f"{name} has masked entries, which would count as data; leave them out, or fill them"
        )
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, got {type(value).__name__} of dtype {array.dtype}")
    return in_precision(array, array.dtype)


def real_array(value: ArrayLike, name: str) -> Array:
    """`value` in floating point, with NaN where it is masked. May be `value` itself."""
    masked = isinstance(value, np.ma.MaskedArray)
    array = floating(np.ma.getdata(value) if masked else value, name)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, got dtype {array.dtype}")
    return np.where(np.ma.getmask(value), np.nan, array) if masked else array


def finite_array(value: ArrayLike, name: str, *, real: bool = False, infinite: bool = False) -> Array:
    """A private, C-ordered, floating copy of `value`, free of NaN and (unless allowed) infinity."""
    array = np.array(floating(value, name), order="C")
    if real and array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, got dtype {array.dtype}")
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if bad.any():
        where = f" at {bad.sum()} of {bad.size} places, first at index {np.argwhere(bad)[0].tolist()}"
        what = "NaN" if infinite else "NaN or infinity"
        raise ValueError(f"{name} must be finite, but holds {what}{where if array.ndim else ''}")
    return array


def number(value: Any, name: str, *, at_least: float | None = None, above: float | None = None) -> float:
    """`value` as a finite float within the given limit."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if type(value) is not float and (isinstance(value, bool) or not isinstance(value, numbers.Real)):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    result = float(value)
    if not math.isfinite(result):
        raise ValueError(f"{name} must be finite, got {result}")
    if at_least is not None and result < at_least:
        raise ValueError(f"{name} must be at least {at_least:g}, got {result:g}")
    if above is not None and result <= above:
        raise ValueError(f"{name} must be above {above:g}, got {result:g}")
    return result


def integer(value: Any, name: str, *, at_least: int = 1) -> int:
    """`value` as an int of at least `at_least`. A whole float, such as 1e3, will do."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if int(value) < at_least:
        raise ValueError(f"{name} must be at least {at_least}, got {value}")
    return int(value)


def checked_relaxation(relaxation: Any) -> Relaxation:
    """A number between 0 and 2; or a function of the iteration, which `relaxation_at` checks at each use."""
    return relaxation if callable(relaxation) else relaxation_at(relaxation, 0)


def relaxation_at(relaxation: Relaxation, k: int) -> float:
    """The relaxation for iteration k = 0, 1, ..."""
    if type(relaxation) is float and 0 < relaxation < 2:  # the usual case, spared the slow checks
        return relaxation
    name = f"relaxation({k})" if callable(relaxation) else "relaxation"
    value = number(relaxation(k) if callable(relaxation) else relaxation, name)
    if not 0 < value < 2:
        raise ValueError(f"{name} must lie strictly between 0 and 2, got {value:g}")
    return value


def at_most_one_closeness(settings: dict[str, Any]) -> None:
    """Refuse more than one way to say how closely the data are fitted."""
    given = [setting(name) for name in ("noise", "radius", "strength") if np.isscalar(settings.get(name))]
    if len(given) > 1:
        first, second, *_ = given
        raise ValueError(first + " and " + second + " each say how closely to fit; give only one, not both")


def checked_spacing(spacing: Sequence[float], name: str = "spacing") -> tuple[float, ...]:
    return tuple(number(each, name, above=0) for each in as_list(spacing))


def checked_callback(callback: Any, name: str = "callback") -> Any:
    if callback is not None and not callable(callback):
        raise TypeError(f"{name} must be a function of the state, got {callback!r}")
    return callback


def choice(value: Any, name: str, options: Sequence[str]) -> str:
    """`value`, which must be one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}")
    return value


def as_shape(value: Any, name: str = "shape", *, ndim: int | None = None) -> Shape:
    """`value` as a tuple of positive ints. One int stands for every axis."""
    sizes = (value,) * (ndim or 1) if np.ndim(value) == 0 else tuple(value)
    if not sizes or (ndim is not None and len(sizes) != ndim):
        raise ValueError(f"{name} must have {ndim or 'one or more'} axes, got {value!r}")
    return tuple(integer(size, f"each size in {name}") for size in sizes)


def middle(size: int, kept: int) -> slice:
    """The `kept` places about ``size // 2``."""
    return slice(size // 2 - kept // 2, size // 2 - kept // 2 + kept)


def as_mask(value: ArrayLike, name: str = "mask") -> Array:
    """A read-only boolean copy of a mask given as bools, or as zeros and ones."""
    array = np.asarray(value)
    if array.dtype.kind not in "biufc" or array.ndim == 0:
        raise TypeError(f"{name} must be an array of bools or of zeros and ones, got {type(value).__name__}")
    mask = np.ascontiguousarray(array != 0)
    if (array != mask).any():
        raise ValueError(
            f"{name} must hold only True and False, or 0 and 1, but holds {array[array != mask][0]}; "
            f"to keep every non-zero place, pass {name} != 0"
        )
    mask.flags.writeable = False
    return mask


def as_indices(value: Any, size: int, name: str = "indices") -> Array:
    """Non-negative indices from a slice, a boolean mask or integers (negative ones count from the end)."""
    if isinstance(value, slice):
        return np.arange(*value.indices(size))
    array = np.asarray(value)
    if array.dtype == bool:
        if array.size != size:
            raise ValueError(f"{name} as a boolean mask must have {size} entries, got {array.size}")
        array = np.flatnonzero(array)
    if array.size == 0:
        raise ValueError(f"{name} must select at least one row, got none")
    if array.dtype.kind not in "iu" or array.ndim != 1:
        raise TypeError(f"{name} must be a 1-D array of integers, got {array.dtype} of shape {array.shape}")
    if array.min() < -size or array.max() >= size:
        raise ValueError(f"{name} must lie in 0..{size - 1}, got {array.min()}..{array.max()}")
    return array.astype(np.intp) % size


def as_range(slices: Any, count: int) -> range:
    """The slices meant. Unlike in Python, a range that reaches past the stack is an error."""
    if slices is None:
        return range(count)
    if not isinstance(slices, slice | range):
        raise TypeError(f"slices must be a slice or a range, such as slice(10, 20); got {slices!r}")
    ends = (slices.start, slices.stop)
    chosen = range(count)[slice(*ends, slices.step or 1)]
    if not chosen or chosen.step < 0 or any(abs(end or 0) > count for end in ends):
        asked = ":".join("" if end is None else str(end) for end in ends)
        raise ValueError(f"slices must ascend and pick some of 0:{count}, the whole stack; got {asked}")
    return chosen
