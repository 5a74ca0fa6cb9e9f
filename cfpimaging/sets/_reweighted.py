"""A prior that adapts to the image."""

from typing import Any

from numpy.typing import ArrayLike

from .._core.checks import Array, finite_array, integer, number
from ._function import ConvexFunction
from ._piece import Split
from ._proximal import as_function


class Reweighted(ConvexFunction):
    """A norm that is minimised several times, each time with less weight on what the last image showed.

    A magnitude v of the last image gets the weight k / (v + k), where k is `knee` times the large
    magnitudes (their 99th percentile). Edges that were found are then hardly shrunk, so fewer
    measurements suffice. Each round is a convex problem; the sequence finds a local minimum of Σ log(v + k).
    It serves as ``minimize=`` and as the prior of `fit`. Its value is that of the plain norm.

    Parameters
    ----------
    function : function
        `L1`, `GroupL1`, `TotalVariation`, or a sum of those.
    knee : float
        A smaller one favours sparsity more, and trusts the last image more.
    rounds : int
        How many times `solve` reweights. `fit` does so at every strength that it tries.

    References
    ----------
    Candès, Wakin and Boyd, "Enhancing Sparsity by Reweighted l1 Minimization", 2008.

    Examples
    --------
    >>> from cfpimaging import sets
    >>> sets.Reweighted(sets.L1(), knee=0.5).at([0.0, 2.0, 2.0]).weights.round(2).tolist()
    [1.0, 0.33, 0.33]
    """

    def __init__(self, function: Any, knee: float = 0.1, rounds: int = 4) -> None:
        self.function, self.knee = as_function(function, "function"), number(knee, "knee", above=0)
        self.name, self.shape = f"Reweighted({self.function.name})", self.function.shape
        self._rounds = integer(rounds, "rounds")
        if type(self.function)._reweighted is ConvexFunction._reweighted:
            self.at(0)  # it has no weights: raise that error now, and not after the first round

    def at(self, image: ArrayLike) -> ConvexFunction:
        """The convex function for the round after `image`: the norm, with the weights that `image` gives."""
        return self.function._reweighted(finite_array(image, "image"), self.knee)

    def _adapted(self, image: Array | None) -> ConvexFunction:
        return self.function if image is None else self.at(image)

    def _with_channels(self, axis: int) -> ConvexFunction:
        return Reweighted(self.function._with_channels(axis), self.knee, self._rounds)

    def _spans_all_axes(self) -> bool:
        return self.function._spans_all_axes()

    def value(self, x: Array) -> float:
        return self.function(x)

    def subgradient(self, x: Array) -> Array:
        return self.function.subgradient(x)

    def as_splits(self, x: Array) -> list[Split] | None:
        return self.function.as_splits(x)

    def _is_sound(self) -> bool:
        return self.function._is_sound()

    def _wants_axes(self) -> bool:
        return self.function._wants_axes()
