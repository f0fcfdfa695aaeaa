"""The F1 scores of Table I in Tugnait, "On high-dimensional graph learning under total positivity".

    python -m benchmarks.paper_precision [--runs 100]

As in the paper, each method's weight is the one with the best F1 at n = 200, and λ then falls as
1/√n. The paper gives neither its weights nor its grid. Ours are chosen on separate draws.
"""

import argparse
from collections.abc import Callable, Iterable

import numpy as np

import structgm as sg
from benchmarks.harness import markdown
from structgm_backends.arrays import Array

P = 100
SIZES = (50, 100, 200, 400, 2000)
TUNING_SIZE = 200
TUNING_SEEDS = range(10_000, 10_005)
GRID = np.geomspace(1e-3, 1e2, 21)
# The paper counts smaller weights of the smooth-signal graph as zeros.
SMALLEST_WEIGHT = 1e-4


def lasso(data: Array, lam: float, adaptive: bool = False) -> Array:
    return sg.mtp2(data, lam * np.sqrt(TUNING_SIZE / len(data)), adaptive).solve().estimate


def smooth(data: Array, beta: float) -> Array:
    W = sg.Couplings(P)
    fit = sg.minimize(sg.smoothness(W, data) + beta / 2 * sg.ridge(W)).solve()
    return fit.estimate > SMALLEST_WEIGHT


GRAPHS = {"Chain": sg.chain, "Erdős-Rényi": sg.erdos_renyi}
METHODS: dict[str, Callable[[Array, float], Array]] = {
    "adaptive lasso": lambda data, lam: lasso(data, lam, adaptive=True),
    "lasso": lasso,
    "smooth signals": smooth,
}
# The paper's GGL baseline is the constrained lasso itself, solved by another program.
PUBLISHED = {
    ("Chain", "adaptive lasso"): {"paper": (0.9851, 0.9977, 0.9999, 1, 1)},
    ("Chain", "lasso"): {
        "paper": (0.4058, 0.4353, 0.4630, 0.4921, 0.5681),
        "paper, GGL": (0.6727, 0.6753, 0.6715, 0.6760, 0.6758),
    },
    ("Chain", "smooth signals"): {"paper": (0.2631, 0.2656, 0.2753, 0.2770, 0.2941)},
    ("Erdős-Rényi", "adaptive lasso"): {"paper": (0.7165, 0.8756, 0.9584, 0.9859, 0.9991)},
    ("Erdős-Rényi", "lasso"): {
        "paper": (0.2363, 0.2462, 0.2585, 0.2745, 0.3119),
        "paper, GGL": (0.4609, 0.4901, 0.4984, 0.5032, 0.4927),
    },
    ("Erdős-Rényi", "smooth signals"): {"paper": (0.1363, 0.1420, 0.1491, 0.1666, 0.1586)},
}


def mean_f1(graph: str, method: str, weight: float, n: int, seeds: Iterable[int]) -> float:
    scores = []
    for seed in seeds:
        truth = GRAPHS[graph](P, seed=seed)
        scores.append(
            sg.edge_f1(METHODS[method](sg.sample_gaussian(truth, n, seed), weight), truth)
        )
    return float(np.mean(scores))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=100, help="draws of each graph and size")
    seeds, rows = range(parser.parse_args().runs), []
    for (graph, method), published in PUBLISHED.items():
        tuning = np.array([mean_f1(graph, method, w, TUNING_SIZE, TUNING_SEEDS) for w in GRID])
        best = GRID[tuning == tuning.max()]
        weight = best[len(best) // 2]
        found = [mean_f1(graph, method, weight, n, seeds) for n in SIZES]
        for source, scores in {f"ours, weight {weight:.2g}": found, **published}.items():
            rows.append([graph, method, source, *(f"{score:.4f}" for score in scores)])
    print(markdown(["Graph", "Method", "Source", *(f"n = {n}" for n in SIZES)], rows))


if __name__ == "__main__":
    main()
