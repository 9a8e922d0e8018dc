"""The rows of a delimited text or of a workbook's sheets."""

import csv
import datetime as dt
import io
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pp_drcc.errors import InputError, listing
from pp_drcc.files.tables.numerals import Cell, is_gap, marks, plain
from pp_drcc.files.tables.stamps import is_stamp
from pp_drcc.files.text import require_openpyxl

HEAD_ROWS = 120  # the header and the first values are looked for this far down


class Row(NamedTuple):
    """A row that is not blank, with its line in the file."""

    line: int
    cells: Sequence[Cell]


@dataclass(frozen=True)
class Sheet:
    """The rows of a text file or of one sheet."""

    rows: list[Row]
    delimiter: str | None = None  # None in a workbook
    name: str = ""


def is_value(cell: Cell) -> bool:
    """Tell whether a cell is a number or a time."""
    text = plain(cell)
    return not isinstance(cell, str) or bool(marks(text)) or is_stamp(text)


def is_text(cell: Cell) -> bool:
    """Tell whether a cell holds something other than a value or a gap."""
    return not is_value(cell) and not is_gap(cell)


def split_text(text: str) -> Sheet:
    """Split text at its delimiter: tab, semicolon, bar, comma or spaces."""
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?[\s;,]*', lines[0], re.IGNORECASE):
        return Sheet(_split(["", *lines[1:]], declared[1]), declared[1])
    head = [line for line in lines if line.strip()][:HEAD_ROWS]
    tried = {delimiter: [_fields(line, delimiter) for line in head] for delimiter in "\t;|,"}
    scores = {
        delimiter: sum(len(row) > 1 and any(map(is_value, row)) and not _padded(row) for row in rows)
        for delimiter, rows in tried.items()
    }
    best = max(scores, key=scores.__getitem__)
    if scores[best] and not (best == "," and _one_column(head)):
        return Sheet(_split(lines, best), best)
    if not scores[best] and _spaced(head):
        return Sheet([Row(n, _words(line)) for n, line in enumerate(lines, 1) if line.strip()], " ")
    return Sheet(_split(lines, "\0"), ",")


def _fields(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line[:20_000]], delimiter=delimiter, skipinitialspace=True))


def _padded(row: list[str]) -> bool:
    """A tab after a comma or a semicolon only lines the columns up."""
    return row[0].endswith((",", ";"))


def _one_column(head: list[str]) -> bool:
    """Under a header without commas, 0,5 is one number."""
    first = next((n for n, line in enumerate(head) if marks(plain(line))), 0)
    unsplit = all(is_value(line) or is_gap(line) or "," not in line for line in head[first:])
    return first > 0 and unsplit and len(_fields(head[first - 1], ",")) == 1


def _words(line: str) -> list[str]:
    """Split at spaces, but keep a time of day with its date and a bracketed unit with its name."""
    found = re.findall(r'"[^"]*"|\S+(?: \d\d?:\d\d\S*| [\[(][^\d\])]*[\])])?', line.lstrip("#% "))
    return [word.strip('"') for word in found]


def _spaced(head: list[str]) -> bool:
    rows = [_words(line) for line in head]
    widths = [len(row) for row in rows if all(map(is_value, row))]
    named = {len(row) for row in rows if any(map(is_text, row))}
    grouped = all(is_value(line) for line, row in zip(head, rows, strict=True) if all(map(is_value, row)))
    if not widths or max(widths) < 2:
        return False
    return not grouped or (min(widths) == max(widths) and widths[0] in named)  # 1 234 may be one number


def _split(lines: list[str], delimiter: str) -> list[Row]:
    # The last line, blank, comes out as a row of its own unless a quote is still open.
    source = (f"{line}\n" for line in [*lines, ""])
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    line = 1
    cells: list[str] = []
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                rows.append(Row(line, cells))
            start, line = line, reader.line_num + 1
    except csv.Error:
        start, cells = line, [""]
    if cells:
        raise InputError(f"line {start} opens a quotation mark that never closes. Remove it, or close it.")
    return rows


def read_sheets(data: bytes, sheet: str | int | None) -> list[Sheet]:
    """Return the chosen sheet, or else every visible one."""
    require_openpyxl()
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no values
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return [Sheet(_sheet_rows(page), name=page.title) for page in _chosen(book.worksheets, sheet)]
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in zipfile, in the XML parser or in openpyxl
        raise InputError("this is no readable .xlsx workbook. Unpack it, or save it as .xlsx or CSV.") from error


def _chosen(pages: list[Any], sheet: str | int | None) -> list[Any]:
    if sheet is None:
        return [page for page in pages if page.sheet_state == "visible"]
    wanted = str(sheet).strip().casefold()
    named = [page for page in pages if isinstance(sheet, str) and page.title.strip().casefold() == wanted]
    if not named and not (wanted.isdecimal() and int(wanted) < len(pages)):
        raise InputError(f"there is no sheet {sheet!r}. Choose from {listing(repr(p.title) for p in pages)}.")
    return named or [pages[int(wanted)]]


def _sheet_rows(page: Any) -> list[Row]:
    page.reset_dimensions()  # some exporters record a wrong extent
    rows = (Row(n, [_cell(value) for value in row]) for n, row in enumerate(page.values, 1))
    return [row for row in rows if any(map(plain, row.cells))]


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, dt.datetime):
        if value.year <= 1900:  # a time of day from 24:00 on
            return _cell(value - dt.datetime(1899, 12, 31))
        return (value + dt.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, dt.timedelta):
        minutes, second = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{second:02}"
    return "" if value is None else str(value)
