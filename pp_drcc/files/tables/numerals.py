"""Numbers as people write them: either decimal mark, grouped thousands, and words for a gap."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pp_drcc.arrays import Floats, Ints
from pp_drcc.errors import InputError

COLUMNS_OPTION = (
    "To say what the columns are for, pass time_column, name_column and value_columns "
    "(--time-column, --name-column, --value-columns)."
)

Cell: TypeAlias = str | float  # a workbook, Parquet and the body of a large file have cells that are numbers already

_GAP = re.compile(r"-*|\.+|\?|n[./]?[adev]\.?|k\.? ?a\.?|nan|nat|null|none|missing|<na>|#n/a|#nv", re.IGNORECASE)
_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
    | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | {"\u2019": "'", "\u20ac": "", "\u00a3": "", "$": ""}
    | {chr(code + 0xFEE0): chr(code) for code in range(ord("+"), ord(":") + 1)}  # full-width forms
)
_NINES = str.maketrans("012345678\1", "9999999990")
_DECIMAL_OPTION = "pass decimal=',' (--decimal ,) or decimal='.' (--decimal .)"


def _grammar(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?P<group>[{grouping} '])\d{{3}}(?:(?P=group)\d{{3}})*)"
    fraction = r"\.\d*" if mark == "." else r",\d+"
    size = rf"(?:{whole}(?:{fraction})?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    return re.compile(rf"(?:(?P<open>\()|(?P<sign>[-+] ?))?{size}(?(open)\)|(?(sign)|-?))", re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


@dataclass(frozen=True)
class Column:
    """One column of a file, below its header."""

    header: str
    cells: Sequence[Cell] | NDArray[Any]
    lines: Ints

    @property
    def parsed(self) -> bool:
        """Whether the cells are an array of floats."""
        return isinstance(self.cells, np.ndarray) and self.cells.dtype == float

    def take(self, rows: Ints) -> "Column":
        """Return the column with the cells at the positions `rows`."""
        return Column(self.header, np.asarray(self.cells, dtype=object)[rows], self.lines[rows])

    def fault(self, row: int, problem: str) -> InputError:
        """Return an error that names the line, the column and the value."""
        where = f", column {self.header!r}" if self.header else ""
        return InputError(f"line {self.lines[row]}{where}: {str(self.cells[row]).strip()[:60]!r} {problem}")


def plain(cell: Cell) -> str:
    """Return a cell as trimmed text, with ASCII in place of typographic digits, dashes and spaces."""
    return cell.translate(_PLAIN).strip() if isinstance(cell, str) else f"{cell:.15g}"


def is_gap(cell: Cell) -> bool:
    """Tell whether a cell is empty or says that there is no value."""
    return bool(_GAP.fullmatch(plain(cell)))


@lru_cache(maxsize=4096)
def marks(text: str) -> str:
    """Return the decimal marks with which plain `text` is a number: none, one or both."""
    return "".join(mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(text.strip()))


def read_numbers(columns: Sequence[Column], decimal: str | None, comma_separated: bool) -> list[Floats]:
    """Return the columns' values with NaN for gaps. One decimal mark holds for the whole file."""
    mark = decimal or decimal_mark(columns, comma_separated) or "."
    return [np.asarray(column.cells) if column.parsed else _Texts(column).values(mark) for column in columns]


class _Texts:
    """A column's text cells. They are judged by shape (-0.25 is -0.99), of which a column has few."""

    def __init__(self, column: Column) -> None:
        self.column = column
        try:
            joined = "\0".join(column.cells)  # type: ignore[arg-type]
            self.typed = []
        except TypeError:
            joined = "\0".join(cell if isinstance(cell, str) else "" for cell in column.cells)
            self.typed = [row for row, cell in enumerate(column.cells) if not isinstance(cell, str)]
        self.joined = joined.translate(_PLAIN)
        self.shapes = set(self._shapes())

    def _shapes(self) -> list[str]:
        text = "\0" + self.joined.replace("\1", "?")
        for lead in "\0-+( \t":  # a leading zero is kept, since it rules out a thousands separator
            if lead in text:
                text = text.replace(f"{lead}0", f"{lead}\1")
        return text[1:].translate(_NINES).split("\0")

    def first_row(self, shapes: set[str]) -> int:
        return next(row for row, shape in enumerate(self._shapes()) if shape in shapes)

    def values(self, mark: str) -> Floats:
        gaps = {shape for shape in self.shapes if is_gap(shape)}
        if wrong := {shape for shape in self.shapes - gaps if mark not in marks(shape)}:
            row = self.first_row(wrong)
            if marks(plain(self.column.cells[row])):
                problem = f"is no number with the decimal mark {mark!r}. Correct it, or {_DECIMAL_OPTION}."
                raise self.column.fault(row, problem)
            word = plain(self.column.cells[row])
            if re.search("[1-9]", word):  # 'about 3' holds a value, which must not be lost as a gap
                remedy = "Write the number alone, and any unit in the header."
            else:
                remedy = f"Correct it or, if it marks a gap, pass gaps=[{word!r}] (--gap={word!r})."
            raise self.column.fault(row, f"is not a number. {remedy} {COLUMNS_OPTION}")
        text = f"\0{self.joined}\0"
        for gap in [*gaps, *gaps]:  # twice, since neighbours share a separator
            text = text.replace(f"\0{gap}\0", "\0nan\0")
        for grouping in " '" + ("," if mark == "." else "."):
            text = text.replace(grouping, "")
        if any(shape.strip().endswith((")", "-")) for shape in self.shapes - gaps):
            text = re.sub(r"\0\s*\(?([^\0]+)[)-]\s*(?=\0)", "\0-\\1", text)
        cells = text[1:-1].replace(",", ".").split("\0")
        values = np.fromiter(map(float, cells), dtype=float, count=len(cells))
        values[self.typed] = [self.column.cells[row] for row in self.typed]
        if np.isinf(values).any():
            raise self.column.fault(int(np.isinf(values).argmax()), "is too large. Correct it.")
        return values


def decimal_mark(columns: Sequence[Column], comma_separated: bool) -> str | None:
    """Return the decimal mark that the columns' text shows, or None if no number has one."""
    texts = [_Texts(column) for column in columns if not column.parsed]

    def first(allowed: str, holding: str) -> tuple[Column, int] | None:
        for text in texts:
            shapes = {shape for shape in text.shapes if marks(shape) == allowed and set(shape) & set(holding)}
            if shapes:
                return text.column, text.first_row(shapes)
        return None

    point, comma = first(".", ".,"), first(",", ".,")
    if point and comma:
        other = f"{plain(point[0].cells[point[1]])!r} on line {point[0].lines[point[1]]}"
        raise comma[0].fault(comma[1], f"has a decimal comma, but {other} has a point. Use one throughout.")
    if point or comma:
        return "." if point else ","
    # Where commas separate the fields, a point is a decimal point.
    if unclear := first(".,", "," if comma_separated else ".,"):
        raise unclear[0].fault(unclear[1], f"may have decimals or thousands; {_DECIMAL_OPTION}.")
    return "." if comma_separated else None
