"""The one course: survey, correct, fit each part, diagnose, join."""

import contextlib
import itertools
from collections.abc import Callable, Generator, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._core.blas import one_blas_thread
from .._core.workers import Callback, completed
from ..engine import Result
from ._scan import Scan, named
from ._stack import Plan, Probe, Stack, attempt

_CANDIDATES = 9  # slices that are read to choose the probes from: three for each


def reconstructed(scan: Scan) -> Result:
    return _with_findings(scan)[0]


def _with_findings(scan: Scan) -> tuple[Result, dict[str, Any]]:
    """Those of the shared corrections."""
    shared = [name for name, step in named(scan._steps, scan.options).items() if step.shared]
    with one_blas_thread():
        scan = scan._corrected()
        scan._findings = {name: scan._findings[name] for name in shared}  # the others may be large
        parts = scan._parts()
        result = scan._fitted() if parts is None else in_parts(parts, scan.options.get("client"))
        del parts  # they may hold a copy of the data
        return scan._finished(result), scan._findings


def in_parts(stack: Stack, client: Any = None) -> Result:
    """One result for all of `stack`."""
    plan, probes = survey(stack)
    size, done = stack.thickness(plan), {}
    if size == len(probes) == 1 and not stack.is_solid:  # a lone probe has agreed with itself
        done[stack.slices.index(probes[0].number)] = probes[0].result
    starts = [start for start in range(0, len(stack.slices), size) if start not in done]
    with contextlib.closing(solved(stack, plan, starts, size, client)) as ended:
        return stack.joined(itertools.chain(done.items(), ((start, own) for start, (own,) in ended)), plan)


def survey(stack: Stack, client: Any = None, fewest: int = 0) -> tuple[Plan, list[Probe]]:
    """What all parts of `stack` will share, and the probes that it was found on."""
    plan, probes = stack.outlined(), []
    if count := max(stack.probes(plan), fewest):
        places, piece = _ranked(stack, client), partial(stack.probe, plan=plan)
        tasks = _first(count, places, piece, partial(_probe, plan), client)
        probes = list(tasks.values())
    return stack.agreed(plan, probes), probes


def solved(
    stack: Stack,
    plan: Plan,
    starts: Sequence[int],
    size: int,
    client: Any = None,
    work: Callable[..., Any] | None = None,
) -> Generator[tuple[int, Any], None, None]:
    """Solve the pieces of `size` slices at `starts`. Yields each start and its results, as they end.

    `work` takes the place of `results_of`.
    """
    tasks = (partial(work or results_of, stack.cut(start, start + size, plan), plan) for start in starts)
    at_once = 1 if stack.is_solid else max(len(starts), 1)
    with contextlib.closing(completed(tasks, at_once, client)) as ended:
        yield from ((starts[position], results) for position, results in ended)


def results_of(stack: Stack, plan: Plan, stop: Callback) -> list[Result]:
    """Those of all parts, at the shared strength."""
    options = stack.options
    if (strength := plan["shared"].get("strength")) is not None and options.get("radius") is None:
        noise = None if np.isscalar(options["noise"]) else options["noise"]  # a noise scan still whitens
        stack = stack.but(strength=strength, noise=noise)
    return [reconstructed(scan) for scan in _watched(stack, stop).scans(plan)]


def _watched(stack: Stack, stop: Callback) -> Stack:
    """With a callback that hears `stop` too."""
    own = stack.options["callback"]
    if own is None or stop is None:
        return stack.but(callback=own or stop)
    return stack.but(callback=lambda state: own(state) or stop(state))


def _probe(plan: Plan, stack: Stack, stop: Callback) -> Probe:
    result, findings = _with_findings(next(_watched(stack, stop).scans(plan)))
    if result.interrupted:
        raise KeyboardInterrupt
    return Probe(stack.slices[0], result, findings)


def _first(
    count: int, places: list[int], piece: Callable[[int], Stack], work: Callable[..., Any], client: Any
) -> dict[int, Any]:
    """`work` on the pieces at the first `count` `places` where it succeeds. If it never does, the error."""
    found: dict[int, Any] = {}
    errors: list[Exception] = []
    while len(found) < count and (untried := places[len(found) + len(errors) :]):
        batch = untried[: count - len(found)]
        tasks = (partial(attempt, work, piece(place)) for place in batch)
        # In this process one at a time, on all cores: a search hears Ctrl-C only in the main thread.
        for position, value in sorted(completed(tasks, 1, client), key=lambda item: item[0]):
            if isinstance(value, Exception):
                errors.append(value)
            else:
                found[batch[position]] = value
    if not found:
        raise errors[0]
    return found


def _signal(stack: Stack, stop: Callback) -> float:
    return stack.signal()


def _well_filled(signals: list[float]) -> float:
    """The signal from which a slice is worth probing.

    It is half of the third strongest, so that one slice of wild values cannot set it; of few slices, half of
    the strongest.
    """
    return sorted(signals)[-3 if len(signals) >= _CANDIDATES else -1] / 2


def _spread(places: Sequence[int], count: int) -> list[int]:
    """The middle of each of `count` equal parts of `places`."""
    return [places[(2 * part + 1) * len(places) // (2 * count)] for part in range(count)]


def _ranked(stack: Stack, client: Any) -> list[int]:
    """Slices worth probing, best first: well filled and far apart. Air says nothing of centre or strength."""
    if (place := stack.best_place()) is not None:
        return [place]
    filled = list(range(len(stack.slices)))
    if len(filled) > _CANDIDATES and (outline := stack.outline()) is not None and outline.any():
        filled = np.flatnonzero(outline >= _well_filled(outline[outline > 0].tolist())).tolist()
    places = sorted(set(_spread(filled, _CANDIDATES)))
    signals = _first(len(places), places, lambda place: stack.cut(place, place + 1), _signal, client)
    strongest = sorted(signals, key=lambda place: -signals[place])
    if len(stack.slices) < _CANDIDATES:  # they lie close together in any case
        return strongest
    least = _well_filled(list(signals.values()))
    low, middle, high = _spread([place for place in signals if signals[place] >= least], 3)
    return list(dict.fromkeys([middle, low, high, *strongest]))
