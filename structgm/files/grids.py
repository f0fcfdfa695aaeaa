"""A text file or a workbook's sheet as rows of cells, before anything is known of its header."""

import csv
import io
import math
import os
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

import pandas as pd

from structgm.errors import InputError
from structgm.extras import require
from structgm.files.cells import MISSING, Cell, is_number
from structgm.files.text import FilePath, is_plain_utf8, read_bytes, to_utf8

Row = list[Cell]

# How many rows are looked at to find the separator and the header.
HEAD_ROWS = 100
# Of these, the last few speak for the body of the table.
SAMPLE_ROWS = 8
# On a tie the earlier one wins: commas and spaces also occur inside numbers.
_SEPARATORS = ("\t", ";", "|", ",", " ")
# Excel's way of naming the separator, in a first line of its own.
_SEPARATOR_LINE = re.compile(r'"?sep=([\t -~])"?')
_LARGE_BYTES = 5_000_000
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# Before 3.1, pandas rounds the last digits of a number wrongly unless it is asked not to.
_PANDAS = tuple(int(part) for part in pd.__version__.split(".")[:2])
EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


@dataclass(frozen=True)
class Format:
    """How a file is written. Whatever is None is worked out from the file.

    `header_row` counts from 1, as a spreadsheet does, and 0 says that there is no header.
    """

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header_row: int | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be . or , and not {self.decimal!r}")
        mark = self.separator
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n'):
            raise InputError(f"--separator must be one character, tab or space, not {mark!r}")
        if self.header_row is not None and self.header_row < 0:
            raise InputError("--header-row counts from 1, and 0 means that there is no header")


@dataclass(frozen=True)
class Delimited:
    """UTF-8 text, or a file of it, with one separator. A space stands for any run of blanks."""

    source: bytes | Path
    separator: str

    def rows(self) -> Iterator[Row]:
        """Every row, without the empty cells at its end."""
        with _lines(self.source) as lines:
            yield from self._parse(lines)

    def holds(self, character: str) -> bool:
        """Whether this character occurs anywhere."""
        with _lines(self.source) as lines:
            return any(character in block for block in iter(partial(lines.read, 1 << 20), ""))

    def pick(self, positions: Sequence[int], total: int) -> list[Row]:
        """The rows at these positions, out of `total`."""
        wanted, count = set(positions), 0
        found: dict[int, Row] = {}
        with _lines(self.source) as lines:
            for count, line in enumerate(lines, 1):
                if count - 1 in wanted:
                    found[count - 1] = next(self._parse([line]), [])
        # Lines are much quicker to count than rows, and the same unless a cell has several.
        if count != total:
            found = {at: row for at, row in enumerate(self.rows()) if at in wanted}
        return [found.get(at, []) for at in positions]

    def body(self, start: int, width: int, decimal: str) -> pd.DataFrame:
        """The rows from `start` on. Plain numbers are parsed, and other cells left as text."""
        try:
            with warnings.catch_warnings():
                # Columns of mixed numbers and text are sorted out by the caller.
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                # pandas would cut long rows short, with no more than this warning.
                warnings.simplefilter("error", pd.errors.ParserWarning)
                return pd.read_csv(
                    io.BytesIO(self.source) if isinstance(self.source, bytes) else self.source,
                    compression=None,
                    skiprows=start,
                    sep=r"\s+" if self.separator == " " else self.separator,
                    header=None,
                    names=range(width),
                    index_col=False,
                    decimal="." if decimal == self.separator else decimal,
                    skipinitialspace=True,
                    skip_blank_lines=False,
                    keep_default_na=False,
                    na_values=MISSING,
                    **EXACT_FLOATS,
                )
        except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
            if unclosed := re.search(r"EOF inside string starting at row (\d+)", str(error)):
                row = int(unclosed[1]) + 1
                raise InputError(f"row {row} opens a quotation that never ends") from error
            # Rows of uneven length, which may be no more than stray separators at their ends.
            return _frame(list(islice(self.rows(), start, None)), start, width)

    def _parse(self, text: Iterable[str]) -> Iterator[Row]:
        if self.separator == " ":
            text = (line.replace("\t", " ").strip() for line in text)
        reader = csv.reader(text, delimiter=self.separator, skipinitialspace=True)
        try:
            yield from (_trimmed(list(row)) for row in reader)
        except csv.Error as error:
            raise InputError(f"line {reader.line_num} is not a row of a table: {error}") from error


@dataclass(frozen=True)
class Sheet:
    """One sheet of a workbook, with the methods of `Delimited`."""

    cells: list[Row]
    separator: None = None

    def rows(self) -> Iterator[Row]:
        return iter(self.cells)

    def pick(self, positions: Sequence[int], total: int) -> list[Row]:
        return [self.cells[at] for at in positions]

    def body(self, start: int, width: int, decimal: str) -> pd.DataFrame:
        return _frame(self.cells[start:], start, width)


Grid = Delimited | Sheet


def open_grid(path: FilePath, form: Format) -> tuple[Grid, list[str]]:
    """The file's cells, and notes on how it was read. Its contents decide, not its name."""
    file = Path(path).expanduser().absolute()
    source: bytes | Path = file
    notes: list[str] = []
    # pandas reads a large file with several threads, but only straight from the disk.
    large = os.path.isfile(file) and file.stat().st_size > _LARGE_BYTES
    if not (large and form.encoding is None and is_plain_utf8(file)):
        data = read_bytes(path)
        if data.startswith(_OLD_EXCEL):
            raise InputError(f"{path} is an old or protected Excel file. Save it as .xlsx or CSV")
        if data.startswith(_ZIP):
            return _open_sheet(data, path, form.sheet)
        source, notes = to_utf8(data, path, form.encoding)
    with _lines(source) as lines:
        declared = _SEPARATOR_LINE.fullmatch(lines.readline().rstrip("\n"))
    separator = form.separator or (declared[1] if declared else _find_separator(source))
    return Delimited(source, separator), notes


def _lines(source: bytes | Path) -> io.TextIOWrapper:
    stream = io.BytesIO(source) if isinstance(source, bytes) else source.open("rb")
    return io.TextIOWrapper(stream, "utf-8-sig")


def _find_separator(source: bytes | Path) -> str:
    """The separator that cuts the most sample rows into cells with a number among them."""

    def score(separator: str) -> int:
        try:
            head = [row for row in islice(Delimited(source, separator).rows(), HEAD_ROWS) if row]
        except InputError:
            return 0
        sample = head[len(head) // 2 :][-SAMPLE_ROWS:]
        return sum(len(row) > 1 and any(map(is_number, row)) for row in sample)

    scores = {separator: score(separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else ","


def _open_sheet(data: bytes, path: FilePath, name: str | None) -> tuple[Sheet, list[str]]:
    sheets = _read_workbook(data, path)
    if name is not None:
        if name not in sheets:
            raise InputError(f"{path} has no sheet {name!r}, only {', '.join(map(repr, sheets))}")
        return Sheet(sheets[name]), []
    tables = [
        title
        for title, rows in sheets.items()
        if sum(any(map(is_number, row)) for row in rows[:HEAD_ROWS]) > 1
    ]
    if len(tables) > 1:
        raise InputError(
            f"{path} has numbers on the sheets {', '.join(map(repr, tables))}. "
            "Choose one with --sheet"
        )
    chosen = (tables or list(sheets))[0]
    notes = [f"read the sheet {chosen!r}; --sheet chooses another"] if len(sheets) > 1 else []
    return Sheet(sheets[chosen]), notes


def _read_workbook(data: bytes, path: FilePath) -> dict[str, list[Row]]:
    try:
        members = zipfile.ZipFile(io.BytesIO(data)).namelist()
    except zipfile.BadZipFile as error:
        raise InputError(f"{path} is a damaged workbook or zip archive") from error
    if "xl/workbook.xml" not in members:
        raise InputError(f"{path} is a zip archive but no .xlsx workbook. Save it as .xlsx or CSV")
    openpyxl = require("openpyxl", "excel")
    try:
        with warnings.catch_warnings():
            # These are about styles and validation rules, which are not read.
            warnings.simplefilter("ignore", UserWarning)
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                # Some programs record a wrong size, which would cut the table short.
                sheet.reset_dimensions()
            return {
                sheet.title: [_trimmed([_cell(value) for value in row]) for row in sheet.values]
                for sheet in book.worksheets
            }
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise.
        raise InputError(f"{path} is a damaged workbook: {error}") from error


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value)


def _trimmed(row: Row) -> Row:
    while row and isinstance(row[-1], str) and not row[-1].strip():
        row.pop()
    return row


def _frame(rows: list[Row], start: int, width: int) -> pd.DataFrame:
    for number, row in enumerate(rows, start + 1):
        if len(row) > width:
            raise InputError(
                f"row {number} has {len(row)} cells, more than the rows at the top of the table"
            )
    padded = (row + [""] * (width - len(row)) for row in rows)
    return pd.DataFrame([[math.nan if cell == "" else cell for cell in row] for row in padded])
