"""Evidence that a tied problem is unbounded: a D ⪰ 0 in the subspace with tr(CD) ≤ 0."""

import numpy as np
from scipy.linalg import eigh, eigvalsh

from structgm_backends.arrays import Array
from structgm_backends.problems.tied import TiedProblem

# On the correlation scale, an eigenvalue this far below the largest counts as zero.
_ROUNDING = 1e-13
_MOST_PROJECTIONS = 300
# Projections that do not shrink the distance by this factor are not heading for a ray.
_CONTRACTION = 0.98


def find(problem: TiedProblem, direction: Array) -> Array | None:
    """The θ of a ray near this direction, if one can be found.

    Newton's steps tend to a ray, but the Hessian becomes singular before they are exact. They are
    finished by projecting in turn on the subspace and on the matrices D ⪰ 0 with CD = 0.
    """
    space, variances = problem.space, np.abs(problem.cost.diagonal())
    root = np.sqrt(np.where(variances > 0, variances, 1.0))
    scale, plain = np.outer(root, root), problem.ridge == 0

    def is_ray(theta: Array) -> bool:
        spectrum = eigvalsh(space.matrix(theta) * scale)
        slack = _ROUNDING * spectrum[-1]
        return bool(slack > 0 and spectrum[0] >= -slack and problem.linear @ theta <= slack)

    theta = direction * plain
    if is_ray(theta):
        return theta
    spectrum, vectors = eigh(problem.cost / scale)
    null = vectors[:, np.abs(spectrum) <= _ROUNDING * spectrum[-1]]
    norms, distance = space.sums(space.weights * space.entries(scale) ** 2), np.inf
    for _ in range(_MOST_PROJECTIONS if null.size else 0):
        matrix = space.matrix(theta) * scale
        spectrum, vectors = eigh(null.T @ matrix @ null)
        half = null @ vectors * np.sqrt(np.maximum(spectrum, 0.0))
        nearest = half @ half.T
        theta = plain * space.sums(space.entries(nearest * scale)) / norms
        previous, distance = distance, float(np.linalg.norm(matrix - nearest))
        if distance >= _CONTRACTION * previous:
            break
    return theta if is_ray(theta) else None
