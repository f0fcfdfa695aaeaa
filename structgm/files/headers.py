"""Where a table starts: which row names the columns, and what stands above and below it."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain

from structgm.errors import InputError
from structgm.files.cells import Cell, is_missing, is_number, is_text, to_label, to_number
from structgm.files.grids import SAMPLE_ROWS, Row

# Fewer rising whole numbers than this in a first row are as likely data as they are names.
_RISING_NAMES = 3
_UNIT = re.compile(r"\(.*\)|\[.*\]")
_SHOWN_CHARACTERS = 40


@dataclass(frozen=True)
class Header:
    """The columns' names, or None if no row gives them, and the position of the first data row."""

    names: list[str] | None
    start: int
    notes: list[str]


def find_header(head: list[Row], header_row: int | None, square: bool = False) -> Header:
    """Find the header among the first rows of a file, or take it from `header_row`.

    A row of numbers above a `square` table is left in it, since the shape tells what it is.
    """
    numeric = _numeric_columns(head)
    # The first row that is mostly numbers is data, and the header is the last wordy row above it.
    full = (at for at, row in enumerate(head) if _mostly(is_number, row, numeric))
    gappy = (at for at, row in enumerate(head) if _is_data(row, numeric))
    solid = next(chain(full, gappy), 0)
    wordy = [
        at
        for at, row in enumerate(head[:solid])
        if _mostly(is_text, row, numeric)
        or (square and len(row) == len(head[solid]) and any(map(is_text, row[1:])))
    ]
    if header_row is not None:
        if header_row > len(head) or (header_row and not head[header_row - 1]):
            raise InputError(f"--header-row names row {header_row}, which is empty")
        at = header_row - 1 if header_row else None
    else:
        at = _choose(head, wordy) if wordy else None

    if at is not None:
        start = at + 1
        while start < len(head) and _is_units(head[start], numeric):
            start += 1
        return Header(_names(head[at]), start, _skipped(head, start, at))
    start = solid
    while start and _is_data(head[start - 1], numeric):
        start -= 1
    if header_row is None and not square:
        if _counts_columns(head[start]):
            return Header(_names(head[start]), start + 1, _skipped(head, start, start))
        _refuse_possible_header(head, start, numeric)
    return Header(None, start, _skipped(head, start, None))


def show(row: Row) -> str:
    """The start of a row, for a message."""
    text = " ".join(filter(None, map(to_label, row[:_SHOWN_CHARACTERS])))
    return repr(text if len(text) <= _SHOWN_CHARACTERS else text[:_SHOWN_CHARACTERS] + "...")


def _numeric_columns(head: list[Row]) -> list[int]:
    rows = [row for row in head if any(map(is_number, row))]
    if not rows:
        raise InputError("there are no numbers in it" if any(head) else "the file is empty")
    sample = rows[len(rows) // 2 :][-SAMPLE_ROWS:]
    votes = [0] * max(map(len, sample))
    for row in sample:
        for column, cell in enumerate(row):
            votes[column] += 0 if is_missing(cell) else -1 if is_text(cell) else 2
    return [column for column, vote in enumerate(votes) if vote > 0]


def _mostly(test: Callable[[Cell], bool], row: Row, columns: list[int]) -> bool:
    return 2 * sum(test(row[column]) for column in columns if column < len(row)) > len(columns)


def _is_data(row: Row, numeric: list[int]) -> bool:
    """Whether a row with few numbers is data with gaps, and not a title."""
    cells = [row[column] for column in numeric if column < len(row)]
    return any(map(is_number, cells)) and not any(map(is_text, cells))


def _is_units(row: Row, numeric: list[int]) -> bool:
    """Whether a row below the header has words, and no numbers, where numbers belong."""
    cells = [row[column] for column in numeric if column < len(row)]
    return any(map(is_text, cells)) and not any(map(is_number, cells))


def _choose(head: list[Row], wordy: list[int]) -> int:
    """Of the wordy rows that touch, the one that is not group names or units."""
    rivals = [at for count, at in enumerate(reversed(wordy)) if at == wordy[-1] - count][::-1]
    width = max(len(head[at]) for at in rivals)

    def could_name(row: Row) -> bool:
        names = _names(row)
        distinct = len(set(names)) == width and all(names[1:])
        return distinct and not all(_UNIT.fullmatch(name) for name in names if name)

    rivals = [at for at in rivals if could_name(head[at])] or rivals
    rivals = [at for at in rivals if not _is_comment(head[at])] or rivals[-1:]
    if len(rivals) > 1:
        first, second = rivals[-2:]
        raise InputError(
            f"row {first + 1} ({show(head[first])}) and row {second + 1} ({show(head[second])}) "
            f"could each be the header. Choose one, as in --header-row {first + 1}"
        )
    return rivals[0]


def _names(row: Row) -> list[str]:
    """The header's cells as names, without the comment sign that NumPy puts before them."""
    names = [to_label(cell) for cell in row]
    return [names[0].removeprefix("# "), *names[1:]]


def _is_comment(row: Row) -> bool:
    return to_label(row[0]).startswith(("# ", "```", "sep="))


def _counts_columns(row: Row) -> bool:
    """Whether the row is 0, 1, 2, ..., the header that pandas gives to unnamed columns."""
    names = [to_label(cell) for cell in row]
    names = names if names[0] else names[1:]
    return len(names) >= _RISING_NAMES and names == [str(k) for k in range(len(names))]


def _refuse_possible_header(head: list[Row], start: int, numeric: list[int]) -> None:
    """Stop where taking the first row of numbers as data could be a mistake."""
    advice = "Give the header's row with --header-row, or --header-row 0 if there is none"
    above = head[start - 1] if start else []
    if above and not _is_comment(above):
        raise InputError(
            f"row {start} ({show(above)}) does not name the {len(head[start])} cells of the row "
            f"below. If the cells are split wrongly, give --separator. {advice}"
        )

    def rises(row: Row) -> list[float]:
        """The row's numbers, if it has them all and each is above the last."""
        cells = [row[column] for column in numeric if column < len(row)]
        values = [v for v in map(to_number, cells) if v is not None and not math.isnan(v)]
        return values if len(values) == len(numeric) and values == sorted(set(values)) else []

    # Years, doses and wavelengths can name columns.
    first = rises(head[start])
    whole = len(first) >= _RISING_NAMES and all(value % 1 == 0 for value in first)
    alone = len(first) >= 2 * _RISING_NAMES and not all(map(rises, head[start + 1 : start + 2]))
    named = any(is_text(head[start][column]) for column in numeric if column < len(head[start]))
    if named or whole or alone:
        raise InputError(
            f"row {start + 1} ({show(head[start])}) could be the header or data. {advice}"
        )


def _skipped(head: list[Row], start: int, header: int | None) -> list[str]:
    rows = [at for at in range(start) if head[at] and at != header]
    if not rows:
        return []
    more = f" and {len(rows) - 1} more" if len(rows) > 1 else ""
    return [f"set aside row {rows[0] + 1} ({show(head[rows[0]])}){more} above the data"]
