"""Shrinking a failure to a small problem, and writing it as a script."""

import inspect
import re
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from structgm.checking.compile import literal
from structgm.checking.cross.form import Case, Inputs, form_of
from structgm.checking.cross.grading import USER, Grade, grade
from structgm.errors import StructgmError
from structgm.families.backend import Request

_DIGITS = (2, 4)
# Rounding must not turn a covariance into something that a correct solver may refuse.
_SMALLEST_CORRELATION_EIGENVALUE = 1e-8


def shrink(
    case: Case, failure: Grade, solver: Callable[..., Any] | None, tol: float
) -> tuple[Case, Grade]:
    """Take out rows and then digits, for as long as the solver fails in the same way."""

    def still_fails(given: Inputs) -> tuple[Case, Grade] | None:
        trial = replace(case, inputs=given)
        try:
            problem = trial.problem()
            if failure.solver == USER and problem._solve("auto", Request()).status != "optimal":
                return None
            names = [problem.backends()[0], failure.solver]
            own = failure.solver != USER
            grades = grade(trial, None if own else solver, tol, own, names)
        except StructgmError:
            return None
        same = [g for g in grades if (g.solver, g.outcome) == (failure.solver, failure.outcome)]
        return (trial, same[0]) if same else None

    smaller = form_of(case.family).smaller
    while found := next(filter(None, map(still_fails, smaller(**case.inputs))), None):
        case, failure = found
    return next(filter(None, map(still_fails, _rounded(case.inputs))), (case, failure))


def script(case: Case, failure: Grade, solver: Callable[..., Any] | None, tol: float) -> str:
    """A program that shows the failure. It imports the solver if it can, or holds its answer."""
    declare = form_of(case.family).declare
    arguments = ", ".join(case.inputs)
    # The annotations would need an import of their own.
    source = re.sub(r": (Any|float|int)\b| -> Any", "", inspect.getsource(declare))
    imports = ["import numpy as np", "import structgm as sg"]
    if failure.solver != USER:
        last = [f"print(problem.check(backends={failure.solver!r}, tol={tol!r}))"]
    else:
        answer = f"solver({arguments})"
        if (statement := _import_of(solver)) is not None:
            imports.append(statement)
        elif isinstance(failure.answer, list):
            answer = f"[{', '.join(map(literal, failure.answer))}]"
        elif failure.answer is not None:
            answer = literal(failure.answer)
        else:
            imports.append("# Import or define your `solver` here.")
        last = [f"answer = {answer}", f"print(problem.check(answer, tol={tol!r}))"]
    data = [
        f"{name} = {literal(value) if isinstance(value, np.ndarray) else repr(value)}"
        for name, value in case.inputs.items()
    ]
    lines = [*imports, "\n", source, "", *data, f"problem = {declare.__name__}({arguments})", *last]
    return "\n".join(lines) + "\n"


def _import_of(solver: Any) -> str | None:
    module, name = getattr(solver, "__module__", None), getattr(solver, "__qualname__", "")
    found = sys.modules.get(module or "")
    importable = getattr(found, "__spec__", None) is not None and module != "__main__"
    if not importable or getattr(found, name, None) is not solver:
        return None
    return f"from {module} import {name} as solver"


def _rounded(given: Inputs) -> Iterator[Inputs]:
    for digits in _DIGITS:
        short = np.vectorize(lambda x, digits=digits: float(f"{x:.{digits}g}"), otypes=[float])
        trial: Inputs = {
            name: value
            if np.asarray(value).dtype.kind != "f"
            else (short(value) if np.ndim(value) else float(short(value)))
            for name, value in given.items()
        }
        if "S" in trial:
            root = np.sqrt(trial["S"].diagonal())
            least = np.linalg.eigvalsh(trial["S"] / np.outer(root, root))[0]
            if least < _SMALLEST_CORRELATION_EIGENVALUE:
                continue
        yield trial
