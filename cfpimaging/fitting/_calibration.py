"""Self-calibration: a few parameters for each group of samples, fitted together with the image."""

import abc
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, as_list, finite_array, integer, number, rms
from ..operators import RowOperator
from ..sets import Constraint, TotalVariation, as_function
from ._descent import Descent
from ._groups import coefficients
from ._rough import RoughImage

Parameters = dict[str, Array]

_REWEIGHTINGS = 10  # toward the least absolute deviations; and as many again, to let go of the far ones
_CLOSE = 0.4  # of what normal values would leave: those that are nearer to a curve lie on it


class Calibration(NamedTuple):
    """What `SelfCalibration.estimate` found.

    Attributes
    ----------
    parameters : dict of str to array
        A value for each group. Those that do not matter are 0 throughout.
    left_out : array of int
        The groups that no values explain, if they may be left out.
    is_settled : bool
        False if the values were still changing by enough to matter.

    Examples
    --------
    >>> import numpy as np, cfpimaging as cfp
    >>> cfp.Calibration({"gain": np.array([0.1, -0.1])}, np.zeros(0, int), True).parameters["gain"]
    array([ 0.1, -0.1])
    """

    parameters: Parameters
    left_out: Array
    is_settled: bool


class SelfCalibration(abc.ABC):
    """A fault that is a few numbers for each group of samples. Define `problem` and `slopes`.

    `estimate` fits the numbers together with the image, and shrinks them toward 0 by their errors. They
    are kept only if they predict held-out samples better than zeros do.

    Parameters
    ----------
    groups : array of int
        Each sample's group, from 0 up, such as its view or its line. It broadcasts to the data. Groups with
        neighbouring numbers should be alike in their noise.
    least : dict of str to float
        For each parameter, the size from which it matters to the image. Put the likeliest first.
    prior, constraints
        As for `fit`.

    Attributes
    ----------
    may_leave_out : bool
        Whether to look for groups that no values explain. By default False.

    References
    ----------
    Walker and Ni, "Anderson Acceleration for Fixed-Point Iterations", 2011.

    Examples
    --------
    Each of 30 views has a gain of its own:

    >>> import numpy as np, cfpimaging as cfp
    >>> A = cfp.ct.ParallelBeam(degrees=np.arange(30) * 6).projector(32)
    >>> true = np.random.default_rng(0).normal(0, 0.1, 30)
    >>> y = np.exp(true)[:, None] * (A @ cfp.phantoms.shepp_logan(32))
    >>> class Gains(cfp.SelfCalibration):
    ...     def problem(self, parameters):
    ...         return A, y * np.exp(-parameters["gain"])[:, None]
    ...     def slopes(self, A, x, predicted):
    ...         return {"gain": predicted}
    >>> found = Gains(np.arange(30)[:, None], {"gain": 0.005}).estimate()
    >>> print(np.std(found.parameters["gain"] - true) < 0.005)
    True
    """

    may_leave_out = False

    # What ours set besides.

    #: At least. Their number is a multiple of 3.
    _rounds = 15
    #: The strength, over what the noise in the residual calls for.
    _smoothing = 1.0
    #: The residual that the model leaves even without noise.
    _least_noise = 0.0
    #: For so many rounds only the first parameter is fitted, since the others can mimic it.
    _head_start = 0

    def __init__(
        self,
        groups: ArrayLike,
        least: Mapping[str, float],
        prior: Any = None,
        constraints: Iterable[Constraint] | Constraint = (),
    ) -> None:
        labels = finite_array(groups, "groups", real=True)
        if not labels.size or labels.min() < 0 or (labels % 1).any():
            raise ValueError("groups must be whole numbers from 0 up, one for each sample")
        if not isinstance(least, Mapping) or not least:
            raise TypeError(
                f'least must give a size for each parameter, as in {{"gain": 0.01}}; got {least!r}'
            )
        self.groups, self.count = labels.astype(np.intp), int(labels.max()) + 1
        self.least = {name: number(size, f"least[{name!r}]", above=0) for name, size in least.items()}
        self.prior = TotalVariation() if prior is None else as_function(prior, "prior")
        self.constraints = as_list(constraints)

    @abc.abstractmethod
    def problem(self, parameters: Parameters) -> tuple[Any, ArrayLike]:
        """The operator and the data, if the scan has these `parameters`. Change either, to undo them."""

    @abc.abstractmethod
    def slopes(self, A: RowOperator, x: Array, predicted: Array) -> Parameters:
        """For each parameter: how each sample of ``predicted = A @ x`` changes as its group's value rises."""

    def identifiable(self, name: str, values: Array, weights: Array) -> Array:
        """The `values` of a parameter, less the part that the image could take in. By default their mean.

        `weights`, from 0 to 1, say how well the data know each.
        """
        return without(np.ones((self.count, 1)), values, weights) if self.count > 1 else values

    def suspects(self) -> bool:
        """A cheap test: whether the residual of a rough image follows the slopes by more than chance."""
        return Descent(self, {}, None).suspects()

    def estimate(self, start: Parameters | None = None, seed: int = 0) -> Calibration | None:
        """The parameters, or None if the scan is as well explained without.

        Parameters
        ----------
        start : dict of str to array, optional
            Values to begin with. If there are none, it does not begin unless it `suspects`.
        seed : int
            Chooses the held-out samples.
        """
        if start is None and not self.suspects():
            return None
        descent = Descent(self, start or {}, integer(seed, "seed", at_least=0))
        if not (descent.run(self._rounds) and descent.is_borne_out()):
            return None
        return Calibration(descent.parameters, np.flatnonzero(descent.image.left_out), descent.is_settled)

    def _refined(self, start: Parameters) -> Parameters:
        """From values that a coarser copy of the scan has borne out."""
        descent = Descent(self, start, None)
        descent.run(self._rounds // 2, is_late=True)
        return descent.parameters

    def _predicted_without(self, left_out: Array) -> Array:
        """All samples, by an image that has not seen these groups."""
        zeros = {name: np.zeros(self.count) for name in self.least}
        image = RoughImage(self, zeros, None)
        image.left_out = left_out
        for progress in np.linspace(0, 1, self._rounds // 2):
            image.advance()
            image.follow(progress)
            image.pose(zeros)
        return image.predicted

    def _trend(self, name: str, values: Array, weights: Array) -> Array | None:
        """Patterns over the groups, as columns, toward which a parameter is shrunk in place of 0."""
        return None

    def _jumps(self, y: Array, predicted: Array) -> Parameters:
        """What to add to the values of groups that are further off than slopes can lead."""
        return {}

    def _anchored(self, parameters: Parameters, weights: Parameters) -> Parameters:
        """Of the values that explain the data about equally, those that leave most groups as they are."""
        return parameters

    def _follow(self, x: Array, residual: Array, progress: float) -> None:
        """Refit what else of the operator is unknown. `progress` goes from 0 to 1."""
        return


def without(patterns: Array, values: Array, weights: Array) -> Array:
    """`values`, less their weighted least-squares fit by the columns of `patterns`."""
    return np.asarray(values - patterns @ coefficients(patterns, values, weights))


def common_part(patterns: Array, values: Array, weights: Array, percent: float) -> Array:
    """The mixture of the `patterns` on which that `percent` of the `values` lie; else zeros."""
    own, known = weights, weights > 0
    for power in np.repeat([0.5, 1], _REWEIGHTINGS):
        misses = abs(values - patterns @ (found := coefficients(patterns, values, own)))
        near = np.percentile(misses[known], percent)
        own = weights / (misses**2 + near**2 + np.finfo(float).eps) ** power
    return np.asarray(found * (near < _CLOSE * percent / 100 * rms(misses[known])))
