"""Certificates that a conic program has no solution.

The steps of ADMM tend to such a certificate, but its iterates run off to infinity and lose the
digits that a proof needs. So once they hint at one, a second run looks for it as the solution of
a bounded problem, with the same factorisation.
"""

import numpy as np

from structgm_backends.admm.conic.splitting import Splitting
from structgm_backends.arrays import Array

# A certificate rules out every solution whose scaled length is below the inverse of its error.
_PROOF = 1e-9
_HINT = 1e-2
_STEPS_BETWEEN_LOOKS = 5


class Rays:
    """Watches a run. `effort` is the number of steps that a search may take in one call."""

    def __init__(self, run: Splitting) -> None:
        self._c, self._constraints, self._b = run.c, run.constraints, run.b
        self._project = run.project
        self._nearest: Splitting | None = None
        self._steepest: Splitting | None = None

    def contradiction(self, run: Splitting, effort: int) -> Array | None:
        """y with b'y > 0 and -A'y in the dual cone, if one is found."""
        y = min(-self._constraints.solve(run.excess()), run.now.y, key=self._dual_error)
        if _PROOF < self._dual_error(y) <= _HINT:
            # Minimise the squared distance from the cone, subject to Ax = b.
            search = self._nearest = self._nearest or Splitting(
                0 * self._c, self._constraints, self._b, lambda z: (z + self._project(z)) / 2
            )
            for step in range(effort):
                search.advance()
                y = search.now.y
                if step % _STEPS_BETWEEN_LOOKS == 0 and self._dual_error(y) <= _PROOF:
                    break
        return y if self._dual_error(y) <= _PROOF else None

    def descent(self, run: Splitting, effort: int) -> Array | None:
        """x in the cone with Ax = 0 and c'x < 0, if one is found."""
        x = min(self._project(run.now.change), run.now.x, key=self._primal_error)
        if _PROOF < self._primal_error(x) <= _HINT:
            # Minimise c'x + |x|²/2 over the cone, subject to Ax = 0.
            search = self._steepest = self._steepest or Splitting(
                self._c, self._constraints, 0 * self._b, lambda z: self._project(z) / 2
            )
            for _ in range(effort):
                search.advance()
                x = search.now.x
                if self._primal_error(x) <= _PROOF:
                    break
        return x if self._primal_error(x) <= _PROOF else None

    def _dual_error(self, y: Array) -> float:
        gain = float(self._b @ y)
        if gain <= _PROOF * np.linalg.norm(y):
            return np.inf
        return float(np.linalg.norm(self._project(self._constraints.At @ y))) / gain

    def _primal_error(self, x: Array) -> float:
        gain = -float(self._c @ x)
        if gain <= _PROOF * np.linalg.norm(x):
            return np.inf
        return float(np.linalg.norm(self._constraints.A @ x)) / gain
