import json

import numpy as np
import pytest

import structgm as sg
from structgm import poisson
from structgm.cli.main import main

DATA = poisson((4, 3), 20)


@pytest.fixture
def tensor(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", DATA)
    np.save("one.npy", DATA[:1])
    np.savez("x.npz", X=DATA, axes=["day", "site", "hour"], site=list("abcd"))
    np.savez("two.npz", train=DATA, test=2 * DATA)
    return lambda line: (main(["tensor", *line.split()]), *capsys.readouterr())


@pytest.mark.parametrize(
    ("line", "data", "arguments"),
    [
        ("x.npy --l1 0.1", DATA, {"lam": 0.1}),
        (
            "x.npz --l1 0.1,0.2 --model kronecker-sum",
            DATA,
            {"lam": [0.1, 0.2], "model": "kronecker_sum"},
        ),
        (
            "x.npz --l1 0.1 --model kronecker_product",
            DATA,
            {"lam": 0.1, "model": "kronecker_product"},
        ),
        ("two.npz --key test --l1 0.1 --penalty scad", 2 * DATA, {"lam": 0.1, "penalty": "scad"}),
        ("one.npy --l1 0.1 --no-center", DATA[:1], {"lam": 0.1, "center": False}),
        ("x.npy --l1 0.1 --one-sample", DATA[None], {"lam": 0.1, "center": False}),
    ],
)
def test_the_command_solves_what_the_recipe_does(tensor, line, data, arguments):
    code, out, _ = tensor(f"{line} --json")
    facts = json.loads(out)
    assert (code, facts["verdict"] in ("agree", "stationary")) == (0, True)
    assert facts["value"] == pytest.approx(sg.sylvester_model(data, **arguments).solve().value)


def test_the_summary_names_the_axes(tensor):
    assert "axis 0 (site): 0 edges of 6" in tensor("x.npz --l1 10 --no-check")[1]


def test_a_candidate_is_graded(tensor):
    np.savez("best.npz", *sg.sylvester_model(DATA, 0.1).solve().estimate)
    assert tensor("x.npy --l1 0.1 --candidate best.npz")[0] == 0
    assert tensor("x.npy --l1 0.3 --candidate best.npz")[0] == 1


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("two.npz", "Which one"),
        ("absent.npy", "cannot read"),
        ("one.npy", "--no-center"),
        ("x.npy --l1 -1", "--l1 must be at least 0"),
        ("x.npy --l1 1,2,3", "each of the 2 axes"),
        ("x.npy --l1 0 --candidate x.npz", "numpy.savez"),
    ],
)
def test_bad_input_gets_one_message(tensor, line, cause):
    code, out, error = tensor(line)
    assert (code, out, error.count("\n")) == (2, "", 1)
    assert cause in error
