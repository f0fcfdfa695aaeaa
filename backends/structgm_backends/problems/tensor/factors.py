"""Symmetric factors packed into one vector, and an entrywise penalty on that vector."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from structgm_backends.arrays import Array
from structgm_backends.compiled import kernel


class Packing:
    """Lays out every diagonal first, axis by axis, and then every upper triangle.

    One number stands for both copies of an off-diagonal entry, so symmetry is exact.
    """

    def __init__(self, shape: Sequence[int]) -> None:
        self.shape = tuple(shape)
        self.cells = math.prod(shape)
        self.diagonal = slice(0, sum(shape))
        self.places: list[Array] = []
        self._edges = np.cumsum([0, *shape])
        self.size = sum(shape)
        for first, length in zip(self._edges, shape, strict=False):
            pairs = length * (length - 1) // 2
            place = np.zeros((length, length), dtype=np.intp)
            place[np.triu_indices(length, 1)] = self.size + np.arange(pairs)
            self.places.append(place + place.T + np.diag(first + np.arange(length)))
            self.size += pairs

    def pack(self, matrices: Sequence[Array]) -> Array:
        """The vector of these symmetric matrices."""
        vector = np.empty(self.size)
        for place, matrix in zip(self.places, matrices, strict=True):
            vector[place] = matrix
        return vector

    def unpack(self, vector: Array) -> list[Array]:
        """The symmetric matrices of this vector."""
        return [vector.take(place) for place in self.places]

    def fold(self, matrices: Sequence[Array]) -> Array:
        """Add the two triangles: this turns gradients in the matrices into one in the vector."""
        vector = np.zeros(self.size)
        for place, matrix in zip(self.places, matrices, strict=True):
            _add_at(vector, place, np.ascontiguousarray(matrix))
        return vector

    def spread(self, numbers: Array) -> Array:
        """The vector that holds one number for each axis, in all of that factor's entries."""
        return self.pack([np.full((d, d), n) for d, n in zip(self.shape, numbers, strict=True)])

    def diagonals(self, vector: Array) -> list[Array]:
        """Views of each factor's diagonal."""
        return [vector[a:b] for a, b in zip(self._edges, self._edges[1:], strict=False)]


@dataclass(frozen=True)
class Penalty:
    """Σ weight·|x| + ridge·x² on lower ≤ x ≤ upper, for a packed x. Diagonals are left free."""

    weight: Array
    ridge: Array
    lower: Array
    upper: Array

    @classmethod
    def of_matrices(
        cls,
        packing: Packing,
        weight: Sequence[Array],
        ridge: Sequence[Array],
        lower: Sequence[Array],
        upper: Sequence[Array],
    ) -> Self:
        """The penalty that sums these finite weights over both triangles, within these limits."""
        limits = packing.pack(lower), packing.pack(upper)
        return cls(packing.fold(weight), packing.fold(ridge), *limits)

    def value(self, x: Array) -> float:
        """The penalty at a point within the limits."""
        return float(self.weight @ np.abs(x) + self.ridge @ (x * x))

    def change(self, x: Array, moved: Array) -> float:
        """value(moved) - value(x), without the cancellation."""
        squares = (moved - x) * (moved + x)
        return float(self.weight @ (np.abs(moved) - np.abs(x)) + self.ridge @ squares)

    def clip(self, x: Array) -> Array:
        """The nearest point within the limits."""
        return np.clip(x, self.lower, self.upper)

    def prox(self, x: Array, step: Array | float) -> Array:
        """The minimiser of the penalty plus Σ (z - x)²/(2·step)."""
        reach = step * self.weight
        return self.clip((x - np.clip(x, -reach, reach)) / (1 + 2 * step * self.ridge))

    def slopes(self) -> tuple[Array, Array]:
        """The least and the greatest slope of each entry's penalty: its conjugate's domain."""
        curved = self.ridge > 0
        least = np.where(curved | np.isfinite(self.lower), -np.inf, -self.weight)
        return least, np.where(curved | np.isfinite(self.upper), np.inf, self.weight)

    def conjugate(self, slope: Array) -> float:
        """The greatest slope·x - value(x), for a slope within `slopes()`."""
        return _conjugate(slope, self.weight, self.ridge, self.lower, self.upper)


@kernel
def _add_at(vector: Array, place: Array, matrix: Array) -> None:
    for i in range(len(place)):
        for j in range(len(place)):
            vector[place[i, j]] += matrix[i, j]


@kernel
def _conjugate(slope: Array, weight: Array, ridge: Array, lower: Array, upper: Array) -> float:
    total = 0.0
    for i in range(len(slope)):
        excess = abs(slope[i]) - weight[i]
        x = 0.0
        if excess > 0:
            x = math.copysign(excess / (2 * ridge[i]) if ridge[i] > 0 else math.inf, slope[i])
        x = min(max(x, lower[i]), upper[i])
        total += slope[i] * x - weight[i] * abs(x) - ridge[i] * x * x
    return total
