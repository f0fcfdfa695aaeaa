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


def whitened_gram(chunks: Iterable[Array], factors: Sequence[Array], axis: int) -> Array:
    """The mean over samples of X₍ₖ₎ Ω X₍ₖ₎ᵀ, for the Kronecker product Ω of the other factors."""
    total, count = np.zeros(factors[axis].shape), 0
    for chunk in chunks:
        product, count = chunk, count + len(chunk)
        for other, factor in enumerate(factors):
            product = product if other == axis else multiply(product, factor, other)
        total += contract(product, chunk, axis)
    return (total + total.T) / (2 * count)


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


def with_marginals(guess: Array, targets: Sequence[Array]) -> Array | None:
    """A positive tensor near `guess` with these marginals, if one is found."""
    if min(target.min() for target in targets) <= 0:
        return None
    # Every axis's marginals have the same total, but for rounding.
    z, total = guess.copy(), targets[0].sum()
    targets = [target * (total / target.sum()) for target in targets]
    # Scaling keeps Z positive and does most of the work. Adding what each slice still lacks, in
    # proportion to the other axes' marginals, then makes them all exact.
    for axis, target in enumerate(targets):
        stack = _stacked(z[None], axis)
        stack *= (target / stack.sum(axis=0).sum(axis=1))[:, None]
    lacks = [1 - held / target for target, held in zip(targets, marginals(z), strict=True)]
    shares = [targets[0], *(target / total for target in targets[1:])]
    z += outer_sum(lacks) * reduce(np.multiply.outer, shares)
    return z if z.min() > 0 else None


def log_sum_with_marginals(guess: Array, targets: Sequence[Array]) -> float:
    """Σ log of that tensor, or minus infinity without one."""
    z = with_marginals(guess, targets)
    return -math.inf if z is None else float(np.log(z).sum())


def _stacked(chunk: Array, axis: int) -> Array:
    return chunk.reshape(-1, chunk.shape[axis + 1], math.prod(chunk.shape[axis + 2 :]))
