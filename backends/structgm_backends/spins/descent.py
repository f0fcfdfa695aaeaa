"""Moves that never raise s'Cs: flipping one spin, or a cluster on which two assignments differ."""

import numpy as np
from scipy import sparse

from structgm_backends.arrays import Array
from structgm_backends.compiled import kernel

# A flip must gain more than this share of the weights it touches, or rounding could make it cycle.
_ROUNDING = 1e-13


def objective(C: sparse.csr_array, spins: Array) -> float:
    """s'Cs."""
    return float(np.sum(spins * (C @ spins)))


def recombined(C: sparse.csr_array, candidates: Array) -> Array:
    """An assignment at least as good as every row of `candidates`, that no single flip improves.

    The spins on which two assignments differ fall into connected clusters that do not interact,
    so each cluster can be taken from the assignment that does better on it. The same holds for
    the spins on which they agree, since -s is as good as s.
    """
    graph = C.indptr.astype(np.uint64), C.indices.astype(np.uint32), np.array(C.data, dtype=float)
    return _recombined(*graph, np.array(candidates, dtype=np.int8, order="C")).astype(float)


@kernel
def _recombined(starts: Array, columns: Array, weights: Array, candidates: Array) -> Array:
    best = candidates[0].copy()
    for index in range(1, len(candidates)):
        for sign in (1, -1):
            _adopt_clusters(starts, columns, weights, best, candidates[index], sign)
    while _flip_spins(starts, columns, weights, best):
        pass
    return best


@kernel
def _adopt_clusters(
    starts: Array, columns: Array, weights: Array, best: Array, other: Array, sign: int
) -> None:
    n = len(best)
    differs = np.empty(n, np.bool_)
    waiting = np.empty(n, np.bool_)
    cluster = np.empty(n, np.uint32)
    for i in range(n):
        differs[i] = waiting[i] = best[i] != sign * other[i]
    for root in range(n):
        if not waiting[root]:
            continue
        waiting[root], cluster[0] = False, root
        done, size, gain = 0, 1, 0.0
        while done < size:
            i = cluster[done]
            done += 1
            for entry in range(starts[i], starts[i + 1]):
                j = columns[entry]
                gain += weights[entry] * (best[i] * best[j] * (1 - differs[j]))
                if waiting[j]:
                    waiting[j], cluster[size] = False, j
                    size += 1
        # Ties are adopted too: drifting along a plateau opens other clusters to later candidates.
        if gain >= 0:
            for member in range(size):
                best[cluster[member]] *= -1


@kernel
def _flip_spins(starts: Array, columns: Array, weights: Array, spins: Array) -> bool:
    moved = False
    for i in range(len(spins)):
        field = size = 0.0
        for entry in range(starts[i], starts[i + 1]):
            field += weights[entry] * spins[columns[entry]]
            size += abs(weights[entry])
        if spins[i] * field > _ROUNDING * size:
            spins[i] *= -1
            moved = True
    return moved
