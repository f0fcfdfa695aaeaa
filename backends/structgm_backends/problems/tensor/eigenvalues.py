"""Newton's method on the eigenvalues of a Kronecker sum's factors, their eigenvectors fixed."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from structgm_backends.arrays import Array
from structgm_backends.problems.tensor import modes

# Convergence is quadratic, so the step that promises this little leaves about its square.
_LAST_GAIN = 1e-6
_MOST_STEPS = 100
# A step takes no eigenvalue of the sum further than this share of the way to zero.
_BOUNDARY_SHARE = 0.7
# A constant can move between factors, which leaves the Hessian singular without this.
_DAMPING = 1e-12


def minimise(start: Sequence[Array], linear: Array, ridge: Array | float = 0.0) -> list[Array]:
    """Minimise -Σ log ⊕w_k + linear·w + ridge·w²/2, with the vectors w_k end to end in w."""
    w, edges = np.concatenate(start), np.cumsum([len(part) for part in start])[:-1]
    for _ in range(_MOST_STEPS):
        z = 1 / modes.outer_sum(np.split(w, edges))
        gradient = linear + ridge * w - np.concatenate(modes.marginals(z))
        hessian = modes.pair_marginals(z * z)
        np.fill_diagonal(hessian, hessian.diagonal() * (1 + _DAMPING) + ridge)
        try:
            step = cho_solve(cho_factor(hessian), gradient)
        except ValueError:  # The eigenvalues span more than floating point can hold.
            break
        share = (modes.outer_sum(np.split(step, edges)) * z).max()
        w = w - step / max(1.0, share / _BOUNDARY_SHARE)
        if step @ gradient < _LAST_GAIN:
            break
    return np.split(w, edges)


def best_shift(spectrum: Array, trace: float) -> float:
    """The s at which Σ 1/(spectrum + s) = trace, for a spectrum whose least entry is zero."""
    shift = 1 / trace
    for _ in range(_MOST_STEPS):
        # The reciprocal of the sum is concave in s, so Newton's method on it never overshoots.
        z = 1 / (spectrum + shift)
        total = z.sum()
        step = total * (total / trace - 1) / np.vdot(z, z)
        shift += step
        if step < _LAST_GAIN * shift:
            break
    return shift
