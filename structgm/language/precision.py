"""A symmetric positive definite matrix."""

from typing import Any

import numpy as np

from structgm.language.maths import Maths, formula, number
from structgm.language.scope import Listing, Scope
from structgm.language.variable import Variable, asymmetry
from structgm_backends.arrays import Array


class Precision(Variable):
    """A symmetric positive definite matrix, given a size or a sequence of names."""

    keyword = "Precision"
    default_name = "K"
    symmetric = True
    reason = "The positive definite matrices form a convex cone."

    def to_cvxpy(self, scope: Scope) -> Any:
        import cvxpy as cp

        # A log-determinant keeps it positive definite. `Declaration` adds the cone if none does:
        # with both, the solvers lose digits.
        return cp.Variable(self.shape, symmetric=True, name=self.name)

    def to_code(self, listing: Listing, name: str) -> None:
        listing.statements.append(f"{name} = cp.Variable({self.shape}, symmetric=True)")

    def violation(self, value: Array) -> float:
        """Its asymmetry. A log-determinant, or the cone added in its place, tests definiteness."""
        return asymmetry(value)

    def entry_scale(self, value: Array) -> Array:
        # Entries carry the units of their row and column, so no one number suits them all.
        root = np.sqrt(np.abs(np.diagonal(value)))
        root = np.where(root > 0, root, root.max() or 1.0)
        return np.outer(root, root)

    def maths(self) -> Maths:
        return formula(
            "$K ≻ 0, symmetric $n × $n",
            r"$K \in \mathbb{S}^$n_{++}",
            K=self.symbol,
            n=number(self.size),
        )
