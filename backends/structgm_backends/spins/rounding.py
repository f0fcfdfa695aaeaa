"""Goemans and Williamson's rounding: a random hyperplane splits the rows of V into two signs."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from structgm_backends.arrays import Array
from structgm_backends.driver import Step

# Hyperplanes scored at once, and the most spins that a batch may hold.
_BATCH = 128
_MOST_SPINS = 2**22
# Unless told, as many hyperplanes are tried as this many multiplications pay for, within limits.
_WORK = 1e9
_FEWEST = 16
_MOST = 10_000


def solve(
    C: sparse.csr_array, V: Array, rng: np.random.Generator, roundings: int | None = None
) -> Iterator[Step]:
    """Yield the best assignment of each batch of hyperplanes."""
    left = roundings or int(np.clip(_WORK / (C.nnz + V.size), _FEWEST, _MOST))
    while left > 0:
        count = min(left, _BATCH, max(1, _MOST_SPINS // len(V)))
        yield best_column(C, hyperplanes(V, rng, count))
        left -= count


def hyperplanes(V: Array, rng: np.random.Generator, count: int) -> Array:
    """One assignment to a column."""
    return signs(V @ rng.standard_normal((V.shape[1], count)))


def signs(values: Array) -> Array:
    """The signs of `values`, with none of them zero."""
    return np.copysign(1.0, values)


def best_column(C: sparse.csr_array, columns: Array) -> Step:
    """The column with the lowest s'Cs."""
    values = np.einsum("ij,ij->j", columns, C @ columns)
    best = int(values.argmin())
    return Step(columns[:, best].copy(), float(values[best]))
