"""`--out`, `--plot` and `--graphml` write their files, or fail before anything is solved."""

import json
import sys

import numpy as np
import pandas as pd
import pytest

import structgm as sg
from structgm.cli.main import main

pytest.importorskip("matplotlib").use("agg")

COMMAND = ["precision", "data.csv", "--l1", "0.05", "--backend", "admm", "--no-check"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 3)), columns=["a", "b", "c"])
    data.to_csv("data.csv", index=False)


def test_out_saves_the_answer_with_the_arguments(capsys):
    assert main([*COMMAND, "--ranks", "--json", "--out", "result", "--graphml", "g.graphml"]) == 0
    saved = sg.load("result")
    assert saved.value == json.loads(capsys.readouterr().out)["value"]
    assert (saved.settings["command"]["l1"], saved.settings["command"]["ranks"]) == (0.05, True)


@pytest.mark.parametrize(
    ("name", "start"), [("a.PNG", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF")]
)
def test_a_picture_replaces_an_earlier_one(tmp_path, name, start):
    assert main([*COMMAND, "--plot", name]) == 0
    first = (tmp_path / name).read_bytes()
    assert main([*COMMAND, "--plot", name, "--plot-kind", "heat_map"]) == 0
    assert first.startswith(start)
    assert (tmp_path / name).read_bytes() != first


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--plot", "a.bmp"], ".png, .svg or .pdf"),
        (["--plot", "photo.png"], "did not write it"),
        (["--graphml", "data.csv"], "did not write it"),
        (["--out", "data.csv"], "not a folder"),
        (["--plot", "a.png", "--plot-kind", "pie"], "no 'pie' plot"),
        (["--plot", "a.png", "--plot-kind", "cut"], "does not suit"),
        (["--plot-kind", "network"], "needs --plot"),
    ],
)
def test_a_bad_output_is_refused_and_nothing_is_written(tmp_path, capsys, flags, message):
    (tmp_path / "photo.png").write_bytes(b"a photograph")
    assert main([*COMMAND, "--out", "result", *flags]) == 2
    assert message in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.csv", "photo.png"]


def test_a_missing_extra_is_named_before_the_data_is_read(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["precision", "absent.csv", "--plot", "a.png"]) == 2
    assert 'pip install ".[plot]"' in capsys.readouterr().err
