"""What each column is for: labelling the rows, describing them in words, or holding values."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_drcc.arrays import Floats, Ints
from pp_drcc.files.tables.headers import (
    Heading,
    is_element,
    is_known,
    is_price,
    is_unit,
    names_series,
    parse_unit,
    read_heading,
    role,
    tidy,
)
from pp_drcc.files.tables.numerals import Cell, Column, is_gap, marks, plain
from pp_drcc.files.tables.rows import labels_rows
from pp_drcc.files.tables.timeline import holds_stamps
from pp_drcc.files.text import remark

_UNIT_HEADER = re.compile(
    r"units?( of measure(ment)?)?|uom|(ma\u00df)?einheit|eenheid|unit\u00e9|unidad", re.IGNORECASE
)
_REPEATING = 0.25  # of a table's rows. A clock change repeats fewer, and a second meter more.


@dataclass(frozen=True)
class Table:
    """A file's columns by their part in it."""

    labels: list[Column]  # times, periods, samples, counters and remarks
    words: list[Column]  # names of meters, units and other text
    headings: list[Heading]
    values: Floats  # (headings, rows) as written
    notes: list[tuple[int, str]]  # text that may state the unit, with its line
    reshaped: bool = False  # its rows are then in no order of the file's


def is_ignored(column: Column, headers: Collection[str]) -> bool:
    """Tell whether `headers` name the column, with or without its unit."""
    wanted = {tidy(header).casefold() for header in headers}
    return bool(wanted) and (
        column.header.casefold() in wanted or read_heading(column.header, True).written.casefold() in wanted
    )


def sort_columns(columns: list[Column]) -> tuple[list[Column], list[Column], list[Column]]:
    """Return the columns that label the rows, those of words, and those of numbers."""
    wide = any(is_element(column.header) for column in columns)
    labels, others = [], []
    for place, column in enumerate(columns):
        # An id, or text under no header, may be the meter of a long table.
        meter = not wide and role(column.header) == "counter" and not holds_stamps(column)
        meter = meter and (names_series(column.header) or _is_prose(column))
        if labels_rows(column, first=place == 0) and not meter and not holds_units(column):
            labels.append(column)
        else:
            others.append(column)
    keys = identifying(labels)
    long = not wide and bool(keys) and repeats(combined(*map(codes, keys)))
    prices = any(is_price(column.header) for column in others)
    words, numbers = [], []
    for column in others:
        # In a wide table of powers, an empty column is a meter without data.
        if (long or prices) and not wide and len(others) > 1 and all(map(is_gap, column.cells)):
            remark(f"column {column.header!r} is empty and is left out.")
        elif _is_prose(column) or (not wide and len(others) > 1 and _holds_ids(column, long)):
            words.append(column)
        elif role(column.header) == "counter" and labels_rows(column, first=False):
            labels.append(column)
        else:
            numbers.append(column)
    return labels, words, numbers


def holds_units(column: Column) -> bool:
    """Tell whether a column gives each row's unit."""
    if column.parsed or not (texts := _texts(column)):
        return False
    if _UNIT_HEADER.fullmatch(column.header.replace("_", " ")):
        return len(texts) == 1 or any(map(is_unit, texts))
    return all(map(is_unit, texts)) and any(map(parse_unit, texts))


def identifying(labels: list[Column]) -> list[Column]:
    """Return the labels that several meters' rows can share, so no remarks and no count of the file's rows."""
    return [
        column
        for column in labels
        if role(column.header) != "remark"
        and (role(column.header) != "counter" or holds_stamps(column) or len(set(column.cells)) < len(column.cells))
    ]


def folded(cell: Cell) -> str:
    """Return text without the differences that typing and saving bring: case, spaces, accents' forms, a full stop."""
    return tidy(unicodedata.normalize("NFKC", plain(cell))).casefold().rstrip(".")


def codes(column: Column) -> Ints:
    """Number a column's distinct texts from 0. An empty cell repeats the one above, as merged cells do."""
    raw, cells = pd.factorize(np.asarray(column.cells, dtype=object), use_na_sentinel=False)
    texts = np.array([folded(cell) for cell in cells], dtype=object)
    above = np.maximum.accumulate(np.where((texts != "")[raw], np.arange(len(raw)), 0))
    return np.asarray(pd.factorize(texts)[0][raw[above]])


def combined(first: Ints, *others: Ints) -> Ints:
    """Number the distinct combinations of several codes from 0, in the order in which they appear."""
    joint = pd.factorize(first)[0]
    for other in others:
        joint = pd.factorize(joint * (other.max() + 1) + other)[0]
    return np.asarray(joint)


def repeats(numbered: Ints) -> bool:
    """Tell whether so many rows share their number with another that they must be of several series."""
    return bool(numbered.max() + 1 <= (1 - _REPEATING) * len(numbered))


def _texts(column: Column) -> set[str]:
    return {folded(cell) for cell in set(column.cells) if not is_gap(cell)}


def _is_prose(column: Column) -> bool:
    """Tell whether a column is all words. One that looks like spoilt numbers is kept, to be refused."""
    if column.parsed or any(plain(c)[:1] in tuple("0123456789+-.,(#") and not is_gap(c) for c in set(column.cells)):
        return False
    return bool(_texts(column)) and not is_known(column.header) and not read_heading(column.header, True).unit


def _holds_ids(column: Column, long: bool) -> bool:
    """Tell whether cells such as 1ABC001 or 5414488 name meters."""
    if not names_series(column.header):
        return long and not column.parsed and len(texts := _texts(column)) > 1 and not any(map(marks, texts))
    texts = _texts(column)
    if texts and not any(map(marks, texts)):
        return True
    # Under 'Meter' in a wide table stand its values.
    return (long or len(texts - {"0"}) == len(texts) == 1) and not any(
        re.fullmatch(r"-?\d*[.,]0*[1-9]\d*", t) for t in texts
    )
