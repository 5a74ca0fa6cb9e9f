"""Rerun every table and figure of Carmi and Gurfil's paper. An interrupted study goes on where it stood."""

import argparse
import math
from pathlib import Path

from . import figures, study, tables


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny problems, to see that everything runs")
    parser.add_argument("--runs", type=int, help="runs for every size and index; the paper has 50")
    parser.add_argument("--seconds", type=float, default=math.inf, help="pause after about this long")
    parser.add_argument("--out", type=Path, help="folder for runs, summary and plots; empty it to start anew")
    parser.add_argument("--publish", action="store_true", help="renew data/ and docs/ from the full study")
    options = parser.parse_args(arguments)
    if options.quick and options.publish:
        parser.error("--publish needs the full study, not --quick")
    if options.runs is not None and options.runs < 1:
        parser.error(f"--runs must be at least 1, got {options.runs}")
    plan = study.QUICK if options.quick else study.FULL
    folder = options.out or tables.ROOT / "benchmarks/results" / ("paper-quick" if options.quick else "paper")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        results = study.run(
            study.with_runs(plan, options.runs) if options.runs else plan,
            folder / "runs.jsonl",
            options.seconds,
        )
    except KeyboardInterrupt:
        parser.exit(130, "Interrupted; run it again to go on.\n")
    if results is None:
        return
    summary = tables.summarize(results)
    tables.write(summary, folder / "summary.csv")
    figures.draw_all(results, summary, folder)
    for name, table in tables.tables(summary).items():
        print(f"\n### {name} (the paper's figures in brackets)\n\n{table}")
    print(f"\nThe summary and the plots are in {folder}.")
    if options.publish:
        tables.write(summary, tables.ROOT / "data/paper_reproduced.csv")
        figures.draw_all(results, summary, tables.ROOT / "docs/images")
        page = tables.ROOT / "docs/paper.md"
        page.write_text(tables.filled(page.read_text("utf-8"), summary), "utf-8")


if __name__ == "__main__":
    main()
