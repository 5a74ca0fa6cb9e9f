"""Steps with the scaling of Andersen and Kak's SART: rows by their sums, and pixels by their column sums."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..operators._checks import Array, in_precision, like
from ..sets._constraint import Constraint

Update = Callable[[Array, float], Array]
_BLOCKS_CACHED = 32  # column sums take an image a block


def has_rows(constraint: Constraint) -> bool:
    return hasattr(constraint, "_misses")


def check(constraints: Sequence[Constraint]) -> None:
    """Refuse rows whose sums of magnitudes are not cheap to come by."""
    for constraint in filter(has_rows, constraints):
        A = constraint.A  # type: ignore[attr-defined]
        if A._stored() is None and not hasattr(A, "_block_pass"):
            raise ValueError(
                f'scaling="sart" needs a CT projector or a stored matrix, but {constraint.name} has a '
                f"{type(A).__name__}; leave scaling out"
            )


def compiled_pass(constraint: Any, x: Array) -> Update | None:
    """A pass over all the operator's own blocks in one call, if it offers that."""
    if not (has_rows(constraint) and hasattr(constraint.A, "_block_pass")):
        return None
    if x.dtype.kind == "c" or constraint._lower.dtype.kind == "c":
        return None
    gains, bounds = _inverse(_sums(constraint.A, x, 1)), (constraint._lower, constraint._upper)
    return lambda x, relaxation: constraint.A._block_pass(x, bounds, relaxation * gains, average=True)


def block_step(block: Sequence[Constraint], x: Array, blocks: int) -> Update:
    """One step for all rows of the block, which is one of `blocks`; then one for each of its other sets."""
    rows: list[Any] = [constraint for constraint in block if has_rows(constraint)]
    gains = [_inverse(_sums(constraint.A, x, 1)) for constraint in rows]

    def pixel_gains() -> Array:
        return _inverse(sum(_sums(constraint.A, x, 0) for constraint in rows).reshape(x.shape))  # type: ignore[union-attr]

    cached = pixel_gains() if rows and blocks <= _BLOCKS_CACHED else None

    def update(x: Array, relaxation: float) -> Array:
        if rows:
            pull = sum(
                like(c.A._rmatvec(c._misses(x) * gain), x) for c, gain in zip(rows, gains, strict=True)
            )
            x = x - relaxation * pull * (pixel_gains() if cached is None else cached)
        for constraint in block:
            if not has_rows(constraint):
                x = constraint._sweep(x, 1.0)[0]
        return x

    return update


def _sums(A: Any, x: Array, axis: int) -> Array:
    """Of the entries' magnitudes, flat, in the precision of `x`. A projector has no negative entry."""
    if A._stored() is not None:
        return in_precision(np.asarray(abs(A._stored()).sum(axis=axis)).ravel(), x.dtype)
    ones = np.ones(A.shape[axis], x.real.dtype)
    return A._matvec(ones) if axis else A._rmatvec(ones)


def _inverse(sums: Array) -> Array:
    return 1 / np.where(sums > 0, sums, np.inf)
