"""Small correlated samples."""

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def table():
    """Forty rows of six named, correlated columns."""
    random = np.random.default_rng(0)
    mixing = np.eye(6) + 0.5 * random.standard_normal((6, 6))
    return pd.DataFrame(random.standard_normal((40, 6)) @ mixing, columns=list("abcdef"))
