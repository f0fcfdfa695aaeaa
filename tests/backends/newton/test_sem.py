"""The path likelihood's derivatives against finite differences, and the solver at a saddle."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from structgm_backends.driver import Goal, drive
from structgm_backends.newton import sem
from structgm_backends.newton import sem_likelihood as likelihood

ROWS, COLUMNS = np.array([[0, 1, 2, 0, 1, 2, 0, 1], [1, 0, 1, 0, 1, 2, 2, 2]])
ENTRIES = np.array([0.3, -0.4, 0.5, 1.0, 1.2, 0.8, 0.2, -0.1])


@pytest.fixture(params=["free", "tied"])
def case(request):
    rng, zeros = np.random.default_rng(0), np.zeros((3, 3))
    covariance = np.cov(rng.normal(size=(3, 9)))
    free = likelihood.Structure(covariance, zeros, zeros, 3, ROWS, COLUMNS, np.zeros(8))
    if request.param == "free":
        return free, ENTRIES
    return replace(free, offset=ENTRIES, ties=sparse.csr_array(rng.normal(size=(8, 4)))), np.zeros(
        4
    )


def differences(function, theta):
    steps = 1e-6 * np.eye(len(theta))
    return np.array([function(theta + h) - function(theta - h) for h in steps]) / 2e-6


def implied(structure, theta):
    paths, residual = structure.matrices(theta)
    spread = np.linalg.inv(np.eye(3) - paths)
    return spread @ residual @ spread.T


def test_gradient_and_hessian(case):
    structure, theta = case

    def value(theta):
        sigma = implied(structure, theta)
        return np.linalg.slogdet(sigma)[1] + np.trace(np.linalg.solve(sigma, structure.covariance))

    def slope(theta):
        return likelihood.gradient(structure, likelihood.evaluate(structure, theta))

    at = likelihood.evaluate(structure, theta)
    assert at.value == pytest.approx(value(theta))
    np.testing.assert_allclose(slope(theta), differences(value, theta), atol=1e-7)
    np.testing.assert_allclose(
        likelihood.hessian(structure, at), differences(slope, theta), atol=1e-6
    )


def test_information_is_the_textbook_trace(case):
    structure, theta = case
    changes = differences(lambda theta: implied(structure, theta), theta)
    whitened = np.linalg.inv(implied(structure, theta)) @ changes
    found = likelihood.information(structure, likelihood.evaluate(structure, theta))
    np.testing.assert_allclose(found, np.einsum("aij,bji->ab", whitened, whitened), atol=1e-7)


def test_a_saddle_is_left():
    # Both paths of a loop at zero have no gradient, though opposite paths would fit exactly.
    zeros, rows, columns = np.zeros((2, 2)), np.array([0, 1]), np.array([1, 0])
    structure = likelihood.Structure(np.eye(2) / 4, zeros, np.eye(2), 2, rows, columns, np.zeros(2))
    outcome = drive(sem.solve(structure, Goal(), np.zeros(2)), Goal())
    assert outcome.reason == "stationary"
    np.testing.assert_allclose(np.abs(outcome.best.point), np.sqrt(3), rtol=1e-6)
