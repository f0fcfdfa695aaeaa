"""Accelerated proximal gradient on a quadratic with an entrywise penalty.

minimise gᵀd + dᵀMd/2 + penalty(x + d), by FISTA (Beck and Teboulle 2009) in a diagonal metric,
restarted when the momentum points uphill (O'Donoghue and Candès 2015).
"""

from collections.abc import Callable

import numpy as np

from structgm_backends.arrays import Array
from structgm_backends.compiled import kernel
from structgm_backends.problems.tensor.factors import Penalty

# The curvature estimate overshoots what it has met, and each new solve first tries a lower one.
_OVERSHOOT = 1.2
_RETRY = 0.9


class QuadraticSolver:
    """Solves a run of similar problems, keeping its estimate of their largest curvature."""

    def __init__(self, penalty: Penalty) -> None:
        self._penalty = penalty
        self._curvature = 1.5

    def minimise(
        self,
        product: Callable[[Array], Array],
        metric: Array,
        x: Array,
        gradient: Array,
        reduction: float,
        most_steps: int,
    ) -> Array:
        """x + d once the proximal step has shrunk by `reduction`. `metric` is about diag M."""
        penalty = self._penalty
        terms = (penalty.weight, penalty.ridge, penalty.lower, penalty.upper)
        d, md, y, my = np.zeros((4, len(x)))
        self._curvature *= _RETRY
        first, run = 0.0, 0
        for _ in range(most_steps):
            z = _proximal_step(x, y, my, gradient, metric, self._curvature, *terms)
            mz = product(z)
            length, bend, uphill = _measure(z, mz, y, my, d, metric)
            if bend > self._curvature * length > 0:
                self._curvature = _OVERSHOOT * min(bend / length, 2 * self._curvature)
                continue
            run = 0 if uphill > 0 else run + 1
            _extrapolate(z, mz, d, md, run / (run + 3), y, my)
            d, md = z, mz
            first = first or length
            if length <= reduction**2 * first:
                break
        return penalty.clip(x + d)


@kernel
def _proximal_step(
    x: Array,
    y: Array,
    my: Array,
    gradient: Array,
    metric: Array,
    curvature: float,
    weight: Array,
    ridge: Array,
    lower: Array,
    upper: Array,
) -> Array:
    z = np.empty_like(x)
    for i in range(len(x)):
        stiffness = curvature * metric[i]
        force = stiffness * y[i] - gradient[i] - my[i] - 2 * ridge[i] * x[i]
        give = 1 / (stiffness + 2 * ridge[i])
        # Working in the displacement keeps small steps accurate; -x[i] lands on an exact zero.
        move = min(max(-x[i], (force - weight[i]) * give), (force + weight[i]) * give)
        z[i] = min(max(move, lower[i] - x[i]), upper[i] - x[i])
    return z


@kernel
def _measure(
    z: Array, mz: Array, y: Array, my: Array, d: Array, metric: Array
) -> tuple[float, float, float]:
    length = bend = uphill = 0.0
    for i in range(len(z)):
        step = z[i] - y[i]
        length += metric[i] * step * step
        bend += step * (mz[i] - my[i])
        uphill -= metric[i] * step * (z[i] - d[i])
    return length, bend, uphill


@kernel
def _extrapolate(
    z: Array, mz: Array, d: Array, md: Array, momentum: float, y: Array, my: Array
) -> None:
    for i in range(len(z)):
        y[i] = z[i] + momentum * (z[i] - d[i])
        my[i] = mz[i] + momentum * (mz[i] - md[i])
