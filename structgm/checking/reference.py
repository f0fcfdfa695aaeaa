"""Solving through CVXPY: which solver, whether it can finish, and what its answer is worth."""

import io
import math
import time
import warnings
from contextlib import nullcontext, redirect_stdout
from dataclasses import replace
from typing import Any

import numpy as np

from structgm.checking.attempt import Attempt, scored
from structgm.checking.compile import Compiled, compile_problem
from structgm.checking.conic import ConeProgram
from structgm.checking.scorer import Score, score
from structgm.errors import InputError
from structgm.families.backend import Request
from structgm.families.model import Diagnosis, Model
from structgm.language import inputs
from structgm.language.declaration import Declaration
from structgm.language.term import total_size
from structgm.memory import fits_in_memory, require_memory

SOLVERS = ("CLARABEL", "SCS")

# At their default settings both solvers are too coarse to be a reference.
_CLARABEL_TOLERANCE = 1e-12
_SCS_TOLERANCE = 1e-9
# Clarabel factors a dense block with a row for each entry of a semidefinite cone.
_CLARABEL_LARGEST_BLOCK = 1000
_CLARABEL_ITERATIONS = 20
_SCS_ITERATIONS = 1000
_MORE_THAN_ANY_MACHINE = 1e15
# Entries this close to zero, relative to their scale, are tried as exact zeros.
_NEARLY_ZERO = (1e-5, 1e-7, 1e-9)
_SNAPPING_MAY_COST = 1e-11


def cost(declaration: Declaration, solver: str) -> tuple[float, float]:
    """The seconds and bytes that a solver will roughly need, from the problem's size alone."""
    cones, entries = total_size(declaration.pieces())
    blocks = [order * (order + 1) / 2 for order in cones]
    entries += sum(blocks) + sum(math.prod(leaf.shape) for leaf in declaration.leaves)
    seconds, memory = 5e-6 * entries, 600.0 * entries
    if solver == "SCS":
        step = 5e-8 * entries + sum(6e-10 * order**3 + 5e-8 * order**2 for order in cones)
        return seconds + _SCS_ITERATIONS * step, memory
    step = 2e-6 * entries + sum(4e-11 * block**3 for block in blocks)
    return seconds + _CLARABEL_ITERATIONS * step, memory + sum(60.0 * block**2 for block in blocks)


def preferred_solvers(declaration: Declaration) -> list[str]:
    """Clarabel and then SCS for a small problem, and SCS alone for a larger one."""
    cones = total_size(declaration.pieces()).cones
    small = all(order * (order + 1) / 2 <= _CLARABEL_LARGEST_BLOCK for order in cones)
    return list(SOLVERS) if small else ["SCS"]


def why_out_of_reach(declaration: Declaration, time_limit: float) -> str | None:
    """Why CVXPY should not be tried, judged before anything is compiled."""
    seconds, memory = cost(declaration, preferred_solvers(declaration)[0])
    if memory > _MORE_THAN_ANY_MACHINE:
        return "CVXPY would need more memory than any machine has"
    if not fits_in_memory(memory):
        return f"CVXPY would need about {memory / 1e9:,.0f} GB"
    if seconds > time_limit:
        return f"CVXPY would need about {float(f'{seconds:.1g}'):,g} s"
    return None


def solve_reference(model: Model, request: Request) -> Attempt:
    """The attempt of the solver asked for, or else the first conclusive one of those that suit."""
    options = dict(request.options)
    solver = options.pop("solver", None)
    if options:
        raise InputError(f"cvxpy has no option {next(iter(options))!r}; its options: solver")
    if solver is not None:
        solver = inputs.as_choice(str(solver).upper(), "solver", SOLVERS)
    solvers = [solver] if solver else preferred_solvers(model.declaration)
    require_memory(cost(model.declaration, solvers[0])[1], f"CVXPY with {solvers[0]}")
    compiled = compile_problem(model.declaration)
    attempts: list[Attempt] = []
    for name in solvers:
        attempts.append(_solve(model, compiled, name, request))
        last = attempts[-1]
        if last.diagnosis or last.gap <= request.tol or request.goal().remaining() <= 0:
            break
        if last.reason == "interrupted":
            break
    best = min(attempts, key=lambda each: (each.diagnosis is None, each.gap, each.value))
    return replace(best, seconds=time.perf_counter() - request.started)


def _solve(model: Model, compiled: Compiled, solver: str, request: Request) -> Attempt:
    import cvxpy as cp

    problem, name = compiled.problem, f"cvxpy ({solver})"
    try:
        # SCS prints warnings to standard output, where they would spoil that of `--json`.
        quiet = redirect_stdout(io.StringIO()) if not request.verbose else nullcontext()
        with warnings.catch_warnings(), np.errstate(all="ignore"), quiet:
            warnings.simplefilter("ignore")  # The scorer says how accurate the answer is.
            data, chain, inverse = problem.get_problem_data(solver, solver_opts={})
            settings = _settings(solver, request)
            raw = chain.solve_via_data(problem, data, False, request.verbose, settings)
            problem.unpack_results(raw, chain, inverse)
    except KeyboardInterrupt:
        return Attempt(name, "interrupted")
    except BaseException as error:
        # A panic in Clarabel is not an Exception, and its class cannot be imported.
        expected = isinstance(error, cp.SolverError | ValueError | ArithmeticError)
        if not expected and type(error).__name__ != "PanicException":
            raise
        return Attempt(name, "failed", note=f"{solver} failed")
    vectors = (raw["x"], raw["y"], raw["s"]) if solver == "SCS" else (raw.x, raw.z, raw.s)
    x, y, s = (np.asarray(vector, dtype=float) for vector in vectors)
    program = ConeProgram(data, solver)
    iterations = int(problem.solver_stats.num_iters or 0)
    reason = _reason(problem.status, iterations, request)
    result = Attempt(name, reason, iterations=iterations)
    if reason in ("infeasible", "unbounded"):
        return replace(result, diagnosis=_confirmed(model, program, reason, x, y, s))
    values = {leaf: compiled.scope[leaf].value for leaf in model.declaration.leaves}
    if any(value is None for value in values.values()):
        if not np.isfinite(x).all():
            return replace(result, reason="failed", note=f"{solver} gave no point")
        # CVXPY leaves out a variable that nothing depends on.
        values = {v: np.zeros(v.shape) if at is None else at for v, at in values.items()}
    values = {leaf: np.array(value, dtype=float, order="C") for leaf, value in values.items()}
    multipliers = {
        piece: [item.dual_value for item in items] for piece, items in compiled.constraints.items()
    }
    found = _snapped(model, score(model, values, request.tol), request.tol)
    dual = model.dual_from(found.values, multipliers) if math.isfinite(found.value) else None
    result = scored(result, model, found.values, dual, request.tol)
    if model.backends or not (np.isfinite(x).all() and np.isfinite(y).all()):
        return result
    # The solver minimises, and the constant that CVXPY took out is put back.
    conic = program.objective(x) + float(inverse[-1]["offset"]) - program.gap(x, y)
    return replace(result, bound=max(result.bound, conic))


def _settings(solver: str, request: Request) -> dict[str, Any]:
    settings: dict[str, Any]
    if solver == "SCS":
        tolerance = min(_SCS_TOLERANCE, request.tol / 100)
        settings = {"eps_abs": tolerance, "eps_rel": tolerance, "eps_infeas": _SCS_TOLERANCE}
        names = ("max_iters", "time_limit_secs")
    else:
        keys = ("tol_gap_abs", "tol_gap_rel", "tol_feas", "tol_infeas_abs", "tol_infeas_rel")
        settings = dict.fromkeys(keys, _CLARABEL_TOLERANCE)
        names = ("max_iter", "time_limit")
    if request.max_iter is not None:
        settings[names[0]] = max(request.max_iter, 1)
    if request.time_limit is not None:
        # SCS reads zero as no limit.
        settings[names[1]] = max(request.goal().remaining(), 1e-3)
    return settings


def _reason(status: str, iterations: int, request: Request) -> str:
    if request.max_iter is not None and iterations >= request.max_iter and status != "optimal":
        return "max_iter"
    if request.goal().remaining() <= 0 and status != "optimal":
        return "time_limit"
    words = status.removesuffix("_inaccurate")
    return words if words in ("infeasible", "unbounded") or status == "optimal" else "stalled"


def _confirmed(
    model: Model, program: ConeProgram, reason: str, x: Any, y: Any, s: Any
) -> Diagnosis | None:
    declaration = model.declaration
    if reason == "infeasible" and program.proves_infeasible(y):
        pieces = [*declaration.constraints, *(leaf.maths().text for leaf in declaration.leaves)]
        names = "; ".join(list(map(str, pieces))[:8]) + ("; …" if len(pieces) > 8 else "")
        return Diagnosis("infeasible", f"these contradict each other: {names}")
    if reason == "unbounded" and program.proves_unbounded(x, s):
        return Diagnosis("unbounded", "the objective improves without limit; add a constraint")
    return None


def _snapped(model: Model, found: Score, tol: float) -> Score:
    """The point with exact zeros where a penalty or a limit has left next to nothing."""
    if not found.feasible:
        return found
    for threshold in _NEARLY_ZERO:
        values = {}
        for leaf, value in found.values.items():
            reading = model.entrywise[leaf]
            kinked = (reading.l1.full() > 0) | (reading.lower.full() == 0)
            kinked |= reading.upper.full() == 0
            small = np.abs(value) <= threshold * leaf.entry_scale(value)
            values[leaf] = np.where(kinked & small, 0.0, value)
        trial = score(model, model.repair(values), tol)
        allowance = _SNAPPING_MAY_COST * max(1.0, abs(found.value))
        inside = trial.remaining <= max(found.remaining, model.allowed_violation(0.0))
        if trial.feasible and inside and trial.value <= found.value + allowance:
            return trial
    return found
