"""The one reader of tables and matrices: CSV, TSV, gzip and Excel, as people save them."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from structgm.errors import InputError
from structgm.files.cells import Cell, assume_point, decimal_shown, is_number, is_text, to_label
from structgm.files.columns import Column, check_names, listing, parse_column, reason_to_set_aside
from structgm.files.grids import HEAD_ROWS, Delimited, Format, Grid, Row, open_grid
from structgm.files.headers import find_header, show
from structgm.files.matrices import Matrix, square_matrix
from structgm.files.text import FilePath

Choice = Sequence[str] | Callable[[list[str]], Sequence[str]]

_SUMMARY = re.compile(r"(?i)((grand )?totals?|sum|summe|gesamt|mean|average|median|sd|std):?")
_WORD = re.compile(r"[\w.-]+")
# A totals row without a label is known by its sums, which chance could match in a tiny table.
_ROWS_TO_SUM = 4
_SUM_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Table:
    """The variables of a file as finite floats, and `notes` on all that was left out.

    `text` holds the columns of text, for the same rows. `rows` gives each row's number in the
    file, and `dropped` the numbers of the rows that were dropped for a missing value.
    """

    frame: pd.DataFrame
    notes: tuple[str, ...]
    text: pd.DataFrame
    rows: np.ndarray
    dropped: np.ndarray


def read_table(
    path: FilePath,
    *,
    columns: Choice | None = None,
    exclude: Sequence[str] = (),
    drop_missing: bool = False,
    drop_empty: bool = False,
    **layout: Any,
) -> Table:
    """Read a table with one variable a column.

    `columns` names the variables, or is a function that picks them from the header's names.
    Without it, every column is one but those of dates, text and row numbers. `layout` settles an
    ambiguous file with `separator`, `decimal`, `encoding`, `header_row` or `sheet`.
    `drop_missing` drops the rows with any bad cell, and `drop_empty` only those with no value.
    """
    form = Format(**layout)
    grid, notes = open_grid(path, form)
    with _naming(path):
        names, body, decimal = _read_body(grid, form, notes)
        parsed = [parse_column(name, body[at], decimal) for at, name in enumerate(names)]
        chosen = _choose(parsed, columns, exclude, notes)
        rows = body.index.to_numpy() + 1
        keep = np.ones(len(rows), dtype=bool)
        for column in chosen:
            keep &= np.isfinite(column.values)
        if drop_empty and not drop_missing:
            empty = np.any([column.cells.isna() for column in chosen], axis=0)
            _check_cells(chosen, rows, keep | empty, False, decimal)
        _check_cells(chosen, rows, keep, drop_missing or drop_empty, decimal)
    dropped = rows[~keep]
    if len(dropped):
        notes.append(
            f"dropped {len(dropped)} of {len(rows)} rows for a missing value: "
            + listing(dropped.tolist())
        )
    if _ends_in_sums(chosen):
        notes.append(f"set aside row {rows[-1]}, which holds the sums of the columns")
        keep[-1] = False
    # Columns that pandas read as floats are passed on without a copy.
    numbers = {c.name: c.cells if c.cells.dtype == float else c.values for c in chosen}
    words = {column.name: column.cells for column in parsed if column.is_text}
    frames = (pd.DataFrame(cells, body.index, copy=False) for cells in (numbers, words))
    frame, text = ((each if keep.all() else each[keep]).reset_index(drop=True) for each in frames)
    return Table(frame, tuple(notes), text, rows[keep], dropped)


def read_matrix(path: FilePath, **layout: Any) -> Matrix:
    """Read a square matrix. Labelled rows are put in the order of the columns."""
    form = Format(**layout)
    grid, notes = open_grid(path, form)
    with _naming(path):
        return square_matrix(grid, form, notes)


@contextmanager
def _naming(path: FilePath) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _read_body(grid: Grid, form: Format, notes: list[str]) -> tuple[list[str], pd.DataFrame, str]:
    """The columns' names, the data rows indexed by their position, and the decimal mark."""
    head = list(islice(grid.rows(), HEAD_ROWS + (form.header_row or 0)))
    header = find_header(head, form.header_row)
    notes += header.notes
    sample = [row for row in head[header.start :] if row]
    if not sample:
        raise InputError("there are no rows below the header")
    width = max(map(len, sample))
    if header.names is None:
        notes.append("there is no header, so the columns are named V1, V2, ...")
        names = [f"V{at + 1}" for at in range(width)]
    else:
        names = _fit_names(header.names, head, header.start)
    decimal = form.decimal or _find_decimal(grid, sample, header.start)
    # One column more than the header names takes the separator that some programs end rows with.
    body = grid.body(header.start, len(names) + 1, decimal)
    body.index += header.start
    for at in body.index[body.pop(len(names)).notna()][:1]:
        raise _too_long(at, len(names))
    _refuse_swallowed_rows(body, grid)
    body = _without_empty_rows(body, grid)
    return names, _without_footer(body, notes), decimal


def _fit_names(names: list[str], head: list[Row], start: int) -> list[str]:
    """One name for each cell of a row. R writes no name above its row labels, and NumPy a #."""
    rows = [row for row in head[start:] if row]
    width = max(map(len, rows))
    if names[0] == "#" and len(names) == width + 1:
        return names[1:]
    if len(names) > 1 and all(len(row) == len(names) + 1 for row in rows):
        labels = [to_label(row[0]) for row in rows]
        counting = labels == [str(k + 1) for k in range(len(rows))]
        if counting or (len(set(labels)) == len(labels) and not any(map(is_number, labels))):
            return ["", *names]
    for at, row in enumerate(head[start:], start):
        if len(row) > len(names):
            raise _too_long(at, len(names))
    return names


def _too_long(at: int, width: int) -> InputError:
    return InputError(
        f"row {at + 1} has more cells than the {width} that the header names. Name every column, "
        "and put quotes round a cell that holds the separator, or give --separator"
    )


def _find_decimal(grid: Grid, sample: list[Row], start: int) -> str:
    """The decimal mark that the first rows show, or failing that any row."""

    def cells() -> Iterator[Cell]:
        return chain.from_iterable(islice(grid.rows(), start, None))

    if shown := decimal_shown(chain.from_iterable(sample)):
        return shown
    if isinstance(grid, Delimited):
        # Without a comma inside any cell there is nothing to decide, and no need to look.
        signs = {",": '"', ";": ",."}.get(grid.separator, ",")
        if not any(map(grid.holds, signs)):
            return "."
    return decimal_shown(cells()) or assume_point(cells(), grid.separator)


def _refuse_swallowed_rows(body: pd.DataFrame, grid: Grid) -> None:
    """Two stray quotes make one cell of all the rows between them."""
    if not isinstance(grid, Delimited):
        return
    for _, column in body.select_dtypes(exclude="number").items():
        for cell in [cell for cell in np.asarray(column) if type(cell) is str and "\n" in cell]:
            pieces = cell.replace("\n", grid.separator).split(grid.separator)
            whole_rows = len(pieces) == cell.count("\n") * body.shape[1] + 1
            if whole_rows and any(map(is_number, pieces)):
                row = (column == cell).idxmax() + 1
                raise InputError(f"row {row} opens a quotation that runs over other rows")


def _without_empty_rows(body: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    """Leave out the rows with nothing in them. A row of "NA" is data, and stays."""
    empty = np.ones(len(body), dtype=bool)
    for at in reversed(body.columns):
        empty &= body[at].isna().to_numpy()
        if not empty.any():
            return body
    suspects = body.index[empty].tolist()
    rows = grid.pick(suspects, body.index[-1] + 1)
    return body.drop([at for at, row in zip(suspects, rows, strict=True) if not row])


def _without_footer(body: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Leave out the totals and remarks below the data."""
    footer: list[str] = []
    while len(body) > 1:
        last = body.iloc[-1].dropna().tolist()
        row = [cell if isinstance(cell, float) else str(cell) for cell in last]
        label = to_label(row[0]) if row else ""
        # One word right below the data is more likely a name whose values are missing.
        apart = body.index[-1] - body.index[-2] > 1 or not _WORD.fullmatch(label)
        remark = (
            len(row) == 1 < body.shape[1] and is_text(label) and not label[0].isdigit() and apart
        )
        if not (remark or (_SUMMARY.fullmatch(label) and _labels_once(body, last[0]))):
            break
        footer.insert(0, f"set aside row {body.index[-1] + 1} ({show(row)}) below the data")
        body = body.iloc[:-1]
    notes += footer
    return body


def _labels_once(body: pd.DataFrame, label: str) -> bool:
    """A word such as "average" that also occurs higher up is a category, not a summary."""
    column = body.iloc[-1].first_valid_index()
    return bool((body[column] == label).sum() == 1)


def _choose(
    parsed: list[Column], columns: Choice | None, exclude: Sequence[str], notes: list[str]
) -> list[Column]:
    if isinstance(columns, str) or isinstance(exclude, str):
        raise InputError("columns and exclude take a list of names, not one string")
    names = [column.name for column in parsed if column.name]
    check_names(exclude, names)
    if columns is None:
        chosen = _variables([column for column in parsed if column.name not in exclude], notes)
    else:
        wanted = [to_label(name) for name in (columns(names) if callable(columns) else columns)]
        check_names(wanted, names)
        by_name = defaultdict(list)
        for column in parsed:
            by_name[column.name].append(column)
        chosen = [column for name in wanted if name not in exclude for column in by_name[name]]
    if not chosen:
        raise InputError("; ".join(["no column of numbers is left", *notes]))
    name, count = Counter(column.name for column in chosen).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} of the columns to use are named {name!r}")
    return chosen


def _variables(parsed: list[Column], notes: list[str]) -> list[Column]:
    """The columns that are variables, with a note for each kind that is not."""
    chosen, aside = [], defaultdict(list)
    margin = next((at for at, column in enumerate(parsed) if column.cells.notna().any()), 0)
    for at, column in enumerate(parsed):
        reason = reason_to_set_aside(column, first=at == margin)
        if reason is None and not column.name:
            raise InputError(f"column {at + 1} holds numbers but has no name in the header")
        if reason is None:
            chosen.append(column)
        elif column.name or reason != "empty":
            aside[reason].append(column.name or at + 1)
    for reason, names in aside.items():
        keep = "; --columns can name it as a variable" if reason in ("dates", "row numbers") else ""
        notes.append(f"set aside column{'s' * (len(names) > 1)} {listing(names)} ({reason}){keep}")
    return chosen


def _check_cells(
    chosen: list[Column],
    rows: np.ndarray,
    keep: np.ndarray,
    drop_missing: bool,
    decimal: str,
) -> None:
    """Refuse the first cell that is not a finite number, unless its row may be dropped."""
    if keep.all():
        return
    for column in chosen:
        if column.is_text:
            raise InputError(f"column {column.name!r} holds text, not numbers")
        if column.cells.dtype.kind in "fiu":
            continue
        # A number with the other decimal mark is not missing, and dropping it would hide that.
        for at, cell in column.cells[np.isnan(column.values)].dropna().items():
            if isinstance(cell, str) and decimal_shown([cell]) not in (None, decimal):
                raise InputError(
                    f"column {column.name!r} has {cell!r} in row {at + 1}, but the decimal mark "
                    f"is {decimal!r}. Use one mark throughout, or give --decimal or --exclude"
                )
    if drop_missing and keep.any():
        return
    bad = np.array([~np.isfinite(column.values) for column in chosen]).T
    if drop_missing:
        worst = int(bad.sum(axis=0).argmax())
        raise InputError(
            f"every row has a missing value. Column {chosen[worst].name!r} has the most, "
            f"{bad[:, worst].sum()} of {len(rows)}; --exclude leaves a column out"
        )
    at = int(keep.argmin())
    column = chosen[int(bad[at].argmax())]
    cell = column.cells.iloc[at]
    found = "no value" if pd.isna(cell) else f"{str(cell)!r}, not a finite number,"
    raise InputError(
        f"column {column.name!r} has {found} in row {rows[at]}. --drop-missing drops such rows "
        f"({(~keep).sum()} of {len(rows)}), and --exclude leaves a column out"
    )


def _ends_in_sums(chosen: list[Column]) -> bool:
    if len(chosen[0].values) <= _ROWS_TO_SUM or len(chosen) < 2:
        return False
    # Column by column, so that an ordinary table is let off after the first.
    for column in (each.values for each in chosen):
        if not abs(np.nansum(column[:-1]) - column[-1]) < _SUM_TOLERANCE * abs(column[-1]):
            return False
    return True
