"""The Kronecker-sum objective as its solvers see it, with a duality gap to stop on.

minimise -logdet ⊕Ψ_k + Σ_k tr(S_k Ψ_k) + penalty(x) over the packed factors x (TeraLasso:
Greenewald, Zhou and Hero 2019). The eigenvalues of ⊕Ψ_k are the sums of the factors' own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from structgm_backends.arrays import Array
from structgm_backends.driver import Step
from structgm_backends.problems.tensor import eigenvalues, modes
from structgm_backends.problems.tensor.factors import Packing, Penalty

_ROUNDING = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Point:
    """Packed factors with their eigendecompositions, the eigenvalues of ⊕Ψ_k, and the gradient."""

    x: Array
    bases: Sequence[Array]
    spectra: Sequence[Array]
    spectrum: Array
    gradient: Array
    value: float


class KroneckerSum:
    """The Gram matrices and the penalty of one problem."""

    def __init__(self, grams: Sequence[Array], packing: Packing, penalty: Penalty) -> None:
        self.grams, self.packing, self.penalty = grams, packing, penalty
        self.linear = packing.fold(grams)
        self.copies = packing.fold([np.ones(gram.shape) for gram in grams])

    def start(self, factors: Sequence[Array] | None) -> Point:
        """The warm start, or diagonal factors that suit each slice's variance."""
        packing = self.packing
        if factors is None:
            share = packing.cells / len(self.grams)
            factors = [np.diag(share / len(gram) / gram.diagonal()) for gram in self.grams]
        return self.at(self.penalty.clip(packing.pack(factors)))

    def at(self, x: Array) -> Point:
        """x plus the best multiple of the identity, which is always in the domain."""
        values, bases = zip(*map(np.linalg.eigh, self.packing.unpack(x)), strict=True)
        spectra = [value - value[0] for value in values]
        spectrum = modes.outer_sum(spectra)
        least = eigenvalues.best_shift(spectrum, float(self.grams[0].trace()))
        spectrum, x = spectrum + least, x.copy()
        for diagonal, value, own in zip(self.packing.diagonals(x), values, spectra, strict=True):
            diagonal += least / len(values) - value[0]
            own += least / len(values)
        traces = [(u * m) @ u.T for u, m in zip(bases, modes.marginals(1 / spectrum), strict=True)]
        value = float(self.linear @ x - np.log(spectrum).sum()) + self.penalty.value(x)
        return Point(x, bases, spectra, spectrum, self.linear - self.packing.fold(traces), value)

    def slopes(self, point: Point) -> Array:
        """The penalty's slopes nearest to minus the gradient."""
        penalty, x = self.penalty, point.x
        slope = np.clip(-point.gradient, *penalty.slopes())
        # On an active entry the slope is known. Using it makes the gap second order in the error.
        active = (x != 0) & (penalty.lower < x) & (x < penalty.upper)
        return np.where(active, penalty.weight * np.sign(x) + 2 * penalty.ridge * x, slope)

    def score(self, point: Point, slope: Array) -> Step:
        """The objective, and the bound from these slopes of the penalty, the dual point.

        With the penalty replaced by its slopes, the best factors share the eigenvectors of
        S_k + slope_k, and only their eigenvalues remain to be found.
        """
        dual = self.packing.unpack(slope / self.copies)
        traces = [np.linalg.eigvalsh(s + d)[::-1] for s, d in zip(self.grams, dual, strict=True)]
        bound = -math.inf
        if all(trace[-1] > _ROUNDING * len(trace) * trace[0] for trace in traces):
            best = eigenvalues.minimise(point.spectra, np.concatenate(traces))
            logs = modes.log_sum_with_marginals(1 / modes.outer_sum(best), traces)
            bound = logs + self.packing.cells - self.penalty.conjugate(slope)
        return Step(self.packing.unpack(point.x), point.value, dual, bound)
