"""The Hessian of -logdet K in the class values, tr(W A_c W A_d) for W = K⁻¹, in three forms.

It is summed exactly where that is cheap, applied without being formed where the classes are many,
and sampled through a sparse factor where the matrix is large and the classes few.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from structgm_backends.arrays import Array
from structgm_backends.compiled import kernel
from structgm_backends.newton.band import Factor, backward, forward
from structgm_backends.problems.tied import Subspace

_PROBES = 24


def inverse(matrix: Array) -> Array:
    """The inverse of a symmetric matrix that is known to be positive definite."""
    return inverse_from(lapack.dpotrf(matrix.T, lower=True)[0])


def inverse_from(factor: Array) -> Array:
    """The same, from its lower Cholesky factor."""
    lower = lapack.dpotri(factor, lower=True)[0]
    full = lower.T + lower
    np.fill_diagonal(full, lower.diagonal())
    return np.ascontiguousarray(full)


def exact(space: Subspace, covariance: Array) -> Array:
    """The Hessian, in time that grows as the square of the number of entries."""
    rows, columns, labels = (
        np.array(index, np.uint32) for index in (space.rows, space.columns, space.labels)
    )
    half = np.zeros((len(space.norms), len(space.norms)))
    _add_pairs(covariance, rows, columns, labels, space.counts / np.sqrt(2), half)
    return half + half.T


def diagonal(space: Subspace, covariance: Array) -> Array:
    """The Hessian's diagonal, leaving out the products of different entries in one class."""
    variances = covariance.diagonal()
    products = variances[space.rows] * variances[space.columns] + space.entries(covariance) ** 2
    return space.sums(space.counts * products / 2)


def product(space: Subspace, covariance: Array, direction: Array) -> Array:
    """The Hessian times a vector."""
    return space.sums(space.entries(covariance @ space.matrix(direction) @ covariance))


def sampled(space: Subspace, factor: Factor, random: np.random.Generator) -> Array:
    """An unbiased estimate: the Gram matrix of the vectors L⁻¹ A_c L⁻ᵀ z, for random signs z."""
    size, classes = space.size, len(space.norms)
    rows, columns = factor.band.position[space.rows], factor.band.position[space.columns]
    places = np.append(rows, columns) * classes + np.tile(space.labels, 2), np.append(columns, rows)
    stacked = sparse.coo_array((np.tile(space.counts / 2, 2), places), (size * classes, size))
    probes = backward(factor, random.choice([-1.0, 1.0], (size, _PROBES)))
    images = forward(factor, (stacked @ probes).reshape(size, -1)).reshape(size, classes, _PROBES)
    flat = images.transpose(1, 0, 2).reshape(classes, -1)
    return blas.dgemm(1 / _PROBES, flat.T, flat.T, trans_a=True)


@kernel
def _add_pairs(
    w: Array, rows: Array, columns: Array, labels: Array, counts: Array, half: Array
) -> None:
    """Add up each unordered pair of entries once, with half the weight for an entry with itself."""
    for e in range(len(rows)):
        first, second, target = w[rows[e]], w[columns[e]], half[labels[e]]
        total = 0.0
        for f in range(e + 1):
            i, j = rows[f], columns[f]
            term = counts[f] * (first[i] * second[j] + first[j] * second[i])
            total += term if f < e else term / 2
            # Neighbouring entries mostly share a class, so their sum is stored once.
            if f == e or labels[f + 1] != labels[f]:
                target[labels[f]] += counts[e] * total
                total = 0.0
