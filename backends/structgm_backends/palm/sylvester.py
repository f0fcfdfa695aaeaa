"""The fast route to the Sylvester model: many proximal steps for each pass over the samples.

Each iteration takes the exact gradient, replaces the Hessian by a model that needs no data,
minimises that by proximal gradient steps on the small factors, and pays one pass to see the
result. The first model is minimised before any such pass. Late steps are small, so their passes
run in single precision and are added to a gradient kept in double.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from structgm_backends.arrays import Array
from structgm_backends.driver import Goal, Steps
from structgm_backends.palm.quadratic import QuadraticSolver
from structgm_backends.palm.sylvester_curvature import Curvature
from structgm_backends.patience import Patience
from structgm_backends.problems.tensor import modes
from structgm_backends.problems.tensor.sylvester import ORTHOGONAL, Sylvester

# The model is wrong by a few per cent, so solving it more closely than this buys nothing.
_REDUCTION = 0.01
_MOST_STEPS = 2000
# The opening, on the model alone, ends when a step gains less than this per cell.
_OPENING_GAIN = 1e-4
_OPENING_REDUCTION = 0.1
_OPENING_ROUNDS = 20
_OPENING_STEPS = 200

_SUFFICIENT_DECREASE = 1e-4
_MOST_HALVINGS = 40
_SINGLE_ROUNDING = float(np.finfo(np.float32).eps)
# Single precision may use up this share of the tolerance.
_ROUNDING_SHARE = 0.1
# It is used only on variances within this many decades of 1.
_SINGLE_DECADES = 15


def solve(problem: Sylvester, goal: Goal, start: Sequence[Array] | None = None) -> Steps:
    """Iterate from `start`, or from the minimiser of the model."""
    x = problem.start(start)
    if start is None:
        yield partial(problem.score, x)
    else:
        pull = problem.pull(x)
        yield (step := problem.score(x, pull))
    in_range = np.abs(np.log10(problem.stiffness)).max() < _SINGLE_DECADES
    cheap = np.float32 if in_range else np.float64
    model, solver = Curvature(problem, cheap), QuadraticSolver(problem.penalty)
    if start is None:
        x = _opening(problem, model, solver, x, goal)
        pull = problem.pull(x)
        yield (step := problem.score(x, pull))
    drift, patience = 0.0, Patience()
    while patience.lasts(step, problem.violation(pull)):
        target = _minimise_model(problem, model, solver, x, pull, _REDUCTION, _MOST_STEPS)
        move = target - x
        drift += _SINGLE_ROUNDING * _amplitude(problem, move)
        if drift <= _tolerable_drift(problem, x, goal.allowance(step.value)):
            change = problem.pull(move, cheap)
        else:
            change, drift = problem.pull(target) - pull, 0.0
        # Only the full step has exact zeros, so it is the one on offer even if it overshoots.
        length, _ = _search(problem, x, pull, target, change)
        if math.isfinite(problem.barrier(target)):
            yield (step := problem.score(target, pull + change))
        else:
            yield partial(problem.score, x, pull)
        model.learn(move, change)
        x = target if length == 1 else problem.penalty.clip(x + length * move)
        pull = pull + length * change


def _opening(
    problem: Sylvester, model: Curvature, solver: QuadraticSolver, x: Array, goal: Goal
) -> Array:
    for _ in range(_OPENING_ROUNDS):
        pull = model(x)
        target = _minimise_model(
            problem, model, solver, x, pull, _OPENING_REDUCTION, _OPENING_STEPS
        )
        length, gain = _search(problem, x, pull, target, model(target - x))
        x = target if length == 1 else problem.penalty.clip(x + length * (target - x))
        if gain < _OPENING_GAIN * problem.packing.cells or goal.remaining() <= 0:
            break
    return x


def _minimise_model(
    problem: Sylvester,
    model: Curvature,
    solver: QuadraticSolver,
    x: Array,
    pull: Array,
    reduction: float,
    most_steps: int,
) -> Array:
    diagonal = problem.packing.diagonal
    barrier = modes.pair_marginals(1 / problem.weights(x) ** 2)

    def product(d: Array) -> Array:
        result = model(d)
        result[diagonal] += barrier @ d[diagonal]
        return result

    # The diagonals of all the axes can move W together, which multiplies their curvature.
    metric = problem.stiffness.copy()
    metric[diagonal] = (metric[diagonal] + barrier.diagonal()) * len(problem.grams)
    return solver.minimise(product, metric, x, problem.gradient(x, pull), reduction, most_steps)


def _search(
    problem: Sylvester, x: Array, pull: Array, target: Array, change: Array
) -> tuple[float, float]:
    """A step length towards `target` that lowers the objective, and by how much. Needs no data."""
    move = target - x
    slope, bend = move @ pull, move @ change
    promised = move @ problem.gradient(x, pull) + problem.penalty.change(x, target)
    # Near the optimum the gain is lost in the rounding of x itself, and the step is taken on trust.
    noise = np.finfo(float).eps * float(np.abs(x) @ (np.abs(pull) + problem.penalty.weight))
    length = 1.0
    for _ in range(_MOST_HALVINGS):
        rise = length * slope + length**2 * bend / 2 + problem.barrier_change(x, length * move)
        rise += problem.penalty.change(x, x + length * move)
        if rise <= _SUFFICIENT_DECREASE * length * promised + noise:
            return length, -rise
        length /= 2
    return 0.0, 0.0


def _amplitude(problem: Sylvester, x: Array) -> float:
    """The size per cell of the products that make up the residual of x, before they cancel."""
    return math.sqrt(problem.stiffness @ (x * x) / problem.packing.cells)


def _tolerable_drift(problem: Sylvester, x: Array, allowance: float) -> float:
    """An error in the pull moves the energy, and the factor that shrinks the dual into its box."""
    weight = problem.penalty.weight
    leverage = (problem.cosine_unit[weight > 0] / weight[weight > 0]).max(initial=0.0)
    exposure = problem.packing.cells * _amplitude(problem, x) + leverage * (weight @ np.abs(x))
    drift = allowance / exposure
    return _ROUNDING_SHARE * (min(drift, ORTHOGONAL) if problem.has_free_entries else drift)
