"""The experiments as a list of small tasks, whose results are kept as they come."""

import functools
import json
import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from cfpimaging import cs

from . import problems
from .methods import METHODS, bayesian, gradient_projection

LITERAL = "CSP, literal"
#: The recovery indices of the paper's tables.
TABLED = {"synthetic": (0.1, 0.6), "dft": (0.2, 0.8)}
#: A DFT problem that is about as hard as the paper reports its index 0.8 to be.
HARDER = 2.0
BCS_STEPS_ON_PHANTOM = 1500


class Task(NamedTuple):
    study: str
    size: int  # the rows, or the phantom's side
    level: float  # the recovery index, or the phantom's lines
    run: int
    method: str


class Plan(NamedTuple):
    #: For each number of rows: the runs at the tabled indices, at the others, and of the literal schedule.
    synthetic: dict[int, tuple[int, int, int]]
    dft: dict[int, tuple[int, int, int]]
    variants: int
    phantom: int


FULL = Plan(
    {512: (50, 50, 20), 1024: (10, 10, 0), 2048: (3, 3, 0), 3072: (10, 2, 1)},
    {512: (50, 50, 10), 1024: (6, 6, 0), 2048: (6, 2, 3)},
    2048,
    128,
)
QUICK = Plan({64: (2, 1, 0)}, {128: (1, 0, 0)}, 64, 16)


def with_runs(plan: Plan, runs: int) -> Plan:
    return plan._replace(**{study: dict.fromkeys(getattr(plan, study), (runs,) * 3) for study in TABLED})


def tasks(plan: Plan) -> Iterator[Task]:
    for study, levels in (("synthetic", np.arange(1, 8) / 10), ("dft", (0.1, 0.2, 0.4, 0.6, 0.8, HARDER))):
        sizes = getattr(plan, study)
        for size, (tabled, others, literal) in sizes.items():
            smallest = size == min(sizes)
            # Like the paper, we run LARS and basis pursuit on the smallest synthetic problem only.
            names = [name for name in METHODS if name not in ("LARS", "BP") or (smallest and study != "dft")]
            for run in range(max(tabled, others)):
                for level in levels if smallest else (level for level in levels if level != HARDER):
                    runs = (tabled, literal) if level in TABLED[study] else (others, 0)
                    for name in names:
                        if run < runs[name == LITERAL]:
                            yield Task(study, size, float(level), run, name)
    yield from (Task("variants", plan.variants, 0.3, 0, schedule) for schedule in ("safe", "paper"))
    yield from (Task("picture", min(plan.dft), 0.6, 0, study) for study in TABLED)
    for lines in (plan.phantom // 2, plan.phantom // 4):
        yield from (Task("phantom", plan.phantom, lines, 0, name) for name in ("CSP", "GPSR", "BCS"))


def load(path: Path) -> dict[Task, dict[str, Any]]:
    """The results so far. A line that an interruption cut short is left out, and so is run again."""
    results = {}
    for line in path.read_text().splitlines() if path.exists() else []:
        try:
            task, result = json.loads(line)
        except ValueError:
            continue
        results[Task(*task)] = result
    return results


def run(plan: Plan, path: Path, seconds: float = math.inf) -> dict[Task, dict[str, Any]] | None:
    """Do what is left of the plan. Returns all its results, or None if `seconds` ran out first."""
    deadline, results, wanted = time.monotonic() + seconds, load(path), list(tasks(plan))
    left = [task for task in wanted if task not in results]
    with threadpool_limits(1), path.open("a") as file:
        for task in tqdm(left, initial=len(wanted) - len(left), total=len(wanted), disable=None):
            _warm_up()
            results[task] = _EXPERIMENTS[task.study](task)
            print("\n" + json.dumps([task, results[task]]), end="", file=file, flush=True)
            if time.monotonic() > deadline and task != left[-1]:
                print(
                    f"{sum(each in results for each in wanted)} of {len(wanted)} done; run it again to go on."
                )
                return None
    return {task: results[task] for task in wanted}


@functools.cache
def _warm_up() -> None:
    """Keep the loading of compiled kernels out of the times."""
    for name in METHODS.keys() - {LITERAL}:
        METHODS[name](problems.synthetic(64, 0.3, 0))


@functools.lru_cache(maxsize=1)
def _problem(study: str, size: int, level: float, run: int) -> problems.Problem:
    problem = getattr(problems, study)(size, level, run)
    problem.A.T @ problem.y  # plans the FFTs
    problem.A @ problem.truth
    return problem


def _timed(method: Callable[..., np.ndarray], *arguments: Any) -> tuple[np.ndarray, float]:
    start = time.process_time()
    return method(*arguments), time.process_time() - start


def _compare(task: Task) -> dict[str, Any]:
    p = _problem(*task[:4])
    x, seconds = _timed(METHODS[task.method], p)
    return {
        "error": p.error(x),
        "refit": p.error(cs.refit(p.A, p.y, x, p.support_size).x),
        "seconds": seconds,
    }


def _variants(task: Task) -> dict[str, Any]:
    """The error after every iteration of each variant."""
    p, curves = _problem("synthetic", *task[1:4]), {}
    variants = {
        "CSP": functools.partial(cs.csp, max_iter=200),
        "CSP-SSP": functools.partial(cs.csp_ssp, max_iter=150, ssp_iterations=50),
        "Gauss-CSP": functools.partial(cs.gauss_csp, support_size=p.support_size, max_iter=150),
        "alternating": functools.partial(cs.alternating_gauss_csp, support_size=p.support_size, max_iter=200),
    }
    for name, method in variants.items():
        errors = curves[name] = []
        result = method(
            p.A, p.y, schedule=task.method, min_change=0, callback=lambda s, e=errors: e.append(p.error(s.x))
        )
        errors.append(p.error(result.x))
    return curves


def _picture(task: Task) -> dict[str, Any]:
    p = _problem(task.method, *task[1:4])
    x, shown = cs.csp(p.A, p.y).x, np.real if p.noise else np.abs
    return {
        "truth": shown(p.truth).tolist(),
        "x": shown(x).tolist(),
        "error": cs.normalized_error(x, p.truth),
    }


def _phantom(task: Task) -> dict[str, Any]:
    p = problems.phantom(task.size, int(task.level))
    if task.method == "GPSR":  # with the best of four weights
        trials = [_timed(gradient_projection, p, setting) for setting in (0.1, 0.3, 1, 3)]
        x, seconds = min(trials, key=lambda trial: p.error(trial[0]))
    else:
        x, seconds = (
            _timed(bayesian, p, 1, BCS_STEPS_ON_PHANTOM)
            if task.method == "BCS"
            else _timed(METHODS["CSP"], p)
        )
    return {"x": x.real.round(3).tolist(), "error": p.error(x), "seconds": seconds}


_EXPERIMENTS = {
    "synthetic": _compare,
    "dft": _compare,
    "variants": _variants,
    "picture": _picture,
    "phantom": _phantom,
}
