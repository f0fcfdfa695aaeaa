"""The tied log-det problem that three solvers share, and how a point of it is scored.

    minimise -logdet K + tr(CK) + Σ ridge_c θ_c²   over K = Σ θ_c A_c,   floor ⪯ K ⪯ ceiling.

The A_c have disjoint supports, and each lies either on the diagonal or off it. For any symmetric M,

    min over floor ⪯ K ⪯ ceiling of (-logdet K + tr(MK)) - Σ_c tr((C - M) A_c)² / (4 ridge_c)

is a lower bound, provided that C - M sums to zero over each class with no ridge.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from structgm_backends.arrays import Array
from structgm_backends.driver import Step
from structgm_backends.problems.determinant import log_det, log_det_minimum


@dataclass(frozen=True)
class Subspace:
    """Entry k, with `rows[k] <= columns[k]`, equals `weights[k] * θ[labels[k]]`.

    The entries that are not listed are zero. Labels count from 0. Weights on the diagonal are 1,
    except after `balanced`.
    """

    size: int
    rows: Array
    columns: Array
    labels: Array
    weights: Array

    @cached_property
    def counts(self) -> Array:
        """Each entry's weight in a sum over the whole matrix."""
        return np.where(self.rows == self.columns, 1.0, 2.0) * self.weights

    @cached_property
    def norms(self) -> Array:
        """tr(A_c²) for each class."""
        return self.sums(self.weights)

    @cached_property
    def identity(self) -> Array:
        """The θ of the identity matrix."""
        return self.sums((self.rows == self.columns) * 1.0) / self.norms

    def sums(self, entries: Array) -> Array:
        """tr(A_c X) for each class, from the listed entries of X."""
        return np.bincount(self.labels, self.counts * entries)

    def entries(self, matrix: Array) -> Array:
        """The listed entries of a matrix."""
        return matrix[self.rows, self.columns]

    def matrix(self, theta: Array) -> Array:
        """Σ θ_c A_c."""
        matrix = np.zeros((self.size, self.size))
        values = self.weights * theta[self.labels]
        matrix[self.rows, self.columns] = matrix[self.columns, self.rows] = values
        return matrix

    def projection(self, matrix: Array) -> Array:
        """The nearest matrix of the subspace."""
        return self.matrix(self.sums(self.entries(matrix)) / self.norms)


@dataclass(frozen=True)
class TiedProblem:
    """`cost` is C, and `ridge` has one weight per class."""

    space: Subspace
    cost: Array
    ridge: Array
    floor: float = 0.0
    ceiling: float = math.inf

    @cached_property
    def linear(self) -> Array:
        """tr(C A_c) for each class."""
        return self.space.sums(self.space.entries(self.cost))

    def polynomial(self, theta: Array) -> float:
        """The objective without its determinant."""
        return float(theta @ (self.linear + self.ridge * theta))

    def nearest(self, matrix: Array, penalty: float) -> Array:
        """The θ that minimises the ridge plus penalty/2 · ‖K - matrix‖²."""
        space = self.space
        return space.sums(space.entries(matrix)) / (space.norms + 2 * self.ridge / penalty)

    def diagonal_start(self) -> Array:
        """The best diagonal point, ignoring the eigenvalue limits; 1 where there is none."""
        count = self.space.identity * self.space.norms
        slope = self.linear + np.sqrt(self.linear**2 + 8 * self.ridge * count)
        return np.divide(2 * count, slope, out=self.space.identity.copy(), where=slope > 0)


def balanced(problem: TiedProblem) -> tuple[TiedProblem, Array]:
    """The same problem in K ∘ scale, with the same θ, where the diagonal is near one; and `scale`.

    Eigenvalue limits survive only one common scale.
    """
    space = problem.space
    diagonal = space.matrix(problem.diagonal_start()).diagonal()
    if problem.floor > 0 or problem.ceiling < math.inf:
        typical = np.exp(np.log(np.clip(diagonal, problem.floor, problem.ceiling)).mean())
        diagonal = np.full(space.size, typical)
    scale = 1 / np.sqrt(np.outer(diagonal, diagonal))
    space = replace(space, weights=space.weights * space.entries(scale))
    limits = problem.floor * scale[0, 0], problem.ceiling * scale[0, 0]
    return TiedProblem(space, problem.cost / scale, problem.ridge, *limits), scale


def score(problem: TiedProblem, theta: Array, dual: Array | None = None) -> Step:
    """Move θ inside the eigenvalue limits and value it, with the bound that `dual` leads to."""
    space = problem.space
    if problem.floor > 0 or problem.ceiling < math.inf:
        low, high = np.linalg.eigvalsh(space.matrix(theta))[[0, -1]]
        new_low, new_high = np.clip([low, high], problem.floor, problem.ceiling)
        if (new_low, new_high) != (low, high):
            shrink = min(1.0, (problem.ceiling - new_low) / (high - low)) if high > low else 0.0
            theta = shrink * theta + (new_low - shrink * low) * space.identity
    value = problem.polynomial(theta) - log_det(space.matrix(theta))
    if dual is None:
        return Step(theta, value)
    dual = dual.copy()
    charge = correct(problem, dual)
    return Step(theta, value, dual, log_det_minimum(dual, problem.floor, problem.ceiling) - charge)


def correct(problem: TiedProblem, dual: Array) -> float:
    """Correct M in place until it proves a bound, and return the bound's charge for the ridge."""
    space = problem.space
    slope = problem.linear - space.sums(space.entries(dual))
    # Each entry takes a share of the correction in proportion to its scale.
    scale = np.abs(dual.diagonal())
    scale = np.where(scale > 0, scale, 1.0)
    share = space.weights * scale[space.rows] * scale[space.columns]
    plain = problem.ridge == 0
    corrected = space.entries(dual) + share * (plain * slope / space.sums(share))[space.labels]
    dual[space.rows, space.columns] = dual[space.columns, space.rows] = corrected
    return float(np.sum(slope[~plain] ** 2 / (4 * problem.ridge[~plain])))
