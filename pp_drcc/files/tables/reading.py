"""Reading samples, profiles, history and prices from CSV and Excel files."""

from datetime import tzinfo
from os import PathLike

import numpy as np
import pandas as pd

from pp_drcc.errors import InputError, listing
from pp_drcc.files.tables.cells import is_text, read_sheets, split_text
from pp_drcc.files.tables.headers import MW, Heading, Unit, is_known, is_price, parse_unit, read_heading, stated_unit
from pp_drcc.files.tables.layout import Layout, find_table
from pp_drcc.files.tables.numerals import Column, is_gap, plain, read_numbers
from pp_drcc.files.tables.rows import labels_rows, read_rows
from pp_drcc.files.tables.zones import check_zone
from pp_drcc.files.text import ENCODING_OPTION, ZIP, decode, naming, read_bytes, remark


def read_table(
    path: str | PathLike[str],
    *,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    timezone: str | tzinfo | None = None,
    unit: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a table of samples, profiles, history or prices from a text or Excel file.

    The options are needed only where a file is ambiguous, and the error then names the one to pass.

    Args:
        path: A CSV, TSV or other delimited text file, or an .xlsx workbook.
        decimal: The decimal mark, "." or ",".
        dayfirst: Whether 01/02/2024 is the first of February.
        encoding: The code page of a text file without a byte-order mark.
        timezone: The zone of times that carry none. Times that carry one are converted to it.
        unit: The unit of columns whose header gives none: W, kW, MW, GW, or Wh to GWh per interval.
        sheet: The name of a workbook's sheet, or its position from 0.

    Returns:
        Columns of floats in MW (prices per MWh) with NaN for gaps. A header that names an element
        becomes a label such as "load.3", and `attrs["headers"]` maps each column to its header as
        written, less the unit. The index holds the times at which the rows start, or (period, sample)
        pairs, or periods, or else counts the rows.

    Raises:
        InputError: The file cannot be read, or can be read in more than one way.
    """
    with naming(path):
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', and is {decimal!r}.")
        given = None if unit is None else parse_unit(str(unit))
        if unit is not None and given is None:
            raise InputError(f"the unit {unit!r} is unknown. Use W, kW, MW, GW, Wh, kWh, MWh or GWh.")
        zone = None if timezone is None else check_zone(timezone)

        data = read_bytes(path)
        if data.startswith(ZIP):
            layout, delimiter = _from_workbook(data, sheet), None
        else:
            layout, delimiter = _from_text(data, encoding)
        labelling, columns = [], []
        for place, column in enumerate(layout.columns):
            if labels_rows(column, first=place == 0):
                labelling.append(column)
            elif not _is_prose(column):
                columns.append(column)
        headings = _headings(columns, given is not None)
        values = np.array(read_numbers(columns, decimal, delimiter in (",", " ")))
        rows = read_rows(labelling, np.isnan(values).all(axis=0), dayfirst, zone)

        values = values[:, rows.keep]
        for series, column, own in zip(values, columns, _units(headings, given, layout), strict=True):
            series /= own.divisor * rows.hours(column.header) if own.energy else own.divisor
        frame = pd.DataFrame(values.T, index=rows.index, columns=[heading.name for heading in headings])
        frame.attrs["headers"] = {heading.name: heading.written for heading in headings}
        return frame


def _from_text(data: bytes, encoding: str | None) -> tuple[Layout, str | None]:
    text, assumed = decode(data, encoding)
    sheet = split_text(text)
    layout = find_table(sheet)
    # Digits are the same in every code page, so only the names can come out wrong.
    if assumed and (names := [c.header for c in layout.columns if not c.header.isascii()]):
        problem = f"the file is not UTF-8, and Windows-1252 gives the header {listing(map(repr, names), 3)}"
        if any(_garbled(name) for name in names):
            raise InputError(f"{problem}; {ENCODING_OPTION}.")
        remark(f"{problem}. If that is wrong, {ENCODING_OPTION}.")
    return layout, sheet.delimiter


def _garbled(name: str) -> bool:
    """Western names have an accent here and there. Other scripts come out as runs of them, or as symbols."""
    foreign = "".join(" " if letter.isascii() else letter for letter in name).split()
    return any(len(run) > 2 or not (run.isalpha() or run in "€£°²\u2013\u2019") for run in foreign)


def _from_workbook(data: bytes, sheet: str | int | None) -> Layout:
    """Return the one table of a workbook, passing over sheets of notes."""
    tables, faults = {}, []
    for page in read_sheets(data, sheet):
        try:
            tables[page.name] = find_table(page)
        except InputError as error:
            faults.append((len(page.rows), f"sheet {page.name!r}: {error}"))
    if not tables:
        raise InputError(max(faults)[1] if faults else "the workbook has no visible sheet. Unhide one.")
    if len(tables) > 1:
        tables = {name: table for name, table in tables.items() if not _is_notes(table)} or tables
    if len(tables) > 1:
        first = next(iter(tables))
        raise InputError(
            f"the sheets {listing(map(repr, tables))} each hold a table; "
            f"pass sheet={first!r} (--sheet {first!r}), or another."
        )
    return next(iter(tables.values()))


def _is_notes(table: Layout) -> bool:
    named = [column for column in table.columns if column.header]
    return not any(is_known(column.header) or not any(map(is_text, column.cells)) for column in named)


def _is_prose(column: Column) -> bool:
    """Tell whether a column is all words. One that looks like spoilt numbers is kept, to be refused."""
    if any(plain(cell)[:1] in tuple("0123456789+-.,(#") and not is_gap(cell) for cell in column.cells):
        return False
    if all(map(is_gap, column.cells)) or is_known(column.header) or read_heading(column.header, True).unit:
        return False
    remark(f"column {column.header!r} holds no numbers and is left out.")
    return True


def _headings(columns: list[Column], unit_given: bool) -> list[Heading]:
    if not columns:
        raise InputError("no column holds values. Add one with a header such as load.0.")
    seen: dict[str, str] = {}
    headings = [read_heading(column.header, unit_given) for column in columns]
    for column, heading in zip(columns, headings, strict=True):
        if not column.header:
            row = next(row for row, cell in enumerate(column.cells) if not is_gap(cell))
            raise column.fault(row, "stands in a column without a header. Name the column, or remove it.")
        if heading.name in seen:
            raise InputError(
                f"the columns {seen[heading.name]!r} and {column.header!r} both stand for {heading.name!r}. "
                "Rename or remove one."
            )
        seen[heading.name] = column.header
    return headings


def _units(headings: list[Heading], given: Unit | None, layout: Layout) -> list[Unit]:
    """A header's own unit comes first, then the option, then a title's, then MW."""
    own = [heading.unit or (MW if is_price(heading.written) else None) for heading in headings]
    default = given or (None if all(own) else stated_unit(layout.notes)) or MW
    return [unit or default for unit in own]
