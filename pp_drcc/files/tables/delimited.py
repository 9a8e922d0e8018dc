"""The table of a delimited text. Its first lines give the layout, and pandas then parses the body in blocks.

A block that holds anything but plain rows is split line by line, like a small file, so the rules and messages
are the same at every size.
"""

import codecs
import io
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from pp_drcc.errors import InputError
from pp_drcc.files.tables.cells import POINT_DELIMITERS, UNSPLIT, Sheet, split_lines, split_text, with_gaps
from pp_drcc.files.tables.choice import Choice
from pp_drcc.files.tables.columns import holds_long_ids
from pp_drcc.files.tables.headers import names_series, role
from pp_drcc.files.tables.layout import Layout, check_size, find_table
from pp_drcc.files.tables.numerals import Column, decimal_mark, is_gap, marks, plain, read_numbers
from pp_drcc.files.text import decode

SMALL_BLOCK = 2**17  # bytes, which are split line by line in a few hundredths of a second
_LARGE_BLOCK = 2**24  # beside which the cost of a call of pandas is small, even with 1,000 columns
_FIRST_LINES = 20  # at least, so that titles, the header and some values are among them however wide they are
_COMMON_GAPS = ("", "-", "nan", "NaN", "NA", "N/A", "n/a", "n/e", "ND", "null", "NULL", "#N/A")
_NO_MARK = "\x1e"  # as the decimal mark, it lets only whole numbers pass


def read_delimited(
    data: bytes, encoding: str | None, decimal: str | None, gaps: Collection[str], choice: Choice
) -> Layout:
    """Return the table. In a large one, the cells of the columns of values are floats already."""
    if b"\0" in data[:SMALL_BLOCK]:  # UTF-16 and UTF-32 cannot be cut at a byte
        data, encoding = decode(data, encoding)[0].encode(), "utf-8"
    elif data.startswith(codecs.BOM_UTF8):
        encoding = "utf-8"
    start = 0
    for _ in range(_FIRST_LINES):
        start = data.find(b"\n", start) + 1 or len(data)
    start = _block_end(data, 0, max(start, SMALL_BLOCK))
    text, assumed = decode(data[:start], encoding)
    sheet = split_text(text)
    rows, delimiter = with_gaps(sheet.rows, gaps), sheet.delimiter or UNSPLIT
    head = find_table(Sheet(rows, delimiter), choice.named)
    if start == len(data):
        return replace(head, assumed_code_page=assumed)

    body = _Body(head, _count_lines(data), gaps, choice)
    mark = decimal or body.mark_in(head)
    first_rows, line, size = list(rows), text.count("\n") + 1, _LARGE_BLOCK
    while start < len(data):
        # The last lines may be totals or footnotes, and so are kept for a small block.
        size = max(min(size, len(data) - start - SMALL_BLOCK), SMALL_BLOCK)
        end = _block_end(data, start, size)
        text, guessed = decode(data[start:end], encoding, line)
        if end < len(data) and body.parse(text, line, mark):
            size = min(2 * size, _LARGE_BLOCK)
        elif size > SMALL_BLOCK:
            size //= 8
            continue
        else:
            split = with_gaps(split_lines(text.split("\n"), delimiter, line), gaps)
            mark = mark or body.mark_in(find_table(Sheet(first_rows + split, delimiter), choice.named))
            rows += split
        start, line, assumed = end, line + text.count("\n"), assumed or guessed
    rest = find_table(Sheet(rows, delimiter), choice.named)
    return Layout(body.joined_with(rest, mark), rest.notes, delimiter, mark, assumed)


def _block_end(data: bytes, start: int, size: int) -> int:
    """Return the end of a line that is at least `size` bytes on, and not inside quotes."""
    end = data.find(b"\n", start + size) + 1 or len(data)
    if end < len(data) and data.find(b'"', start, end) >= 0 and data.count(b'"', start, end) % 2:
        return _block_end(data, start, 2 * size)
    return end


def _count_lines(data: bytes) -> int:
    lone_returns = data.count(b"\r") - data.count(b"\r\n") if b"\r" in data else 0
    return data.count(b"\n") + lone_returns + 1


class _Body:
    """The cells of a large table, each at the number of its line."""

    def __init__(self, head: Layout, lines: int, gaps: Collection[str], choice: Choice) -> None:
        check_size(lines, len(head.columns))
        self.delimiter, self.gaps = head.delimiter or UNSPLIT, [*_COMMON_GAPS, *gaps]
        numeric = np.array([_holds_values(column) and not choice.holds_text(column) for column in head.columns])
        self.numbers, self.texts = np.flatnonzero(numeric).tolist(), np.flatnonzero(~numeric).tolist()
        self.types = {at: np.dtype(float if is_number else object) for at, is_number in enumerate(numeric)}
        self.values = np.empty((len(self.numbers), lines + 1))
        self.words = np.empty((len(self.texts), lines + 1), dtype=object)
        self.filled = np.zeros(lines + 1, dtype=bool)

    def mark_in(self, layout: Layout) -> str | None:
        """Return the decimal mark if these rows settle it."""
        try:
            return decimal_mark([layout.columns[at] for at in self.numbers], self.delimiter in POINT_DELIMITERS)
        except InputError:
            return None  # later rows may, or else the end refuses the file

    def parse(self, text: str, line: int, mark: str | None) -> bool:
        """Take the block that starts on `line` if each line is a plain row, and tell whether it was."""
        try:
            frame = pd.read_csv(
                io.BytesIO(text.encode()),
                sep=self.delimiter,
                header=None,
                dtype=self.types,
                decimal=mark or _NO_MARK,
                na_values=self.gaps,
                keep_default_na=False,
                skipinitialspace=True,
            )
        except ValueError:
            return False
        count, width = text.count("\n"), len(self.types)
        commented = "#" in text and "\n# " in f"\n{text}"  # the search for one character is many times faster
        if frame.shape != (count, width) or commented:
            return False
        lines = slice(line, line + count)
        values, words = self.values[:, lines], frame[self.texts].to_numpy(na_value="").T
        for series, at in zip(values, self.numbers, strict=True):
            series[:] = frame[at].to_numpy()
        # pandas fills up a short row with gaps.
        short = frame[width - 1].hasnans and text.count(self.delimiter) != count * (width - 1)
        blank = np.isnan(values).all(axis=0) & (words == "").all(axis=0)
        if short or blank.any() or np.isinf(values).any():
            return False
        self.words[:, lines], self.filled[lines] = words, True
        return True

    def joined_with(self, rest: Layout, mark: str | None) -> list[Column]:
        """Return the columns, with the rows of `rest` in their places."""
        split = rest.columns[0].lines
        self.filled[split] = True
        lines, columns = np.flatnonzero(self.filled), {}
        numbers = read_numbers([rest.columns[at] for at in self.numbers], mark, self.delimiter in POINT_DELIMITERS)
        for places, store, parts in (
            (self.numbers, self.values, numbers),
            (self.texts, self.words, [rest.columns[at].cells for at in self.texts]),
        ):
            for at, cells, part in zip(places, store, parts, strict=True):
                cells[split] = part
                cells[: len(lines)] = cells[lines]  # in place, to hold the table only once
                columns[at] = Column(rest.columns[at].header, cells[: len(lines)], lines)
        return [columns[at] for at in sorted(columns)]


def _holds_values(column: Column) -> bool:
    """Labels and the numbers of meters stay text, which keeps all their digits."""
    if role(column.header) or names_series(column.header) or holds_long_ids(column):
        return False
    return all(marks(plain(cell)) or is_gap(cell) for cell in set(column.cells))
