"""Products, Gram matrices and sums along the axes of a tensor."""

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import combinations

import numpy as np

from structgm_backends.arrays import Array

# A stack of matrices with fewer columns than this multiplies slower than one transposed copy.
_FEWEST_COLUMNS = 16


def multiply(chunk: Array, matrix: Array, axis: int) -> Array:
    """Each sample of `chunk` times `matrix` along `axis`. Samples lie on the chunk's first axis."""
    stack = _stacked(chunk, axis)
    if stack.shape[2] == 1:
        return (stack[:, :, 0] @ matrix.T).reshape(chunk.shape)
    return (matrix @ stack).reshape(chunk.shape)


def contract(left: Array, right: Array, axis: int) -> Array:
    """The sum over samples of L₍ₖ₎R₍ₖ₎ᵀ, for the unfoldings along `axis`."""
    a, b = _stacked(left, axis), _stacked(right, axis)
    size, columns = a.shape[1:]
    if columns >= max(_FEWEST_COLUMNS, size // 2):
        return (a @ b.transpose(0, 2, 1)).sum(axis=0)
    a = a.transpose(0, 2, 1).reshape(-1, size)
    return a.T @ (a if left is right else b.transpose(0, 2, 1).reshape(-1, size))


def grams(chunks: Iterable[Array], shape: Sequence[int]) -> list[Array]:
    """S_k, the mean over samples of X₍ₖ₎X₍ₖ₎ᵀ, for each axis."""
    sums, count = [np.zeros((size, size)) for size in shape], 0
    for chunk in chunks:
        count += len(chunk)
        for axis, total in enumerate(sums):
            total += contract(chunk, chunk, axis)
    return [(total + total.T) / (2 * count) for total in sums]


def outer_sum(vectors: Sequence[Array]) -> Array:
    """The tensor whose entry (i, j, ...) is vectors[0][i] + vectors[1][j] + ..."""
    return reduce(np.add.outer, vectors)


def marginals(tensor: Array) -> list[Array]:
    """For each axis, the sums over all the other axes."""
    sums = []
    for size in tensor.shape:
        tensor = tensor.reshape(size, -1)
        sums.append(tensor.sum(axis=1))
        tensor = tensor.sum(axis=0)
    return sums


def pair_marginals(tensor: Array) -> Array:
    """The matrix of the quadratic form Σ tensor · outer_sum(v)², in the vectors v end to end."""
    edges = np.cumsum([0, *tensor.shape])
    form = np.diag(np.concatenate(marginals(tensor)))
    for j, k in combinations(range(tensor.ndim), 2):
        rows, columns = slice(*edges[j : j + 2]), slice(*edges[k : k + 2])
        form[rows, columns] = tensor.sum(axis=tuple(set(range(tensor.ndim)) - {j, k}))
        form[columns, rows] = form[rows, columns].T
    return form


def log_sum_with_marginals(guess: Array, targets: Sequence[Array]) -> float:
    """Σ log Z for a positive tensor Z near `guess` with these marginals; -inf if none is found."""
    if min(target.min() for target in targets) <= 0:
        return -math.inf
    # Scaling keeps Z positive and does most of the work. Adding then makes the marginals exact.
    # Every axis's marginals have the same total, but for rounding.
    z, total = guess.copy(), targets[0].sum()
    targets = [target * (total / target.sum()) for target in targets]
    for axis, target in enumerate(targets):
        stack = _stacked(z[None], axis)
        stack *= (target / stack.sum(axis=0).sum(axis=1))[:, None]
    lacks = [target - held for target, held in zip(targets, marginals(z), strict=True)]
    z += outer_sum([lack * (len(lack) / z.size) for lack in lacks])
    return float(np.log(z).sum()) if z.min() > 0 else -math.inf


def _stacked(chunk: Array, axis: int) -> Array:
    return chunk.reshape(-1, chunk.shape[axis + 1], math.prod(chunk.shape[axis + 2 :]))
