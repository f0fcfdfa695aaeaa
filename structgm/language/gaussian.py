"""The Gaussian negative log-likelihood."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from structgm.language.covariance import Covariance, covariance_of
from structgm.language.log_det import log_det
from structgm.language.maths import Maths, formula
from structgm.language.piece import Size, Values
from structgm.language.precision import Precision
from structgm.language.scope import Listing, Scope
from structgm.language.term import Term
from structgm.language.variable import Variable, require_variable


class Gaussian(Term):
    """-log det K + tr(SK)."""

    keyword = "gaussian"
    reason = "-log det is strictly convex on positive definite matrices, and a trace is linear."

    def __init__(self, variable: Variable, covariance: Covariance) -> None:
        self.variable, self.covariance = variable, covariance
        self.variables = self.keeps_definite = (variable,)

    def value(self, values: Values) -> float:
        matrix = values[self.variable]
        return float(np.vdot(self.covariance.matrix, matrix)) - log_det(matrix)

    def to_cvxpy(self, scope: Scope) -> Any:
        import cvxpy as cp

        matrix = scope[self.variable]
        return -cp.log_det(matrix) + cp.sum(cp.multiply(self.covariance.matrix, matrix))

    def to_code(self, listing: Listing) -> str:
        matrix, covariance = listing[self.variable], listing.data("S", self.covariance.matrix)
        return f"-cp.log_det({matrix}) + cp.trace({covariance} @ {matrix})"

    def cvxpy_size(self) -> Size:
        return Size(cones=(2 * self.variable.size,))

    def maths(self) -> Maths:
        latex = r"-\log\det $K + \operatorname{tr}(S$K)"
        return formula("-log det $K + tr(S $K)", latex, K=self.variable.symbol)

    def where(self) -> Iterator[str]:
        yield self.covariance.describe()


def gaussian(
    K: Precision,
    data: Any = None,
    center: bool = True,
    standardize: bool = False,
    *,
    cov: Any = None,
    n: int | None = None,
) -> Term:
    """-log det K + tr(SK), where S is the covariance of the rows of `data`, with divisor n.

    `cov=` gives S itself, and `n=` the number of samples behind it. `standardize` turns S into
    correlations. `center=False` takes the mean to be zero.
    """
    require_variable(K, Precision, "gaussian")
    return Gaussian(K, covariance_of(K, data, cov, n, center, standardize))
