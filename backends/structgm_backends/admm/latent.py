"""ADMM for a sparse precision less a low-rank part (Chandrasekaran, Parrilo and Willsky, 2012).

    minimise  -logdet(K - L) + tr S(K - L) + Σ (rise·K⁺ + fall·K⁻) + tr CL   over L ⪰ 0

The smooth terms move only K - L, so their proximal step is one eigendecomposition. The other step
thresholds K and projects L. This is a two-block ADMM, which converges for every ρ, where the
usual three blocks carry no such promise. The dual is a Z within [-fall, rise] with C + Z ⪰ 0.
"""

import math

import numpy as np
from scipy.linalg import eigh, solve_triangular

from structgm_backends.admm import log_det
from structgm_backends.arrays import Array
from structgm_backends.driver import Step, Steps
from structgm_backends.problems import determinant

# The bound loses to first order what the dual residual leaves, so that residual counts for more.
_PRIMAL_WEIGHT = 0.3


def steps(
    S: Array, rise: Array, fall: Array, C: Array, point: Array | None, dual: Array | None
) -> Steps:
    """S has a unit diagonal and C is positive definite. A point is K and L, stacked."""
    p = len(S)
    whiten = solve_triangular(np.linalg.cholesky(C), np.eye(p), lower=True)
    finite_rise, finite_fall = (np.where(np.isinf(slope), 0.0, slope) for slope in (rise, fall))

    def smooth(X: Array, rho: float) -> Array:
        K, L = X[0], X[1] - C / rho
        difference = K - L
        change = (determinant.log_det_prox(difference - S * (2 / rho), rho / 2) - difference) / 2
        return np.stack([K + change, L - change])

    def prox(X: Array, rho: float) -> Array:
        # L has low rank, so finding only its own eigenvectors saves half of the work.
        d, Q = eigh(X[1], subset_by_value=(0, np.inf), driver="evr", check_finite=False)
        factor = Q * np.sqrt(d)
        return np.stack([X[0] - np.clip(X[0], fall / -rho, rise / rho), factor @ factor.T])

    def score(iterate: log_det.Iterate) -> Step:
        (K, L), Z = iterate.V, np.clip(iterate.Z[0], -fall, rise)
        value = np.vdot(S, K - L) - determinant.log_det(K - L) + np.vdot(C, L)
        value += np.vdot(finite_rise, np.maximum(K, 0)) - np.vdot(finite_fall, np.minimum(K, 0))
        Z /= max(1.0, -np.linalg.eigvalsh(whiten @ Z @ whiten.T)[0])
        value = float(value) if math.isfinite(value) else math.inf
        return Step(iterate.V, value, Z, determinant.log_det(S + Z) + p)

    def curvatures(iterate: log_det.Iterate) -> tuple[Array, Array]:
        return _PRIMAL_WEIGHT * (S + iterate.Z[0]), iterate.K[0] - iterate.K[1]

    start = np.stack([np.eye(p), np.zeros((p, p))]) if point is None else point
    multiplier = None if dual is None else np.stack([dual, -C - dual])
    return log_det.alternate(smooth, prox, score, start, multiplier, S, curvatures=curvatures)
