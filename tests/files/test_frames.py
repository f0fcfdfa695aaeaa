"""Frames come back exactly, and their text stays text in a spreadsheet."""

import csv
import datetime
import io
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from structgm.files.frames import from_csv, from_json, to_csv, to_json


def round_trip(frame):
    data, description = to_csv(frame)
    return from_csv(data, json.loads(json.dumps(description, allow_nan=False)))


def square(labels):
    index = pd.Index(labels, tupleize_cols=False)
    values = np.random.default_rng(0).normal(size=(len(labels),) * 2)
    return pd.DataFrame(values, index=index, columns=index)


FRAMES = {
    "unlabelled": pd.DataFrame(np.eye(3)),
    "text that looks like something else": square(["1", "NA", "", " a ", "1.50", "True", "é"]),
    "integers": square([3, -1, 7]),
    "floats": square([0.1, 50.25]),
    "mixed labels": square([1, "1", -2.5, ("a", 2)]),
    "times": square(pd.date_range("2024-01-01", periods=3, freq="h").tolist()),
    "dates": square([datetime.date(2024, 1, 1), datetime.date(2024, 3, 1)]),
    "extreme floats": pd.DataFrame({"x": [np.nan, np.inf, -np.inf, 5e-324, 1.7e308, 0.1 + 0.2]}),
    "every type": pd.DataFrame(
        {"a": ["x", ""], "b": [2**62 + 1, -3], "c": [True, False], "d": [(1, 2), None]}
    ),
    "two levels": pd.DataFrame(
        [[1.5, 2.0], [3.0, 4.0]],
        index=pd.MultiIndex.from_tuples([("a", 1), ("b", 2)], names=["g", "k"]),
        columns=pd.MultiIndex.from_tuples([("x", "est"), ("x", "se")]),
    ),
    "no rows": pd.DataFrame({"source": pd.Series(dtype=str), "weight": pd.Series(dtype=float)}),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_a_frame_comes_back_exactly(kind):
    pd.testing.assert_frame_equal(round_trip(FRAMES[kind]), FRAMES[kind], check_exact=True)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.lists(st.text("=+-@'\",;\t\r\n aé\ufeff"), min_size=1, max_size=4, unique=True))
@example(["=1+1", "<b>", "a_b%", "'=1+1", "-x", " =2"])
def test_any_label_comes_back_and_is_no_formula(labels):
    frame = square(labels)
    pd.testing.assert_frame_equal(round_trip(frame), frame, check_exact=True)
    header, *rows = csv.reader(io.StringIO(to_csv(frame)[0].decode("utf-8-sig"), newline=""))
    for cell in header + [row[0] for row in rows]:
        assert not cell.lstrip().startswith(("=", "+", "-", "@"))


def test_pandas_reads_the_file_unaided():
    frame = square(["a", "b, c", "é"])
    read = pd.read_csv(io.BytesIO(to_csv(frame)[0]), index_col=0)
    pd.testing.assert_frame_equal(read, frame)


def test_json_is_strict_and_exact():
    value = {"a": [np.inf, np.float64(0.1), np.int64(3), (1, "x")], "b": {1: None, "$tuple": 2}}
    assert from_json(json.loads(json.dumps(to_json(value), allow_nan=False))) == value
