"""`solve`, its result, and the methods it can run."""

from ._diagnosis import Diagnosis, compromise, diagnose
from ._result import History, Result, Status
from ._solve import solve
from ._stopping import Discrepancy, State, TimeBudget, Whiteness
from .methods._blocks import BlockIterative
from .methods._cyclic import CSP
from .methods._dual_blocks import DualBlocks
from .methods._dykstra import Dykstra
from .methods._haugazeau import Haugazeau
from .methods._simultaneous import SSP
from .methods._splitting import Splitting
from .methods._strings import StringAveraging
from .methods._superiorized import Superiorized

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
