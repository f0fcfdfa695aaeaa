"""The log-determinant: its value, its proximal step and its minimum against a linear term."""

import math

import numpy as np

from structgm_backends.arrays import Array


def log_det_prox(
    X: Array, rho: Array | float, floor: float = 0.0, ceiling: float = math.inf
) -> Array:
    """argmin -logdet K + rho/2 ‖K - X‖² with eigenvalues in [floor, ceiling], exactly symmetric."""
    d, Q = np.linalg.eigh(X)
    # The larger root of k² - dk - 1/ρ, in the form that does not cancel when d is negative.
    larger = (np.abs(d) + np.sqrt(d * d + 4 / rho)) / 2
    k = np.clip(np.where(d >= 0, larger, 1 / (rho * larger)), floor, ceiling)
    Q *= np.sqrt(k)[..., None, :]
    K = Q @ Q.mT
    return (K + K.mT) / 2


def log_det_minimum(W: Array, floor: float = 0.0, ceiling: float = math.inf) -> float:
    """The minimum of -logdet K + tr WK over K with eigenvalues in [floor, ceiling]."""
    if floor <= 0 and ceiling == math.inf:
        return log_det(W) + len(W)
    # With its largest entries first, a badly scaled matrix keeps its small eigenvalues.
    order = np.argsort(-np.abs(W.diagonal()))
    w = np.linalg.eigvalsh(W[np.ix_(order, order)])
    if w[0] <= 0 and ceiling == math.inf:
        return -math.inf
    k = np.clip(np.divide(1, w, out=np.full_like(w, math.inf), where=w > 0), floor, ceiling)
    return float(np.sum(w * k - np.log(k)))


def log_det(A: Array) -> float:
    """logdet A, or minus infinity unless A is positive definite."""
    try:
        value = 2 * float(np.log(np.linalg.cholesky(A).diagonal()).sum())
    except np.linalg.LinAlgError:
        return -math.inf
    return value if math.isfinite(value) else -math.inf
