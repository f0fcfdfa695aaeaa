"""What a cone solver's vectors prove, recomputed without believing its status.

The program is: minimise ½xᵀPx + cᵀx, subject to b - Ax lying in a product of cones.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from structgm_backends.arrays import Array

# The bound holds for every optimum whose entries are within this many times the answer's.
_REACH = 2.0
# A larger relative charge shows that y is not dual feasible, as when the problem is unbounded.
_LARGEST_CHARGE = 1e-6
_UNBALANCED = 0.1
# A ray must rule out every point this many times larger than the data suggest.
_RAY_ACCURACY = 1e-7


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """CVXPY's data for one solver. SCS packs a lower triangle by columns, and Clarabel by rows."""

    data: dict[str, Any]
    solver: str

    def gap(self, x: Array, y: Array) -> float:
        """How far the cone program's optimum can lie below its objective at x."""
        y = self._into_dual_cone(y)
        curvature = self.data["P"] @ x if self.data.get("P") is not None else np.zeros_like(x)
        residual = curvature + self.data["A"].T @ y + self.data["c"]
        charge = _REACH * np.abs(residual) @ np.maximum(np.abs(x), np.abs(x).mean())
        if not charge <= _LARGEST_CHARGE * max(1.0, abs(self.objective(x))):
            return math.inf
        # However cheap a variable is, a cost that nothing balances may fall for ever.
        balance = np.abs(self.data["c"]) + abs(self.data["A"]).T @ np.abs(y) + np.abs(curvature)
        if np.any((self.data["c"] != 0) & (np.abs(residual) > _UNBALANCED * balance)):
            return math.inf
        gap = float(x @ curvature + self.data["c"] @ x + self.data["b"] @ y + charge)
        return gap if math.isfinite(gap) else math.inf

    def objective(self, x: Array) -> float:
        """½xᵀPx + cᵀx."""
        quadratic = x @ (self.data["P"] @ x) / 2 if self.data.get("P") is not None else 0.0
        return float(quadratic + self.data["c"] @ x)

    def proves_infeasible(self, y: Array) -> bool:
        """Whether y, in the dual cone, has Aᵀy = 0 and bᵀy < 0."""
        y, matrix, b = self._into_dual_cone(y), self.data["A"], self.data["b"]
        scale = max(1.0, np.abs(b).max() / np.abs(matrix.data[matrix.data != 0]).min(initial=1.0))
        return bool(np.abs(matrix.T @ y).max() * scale < -_RAY_ACCURACY * (b @ y))

    def proves_unbounded(self, x: Array, s: Array) -> bool:
        """Whether x is a direction of descent that keeps the solver's slack s in the cone."""
        residual = np.abs(self.data["A"] @ x + s).max(initial=0.0)
        if self.data.get("P") is not None:
            residual = max(residual, np.abs(self.data["P"] @ x).max())
        c = self.data["c"]
        return bool(residual * max(1.0, np.abs(c).max()) < -_RAY_ACCURACY * (c @ x))

    def _into_dual_cone(self, y: Array) -> Array:
        """A nearby vector that is certainly in the dual cone."""
        cones, y = self.data["dims"], np.array(y, dtype=float)
        at = cones.zero

        def take(count: int) -> Array:
            nonlocal at
            at += count
            return y[at - count : at]

        np.maximum(part := take(cones.nonneg), 0.0, out=part)
        for size in cones.soc:
            part = take(size)
            part[0] = max(part[0], float(np.linalg.norm(part[1:])))
        for order in cones.psd:
            self._raise_diagonal(take(order * (order + 1) // 2), order)
        for part in take(3 * cones.exp).reshape(-1, 3):
            if part[0] < 0 and part[2] > 0:
                part[1] = max(part[1], part[0] * (1 + math.log(part[2]) - math.log(-part[0])))
            else:
                part[:] = 0.0, max(part[1], 0.0), max(part[2], 0.0)
        shares = [np.array([share, 1 - share]) for share in cones.p3d]
        for share in shares + [np.ravel(share) for share in getattr(cones, "pnd", ())]:
            part = take(len(share) + 1)
            part[:-1] = np.maximum(part[:-1], 0.0)
            largest = np.prod((part[:-1] / share) ** share)
            part[-1] = np.clip(part[-1], -largest, largest)
        return y

    def _raise_diagonal(self, packed: Array, order: int) -> None:
        rows, columns = (np.triu_indices if self.solver == "SCS" else np.tril_indices)(order)
        on = rows == columns
        matrix = np.zeros((order, order))
        matrix[rows, columns] = matrix[columns, rows] = np.where(on, packed, packed / math.sqrt(2))
        packed[on] += max(0.0, -np.linalg.eigvalsh(matrix)[0])
