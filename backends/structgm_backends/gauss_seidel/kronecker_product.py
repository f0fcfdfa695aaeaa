"""Tlasso's alternating graphical lassos (Lyu et al. 2019), for the Kronecker product.

minimise -logdet ⊗Ψ_k + tr(S·⊗Ψ_k) + D·Σ (ℓ_k - mean ℓ)² + Σ penalty_k(Ψ_k), where ℓ_k is the mean
log eigenvalue of Ψ_k. The penalties are those of `precision.steps`, which scale with their factor.
So the best Ψ_k given the others is a multiple of a graphical lasso's answer, and Newton's method
on one number per factor finds the multiples.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from structgm_backends.arrays import Array
from structgm_backends.driver import Goal, Step, Steps, drive
from structgm_backends.gauss_seidel import precision
from structgm_backends.patience import Patience
from structgm_backends.problems.tensor import modes
from structgm_backends.problems.tensor.sylvester import Chunks

# Each graphical lasso leaves most of the tolerance to the alternation.
_INNER_SHARE = 1e-3
# They tighten while the objective has settled and the point is not yet stationary.
_TIGHTENING, _LEAST_SHARE = 0.3, 1e-7
_SETTLED_SCALE = 1e-12
_MOST_SCALE_STEPS = 200


@dataclass(frozen=True)
class KroneckerProduct:
    """The samples, and each factor's cost per unit below and above zero, zero on its diagonal."""

    chunks: Chunks
    below: Sequence[Array]
    above: Sequence[Array]

    def penalty(self, factor: Array, axis: int) -> float:
        """The penalty on one factor."""
        return float(np.vdot(self.slopes(factor, axis, 0.0), factor))

    def slopes(self, factor: Array, axis: int, at_zero: Array | float) -> Array:
        """The penalty's slope at each entry, with these at the entries that are zero."""
        above = np.where(factor > 0, self.above[axis], at_zero)
        return np.where(factor < 0, -self.below[axis], above)


def solve(problem: KroneckerProduct, goal: Goal, start: Sequence[Array] | None = None) -> Steps:
    """Iterate from `start` if it is feasible, or from multiples of the identity."""
    factors = [np.eye(len(below)) for below in problem.below]
    if start is not None and all(_is_feasible(problem, f, k) for k, f in enumerate(start)):
        factors = list(start)
    cells = math.prod(map(len, factors))
    gram = modes.whitened_gram(problem.chunks(np.float64), factors, 0)
    factors, value = _rescaled(problem, factors, float(np.vdot(gram, factors[0])))
    yield (step := Step(factors, value))
    patience, gap, share = Patience(), math.inf, _INNER_SHARE
    while patience.lasts(step, gap):
        for axis, (below, above) in enumerate(zip(problem.below, problem.above, strict=True)):
            gram = modes.whitened_gram(problem.chunks(np.float64), factors, axis)
            fibres = cells / len(gram)
            offset = value - fibres * (len(gram) - np.linalg.slogdet(factors[axis])[1])
            tol = share * goal.allowance(value) / max(1.0, abs(value))
            inner = Goal(tol, None, goal.time_limit, fibres, offset, goal.started)
            lasso = precision.steps(gram / fibres, below / fibres, above / fibres, inner)
            outcome = drive(lasso, inner, label=None)
            if outcome.reason == "unbounded" or not math.isfinite(outcome.best.value):
                return
            factors = [outcome.best.point if k == axis else f for k, f in enumerate(factors)]
            factors, value = _rescaled(problem, factors, float(np.vdot(gram, factors[axis])))
        settled = step.value - value <= goal.allowance(value)
        gap = _stationarity_gap(problem, factors) if settled else math.inf
        share = max(_LEAST_SHARE, _TIGHTENING * share) if settled else share
        stationary = gap <= goal.allowance(value)
        yield (step := Step(factors, value, claim="stationary" if stationary else None))


def _is_feasible(problem: KroneckerProduct, factor: Array, axis: int) -> bool:
    definite = np.array_equal(factor, factor.T) and np.linalg.eigvalsh(factor)[0] > 0
    return bool(definite) and math.isfinite(problem.penalty(factor, axis))


def _levels(factors: Sequence[Array]) -> Array:
    return np.array([np.linalg.slogdet(factor)[1] / len(factor) for factor in factors])


def _rescaled(
    problem: KroneckerProduct, factors: Sequence[Array], trace: float
) -> tuple[list[Array], float]:
    """The best multiples of the factors, and the objective there. It is convex in their logs s."""
    cells, count, levels = math.prod(map(len, factors)), len(factors), _levels(factors)
    costs = np.array([problem.penalty(factor, k) for k, factor in enumerate(factors)])
    centring = np.eye(count) - 1 / count
    s = math.log(cells / trace) / count - centring @ levels
    for _ in range(_MOST_SCALE_STEPS):
        fit, paid = trace * math.exp(s.sum()), costs * np.exp(s)
        gradient = fit - cells + paid + 2 * cells * centring @ (levels + s)
        step = np.linalg.solve(fit + np.diag(paid) + 2 * cells * centring, gradient)
        s -= step / max(1.0, np.abs(step).sum())
        if np.abs(step).max() < _SETTLED_SCALE:
            break
    value = trace * math.exp(s.sum()) + costs @ np.exp(s)
    value += cells * (count * (levels + s).var() - (levels + s).sum())
    return [factor * scale for factor, scale in zip(factors, np.exp(s), strict=True)], float(value)


def _stationarity_gap(problem: KroneckerProduct, factors: Sequence[Array]) -> float:
    """The duality gaps of the graphical lassos that have the objective's gradient at this point."""
    cells, levels, gap = math.prod(map(len, factors)), _levels(factors), 0.0
    for axis, factor in enumerate(factors):
        fibres, inverse = cells / len(factor), np.linalg.inv(factor)
        gram = modes.whitened_gram(problem.chunks(np.float64), factors, axis)
        gram += 2 * fibres * (levels[axis] - levels.mean()) * inverse
        nearest = np.clip(fibres * inverse - gram, -problem.below[axis], problem.above[axis])
        dual = (gram + problem.slopes(factor, axis, nearest)) / fibres
        root = np.linalg.cholesky(factor)
        ratios = np.linalg.eigvalsh(root.T @ dual @ root)
        if not ratios[0] > 0:
            return math.inf
        gap += fibres * float((ratios - 1 - np.log(ratios)).sum())
    return gap
