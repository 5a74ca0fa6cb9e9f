"""A result as a figure, and in a notebook."""

import base64
import html
import io
from typing import Any

import numpy as np

from .._core.checks import Array

_PANEL_INCHES = 3.6
_CLIPPED = 0.1  # per cent of the pixels at either end, so that a few wild ones do not set the greys


def draw_all(result: Any, figure: Any) -> Any:
    """Returns the axes of the history."""
    if result.evidence is None:
        return draw_history(result, figure.subplots())
    figure.set(size_inches=(2.2 * _PANEL_INCHES, 2 * _PANEL_INCHES), layout_engine="constrained")
    history, search, image, residual = (figure.add_subplot(2, 2, place) for place in (4, 3, 1, 2))
    _draw_array(image, result.x, "image")
    _draw_array(residual, result.evidence.residual, "residual: it should look like noise", is_signed=True)
    draw_search(result, search)
    return draw_history(result, history)


def as_html(result: Any) -> str:
    """What is printed, and the image."""
    from matplotlib.figure import Figure  # without pyplot, which would show it a second time

    figure, file = Figure((_PANEL_INCHES, _PANEL_INCHES), layout="constrained"), io.BytesIO()
    _draw_array(figure.subplots(), result.x, "")
    figure.savefig(file, format="png")
    picture = base64.b64encode(file.getvalue()).decode()
    return (
        f'<pre>{html.escape(repr(result))}</pre><img alt="the image" src="data:image/png;base64,{picture}">'
    )


def _draw_array(ax: Any, values: Array, title: str, is_signed: bool = False) -> None:
    """A curve, a grey or a colour picture; of a volume, the middle slice."""
    is_signed = is_signed and np.isrealobj(values)
    values = np.atleast_1d(np.squeeze(abs(values) if np.iscomplexobj(values) else values))
    while values.ndim > 2 and values.shape[2:] != (3,):
        values = values[len(values) // 2]
    ax.set_title(title)
    if values.ndim == 1 or not values.size:
        ax.plot(values.ravel(), linewidth=0.8)
        return
    low, high = np.percentile(np.nan_to_num(values), [_CLIPPED, 100 - _CLIPPED])
    low, high = (-max(-low, high), max(-low, high)) if is_signed else (low, high)
    shares = ((values - low) / (high - low or 1)).clip(0, 1)
    ax.imshow(shares, cmap="gray", vmin=0, vmax=1, aspect="auto" if is_signed else "equal")
    ax.set(xticks=[], yticks=[], xlabel=f"from {low:.3g} to {high:.3g}")


def draw_search(result: Any, ax: Any) -> None:
    trials = result.evidence.trials if result.evidence else {}
    if not trials:
        ax.set(title="there was no search for the strength", xticks=[], yticks=[])
        return
    ax.semilogx(list(trials), list(trials.values()), "o-", label="tried")
    ax.axvline(result.strength, color="black", linestyle=":", label="chosen")
    ax.set(title="error in predicting held-out samples", xlabel="strength", ylabel="relative error")
    ax.legend()


def draw_history(result: Any, ax: Any) -> Any:
    for name in result._most_violated():
        values = result.history.violations.get(name, np.zeros(len(result.history)))
        label = (name if values.any() else f"{name} (always met)").replace("$", r"\$")
        ax.plot(result.history.iteration, np.where(values > 0, values, np.nan), ".-", label=label)
    if any(values.any() for values in result.history.violations.values()):
        ax.set_yscale("log")
    ax.set(xlabel="iteration", ylabel="violation", title=str(result.status))
    lines = list(ax.lines)
    if result.history.objective is not None and np.isfinite(result.history.objective).sum() > 1:
        known = np.isfinite(result.history.objective)
        beside = ax.twinx()
        lines += beside.plot(
            result.history.iteration[known], result.history.objective[known], "k:", label="objective"
        )
        beside.set_ylabel("objective")
    if lines:
        ax.legend(lines, [line.get_label() for line in lines])
    return ax
