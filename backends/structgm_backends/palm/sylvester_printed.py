"""SG-PALM as printed: Algorithm 1 of Wang and Hero (2021).

Each factor in turn takes one proximal gradient step. Backtracking (eq. 8) starts from the least
of the factors' Barzilai-Borwein steps (eq. 9). The gradient is derived afresh, since eqs. 5 and 6
are misprinted.
"""

import math
from collections.abc import Sequence

import numpy as np

from structgm_backends.arrays import Array
from structgm_backends.driver import Steps
from structgm_backends.patience import Patience
from structgm_backends.problems.tensor.sylvester import Sylvester

_BACKTRACK = 0.5
_MOST_BACKTRACKS = 100
# Barzilai-Borwein steps make uneven progress.
_PATIENCE = 200


def solve(problem: Sylvester, start: Sequence[Array] | None = None) -> Steps:
    """Iterate from `start`, or from diagonal factors."""
    packing = problem.packing
    x = problem.start(start)
    pull = problem.pull(x)
    copies = packing.fold([np.ones(place.shape) for place in packing.places])
    first_step = 1 / problem.stiffness.min()
    patience = Patience(_PATIENCE)
    while True:
        yield (step := problem.score(x, pull))
        if not patience.lasts(step, problem.violation(pull)):
            return
        spectral_steps = []
        for axis in range(len(packing.shape)):
            gradient = problem.gradient(x, pull)
            target = _backtrack(problem, x, gradient, axis, first_step, copies)
            move = target - x
            x, pull = target, pull + problem.pull_of_axis(move.take(packing.places[axis]), axis)
            bend = move @ (problem.gradient(x, pull) - gradient)
            if bend > 0:
                spectral_steps.append(copies @ move**2 / bend)
        first_step = min(spectral_steps, default=first_step)


def _backtrack(
    problem: Sylvester, x: Array, gradient: Array, axis: int, eta: float, copies: Array
) -> Array:
    """The first proximal step on one factor that lies under the quadratic of eq. 8."""
    place, gram = problem.packing.places[axis], problem.grams[axis]
    weights = problem.weights(x)
    for _ in range(_MOST_BACKTRACKS):
        target = x.copy()
        target[place] = problem.penalty.prox(x - eta * gradient / copies, eta / copies)[place]
        change, ratio = (target - x)[place], problem.weights(target - x) / weights
        barrier = float((ratio - np.log1p(ratio)).sum()) if ratio.min() > -1 else math.inf
        if barrier + np.vdot(change @ gram, change) / 2 <= np.vdot(change, change) / (2 * eta):
            return target
        eta *= _BACKTRACK
    return x
