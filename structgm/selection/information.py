"""AIC, BIC and the extended BIC (Foygel and Drton, 2010), each on a refit of the pattern."""

import math
from collections.abc import Sequence

import numpy as np

from structgm.errors import InputError
from structgm.language.bounds import EntryBound
from structgm.language.eigenvalues import EigenvalueLimit
from structgm.selection.judge import Judge, Row
from structgm.selection.study import Pattern, Study, edge_count, edge_counts, solved
from structgm.solution import Solution

CRITERIA = ("ebic", "bic", "aic")

# Scores differ by whole units, so a refit need only prove its deviance to this.
_DEVIANCE_TOL = 0.05
_TIGHTEST_TOL = 1e-11
# A refit that takes longer is close to having no solution, and would not be chosen.
_MOST_ITERATIONS = 500


class Information(Judge):
    """The deviance of the unpenalised fit on a point's edges, plus a price for each edge."""

    def __init__(self, study: Study, criterion: str, gamma: float) -> None:
        super().__init__(study)
        self.column, self.gamma = criterion, gamma
        self._pattern: Pattern | None = None
        self._scores: Row = {}
        for constraint in study.constraints:
            if not isinstance(constraint, EntryBound | EigenvalueLimit):
                raise InputError(
                    f"{criterion} cannot count the parameters under {constraint.keyword}; use "
                    'criterion="cv" or "stars"'
                )
        # An edge of a tensor's factor is seen once in each fibre along that axis.
        self._observations = dict.fromkeys(study.candidates, 0.0)
        self._samples = 0
        for likelihood, term in study.likelihoods:
            if (count := likelihood.count(term)) is None:
                raise InputError(f"{criterion} needs n=, the number of rows behind cov=")
            self._samples += count
            for variable in self._observations.keys() & set(term.variables):
                self._observations[variable] += count * likelihood.cells(term) / variable.size

    def score(self, fit: Solution) -> Row:
        pattern, last = self.study.pattern(fit._values), self._pattern
        if last is not None and all(np.array_equal(pattern[v], last[v]) for v in pattern):
            return self._scores
        self.refit = self._refitted(pattern, fit)
        deviance = self._deviance(self.refit, edge_count(pattern))
        counts = edge_counts(pattern)
        bic = deviance + sum(k * math.log(self._observations[v]) for v, k in counts.items())
        extension = 4 * self.gamma * sum(k * math.log(v.size) for v, k in counts.items())
        aic = deviance + 2 * edge_count(pattern)
        for likelihood, term in self.study.likelihoods if math.isfinite(deviance) else ():
            hidden = likelihood.hidden(term, self.refit)
            aic, bic = aic + 2 * hidden, bic + hidden * math.log(likelihood.count(term) or 1)
        self._pattern = pattern
        self._scores = {"deviance": deviance, "aic": aic, "bic": bic, "ebic": bic + extension}
        return self._scores

    def settled(self, rows: Sequence[Row]) -> bool:
        return rows[-1]["edges"] == edge_count(self.study.candidates) or super().settled(rows)

    def describe(self) -> str:
        name = f"EBIC (γ = {self.gamma:g})" if self.column == "ebic" else self.column.upper()
        return f"{name} on the refitted edges"

    def _refitted(self, pattern: Pattern, fit: Solution) -> Solution:
        study = self.study
        weight = min(w for w, term in study.fixed if any(term is t for _, t in study.likelihoods))
        tol = _DEVIANCE_TOL * weight / (self._samples * max(1.0, abs(fit.value)))
        start = self.refit if self.refit is not None and solved(self.refit) else fit
        return study.solve(
            study.on_pattern(pattern),
            start,
            tol=min(study.tol, max(tol, _TIGHTEST_TOL)),
            max_iter=_MOST_ITERATIONS,
        )

    def _deviance(self, refit: Solution, edges: int) -> float:
        if not solved(refit):
            self.notes.append(f"the refit of {edges} edges was {refit.status}")
            return math.nan
        return sum(row.deviance(term, refit._values) for row, term in self.study.likelihoods)
