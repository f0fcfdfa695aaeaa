"""The normal likelihood of a path model, with its derivatives in the free parameters.

With B = I - A the model's covariance is Σ = B⁻¹ Ψ B⁻ᵀ, and the discrepancy is

    F = logdet Σ + tr(S Σ⁻¹) = logdet Ψ - 2 log|det B| + tr(Ψ⁻¹ B S Bᵀ).

Every second derivative is a sum of products of two entries of a few n×n matrices, so the
information costs as many operations as it has entries. No Jacobian of Σ is formed.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack

from structgm_backends.arrays import Array
from structgm_backends.compiled import kernel


@dataclass(frozen=True)
class Structure:
    """A covariance S, and the entries of A and Ψ as `offset + ties @ θ`.

    The first `paths` entries lie at (`rows`, `columns`) of A, the rest in one triangle of Ψ.
    `ties` is a sparse matrix, or None where each entry is a parameter of its own. `base_paths`
    and `base_residual` hold the entries that no parameter moves.
    """

    covariance: Array
    base_paths: Array
    base_residual: Array
    paths: int
    rows: Array
    columns: Array
    offset: Array
    ties: Any = None

    def matrices(self, theta: Array) -> tuple[Array, Array]:
        """A and Ψ."""
        entries = self.offset + (theta if self.ties is None else self.ties @ theta)
        k, i, j = self.paths, self.rows, self.columns
        paths, residual = self.base_paths.copy(), self.base_residual.copy()
        paths[i[:k], j[:k]] = entries[:k]
        residual[i[k:], j[k:]] = residual[j[k:], i[k:]] = entries[k:]
        return paths, residual

    def pull_back(self, in_paths: Array, in_residual: Array) -> Array:
        """The gradient in θ, from the gradients in A and in Ψ."""
        k, i, j = self.paths, self.rows, self.columns
        twice = np.where(i[k:] == j[k:], 1.0, 2.0)
        entries = np.concatenate([in_paths[i[:k], j[:k]], twice * in_residual[i[k:], j[k:]]])
        return entries if self.ties is None else self.ties.T @ entries


@dataclass(frozen=True)
class Point:
    """F at θ, with Ψ and the matrices E = B⁻¹, W = Ψ⁻¹, Q = W B S and P = Q Bᵀ W."""

    theta: Array
    value: float
    residual: Array
    e: Array
    w: Array
    q: Array
    p: Array


def evaluate(structure: Structure, theta: Array) -> Point | None:
    """The point at θ, or None where Σ is not positive definite."""
    paths, residual = structure.matrices(theta)
    b = np.eye(len(paths)) - paths
    factor, indefinite = lapack.dpotrf(residual, lower=True)
    lu, pivots, singular = lapack.dgetrf(b)
    if indefinite or singular:
        return None
    inverse_factor = lapack.dtrtri(factor, lower=True)[0]
    w = inverse_factor.T @ inverse_factor
    wb = w @ b
    q = wb @ structure.covariance
    logdet = 2 * np.sum(np.log(factor.diagonal()) - np.log(np.abs(lu.diagonal())))
    value = float(logdet + np.vdot(q, b))
    if not np.isfinite(value):
        return None
    e = np.ascontiguousarray(lapack.dgetri(lu, pivots)[0])
    return Point(theta, value, residual, e, w, q, q @ wb.T)


def gradient(structure: Structure, at: Point) -> Array:
    """∂F/∂θ."""
    return structure.pull_back(2 * (at.e.T - at.q), at.w - at.p)


def information(structure: Structure, at: Point) -> Array:
    """The Hessian that F would have if S were Σ: twice one observation's expected information."""
    implied = at.e @ at.residual @ at.e.T
    return _second_derivatives(structure, at, implied, np.ascontiguousarray(at.e.T), at.w)


def hessian(structure: Structure, at: Point) -> Array:
    """∂²F/∂θ²."""
    return _second_derivatives(structure, at, structure.covariance, at.q, 2 * at.p - at.w)


def _second_derivatives(structure: Structure, at: Point, s: Array, q: Array, r: Array) -> Array:
    entries = _fill(structure.paths, structure.rows, structure.columns, at.e, at.w, s, q, r)
    ties = structure.ties
    return entries if ties is None else ties.T @ (ties.T @ entries).T


@kernel
def _fill(
    paths: int, rows: Array, columns: Array, e: Array, w: Array, s: Array, q: Array, r: Array
) -> Array:
    count = len(rows)
    second = np.empty((count, count))
    for a in range(count):
        i, j = rows[a], columns[a]
        for b in range(a + 1):
            k, m = rows[b], columns[b]
            if a < paths:
                entry = 2 * (e[j, k] * e[m, i] + w[i, k] * s[j, m])
            elif b < paths:
                entry = 2 * (w[i, k] * q[j, m] + w[j, k] * q[i, m])
            else:
                entry = w[i, k] * r[j, m] + w[j, k] * r[i, m]
                entry += w[i, m] * r[j, k] + w[j, m] * r[i, k]
            # A variance is one entry of Ψ where a covariance is two.
            if a >= paths and i == j:
                entry /= 2
            if b >= paths and k == m:
                entry /= 2
            second[a, b] = second[b, a] = entry
    return second
