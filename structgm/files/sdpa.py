"""SDPA's sparse format, in its matrix form: maximise tr(F₀Y) with tr(FᵢY) = cᵢ and Y ⪰ 0."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from structgm.errors import InputError, warn
from structgm.families.model import Unrecognised
from structgm.families.sdp.linear import Form, read_linear, summed
from structgm.families.sdp.standard import Standard, standardise
from structgm.files.text import FilePath, read_text
from structgm.files.writing import write_file
from structgm.language.constraint import Constraint
from structgm.language.psd import PSD
from structgm.language.term import Sum, Term
from structgm.language.trace import Trace
from structgm.language.variable import Variable
from structgm.language.vector import Vector
from structgm.language.weights import Weight
from structgm.memory import require_memory
from structgm.problem import Problem, maximize
from structgm_backends.arrays import Array

_COMMENT = re.compile(r'(?<!\S)["*#%].*')
# Some solvers read further constraints from comments that start like this.
_EXTENSION = re.compile(r"^\*(INTEGER|RANK1)\b", re.MULTILINE)
_PUNCTUATION = str.maketrans("{}(),;\u2212", "      -")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)
_FORTRAN_EXPONENT = str.maketrans("dD", "ee")
# The least that a solve holds for each row of a block.
_BYTES_PER_ROW = 1000

_Lines = Iterator[tuple[int, str]]


class _Entries(NamedTuple):
    """The lines after the header. Blocks, rows and columns count from zero, and i <= j."""

    matrix: Array
    block: Array
    i: Array
    j: Array
    value: Array
    line: Array

    def only(self, keep: Array | slice) -> "_Entries":
        return _Entries(*(part[keep] for part in self))


def read_sdpa(path: FilePath) -> Problem:
    """The problem in a sparse SDPA file. Its variables are Y, or Y1, Y2, … for several blocks."""
    lines = _lines(path)
    (count,) = _header(lines, 1, "the number of constraints", path, lowest=0)
    (blocks,) = _header(lines, 1, "the number of blocks", path, lowest=1)
    sizes = _header(lines, int(blocks), "the block sizes", path, lowest=-np.inf)
    if not sizes.all():
        raise InputError(f"{path} gives block {np.argmin(sizes != 0) + 1} the size zero")
    require_memory(_BYTES_PER_ROW * np.abs(sizes).sum(), f"a problem with the blocks of {path}")
    c = _header(lines, int(count), "the right-hand sides", path)
    sizes = sizes.astype(int)
    entries = _merged(_entries(lines, len(c), sizes, path), path)
    # A trace holds its coefficients for a diagonal block in full.
    shared = entries.only(np.bincount(entries.matrix)[entries.matrix] > 1)
    blocks_used = np.unique(shared.matrix * len(sizes) + shared.block) % len(sizes)
    require_memory(8.0 * np.maximum(-sizes[blocks_used], 0).sum(), f"the diagonal blocks of {path}")
    return _declared(sizes, c, entries)


def read_sdpa_solution(path: FilePath, problem: Problem) -> dict[Variable, Array]:
    """The blocks of Y in a solution file as CSDP writes it, for a problem from `read_sdpa`.

    The first line holds the multipliers. Of the entries after it, those of matrix 2 are Y's.
    """
    lines, variables = _lines(path), problem.variables
    next(lines, None)
    sizes = np.array([v.size if v.axes == 2 else -v.size for v in variables])
    entries = _merged(_entries(lines, 2, sizes, path), path)
    values = {}
    for k, variable in enumerate(variables):
        require_memory(8.0 * variable.size**variable.axes, f"block {k + 1} of {path}")
        own = entries.only((entries.matrix == 2) & (entries.block == k))
        value = values[variable] = np.zeros(variable.shape)
        value[(own.i, own.j)[: variable.axes]] = value[(own.j, own.i)[: variable.axes]] = own.value
    return values


def write_sdpa(problem: Problem, path: FilePath) -> None:
    """Write a semidefinite program in SDPA's sparse format.

    The file maximises, so for a problem that minimises its optimum is the negative of ours.
    Vectors and slacks share a last, diagonal block.
    """
    if not isinstance(problem, Problem):
        raise InputError(
            f"write_sdpa takes a problem and then a path, not {type(problem).__name__}"
        )
    declaration = problem._declaration()
    try:
        linear = read_linear(declaration)
    except Unrecognised as obstacle:
        discrete = any(piece.curvature == "discrete" for piece in declaration.pieces())
        hint = "; write `problem.relax()` instead" if discrete else ""
        raise InputError(f"an SDPA file cannot hold {obstacle}{hint}") from None
    if message := linear.contradiction():
        raise InputError(f"the problem is infeasible as declared: {message}")
    sizes, c, form = _laid_out(standardise(linear), declaration.constant)
    starts = np.cumsum([0, *np.abs(sizes)])
    block = np.searchsorted(starts, form.left, side="right")
    i, j = form.left - starts[block - 1] + 1, form.right - starts[block - 1] + 1
    value = np.where(i == j, form.coefficient, form.coefficient / 2)
    entries = zip(*(part.tolist() for part in (form.row, block, i, j, value)), strict=True)
    lines = ['"The declared problem minimises: its optimum is minus this one.'] * (
        declaration.sign > 0
    )
    lines += [
        str(len(c)),
        str(len(sizes)),
        " ".join(map(str, sizes)),
        " ".join(map(repr, c.tolist())),
    ]
    lines += [" ".join(map(repr, entry)) for entry in entries]
    write_file(path, "\n".join(lines) + "\n")


def _lines(path: FilePath) -> _Lines:
    """The lines that are not blank once comments and punctuation are gone, with their numbers."""
    text = read_text(path)
    if found := _EXTENSION.search(text):
        raise InputError(f"{path} has a {found[0]} section, and such constraints are not supported")
    text = _COMMENT.sub("", text).translate(_PUNCTUATION)
    return ((k, line) for k, line in enumerate(text.split("\n"), 1) if line.strip())


def _header(
    lines: _Lines, count: int, what: str, path: FilePath, lowest: float | None = None
) -> Array:
    """The next `count` numbers, whole if they have a `lowest`. A remark may follow the last."""
    found: list[float] = []
    while len(found) < count:
        number, line = next(lines, (0, ""))
        if not number:
            raise InputError(f"{path} ends before {what}: it has {len(found)} of {count}")
        where = f"line {number} of {path} should hold {what}"
        for word in line.replace("=", " = ").split():
            if len(found) == count and not _NUMBER.fullmatch(word):
                break
            value = _number(word, where)
            if len(found) == count:
                raise InputError(f"{where}, {count} in all, but it goes on with {word}")
            if lowest is not None and not (value.is_integer() and value >= lowest):
                raise InputError(f"{where}, and {word} cannot be that")
            found.append(value)
    return np.array(found)


def _number(word: str, where: str) -> float:
    value = float(word.translate(_FORTRAN_EXPONENT)) if _NUMBER.fullmatch(word) else np.nan
    if not np.isfinite(value):
        raise InputError(f"{where}, but {word[:40]!r} is not a finite number")
    return value


def _entries(lines: _Lines, count: int, sizes: Array, path: FilePath) -> _Entries:
    numbered = list(lines)
    if not numbered:
        raise InputError(f"{path} ends after its header, with no entry of any matrix")
    try:
        table = np.loadtxt([line for _, line in numbered], ndmin=2, comments=None)
    except ValueError:
        table = np.zeros((0, 0))
    if table.shape[1] != 5 or not np.isfinite(table).all():
        table = np.array([_entry(number, line, path) for number, line in numbered])
    line = np.array([number for number, _ in numbered])

    def require(column: int, name: str, lowest: int, highest: Array | int) -> Array:
        given = table[:, column]
        for k in np.flatnonzero((given < lowest) | (given > highest) | (given % 1 != 0)):
            raise InputError(
                f"line {line[k]} of {path} names {name} {given[k]:.12g}, which is not one of "
                f"{lowest} to {np.broadcast_to(highest, given.shape)[k]}"
            )
        return given.astype(np.int64) - lowest

    matrix, block = require(0, "matrix", 0, count), require(1, "block", 1, len(sizes))
    i, j = require(2, "row", 1, abs(sizes[block])), require(3, "column", 1, abs(sizes[block]))
    for k in np.flatnonzero((sizes[block] < 0) & (i != j) & (table[:, 4] != 0)):
        raise InputError(
            f"line {line[k]} of {path} is off the diagonal, but block {block[k] + 1} is diagonal"
        )
    return _Entries(matrix, block, np.minimum(i, j), np.maximum(i, j), table[:, 4], line)


def _entry(number: int, line: str, path: FilePath) -> list[float]:
    where = f"line {number} of {path} should hold a matrix, a block, a row, a column and a value"
    values = [_number(word, where) for word in line.split()]
    if len(values) != 5:
        raise InputError(f"{where}, but it has {len(values)} numbers")
    return values


def _merged(entries: _Entries, path: FilePath) -> _Entries:
    """In order of matrix and block, without zeros. An entry listed twice alike counts once."""
    entries = entries.only(np.lexsort(entries[3::-1]))
    repeated = (np.diff(entries[:4], axis=1) == 0).all(axis=0)
    for k in np.flatnonzero(repeated & (np.diff(entries.value) != 0)):
        raise InputError(
            f"lines {entries.line[k]} and {entries.line[k + 1]} of {path} give one entry two "
            "values; the matrices are symmetric, so list one triangle"
        )
    for k in np.flatnonzero(repeated)[:1]:
        warn(
            f"line {entries.line[k + 1]} of {path} repeats the entry of line {entries.line[k]}; "
            f"each of the {repeated.sum()} repeated entries counts once"
        )
    return entries.only(np.append(True, ~repeated) & (entries.value != 0))


def _declared(sizes: Array, c: Array, entries: _Entries) -> Problem:
    names = ["Y"] if len(sizes) == 1 else [f"Y{k + 1}" for k in range(len(sizes))]
    variables: list[Variable] = [
        (PSD if size > 0 else Vector)(abs(size), name)
        for size, name in zip(sizes.tolist(), names, strict=True)
    ]
    edges = np.searchsorted(entries.matrix, np.arange(len(c) + 2))

    def total(matrix: int, always: range) -> Sum:
        own = entries.only(slice(edges[matrix], edges[matrix + 1]))
        blocks = sorted({*always, *own.block.tolist()}) or [0]
        cuts = zip(blocks, *np.searchsorted(own.block, [blocks, np.add(blocks, 1)]), strict=True)
        return Sum(
            tuple((Weight(), _trace(own.only(slice(a, b)), variables[k])) for k, a, b in cuts)
        )

    # Constraints on single entries become one entry bound, which is far quicker to score.
    alone = np.diff(edges) == 1
    alone[0] = False
    constraints: list[Constraint] = [
        total(k, range(0)) == c[k - 1] for k in np.flatnonzero(~alone)[1:].tolist()
    ]
    singles = entries.only(alone[entries.matrix])
    for k in np.unique(singles.block):
        own = singles.only(singles.block == k)
        limit = c[own.matrix - 1] / (own.value * np.where(own.i == own.j, 1, 2))
        constraints.append(_fixed(variables[k], own.i, own.j, limit))
    constraints += [variable >= 0 for variable in variables if variable.axes == 1]
    return maximize(total(0, range(len(variables))), constraints)


def _trace(own: _Entries, variable: Variable) -> Term:
    if variable.axes == 1:
        return Trace(np.bincount(own.i, own.value, variable.size).astype(float), variable)
    off = own.i != own.j
    at = np.append(own.i, own.j[off]), np.append(own.j, own.i[off])
    return Trace(
        sparse.coo_array((np.append(own.value, own.value[off]), at), variable.shape), variable
    )


def _fixed(variable: Variable, i: Array, j: Array, limit: Array) -> Constraint:
    in_order = np.array_equal(i, np.arange(variable.size)) and np.array_equal(i, j)
    view = variable.view().narrowed(
        "diag" if in_order and variable.axes == 2 else (i, j)[: variable.axes]
    )
    return view == (limit[0] if (limit == limit[0]).all() else limit)


def _laid_out(standard: Standard, constant: float) -> tuple[list[int], Array, Form]:
    """The block sizes, the right-hand sides, and every matrix's entries along one diagonal."""
    cone, rows, c = standard.cone, standard.rows, standard.b
    constant += standard.offset
    wide = sum(cone.blocks)
    scalars, total = cone.scalars + cone.free, wide + cone.scalars
    if not c.any() and (constant or not len(c)):
        # A scalar fixed at one carries the constant. Most solvers also insist on a constraint.
        at = np.array([total + cone.free])
        rows = Form.joined([rows, Form(np.array([len(c)]), at, at, np.ones(1))])
        c, scalars = np.append(c, 1.0), scalars + 1
    # The format has no constant, but Σ cᵢ tr(FᵢY) is one.
    share = constant * c[rows.row] / (c @ c) if constant else np.zeros(len(rows.row))
    carried = Form(0 * rows.row, rows.left, rows.right, share * rows.coefficient)
    cost = Form.joined([standard.cost, carried])
    form = Form.joined(
        [cost._replace(coefficient=-cost.coefficient), rows._replace(row=rows.row + 1)]
    )
    # A free entry is the difference of two that are not negative.
    free = form.only(form.left < cone.free)
    form = Form.joined(
        [form, Form(free.row, free.left + total, free.left + total, -free.coefficient)]
    )
    left, right = (np.where(at < total, (at - cone.scalars) % total, at) for at in form[1:3])
    form = summed(form._replace(left=left, right=right), len(c) + 1, wide + scalars)
    return [*cone.blocks, *[-scalars] * (scalars > 0)], c, form
