"""The summary of the runs, and the tables that set it beside the paper's."""

import csv
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from .study import HARDER, LITERAL, TABLED, Task

ROOT = Path(__file__).parents[2]
KEYS = ("study", "size", "level", "method")
FIGURES = ("runs", "error", "error_deviation", "refit", "seconds")
Summary = dict[tuple[str, int, float, str], dict[str, float]]


def summarize(results: dict[Task, dict[str, Any]]) -> Summary:
    """Errors are averaged as in the paper, by their root mean square."""
    groups = defaultdict(list)
    for task, result in results.items():
        if "seconds" in result:
            groups[task.study, task.size, task.level, task.method].append(result)
    summary = {}
    for key, runs in groups.items():
        figures = {"error_deviation": np.std([run["error"] for run in runs])}
        figures["seconds"] = np.mean([run["seconds"] for run in runs])
        for name in runs[0].keys() & {"error", "refit"}:
            figures[name] = np.sqrt(np.mean([run[name] ** 2 for run in runs]))
        summary[key] = {"runs": len(runs)} | {name: float(f"{value:.4g}") for name, value in figures.items()}
    return summary


def write(summary: Summary, path: Path) -> None:
    with path.open("w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(KEYS + FIGURES)
        table.writerows([*key, *(figures.get(name) for name in FIGURES)] for key, figures in summary.items())


def read(path: Path) -> Summary:
    with path.open(newline="") as file:
        return {
            (row["study"], int(row["size"]), float(row["level"]), row["method"]): {
                name: float(row[name]) for name in FIGURES if row.get(name)
            }
            for row in csv.DictReader(file)
        }


def tables(summary: Summary) -> dict[str, str]:
    """Markdown, by name: one for the smallest and one for the largest size of each study."""
    printed, result = read(ROOT / "data/paper_printed.csv"), {}
    for study in (*TABLED, "phantom"):
        sizes = sorted({key[1] for key in summary if key[0] == study})
        for size in dict.fromkeys((sizes[0], sizes[-1])):
            keys = [key for key in summary if key[:2] == (study, size)]
            if study == "phantom":
                columns = {"error": "Error", "seconds": "Seconds"}
            else:
                keys = sorted(
                    (key for key in keys if key[2] in (*TABLED[study], HARDER)), key=lambda key: key[2]
                )
                columns = {
                    "runs": "Runs",
                    "error": "Error",
                    "refit": "With least squares",
                    "seconds": "Seconds",
                }
            lines = [["Lines" if study == "phantom" else "Index", "Method", *columns.values()]]
            lines.append(["---"] * len(lines[0]))
            for key in keys:
                theirs = printed.get((*key[:3], "CSP" if key[3] == LITERAL else key[3]), {})
                lines.append(
                    [f"{key[2]:g}", key[3], *(_cell(name, summary[key], theirs) for name in columns)]
                )
            result[f"{study} {size}"] = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return result


def _cell(name: str, ours: dict[str, float], theirs: dict[str, float]) -> str:
    value = ours[name]
    text = f"{value:.0f}" if name == "runs" else f"{value:.2f}" if value >= 1 else f"{value:.3f}"
    return f"{text} ({theirs[name]:.2f})" if name in theirs else text


def filled(page: str, summary: Summary) -> str:
    """`page` with each table renewed after its comment, such as ``<!-- dft 512 -->``."""
    for name, table in tables(summary).items():
        page = re.sub(rf"(<!-- {name} -->\n\n)(\|.*\n)*", rf"\g<1>{table}\n", page)
    return page
