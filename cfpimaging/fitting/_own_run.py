"""The course of a fit to a user's own data, of which nothing is known that CT and MRI know of theirs."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from .._core.checks import Array, rms
from .._core.estimates import figure, roughness
from ..engine import Result, State
from ._data import Data, Scale
from ._likelihood import Absolute, Counts
from ._offset import Lowered, offset_in
from ._outliers import NO_SAMPLES, salt_and_pepper
from ._picture import Noise, Picture
from ._risk import least_risk
from ._run import Run
from ._search import Choice, Ladder, search
from ._suggestion import suggestion
from ._trials import cut_by_the_frame, prior_for_channels, weights_of_sets

_EXPLAINED = 2  # times noise that is known in another way: a smaller residual is no misfit
_FEW_COUNTS = 0.05  # of the samples are 0 at a mean of 3, below which roots no longer even out the noise
_OVER_A_SPIKE = 1.5  # times the strength at which an absolute misfit drops a lone pixel; then pairs go too
_BORDER = (
    "The scene goes on beyond the frame, but the operator takes it to be dark there, which harms the image. "
    "Use operators.Blur."
)


@dataclasses.dataclass
class OwnRun(Run):
    """`channel_axis` is set if the prior is ours to choose."""

    may_suggest: bool = False
    channel_axis: int | None = None
    has_start: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._offset, self._details, self._pictures = 0.0, dict[str, Any](), dict[Data, Picture | None]()

    @functools.cached_property
    def _response(self) -> Array:
        """The plain operator's, to an image of ones."""
        A = self.data._origin[0].A
        return np.asarray(A._matvec(np.ones_like(self.path.start)).reshape(A.dimsd))

    def _prepare(self, leave_out: bool | None) -> None:
        path, response = self.path, self._response
        self._weigh_data_sets()
        if leave_out is not None and (cut := cut_by_the_frame(path, self.data, response)).any():
            if leave_out and self.radius is None:
                self._corrections["border"] = int(cut.sum())
                self.data, self.groups = self.data.weighted(~cut), np.where(cut, -1, self.groups)
            else:
                self._warnings["border"] = _BORDER
        if not self._are_counts:
            self._lower(offset_in(self.data, path.prior, path.start, response))
        if (picture := self._picture) and not picture.is_image:  # blurred, and so smooth but for the noise
            self.data._origin[0].has_even_rows = True
            self.noise = roughness(np.moveaxis(self.data.y, picture.axes[-1], -1))
        if self.channel_axis is not None:
            path.prior = prior_for_channels(path, self.data, self.channel_axis, self.groups, self.seed)
            self._details["prior"] = path.prior

    def _weigh_data_sets(self) -> None:
        """Unless the user has said how closely to fit them."""
        plain, sizes = self.data, self.data.A._data_sets
        if len(sizes) < 2 or plain._source or plain.likelihood or self.strength or self.radius is not None:
            return
        if (weights := weights_of_sets(self.path, plain, sizes, self.groups, self.seed)) is not None:
            self._corrections["weights"] = tuple(weights.tolist())
            roots = np.sqrt(weights).repeat(sizes).reshape(plain.y.shape)
            self.data, self.noise = plain.weighted(roots), self.noise and roughness(plain.y, roots)

    def _lower(self, offset: float) -> None:
        """Take the `offset` out of the problem. The user's callback still sees it."""
        if not offset:
            return
        path, callback, (plain, roots) = self.path, self.path.callback, self.data._origin
        self._offset, lowered = offset, Data(plain.A, plain.y - offset * self._response, plain.likelihood)
        self.data = lowered if self.data is plain else lowered.weighted(roots)
        path.constraints = [Lowered(each, offset) for each in path.constraints]
        path.start = path.start - offset if self.has_start else path.start
        if callback is not None:
            path.callback = lambda state: callback(
                State(state.x + offset, state.iteration, state.seconds, state._measure)
            )

    @property
    def _picture(self) -> Picture | None:
        """Of counts, that of their roots, whose noise is about even."""
        if self.data not in self._pictures:
            plain, roots = self.data._origin
            y = 2 * np.sqrt(plain.y) * roots if self._are_counts else self.data.y
            self._pictures = {self.data: Picture.of(plain.A, self._response, y, roots, self.path.start.shape)}
        return self._pictures[self.data]

    @property
    def _are_counts(self) -> bool:
        return isinstance(self.data.likelihood, Counts)

    @property
    def _one_count(self) -> float:
        """The value of one count, if they are so few that the least of them shows it; else 0."""
        plain, roots = self.data._origin
        y = plain.y[roots > 0]
        return float(y[y > 0].min()) if self._are_counts and _FEW_COUNTS < np.mean(y == 0) < 1 else 0.0

    @property
    def _own_noise(self) -> Noise | None:
        """As the picture shows it, if the data are one."""
        if (picture := self._picture) is None or isinstance(self.data.likelihood, Absolute):
            return None
        if self._one_count:
            return Noise(math.sqrt(self._one_count)) if picture.is_image else None
        return picture.noise

    def _search(self, ladders: list[Ladder], scale: Scale) -> Choice:
        self._corrections.pop("shared_noise", None)
        if (picture := self._picture) and (noise := self._own_noise):
            self._corrections |= {"shared_noise": noise.correlations} if noise.correlations else {}
            return least_risk(ladders[0], self.data, picture, noise, scale, self.seed)
        choice = search(ladders, self.data, self.groups, scale, picture is not None and not picture.is_image)
        if picture and picture.is_image and isinstance(self.data.likelihood, Absolute):
            return choice._replace(strength=max(choice.strength or 0, self._against_spikes(picture)))
        return choice

    def _against_spikes(self, picture: Picture) -> float:
        """The least strength for an absolute misfit: held-out pixels cannot show wild ones elsewhere.

        It is 0 for a prior that minds a lone pixel no more than one of a flat patch, since it would drop all.
        """
        prior, spike = self.path.prior, np.zeros_like(self.path.start)
        spike[tuple(n // 2 for n in spike.shape)] = 1
        if prior._least != 0 or (cost := prior(spike)) <= _OVER_A_SPIKE * prior(spike * 0 + 1) / spike.size:
            return 0.0
        pull = np.median(abs(picture.gains * self.data._origin[1])[picture.gains != 0])
        return _OVER_A_SPIKE * float(pull) / cost

    def _outliers(self, x: Array) -> Array:
        if self._picture is not None and self._picture.is_image:  # the image follows even a wild sample
            return NO_SAMPLES if self._are_counts else salt_and_pepper(self._picture)
        return super()._outliers(x)

    def _judged(self, result: Result, is_final: bool) -> Result:
        noise, details, warnings = self._own_noise, dict(self._details), {}
        if noise and not self._are_counts:
            details["noise_level"] = figure(noise.level)
        # The verdict reads the noise from the residual's roughness, which shows neither of these kinds.
        if level := math.sqrt(self._one_count) or (noise and noise.correlations and noise.level):
            misses = self.data.as_squares(result.x).misses(result.x)
            details["unexplained"] = figure(rms(misses[self.data._origin[1] > 0]) / level)
        if self.may_suggest and is_final:
            warnings = suggestion(self.data, result.x, self._picture, self._left_out & self._may_hide_more)
        result = super()._judged(result, is_final and details.get("unexplained", np.inf) > _EXPLAINED)
        x = result.x + self._offset if self._offset else result.x
        return dataclasses.replace(
            result, x=x, details=result.details | details, warnings=result.warnings | warnings
        )
