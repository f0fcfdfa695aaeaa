"""The entropy penalty: its values, its gradient, and stationary points of EP-SDP."""

import numpy as np
import pytest

import structgm as sg

KINDS = [("tsallis", 2), ("tsallis", 0.5), ("renyi", 5), ("renyi", 1), ("von_neumann", 2)]


def problem(kind, order, weight, n=12):
    C = np.random.default_rng(0).standard_normal((n, n))
    X = sg.PSD(n)
    return sg.minimize(sg.trace(C, X) + weight * sg.entropy(X, kind, order), X.diag == 1)


@pytest.mark.parametrize(
    ("kind", "expected"), [("tsallis", 0.75), ("renyi", np.log(4)), ("von_neumann", np.log(4))]
)
def test_entropy_of_four_equal_eigenvalues_and_of_one(kind, expected):
    X = sg.PSD(5)
    term = sg.entropy(X, kind)
    assert term.value({X: np.diag([3.0, 3, 3, 3, 0])}) == pytest.approx(expected)
    assert term.value({X: np.ones((5, 5))}) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("kind", ["tsallis", "renyi"])
def test_the_gradient_matches_finite_differences(kind):
    rng, X = np.random.default_rng(0), sg.PSD(5)
    V, D = rng.standard_normal((2, 5, 5))
    at, step, term = V @ V.T, 1e-6 * (np.triu(D, 1) + np.triu(D, 1).T), sg.entropy(X, kind, 3)
    change = (term.value({X: at + step}) - term.value({X: at - step})) / 2
    assert np.sum(term.gradient(at) * step) == pytest.approx(change, rel=1e-5)


@pytest.mark.parametrize(("kind", "order"), KINDS)
@pytest.mark.parametrize("weight", [0, 2, 300])
def test_palm_reaches_a_stationary_point(kind, order, weight):
    fit = problem(kind, order, weight).solve(check=True)
    assert (fit.status, fit.backend, fit.bound) == ("stationary", "palm", None)
    assert fit.report.verdict == "stationary"
    assert (np.linalg.eigvalsh(fit.estimate)[-2] < 1e-4) == (weight == 300)


@pytest.mark.parametrize(("kind", "order"), KINDS)
def test_the_identity_is_not_passed_as_stationary(kind, order):
    assert problem(kind, order, 2).check(np.eye(12)).verdict == "disagree"


def test_what_palm_cannot_take_is_refused():
    X = sg.PSD(3)
    with pytest.raises(sg.InputError, match="diag == 1"):
        sg.minimize(sg.entropy(X), sg.trace(np.eye(3), X) == 1).solve()
    with pytest.raises(sg.InputError, match="entropy"):
        sg.maximize(sg.entropy(X), X.diag == 1)
