"""What a run returns."""

import enum
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core.advice import described
from .._core.checks import Array
from . import _display
from ._method import Wrapped

_LINES_SHOWN = 8  # constraints, in a printed result or a plot: more would not be read
#: The reason of a run that Ctrl-C ended.
INTERRUPTED = "interrupted"


class Status(enum.StrEnum):
    """How a run ended. Each compares equal to its name in lower case.

    Examples
    --------
    >>> import cfpimaging as cfp
    >>> status = cfp.solve([cfp.sets.Ball([3, 0], 1)]).status
    >>> status is cfp.Status.CONVERGED, status == "converged"
    (True, True)
    """

    #: Every constraint holds within `tol`, and ``minimize=`` or ``nearest=`` has settled.
    CONVERGED = "converged"
    #: The iterations ran out first.
    MAX_ITER = "max_iter"
    #: The image stopped moving while some constraint did not hold.
    STALLED = "stalled"
    #: It is proved that no image meets all the constraints.
    INFEASIBLE = "infeasible"
    #: A callback, a stopping rule or Ctrl-C ended it.
    STOPPED = "stopped"
    #: No image that was tried explains the data. Only `fit`, and what is built on it, judges that.
    POOR_FIT = "poor_fit"
    #: The image was made in one step, as by filtered back-projection. Nothing was fitted, or judged.
    DIRECT = "direct"

    @property
    def _severity(self) -> int:
        """Where an image is solved in parts, the part with the greatest speaks for all."""
        return ("direct", "converged", "max_iter", "stalled", "poor_fit", "infeasible", "stopped").index(self)


@dataclass(frozen=True, eq=False)
class History:
    """Measurements along a run. They cost time, so they thin out as it goes on.

    Attributes
    ----------
    iteration : array of int
        When each was taken.
    violations : dict of str to array
        For each constraint.
    objective : array or None
        The value of ``minimize=``.

    Examples
    --------
    With a relaxation of 0.5, each pass halves the misfit:

    >>> import cfpimaging as cfp
    >>> line = cfp.sets.Equations([[1.0, 1.0]], [2.0])
    >>> history = cfp.solve([line], method=cfp.CSP(0.5), max_iter=3, check_every=1).history
    >>> history.iteration.tolist(), history.violations["Equations"].round(3).tolist()
    ([0, 1, 2, 3], [1.0, 0.5, 0.25, 0.125])
    """

    iteration: Array
    violations: dict[str, Array]
    objective: Array | None = None

    def __len__(self) -> int:
        return len(self.iteration)


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the data say of an image that `fit` made.

    Attributes
    ----------
    residual : array
        The data less what the image predicts, each times the root of its weight. It is 0 for a sample
        that was left out. Back-project it to see what the image lacks.
    outliers : array of bool
        True for the samples that were left out as wild.
    trials : dict of float to float
        The relative error on the held-out samples, for each strength that the search tried.

    Examples
    --------
    >>> import numpy as np, cfpimaging as cfp
    >>> rng = np.random.default_rng(0)
    >>> A = rng.standard_normal((150, 40))
    >>> y = A @ np.repeat([0.0, 1.0], 20) + rng.normal(0, 0.1, 150)
    >>> y[50] += 40  # one wild sample
    >>> np.flatnonzero(cfp.fit(A, y).evidence.outliers).tolist()
    [50]
    """

    residual: Array
    outliers: Array
    trials: dict[float, float]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """An image, and an honest word on it. Print it; pass it to `solve` as `x0` to go on from it.

    Attributes
    ----------
    x : array
        Shaped like the image.
    status : Status
        How the run ended.
    violations : dict of str to float
        For each constraint, how far `x` is from meeting it, relative to the size of the data, of the
        set or of the image. For data that were given no radius, it is their relative misfit.
    history : History
        The violations and the objective along the run.
    iterations : int
        Including those of the runs that this one continued.
    message : str
        What happened and, if it went badly, what to try.
    objective : float or None
        The value of ``minimize=`` at `x`.
    conflict : tuple of str
        The constraints that pull against each other, if stalled or infeasible.
    details : dict
        What an application chose or measured. Each entry can also be read as an attribute.
    warnings : dict of str to str
        What speaks against the image, whatever the status: advice, under a stable key.
    corrections : dict
        What was changed in the data or the model on the way, such as how many samples were left out.
    evidence : Evidence or None
        The residual and the search behind a result of `fit`.

    Examples
    --------
    >>> import cfpimaging as cfp
    >>> result = cfp.solve([cfp.sets.Box(1, 2)], shape=3)
    >>> print(result)
    converged after 1 iteration: every constraint holds within 1e-06.
      Box  violation 0
    >>> print(result.x)
    [1. 1. 1.]
    """

    x: Array
    status: Status
    violations: dict[str, float]
    history: History
    iterations: int
    message: str = ""
    objective: float | None = None
    conflict: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)
    warnings: dict[str, str] = field(default_factory=dict)
    corrections: dict[str, Any] = field(default_factory=dict)
    evidence: Evidence | None = field(default=None, kw_only=True)
    # Why it was stopped, if it was.
    _reason: str | None = None
    # What its method needs to go on.
    _state: Wrapped | None = None
    # The name of data that were given no radius: their misfit violates nothing.
    _fitted: str | None = None

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C ended the run. A loop over many runs should then end too."""
        return self._reason == INTERRUPTED

    def __getattr__(self, name: str) -> Any:
        try:  # not `self.details`, which would call this again while a result is being unpickled
            return vars(self)["details"][name]
        except KeyError:
            raise AttributeError(f"this Result has no attribute {name!r}") from None

    def __repr__(self) -> str:
        unit = "iteration" if self.iterations == 1 else "iterations"
        lines = [f"{self.status} after {self.iterations} {unit}: {self.message}"]
        shown = self._most_violated()
        rows = {name: f"violation {self.violations[name]:.2g}" for name in self.violations if name in shown}
        rows.pop(self._fitted or "", None)
        if len(self.violations) > len(shown):
            rows[f"{len(self.violations) - len(shown)} more"] = "no worse"
        figures = ({} if self.objective is None else {"objective": self.objective}) | self.details
        for name, value in figures.items():
            if isinstance(value, float | np.floating):
                rows[name] = f"{value:.6g}"
            elif isinstance(value, int | np.integer | str):
                rows[name] = str(value)
        width = max(map(len, rows), default=0)
        lines += [f"  {name:{width}}  {text}" for name, text in rows.items()]
        lines += [f"corrected {name}: {described(name, value)}" for name, value in self.corrections.items()]
        return "\n".join(lines + [f"warning ({name}): {advice}" for name, advice in self.warnings.items()])

    def _most_violated(self) -> list[str]:
        return sorted(self.violations, key=lambda name: -self.violations[name])[:_LINES_SHOWN]

    def plot(self, ax: Any = None) -> Any:
        """Draw each constraint's violation by iteration; for a fit, the image, residual and search too.

        Of many constraints, the eight that end worst are drawn. A gap in a line means zero. The
        objective, if there is one, gets the right-hand axis.

        Parameters
        ----------
        ax : Matplotlib axes, optional
            Where to draw the violations alone; by default, all is drawn in a new figure.

        Returns
        -------
        Matplotlib axes
            Those of the violations.
        """
        if ax is None:
            import matplotlib.pyplot as plt

            return _display.draw_all(self, plt.figure())
        return _display.draw_history(self, ax)

    def _plot_search(self, ax: Any) -> None:
        _display.draw_search(self, ax)

    def _repr_html_(self) -> str:
        return _display.as_html(self)
