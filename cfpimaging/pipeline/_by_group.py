"""What the corrections share whose finding is a few numbers for each view or line."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._core.advice import setting
from .._core.checks import Array, Shape, finite_array
from ._correction import Correction

_DECIMALS = 5  # what is reported is also what is used, so that giving it back makes the same image


def switch_or_table(names: Sequence[str], value: Any, name: str) -> bool | dict[str, Any]:
    """The check of an option that finds such numbers, or does not, or gives them."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if not isinstance(value, Mapping) or not value.keys() <= set(names):
        raise ValueError(
            f'{name} must be True, False, or a dict like result.corrections["{name}"], with some of the keys '
            f"{', '.join(names)}; got {value!r:.80}"
        )
    return {key: finite_array(own, f'{name}["{key}"]', real=True).tolist() for key, own in value.items()}


def table(parameters: Mapping[str, Array], is_settled: bool = True) -> dict[str, Any] | None:
    """A finding, of those that are not 0 throughout."""
    values = {name: own.round(_DECIMALS).tolist() for name, own in parameters.items() if own.any()}
    return {"values": values, "is_settled": is_settled} if values else None


class ByGroup(Correction):
    """Its finding is a `table`."""

    #: What it finds, as a user would say it.
    _subject = ""

    def given(self, options: dict[str, Any], names: Sequence[str], shape: Shape) -> dict[str, Any] | None:
        """The finding from those of the user's values that have these `names`."""
        values = {name: np.array(own) for name, own in options[self.key].items() if name in names}
        for name, own in values.items():
            if own.shape != shape:
                raise ValueError(
                    f'{self.key}["{name}"] must have shape {shape}, as the scan has; got {own.shape}'
                )
        return table(values)

    def report(self, finding: dict[str, Any]) -> dict[str, Any]:
        return {self.key: finding["values"]}

    def advice(self, finding: dict[str, Any]) -> dict[str, str]:
        advice = (
            f"{self._subject} were found and undone, but the data do not fix them well, so some blur or "
            "ghosts may be left. Compare with " + setting(self.key, False) + "."
        )
        return {} if finding["is_settled"] else {self.key: advice}
