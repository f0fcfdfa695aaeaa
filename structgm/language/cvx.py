"""Any convex term or constraint that CVXPY can say."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from structgm.errors import InputError
from structgm.language.constraint import Constraint
from structgm.language.maths import Maths, words
from structgm.language.piece import Piece, Size, Values
from structgm.language.scope import Scope
from structgm.language.term import Term
from structgm.language.variable import Variable

_LONGEST_FORMULA = 60
# Atoms that CVXPY turns into a semidefinite cone, by a word in their class's name.
_SEMIDEFINITE = ("psd", "nuc", "sigma", "lambda", "log_det", "matrixfrac", "tr_inv", "neumann")


class _Wrapped(Piece):
    """A user's function of CVXPY variables, with one trial call kept to evaluate it."""

    keyword = "cvx"
    reason = "CVXPY's composition rules show the cvx piece to be convex."

    def __init__(self, function: Callable[..., Any], variables: tuple[Variable, ...]) -> None:
        self._function, self.variables = function, variables

    def _apply(self, lookup: Any) -> Any:
        """Call the function, with a list for a variable that has parts."""
        return self._function(
            *(
                lookup(v) if v.parts[0] is v else [lookup(part) for part in v.parts]
                for v in self.variables
            )
        )

    def _trial(self, values: Values | None = None) -> Any:
        """The function of fresh CVXPY variables, which hold the point if one is given."""
        import cvxpy as cp

        def stand_in(variable: Variable) -> Any:
            symmetric = variable.symmetric
            result = cp.Variable(variable.shape, name=variable.name, symmetric=symmetric)
            if values is not None:
                point = np.asarray(values[variable], dtype=float)
                result.value = (point + point.T) / 2 if symmetric else point
            made.append(result)
            return result

        made: list[Any] = []
        result = self._apply(stand_in)
        for item in _listed(result):
            if not isinstance(item, cp.Expression | cp.Constraint):
                kind = type(item).__name__
                raise InputError(f"cvx needs a CVXPY expression or constraint, not {kind}")
            if {v.id for v in item.variables()} - {v.id for v in made}:
                raise InputError(
                    "the function given to cvx uses a CVXPY variable of its own; declare it as a "
                    "structgm variable, and pass it to cvx"
                )
        return result

    def cvxpy_size(self) -> Size:
        items = _listed(self._trial())
        kinds = [kind for item in items for kind in (type(item), *item.atoms())]
        parts = [part for variable in self.variables for part in variable.parts]
        count = sum(any(word in kind.__name__.lower() for word in _SEMIDEFINITE) for kind in kinds)
        cones = (2 * max(part.size for part in parts),) * count
        return Size(cones, sum(4 * math.prod(part.shape) for part in parts))

    def maths(self) -> Maths:
        text = ", ".join(" ".join(str(item).split()) for item in _listed(self._trial()))
        return words(
            f"cvx({text if len(text) <= _LONGEST_FORMULA else text[:_LONGEST_FORMULA] + '…'})"
        )


class CvxTerm(_Wrapped, Term):
    """A scalar CVXPY expression."""

    def value(self, values: Values) -> float:
        with np.errstate(all="ignore"):
            value = float(np.sum(self._trial(values).value))
        outside = -math.inf if self.curvature == "concave" else math.inf
        return outside if math.isnan(value) else value

    def to_cvxpy(self, scope: Scope) -> Any:
        import cvxpy as cp

        return cp.sum(self._apply(scope.__getitem__))


class CvxConstraint(_Wrapped, Constraint):
    """One or more CVXPY constraints."""

    def violation(self, values: Values) -> float:
        parts = [part for variable in self.variables for part in variable.parts]
        # In tiny units, any point would meet an absolute tolerance.
        unit = min(1.0, max(np.max(part.entry_scale(values[part])) for part in parts))
        worst = 0.0
        with np.errstate(all="ignore"):
            for item in _listed(self._trial(values)):
                size = max(unit, *(np.max(np.abs(side.value)) for side in item.args))
                outside = float(np.max(item.violation()) / size)
                worst = math.inf if math.isnan(outside) else max(worst, outside)
        return worst

    def to_cvxpy(self, scope: Scope) -> list[Any]:
        return _listed(self._apply(scope.__getitem__))


def cvx(function: Callable[..., Any], *variables: Variable) -> Any:
    """A term or a constraint written in CVXPY, as a function of the CVXPY forms of `variables`.

    The function returns a scalar expression, a constraint or a list of constraints. It is called
    anew for each solve and each score. A problem that holds one runs on CVXPY.
    """
    import cvxpy as cp

    if not (callable(function) and variables and all(isinstance(v, Variable) for v in variables)):
        raise InputError("cvx takes a function, and then the whole variables to call it with")
    term = CvxTerm(function, variables)
    result = term._trial()
    items = _listed(result)
    if not all(item.is_dcp() for item in items):
        raise InputError(f"CVXPY's rules cannot show that {term} is convex")
    if all(isinstance(item, cp.Constraint) for item in items):
        return CvxConstraint(function, variables)
    if not isinstance(result, cp.Expression) or result.size != 1:
        raise InputError(f"a term must be one number, and {term} is not; sum it")
    term.curvature = "affine" if result.is_affine() else "convex"
    if not result.is_convex():
        term.curvature = "concave"
    # CVXPY evaluates some atoms outside their domain without complaint.
    if result.domain and not result.is_affine():
        term.constraints = (CvxConstraint(lambda *given: function(*given).domain, variables),)
    return term


def _listed(result: Any) -> list[Any]:
    return list(result) if isinstance(result, list | tuple) else [result]
