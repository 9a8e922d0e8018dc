"""The page's building blocks. All text is escaped here, so that users' names stay text."""

from collections.abc import Sequence
from html import escape


def paragraph(text: str, tone: str = "") -> str:
    """Return a paragraph. `tone` is one of the page's classes."""
    return f'<p class="{tone}">{escape(text)}</p>' if tone else f"<p>{escape(text)}</p>"


def section(title: str, *parts: str) -> str:
    """Return `parts`, which are markup, under a heading; or nothing if they are empty."""
    return f"<h2>{escape(title)}</h2>\n{''.join(parts)}\n" if any(parts) else ""


def tile(figure: str, label: str) -> str:
    """Return one of the headline figures."""
    return f"<div><b>{escape(figure)}</b>{escape(label)}</div>"


def table(header: Sequence[str], rows: Sequence[Sequence[str]], *, numbers: int, most: int, rest_in: str) -> str:
    """Return the first `most` rows, with the last `numbers` columns set to the right. Empty columns are left out."""
    shown = rows[:most]
    filled = [column for column in range(len(header)) if any(row[column] for row in shown)]
    kinds = ["name" if title in ("Name", "Element", "To") else "words" for title in header]
    kinds[len(header) - numbers :] = ["number"] * numbers

    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f'<{tag} class="{kinds[k]}">{escape(cells[k])}</{tag}>' for k in filled) + "</tr>\n"

    markup = f"<table>\n{line('th', header)}{''.join(line('td', row) for row in shown)}</table>"
    if len(rows) > most:
        markup += paragraph(f"{rest_in} has the other {len(rows) - most}.", "quiet")
    return markup
