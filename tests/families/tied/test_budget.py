"""The ℓ0 estimator against enumeration of supports."""

from itertools import combinations

import numpy as np
import pytest

import structgm as sg


def chain(p, n):
    truth = np.eye(p) - 0.45 * (np.eye(p, k=1) + np.eye(p, k=-1))
    return truth, np.random.default_rng(0).multivariate_normal(np.zeros(p), np.linalg.inv(truth), n)


def test_it_finds_the_best_support_of_a_small_problem():
    K = sg.Precision(5)
    objective = sg.gaussian(K, chain(5, 40)[1]) + 0.05 * sg.ridge(K)
    values = []
    for edges in combinations(combinations(range(5), 2), 2):
        classes = -np.eye(5)
        for i, j in edges:
            classes[i, j] = classes[j, i] = -1
        values.append(sg.minimize(objective, sg.tied(K, classes)).solve().value)
    for budget in (sg.at_most(K.offdiag, 4), sg.at_most(K.offdiag, 5), sg.at_most(K, 9)):
        fit = sg.minimize(objective, budget).solve(check=True)
        assert (fit.status, fit.report.verdict, fit.bound) == ("stationary", "stationary", None)
        assert fit.value == pytest.approx(min(values))


def test_it_recovers_a_chain_and_respects_zeros_and_a_floor():
    truth, data = chain(20, 500)
    K = sg.Precision(20)
    objective, budget = sg.gaussian(K, data) + 1e-3 * sg.ridge(K), sg.at_most(K.offdiag, 38)
    assert np.array_equal(sg.minimize(objective, budget).solve()[K] != 0, truth != 0)
    fit = sg.minimize(objective, budget, K[0, 1] == 0, K >> 0.3).solve()
    assert fit.status == "stationary"
    assert fit[K][0, 1] == 0
    assert np.linalg.eigvalsh(fit[K])[0] == pytest.approx(0.3, rel=1e-3)


def test_a_point_with_budget_to_spare_or_over_it_is_not_stationary():
    K = sg.Precision(5)
    objective = sg.gaussian(K, chain(5, 40)[1]) + 0.05 * sg.ridge(K)
    problem = sg.minimize(objective, sg.at_most(K.offdiag, 4))
    for other in (0, 2, 6):
        candidate = sg.minimize(objective, sg.at_most(K.offdiag, other)).solve()[K]
        assert problem.check(candidate).verdict == "disagree"


def test_no_solution_is_explained():
    data = chain(4, 40)[1]
    data[:, 1] = data[:, 0]
    K = sg.Precision(4)
    objective = sg.gaussian(K, data)
    assert sg.minimize(objective, sg.at_most(K.offdiag, 2)).solve().status == "unbounded"
    assert "K.offdiag" in sg.minimize(objective, sg.at_most(K, 3)).solve().message
    with pytest.raises(sg.InputError, match="l1"):
        sg.minimize(objective + sg.l1(K), sg.at_most(K, 6)).solve()
