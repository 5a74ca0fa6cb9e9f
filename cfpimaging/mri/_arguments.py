"""The checks of the arguments that describe a scan."""

import functools
import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.advice import setting
from .._core.checks import Array, Shape, as_mask, as_shape, complex_dtype, finite_array, floating, rms
from .._core.machine import in_bytes, memory
from ..operators._trajectory import as_trajectory, in_cycles
from ._samples import Cartesian, NonCartesian, Samples

_MOST_PIXELS = 4096  # a side, for samples off the grid: a trajectory in the wrong unit can ask for any size
_USUAL_COILS = 8  # about as many as compression keeps
#: A last axis is taken for the coils if it is no longer than this, and the others are so many times as long.
#: Half that factor will do if the first is too long for the coils of nearly any scan.
_MOST_COILS_LAST, _LONGER, _TOO_MANY_COILS = 32, 4, 64
_TINY_REACH = 0.1  # cycles per pixel: a trajectory that reaches less far is likely in another unit
_OVERSHOOT, _MOST_OVERSHOOT = 0.01, 0.25  # of a trajectory's reach, and in grid steps: this adds no pixel
_UNEVEN = 0.1  # the share by which the steps of a spoke may differ, if they are to imply a shape
#: Single precision leaves errors of under this share of the data's root mean square. They are gaps if they
#: are over the next share of the samples, and nearly all others are so many times as large.
_ROUNDING, _FEWEST_GAPS, _GAP = 2e-5, 0.1, 30
_AS_MANY = 1.5  # samples: a spoke whose steps imply a width so near its length has no oversampling


def as_samples(
    kspace: ArrayLike,
    mask: ArrayLike | None,
    trajectory: ArrayLike | None,
    shape: Shape | None,
    unit: str | None,
    maps: Array | None = None,
) -> Samples:
    """Check the arguments that describe a scan."""
    data = floating(kspace, "kspace")
    data = data.astype(complex_dtype(data.dtype), copy=False)
    if trajectory is not None:
        points = as_trajectory(trajectory, 3 if np.shape(trajectory)[-1:] == (3,) else 2)
        return _non_cartesian(data, mask, points, shape, unit, maps)
    if unit is not None:
        raise ValueError(setting("unit", repr(unit)) + " describes a trajectory, but none was given")
    given = data.shape
    if not 2 <= data.ndim <= 4 or not data.size:
        raise ValueError(f"kspace must be (ky, kx), (coil, ky, kx) or (coil, kz, ky, kx), got shape {given}")
    data = data[None] if data.ndim == 2 else data
    if maps is not None and not _suits(maps, data.shape):
        raise ValueError(
            f"kspace has shape {given} and maps {maps.shape}, but they must be the same, with the coils "
            f"first; np.moveaxis(array, -1, 0) moves coils that come last"
        )
    if maps is None and len(given) > 2 and given[-1] == 2 and not np.iscomplexobj(kspace):
        raise ValueError(
            f"kspace must be complex, but shape {given} looks like real and imaginary parts; "
            f"pass kspace[..., 0] + 1j * kspace[..., 1]"
        )
    if maps is None and _has_coils_last(data.shape):
        raise ValueError(
            f"kspace must have its coils first, but shape {given} looks as if they come last; "
            f"pass np.moveaxis(kspace, -1, 0)"
        )
    if shape is not None and as_shape(shape, ndim=data.ndim - 1) != data.shape[1:]:
        raise ValueError(
            f"shape must be that of the k-space grid, {data.shape[1:]}, got {shape}; leave it out"
        )
    return Cartesian.of(data, _measured(data, mask))


def likely_coils(scan: Samples, maps: Array | None, coils: int | None) -> int:
    """About how many coils the fit will have. With the user's maps all are kept, unless `coils` is given."""
    return len(scan.samples) if maps is not None and coils is None else min(len(scan.samples), _USUAL_COILS)


def memory_needed(shape: Shape, coils: int, itemsize: int, in_chunks: bool = False) -> int:
    """In bytes. The count of image-sized arrays is a little below what was measured."""
    arrays = 2 * coils + 8 if in_chunks else 6 * coils + (60 if len(shape) > 2 else 30)
    return arrays * math.prod(shape) * itemsize


def require_memory(shape: Shape, coils: int, itemsize: int, in_chunks: bool = False) -> None:
    """Refuse what cannot fit."""
    if (needed := memory_needed(shape, coils, itemsize, in_chunks)) > memory():
        raise ValueError(
            f"an image of shape {shape} needs about {in_bytes(needed)}, more than the "
            f"{in_bytes(memory())} of memory here; use complex64 or fewer coils, or go slice by slice"
        )


def _has_coils_last(shape: Shape) -> bool:
    *others, last = shape
    factor = _LONGER / 2 if shape[0] >= _TOO_MANY_COILS else _LONGER
    return last <= _MOST_COILS_LAST and factor * last <= min(others)


def _suits(maps: Array, shape: Shape) -> bool:
    """Whether they are one set of maps of this shape, or several. One coil needs no axis of its own."""
    return shape in (maps.shape, (1, *maps.shape), maps.shape[1:])


def _non_cartesian(
    data: Array,
    mask: ArrayLike | None,
    points: Array,
    shape: Shape | None,
    unit: str | None,
    maps: Array | None,
) -> Samples:
    layout, ndim = points.shape[:-1], points.shape[-1]
    if layout not in (data.shape, data.shape[1:]):
        raise ValueError(
            f"kspace must have shape (coil, {', '.join(map(str, layout))}) to suit a trajectory of shape "
            f"{points.shape}, got {data.shape}; are its axes in another order?"
        )
    data = data.reshape(-1, *layout)
    if shape is None:
        shape = _natural_shape(points, unit) if maps is None else maps.shape[-ndim:]
    shape = as_shape(shape, ndim=ndim)
    if max(shape) > _MOST_PIXELS:
        raise ValueError(
            f"the image may have at most {_MOST_PIXELS} pixels a side, but would be {shape}; "
            f"check shape, and the unit of the trajectory"
        )
    require_memory(shape, 1, data.itemsize)  # the density compensation alone takes that much
    if maps is not None and not _suits(maps, (len(data), *shape)):
        raise ValueError(
            f"maps must have shape {(len(data), *shape)} to suit kspace of shape {data.shape}, "
            f"got {maps.shape}"
        )
    cycles = in_cycles(points, shape, unit)
    if unit not in (None, "cycles") and abs(cycles).max() < _TINY_REACH:
        advice = f" the trajectory covers only the middle {2 * abs(cycles).max():.0%} of k-space; it reaches "
        advice += f'{abs(points).max():.3g}, and ±0.5 is "cycles", ±π "radians"'
        warnings.warn("with " + setting("unit", repr(unit)) + advice, stacklevel=6)
    return NonCartesian.of(data, _measured(data, mask), cycles, shape)


def _natural_shape(points: Array, unit: str | None) -> Shape:
    """The square or cube that a trajectory implies: by its reach on the grid, or by its spokes' steps."""
    if unit == "grid":
        reach = float(abs(points).max())
        return (max(2 * math.ceil(reach - min(_MOST_OVERSHOOT, _OVERSHOOT * reach)), 2),) * points.shape[-1]
    steps = np.diff(in_cycles(points, None, unit), axis=-2)
    length = float(np.median(np.linalg.norm(steps, axis=-1))) if steps.size else 0.0
    if not length or np.linalg.norm(steps - steps[..., :1, :], axis=-1).max() > _UNEVEN * length:
        raise ValueError(
            "shape must be given, as (rows, columns): only evenly sampled straight spokes imply one"
        )
    samples = points.shape[-2]
    return (samples if abs(1 / length - samples) < _AS_MANY else round(1 / length),) * points.shape[-1]


def _measured(data: Array, mask: ArrayLike | None) -> Array:
    """Which places of one coil's data hold a measurement. What lies elsewhere is never read."""
    grid = data.shape[1:]
    if mask is None:
        measured = _above_rounding(data)
    else:
        measured = given = as_mask(mask)
        if given.ndim == data.ndim and len(given) in (1, len(data)):
            if (given != given[0]).any():
                raise ValueError("mask must be the same for every coil, but it differs between them")
            measured = given[0]
        # A mask with fewer axes could lie along any of them, so it is not guessed at.
        fits = all(own in (1, n) for own, n in zip(measured.shape, grid, strict=False))
        if measured.ndim != len(grid) or not fits:
            raise ValueError(
                f"mask must have the shape of one coil's k-space, {grid}, or length 1 where it does not "
                f"change, got {given.shape}; kspace must have its coils first, and for whole lines pass "
                f"mask[..., None]"
            )
        measured = np.broadcast_to(measured, grid).copy()
    if not np.isfinite(data).all():
        finite_array(np.where(measured, data, 0), "kspace")
    if measured.sum() < 2 and mask is not None:
        raise ValueError(f"mask must select at least two samples, got {measured.sum()}")
    if measured.sum() < 2 or not (data.any(axis=0) & measured).any():
        raise ValueError(
            "kspace must hold measurements, but it is zero at all, or all but one, of its samples"
            + ("" if mask is None else " under the mask")
        )
    return measured


def _above_rounding(data: Array) -> Array:
    """Where some coil is not zero. Gaps that went through a transform and back hold its rounding errors.

    They are told from a faint signal by the gap between them and the faintest measurement.
    """
    sizes = functools.reduce(np.fmax, (abs(coil) for coil in data))
    faint = sizes < _ROUNDING * rms(np.where(np.isfinite(sizes), sizes, 0))
    if (
        faint.mean() > _FEWEST_GAPS
        and (sizes[~faint] > _GAP * sizes[faint].max()).mean() > 1 - _FEWEST_GAPS / 10
    ):
        return np.asarray(~faint)
    return np.asarray((data != 0).any(axis=0))


def switch_or_numbers(
    counts: tuple[int, ...], meaning: str, value: Any, name: str
) -> bool | tuple[float, ...]:
    """The check of an option that finds something, or does not, or gives one of these `counts` of numbers."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    numbers = finite_array(value, name, real=True)
    if numbers.ndim != 1 or len(numbers) not in counts:
        raise ValueError(f"{name} must be True, False or {counts[0]} numbers, {meaning}; got {value!r}")
    return tuple(numbers.tolist())
