"""Writing CSV that a spreadsheet opens safely."""

import pandas as pd

_SPECIAL = ("=", "+", "-", "@", "'")


def as_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    flat = " ".join(text.splitlines()).replace("\t", " ")
    # Where the list separator is a semicolon, a new cell starts after each one.
    return ";".join(f"'{part}" if part.lstrip(' "').startswith(_SPECIAL) else part for part in flat.split(";"))


def from_text(text: str) -> str:
    """Take the apostrophes of `as_text` off again."""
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
