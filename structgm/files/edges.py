"""Graph files: the `n m` header and numbered edges of Gset and Biq Mac, or a list of edges."""

import csv
import math
import re
import unicodedata
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
from scipy import sparse

from structgm.errors import InputError, warn
from structgm.files.text import FilePath
from structgm.memory import require_memory
from structgm_backends.arrays import Array

_COMMENTS = ("#", "%", "//")
# A solve holds a few dozen numbers for a node that has no edge.
_BYTES_PER_NODE = 200
# Above this a float skips whole numbers.
_LARGEST_EXACT = 2**53
_MOST_TITLE_LINES = 3
_WHOLE = re.compile(r"[0-9]{1,30}")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_WEIGHT_LIKE = re.compile(r"\d|^nan?$|^.?inf", re.I)
_COLUMNS = re.compile(
    r"(source|from|src|u|i|row|node_?[1a]) (target|to|dst|v|j|col|column|node_?[2b])( \D+)?", re.I
)

# A line's number in the file, and its fields.
Row = tuple[int, tuple[str, ...]]


@dataclass(frozen=True)
class Graph:
    """The weights as an upper triangle with its diagonal, and the nodes' names if they have any."""

    weights: sparse.csr_array
    names: list[Hashable] | None = None


def parse_graph(text: str, path: FilePath, header: bool | None = None) -> Graph:
    """Read a graph. `header` says whether it begins with `n m`; by default the file decides."""
    if text.startswith("%%MatrixMarket"):
        raise InputError(f"{path} is a Matrix Market file; read it with scipy.io.mmread instead")
    rows = _without_titles(_rows(text), path)
    if not rows:
        raise InputError(f"{path} holds no graph")
    if _has_header(rows, path) if header is None else header:
        size, edges = _promised_size(rows, path), rows[1:]
        weights = _weights(edges, path)
        return Graph(_matrix(_numbered(edges, size, path), weights, size, edges, path))
    weights = _weights(rows, path)
    ends, names = _named(rows, path)
    return Graph(_matrix(ends, weights, len(names), rows, path), names)


def _rows(text: str) -> list[Row]:
    """The fields of each line that has any. The last such line shows what separates them."""
    text = unicodedata.normalize("NFC", text.replace("\N{MINUS SIGN}", "-"))
    lines = [
        (number, line)
        for number, raw in enumerate(text.split("\n"), 1)
        if (line := raw.strip(" \t\xa0\x1a,;")) and not line.startswith(_COMMENTS)
    ]
    last = lines[-1][1] if lines else ""
    separator = next((mark for mark in "\t;," if mark in last), None)
    if separator == "," and re.fullmatch(r"[^\s,]+ +[^\s,]+ +[+-]?\d+,\d+", last):
        separator = None
    if separator is None:
        return [(number, tuple(line.partition(" #")[0].split())) for number, line in lines]

    def fields(line: str) -> tuple[str, ...]:
        if separator not in line:
            return tuple(line.split())
        if '"' not in line:
            return tuple(map(str.strip, line.split(separator)))
        return tuple(next(csv.reader([line], delimiter=separator, skipinitialspace=True)))

    return [(number, fields(line)) for number, line in lines]


def _is_numbered(row: Row) -> bool:
    return len(row[1]) > 1 and all(_WHOLE.fullmatch(field) for field in row[1][:2])


def _without_titles(rows: list[Row], path: FilePath) -> list[Row]:
    """Leave out the names of the columns, and any title above them or above numbered nodes."""
    top = rows[: _MOST_TITLE_LINES + 1]
    named = [at + 1 for at, row in enumerate(top[:-1]) if _COLUMNS.fullmatch(" ".join(row[1]))]
    # Without a third column to tell, `u v` is as likely an edge among named nodes.
    if named and len(top[named[0] - 1][1]) == 2 and len(top[named[0] - 1][1][0]) == 1:
        named = named if all(map(_is_numbered, rows[named[0] :])) else []
    count = named[0] if named else next((at for at, r in enumerate(top) if _is_numbered(r)), 0)
    if not named and count:
        has_numbers = any(_WHOLE.fullmatch(row[1][0]) for row in rows[:count])
        weighted = any(len(f) == 3 and _NUMBER.fullmatch(f[2]) for _, f in rows[:count])
        if has_numbers or weighted or not all(map(_is_numbered, rows[count:])):
            return rows
    if (
        not count
        and len(top) > 1
        and len(top[0][1]) == len(top[1][1]) == 3
        and not _is_numbered(top[0])
    ):
        count = int(not _WEIGHT_LIKE.search(top[0][1][2]))
    for row in rows[: count - bool(named)]:
        _warn(path, row, f"{' '.join(row[1])!r} is taken for a heading, and set aside")
    return rows[count:]


def _has_header(rows: list[Row], path: FilePath) -> bool:
    """`n m` above weighted edges is a header. Where it could be an edge, the count must decide."""
    first, rest = rows[0][1], rows[1:]
    if not _is_numbered(rows[0]):
        return False
    if len(first) > 2 and not _WEIGHT_LIKE.search(first[2]):
        return True
    if len(first) == 2 and any(len(fields) > 2 for _, fields in rest):
        return True
    size, count = int(first[0]), int(first[1])
    ends = (int(f) if _WHOLE.fullmatch(f) else 0 for _, fields in rest for f in fields[:2])
    if size == 0 or count < len(rest) or not all(1 <= end <= size for end in ends):
        return False
    if len(first) > 2 and (count <= size or count > len(rest)):
        return False
    if len(first) == 2 and count == len(rest):
        if rest:
            _warn(path, rows[0], f"taken for the header of {size} nodes and {count} edges")
        return True
    raise InputError(
        f"{path}, line {rows[0][0]}: this could be an edge, or a header that promises {count} "
        f"edges where {len(rest)} follow. Say which with header=False or header=True "
        "(--no-header or --header)"
    )


def _promised_size(rows: list[Row], path: FilePath) -> int:
    fields = rows[0][1]
    if not _is_numbered(rows[0]) or int(fields[0]) == 0:
        _refuse(path, rows[0], "the header must give the number of nodes, and then of edges")
    size, count = int(fields[0]), int(fields[1])
    what = f"{path}, line {rows[0][0]}: a graph of {size:,} nodes"
    require_memory(size * _BYTES_PER_NODE, what)
    if count != len(rows) - 1:
        last = rows[min(count + 1, len(rows) - 1)]
        promise = f"the header on line {rows[0][0]} promises {count:,} edges"
        _refuse(path, last, f"{promise}, but the file has {len(rows) - 1:,}")
    if len(fields) > 2:
        _warn(path, rows[0], f"{' '.join(fields[2:])!r} after the header is set aside")
    return size


def _weights(rows: list[Row], path: FilePath) -> Array:
    width = 3 if any(len(fields) > 2 for _, fields in rows) else 2
    weights = np.ones(len(rows))
    for at, row in enumerate(rows):
        if len(row[1]) != width:
            expected = "two nodes and a weight" if width == 3 else "two nodes"
            _refuse(path, row, f"expected {expected}, not {' '.join(row[1])[:60]!r}")
        if width == 3:
            weights[at] = _weight(row, path)
    if width == 3 and any("," in fields[2] for _, fields in rows):
        for row in (row for row in rows if "." in row[1][2]):
            _refuse(path, row, f"the weight {row[1][2]} has a point, and others have a comma")
    return weights


def _weight(row: Row, path: FilePath) -> float:
    text = row[1][2]
    if "," in text and re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
        _refuse(path, row, f"the comma in {text} could mark decimals or thousands; use a point")
    try:
        weight = float(text.replace(",", "."))
    except ValueError:
        weight = math.nan
    if not math.isfinite(weight) or "_" in text:
        _refuse(path, row, f"the weight {text!r} is not a finite number")
    if abs(weight) >= _LARGEST_EXACT and text.lstrip("+-").isdigit() and int(text) != weight:
        _refuse(path, row, f"the weight {text} has more digits than a float can hold")
    return weight


def _numbered(rows: list[Row], size: int, path: FilePath) -> Array:
    ends = [int(f) if _WHOLE.fullmatch(f) else 0 for _, fields in rows for f in fields[:2]]
    if ends and not 1 <= min(ends) <= max(ends) <= size:
        at = next(at for at, end in enumerate(ends) if not 1 <= end <= size)
        node = rows[at // 2][1][at % 2]
        _refuse(path, rows[at // 2], f"node {node!r} is not one of 1 to {size}")
    return np.array(ends, dtype=np.intp).reshape(-1, 2) - 1


def _named(rows: list[Row], path: FilePath) -> tuple[Array, list[Hashable]]:
    """Each edge's ends, and the names: numbers in their order, or else text as it first appears."""
    fields = [field for row in rows for field in row[1][:2]]
    distinct = dict.fromkeys(fields)
    for name in distinct:
        if not name or (_NUMBER.fullmatch(name) and not name.isdigit()):
            row = rows[fields.index(name) // 2]
            _refuse(path, row, f"{name!r} cannot name a node; a line is two nodes and a weight")
    names: list[Hashable]
    if all(_WHOLE.fullmatch(name) for name in distinct):
        numbers = np.unique(np.array([int(name) for name in distinct], dtype=object))
        names, index = list(numbers), {number: at for at, number in enumerate(numbers)}
        position = {name: index[int(name)] for name in distinct}
    else:
        names, position = list(distinct), {name: at for at, name in enumerate(distinct)}
        spellings: dict[str, str] = {}
        for name in distinct:
            plain = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
            if (other := spellings.setdefault(plain, name)) != name and len(plain) > 1:
                row = rows[fields.index(name) // 2]
                _warn(path, row, f"{name!r} and {other!r} are taken for different nodes")
                break
    return np.array([position[field] for field in fields]).reshape(-1, 2), names


def _matrix(
    ends: Array, weights: Array, size: int, rows: list[Row], path: FilePath
) -> sparse.csr_array:
    low, high = ends.min(axis=1), ends.max(axis=1)
    matrix = sparse.csr_array((weights, (low, high)), shape=(size, size))
    if matrix.nnz < len(weights):
        firsts = np.unique(low * size + high, return_index=True)[1]
        repeats = np.setdiff1d(np.arange(len(weights)), firsts)
        row = rows[repeats[0]]
        _warn(
            path,
            row,
            f"the edge {row[1][0]} {row[1][1]} is listed twice or both ways "
            f"({len(repeats):,} such lines); its weights are added",
        )
    return matrix


def _refuse(path: FilePath, row: Row, problem: str) -> NoReturn:
    raise InputError(f"{path}, line {row[0]}: {problem}")


def _warn(path: FilePath, row: Row, note: str) -> None:
    warn(f"{path}, line {row[0]}: {note}")
