"""Block projections with memory, for ``minimize=``."""

import math

import numpy as np

from ..operators._checks import Array, norm, number, squared_norm
from ..sets._constraint import Constraint, fraction
from ._corrections import BlockCorrection, Correction
from ._method import Advance, Memory, Method, Step
from ._problem import Problem
from ._terms import split_of

K = dict(step=0.7, theta=1.0, power=1.0, first=0.05)


class DualBlocks(Method):
    """Minimise a function under CT data, a view at a time.

    A pass projects onto each view, takes the function's proximal step and projects onto the other
    sets, all with Dykstra's corrections. That alone would find the minimiser near an anchor image, so
    the anchor follows the iterate: a proximal-point method, solved by dual coordinate ascent as in
    McGaffin and Fessler's alternating dual updates. It has the pace of SART, and reaches the true
    minimiser, which `Superiorized` does not.

    Among the constraints must be one `Residual` or `Equations` on a CT projector.

    Parameters
    ----------
    weight : float, optional
        Minimise ½‖A x − y‖² + weight·f(x) under the other constraints, whatever the radius. The answer
        is also the least f among the images that fit the data as well as it does.
    """

    _goals = ("minimize",)
    _patience = 50

    def __init__(self, weight: float | None = None) -> None:
        self.weight = None if weight is None else number(weight, "weight", above=0)

    def _prepare(self, problem: Problem, memory: Memory) -> Advance:
        data, others = _terms(problem)
        terms = [data, *others]
        blanks = [term.blank(problem.start) for term in terms]
        layout = [(blank.shape, blank.dtype) for blank in blanks]
        if memory.get("layout") != layout:
            memory.clear()
        elif memory["identity"] != problem.identity:
            pulls = (
                term.pull(u, problem.start) for term, u in zip(terms, memory["multipliers"], strict=True)
            )
            memory.update(identity=problem.identity, drift=-sum(pulls))
        del blanks

        def advance(x: Array, k: int) -> Step:
            if not memory:
                x = data.apply(x, data.blank(x), K["first"] * data.stiffness)
                memory.update(_fresh(problem, terms, x), layout=layout)
                memory["weight"] = 0.06 * memory["scale"] * data.stiffness
                memory["step"] = 1.0
                self._tune(data, memory, fresh=True)
                return Step(x, None, 1.0)
            self._tune(data, memory)
            step, multipliers = memory["step"], memory["multipliers"]
            # With the anchor moved to x, the same multipliers give x + drift.
            moved = data.apply(
                x + memory["drift"],
                multipliers[0],
                memory["weight"] / step if data.radius or self.weight else 0.0,
            )
            for term, u in zip(others, multipliers[1:], strict=True):
                moved = term.apply(moved, u, step)
            drift = np.subtract(moved, x, out=memory["drift"])
            return Step(moved, None, max(fraction(norm(drift), norm(moved)), K.get("miss", 1) * data.miss))

        return advance

    def _tune(self, data: BlockCorrection, memory: Memory, fresh: bool = False) -> None:
        """Set the weight, or steer it toward the radius; and match the step to it."""
        weight = self.weight or memory["weight"]
        misfit = weight / memory["step"] * norm(memory["multipliers"][0])
        if self.weight is None and data.radius and misfit:
            weight *= min(max(data.radius / misfit, 0.5), 2.0) ** K["power"]
            weight = min(
                max(weight, 1e-6 * memory["scale"] * data.stiffness), 1e6 * memory["scale"] * data.stiffness
            )
        # Halfway between the step that suits the image's values and the one that suits the damping.
        step = K["step"] * math.sqrt(memory["scale"] * weight / data.stiffness)
        if step != memory["step"]:
            for array in (*memory["multipliers"], memory["drift"]):
                array *= step / memory["step"]
        memory.update(weight=weight, step=step)


def _terms(problem: Problem) -> tuple[BlockCorrection, list[Correction]]:
    """The data, and then the rest in the order of a pass: bounds and supports last, to hold exactly."""
    x, objective = problem.start, problem.objective
    assert objective is not None
    data = next((c for c in problem.constraints if _has_block_pass(c)), None)
    if data is None or x.dtype.kind == "c" or data.y.dtype.kind == "c":  # type: ignore[attr-defined]
        raise ValueError(
            "DualBlocks needs a Residual or Equations on a CT projector, with real data and a real image; "
            "for other problems, leave method out"
        )
    splits = objective._splits(x)
    if splits is None:
        raise ValueError(f"DualBlocks needs a proximal map, and {objective.name} has none; try Superiorized")
    for constraint in sorted((c for c in problem.constraints if c is not data), key=lambda c: c._pointwise):
        splits.append(constraint._plain_split() if constraint._is_exact(x) else split_of(constraint, x))
    return BlockCorrection(data, x), [Correction(split) for split in splits]  # type: ignore[arg-type]


def _has_block_pass(constraint: Constraint) -> bool:
    return hasattr(getattr(constraint, "A", None), "_block_pass") and hasattr(constraint, "radius")


def _fresh(problem: Problem, terms: list[Correction], x: Array) -> Memory:
    """The memory to start from, given a first image. Its `scale` is a step that moves a pixel by its value."""
    assert problem.objective is not None
    value = squared_norm(x) / (float(abs(x).sum()) or 1.0)
    slope = norm(problem.objective._call("subgradient", x)) / math.sqrt(x.size)
    return {
        "identity": problem.identity,
        "multipliers": [term.blank(x) for term in terms],
        "drift": np.zeros_like(x),
        "scale": value / slope if value and slope else 1.0,
    }
