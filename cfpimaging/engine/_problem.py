"""What the user asked for, checked and put in one form."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import (
    Array,
    Shape,
    as_list,
    as_shape,
    complex_dtype,
    default_tolerance,
    finite_array,
    like,
    number,
    real_dtype,
)
from ..sets import Constraint, ConvexFunction, as_constraint, as_function


@dataclass(frozen=True, eq=False)
class Problem:
    """Find x in all `constraints`; among those, the least `objective` or the one closest to `nearest`.

    It is what `solve` hands a `Method`: checked, and in one form.

    Attributes
    ----------
    constraints, names : tuple
        The sets, with rows of very unequal length evened out; and what results call them.
    start : array
        It has the unknown's shape and dtype.
    tol, objective, nearest
        The `tol`, `minimize` and `nearest` of `solve`.

    Examples
    --------
    >>> import cfpimaging as cfp
    >>> class Nosy(cfp.CSP):
    ...     def prepare(self, problem, state):
    ...         print(problem.names, problem.shape, problem.dtype, problem.goal)
    ...         return super().prepare(problem, state)
    >>> result = cfp.solve([cfp.sets.Ball([3, 0], 1), cfp.sets.NonNegative()], method=Nosy())
    ('Ball', 'NonNegative') (2,) float64 None
    """

    constraints: tuple[Constraint, ...]
    names: tuple[str, ...]
    start: Array
    tol: float
    objective: ConvexFunction | None = None
    nearest: Array | None = None
    # The sets as they were given, for the few methods whose answer rests on the rows' own lengths.
    _given: tuple[Constraint, ...] = ()

    @property
    def shape(self) -> Shape:
        """Of the unknown image."""
        return self.start.shape

    @property
    def dtype(self) -> np.dtype:
        """Of the unknown image."""
        return self.start.dtype

    @property
    def goal(self) -> str | None:
        """Which image is wanted: "minimize", "nearest", or None for any that meets the constraints."""
        if self.objective is not None:
            return "minimize"
        return None if self.nearest is None else "nearest"

    @property
    def _has_value(self) -> bool:
        """Whether there is an objective, and not a denoiser in its place."""
        return self.objective is not None and self.objective._has_value

    @property
    def identity(self) -> tuple[Any, ...]:
        """Equal for two problems only if they are made of the very same pieces."""
        anchor = None if self.nearest is None else self.nearest.tobytes()
        return (*(piece._identity for piece in self._pieces.values()), anchor)

    @property
    def _pieces(self) -> dict[str, Constraint | ConvexFunction]:
        pieces: dict[str, Any] = dict(zip(self.names, self.constraints, strict=True))
        return pieces if self.objective is None else {**pieces, "the objective": self.objective}

    def reach(self, x: Array) -> float:
        """No feasible image is further from `x` than this."""
        return min((constraint._reach(x) for constraint in self.constraints), default=math.inf)


def pose(
    constraints: Any,
    x0: ArrayLike | None = None,
    *,
    minimize: Any = None,
    nearest: ArrayLike | None = None,
    shape: Shape | None = None,
    tol: float | None = None,
) -> Problem:
    """Check the arguments of `solve`, and settle the unknown's shape and dtype."""
    listed = tuple(as_constraint(item) for item in as_list(constraints))
    if minimize is not None and nearest is not None:
        raise ValueError("give minimize= or nearest=, not both: each picks its own image among the feasible")
    if not listed and minimize is None:
        raise ValueError("constraints must hold at least one set, got none")
    objective = None if minimize is None else as_function(minimize)
    images = {name: image for name, image in (("x0", x0), ("nearest", nearest)) if image is not None}
    arrays = {name: np.atleast_1d(finite_array(image, name)) for name, image in images.items()}
    names = _unique([constraint.name for constraint in listed])

    shapes = [(name, constraint.shape) for name, constraint in zip(names, listed, strict=True)]
    shapes += [("minimize", None if objective is None else objective.shape)]
    shapes += [(name, array.shape) for name, array in arrays.items()]
    shapes += [("shape", None if shape is None else as_shape(shape))]
    # Integers say nothing of precision.
    given = [array.dtype for name, array in arrays.items() if np.asarray(images[name]).dtype.kind in "fc"]
    blank = np.zeros(_agreed_shape(shapes), _agreed_dtype(listed, given))

    arrays = {name: like(array, blank) for name, array in arrays.items()}
    tol = default_tolerance(blank.dtype) if tol is None else number(tol, "tol", at_least=0)
    start = arrays.get("x0", arrays.get("nearest", blank))
    balanced = tuple(constraint._balanced() for constraint in listed)
    return Problem(balanced, names, start, tol, objective, arrays.get("nearest"), listed)


def _unique(names: list[str]) -> tuple[str, ...]:
    """Number the names that repeat: "Ball 1", "Ball 2"."""
    counts, result = Counter(names), []
    taken, last = set(names), Counter[str]()
    for name in names:
        label = name
        while counts[name] > 1 and label in taken:
            last[name] += 1
            label = f"{name} {last[name]}"
        taken.add(label)
        result.append(label)
    return tuple(result)


def _agreed_shape(claims: Sequence[tuple[str, Shape | None]]) -> Shape:
    """The one shape that all the named claims allow. A flat claim agrees with any shape of its size."""
    known = [(name, tuple(shape)) for name, shape in claims if shape]
    if not known:
        raise ValueError("nothing says what shape the image has: give x0 or shape")
    source, best = max(known, key=lambda claim: len(claim[1]))
    for name, shape in known:
        if shape != best and shape != (math.prod(best),):
            raise ValueError(f"{source} is for images of shape {best}, but {name} has shape {shape}")
    if 0 in best:
        raise ValueError(f"the image must not be empty, but {source} has shape {best}")
    return best


def _agreed_dtype(constraints: Sequence[Constraint], given: list[np.dtype]) -> np.dtype:
    """The `given` images and the measured data set the precision; the other sets do only if need be."""
    votes = [(c._measured, c._dtype) for c in constraints if c._dtype is not None]
    leading = given + [dtype for measured, dtype in votes if measured]
    everyone = given + [dtype for _, dtype in votes]
    precision = np.result_type(*(leading or everyone or [np.dtype(float)]))
    is_real = any(c.real for c in constraints) or all(dtype.kind != "c" for dtype in everyone)
    return real_dtype(precision) if is_real else complex_dtype(precision)
