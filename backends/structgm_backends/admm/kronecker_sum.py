"""ADMM for the Kronecker sum, with Anderson acceleration.

The likelihood's proximal step is one eigendecomposition per factor and a few Newton steps on the
eigenvalues. It is exact, so the few very stiff directions of strongly correlated data, which hold
gradient methods back, cost nothing. The iterate v is the sparse point plus its scaled multiplier.
"""

from collections.abc import Sequence
from functools import partial
from itertools import count

import numpy as np

from structgm_backends.admm.anderson import Anderson
from structgm_backends.arrays import Array
from structgm_backends.driver import Step, Steps
from structgm_backends.patience import Patience
from structgm_backends.problems.tensor import eigenvalues, modes
from structgm_backends.problems.tensor.kronecker_sum import KroneckerSum

_RELAXATION = 1.6
# Scoring costs about two iterations.
_SCORE_EVERY = 4
_PATIENCE = 50
# The penalty parameters are reset, and the acceleration with them, once one is off by this factor.
_STALE = 1.6
_MEMORY = 10
# An extrapolation is undone if it multiplies the residual by more than this.
_SETBACK = 2.0


def solve(problem: KroneckerSum, start: Sequence[Array] | None = None) -> Steps:
    """Iterate from `start`, or from diagonal factors."""
    packing, point = problem.packing, problem.start(start)
    x, slope, spectra = point.x, problem.slopes(point), point.spectra
    yield problem.score(point, slope)
    rho, patience = np.full(len(spectra), np.inf), Patience(_PATIENCE)
    for iteration in count():
        if iteration % _SCORE_EVERY == 0:
            wanted = _typical_curvatures(spectra)
            if np.maximum(wanted / rho, rho / wanted).max() > _STALE:
                rho, anderson = wanted, Anderson(len(x), _MEMORY, _SETBACK)
                metric = problem.copies * packing.spread(rho)
                v = x + slope / metric
        matrices = packing.unpack(2 * x - v - problem.linear / metric)
        targets, bases = zip(*map(np.linalg.eigh, matrices), strict=True)
        ridge = np.repeat(rho, packing.shape)
        spectra = eigenvalues.minimise(spectra, -ridge * np.concatenate(targets), ridge)
        dense = packing.pack([(u * w) @ u.T for u, w in zip(bases, spectra, strict=True)])
        move = _RELAXATION * (dense - x)
        v = anderson.extrapolate(v + move, move * np.sqrt(metric))
        x = problem.penalty.prox(v, 1 / metric)
        slope = np.clip(metric * (v - x), *problem.penalty.slopes())
        score = partial(_score, problem, x, slope)
        if iteration % _SCORE_EVERY < _SCORE_EVERY - 1:
            yield score
            continue
        yield (step := score())
        if not patience.lasts(step, float(metric @ move**2)):
            return


def _typical_curvatures(spectra: Sequence[Array]) -> Array:
    """For each axis, the geometric mean of the likelihood's curvatures in its eigenvectors."""
    z = 1 / modes.outer_sum(spectra)[None]
    return np.exp([np.log(modes.contract(z, z, axis)).mean() for axis in range(len(spectra))])


def _score(problem: KroneckerSum, x: Array, slope: Array) -> Step:
    return problem.score(problem.at(x), slope)
