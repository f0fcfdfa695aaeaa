"""Table 5.1 of Krechetov's thesis, and its mixed states: `python -m benchmarks.paper_control`."""

import warnings

import numpy as np

import structgm as sg
from benchmarks.control import FIELD, MARGIN, seattle
from benchmarks.harness import markdown

PUBLISHED = {1: 41.69, 2: 43.62, 3: 44.30, 4: 44.56}
NODES, SAMPLES = 20, 500


def costs(J, seeds, cost):
    rough, exact = (
        sg.prevention(J, FIELD, seeds, MARGIN, flag, cost).solve() for flag in (False, True)
    )
    spreading = f"{len(rough.safety.spreading):,} of {rough.safety.tested:,}"
    known = f"{PUBLISHED[seeds]:.2f}" if cost == "l1" else ""
    return [cost, seeds, known, f"{rough.value:.6f}", spreading, f"{exact.value:.6f}"]


def mixed_share(edges, random):
    """The thesis gives no distributions. Here J is uniform on (0, 1) and h on (-1, 0)."""
    i, j = np.array(np.triu_indices(NODES, 1))[
        :, random.permutation(NODES * (NODES - 1) // 2)[:edges]
    ]
    mixed = 0
    for _ in range(SAMPLES):
        J = np.zeros((NODES, NODES))
        J[i, j] = J[j, i] = random.random(edges)
        mixed += sg.outbreak(J, -random.random(NODES), [random.integers(NODES)]).outcome == "mixed"
    return f"{mixed / SAMPLES:.1%}"


def main():
    warnings.filterwarnings("ignore", "the two-mode answer")
    header = ["Cost", "Seeds", "Published", "Two-mode", "Seed sets that still spread", "Exact"]
    rows = [costs(seattle(), seeds, cost) for cost in ("l1", "l2") for seeds in PUBLISHED]
    print(markdown(header, rows), end="\n\n")
    random, counts = np.random.default_rng(0), (20, 40, 60, 80, 120, 190)
    shares = [mixed_share(edges, random) for edges in counts]
    print(markdown(["Edges", *map(str, counts)], [["Mixed states", *shares]]))


if __name__ == "__main__":
    main()
