"""Block-iterative projections."""

from collections.abc import Sequence

import numpy as np

from ..operators._checks import Array, choice, integer
from ..sets._constraint import Constraint
from ._method import Advance, Memory, Method, Step
from ._problem import Problem
from ._settings import (
    ORDERS,
    Relaxation,
    checked_groups,
    checked_relaxation,
    furthest_first,
    grouped,
    relaxation_at,
    subset,
)
from ._simultaneous import simultaneous_step


class BlockIterative(Method):
    """Take blocks of sets one after the other, and the sets within a block simultaneously.

    One block is `SSP`, and blocks of one set each are `CSP`.

    Parameters
    ----------
    blocks : int, or list of lists of int, optional
        How many blocks to cut the run of all rows and sets into; or, for each block, the positions of
        its constraints in the list given to `solve`. By default each constraint is a block, unless
        its operator has blocks of its own, such as the views of a CT scan.
    relaxation : float or callable
        As for `CSP`.
    scaling : {"extrapolated", "mean"}
        A block's step is that of `SSP` with or without extrapolation.
    order : {"cyclic", "symmetric", "shuffled", "most-violated"}
        Of the blocks, as for `CSP`.
    seed : int
        For the shuffled order.
    """

    def __init__(
        self,
        blocks: int | Sequence[Sequence[int]] | None = None,
        relaxation: Relaxation = 1.0,
        scaling: str = "extrapolated",
        order: str = "cyclic",
        seed: int = 0,
    ) -> None:
        self.blocks = None if blocks is None else checked_groups(blocks, "blocks")
        self.relaxation = checked_relaxation(relaxation)
        self.scaling = choice(scaling, "scaling", ("extrapolated", "mean"))
        self.order, self.seed = choice(order, "order", ORDERS), integer(seed, "seed", at_least=0)

    def _prepare(self, problem: Problem, memory: Memory) -> Advance:
        blocks = _own_blocks(problem) if self.blocks is None else grouped(problem, self.blocks, "blocks")

        def advance(x: Array, k: int) -> Step:
            alpha, total = relaxation_at(self.relaxation, k), 0.0
            for block in self._route(blocks, x, k):
                weights = [1 / sum(constraint._parts for constraint in block) for _ in block]
                step = simultaneous_step(block, weights, x, alpha, self.scaling == "extrapolated")
                x, total = step.x, total + (step.gain or 0.0)
            return Step(x, total)

        return advance

    def _route(self, blocks: list[list[Constraint]], x: Array, k: int) -> list[list[Constraint]]:
        if self.order == "shuffled":
            return [blocks[i] for i in np.random.default_rng((self.seed, k)).permutation(len(blocks))]
        if self.order == "most-violated":
            distances = [max(constraint._distances(x).max() for constraint in block) for block in blocks]
            return [blocks[i] for i in furthest_first(distances)]
        return blocks + blocks[-2::-1] if self.order == "symmetric" else blocks


def _own_blocks(problem: Problem) -> list[list[Constraint]]:
    return [
        [subset(constraint, parts)]
        for constraint in problem.constraints
        for parts in constraint._blocks() or [np.arange(constraint._parts)]
    ]
