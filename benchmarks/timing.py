"""How every race is timed and printed."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any


def race(entrants: dict[str, Callable[[], Any]], repeats: int = 5) -> dict[str, tuple[float, Any]]:
    """The median warm seconds and the last result of each entrant. They take turns, so drift hits all."""
    results = {name: run() for name, run in entrants.items()}
    seconds: dict[str, list[float]] = {name: [] for name in entrants}
    for _ in range(repeats):
        for name, run in entrants.items():
            # Thread pools spin for a while after their work, and would rob the next entrant of a core.
            time.sleep(0.15)
            # A core is slow for some milliseconds after the pause, so short runs are averaged over 0.1 s.
            start, count, elapsed = time.perf_counter(), 0, 0.0
            while elapsed < 0.1:
                results[name] = run()
                count, elapsed = count + 1, time.perf_counter() - start
            seconds[name].append(elapsed / count)
    return {name: (statistics.median(seconds[name]), results[name]) for name in entrants}


def report(title: str, rows: dict[str, tuple[float, str]]) -> None:
    """Print {name: (seconds, accuracy reached)} as a Markdown table. The first row is ours."""
    ours = next(iter(rows.values()))[0]
    print(f"\n### {title}\n\n| | Time | Time / ours | Reached |\n|---|---|---|---|")
    for name, (seconds, reached) in rows.items():
        shown = f"{seconds:.2f} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"
        print(f"| {name} | {shown} | {seconds / ours:.2f} | {reached} |", flush=True)


def in_fresh_process(code: str) -> tuple[float, float, str]:
    """Seconds, peak megabytes and printed output of Python `code` run in a new process (Linux)."""
    # ru_maxrss would carry over the parent's peak.
    peak = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    start = time.perf_counter()
    run = subprocess.run([sys.executable, "-c", code + peak], stdout=subprocess.PIPE, text=True, check=True)
    *output, kilobytes = run.stdout.splitlines()
    return time.perf_counter() - start, int(kilobytes) / 1024, "\n".join(output)
