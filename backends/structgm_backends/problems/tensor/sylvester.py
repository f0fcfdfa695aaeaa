"""The Sylvester objective as its solvers see it, with a duality gap to stop on.

minimise -Σ log W + xᵀHx/2 + penalty(x) over the packed factors x, where W = ⊕ diag Ψ_k and xᵀHx
is the mean over samples of ‖Σ_k X ×_k Ψ_k‖² (Wang and Hero 2021, eq. 3, divided by N).
H is never formed. A product Hx, called the pull here, costs one pass over the samples.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from structgm_backends.arrays import Array
from structgm_backends.driver import Step
from structgm_backends.problems.tensor import modes
from structgm_backends.problems.tensor.factors import Packing, Penalty

Chunks = Callable[[type], Iterator[Array]]
"""Yields the centred samples, a few at a time, in the floating-point type asked for."""

# An unpenalised entry needs a gradient of exactly zero, which no arithmetic delivers. A residual
# slice and a data slice count as orthogonal once their cosine is this small.
ORTHOGONAL = 2e-12


class Sylvester:
    """The samples, their Gram matrices and the penalty of one problem."""

    def __init__(
        self, chunks: Chunks, count: int, grams: Sequence[Array], packing: Packing, penalty: Penalty
    ) -> None:
        self.chunks, self.count, self.grams = chunks, count, grams
        self.packing, self.penalty = packing, penalty
        self.least, self.greatest = penalty.slopes()
        self.least[packing.diagonal], self.greatest[packing.diagonal] = -np.inf, np.inf

    @cached_property
    def stiffness(self) -> Array:
        """The diagonal of H."""
        return self.packing.fold([np.tile(gram.diagonal(), (len(gram), 1)) for gram in self.grams])

    @property
    def has_free_entries(self) -> bool:
        """Whether some off-diagonal entry can grow at no cost."""
        return bool((self.least == 0).any() or (self.greatest == 0).any())

    def start(self, factors: Sequence[Array] | None) -> Array:
        """The warm start if it is in the domain, else diagonals that suit each slice's variance."""
        packing = self.packing
        if factors is not None:
            x = self.penalty.clip(packing.pack(factors))
            if math.isfinite(self.barrier(x)):
                return x
        x = np.zeros(packing.size)
        for diagonal, gram in zip(packing.diagonals(x), self.grams, strict=True):
            diagonal[:] = np.sqrt(packing.cells / len(gram) / gram.diagonal()) / len(self.grams)
        return self.penalty.clip(x)

    def pull(self, x: Array, dtype: type = np.float64) -> Array:
        """Hx, by one pass over the samples in the given precision."""
        unit = np.abs(x).max() or 1.0  # Keeps small steps within single precision's range.
        factors: list[Array] = [part.astype(dtype) for part in self.packing.unpack(x / unit)]
        sums = [np.zeros(factor.shape) for factor in factors]
        for chunk in self.chunks(dtype):
            residual = modes.multiply(chunk, factors[0], 0)
            for axis in range(1, len(factors)):
                residual += modes.multiply(chunk, factors[axis], axis)
            for axis, total in enumerate(sums):
                total += modes.contract(residual, chunk, axis)
        return self.packing.fold(sums) * (unit / self.count)

    def pull_of_axis(self, change: Array, axis: int) -> Array:
        """Hx for an x that is the matrix `change` on one axis and zero on the others."""
        sums = [np.zeros(gram.shape) for gram in self.grams]
        others = [other for other in range(len(sums)) if other != axis]
        for chunk in self.chunks(np.float64) if others else ():
            residual = modes.multiply(chunk, change, axis)
            for other in others:
                sums[other] += modes.contract(residual, chunk, other) / self.count
        sums[axis] = change @ self.grams[axis]
        return self.packing.fold(sums)

    def weights(self, x: Array) -> Array:
        """The tensor W."""
        return modes.outer_sum(self.packing.diagonals(x))

    def barrier(self, x: Array) -> float:
        """-Σ log W, infinite outside the domain."""
        if not sum(diagonal.min() for diagonal in self.packing.diagonals(x)) > 0:
            return math.inf
        return -float(np.log(self.weights(x)).sum())

    def barrier_change(self, x: Array, step: Array) -> float:
        """barrier(x + step) - barrier(x), without the cancellation."""
        ratio = self.weights(step) / self.weights(x)
        return -float(np.log1p(ratio).sum()) if ratio.min() > -1 else math.inf

    def gradient(self, x: Array, pull: Array) -> Array:
        """The gradient of the smooth part."""
        gradient = pull.copy()
        gradient[self.packing.diagonal] -= np.concatenate(modes.marginals(1 / self.weights(x)))
        return gradient

    def score(self, x: Array, pull: Array | None = None) -> Step:
        """The objective at x, and the bound that its residuals prove. The dual point is x too."""
        pull = self.pull(x) if pull is None else pull
        energy = float(x @ pull)
        value = self.barrier(x) + energy / 2 + self.penalty.value(x)
        factors = self.packing.unpack(x)
        return Step(factors, value, factors, self._bound(x, pull, energy))

    def violation(self, pull: Array) -> float:
        """How far the pull is from the penalty's slopes, as a cosine."""
        excess = -pull - np.clip(-pull, self.least, self.greatest)
        return float(np.abs(excess / self.cosine_unit).max())

    @cached_property
    def cosine_unit(self) -> Array:
        """The pull of parallel slices. At the optimum a residual has unit energy per cell."""
        norms = [np.sqrt(gram.diagonal() * self.packing.cells / len(gram)) for gram in self.grams]
        return self.packing.fold([np.tile(norm, (len(norm), 1)) for norm in norms])

    def _bound(self, x: Array, pull: Array, energy: float) -> float:
        slope = -pull
        slope[self.packing.diagonal] = 0
        inside = np.clip(slope, self.least, self.greatest)
        beyond = np.abs(slope - inside) > ORTHOGONAL * self.cosine_unit
        t = float((inside[beyond] / slope[beyond]).min(initial=1.0))
        if t <= 0:
            return -math.inf
        logs = modes.log_sum_with_marginals(1 / self.weights(x), self.packing.diagonals(pull))
        allowed = np.clip(t * slope, self.least, self.greatest)
        cost = self.penalty.conjugate(allowed) + float(np.abs(t * slope - allowed) @ np.abs(x))
        return self.packing.cells * (1 + math.log(t)) + logs - t * t * energy / 2 - cost
