"""The course of a fit: choose the strength, reach its image, leave out what is wild, and judge."""

import dataclasses
import functools
from typing import Any

import numpy as np

from .._core.checks import Array, norm
from .._core.estimates import roughness
from ..engine import Evidence, Method, Result, Status
from ..engine._result import INTERRUPTED
from ..sets import ConvexFunction, Residual
from ._compare import first_splits
from ._data import Data, Scale, scale_of
from ._judge import judged
from ._likelihood import Absolute
from ._outliers import NO_SAMPLES, are_suspected, outliers
from ._path import Ended, Path
from ._search import Choice, Ladder, search, steps_down

_FAIR_TRY = 60  # iterations, after which a gross misfit is not just an unfinished one
_SCREENINGS = 3  # the wildest samples hide the less wild


@dataclasses.dataclass
class Run:
    """One call of `fit`.

    `strength` and `radius` are the user's, if given; `noise` is what the data show, if they do.
    """

    path: Path
    data: Data
    groups: Array
    seed: int
    noise: float | None
    strength: float | None
    radius: float | None

    def __post_init__(self) -> None:
        self._choice = Choice(self.strength)
        self._left_out, self._may_hide_more = NO_SAMPLES, False
        self._corrections: dict[str, Any] = {}
        self._warnings: dict[str, str] = {}

    @functools.cached_property
    def _scale(self) -> Scale:
        return scale_of(self.data, self.path.prior, self.path.start, self.noise)

    def finish(
        self, leave_out: bool | None, method: Method | None, exact_prior: ConvexFunction | None
    ) -> Result:
        """Run the fit to its end.

        `leave_out` is `fit`'s ``outliers``. `exact_prior` is the user's, if the path has a stand-in. It and
        the user's `method` serve a last solve, to the misfit that the path has reached.
        """
        path = self.path
        try:
            self._prepare(leave_out)
            # An absolute misfit gives outliers little say as it is.
            result = self._screened(None if isinstance(self.data.likelihood, Absolute) else leave_out)
            if self.radius is not None:
                ball = Residual(self.data.A, self.data.y, self.radius)
                for _ in range(path.prior._rounds):
                    path.visit(ball, None)
                result = path.arrive(ball, None)
                self._choice = Choice(result.details.get("strength"))
            if (method or exact_prior) and result.status is not Status.STOPPED:
                radius = self.data.misfit(result.x) if self.radius is None else self.radius
                exact = exact_prior or path.prior._adapted(result.x), method
                result = path.arrive(Residual(self.data.A, self.data.y, radius), None, exact)
        except Ended as ended:
            (last,) = ended.args
            status = Status.STOPPED if last.status is Status.STOPPED else Status.MAX_ITER
            result = dataclasses.replace(path.latest or last, status=status, _reason=last._reason)
            return self._reported(result, is_final=False)
        except KeyboardInterrupt:  # between two solves
            if path.latest is None:
                raise
            result = dataclasses.replace(path.latest, status=Status.STOPPED, _reason=INTERRUPTED)
        # The user who gave a radius has judged that misfit already, and an early end says nothing.
        if result.status is Status.CONVERGED:
            return self._reported(result, is_final=self.radius is None)
        had_fair_try = result.status is Status.MAX_ITER and result.iterations >= _FAIR_TRY
        return self._reported(result, is_final=had_fair_try)

    def _prepare(self, leave_out: bool | None) -> None:
        """Settle what must be known before the search."""

    def _screened(self, leave_out: bool | None) -> Result:
        """`_reach`, begun afresh whenever its image shows outliers."""
        whole, path, wild, result = self.data, self.path, NO_SAMPLES, self._reach()
        for _ in range(0 if leave_out is None else _SCREENINGS):
            if result.status is Status.STOPPED or not path.can_go_on:
                break
            if not (found := self._outliers(result.x)).any():
                break
            self.data, path.point = whole.weighted(~(wild := wild | found)), None
            del self._scale  # it is worked out anew, for these data
            result = self._reach()
        else:
            self._may_hide_more = bool(wild.any())
        if not (count := int(wild.sum())):
            return result
        if leave_out:
            self._left_out, self._corrections["outliers"] = wild, count
            return result
        self._warnings["outliers"] = f"{count} wild samples were fitted as asked, and harm the image."
        self.data, is_over = whole, result.status is Status.STOPPED or self.radius is not None
        return result if is_over else path.arrive(whole, self._choice.strength)

    def _outliers(self, x: Array) -> Array:
        data = self.data.as_squares(x)
        if not are_suspected(misses := data.misses(x), data):
            return NO_SAMPLES
        # Outliers may have driven the strength up, and a smooth image hides their harm.
        strength = min(self._choice.strength or np.inf, self._scale.first)
        return outliers(self.path, data, misses, self.groups, self.seed, strength)

    def _reach(self) -> Result:
        """The image at the strength that is given or found. For a radius, only a first image."""
        path, data = self.path, self.data
        if self.radius is not None:
            return path.visit(data, self._scale.first)
        # The methods for CT are as quick from a cold start. The others gain by a path from smoother images.
        needs_run_up = path.prior._rounds or (not data.A.has_block_pass and data.A.cosine_bound() is None)
        # Giving back a strength takes the search's way, and so gives the same image. Only a large image takes
        # a shorter one, where that ends within about 1 %: without a run-up, or after a long one.
        steps = steps_down(self._scale.first, self.strength) if self.strength and needs_run_up else []
        if self.strength is not None and (not needs_run_up or (path.is_large and len(steps) > 1)):
            for strength in steps:
                path.visit(data, strength)
            return path.arrive(data, self.strength)
        masks, scale = first_splits(self.groups, self.seed), self._scale
        ladders = [Ladder(path, data, masks[0] if masks else NO_SAMPLES, scale)]
        ladders += [Ladder(path.aside(), data, held, scale) for held in masks[1:]]
        if self.strength is None and masks:
            self._choice = self._search(ladders, scale)
        elif self.strength is None:
            self._choice = Choice(scale.noise * scale.per_noise if scale.noise else scale.first)
            self._warnings["search"] = "There are too few groups to hold out, so the strength is a guess."
        assert self._choice.strength is not None
        path.point = ladders[0].near(self._choice.strength) if needs_run_up or path.is_large else None
        del ladders
        return path.arrive(data, self._choice.strength)

    def _search(self, ladders: list[Ladder], scale: Scale) -> Choice:
        return search(ladders, self.data, self.groups, scale)

    def _reported(self, result: Result, is_final: bool) -> Result:
        """`result` with the figures, the status and the advice of a fit."""
        misses = self.data.misses(result.x)
        misfit = norm(misses) / (norm(self.data.y) or 1.0)
        violations = dict(result.violations)
        data_name = next(iter(violations))  # the data are the first constraint
        if self.radius is None:
            violations[data_name] = misfit
        details = {"strength": self._choice.strength, "held_out_error": self._choice.held_out_error}
        details |= {"radius": norm(misses) if self.radius is None else self.radius, "misfit": misfit}
        latest = self.path.latest if self.path.count_search and self.path.latest else result
        left_out = np.broadcast_to(self._left_out, misses.shape)
        result = dataclasses.replace(
            result,
            message=self._message(result, violations[data_name]),
            violations=violations,
            iterations=latest.iterations,
            _fitted=data_name if self.radius is None else None,
            details=details,
            warnings=self._warnings,
            corrections=self._corrections,
            evidence=Evidence(-misses, left_out, dict(self._choice.trials)),
        )
        return self._judged(result, is_final)

    def _judged(self, result: Result, is_final: bool) -> Result:
        """The verdict knows only even noise, so it sees the residual with the likelihood's weights."""
        data, evidence = self.data.as_squares(result.x), result.evidence
        assert evidence is not None
        if data is not self.data:
            data = data.weighted(np.sqrt(self.data.usual_variance(roughness(evidence.residual))))
            even = dataclasses.replace(evidence, residual=-data.misses(result.x))
            result = dataclasses.replace(result, evidence=even)
        result = judged(result, data.y, data.A, is_final, self._choice.unpredicted)
        return dataclasses.replace(result, evidence=evidence)

    def _message(self, result: Result, data_violation: float) -> str:
        """The engine's message, put in the terms of a fit."""
        tol = self.path.tol
        if result.status is Status.CONVERGED and self.radius is None and self.path.prior._has_value:
            # Without a radius the data are no constraint, and their violation is just the misfit.
            others = f", and every constraint besides the data holds within {tol:g}"
            return f"the image has settled{others if self.path.constraints else ''}."
        if result.status is Status.STOPPED:
            return f"{result._reason}, before the image settled."
        if result.status is Status.INFEASIBLE and self.radius is not None:
            return f"{result.message} Noise may call for a larger radius."
        if result.status is not Status.MAX_ITER:
            return result.message
        message = "the iterations ran out before the image settled within the constraints. Raise max_iter."
        if self.radius is not None and data_violation > tol:
            message += " Or noise may keep every image further from the data than the radius."
        return message
