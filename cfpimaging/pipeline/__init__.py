"""What every kind of scan goes through: survey, correct, fit each part, diagnose, join."""

from ._by_group import ByGroup, switch_or_table, table
from ._correction import Correction
from ._course import in_parts, reconstructed, results_of, solved, survey
from ._join import joined, merged
from ._options import FITTING, Option, Options, checked, checked_prior, options_of, takes
from ._scan import Scan
from ._stack import PROBES, Plan, Probe, Ready, Rows, Stack, attempt, one_line

__all__ = [
    "FITTING",
    "PROBES",
    "ByGroup",
    "Correction",
    "Option",
    "Options",
    "Plan",
    "Probe",
    "Ready",
    "Rows",
    "Scan",
    "Stack",
    "attempt",
    "checked",
    "checked_prior",
    "in_parts",
    "joined",
    "merged",
    "one_line",
    "options_of",
    "reconstructed",
    "results_of",
    "solved",
    "survey",
    "switch_or_table",
    "table",
    "takes",
]
