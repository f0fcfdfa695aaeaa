"""Both backends on real data with known optima."""

import numpy as np
import pandas as pd
import pytest

import structgm as sg


@pytest.fixture(scope="module")
def stocks(shared_data):
    return pd.read_csv(shared_data / "precision" / "stock_returns.csv.gz")


@pytest.mark.parametrize("backend", ["gauss_seidel", "admm"])
@pytest.mark.parametrize("row", range(11))
def test_the_known_optimum_is_reached(shared_data, stocks, row, backend):
    known = pd.read_csv(shared_data / "precision" / "known.csv").iloc[row]
    is_stocks = known.file.startswith("stock")
    data = stocks if is_stocks else pd.read_csv(shared_data / "precision" / known.file)
    if not np.isnan(known.first_rows):
        data = data.head(int(known.first_rows))
    recipe = sg.mtp2 if known.mtp2 else sg.graphical_lasso
    fit = recipe(data, known.lam, standardize=True).solve(backend)
    assert fit.status == "optimal"
    assert fit.value == pytest.approx(known.value, rel=1e-6)
    assert len(fit.edges) == pytest.approx(known.edges, rel=0.01)
    assert np.linalg.eigvalsh(fit.estimate)[0] > 0


def test_fewer_rows_than_columns_need_a_penalty(stocks):
    fit = sg.graphical_lasso(stocks.head(60), 0, standardize=True).solve()
    assert fit.status == "unbounded"
    assert "fewer rows than columns" in fit.message
    assert "penalty or total positivity" in fit.message
