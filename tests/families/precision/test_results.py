"""The recipes, what their fits offer, and the generators."""

import numpy as np
import pandas as pd
import pytest

import structgm as sg


def test_partial_correlations_are_those_of_regression_residuals(table):
    fit = sg.graphical_lasso(table, 0).solve()
    rest = np.column_stack([np.ones(len(table)), table[list("cdef")]])
    residuals = table[["a", "b"]] - rest @ np.linalg.lstsq(rest, table[["a", "b"]])[0]
    assert fit.partial_correlations.loc["a", "b"] == pytest.approx(residuals.corr().loc["a", "b"])
    pd.testing.assert_frame_equal(fit.covariance, table.cov(ddof=0))


def test_the_edges_and_the_laplacian_describe_the_estimate(table):
    fit = sg.mtp2(table, 0.05).solve()
    K, edges = fit.estimate, fit.edges
    assert 0 < 2 * len(edges) == np.count_nonzero(K) - 6 < 30
    assert edges.partial_correlation.is_monotonic_decreasing
    signal = table.iloc[0]
    roughness = sum(
        -edge.precision * (signal[edge.source] - signal[edge.target]) ** 2
        for edge in edges.itertuples()
    )
    assert signal @ fit.laplacian @ signal == pytest.approx(roughness)


@pytest.mark.parametrize("recipe", [sg.graphical_lasso, sg.mtp2])
def test_the_adaptive_form_reweights_a_first_fit_and_keeps_its_zeros(table, recipe):
    first = recipe(table, 0.1).solve("cvxpy").estimate.to_numpy()
    fit = recipe(table, sg.Parameter(0.1), adaptive=True).solve()
    K, edges = fit.estimate.to_numpy(), (first != 0) & ~np.eye(6, dtype=bool)
    likelihood = np.vdot(table.cov(ddof=0), K) - np.linalg.slogdet(K)[1]
    penalty = 0.1 * np.abs(K[edges] / first[edges]).sum()
    assert fit.value == pytest.approx(likelihood + penalty, rel=1e-5)
    assert not K[first == 0].any()


def test_the_adaptive_form_recovers_a_chain():
    truth = sg.chain(40)
    data = sg.sample_gaussian(truth, 1000)
    assert sg.edge_f1(sg.mtp2(data, 0.1, adaptive=True).solve().estimate, truth) == 1
    assert sg.edge_f1(sg.mtp2(data, 0.1).solve().estimate, truth) < 0.9


@pytest.mark.parametrize(
    "arguments", [{}, {"lam": -1}, {"lam": np.nan}, {"lam": 0.1, "adaptive": "no"}]
)
def test_a_recipe_refuses_a_bad_argument(table, arguments):
    with pytest.raises(sg.InputError, match=r"lam|adaptive"):
        sg.graphical_lasso(table, **arguments)


def test_generated_models_are_shifted_laplacians():
    for K, edges in ((sg.chain(100), 99), (sg.erdos_renyi(100), 0.03 * 4950)):
        weights = -K[np.triu(K != 0, 1)]
        assert len(weights) == pytest.approx(edges, rel=0.25)
        assert 0.1 <= weights.min() < weights.max() <= 0.3
        assert np.linalg.eigvalsh(K)[0] == pytest.approx(0.001)


def test_samples_have_the_inverse_as_their_covariance():
    K = pd.DataFrame(sg.chain(3, shift=0.5), list("xyz"), list("xyz"))
    rows = sg.sample_gaussian(K, 100_000)
    assert list(rows.columns) == list("xyz")
    np.testing.assert_allclose(rows.cov(), np.linalg.inv(K), atol=0.03)


def test_f1_counts_pairs_and_aligns_names():
    truth = pd.DataFrame(sg.chain(4), list("wxyz"), list("wxyz"))
    estimate = truth.copy()
    estimate.loc["w", "x"] = estimate.loc["x", "w"] = 0
    estimate.loc["w", "z"] = estimate.loc["z", "w"] = 1
    assert sg.edge_f1(estimate.loc[list("xzwy"), list("ywxz")], truth) == pytest.approx(2 / 3)
    assert sg.edge_f1(np.eye(4), np.eye(4)) == 1
    with pytest.raises(sg.InputError, match="shape"):
        sg.edge_f1(np.eye(3), np.eye(4))
