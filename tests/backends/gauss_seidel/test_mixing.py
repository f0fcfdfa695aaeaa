"""The mixing method against closed forms and CVXPY, with eigenvalues as the proof."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from structgm_backends.driver import Goal, drive
from structgm_backends.gauss_seidel import mixing


def run(C, prove=None, start=None, **limits):
    def by_eigenvalues(y):
        return np.linalg.eigvalsh(C - np.diag(y))[0] > 0

    goal = Goal(**limits)
    return drive(mixing.solve(sparse.csr_array(C), goal, prove or by_eigenvalues, 0, start), goal)


def random_cost(n, seed):
    upper = np.triu(np.random.default_rng(seed).standard_normal((n, n)), 1)
    return upper + upper.T


def reference(C):
    X = cp.Variable(C.shape, PSD=True)
    problem = cp.Problem(cp.Minimize(cp.trace(C @ X)), [cp.diag(X) == 1])
    return problem.solve(cp.SCS, eps=1e-10)


@pytest.mark.parametrize("scale", [1.0, 1e170])
@pytest.mark.parametrize("n", [3, 5, 41])
def test_an_odd_cycle_has_its_closed_form(n, scale):
    step = np.roll(np.eye(n), 1, axis=0)
    outcome = run(scale * (step + step.T))
    assert outcome.reason == "optimal"
    assert outcome.best.value == pytest.approx(-2 * scale * n * np.cos(np.pi / n), rel=1e-6)


@pytest.mark.parametrize("max_iter", [0, 1, 2, None])
def test_the_optimum_lies_between_bound_and_value_wherever_it_stops(max_iter):
    C = random_cost(25, 1)
    best = run(C, max_iter=max_iter).best
    assert best.bound - 1e-6 <= reference(C) <= best.value + 1e-6
    assert np.sum(best.point * (C @ best.point)) == pytest.approx(best.value)
    np.testing.assert_allclose(np.linalg.norm(best.point, axis=1), 1)


def test_the_rank_grows_until_the_optimum_fits():
    # The only optimum is the Gram matrix of these rows, which has rank 12.
    rows = mixing.unit_rows(np.random.default_rng(0).standard_normal((120, 12)))
    C = np.eye(120) - rows @ np.linalg.pinv(rows)
    outcome = run(C - np.diag(C.diagonal()), tol=1e-9)
    assert outcome.reason == "optimal"
    np.testing.assert_allclose(outcome.best.point @ outcome.best.point.T, rows @ rows.T, atol=1e-2)


def test_a_start_at_a_saddle_point_is_left():
    outcome = run(np.ones((6, 6)) - np.eye(6), start=np.ones((6, 1)))
    assert outcome.reason == "optimal"
    assert outcome.best.value == pytest.approx(-6, rel=1e-6)


def test_without_a_proof_the_estimate_stays_apart_from_the_bound():
    C = random_cost(25, 2)
    outcome = run(C, prove=lambda y: None)
    assert outcome.reason == "stalled"
    assert outcome.best.bound == pytest.approx(-np.abs(C).sum())
    assert outcome.best.dual.estimate == pytest.approx(reference(C), rel=1e-5)


@pytest.mark.parametrize("n", [1, 4])
def test_no_edges(n):
    outcome = run(np.zeros((n, n)))
    assert (outcome.reason, outcome.best.value, outcome.best.bound) == ("optimal", 0, 0)
