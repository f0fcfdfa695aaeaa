"""Loopy max-product belief propagation for the minimum of s'Cs, which is exact on a tree.

With h the field on j from all its neighbours but i, the message from j to i is
-sign(C_ij) clip(h, ±|C_ij|). The last spin is held at +1, so that it can stand for a field.
"""

import numpy as np
from scipy import sparse

from structgm_backends.arrays import Array
from structgm_backends.compiled import kernel
from structgm_backends.driver import Step, Steps
from structgm_backends.spins.descent import objective
from structgm_backends.spins.rounding import signs

# Undamped messages oscillate on frustrated loops.
_DAMPING = 0.5
# Random fields of this share of the weakest coupling choose among assignments that tie.
_TIE_BREAK = 1e-4
_SETTLED = 1e-6 * _TIE_BREAK
_MOST_SWEEPS = 1000


def solve(C: sparse.csr_array, rng: np.random.Generator) -> Steps:
    """Yield the signs of the beliefs after each sweep. C has sorted indices."""
    starts, columns = C.indptr.astype(np.int64), C.indices.astype(np.int64)
    # Entries are sorted by row and then column, so sorting them by column lists their mirrors.
    mirror = np.argsort(columns, kind="stable")
    weights = np.array(C.data, dtype=float)
    weakest = np.abs(weights).min()
    fields = np.append(_TIE_BREAK * weakest * rng.standard_normal(C.shape[0] - 1), np.inf)
    incoming, beliefs = np.zeros(C.nnz), fields.copy()
    for _ in range(_MOST_SWEEPS):
        change = _sweep(starts, mirror, weights, fields, incoming, beliefs)
        spins = signs(beliefs)
        yield Step(spins, objective(C, spins))
        if change < _SETTLED * weakest:
            return


@kernel
def _sweep(
    starts: Array, mirror: Array, weights: Array, fields: Array, incoming: Array, beliefs: Array
) -> float:
    change = 0.0
    for j in range(len(fields)):
        beliefs[j] = fields[j] + incoming[starts[j] : starts[j + 1]].sum()
        for entry in range(starts[j], starts[j + 1]):
            limit = abs(weights[entry])
            cavity = min(max(beliefs[j] - incoming[entry], -limit), limit)
            step = (-cavity if weights[entry] > 0 else cavity) - incoming[mirror[entry]]
            incoming[mirror[entry]] += (1 - _DAMPING) * step
            change = max(change, abs(step))
    return change
