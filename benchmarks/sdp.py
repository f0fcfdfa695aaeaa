"""Semidefinite programs against CSDP, and against CVXPY with SCS.

`python -m benchmarks.sdp [csdp] [scs] [large]` runs the parts named, or all of them.
"""

import math
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import structgm as sg
from benchmarks.harness import (
    DATA,
    Contender,
    Missing,
    Timed,
    machine,
    markdown,
    race,
    speedup,
    table,
)
from structgm.checking.scorer import worst_violation
from structgm.problem import Problem

GRAPHS = ("G1", "G11", "G14")
GENERAL = ("theta2", "gpp100", "qap5", "truss4")
TOLERANCES = (1e-6, 1e-7, 1e-8)
SCS_SECONDS = 5.0
QUICK_SECONDS = 1.0
LARGE_ROWS, LARGE_DEGREE = 20_000, 20


def error_of(problem: Problem) -> Callable[[Any], float]:
    """A point's worst violation, or its relative distance from an optimum proved to 1e-8."""
    declaration, best = problem._declaration(), problem.solve(tol=1e-8)
    if best.status != "optimal":
        raise RuntimeError(best.message)

    def error(values: Any) -> float:
        apart = abs(declaration.sign * declaration.value(values) - best.value)
        return max(apart / max(1.0, abs(best.value)), worst_violation(declaration, values)[0])

    return error


def ours(problem: Problem) -> Contender:
    """A whole solve, with its proof and its scoring."""

    def run(tol: float) -> Any:
        fit = problem.solve(tol=tol)
        if fit.status != "optimal":
            raise RuntimeError(fit.message)
        return fit._values

    return Contender("structgm", run, TOLERANCES)


def csdp(problem: Problem) -> Contender:
    """The program on a file of one block, with its three tolerances set alike."""
    (X,) = problem.variables

    def run(tol: float) -> Timed:
        if shutil.which("csdp") is None:
            raise Missing("needs the program csdp")
        with tempfile.TemporaryDirectory() as folder:
            sg.write_sdpa(problem, Path(folder, "in.dat-s"))
            Path(folder, "param.csdp").write_text(f"axtol={tol}\natytol={tol}\nobjtol={tol}\n")
            started = time.perf_counter()
            subprocess.run(["csdp", "in.dat-s", "out"], cwd=folder, capture_output=True, check=True)
            seconds = time.perf_counter() - started
            entries = np.loadtxt(Path(folder, "out"), skiprows=1)
        _, _, i, j, value = entries[entries[:, 0] == 2].T
        matrix = np.zeros(X.shape)
        i, j = i.astype(int) - 1, j.astype(int) - 1
        matrix[i, j] = matrix[j, i] = value
        return Timed({X: matrix}, seconds)

    return Contender("CSDP", run, TOLERANCES)


def scs(problem: Problem) -> Contender:
    """CVXPY's `solve`, which includes its compilation."""

    def run(tol: float) -> Timed:
        compiled = problem.to_cvxpy()
        started = time.perf_counter()
        compiled.solve("SCS", eps=tol, time_limit_secs=SCS_SECONDS)
        seconds = time.perf_counter() - started
        found = {variable.name(): variable.value for variable in compiled.variables()}
        return Timed({variable: found[variable.name] for variable in problem.variables}, seconds)

    return Contender("CVXPY with SCS", run, (1e-5, *TOLERANCES))


def max_cut_sdp(W: sparse.sparray) -> Problem:
    """tr(LX)/4 with a unit diagonal, for the Laplacian L of these edges, each listed once."""
    both = sparse.csr_array(W + W.T)
    X = sg.PSD(both.shape[0])
    return sg.maximize(sg.trace((sparse.diags_array(both.sum(axis=1)) - both) / 4, X), X.diag == 1)


def gset(name: str) -> Problem:
    """The relaxation of a Gset graph."""
    path = DATA / "ising" / "gset" / f"{name}.txt"
    n = int(path.read_text().split(maxsplit=1)[0])
    i, j, w = np.loadtxt(path, skiprows=1).T
    return max_cut_sdp(sparse.coo_array((w, (i.astype(int) - 1, j.astype(int) - 1)), (n, n)))


def sdplib(name: str) -> Problem:
    """A problem of SDPLIB."""
    return sg.read_problem(DATA / "ising" / "sdplib" / f"{name}.dat-s")


def compare(problems: dict[str, Problem], peer: Callable[[Problem], Contender]) -> str:
    """The table of one race, and its mean ratio. A slow peer is timed once."""
    results = []
    for name, problem in problems.items():
        error = error_of(problem)
        results += race(name, [ours(problem)], error)
        once = race(name, [peer(problem)], error, repeats=0)
        quick = (once[0].seconds or math.inf) < QUICK_SECONDS
        results += race(name, [peer(problem)], error) if quick else once
    return f"{table(results)}\n\nGeometric mean: {speedup(results, results[1].name)}"


def large() -> str:
    """Single runs on the largest Gset graphs, and on a random graph whose factor fills in."""
    i, j = np.random.default_rng(0).integers(LARGE_ROWS, size=(2, LARGE_ROWS * LARGE_DEGREE // 2))
    random = sparse.coo_array((np.ones(len(i)), (i, j)), (LARGE_ROWS, LARGE_ROWS))
    problems = {name: gset(name) for name in ("G22", "G55", "G70", "G81")}
    problems[f"random, degree {LARGE_DEGREE}"] = max_cut_sdp(random)
    rows = []
    for name, problem in problems.items():
        fit = problem.solve()
        n, rank = fit.factor.shape
        rows.append([name, n, rank, fit.status, f"{fit.value:.3f}", f"{fit.seconds:.3g}"])
    return markdown(["Graph", "Nodes", "Columns of V", "Status", "Value", "Seconds"], rows)


PARTS: dict[str, Callable[[], str]] = {
    "csdp": lambda: compare({name: gset(name) for name in GRAPHS}, csdp),
    "scs": lambda: "\n\n".join(
        compare({name: sdplib(name) for name in names}, scs) for names in (["mcp250-1"], GENERAL)
    ),
    "large": large,
}


def main(parts: list[str] | None = None) -> None:
    """Print the tables."""
    print(machine("cvxpy", "scs"))
    for part in parts or PARTS:
        print(f"\n{PARTS[part]()}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
