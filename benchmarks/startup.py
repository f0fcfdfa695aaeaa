"""How long a new process takes to import, and to run the demo: `python -m benchmarks.startup`."""

import statistics
import subprocess
import sys
import time

from benchmarks.harness import machine, markdown

RUNS = 5
PAIRS = [
    (["-c", "import structgm"], ["-c", "import scipy.linalg"]),
    (["-m", "structgm", "demo"], ["-c", "import cvxpy, numba"]),
]


def seconds(arguments):
    """The median of several runs, after one that fills the caches."""
    times = []
    for _ in range(RUNS + 1):
        started = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        times.append(time.perf_counter() - started)
    return statistics.median(times[1:])


if __name__ == "__main__":
    rows = []
    for ours, theirs in PAIRS:
        a, b = seconds(ours), seconds(theirs)
        rows.append([f"`{ours[-1]}`", f"{a:.3f}", f"`{theirs[-1]}`", f"{b:.3f}", f"{a / b:.2f}"])
    print(
        machine("cvxpy"),
        markdown(["Work", "Seconds", "Beside", "Seconds", "Ratio"], rows),
        sep="\n\n",
    )
