"""Writing CSV that a spreadsheet opens safely."""

import csv
import io
import re

import pandas as pd

_SPECIAL = ("=", "+", "-", "@", "'")
_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]\d+)?")
_BEFORE_FORMULA = r"""(?=[ "]*[-=+@'])"""
_TEXT_COLUMNS = ("name", "block", "grid")  # a load may be called 1.5


def as_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    flat = " ".join(text.splitlines()).replace("\t", " ")
    # Where the list separator is a semicolon, a new cell starts after each one.
    return ";".join(f"'{part}" if part.lstrip(' "').startswith(_SPECIAL) else part for part in flat.split(";"))


def from_text(text: str) -> str:
    """Take the apostrophes of `as_text` and `restyle` off again."""
    text = re.sub(f",'{_BEFORE_FORMULA}", ",", text)
    return ";".join(part.removeprefix("'") for part in text.split(";"))


def to_csv(table: pd.DataFrame) -> bytes:
    """Return the table without its index, with the byte-order mark by which Excel knows UTF-8."""
    texts = {
        name: column.map(lambda cell: as_text(cell) if isinstance(cell, str) else cell)
        for name, column in table.items()
        if column.dtype.kind == "O"
    }
    return (
        table.assign(**{str(name): column for name, column in texts.items()})
        .to_csv(index=False, lineterminator="\n")
        .encode("utf-8-sig")
    )


def restyle(content: bytes, separator: str, decimal: str) -> bytes:
    """Return what `to_csv` wrote with another separator and decimal mark. Numbers keep their digits."""
    if (separator, decimal) == (",", "."):
        return content

    def cell(text: str, column: str) -> str:
        if column not in _TEXT_COLUMNS and _NUMBER.fullmatch(text):
            return text.replace(".", decimal)
        # Commas are no longer quoted, and a spreadsheet that splits at them starts a new cell after each.
        return re.sub(f",{_BEFORE_FORMULA}", ",'", text)

    rows = list(csv.reader(io.StringIO(content.decode("utf-8-sig"))))
    written = io.StringIO()
    csv.writer(written, delimiter=separator, lineterminator="\n").writerows(map(cell, row, rows[0]) for row in rows)
    return written.getvalue().encode("utf-8-sig")
