"""Solving at one penalty after another, each from a prediction of its answer."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from structgm.errors import warn
from structgm.language import inputs
from structgm.language.weights import Parameter
from structgm.problem import Problem
from structgm.selection.grid import as_penalties, grid
from structgm.selection.study import Study, study_of
from structgm.solution import Solution

# A parabola through the last three duals halves the sweeps of the graphical lasso.
_POINTS_REMEMBERED = 3
# Equal steps give weights whose sizes add up to 7. Much more would be a guess from too far.
_LARGEST_REACH = 8.0


class Point(NamedTuple):
    """One point of a path."""

    penalty: float
    problem: Problem
    fit: Solution


def solve_path(
    problem: Problem,
    parameter: Parameter,
    penalties: Any = 30,
    *,
    backend: str = "auto",
    tol: float = 1e-6,
) -> Iterator[tuple[float, Solution]]:
    """Yield each penalty and its fit, from the largest down. The `parameter` is not changed.

    `penalties` is a list, or a number of points from the smallest penalty that leaves no edge down
    to a hundredth of it.
    """
    study = study_of(problem, parameter, backend, inputs.as_number(tol, "tol", 0, strict=True))
    path = grid(study, as_penalties(penalties))

    def fits() -> Iterator[tuple[float, Solution]]:
        for penalty, _, fit in walk(study, *path):
            if fit.status == "stopped":
                warn(f"at the penalty {penalty:g}, {fit.message}")
            yield penalty, fit

    return fits()


def walk(
    study: Study, penalties: Sequence[float], start: Solution | None = None
) -> Iterator[Point]:
    """The fit at each of these different penalties in turn."""
    duals: deque[tuple[float, Any]] = deque(maxlen=_POINTS_REMEMBERED)
    for penalty in penalties:
        if start is not None and len(duals) > 1:
            start = replace(start, _dual=_extrapolated(list(duals), penalty))
        problem, first = study.problem_at(penalty, start)
        fit = study.solve(problem, first or start)
        start = first or fit
        if _is_smooth(start):
            duals.append((penalty, start._dual))
        else:
            duals.clear()
        yield Point(penalty, problem, fit)


def _is_smooth(fit: Solution) -> bool:
    """Whether the dual is a covariance, whose entries on the edges are linear in the penalty."""
    lasso = fit._model.family == "precision" and fit.status == "optimal"
    return lasso and fit.backend == "gauss_seidel" and isinstance(fit._dual, np.ndarray)


def _extrapolated(known: Sequence[tuple[float, Any]], penalty: float) -> Any:
    """Lagrange's polynomial through the known duals, or through fewer if it would reach too far."""
    weights = [math.prod((penalty - b) / (a - b) for b, _ in known if b != a) for a, _ in known]
    if sum(map(abs, weights)) > _LARGEST_REACH:
        return _extrapolated(known[1:], penalty)
    total = weights[0] * known[0][1]
    for weight, (_, dual) in zip(weights[1:], known[1:], strict=True):
        total += weight * dual
    return total
