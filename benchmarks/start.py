"""How soon the command answers, with and without its caches."""

import os
import statistics
import subprocess
import sys
import tempfile
import time


def seconds(arguments, folder):
    caches = {"NUMBA_CACHE_DIR": f"{folder}/numba", "CFPIMAGING_CACHE": f"{folder}/fftw"}
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "cfpimaging", *arguments],
        env=os.environ | caches,
        check=True,
        capture_output=True,
    )
    return time.perf_counter() - start


def main():
    with tempfile.TemporaryDirectory() as folder:
        times = [seconds(["demo", "-o", f"{folder}/{run}.png"], folder) for run in range(4)]
        rows = {
            "cfpimaging --help": statistics.median(seconds(["--help"], folder) for _ in range(5)),
            "cfpimaging demo, first run": times[0],
            "cfpimaging demo, kernels cached": statistics.median(times[1:]),
        }
    print("\n### Start-up\n\n| Command | Time |\n|---|---|")
    for name, value in rows.items():
        print(f"| {name} | {value:.2f} s |")


if __name__ == "__main__":
    main()
