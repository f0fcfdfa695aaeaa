"""Moves that never raise s'Cs: flipping one spin, or a cluster on which two assignments differ."""

import numpy as np
from scipy import sparse

from structgm_backends.arrays import Array
from structgm_backends.compiled import kernel

# A flip must gain more than this share of the weights it touches, or rounding could make it cycle.
_ROUNDING = 1e-13
# A coupling below this share of the strongest at both its ends holds no cluster together.
_WEAK = 0.2


def objective(C: sparse.csr_array, spins: Array) -> float:
    """s'Cs."""
    return float(np.sum(spins * (C @ spins)))


def recombined(C: sparse.csr_array, candidates: Array) -> Array:
    """An assignment at least as good as every row of `candidates`, that no single flip improves.

    The spins on which two assignments differ fall into clusters that hardly interact,
    so each cluster can be taken from the assignment that does better on it. The same holds for
    the spins on which they agree, since -s is as good as s.
    """
    graph = C.indptr.astype(np.uint64), C.indices.astype(np.uint32), np.array(C.data, dtype=float)
    return _recombined(*graph, np.array(candidates, dtype=np.int8, order="C")).astype(float)


@kernel
def _recombined(starts: Array, columns: Array, weights: Array, candidates: Array) -> Array:
    values = [_value(starts, columns, weights, candidate) for candidate in candidates]
    first = np.argmin(np.array(values))
    best = candidates[first].copy()
    weak = np.zeros(len(best))
    for i in range(len(best)):
        for entry in range(starts[i], starts[i + 1]):
            weak[i] = max(weak[i], _WEAK * abs(weights[entry]))
    for index in range(len(candidates)):
        for sign in (1, -1):
            if index != first:
                _adopt_clusters(starts, columns, weights, weak, best, candidates[index], sign)
    while _flip_spins(starts, columns, weights, best):
        pass
    return best


@kernel
def _value(starts: Array, columns: Array, weights: Array, spins: Array) -> float:
    total = 0.0
    for i in range(len(spins)):
        for entry in range(starts[i], starts[i + 1]):
            total += weights[entry] * (spins[i] * spins[columns[entry]])
    return total


@kernel
def _adopt_clusters(
    starts: Array, columns: Array, weights: Array, weak: Array, best: Array, other: Array, sign: int
) -> None:
    n = len(best)
    waiting = np.empty(n, np.bool_)
    inside = np.zeros(n, np.bool_)
    cluster = np.empty(n, np.uint32)
    for i in range(n):
        waiting[i] = best[i] != sign * other[i]
    for root in range(n):
        if not waiting[root]:
            continue
        waiting[root], cluster[0] = False, root
        done, size, gain = 0, 1, 0.0
        # The spins join one at a time, and each adds what its own flip would gain by then.
        while done < size:
            i = cluster[done]
            inside[i] = True
            done += 1
            for entry in range(starts[i], starts[i + 1]):
                j = columns[entry]
                gain += weights[entry] * (best[i] * best[j] * (1 - 2 * inside[j]))
                if waiting[j] and abs(weights[entry]) >= min(weak[i], weak[j]):
                    waiting[j], cluster[size] = False, j
                    size += 1
        for member in range(size):
            inside[cluster[member]] = False
            # Ties are adopted too: drifting along a plateau opens other clusters.
            if gain >= 0:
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
