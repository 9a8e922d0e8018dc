"""The rows of a delimited text."""

import csv
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pp_drcc.errors import InputError
from pp_drcc.files.tables.numerals import Cell, is_gap, marks, plain
from pp_drcc.files.tables.stamps import is_stamp

HEAD_ROWS = 120  # the header and the first values are looked for this far down
UNSPLIT = "\x1f"  # the delimiter of a file of one column: a character that no export holds
POINT_DELIMITERS = (",", " ", UNSPLIT)  # with these, the point of 1.250 is a decimal point


class Row(NamedTuple):
    """A row that is not blank, with its line in the file."""

    line: int
    cells: Sequence[Cell]


@dataclass(frozen=True)
class Sheet:
    """The rows of a text file or of one sheet."""

    rows: list[Row]
    delimiter: str | None = None  # None in a workbook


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
        return Sheet(split_lines(lines[1:], declared[1], 2), declared[1])
    head = [line for line in lines if line.strip()][:HEAD_ROWS]
    tried = {delimiter: [_fields(line, delimiter) for line in head] for delimiter in "\t;|,"}
    scores = {
        delimiter: sum(len(row) > 1 and any(map(is_value, row)) and not _padded(row) for row in rows)
        for delimiter, rows in tried.items()
    }
    best = max(scores, key=scores.__getitem__)
    if not scores[best]:
        best = " " if _spaced(head) else UNSPLIT
    elif best == "," and _one_column(head):
        best = UNSPLIT
    return Sheet(split_lines(lines, best, 1), best)


def with_gaps(rows: list[Row], words: Collection[str]) -> list[Row]:
    """Put a known word for a gap in place of the user's own `words`."""
    if not words:
        return rows
    wanted = {plain(word).casefold() for word in words}
    return [Row(line, ["n/a" if plain(c).casefold() in wanted else c for c in cells]) for line, cells in rows]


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


def split_lines(lines: list[str], delimiter: str, first_line: int) -> list[Row]:
    """Return the rows that are not blank."""
    if delimiter == " ":
        return [Row(n, _words(line)) for n, line in enumerate(lines, first_line) if line.strip()]
    # The last line, blank, comes out as a row of its own unless a quote is still open.
    source = (f"{line}\n" for line in [*lines, ""])
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    line = first_line
    cells: list[str] = []
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                rows.append(Row(line, cells))
            start, line = line, reader.line_num + first_line
    except csv.Error:
        start, cells = line, [""]
    if cells:
        raise InputError(f"line {start} opens a quotation mark that never closes. Remove it, or close it.")
    return rows
