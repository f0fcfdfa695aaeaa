"""The table of what choosing a penalty needs to know about each likelihood."""

import copy
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from structgm.language.covariance import Covariance
from structgm.language.gaussian import gaussian
from structgm.language.piece import Values
from structgm.language.term import Term
from structgm.solution import Solution
from structgm_backends.arrays import Array
from structgm_backends.problems.tensor import modes

Loss = Callable[[Values], float]


@dataclass(frozen=True)
class Likelihood:
    """Each function takes the term first. A loss is -2 log-likelihood per sample, less a constant.

    `on` declares the same term on other rows, so centring and scaling are redone from those rows
    alone. `held_out` scores rows that the term has not seen, with the term's own centre and scale.
    """

    count: Callable[[Any], int | None]  # The number of samples, if it is known.
    rows: Callable[[Any], Array | None]  # The samples on axis 0, if they were given.
    on: Callable[[Any, Array], Term]
    held_out: Callable[[Any, Array], Loss]
    deviance: Callable[[Any, Values], float]  # The loss summed over its own samples.
    gradient: Callable[[Any, Values], Values]  # Only the entries off the diagonal are used.
    cells: Callable[[Any], int]  # The numbers in one sample.
    # The parameters that come and go along a path, beside the edges.
    hidden: Callable[[Any, Solution], int] = lambda term, fit: 0


def _gaussian_on(term: Any, rows: Array) -> Term:
    source = term.covariance
    matrix = reduce(operator.sub, term.variables)
    return gaussian(matrix, _named(source, rows), source.centred, source.standardized)


def _named(source: Covariance, rows: Array) -> Any:
    """The rows under their column names, for the sake of messages."""
    if source.names is None:
        return rows
    import pandas as pd

    return pd.DataFrame(rows, columns=pd.Index(list(source.names), tupleize_cols=False), copy=False)


def _unseen_covariance(source: Any, rows: Array) -> Array:
    centre = source.rows.mean(axis=0) if source.centred else 0.0
    deviations = rows - centre
    if source.standardized:
        deviations /= np.sqrt(np.mean((source.rows - centre) ** 2, axis=0))
    return deviations.T @ deviations / len(rows)


def _gaussian_held_out(term: Any, rows: Array) -> Loss:
    unseen = copy.copy(term)
    unseen.covariance = Covariance(_unseen_covariance(term.covariance, rows), len(rows), None)
    return unseen.value


def _gaussian_gradient(term: Any, values: Values) -> Values:
    matrix = reduce(operator.sub, (values[variable] for variable in term.variables))
    return {term.variables[0]: term.covariance.matrix - np.linalg.inv(matrix)}


def _low_rank_parameters(term: Any, fit: Any) -> int:
    return int(fit.rank * term.variables[0].size - fit.rank * (fit.rank - 1) // 2)


def _paths_on(term: Any, rows: Array) -> Term:
    from structgm.language.path_likelihood import path_likelihood

    A, source = term.variable, term.covariance
    # The default α comes from the data, so other rows get their own.
    default = math.isclose(term.alpha, path_likelihood(A, cov=source.matrix).alpha)
    alpha = None if default else term.alpha
    return path_likelihood(A, _named(source, rows), alpha, source.standardized)


def _paths_loss(term: Any, covariance: Array, values: Values) -> float:
    """The Gaussian loss with one residual variance, estimated from the term's own rows.

    The term itself holds that variance at α, which is too small and would favour every path.
    """
    B = np.eye(term.variable.size) - values[term.variable]
    variance = np.vdot(B @ term.covariance.matrix, B) / len(B)
    misfit = np.vdot(B @ covariance, B) / variance
    return float(misfit + len(B) * np.log(variance) - 2 * np.linalg.slogdet(B)[1])


def _paths_held_out(term: Any, rows: Array) -> Loss:
    unseen = _unseen_covariance(term.covariance, rows)
    return lambda values: _paths_loss(term, unseen, values)


def _paths_gradient(term: Any, values: Values) -> Values:
    u, s, vt = np.linalg.svd(term.root(values[term.variable]))
    s = np.maximum(s, 1.0)
    return {term.variable: (u * (2 * (1 / s - s))) @ vt @ term.factor.T}


def _sylvester_gradient(term: Any, values: Values) -> Values:
    crosses = term.moments(term.factors.matrices(values)).crosses
    return dict(zip(term.variables, crosses, strict=True))


def _kronecker_sum_gradient(term: Any, values: Values) -> Values:
    spectra, bases = zip(*map(np.linalg.eigh, term.factors.matrices(values)), strict=True)
    marginals = modes.marginals(1 / modes.outer_sum(spectra))
    parts = zip(term.variables, term.samples.grams, bases, marginals, strict=True)
    return {part: gram - (basis * weights) @ basis.T for part, gram, basis, weights in parts}


def _kronecker_product_gradient(term: Any, values: Values) -> Values:
    return {
        part: weight * gradient
        for weight, tangent in term.majoriser(values).weighted()
        for part, gradient in _gaussian_gradient(tangent, values).items()
    }


def _of_table(on: Any, held_out: Any, loss: Any, gradient: Any) -> Likelihood:
    return Likelihood(
        count=lambda term: term.covariance.n,
        rows=lambda term: term.covariance.rows,
        on=on,
        held_out=held_out,
        deviance=lambda term, values: term.covariance.n * loss(term, values),
        gradient=gradient,
        cells=lambda term: term.variables[0].size,
    )


def _of_tensors(gradient: Any) -> Likelihood:
    def held_out(term: Any, rows: Array) -> Loss:
        return type(term)(term.factors, rows - term.samples.mean, False).value

    def deviance(term: Any, values: Values) -> float:
        # Centring uses up one sample, and there may be only two.
        return float((term.samples.count - term.samples.center) * term.value(values))

    return Likelihood(
        count=lambda term: term.samples.count,
        rows=lambda term: term.samples.rows().reshape(-1, *term.samples.shape),
        on=lambda term, rows: type(term)(term.factors, rows, term.samples.center),
        held_out=held_out,
        deviance=deviance,
        gradient=gradient,
        cells=lambda term: term.samples.cells,
    )


_GAUSSIAN = _of_table(
    _gaussian_on, _gaussian_held_out, lambda term, values: term.value(values), _gaussian_gradient
)

LIKELIHOODS = {
    "gaussian": _GAUSSIAN,
    "gaussian of a difference": replace(_GAUSSIAN, hidden=_low_rank_parameters),
    "path_likelihood": _of_table(
        _paths_on,
        _paths_held_out,
        lambda term, values: _paths_loss(term, term.covariance.matrix, values),
        _paths_gradient,
    ),
    # A pseudolikelihood meets each pair twice, so its value is already on the scale of a deviance.
    "sylvester": _of_tensors(_sylvester_gradient),
    "kronecker_sum": _of_tensors(_kronecker_sum_gradient),
    "kronecker_product": _of_tensors(_kronecker_product_gradient),
}
