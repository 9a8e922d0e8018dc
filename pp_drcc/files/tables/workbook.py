"""The table of an Excel workbook."""

import datetime as dt
import io
import warnings
import zipfile
from collections.abc import Collection
from typing import Any

from pp_drcc.errors import InputError, listing
from pp_drcc.files.tables.cells import Row, Sheet, is_text, with_gaps
from pp_drcc.files.tables.headers import is_known
from pp_drcc.files.tables.layout import Layout, find_table
from pp_drcc.files.tables.numerals import Cell, plain
from pp_drcc.files.text import require_openpyxl
from pp_drcc.sizes import refuse_beyond

MOST_UNPACKED_BYTES = 500_000_000  # some ten million cells, each of which becomes a Python object


def read_workbook(data: bytes, sheet: str | int | None, gaps: Collection[str], named: Collection[str]) -> Layout:
    """Return the one table of a workbook, passing over sheets of notes."""
    tables, faults = {}, []
    for name, rows in _read_sheets(data, sheet).items():
        try:
            tables[name] = find_table(Sheet(with_gaps(rows, gaps)), named)
        except InputError as error:
            faults.append((len(rows), f"sheet {name!r}: {error}"))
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


def _read_sheets(data: bytes, sheet: str | int | None) -> dict[str, list[Row]]:
    """Return the rows of the chosen sheet, or else of every visible one."""
    require_openpyxl()
    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        refuse_beyond("its unpacked size in bytes", unpacked, MOST_UNPACKED_BYTES, "Save it as CSV or Parquet.")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no values
            return {page.title: _sheet_rows(page, data) for page in _chosen(_pages(data, values=True), sheet)}
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in zipfile, in the XML parser or in openpyxl
        raise InputError("this is no readable .xlsx workbook. Unpack it, or save it as .xlsx or CSV.") from error


def _pages(data: bytes, values: bool) -> list[Any]:
    """Open the sheets with their formulas, or with the `values` that were stored for them."""
    from openpyxl import load_workbook

    pages = list(load_workbook(io.BytesIO(data), read_only=True, data_only=values).worksheets)
    for page in pages:
        page.reset_dimensions()  # some exporters record a wrong extent
    return pages


def _chosen(pages: list[Any], sheet: str | int | None) -> list[Any]:
    if sheet is None:
        return [page for page in pages if page.sheet_state == "visible"]
    wanted = str(sheet).strip().casefold()
    named = [page for page in pages if isinstance(sheet, str) and page.title.strip().casefold() == wanted]
    if not named and not (wanted.isdecimal() and int(wanted) < len(pages)):
        raise InputError(f"there is no sheet {sheet!r}. Choose from {listing(repr(p.title) for p in pages)}.")
    return named or [pages[int(wanted)]]


def _sheet_rows(page: Any, data: bytes) -> list[Row]:
    rows, blanks = [], set()
    for line, cells in enumerate(page.rows, 1):
        rows.append(Row(line, [_cell(cell.value) for cell in cells]))
        # A formula whose stored result is empty text has another type, and an unwritten cell has no coordinate.
        blanks |= {c.coordinate for c in cells if c.value is None and c.data_type == "n" and hasattr(c, "row")}
    if blanks:
        (written,) = _chosen(_pages(data, values=False), page.title)
        for cell in (cell for cells in written.rows for cell in cells if cell.data_type == "f"):
            if cell.coordinate in blanks:
                raise InputError(
                    f"sheet {page.title!r}, cell {cell.coordinate}: the formula has no stored value. "
                    "Open the workbook in Excel or LibreOffice and save it, which calculates it."
                )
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
