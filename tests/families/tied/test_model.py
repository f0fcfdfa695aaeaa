"""Tied precision against CVXPY and closed forms, and wrong answers against the scorer."""

import numpy as np
import pandas as pd
import pytest

import structgm as sg

BACKENDS = ["newton", "admm", "gauss_seidel"]


def coloured(seed, p=7):
    """Correlated samples, and classes with zeros, ties and free entries."""
    random = np.random.default_rng(seed)
    data = random.normal(size=(30, p)) @ (np.eye(p) + 0.3 * random.normal(size=(p, p)))
    upper = np.triu(random.choice([0, 0, 1, 2, 3, -1], (p, p)), 1)
    return data, upper + upper.T + np.diag(random.choice([7, 8, -1], p))


def optimum(problem):
    return problem.to_cvxpy().solve(solver="CLARABEL")


EXTRAS = {
    "plain": lambda K: (0, []),
    "floor": lambda K: (0, [K >> 0.8]),
    "both limits": lambda K: (0, [K >> 0.5, K << 0.9]),
    "prior": lambda K: (0.1 * sg.wishart(K, 12, np.eye(7) + 0.2) + 3, []),
    "ridge and zero": lambda K: (0.3 * sg.ridge(K.offdiag - 0.1), [K[0, 1] == 0]),
}


@pytest.mark.parametrize("extra", EXTRAS)
@pytest.mark.parametrize("seed", [0, 1])
def test_every_backend_agrees_with_cvxpy(extra, seed):
    data, classes = coloured(seed)
    K = sg.Precision(7)
    term, constraints = EXTRAS[extra](K)
    problem = sg.minimize(2 * sg.gaussian(K, data) + term, sg.tied(K, classes), constraints)
    best = optimum(problem)
    assert problem.backends() == BACKENDS
    for backend in [*BACKENDS, "cvxpy"]:
        fit = problem.solve(backend)
        assert fit.status == "optimal"
        assert fit.value == pytest.approx(best, rel=1.1e-6)
        assert fit.bound <= best + 1e-6
        assert not fit[K][classes == 0].any()
        assert np.ptp(fit[K][classes == 1]) < 1e-9


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_chain_has_its_closed_form_whatever_the_units(backend):
    data = coloured(2)[0] * 10.0 ** np.linspace(-4, 4, 7)
    S, expected = np.cov(data.T, bias=True), np.zeros((7, 7))
    for i in range(6):
        expected[i : i + 2, i : i + 2] += np.linalg.inv(S[i : i + 2, i : i + 2])
        expected[i, i] -= (i > 0) / S[i, i]
    K = sg.Precision(7)
    chain = -1 * (np.abs(np.subtract.outer(range(7), range(7))) <= 1)
    fit = sg.minimize(sg.gaussian(K, data), sg.tied(K, chain)).solve(backend, tol=1e-11)
    np.testing.assert_allclose(fit[K], expected, rtol=1e-3)


def test_many_free_entries_match_the_covariance_on_the_graph():
    random = np.random.default_rng(0)
    data, graph = random.normal(size=(200, 90)), random.random((90, 90)) < 0.3
    graph |= graph.T | np.eye(90, dtype=bool)
    K = sg.Precision(90)
    fit = sg.minimize(sg.gaussian(K, data), sg.tied(K, -1 * graph)).solve()
    S = np.cov(data.T, bias=True)
    np.testing.assert_allclose(np.linalg.inv(fit[K])[graph], S[graph], atol=1e-5)


def test_a_wishart_prior_alone_gives_the_posterior_mode():
    data, scale = coloured(3)[0][:3], np.diag(np.arange(1.0, 8))
    K = sg.Precision(7)
    fit = sg.minimize(3 * sg.gaussian(K, data, center=False) + sg.wishart(K, 10, scale)).solve()
    expected = 5 * np.linalg.inv(data.T @ data + np.linalg.inv(scale))
    np.testing.assert_allclose(fit[K], expected, atol=1e-5)


def test_the_printed_algorithm_closes_a_loose_gap_slowly():
    data, classes = coloured(0)
    K = sg.Precision(7)
    problem = sg.minimize(sg.gaussian(K, data), sg.tied(K, classes))
    printed = problem.solve("gauss_seidel", tol=1e-4, as_printed=True)
    assert printed.value == pytest.approx(optimum(problem), rel=1e-4)
    assert printed.iterations > 5 * problem.solve("gauss_seidel", tol=1e-4).iterations


@pytest.mark.parametrize("backend", BACKENDS)
def test_too_few_samples_for_a_clique_is_unbounded(backend):
    data = pd.DataFrame(coloured(0)[0][:3, :5], columns=list("abcde"))
    classes = -np.eye(5)
    classes[:3, :3] = -1
    K = sg.Precision(data.columns)
    fit = sg.minimize(sg.gaussian(K, data), sg.tied(K, classes)).solve(backend)
    assert fit.status == "unbounded"
    assert "'a', 'b', 'c'." in fit.message


def test_nearly_equal_columns_are_not_called_unbounded():
    data = coloured(0)[0][:, :3]
    data[:, 1] = data[:, 0] + 1e-3 * data[:, 1]
    K = sg.Precision(3)
    fit = sg.minimize(sg.gaussian(K, data), sg.tied(K, -np.ones((3, 3)))).solve()
    assert fit.value == pytest.approx(np.linalg.slogdet(np.cov(data.T, bias=True))[1] + 3)


def test_a_zero_on_the_diagonal_is_infeasible():
    K = sg.Precision(list("ab"))
    fit = sg.minimize(sg.gaussian(K, cov=np.eye(2)), sg.tied(K, [[1, 2], [2, 0]])).solve()
    assert fit.status == "infeasible"
    assert "K['b', 'b']" in fit.message


def test_what_no_backend_takes_runs_on_cvxpy_and_says_so():
    data, classes = coloured(0)
    K = sg.Precision(7)
    fit, ties = sg.gaussian(K, data), sg.tied(K, classes)
    for problem, piece in (
        (sg.minimize(fit + sg.l1(K.offdiag), ties), "l1"),
        (sg.minimize(fit, ties, K.offdiag <= 0), "entry bound"),
        (sg.minimize(fit, ties, sg.tied(K, np.abs(classes))), "tied"),
    ):
        assert problem.backends() == []
        assert f"takes {piece}" in problem.explain()


def test_wrong_candidates_are_caught():
    data, classes = coloured(0)
    K = sg.Precision(7)
    problem = sg.minimize(sg.gaussian(K, data), sg.tied(K, classes), K >> 0.8)
    right = problem.solve()[K]
    unlimited = sg.minimize(sg.gaussian(K, data), sg.tied(K, classes)).solve()[K]
    assert problem.check(right).verdict == "agree"
    for wrong in (1.05 * right, unlimited, np.linalg.inv(np.cov(data.T)) + np.eye(7)):
        assert problem.check(wrong, reference=False).verdict == "disagree"


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_stopped_solve_is_feasible_and_a_warm_start_helps(backend):
    data, classes = coloured(1)
    K = sg.Precision(7)
    problem = sg.minimize(sg.gaussian(K, data), sg.tied(K, classes), K >> 0.01)
    with pytest.warns(sg.StructgmWarning, match="max_iter"):
        early = problem.solve(backend, max_iter=1)
    cold = problem.solve(backend)
    assert np.linalg.eigvalsh(early[K])[0] >= 0.01 - 1e-12
    assert early.value > cold.value >= (early.bound or -np.inf)
    assert problem.solve(backend, warm_start=cold).iterations < cold.iterations


def test_labelled_classes_are_aligned_and_the_code_runs(written_optimum):
    data, classes = coloured(1)
    names = list("abcdefg")
    K = sg.Precision(names)
    shuffled = pd.DataFrame(classes, names, names).iloc[::-1, [3, 1, 0, 2, 6, 5, 4]]
    problem = sg.minimize(sg.gaussian(K, data) + sg.wishart(K, 9, 2.0), sg.tied(K, shuffled))
    fit = problem.solve()
    assert not fit[K].to_numpy()[classes == 0].any()
    assert written_optimum(problem) == pytest.approx(fit.value, rel=1e-6)


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda K: sg.tied(K, [[1, 2], [3, 1]]), r"symmetric, but \[0, 1\]"),
        (lambda K: sg.tied(K, [[1, 0.5], [0.5, 1]]), "whole numbers"),
        (lambda K: sg.tied(K, np.eye(3)), "shape"),
        (lambda K: sg.tied(K.offdiag, np.eye(2)), "symmetric matrix variable"),
        (lambda K: sg.wishart(K, 2, 1.0), r"at least p \+ 1 = 3"),
        (lambda K: sg.wishart(K, 3, [[1, 2], [2, 1]]), "positive definite"),
        (lambda K: sg.wishart(K, 3, 0), "positive"),
        (lambda K: sg.at_most(K, -1), "at least 0"),
    ],
)
def test_bad_declarations_are_refused(declare, message):
    with pytest.raises(sg.InputError, match=message):
        declare(sg.Precision(2))
