"""The picture of a penalty path marks the chosen penalty, whatever the path's length."""

import io
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from structgm.plots.selection import selection_path


@pytest.mark.parametrize("penalties", [[0.5], [0.0], [0.5, 0.4, 0.3], [1, 0.1, 0.01], [1, 0.01, 0]])
@pytest.mark.parametrize("criterion", ["cv", "stars"])
def test_the_choice_is_marked_on_both_curves(penalties, criterion):
    scores = [3.0, np.nan, 2.0][: len(penalties)]
    table = pd.DataFrame({"penalty": penalties, criterion: scores, "cv_se": 0.1})
    table["edges"] = 7 * table.index
    last = len(table) - 1
    threshold = 2.5 if criterion == "stars" else None
    path = SimpleNamespace(table=table, criterion=criterion, chosen=last, threshold=threshold)
    figure = selection_path(path)
    figure.savefig(io.BytesIO(), format="png", dpi=20)
    for ax, height in zip(figure.axes, (scores[-1], 7 * last), strict=True):
        (star,) = (line for line in ax.lines if line.get_marker() == "*")
        assert star.get_xydata().tolist() == [[penalties[-1], height]]
        assert ax.get_xlim()[0] <= min(penalties) <= max(penalties) <= ax.get_xlim()[1]
