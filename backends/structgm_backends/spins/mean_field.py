"""The naive mean-field approximation of the distribution exp(-s'Cs / T), rounded to its signs.

Each mean in turn becomes m_i = tanh(-2 Σ_j C_ij m_j / T), which lowers the free energy. The last
spin is held at +1, so that it can stand for a field.
"""

import math

import numpy as np
from scipy import sparse

from structgm_backends.arrays import Array
from structgm_backends.compiled import kernel
from structgm_backends.driver import Step, Steps
from structgm_backends.spins.descent import objective
from structgm_backends.spins.rounding import signs

# The temperature, as a share of the typical field: cold enough for the means to take sides.
_TEMPERATURE = 0.5
_FIRST_MEANS = 0.01
_SETTLED = 1e-6
_MOST_SWEEPS = 1000


def solve(C: sparse.csr_array, rng: np.random.Generator) -> Steps:
    """Yield the signs of the means after each sweep."""
    n = C.shape[0]
    unit = C / np.abs(C.data).max()
    weights = unit.data / (_TEMPERATURE * np.median(np.sqrt(unit.power(2).sum(axis=1))))
    starts, columns = C.indptr.astype(np.int64), C.indices.astype(np.int64)
    means = np.append(_FIRST_MEANS * rng.standard_normal(n - 1), 1.0)
    for _ in range(_MOST_SWEEPS):
        change = _sweep(starts, columns, weights, means)
        spins = signs(means)
        yield Step(spins, objective(C, spins))
        if change < _SETTLED:
            return


@kernel
def _sweep(starts: Array, columns: Array, weights: Array, means: Array) -> float:
    change = 0.0
    for i in range(len(means) - 1):
        field = 0.0
        for entry in range(starts[i], starts[i + 1]):
            field -= weights[entry] * means[columns[entry]]
        mean = math.tanh(field)
        change = max(change, abs(mean - means[i]))
        means[i] = mean
    return change
