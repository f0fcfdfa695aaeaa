"""Pictures are drawn off screen, and closed after each test."""

import pytest

pytest.importorskip("matplotlib").use("agg")
pytest.importorskip("networkx")


@pytest.fixture(autouse=True)
def close_figures():
    from matplotlib import pyplot

    yield
    pyplot.close("all")
