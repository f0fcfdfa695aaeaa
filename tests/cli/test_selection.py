"""Without --l1 a command chooses the penalty, and says how."""

import json

import numpy as np
import pandas as pd
import pytest

import structgm as sg
from structgm.cli.main import main

NOISE = np.random.default_rng(0).normal(size=(120, 5))
DATA = pd.DataFrame(NOISE.cumsum(axis=1), columns=list("abcde"))


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("x.csv", index=False)
    DATA.cov(ddof=0).to_csv("s.csv")
    return lambda line: (main(line.split()), *capsys.readouterr())


@pytest.mark.parametrize(
    ("flags", "recipe", "options"),
    [
        ("x.csv", sg.graphical_lasso, {}),
        ("--cov s.csv --n 120 --ebic-gamma 1", sg.graphical_lasso, {"gamma": 1}),
        ("x.csv --mtp2 --criterion BIC --points 7", sg.mtp2, {"criterion": "bic", "penalties": 7}),
        ("x.csv --adaptive", sg.graphical_lasso, {"adaptive": True}),
        (
            "x.csv --criterion cv --folds 3 --seed 4",
            sg.graphical_lasso,
            {"criterion": "cv", "folds": 3, "seed": 4},
        ),
    ],
)
def test_the_command_chooses_as_select_does(command, flags, recipe, options):
    code, out, _ = command(f"precision {flags} --json --no-check")
    facts, lam = json.loads(out), sg.Parameter(1)
    expected = sg.select(recipe(DATA, lam), lam, **options)
    assert code == 0
    assert facts["l1"] == facts["selection"]["penalty"] == pytest.approx(expected.penalty)
    again = recipe(DATA, facts["l1"], options.get("adaptive", False)).solve()
    assert facts["value"] == pytest.approx(again.value)


def test_it_says_how_and_the_value_that_it_prints_gives_the_same_fit(command):
    out = command("precision x.csv --no-check")[1]
    assert out.startswith("EBIC (γ = 0.5) on the refitted edges chose")
    again = command(f"precision x.csv --no-check {out.splitlines()[1].partition(': ')[2]}")[1]
    assert again.splitlines()[:3] == out.splitlines()[3:6]


def test_a_penalty_of_zero_is_the_unpenalised_fit(command):
    facts = json.loads(command("precision x.csv --l1 0 --json --no-check")[1])
    assert "selection" not in facts
    assert facts["value"] == pytest.approx(5 + np.linalg.slogdet(DATA.cov(ddof=0))[1])


def test_the_path_and_the_stabilities_are_written(command, tmp_path):
    pytest.importorskip("matplotlib")
    assert command("precision x.csv --bootstrap 4 --out a --plot-path p.svg --no-check")[0] == 0
    assert {"selection", "stability"} <= set(sg.load("a").tables)
    assert (tmp_path / "p.svg").stat().st_size
    out = command("precision x.csv --l1 0.3 --bootstrap 4 --out b --no-check")[1]
    assert "of 4 bootstrap resamples" in out
    table = sg.load("b").tables["stability"].set_index(["source", "target"])
    assert table.loc[("a", "b"), "stability"] == 1


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--cov s.csv", "or --n"),
        ("--cov s.csv --l1 0.1 --exclude a", "--exclude needs a table"),
        ("--cov s.csv --n 120 --criterion cv", "needs the data"),
        ("x.csv --l1 0.1 --criterion cv", "cannot go with --l1"),
        ("x.csv --folds 3", "needs --criterion cv"),
        ("x.csv --points 1", "--points must be at least 2"),
        ("x.csv --jobs 0", "--jobs must be"),
        ("x.csv --bootstrap -1", "--bootstrap must be"),
        ("x.csv --candidate s.csv", "needs --l1"),
    ],
)
def test_bad_input_gets_one_message(command, flags, cause):
    code, out, error = command(f"precision {flags}")
    assert (code, out, error.count("\n")) == (2, "", 1)
    assert cause in error


def test_the_stocks_cluster_by_sector(command, shared_data):
    prices = shared_data / "precision" / "stocks.csv.gz"
    assert command(f"precision {prices} --log-returns --standardize --out s --no-check")[0] == 0
    sectors = pd.read_csv(shared_data / "precision" / "stock_sectors.csv", index_col=0)["sector"]
    edges = sg.load("s").tables["edges"]
    within = edges["source"].map(sectors) == edges["target"].map(sectors)
    by_chance = (sectors.value_counts(normalize=True) ** 2).sum()
    assert within.mean() > 3 * by_chance
