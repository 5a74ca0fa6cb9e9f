"""A large constant under the image, as 300 K are under a contrast of 0.3 K.

Tolerances and first steps go by the image's size. So if the prior ignores that constant, it is taken out of
the problem, and added to the answer.
"""

import numpy as np

from .._core.checks import Array, norm, squared_norm
from ..sets import Constraint, ConvexFunction, Split
from ._data import Data

_LEFT = 0.2  # of the data, once it is out. With more, it changes the tolerance too little to matter


def offset_in(data: Data, prior: ConvexFunction, blank: Array, response: Array) -> float:
    """The constant, or 0. `response` is the plain operator's to an image of ones."""
    ones, y, response = np.ones_like(blank), data.y, response * data._origin[1]
    offset = float(np.vdot(response, y).real) / (squared_norm(response) or 1.0)
    if not 0 < norm(y - offset * response) < _LEFT * norm(y) or prior._least != 0:
        return 0.0
    return 0.0 if any(prior(sign * offset * ones) for sign in (1, -1)) else offset


class Lowered(Constraint):
    """{x: x + offset lies in `constraint`}."""

    def __init__(self, constraint: Constraint, offset: float) -> None:
        self._constraint, self._offset = constraint, offset
        for name in ("name", "shape", "real", "is_pointwise", "_dtype", "_measured"):
            setattr(self, name, getattr(constraint, name))

    def project(self, x: Array) -> Array:
        # As a move, so that what the set leaves alone is not rounded.
        return x + (self._constraint._call("project", raised := x + self._offset) - raised)

    def value(self, x: Array) -> float:
        return self._constraint._excess(x + self._offset)

    def subgradient(self, x: Array) -> Array:
        return self._constraint._call("subgradient", x + self._offset)

    def _is_exact(self, x: Array) -> bool:
        return self._constraint._is_exact(x)

    def as_split(self, x: Array) -> Split | None:
        if (split := self._constraint.as_split(x)) is None:
            return None
        shift = split.forward(np.full_like(x, self._offset))
        return Split(split.operator, lambda v, step: v + (split.prox(v + shift, step) - (v + shift)))

    def _is_sound(self) -> bool:
        return self._constraint._is_sound()
