"""The proximal step of the path solver: one lasso with limits for each row, all on one Gram matrix.

Row i minimises  ½ (x - y)ᵀ T (x - y) - gᵀ(x - y) + step·Σ weight·|x|  within its limits.
"""

import numpy as np
from scipy.linalg import blas

from structgm_backends.arrays import Array
from structgm_backends.compiled import kernel
from structgm_backends.problems.paths import PathProblem

# A row is done once a sweep moves it by this share of its whole move, both squared.
_SETTLED = 1e-3
_MOST_SWEEPS = 50
_MOST_FACES = 10
# A Cholesky factor of k active entries costs about k / this many sweeps over them.
_ENTRIES_PER_SWEEP = 4
# With more than this share of a large matrix in play, a sweep is bound by reading T once for each
# row. Sweeping all rows together, a block of columns at a time, makes that a matrix product.
_DENSE_SHARE = 0.15
_BLOCK = 64
_FEWEST_BLOCKS = 4
_MOST_BLOCK_SWEEPS = 20


def solve_rows(problem: PathProblem, x: Array, slack: Array, step: float) -> None:
    """Move `x` from y to the minimiser, and `slack` from g to g - (x - y) T, in place."""
    arrays = (x, slack, problem.gram, problem.weight, problem.lower, problem.upper, step)
    if len(x) >= _FEWEST_BLOCKS * _BLOCK:
        in_play = (x != 0) | (np.abs(slack) > step * problem.weight)
        in_play &= problem.lower < problem.upper
        if in_play.mean() > _DENSE_SHARE and _sweep_by_blocks(*arrays):
            return
    _solve_each_row(*arrays)


def _sweep_by_blocks(
    x: Array, slack: Array, gram: Array, weight: Array, lower: Array, upper: Array, step: float
) -> bool:
    """Coordinate descent on all rows at once. Returns whether it settled."""
    total = 0.0
    for _ in range(_MOST_BLOCK_SWEEPS):
        moved = 0.0
        for first in range(0, len(x), _BLOCK):
            rows = gram[first : first + _BLOCK]
            change = np.zeros((len(x), len(rows)))
            moved += _sweep_block(x, slack, gram, weight, lower, upper, step, first, change)
            blas.dgemm(-1.0, rows.T, change.T, 1.0, slack.T, overwrite_c=True)
        total += moved
        if moved <= _SETTLED * total:
            return True
    return False


@kernel
def _sweep_block(
    x: Array,
    slack: Array,
    gram: Array,
    weight: Array,
    lower: Array,
    upper: Array,
    step: float,
    first: int,
    change: Array,
) -> float:
    """Sweep the columns from `first` on in every row, filling `change` and leaving `slack`."""
    part = slice(first, first + change.shape[1])
    block = gram[part, part].copy()
    diagonal = np.diag(block).copy()
    total = 0.0
    for i in range(len(x)):
        row, pull, cost = x[i, part], slack[i, part].copy(), step * weight[i, part]
        before = row.copy()
        total += _sweep(row, pull, block, diagonal, cost, lower[i, part], upper[i, part])[0]
        for j in range(len(row)):
            change[i, j] = row[j] - before[j]
    return total


@kernel
def _solve_each_row(
    x: Array, slack: Array, gram: Array, weight: Array, lower: Array, upper: Array, step: float
) -> None:
    diagonal = np.diag(gram).copy()
    for i in range(len(gram)):
        row, pull, cost = x[i], slack[i], step * weight[i]
        total, since_face = 0.0, 0
        for _ in range(_MOST_SWEEPS):
            moved, active = _sweep(row, pull, gram, diagonal, cost, lower[i], upper[i])
            total += moved
            if moved <= _SETTLED * total:
                break
            since_face += 1
            # Sweeps crawl on collinear columns, and a solve on the active entries does not.
            if (since_face - 1) * _ENTRIES_PER_SWEEP >= active:
                for _ in range(_MOST_FACES):
                    if not _solve_face(row, pull, gram, cost, lower[i], upper[i]):
                        break
                since_face = 0


@kernel
def _sweep(
    row: Array, pull: Array, gram: Array, diagonal: Array, cost: Array, lower: Array, upper: Array
) -> tuple[float, int]:
    """One pass of coordinate descent. Returns the squared move and the number of active entries."""
    moved, active = 0.0, 0
    for j in range(len(row)):
        target = row[j] * diagonal[j] + pull[j]
        excess = abs(target) - cost[j]
        new = np.copysign(excess, target) / diagonal[j] if excess > 0 else 0.0
        new = min(max(new, lower[j]), upper[j])
        change = new - row[j]
        if change != 0.0:
            row[j] = new
            moved += change * change * diagonal[j]
            active += 1
            _subtract(pull, change, gram[j])
    return moved, active


@kernel
def _solve_face(
    row: Array, pull: Array, gram: Array, cost: Array, lower: Array, upper: Array
) -> bool:
    """Move the active entries towards their joint minimiser. True if zero or a limit stops one."""
    face = np.flatnonzero((row != 0.0) & (row > lower) & (row < upper))
    k = len(face)
    factor, move = np.empty((k, k)), np.empty(k)
    for a in range(k):
        for b in range(a + 1):
            rest = gram[face[a], face[b]] - _dot(factor[a], factor[b], b)
            if a == b and rest <= 0.0:
                return False
            factor[a, b] = np.sqrt(rest) if a == b else rest / factor[b, b]
        rest = pull[face[a]] - np.copysign(cost[face[a]], row[face[a]])
        move[a] = (rest - _dot(factor[a], move, a)) / factor[a, a]
    for a in range(k - 1, -1, -1):
        move[a] /= factor[a, a]
        for b in range(a):
            move[b] -= move[a] * factor[a, b]
    length, stopped, stop = 1.0, -1, 0.0
    for a in range(k):
        j = face[a]
        low = max(lower[j], 0.0) if row[j] > 0 and cost[j] > 0 else lower[j]
        high = min(upper[j], 0.0) if row[j] < 0 and cost[j] > 0 else upper[j]
        end = high if move[a] > 0 else low
        if abs(end - row[j]) < length * abs(move[a]):
            length, stopped, stop = (end - row[j]) / move[a], j, end
    for a in range(k):
        j = face[a]
        row[j] = min(max(row[j] + length * move[a], lower[j]), upper[j])
        _subtract(pull, length * move[a], gram[j])
    if stopped >= 0:
        row[stopped] = stop
    return stopped >= 0


@kernel
def _subtract(target: Array, multiple: float, source: Array) -> None:
    for j in range(len(target)):
        target[j] -= multiple * source[j]


@kernel
def _dot(left: Array, right: Array, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += left[j] * right[j]
    return total
