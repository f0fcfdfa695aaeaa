"""TeraLasso's TG-ISTA (Greenewald, Zhou and Hero 2019), for the Kronecker sum.

One proximal gradient step per eigendecomposition of the factors, of Barzilai-Borwein length,
backtracked. Each point also moves by the best multiple of the identity, so none is infeasible.
"""

from collections.abc import Sequence

import numpy as np

from structgm_backends.arrays import Array
from structgm_backends.driver import Steps
from structgm_backends.patience import Patience
from structgm_backends.problems.tensor.kronecker_sum import KroneckerSum

_SUFFICIENT_DECREASE = 1e-4
_MOST_HALVINGS = 60
# Barzilai-Borwein steps make uneven progress.
_PATIENCE = 200


def solve(problem: KroneckerSum, start: Sequence[Array] | None = None) -> Steps:
    """Iterate from `start`, or from diagonal factors."""
    point, packing, penalty = problem.start(start), problem.packing, problem.penalty
    # The Frobenius norm of the whole Kronecker sum counts each entry of Ψ_k D/d_k times.
    metric = problem.copies * packing.spread(packing.cells / np.array(packing.shape))
    length, patience = point.spectrum.min() ** 2, Patience(_PATIENCE)
    while True:
        yield (step := problem.score(point, problem.slopes(point)))
        if not patience.lasts(step):
            return
        noise = np.finfo(float).eps * (np.abs(problem.linear) @ np.abs(point.x) + abs(point.value))
        for _ in range(_MOST_HALVINGS):
            target = penalty.prox(point.x - length * point.gradient / metric, length / metric)
            move, moved = target - point.x, problem.at(target)
            squared = metric @ move**2
            if point.value - moved.value >= _SUFFICIENT_DECREASE * squared / length - noise:
                break
            length /= 2
        else:
            return
        bend = move @ (moved.gradient - point.gradient)
        point, length = moved, squared / bend if bend > 0 else length
