"""The rough image that a `SelfCalibration` is fitted with. Its strength falls with its residual."""

import math
from typing import Any

import numpy as np

from .._core.checks import Array, rms
from .._core.estimates import LEAST_NOISE, SURE, deviation, roughness
from ..operators import RowOperator, as_operator
from ._compare import splits
from ._data import Data, scale_of
from ._groups import Groups, Regression
from ._guess import Guess
from ._outliers import TO_DAMP, excess

PASSES = 4  # after each change of the scan; twice as many from nothing
_FIRST_NOISE = 0.02  # of the data at least, since smooth images come quickest
#: Of the data's power. Nothing predicts a sample or a group with more, such as the peak of k-space.
_VITAL, _VITAL_GROUP = 0.05, 0.15
_USELESS = 0.2  # of a group's signal: with a smaller residual it is worth keeping in any case


class RoughImage:
    """It does not see the groups that are `left_out`; nor, given a `seed`, an eighth of the samples."""

    def __init__(self, model: Any, parameters: dict[str, Array], seed: int | None) -> None:
        self._model, self.left_out = model, np.zeros(model.count, bool)
        self._step: Any = None
        self.pose(parameters)
        A, y = self._A, self.y
        try:
            labels = np.broadcast_to(model.groups, y.shape)[tuple(0 for _ in A._coil_axes)]
        except ValueError:
            raise ValueError(
                f"groups must broadcast to the data, {y.shape}; got {model.groups.shape}"
            ) from None
        self.groups = Groups(labels, model.count, A._coil_axes)
        power = self.groups.power(y)
        judges = np.where(power > _VITAL * power.sum(), -1, np.arange(power.size).reshape(power.shape))
        self._powers = self.groups.sums(power)
        self._is_vital = self._powers > _VITAL_GROUP * power.sum()
        self._held = judges < -1 if seed is None else next(splits(judges, seed), judges < -1)
        self._trust = (~self._held).astype(power.dtype)  # a factor for each sample
        scale = scale_of(Data(A, y), model.prior, np.zeros(A.dims, y.dtype), None)
        self._per_noise, self._floor = model._smoothing * scale.per_noise, LEAST_NOISE * rms(y) or 1.0
        self._noise = max(min(SURE * roughness(y), deviation(y, 25) or math.inf), _FIRST_NOISE * rms(y))

    def pose(self, parameters: dict[str, Array]) -> None:
        A, y = self._model.problem(parameters)
        self._A: RowOperator = as_operator(A)
        y = self._A.as_data(y)
        self.y = y.astype(self._A._data_dtype(y.dtype), copy=False)

    @property
    def _factors(self) -> Array:
        return self.groups.spread(self._trust * ~self.left_out[self.groups.labels])

    def advance(self, passes: int = PASSES) -> None:
        model = self._model
        strength = self._per_noise * max(self._noise, model._least_noise, self._floor)
        guess = Guess(self._A, self.y, model.prior, model.constraints, strength).weighted(self._factors)
        self._step = guess.fit(self._step, passes)
        self.predicted = self._A._matvec(self._step.x).reshape(self.y.shape)

    def follow(self, progress: float, rest: Array | None = None) -> None:
        """Take in the residual, or the `rest` of it. What the model learns shows at the next `pose`."""
        residual = self.y - self.predicted
        self._model._follow(self._step.x, residual * self._factors, progress)
        rest = residual if rest is None else rest
        self._noise = deviation(rest[np.broadcast_to(self._factors > 0, rest.shape)])
        if self._A.smooth_data:  # else an outlier cannot be told from the signal
            self._trust = ~self._held / excess(-rest, Data(self._A, self.y), -residual, TO_DAMP)

    def regression(self, is_wary: bool = False) -> Regression:
        """With each parameter in units of its least size."""
        least, given = self._model.least, self._model.slopes(self._A, self._step.x, self.predicted)
        if missing := [name for name in least if np.shape(given.get(name)) != self.y.shape]:
            raise ValueError(f"slopes must give an array of the data's shape, {self.y.shape}, for {missing}")
        slopes = [given[name] * unit for name, unit in least.items()]
        residual, is_wary = self.y - self.predicted, is_wary or self._A._interpolates
        return self.groups.regression(residual, slopes, self._trust**2, self._floor, is_wary)

    def excesses(self, rest: Array) -> Array:
        """Each group's `rest` over its neighbours', as it is and beside its signal; 0 if it must stay."""
        groups, seen = self.groups, ~self._held
        counts = np.maximum(groups.sums(seen), 1)
        level, signal = (
            np.sqrt(groups.sums(groups.power(own) * seen) / counts) for own in (rest, self.predicted)
        )
        usual = np.maximum(groups.around(level), groups.around(level / (signal + self._floor)) * signal)
        return np.asarray(level / (usual + self._floor) * (level > _USELESS * signal) * ~self._is_vital)

    def errors(self, but: Array) -> Array:
        """Of the held-out samples, `but` for those of these groups. To scale a group down gains nothing."""
        groups = self.groups
        scales = self._powers / (groups.sums(groups.power(self.y)) + self._floor**2)
        squares = groups.power(self.y - self.predicted) * scales[groups.labels]
        return np.sqrt(squares[self._held & ~but[groups.labels]])
