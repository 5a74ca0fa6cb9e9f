"""One result from those of an image's parts."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..engine import Result, Status


def merged(corrections: Iterable[dict[str, Any]]) -> dict[str, Any]:
    """Counts of outliers add up. Of any other figure, the first is kept."""
    total: dict[str, Any] = {}
    for key, value in (item for each in corrections for item in each.items()):
        if key == "motion":  # it is found across the axis and along it apart
            total[key] = value | total.get(key, {})
        else:
            total[key] = total.get(key, 0) + value if key.endswith("outliers") else total.get(key, value)
    return total


def joined(results: Sequence[Result], part: str) -> Result:
    """The result with the worst status, with the figures and remarks of all. Each is called a `part`."""
    number = max(range(len(results)), key=lambda index: results[index].status._severity)
    worst, details = results[number], dict(results[number].details)
    for name in ("strength", "held_out_error", "noise_level"):
        values = [result.details[name] for result in results if result.details[name] is not None]
        details[name] = float(np.median(values)) if values else None
    details["unexplained"] = max(result.unexplained for result in results)
    details["radius"] = math.hypot(*(result.radius for result in results))
    size = math.hypot(*(result.radius / result.misfit for result in results if result.misfit))
    details["misfit"] = details["radius"] / (size or math.inf)
    warnings: dict[str, str] = {}
    for index, result in enumerate(results):
        for key, advice in result.warnings.items():
            everywhere = all(key in other.warnings for other in results)
            warnings.setdefault(key, advice if everywhere else f"First in {part} {index}: " + advice)
    where = "" if worst.status is Status.CONVERGED else f"in {part} {number}, "
    return dataclasses.replace(
        worst,
        message=where + worst.message,
        iterations=max(result.iterations for result in results),
        objective=None,
        details=details,
        corrections=merged(result.corrections for result in results),
        warnings=warnings,
    )
