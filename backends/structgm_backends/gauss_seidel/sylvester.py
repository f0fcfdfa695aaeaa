"""SyGlasso's coordinate updates (Wang, Jang and Hero 2020), on the Sylvester objective.

Axis by axis, each off-diagonal pair is soft-thresholded against its partial residual, and each
diagonal entry is minimised by Newton's method. Those need only the axis's Gram matrix and its
gradient, so a factor is swept until it settles before the samples are read again.
"""

from collections.abc import Sequence

import numpy as np

from structgm_backends.arrays import Array
from structgm_backends.compiled import kernel
from structgm_backends.driver import Steps
from structgm_backends.patience import Patience
from structgm_backends.problems.tensor import modes
from structgm_backends.problems.tensor.sylvester import Sylvester

# A factor has settled when a sweep moves it by this share of the first sweep's movement.
_SETTLED = 0.05
_MOST_SWEEPS = 200
_NEWTON_STEPS = 2
_PATIENCE = 50


def solve(problem: Sylvester, start: Sequence[Array] | None = None) -> Steps:
    """Iterate from `start`, or from diagonal factors."""
    packing, penalty = problem.packing, problem.penalty
    x = problem.start(start)
    pull = problem.pull(x)
    patience = Patience(_PATIENCE)
    while True:
        yield (step := problem.score(x, pull))
        if not patience.lasts(step, problem.violation(pull)):
            return
        for axis, (place, gram) in enumerate(zip(packing.places, problem.grams, strict=True)):
            others = [d for k, d in enumerate(packing.diagonals(x)) if k != axis]
            rest = modes.outer_sum([np.zeros(1), *others]).ravel()
            # Any matrix whose two triangles add up to the packed pull will do.
            factor, forces = x[place], np.triu(pull[place])
            terms = (penalty.weight, penalty.ridge, penalty.lower, penalty.upper)
            _settle(factor, forces, gram, rest, *(term[place] for term in terms))
            pull = pull + problem.pull_of_axis(factor - x[place], axis)
            x[place] = factor


@kernel
def _settle(
    factor: Array,
    forces: Array,
    gram: Array,
    rest: Array,
    weight: Array,
    ridge: Array,
    lower: Array,
    upper: Array,
) -> None:
    first = 0.0
    for sweep in range(_MOST_SWEEPS):
        movement = 0.0
        for i in range(len(factor)):
            move = _diagonal_move(factor[i, i], forces[i, i], gram[i, i], rest)
            factor[i, i] += move
            _add_row(forces[i], move, gram[i])
            movement += gram[i, i] * move * move
            for j in range(i + 1, len(factor)):
                stiffness = gram[i, i] + gram[j, j]
                force = stiffness * factor[i, j] - forces[i, j] - forces[j, i]
                force -= min(max(force, -weight[i, j]), weight[i, j])
                entry = min(max(force / (stiffness + 2 * ridge[i, j]), lower[i, j]), upper[i, j])
                move = entry - factor[i, j]
                if move != 0:
                    factor[i, j] = factor[j, i] = entry
                    _add_row(forces[i], move, gram[j])
                    _add_row(forces[j], move, gram[i])
                    movement += stiffness * move * move
        if sweep == 0:
            first = movement
        if movement <= _SETTLED**2 * first:
            return


@kernel
def _diagonal_move(entry: float, force: float, stiffness: float, rest: Array) -> float:
    """Towards the minimiser of force·m + stiffness·m²/2 - Σ log(entry + m + rest)."""
    move = 0.0
    for _ in range(_NEWTON_STEPS):
        slope, bend = force + stiffness * move, stiffness
        for other in rest:
            inverse = 1 / (entry + move + other)
            slope -= inverse
            bend += inverse * inverse
        # Newton's step falls short when rising. When falling, damping keeps every W positive.
        move -= slope / bend / (1 + max(slope, 0.0) / np.sqrt(bend))
    return move


@kernel
def _add_row(row: Array, scale: float, other: Array) -> None:
    for j in range(len(row)):
        row[j] += scale * other[j]
