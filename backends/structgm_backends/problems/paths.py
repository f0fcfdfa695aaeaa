"""The convex path problem as its two solvers see it: its arrays, objective and dual bound.

    minimise  Σ (m - log m) + Σ weight·|A|   over   lower ≤ A ≤ upper,

where m = max(μ, 1) for the eigenvalues μ of B T Bᵀ, B = I - A and T = S/α. This is the block
problem of Pruttiakaravanich (2016, chapters III and IV) with X and Ψ minimised out, less logdet S.

All products go through SciPy's BLAS. NumPy has its own, and where calls alternate between the two,
the idle threads of one hold up the other.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack, svd, svdvals

from structgm_backends.arrays import Array
from structgm_backends.driver import Step

# Eigenvalues of C Cᵀ are off by about ε‖C‖², and those near 1 matter. Past this ‖C‖² the
# singular values of C itself are used, at twice the cost.
_LARGEST_SQUARE = 1e7
# The workspace that lets LAPACK invert by blocks.
_WORK_ROWS = 64


@dataclass(frozen=True)
class PathProblem:
    """T with its lower Cholesky factor, and a finite weight and two limits for each entry of A.

    Both limits are zero on the diagonal. Every array is n×n, C-ordered and writable.
    """

    gram: Array
    factor: Array
    weight: Array
    lower: Array
    upper: Array

    def feasible_start(self, start: Array | None) -> Array:
        """The nearest point within the limits to `start`, or to no paths at all."""
        return np.ascontiguousarray(
            np.clip(0.0 if start is None else start, self.lower, self.upper)
        )

    def value(self, paths: Array) -> float:
        """The objective at a point within the limits."""
        m = np.maximum(_squared_singular_values(self._root(paths)), 1.0)
        return float(np.sum(m - np.log(m)) + inner(self.weight, np.abs(paths)))

    def gradient(self, paths: Array) -> Array:
        """The smooth part's gradient in B, which is 2 U diag(1 - 1/m) Uᵀ B T."""
        root = self._root(paths)
        if inner(root, root) > _LARGEST_SQUARE:
            u, s, vt = svd(root, check_finite=False)
            u *= np.minimum(s, 1 / np.maximum(s, 1.0))
            root -= blas.dgemm(1.0, u, vt)
            return self._times_factor(root, 2.0, transposed=True)
        square = _square(root)
        if _exceeds_identity(square):
            del square
            gradient = self._times_factor(root, 1.0, transposed=True)
            lu, pivots, _ = lapack.dgetrf((np.eye(len(paths)) - paths).T, overwrite_a=True)
            gradient -= lapack.dgetri(lu, pivots, _WORK_ROWS * len(lu), overwrite_lu=True)[0]
            gradient *= 2
            return gradient
        mu, u, _ = lapack.dsyevd(square, overwrite_a=True)
        u *= np.sqrt(1 - 1 / np.maximum(mu, 1.0))
        product = blas.dsymm(1.0, blas.dsyrk(1.0, u), root.T, side=1).T
        return self._times_factor(product, 2.0, transposed=True)

    def squared_length(self, shift: Array) -> float:
        """tr(D T Dᵀ) for a change D in the paths."""
        root = self._times_factor(shift.copy(), 1.0, transposed=False)
        return inner(root, root)

    def score(self, paths: Array, gradient: Array) -> Step:
        """Score a point, and the dual point nearest to `gradient`, an estimate of ∂/∂B there."""
        # Where a path is strictly inside its range the optimal dual is known exactly. Setting it
        # so makes a tight fit's gap second order in the error, where clipping leaves it first.
        inside = (paths != 0) & (paths > self.lower) & (paths < self.upper)
        dual = gradient.copy()
        np.copysign(self.weight, paths, out=dual, where=inside)
        np.minimum(dual, self.weight, out=dual, where=np.isinf(self.upper))
        np.maximum(dual, -self.weight, out=dual, where=np.isinf(self.lower))
        bound = self._bound(dual)
        # A zero dual proves n. That is the optimum where α is so large that X = S⁻¹ is feasible.
        if bound < len(paths):
            dual, bound = np.zeros_like(dual), len(paths)
        return Step(paths, self.value(paths), dual, bound)

    def _bound(self, dual: Array) -> float:
        best = np.where(dual > self.weight, self.upper, 0.0)
        np.copyto(best, self.lower, where=dual < -self.weight)
        np.clip(best, self.lower, self.upper, out=best)
        penalty = inner(self.weight, np.abs(best)) - inner(dual, best)
        del best
        whitened = blas.dtrsm(1.0, self.factor.T, dual.T, trans_a=True)
        t = svdvals(whitened, overwrite_a=True, check_finite=False)
        sigma = (t + np.sqrt(t * t + 16)) / 4
        return float(np.trace(dual) + penalty - np.sum(sigma * (t - sigma) + 2 * np.log(sigma)))

    def _root(self, paths: Array) -> Array:
        """C = B L, so that C Cᵀ = B T Bᵀ."""
        root = self._times_factor(paths.copy(), -1.0, transposed=False)
        root += self.factor
        return root

    def _times_factor(self, matrix: Array, multiple: float, transposed: bool) -> Array:
        """`multiple * matrix @ L`, or with Lᵀ, written over `matrix`."""
        return blas.dtrmm(multiple, self.factor.T, matrix.T, trans_a=transposed, overwrite_b=True).T


def inner(left: Array, right: Array) -> float:
    """The sum of the entries' products."""
    return blas.ddot(left.ravel(), right.ravel())


def _square(root: Array) -> Array:
    """The upper triangle of C Cᵀ, in LAPACK's order."""
    return blas.dsyrk(1.0, root.T, trans=True)


def _squared_singular_values(root: Array) -> Array:
    if inner(root, root) > _LARGEST_SQUARE:
        return svdvals(root, check_finite=False) ** 2
    work = _WORK_ROWS * len(root)
    return lapack.dsyev(_square(root), compute_v=False, lwork=work, overwrite_a=True)[0]


def _exceeds_identity(square: Array) -> bool:
    shifted = square.copy(order="F")
    shifted.flat[:: len(square) + 1] -= 1
    return lapack.dpotrf(shifted, overwrite_a=True, clean=False)[1] == 0
