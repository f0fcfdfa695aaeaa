"""The reduced path problem's gradient and bound, and the proximal step on its rows."""

import numpy as np
import pytest

from structgm_backends.driver import Goal, drive
from structgm_backends.palm import paths as palm
from structgm_backends.palm import paths_rows
from structgm_backends.problems.paths import PathProblem


def problem_of(n, least, weight=0.0, seed=0, top=20.0):
    rng = np.random.default_rng(seed)
    q = np.linalg.qr(rng.normal(size=(n, n)))[0]
    gram = (q * np.geomspace(least, top * least, n)) @ q.T
    off = ~np.eye(n, dtype=bool)
    lower = np.where(off, rng.choice([-np.inf, -0.1, 0.0], (n, n)), 0.0)
    upper = np.where(off, rng.choice([np.inf, 0.2], (n, n)), 0.0)
    return PathProblem(gram, np.linalg.cholesky(gram), weight * off, lower, upper)


@pytest.mark.parametrize("least", [0.2, 5.0, 1e6], ids=["loose", "tight", "huge"])
def test_gradient_matches_finite_differences(least):
    problem, rng = problem_of(6, least), np.random.default_rng(1)
    paths, direction = 0.1 * rng.normal(size=(2, 6, 6))
    slope = (
        problem.value(paths + 1e-6 * direction) - problem.value(paths - 1e-6 * direction)
    ) / 2e-6
    assert -np.vdot(problem.gradient(paths), direction) == pytest.approx(slope, rel=1e-6)


def test_no_dual_point_bounds_above_the_optimum():
    problem, rng, goal = problem_of(5, 0.5, 0.3), np.random.default_rng(2), Goal(1e-10)
    best = drive(palm.solve(problem, goal), goal).best
    for size in np.geomspace(1e-6, 10, 100):
        paths = problem.feasible_start(size * rng.normal(size=(5, 5)))
        assert problem.score(paths, best.dual + size * rng.normal(size=(5, 5))).bound <= best.value


def test_sweeps_by_blocks_reach_the_same_optimum_as_sweeps_by_rows(monkeypatch):
    problem, goal = problem_of(30, 1.0, 0.05), Goal(1e-12)
    by_rows = drive(palm.solve(problem, goal), goal)
    monkeypatch.setattr(paths_rows, "_BLOCK", 7)
    monkeypatch.delattr(paths_rows, "_solve_each_row")
    by_blocks = drive(palm.solve(problem, goal), goal)
    assert by_blocks.reason == by_rows.reason == "optimal"
    np.testing.assert_allclose(by_blocks.best.point, by_rows.best.point, atol=1e-5)


@pytest.mark.parametrize("condition", [1e2, 1e5, 1e8])
def test_steps_do_not_grow_with_the_condition_number(condition):
    goal = Goal()
    outcome = drive(palm.solve(problem_of(15, 1.0, 1.0, top=condition), goal), goal)
    assert outcome.reason == "optimal"
    assert outcome.iterations <= 15
