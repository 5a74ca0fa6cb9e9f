"""`solve`, its result, and the methods it can run."""

from ._blocks import BlockIterative
from ._cyclic import CSP
from ._diagnosis import Diagnosis, compromise, diagnose
from ._dual_blocks import DualBlocks
from ._dykstra import Dykstra
from ._haugazeau import Haugazeau
from ._result import History, Result, Status
from ._simultaneous import SSP
from ._solve import solve
from ._splitting import Splitting
from ._stopping import Discrepancy, State, TimeBudget, Whiteness
from ._strings import StringAveraging
from ._superiorized import Superiorized

__all__ = [
    "CSP",
    "SSP",
    "BlockIterative",
    "Diagnosis",
    "Discrepancy",
    "DualBlocks",
    "Dykstra",
    "Haugazeau",
    "History",
    "Result",
    "Splitting",
    "State",
    "Status",
    "StringAveraging",
    "Superiorized",
    "TimeBudget",
    "Whiteness",
    "compromise",
    "diagnose",
    "solve",
]
