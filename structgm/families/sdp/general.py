"""Any semidefinite program: its bound, its certificates, and ADMM."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from structgm.checking.scorer import worst_violation
from structgm.families.backend import Backend, Request, Run
from structgm.families.model import ROUNDING, Diagnosis, Model
from structgm.families.sdp import certificates
from structgm.families.sdp.linear import Linear
from structgm.families.sdp.solution import SemidefiniteSolution
from structgm.families.sdp.standard import Standard, standardise
from structgm.language.constraint import Constraint
from structgm.language.declaration import Declaration
from structgm.language.maths import Maths
from structgm.language.piece import Values
from structgm_backends.admm.conic import solver
from structgm_backends.arrays import Array
from structgm_backends.driver import Goal, drive

# Two runs with their accelerators, the work arrays of a step, and the index arrays.
_BYTES_PER_ENTRY = 8 * 120
_DEFAULT_MAX_ITER = 20_000
_NAMES_SHOWN = 6
_POLISH_TOLERANCE = 1e-7
_POLISH_ITERATIONS = 300


def _launch(model: "Semidefinite", request: Request) -> Run:
    standard = model.standard
    goal = request.goal(offset=standard.offset + model.declaration.constant)
    if request.max_iter is None:
        goal = replace(goal, max_iter=_DEFAULT_MAX_ITER)
    start = None
    if request.warm is not None:
        dual = request.warm_dual if model.fits(request.warm_dual) else None
        start = standard.point(request.warm), dual
    bound = partial(certificates.lower_bound, standard.program)
    return Run(solver.solve(standard.program, goal, bound, start), goal, standard.values)


def _memory(model: "Semidefinite") -> float:
    linear = model.linear
    blocks = (v.size**2 / 2 * (1 + (ends[1] < math.inf)) for v, ends in linear.spectra.items())
    return _BYTES_PER_ENTRY * (sum(blocks) + len(linear.source))


ADMM = Backend(
    "admm",
    "projects in turn onto the constraints and onto the cone, with Anderson acceleration",
    _launch,
    memory=_memory,
)


class Semidefinite(Model):
    """Traces of `PSD` and `Vector` variables. A dual is a multiplier for each standard row."""

    family = "sdp"
    title = "a semidefinite program"
    backends: Sequence[Backend] = (ADMM,)
    solution = SemidefiniteSolution

    def __init__(self, declaration: Declaration, linear: Linear) -> None:
        super().__init__(declaration)
        self.linear = linear

    @cached_property
    def standard(self) -> Standard:
        """The problem as equalities over a cone."""
        return standardise(self.linear)

    def fits(self, dual: Any) -> bool:
        """Whether this could be a dual of the problem."""
        return isinstance(dual, np.ndarray) and dual.shape == self.standard.b.shape

    def diagnose(self) -> Diagnosis | None:
        message = self.linear.contradiction()
        return None if message is None else Diagnosis("infeasible", message)

    def confirm(self, status: str, evidence: Any) -> str | None:
        return self._conflict(evidence) if status == "infeasible" else self._escape(*evidence)

    def bound(self, values: Values, dual: Any) -> float:
        if not self.fits(dual):
            return -math.inf
        standard = self.standard
        lower = certificates.lower_bound(standard.program, standard.point(values), dual)
        return lower + standard.offset + self.declaration.constant

    def estimated_bound(self, dual: Any) -> float | None:
        """A backend's guess at a lower bound, where it makes one."""
        return None

    def dual_from(self, values: Values, multipliers: Mapping[Constraint, list[Any]]) -> Any:
        if any(dual is None for duals in multipliers.values() for dual in duals):
            return None
        x, y = self.standard.point(values), self.standard.multipliers(multipliers)
        if not np.isfinite(y).all():
            return None
        program = self.standard.program
        bound = partial(certificates.lower_bound, program)
        offset = self.standard.offset + self.declaration.constant
        goal = Goal(_POLISH_TOLERANCE, _POLISH_ITERATIONS, offset=offset)
        if goal.met(float(program.c @ x), given := bound(x, y)):
            return y
        # They are just outside the dual cone, or rough. ADMM started there soon mends either.
        best = drive(solver.solve(program, goal, bound, (x, y)), goal, None).best
        return y if best.claim or best.bound <= given else best.dual

    def allowed_violation(self, tol: float) -> float:
        # No projection onto arbitrary constraints is known, so a point cannot be made exact.
        return max(tol, ROUNDING)

    def duality(self) -> Iterator[str | Maths]:
        yield "With slacks for inequalities it is: minimise tr(CX), tr(AᵢX) = bᵢ, X ⪰ 0. Its dual:"
        yield Maths(
            "maximise bᵀy  subject to  C - Σ yᵢAᵢ ⪰ 0",
            r"\max_y\ b^\top y \quad\text{s.t.}\quad C - \sum_i y_i A_i \succeq 0",
        )
        yield "Any such y bounds the optimum. Its eigenvalues are recomputed before it counts."

    def advice(self, backend: str) -> str:
        if backend != ADMM.name:
            return ""
        return (
            f"ADMM is slow on ill-conditioned programs: raise max_iter ({_DEFAULT_MAX_ITER:,} by "
            'default), or use the reference solver, with backend="cvxpy" (--backend cvxpy)'
        )

    def _conflict(self, y: Array) -> str | None:
        rows = certificates.contradicting_rows(self.standard.program, y)
        if rows is None:
            return None
        involved = np.unique(self.standard.source[rows])
        names = ", ".join(self.linear.name(index) for index in involved[:_NAMES_SHOWN])
        if len(involved) > _NAMES_SHOWN:
            names += f" and {len(involved) - _NAMES_SHOWN} more"
        domains = [f"{v.name} ⪰ {floor:g}" for v, (floor, _) in self.linear.spectra.items()]
        domains += [f"any lower limits on {v.name}" for v in self.linear.starts if v.axes == 1]
        return f"no point meets {names}" + (
            f" with {', '.join(domains[:_NAMES_SHOWN])}" if domains else ""
        )

    def _escape(self, x: Array, ray: Array, tol: float) -> str | None:
        standard = self.standard
        inside = worst_violation(self.declaration, standard.values(x))[0]
        if inside > self.allowed_violation(tol):
            return None
        if not certificates.is_descent_ray(standard.program, ray):
            return None
        origin, moved = standard.values(0 * ray), standard.values(ray / np.abs(ray).max())
        growing = [
            variable.name
            for variable in moved
            if np.abs(moved[variable] - origin[variable]).max() > certificates.PART_OF_CERTIFICATE
        ]
        return (
            f"the objective improves without limit as {' and '.join(growing)} "
            f"grow{'s' * (len(growing) == 1)} within the constraints; add one that limits the size"
        )
