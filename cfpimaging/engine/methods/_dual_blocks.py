"""Block projections with memory, for ``minimize=``."""

import math

import numpy as np

from ..._core.checks import Array, norm, number, squared_norm
from ...sets._constraint import Constraint, fraction
from .._method import Advance, Memory, Method, Step
from .._problem import Problem
from ._corrections import BlockCorrection, Correction
from ._terms import split_of

_FIRST_LEVEL, _LEVELS = 0.06, (1e-7, 1e3)
_LEAST_STEP_LEVEL = 0.01  # a shorter step would stand still, and pass for settled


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
        terms, start = [data, *others], problem.start
        layout = [start.shape if term.operator is None else term.operator.dimsd for term in terms]
        if memory.get("layout") != layout:
            memory.clear()
        elif memory["identity"] != problem.identity:
            pulls = (term.pull(u, start) for term, u in zip(terms, memory["multipliers"], strict=True))
            memory.update(identity=problem.identity, drift=-sum(pulls))

        def advance(x: Array, k: int) -> Step:
            if not memory:  # a plain pass gives the image its scale
                x = data.apply(x, data.blank(x), 0.05 * data.stiffness)
                memory.update(_fresh(problem, terms, x), layout=layout)
                return Step(x, None, 1.0)
            damping, slack = self._tune(data, memory)
            multipliers = memory["multipliers"]
            # `drift` is x − anchor. With the anchor moved to x, the same multipliers give x + drift.
            moved = data.apply(x + memory["drift"], multipliers[0], damping)
            for term, u in zip(others, multipliers[1:], strict=True):
                moved = term.apply(moved, u, memory["step"])
            drift = np.subtract(moved, x, out=memory["drift"])
            # An image that fades to nothing, as of pure noise, would never settle by its own size.
            size = max(norm(moved), min(memory["size"], data.size / math.sqrt(data.stiffness)))
            return Step(moved, None, max(fraction(norm(drift), size), data.miss, slack))

        return advance

    def _tune(self, data: BlockCorrection, memory: Memory) -> tuple[float, float]:
        """Set the function's step. Returns the data's damping, and the part of the radius left unused.

        `level` is the weight in the problem's own units. Unless it is given, it is steered toward the radius.
        """
        unit = memory["scale"] * data.stiffness
        level, slack = memory["level"], 0.0
        if self.weight is not None:
            level = self.weight / unit
        elif not data.radius:
            level = 0.0
        elif misfit := level * unit / memory["step"] * norm(memory["multipliers"][0]):
            level = min(max(level * min(max(data.radius / misfit, 0.5), 2.0), _LEVELS[0]), _LEVELS[1])
            slack = 1 - misfit / data.radius if level < _LEVELS[1] else 0.0
        else:
            level = _FIRST_LEVEL
        # As in ADMM, the best step grows with the root of the weight. Few views leave more to the function.
        step = 0.5 * memory["scale"] * math.sqrt(max(level, _LEAST_STEP_LEVEL)) * data.sparsity ** (1 / 3)
        if step != memory["step"]:
            for array in (*memory["multipliers"], memory["drift"]):
                array *= step / memory["step"]
        memory.update(level=level, step=step)
        return level * unit / step, slack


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
    """The memory to start from, given a first image. A step of `scale` moves a pixel by its value."""
    assert problem.objective is not None
    value = squared_norm(x) / (float(abs(x).sum()) or 1.0)
    slope = norm(problem.objective._call("subgradient", x)) / math.sqrt(x.size)
    scale = value / slope if value and slope else 1.0
    return {
        "identity": problem.identity,
        "multipliers": [term.blank(x) for term in terms],
        "drift": np.zeros_like(x),
        "size": norm(x),
        "scale": scale,
        "step": scale,
        "level": _FIRST_LEVEL,
    }
