"""A linear declaration as equalities over a cone, and the way back.

Each inequality gains a non-negative slack, and an eigenvalue ceiling a semidefinite one. An
eigenvalue floor, or a lower limit in a vector, is subtracted from the variable.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from structgm.families.sdp.linear import Form, Linear
from structgm.language.constraint import Constraint
from structgm.language.eigenvalues import EigenvalueLimit
from structgm.language.piece import Values
from structgm.language.variable import Variable
from structgm_backends.admm.conic.cone import Cone
from structgm_backends.admm.conic.solver import Program
from structgm_backends.arrays import Array


class _Rows(NamedTuple):
    """Rows numbered from zero. `slack` is 1 for <=, -1 for >= and 0 for an equality."""

    form: Form
    b: Array
    slack: Array
    scale: Array
    source: Array


@dataclass(frozen=True, eq=False)
class Standard:
    """Minimise cost + offset with rows = b, over the cone. Positions are the cone's.

    A position p of `linear` is `place[p]` here, less `shift[p]` on the diagonal. The rows are
    those with several entries, then the limits listed in `limited`, then the ceilings.
    """

    linear: Linear
    cone: Cone
    cost: Form
    offset: float
    rows: Form
    b: Array
    scale: Array
    source: Array
    place: Array
    shift: Array
    limited: tuple[Array, Array, Array]

    @cached_property
    def program(self) -> Program:
        """The same, with each block packed into the vector."""
        columns = len(self.cone.weights)
        at, coefficients = self._packed(self.cost)
        c = np.bincount(at, coefficients, columns).astype(float)
        at, coefficients = self._packed(self.rows)
        A = sparse.csr_array((coefficients, (self.rows.row, at)), shape=(len(self.b), columns))
        return Program(c, A, self.b, self.cone, self.scale)

    def values(self, x: Array) -> Values:
        """The variables at a point of the program."""
        entries, found = x / self.cone.weights, {}
        for variable in self.linear.starts:
            shift = self.shift[self.linear.positions(variable)]
            at = self._columns(variable)
            found[variable] = entries[at] + (np.diag(shift) if variable.axes == 2 else shift)
        return found

    def point(self, values: Values) -> Array:
        """The point of the program for these values, with the slacks that they leave."""
        program = self.program
        x, spare = np.zeros(len(program.c)), np.ones(len(program.c), dtype=bool)
        for variable in self.linear.starts:
            shift = self.shift[self.linear.positions(variable)]
            at = self._columns(variable)
            x[at] = np.asarray(values[variable]) - (np.diag(shift) if variable.axes == 2 else shift)
            spare[at] = False
        x *= self.cone.weights
        # A slack is in one row only.
        slacks = program.A[:, spare]
        x[spare] = slacks.T @ (program.b - program.A @ x) / slacks.power(2).sum(axis=0)
        return x

    def multipliers(self, duals: Mapping[Constraint, list[Any]]) -> Array:
        """The multipliers of the rows, from CVXPY's for each constraint."""
        linear, limits = self.linear, self.linear.limits
        declared = np.zeros(len(linear.source))
        ceilings = {
            v: np.zeros(v.shape) for v, ends in linear.spectra.items() if ends[1] < math.inf
        }
        edges = np.searchsorted(linear.source, np.arange(len(linear.constraints) + 1))
        for index, constraint in enumerate(linear.constraints):
            for dual in duals.get(constraint, ()):
                relation = getattr(constraint, "relation", None)
                if not isinstance(constraint, EigenvalueLimit):
                    sign = 1 if relation == ">=" else -1
                    declared[edges[index] : edges[index + 1]] = sign * np.ravel(dual)
                elif relation == "<=":
                    ceilings[constraint.variable] += dual
        pull = declared[limits.terms.row] * limits.terms.coefficient
        net = np.bincount(limits.entry_of, pull, len(limits.left))
        equal, below, above = (net[chosen] for chosen in self.limited)
        parts = [declared[linear.counts > 1], equal, np.maximum(below, 0), np.minimum(above, 0)]
        parts += [
            (np.diag(Z.diagonal()) - 2 * Z)[np.triu_indices(len(Z))] for Z in ceilings.values()
        ]
        return np.concatenate(parts)

    @cached_property
    def _diagonal(self) -> Array:
        return np.flatnonzero(np.equal(*self.cone.sides))

    def _packed(self, form: Form) -> tuple[Array, Array]:
        at = self._diagonal[form.left] + form.right - form.left
        return at, form.coefficient / self.cone.weights[at]

    def _columns(self, variable: Variable) -> Array:
        own = self.place[self.linear.positions(variable)]
        if variable.axes == 1:
            return own
        return self._diagonal[np.minimum.outer(own, own)] + np.abs(np.subtract.outer(own, own))


def standardise(linear: Linear) -> Standard:
    """Put a problem in standard form. It allocates nothing of the size of a dense block."""
    limits = linear.limits
    size = sum(variable.size for variable in linear.starts)
    scalar, shift = np.ones(size, dtype=bool), np.zeros(size)
    for variable, (floor, _) in linear.spectra.items():
        scalar[linear.positions(variable)], shift[linear.positions(variable)] = False, floor
    equal = limits.lower == limits.upper
    below, above = (np.isfinite(end) & ~equal for end in (limits.lower, limits.upper))
    absorbed = below & scalar[limits.left]
    signed = np.zeros(size, dtype=bool)
    signed[limits.left[absorbed]], shift[limits.left[absorbed]] = True, limits.lower[absorbed]
    limited = np.flatnonzero(equal), np.flatnonzero(below & ~absorbed), np.flatnonzero(above)

    groups = [_general_rows(linear)]
    groups += [_limit_rows(linear, *each) for each in zip(limited, (0, -1, 1), strict=True)]
    blocks = [variable.size for variable in linear.spectra]
    spare = size
    for variable, (_, ceiling) in linear.spectra.items():
        if ceiling < math.inf:
            groups.append(_ceiling_rows(linear, variable, spare))
            blocks.append(variable.size)
            spare += variable.size
    firsts = np.cumsum([0] + [len(group.b) for group in groups])
    forms = [g.form._replace(row=g.form.row + at) for g, at in zip(groups, firsts, strict=False)]
    b, slack, scale, source = (np.concatenate([g[k] for g in groups]) for k in range(1, 5))
    loose = np.flatnonzero(slack)
    extra = spare + np.arange(len(loose))
    rows = Form.joined([*forms, Form(loose, extra, extra, slack[loose])])

    order = [np.flatnonzero(scalar & ~signed), np.flatnonzero(signed), extra]
    cone = Cone(len(order[0]), len(order[1]) + len(extra), tuple(blocks))
    place = np.argsort(np.concatenate([*order, np.flatnonzero(~scalar), np.arange(size, spare)]))
    shift = np.pad(shift, (0, len(place) - size))

    def at_shift(form: Form, count: int) -> Array:
        amounts = form.coefficient * shift[form.left] * (form.left == form.right)
        return np.bincount(form.row, amounts, count)

    def placed(form: Form) -> Form:
        return form._replace(left=place[form.left], right=place[form.right])

    offset, b = float(at_shift(linear.cost, 1)[0]), b - at_shift(rows, len(b))
    cost, rows = placed(linear.cost), placed(rows)
    return Standard(linear, cone, cost, offset, rows, b, scale, source, place, shift, limited)


def _general_rows(linear: Linear) -> _Rows:
    kept = linear.counts > 1
    form = linear.rows.only(kept[linear.rows.row])
    form = form._replace(row=(np.cumsum(kept) - 1)[form.row])
    slack = np.isinf(linear.lower[kept]).astype(float) - np.isinf(linear.upper[kept])
    b = linear.right_side[kept]
    return _Rows(form, b, slack, np.maximum(1.0, np.abs(b)), linear.source[kept])


def _limit_rows(linear: Linear, at: Array, slack: int) -> _Rows:
    limits, ones = linear.limits, np.ones(len(at))
    ends, rows = (limits.upper, limits.upper_row) if slack > 0 else (limits.lower, limits.lower_row)
    form = Form(np.arange(len(at)), limits.left[at], limits.right[at], ones)
    scale = np.minimum(limits.scale[at], np.maximum(1.0, np.abs(ends[at])))
    return _Rows(form, ends[at], slack * ones, scale, linear.source[rows[at]])


def _ceiling_rows(linear: Linear, variable: Variable, spare: int) -> _Rows:
    """X + W = ceiling·I, for a block W that starts at `spare`."""
    ceiling, start = linear.spectra[variable][1], linear.starts[variable]
    i, j = np.triu_indices(variable.size)
    row, ones = np.arange(len(i)), np.ones(len(i))
    form = Form.joined(Form(row, at + i, at + j, ones) for at in (start, spare))
    index = next(
        index
        for index, each in enumerate(linear.constraints)
        if isinstance(each, EigenvalueLimit)
        and (each.variable is variable and each.relation == "<=" and each.limit == ceiling)
    )
    # An eigenvalue moves by at most n times the largest change in an entry.
    scale = ones * (ceiling or 1.0) / variable.size
    return _Rows(form, ceiling * (i == j), 0 * ones, scale, np.full(len(i), index))
