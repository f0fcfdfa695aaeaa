"""Which columns of a table are variables, and which are dates, names or row numbers."""

import difflib
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from structgm.errors import InputError
from structgm.files.cells import Cell, is_number, to_number

# A column with a larger share of numbers is a variable with bad cells, which must be reported.
_NUMBERS_IN_TEXT = 0.25
# Text columns hold mostly distinct cells, so only this many of them are tried as numbers.
_TRIED_AS_NUMBERS = 500
# In fewer rows a variable could count up by chance, unless it stands first.
_COUNTING_ROWS = 10
_IDENTIFIER = re.compile(r"(?i:(.*[ _.-])?id)|.*[a-z](ID|Id)")
# These can also name a measurement, so they count only above numbers that never repeat.
_COUNTER = re.compile(r"(?i)index|idx|#|n[or]\.?|obs|row([ _.]?(names?|number|no))?|unnamed: \d+")
_DATE = re.compile(r"(?i)(.*[ _.-])?(date|datetime|timestamp|datum|fecha)")
_TIME = re.compile(r"(?i)time|year|day|week|month|period")
_FIRST_DAY, _LAST_DAY = 18000101, 22001231
_LISTED_NAMES = 6


@dataclass(frozen=True)
class Column:
    """A column's cells as they were read, and their values. Text and missing cells are NaN."""

    name: str
    cells: pd.Series
    values: np.ndarray
    is_text: bool


def parse_column(name: str, cells: pd.Series, decimal: str) -> Column:
    """Read the numbers that pandas left as text, such as 1,234.5 or 12%."""
    if cells.dtype.kind in "fiu":
        return Column(name, cells, cells.to_numpy(float), False)
    filled = cells.dropna()
    tried = filled.iloc[:: max(1, len(filled) // _TRIED_AS_NUMBERS)].tolist()
    numbers = sum(is_number(_plain(cell)) for cell in tried)
    if numbers < _NUMBERS_IN_TEXT * len(tried):
        return Column(name, cells, np.full(len(cells), np.nan), True)
    codes, distinct = pd.factorize(cells)
    parsed = [to_number(_plain(cell), decimal) for cell in distinct.tolist()]
    # Missing cells have the code -1, which picks the NaN at the end.
    return Column(name, cells, np.array([*parsed, math.nan], dtype=float)[codes], False)


def reason_to_set_aside(column: Column, first: bool) -> str | None:
    """What the column holds, if it is not a variable."""
    if column.is_text:
        return "text or dates"
    values = column.values
    if np.isnan(values[0]) and np.isnan(values).all():
        return "empty"
    if first and not column.name:
        return "row labels"
    if _DATE.fullmatch(column.name):
        return "dates"
    if _TIME.fullmatch(column.name) and first and _runs_one_way(values):
        return "dates"
    if not values[0].is_integer() or len(values) < 2:
        return None
    distinct = _COUNTER.fullmatch(column.name) and len(np.unique(values)) == len(values)
    if (distinct or _IDENTIFIER.fullmatch(column.name)) and not (values % 1 > 0).any():
        return "row numbers"
    counts = abs(values[1] - values[0]) == 1 and (np.diff(values) == values[1] - values[0]).all()
    if counts and (
        len(values) >= _COUNTING_ROWS or (first and values[0] in (0, 1) and len(values) > 2)
    ):
        return "row numbers"
    years = column.name.casefold() == "year" and _FIRST_DAY <= values[0] * 10_000 <= _LAST_DAY
    return "dates" if years or _are_days(values) else None


def check_names(wanted: Sequence[str], names: Sequence[str]) -> None:
    """Refuse a name that the header does not have, and offer the nearest that it does."""
    known = set(names)
    for name in wanted:
        if name not in known:
            folded = {other.casefold(): other for other in names}
            near = difflib.get_close_matches(name.casefold(), folded, n=1)
            hint = f"Did you mean {folded[near[0]]!r}?" if near else f"It has {listing(names)}"
            raise InputError(f"there is no column {name!r}. {hint}")


def listing(items: Sequence[object]) -> str:
    """The first few items, for a message."""
    more = f" and {len(items) - _LISTED_NAMES} more" if len(items) > _LISTED_NAMES else ""
    return ", ".join(map(repr, items[:_LISTED_NAMES])) + more


def _plain(cell: object) -> Cell:
    """pandas makes booleans of TRUE and FALSE, which are words here."""
    return float(cell) if type(cell) in (int, float) else str(cell)  # type: ignore[arg-type]


def _runs_one_way(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool((steps > 0).all() or (steps < 0).all())


def _are_days(values: np.ndarray) -> bool:
    """Whether every value is a date written like 20240131."""
    if not _FIRST_DAY <= values[0] <= _LAST_DAY:
        return False
    month, day = values // 100 % 100, values % 100
    in_range = (values >= _FIRST_DAY) & (values <= _LAST_DAY) & (values % 1 == 0)
    return bool((in_range & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)).all())
