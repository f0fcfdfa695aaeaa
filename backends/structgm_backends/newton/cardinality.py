"""The log-det problem with a ridge and a budget of non-zero entries, by hard thresholding pursuit.

This is the problem of Liu and Zhang's ℓ0 estimator. Each round fits the present support exactly,
by `newton.tied`. A pair is then worth h·(K - g/h)², for its gradient g and curvature h: the gain of
a Newton step in that entry alone, or the loss from zeroing it. The best pairs that the budget
allows become the next support. If the value does not fall, half as many newcomers are tried.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from structgm_backends.arrays import Array
from structgm_backends.driver import Goal, Step, Steps, drive
from structgm_backends.newton import tied
from structgm_backends.problems.tied import Subspace, TiedProblem

# An exchange must gain this share of the tolerance, so that rounding cannot keep the search going.
_WORTHWHILE = 1e-3
# While the budget has room, a round fills at most this share of it.
_GROWTH = 0.25


@dataclass(frozen=True)
class SparseProblem:
    """Minimise -logdet K + tr(CK) + Σ ridge ∘ K², with Σ prices over the non-zero pairs ≤ budget.

    `prices` is symmetric, counts a pair once, and is zero on the diagonal.
    """

    cost: Array
    ridge: Array
    prices: Array
    budget: int
    floor: float = 0.0
    ceiling: float = math.inf


def solve(problem: SparseProblem, goal: Goal, start: Array | None = None) -> Steps:
    """The point is K. The dual is M for the last support, or a ray as a matrix."""
    upper = np.triu_indices(len(problem.cost))
    prices = problem.prices[upper]
    support = prices == 0
    if start is not None:
        worth = np.abs(start[upper])
        support = _affordable(np.where(prices == 0, np.inf, worth), prices, problem.budget)
    best = _fit(problem, goal, upper, support, start)
    newcomers = math.ceil(_GROWTH * problem.budget)
    while best.claim is None and best.dual is not None:
        yield replace(best, bound=-math.inf)
        worth = np.where(prices == 0, np.inf, _worth(problem, best.point, best.dual)[upper])
        worth[prices > problem.budget] = 0.0
        outside = np.flatnonzero(~support)
        worth[outside[np.argsort(-worth[outside])[newcomers:]]] = 0.0
        trial = _affordable(worth, prices, problem.budget)
        entering = int(np.count_nonzero(trial & ~support))
        step = _fit(problem, goal, upper, trial, best.point) if entering else best
        if step.claim or step.value < best.value - _WORTHWHILE * goal.allowance(best.value):
            best, support = step, trial
        elif entering > 1 or goal.remaining() <= 0:
            newcomers = entering // 2
        else:
            best = replace(best, bound=-math.inf, claim="stationary")
    yield best


def _worth(problem: SparseProblem, precision: Array, dual: Array) -> Array:
    gradient = problem.cost - dual + 2 * problem.ridge * precision
    covariance = np.linalg.inv(precision)
    curvature = np.outer(covariance.diagonal(), covariance.diagonal()) + covariance**2
    curvature += 2 * problem.ridge
    return (curvature * precision - gradient) ** 2 / curvature


def _affordable(worth: Array, prices: Array, budget: int) -> Array:
    """Flags of the pairs with the most worth for their price, as far as the budget goes."""
    order = np.argsort(-worth / np.maximum(prices, 1), kind="stable")
    order = order[(worth[order] > 0) & (prices[order] <= budget)]
    chosen = np.zeros(len(worth), dtype=bool)
    chosen[order[np.cumsum(prices[order]) <= budget]] = True
    # A pair that costs two can leave room for one that costs one.
    left = budget - prices[chosen].sum()
    chosen[order[~chosen[order] & (prices[order] <= left)][:1]] = True
    return chosen


def _fit(
    problem: SparseProblem,
    goal: Goal,
    upper: tuple[Array, ...],
    support: Array,
    start: Array | None,
) -> Step:
    rows, columns = upper[0][support], upper[1][support]
    space = Subspace(len(problem.cost), rows, columns, np.arange(len(rows)), np.ones(len(rows)))
    ridge = space.sums(space.entries(problem.ridge))
    convex = TiedProblem(space, problem.cost, ridge, problem.floor, problem.ceiling)
    inner = replace(goal, tol=_WORTHWHILE * goal.tol, max_iter=None)
    steps = tied.solve(convex, inner, None if start is None else space.entries(start))
    best = drive(steps, inner, None).best
    if best.claim:
        return replace(best, dual=space.matrix(best.dual))
    return replace(best, point=space.matrix(best.point))
