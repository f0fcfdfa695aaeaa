"""The log-determinant ADMM against closed forms."""

import numpy as np
import pytest

from structgm_backends.admm import log_det
from structgm_backends.driver import Goal, Step, drive
from structgm_backends.problems import determinant


def covariance(p, seed=0):
    return np.corrcoef(np.random.default_rng(seed).standard_normal((p, 2 * p)))


def solve_with_ridge(S, ridge, weight=1.0, **limits):
    """Minimise the weighted likelihoods of a stack, plus ridge/2 times the sum of squares."""
    w = np.broadcast_to(weight, len(S))

    def score(iterate):
        K, Z = iterate.K, iterate.Z
        value = ridge / 2 * np.vdot(K, K)
        bound = -np.vdot(Z, Z) / (2 * ridge)
        for k in range(len(S)):
            value += w[k] * (np.vdot(S[k], K[k]) - determinant.log_det(K[k]))
            bound += w[k] * determinant.log_det_minimum(S[k] + Z[k] / w[k], **limits)
        return Step(K, value, Z, bound)

    start = np.stack([np.eye(S.shape[-1])] * len(S))
    steps = log_det.steps(
        S, lambda X, rho: X * rho / (rho + ridge), score, start, weight=w, **limits
    )
    return drive(steps, Goal(tol=1e-12))


@pytest.mark.parametrize("limits", [{}, {"floor": 0.8}, {"floor": 0.7, "ceiling": 1.2}])
def test_a_weighted_stack_with_a_ridge_reaches_the_closed_form(limits):
    S, weight, ridge = np.stack([covariance(8, 0), covariance(8, 1)]), np.array([1.0, 3.0]), 0.2
    outcome = solve_with_ridge(S, ridge, weight, **limits)
    assert outcome.reason == "optimal"
    for K, S_k, w in zip(outcome.best.point, S, weight, strict=True):
        s, Q = np.linalg.eigh(S_k)
        k = (np.sqrt(s * s + 4 * ridge / w) - s) / (2 * ridge / w)
        k = np.clip(k, limits.get("floor", 0), limits.get("ceiling", np.inf))
        np.testing.assert_allclose(K, (Q * k) @ Q.T, atol=1e-5)


def test_the_proximal_step_stays_positive_far_below_zero():
    K = determinant.log_det_prox(np.diag([-1e12, 1.0]), 1.0)
    assert K[0, 0] == pytest.approx(1e-12, rel=1e-9, abs=0)


def test_an_indefinite_matrix_bounds_nothing_without_a_ceiling():
    W = np.diag([-1.0, 2.0])
    assert determinant.log_det_minimum(W) == determinant.log_det_minimum(W, floor=0.1) == -np.inf
    assert determinant.log_det_minimum(W, ceiling=3) == pytest.approx(
        -3 - np.log(3) + 1 + np.log(2)
    )
